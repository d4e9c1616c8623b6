//! A consistent copy of a live store.

use std::{fs::File, io::Seek};

use super::{Engine, Error, Result};
use crate::store::ArchiveWriter;

impl Engine {
    /// Writes the archive to a nameless file in the data folder, so that a slow reader of it holds nothing up.
    ///
    /// Sealing waits meanwhile, so the database stands still and the journal, read last, holds all that it lacks.
    pub fn backup(&self) -> Result<File> {
        let cannot =
            |error: std::io::Error| Error::Exhausted(format!("cannot write the backup in the data folder: {error}"));
        let _sealing = self.sealing.turn.lock();
        self.database.ensure_room(self.database.bytes() + self.journal.lock().bytes())?;
        let mut file = tempfile::tempfile_in(&self.config.data_dir).map_err(cannot)?;
        let mut archive = ArchiveWriter::new(&file).map_err(cannot)?;
        archive.add_database(&self.database)?;
        let journal = self.journal.lock().extents();
        archive.finish(&journal)?;
        file.rewind().map_err(cannot)?;
        Ok(file)
    }
}
