//! The file of users' events. It is small, so it is replaced as a whole.

use std::{fs, io::ErrorKind, path::Path};

use serde::{Serialize, de::DeserializeOwned};

use super::{
    chunk::{checksummed, verified},
    error::{At, StoreError},
    folder::{EVENTS_FILE, replace_file},
};

/// Its contents, once they have passed their checksum. Unset if no event was ever stored.
pub(super) fn read_checked(folder: &Path) -> Result<Option<Vec<u8>>, StoreError> {
    let path = folder.join(EVENTS_FILE);
    match fs::read(&path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        Ok(bytes) if verified(&bytes).is_none() => Err(damaged(&path)),
        outcome => outcome.map(Some).at(&path),
    }
}

fn damaged(path: &Path) -> StoreError {
    StoreError::damaged(
        path,
        "restore a backup, or delete this file and put the events again",
    )
}

pub fn read_events<T: DeserializeOwned + Default>(folder: &Path) -> Result<T, StoreError> {
    let Some(bytes) = read_checked(folder)? else {
        return Ok(T::default());
    };
    let events = verified(&bytes).and_then(|body| postcard::from_bytes(body).ok());
    events.ok_or_else(|| damaged(&folder.join(EVENTS_FILE)))
}

pub fn write_events(folder: &Path, events: &impl Serialize) -> Result<(), StoreError> {
    let body = postcard::to_stdvec(events)
        .map_err(std::io::Error::other)
        .at(folder)?;
    replace_file(folder, EVENTS_FILE, checksummed(&body))
}
