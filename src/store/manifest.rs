//! The file `MANIFEST`: every series' name and count as of the last seal.
//!
//! sled can lose pages without a word, so only a list outside it can tell that it is whole, and name
//! what is missing.

use std::{collections::BTreeMap, fs, io::ErrorKind, path::Path};

use serde::{Deserialize, Serialize};

use super::{
    Checkpoint, Database, SeriesId, Writes,
    chunk::{checksummed, verified},
    error::{At, StoreError},
    folder::{replace_file, sync},
    records::SeriesRecord,
};

const FILE: &str = "MANIFEST";

#[derive(Serialize, Deserialize)]
pub struct Manifest {
    pub sealed_segment: u64,
    pub next_id: SeriesId,
    pub uptime_ms: i64,
    pub series: BTreeMap<SeriesId, SeriesRecord>,
}

impl Manifest {
    /// A store of format 1, or from a backup, has none until its first seal.
    pub fn read(folder: &Path) -> Option<Self> {
        let bytes = fs::read(folder.join(FILE)).ok()?;
        let manifest = verified(&bytes).and_then(|body| postcard::from_bytes(body).ok());
        if manifest.is_none() {
            tracing::error!("{FILE} is damaged; the next seal writes it again");
        }
        manifest
    }

    pub fn discard(folder: &Path) -> Result<(), StoreError> {
        let path = folder.join(FILE);
        match fs::remove_file(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            removed => removed.at(&path).and_then(|()| sync(folder)),
        }
    }
}

impl Database {
    /// Lists what is durable in the database.
    pub(super) fn write_manifest(&self, checkpoint: &Checkpoint) -> Result<(), StoreError> {
        let manifest = Manifest {
            sealed_segment: checkpoint.sealed_segment,
            next_id: checkpoint.next_id,
            uptime_ms: checkpoint.uptime_ms,
            series: self.all_series()?.into_iter().collect(),
        };
        let bytes = checksummed(&postcard::to_stdvec(&manifest).unwrap_or_default());
        // Sealing is what frees a full disk, so it goes on without a list. An old one would mislead.
        replace_file(self.data_dir(), FILE, bytes).or_else(|_| Manifest::discard(self.data_dir()))
    }

    /// Ends a seal. The journal can be trimmed once this has returned.
    pub fn advance_to(&self, checkpoint: &Checkpoint) -> Result<(), StoreError> {
        self.sync()?;
        self.write_manifest(checkpoint)?;
        let mut writes = Writes::default();
        writes.put_checkpoint(checkpoint);
        self.apply_to_free_room(writes)?;
        self.sync()
    }
}
