//! Finds damage to the database before sled can act on it.
//!
//! sled treats a bad checksum as the end of its log and discards what follows, for good. So unless
//! the files are exactly as a clean shutdown left them, a copy is opened first, and the original
//! only if the copy is whole.

use std::{
    fs::{self, File},
    io::{BufRead, BufReader},
    path::Path,
};

use super::{
    Database,
    error::{At, StoreError},
    folder::{Folder, files_below},
    journal::Survey,
};

const CLOSED_FILE: &str = "CLOSED";
const TRIAL_FOLDER: &str = "trial";

fn fingerprint(database: &Path) -> Result<String, StoreError> {
    let mut hasher = crc32fast::Hasher::new();
    for path in files_below(database)? {
        let mut reader = BufReader::with_capacity(1 << 20, File::open(&path).at(&path)?);
        while let block @ [_, ..] = reader.fill_buf().at(&path)? {
            hasher.update(block);
            let length = block.len();
            reader.consume(length);
        }
    }
    Ok(format!("{:08x}\n", hasher.finalize()))
}

pub fn record_clean_close(folder: &Folder) -> Result<(), StoreError> {
    folder.replace(CLOSED_FILE, &fingerprint(&folder.database())?)
}

fn copy_folder(from: &Path, to: &Path) -> std::io::Result<()> {
    fs::create_dir(to)?;
    fs::read_dir(from)?.try_for_each(|entry| {
        let entry = entry?;
        let source = entry.path();
        let target = to.join(entry.file_name());
        if source.is_dir() {
            copy_folder(&source, &target)
        } else {
            fs::copy(source, target).map(drop)
        }
    })
}

fn try_out(copy: &Path, original: &Path, journal: &Survey) -> Result<(), StoreError> {
    let checked = Database::open_copy(copy).and_then(|database| {
        journal.continues(&database.checkpoint()?, copy)?;
        database.all_series().map(drop)
    });
    checked.map_err(|error| match error {
        StoreError::Damaged { path, detail } if path == copy => {
            StoreError::damaged(original, detail)
        }
        other => other,
    })
}

pub fn check_copy(folder: &Folder, journal: &Survey) -> Result<(), StoreError> {
    let original = folder.database();
    let copy = folder.join(TRIAL_FOLDER);
    let closed = folder.join(CLOSED_FILE);
    let discard_copy = || {
        if copy.exists() {
            fs::remove_dir_all(&copy).at(&copy)
        } else {
            Ok(())
        }
    };
    discard_copy()?;
    if !original.join("db").is_file() {
        return Err(StoreError::damaged(
            &original,
            "its file db is missing; restore a backup",
        ));
    }
    let recorded = fs::read_to_string(&closed).ok();
    if recorded.is_none() || recorded != Some(fingerprint(&original)?) {
        let outcome = match copy_folder(&original, &copy) {
            Ok(()) => try_out(&copy, &original, journal),
            Err(error) => {
                tracing::warn!(%error, "no room to check a copy of the database first; opening it directly");
                Ok(())
            }
        };
        discard_copy()?;
        outcome?;
    }
    if closed.exists() {
        fs::remove_file(&closed).at(&closed)
    } else {
        Ok(())
    }
}
