//! The data folder: its lock, its format version, and the migrations that bring it up to date.

use std::{
    fs::{self, File, TryLockError},
    io::{ErrorKind, Write},
    path::{Path, PathBuf},
};

use super::{
    error::{At, StoreError},
    migrations::{STEPS, Step},
};

pub const FORMAT_FILE: &str = "FORMAT";
/// Where a new store is built before it is moved into place.
pub const DRAFT_FOLDER: &str = "restoring";
pub const EVENTS_FILE: &str = "EVENTS";
pub const HISTORY_FOLDER: &str = "history";

/// A folder in the current format, held by this process alone.
pub struct Folder {
    path: PathBuf,
    /// The lock is on the folder itself, so that taking it writes nothing.
    _lock: File,
}

impl Folder {
    /// Creates the folder if need be. The lock lasts as long as the file.
    pub fn lock(path: &Path) -> Result<File, StoreError> {
        fs::create_dir_all(path).at(path)?;
        let lock = File::open(path).at(path)?;
        match lock.try_lock() {
            Ok(()) => Ok(lock),
            Err(TryLockError::WouldBlock) => Err(StoreError::InUse(path.to_owned())),
            Err(TryLockError::Error(cause)) => Err(cause).at(path),
        }
    }

    #[cfg(test)]
    fn open(path: &Path, steps: &[Step]) -> Result<Self, StoreError> {
        Self::open_locked(path, Self::lock(path)?, steps)
    }

    pub fn open_locked(path: &Path, lock: File, steps: &[Step]) -> Result<Self, StoreError> {
        let folder = Self {
            path: path.to_owned(),
            _lock: lock,
        };
        let found = folder.format()?;
        if found > steps.len() {
            return Err(StoreError::NewerFormat {
                path: path.to_owned(),
                found,
                supported: steps.len(),
            });
        }
        for (from, step) in steps.iter().enumerate().skip(found) {
            step(path).at(path)?;
            folder.replace(FORMAT_FILE, &format!("{}\n", from + 1))?;
            tracing::info!(from, to = from + 1, "migrated the store");
        }
        Ok(folder)
    }

    fn format(&self) -> Result<usize, StoreError> {
        let file = self.join(FORMAT_FILE);
        let holds_data = || self.journal().exists() || self.database().exists();
        match fs::read(&file) {
            Ok(bytes) => match String::from_utf8_lossy(&bytes).trim().parse() {
                // Format 0 means that creation was cut short, and creation starts by clearing the
                // folder.
                Ok(0) if self.has_journal_data() => Err(StoreError::in_need_of_repair(
                    &file,
                    "it says 0, yet data exists",
                )),
                Ok(format) => Ok(format),
                Err(_) => Err(StoreError::in_need_of_repair(
                    &file,
                    "it should hold one number",
                )),
            },
            Err(error) if error.kind() != ErrorKind::NotFound => Err(error).at(&file),
            Err(_) if self.join(DRAFT_FOLDER).exists() => {
                Err(StoreError::Unfinished(self.path.clone()))
            }
            Err(_) if holds_data() => Err(StoreError::in_need_of_repair(&file, "it is missing")),
            Err(_) => self.replace(FORMAT_FILE, "0\n").map(|()| 0),
        }
    }

    fn has_journal_data(&self) -> bool {
        let is_initial = |entry: &fs::DirEntry| {
            entry.file_name() == "0000000001.log" && entry.metadata().is_ok_and(|m| m.len() == 0)
        };
        fs::read_dir(self.journal())
            .is_ok_and(|entries| entries.flatten().any(|entry| !is_initial(&entry)))
    }

    pub fn replace(&self, name: &str, contents: &str) -> Result<(), StoreError> {
        replace_file(&self.path, name, contents)
    }

    pub fn join(&self, name: &str) -> PathBuf {
        self.path.join(name)
    }

    pub fn journal(&self) -> PathBuf {
        self.join("journal")
    }

    pub fn database(&self) -> PathBuf {
        self.join("db")
    }
}

/// Fails if `path` holds a format that this build does not know.
pub fn ensure_known(path: &Path, format: usize) -> Result<(), StoreError> {
    if format > STEPS.len() {
        return Err(StoreError::NewerFormat {
            path: path.to_owned(),
            found: format,
            supported: STEPS.len(),
        });
    }
    Ok(())
}

/// Removes a folder, if it is there.
pub fn discard(folder: &Path) -> Result<(), StoreError> {
    if folder.exists() {
        fs::remove_dir_all(folder).at(folder)?;
    }
    Ok(())
}

/// Writes a small file so that a crash leaves the old contents or the new.
pub fn replace_file(
    folder: &Path,
    name: &str,
    contents: impl AsRef<[u8]>,
) -> Result<(), StoreError> {
    let draft = folder.join(format!("{name}.new"));
    let path = folder.join(name);
    let mut file = File::create(&draft).at(&draft)?;
    file.write_all(contents.as_ref())
        .and_then(|()| file.sync_all())
        .inspect_err(|_| drop(fs::remove_file(&draft)))
        .at(&draft)?;
    fs::rename(&draft, &path).at(&path)?;
    sync(folder)
}

/// Makes a file, or a folder's list of files, durable.
pub fn sync(path: &Path) -> Result<(), StoreError> {
    File::open(path).and_then(|file| file.sync_all()).at(path)
}

/// Every file below `folder`, in order of path.
pub fn files_below(folder: &Path) -> Result<Vec<PathBuf>, StoreError> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder).at(folder)? {
        let path = entry.at(folder)?.path();
        if path.is_dir() {
            files.extend(files_below(&path)?)
        } else {
            files.push(path)
        }
    }
    files.sort();
    Ok(files)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn log(folder: &Path, mark: &str) -> std::io::Result<()> {
        File::options()
            .create(true)
            .append(true)
            .open(folder.join("log"))?
            .write_all(mark.as_bytes())
    }

    #[test]
    fn each_step_runs_once_and_a_failed_one_runs_again() {
        let folder = tempfile::tempdir().unwrap();
        let first: Step = |path| log(path, "1");
        let second: Step = |path| log(path, "2");
        let failing: Step = |_| Err(std::io::Error::other("cut short"));
        assert!(Folder::open(folder.path(), &[first, failing]).is_err());
        drop(Folder::open(folder.path(), &[first, second]).unwrap());
        drop(Folder::open(folder.path(), &[first, second]).unwrap());
        assert_eq!(fs::read_to_string(folder.path().join("log")).unwrap(), "12");
        assert!(matches!(
            Folder::open(folder.path(), &[first]),
            Err(StoreError::NewerFormat { found: 2, .. })
        ));
    }
}
