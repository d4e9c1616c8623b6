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
const DRAFT_FOLDER: &str = "restoring";
pub const EVENTS_FILE: &str = "EVENTS";
pub const HISTORY_FOLDER: &str = "history";
const DATA_PARTS: [&str; 4] = ["db", HISTORY_FOLDER, "journal", EVENTS_FILE];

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

/// Takes back what an interrupted [`build_in`] had already moved into `target`. Only a draft that was
/// whole has a format, and it gives that up last.
fn take_back_moved_parts(target: &Path, draft: &Path) -> Result<(), StoreError> {
    if target.join(FORMAT_FILE).exists() || !draft.join(FORMAT_FILE).exists() {
        return Ok(());
    }
    for name in DATA_PARTS {
        if target.join(name).exists() && !draft.join(name).exists() {
            fs::rename(target.join(name), draft.join(name)).at(target)?;
        }
    }
    Ok(())
}

/// Makes an empty draft. One that exists is emptied where it is, so that it marks `target` throughout.
fn start_draft(target: &Path, draft: &Path) -> Result<(), StoreError> {
    fs::create_dir_all(draft).at(draft)?;
    for entry in fs::read_dir(draft).at(draft)? {
        let path = entry.at(draft)?.path();
        if path.is_dir() {
            discard(&path)?;
        } else {
            fs::remove_file(&path).at(&path)?;
        }
    }
    sync(target)
}

/// Has `build` make a store, and moves that into `target` once it opens. `target` must be new or
/// empty, or hold an attempt that was interrupted. Until the end, a server refuses it.
pub fn build_in<T>(
    target: &Path,
    build: impl FnOnce(&Path) -> Result<T, StoreError>,
) -> Result<T, StoreError> {
    let draft = target.join(DRAFT_FOLDER);
    let was_there = target.exists();
    let was_interrupted = draft.exists();
    let _lock = Folder::lock(target)?;
    take_back_moved_parts(target, &draft)?;
    // A new volume has a lost+found.
    let is_harmless = |entry: fs::DirEntry| {
        entry.file_name() == "lost+found" || entry.file_name() == DRAFT_FOLDER
    };
    if !fs::read_dir(target).at(target)?.flatten().all(is_harmless) {
        return Err(StoreError::NotEmpty(target.to_owned()));
    }
    start_draft(target, &draft)?;
    let built = build(&draft).and_then(|built| {
        super::open(&draft)?.history.close()?;
        Ok(built)
    });
    if built.is_err() {
        // The folder is left as it was found.
        if was_interrupted {
            start_draft(target, &draft)?;
        } else {
            discard(if was_there { &draft } else { target })?;
        }
        return built;
    }
    // The format comes last, so that a folder which lacks a part is never taken for a store.
    let parts = DATA_PARTS
        .into_iter()
        .filter(|name| draft.join(name).exists());
    for name in parts.chain([FORMAT_FILE]) {
        fs::rename(draft.join(name), target.join(name)).at(target)?;
        sync(target)?;
    }
    discard(&draft)?;
    sync(target).and(built)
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
    fn build_that_was_cut_short_at_any_move_is_not_opened_and_starts_again() {
        let build = |draft: &Path| {
            crate::store::open(draft)?.database.close()?;
            crate::store::write_events(draft, &())
        };
        for moved in 0..=DATA_PARTS.len() {
            let folder = tempfile::tempdir().unwrap();
            let target = folder.path();
            let draft = target.join(DRAFT_FOLDER);
            build(&draft).unwrap();
            for name in &DATA_PARTS[..moved] {
                fs::rename(draft.join(name), target.join(name)).unwrap();
            }
            let is_refused =
                || matches!(crate::store::open(target), Err(StoreError::Unfinished(_)));
            assert!(is_refused());
            build_in(target, |draft| {
                Err::<(), _>(StoreError::damaged(draft, "no"))
            })
            .unwrap_err();
            assert!(is_refused());
            build_in(target, build).unwrap();
            assert!(crate::store::open(target).is_ok());
        }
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
