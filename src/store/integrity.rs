//! Finds damage to the main database before sled can act on it.
//!
//! sled treats a bad checksum as the end of its log and discards what follows, for good. So unless
//! the files are exactly as a clean shutdown left them, a copy is opened first, and the original
//! only if the copy is whole.

use std::{
    fs::{self, File},
    io::{BufRead, BufReader, ErrorKind},
    path::Path,
};

use super::{
    Database, SeriesId,
    error::{At, StoreError},
    folder::{Folder, discard, files_below},
    journal::Survey,
    room,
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

/// The checks that read no history. Returns the series.
pub fn check_records(database: &Database, journal: &Survey) -> Result<Vec<SeriesId>, StoreError> {
    if database.checkpoint()?.sealed_segment < journal.sealed_segment() {
        return Err(StoreError::damaged(
            database.path(),
            "it has lost data that was sealed into it",
        ));
    }
    database.check_against_manifest()
}

fn try_out(copy: &Path, journal: &Survey) -> Result<(), StoreError> {
    let database = Database::open(copy)?;
    let ids = check_records(&database, journal)?;
    ids.into_iter().try_for_each(|id| database.check_series(id))
}

/// What is wrong with the database, if anything is. It is left as it was.
pub fn find_damage(folder: &Folder, journal: &Survey) -> Result<Option<StoreError>, StoreError> {
    let original = folder.database();
    let copy = folder.join(TRIAL_FOLDER);
    discard(&copy)?;
    if !original.join("db").is_file() {
        return Err(StoreError::in_need_of_repair(
            &original,
            "its file db is missing",
        ));
    }
    let recorded = fs::read_to_string(folder.join(CLOSED_FILE)).ok();
    if recorded.is_some() && recorded == fingerprint(&original).ok() {
        return Ok(None);
    }
    let outcome = if room::free_bytes(&original) > room::bytes_below(&original) {
        copy_folder(&original, &copy)
            .at(&original)
            .and_then(|()| try_out(&copy, journal))
    } else {
        Err(std::io::Error::from(ErrorKind::StorageFull)).at(&copy)
    };
    discard(&copy)?;
    Ok(match outcome {
        Err(StoreError::Io { cause, .. }) if cause.kind() == ErrorKind::StorageFull => {
            tracing::warn!("no room to check a copy of the database first; opening it directly");
            None
        }
        outcome => outcome.err(),
    })
}

pub fn forget_clean_close(folder: &Folder) -> Result<(), StoreError> {
    let closed = folder.join(CLOSED_FILE);
    if closed.exists() {
        fs::remove_file(&closed).at(&closed)?;
    }
    Ok(())
}
