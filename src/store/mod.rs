//! Everything on disk, and the only code that knows sled.
//!
//! A journal of plain files takes every write first. From time to time its contents are sealed into
//! compressed chunks in sled, which also holds the series and their fitted models, and the journal
//! is trimmed.

mod archive;
mod blobs;
mod chunk;
mod database;
mod error;
mod folder;
mod history;
mod integrity;
mod journal;
#[path = "../../migrations/mod.rs"]
mod migrations;
mod segment;

use std::path::Path;

pub use archive::{ArchiveWriter, restore, verify};
pub use blobs::Blob;
pub use database::{Checkpoint, Database, SeriesId, Writes};
pub use error::StoreError;
pub use folder::replace_file;
pub use journal::{Entry, Extents, Journal, Record};
pub use migrations::Format1FitStart;

pub struct Opened {
    pub database: Database,
    pub checkpoint: Checkpoint,
    pub journal: Journal,
}

/// Locks, checks and upgrades the store in `path`, or creates one. A store that is refused is left
/// as it was.
pub fn open(path: &Path) -> Result<Opened, StoreError> {
    let folder = folder::Folder::open(path, migrations::STEPS)?;
    let survey = journal::Survey::take(&folder.journal())?;
    integrity::check_copy(&folder, &survey)?;
    let database = Database::open(folder)?;
    let checkpoint = database.checkpoint()?;
    survey.continues(&checkpoint, database.path())?;
    let journal = survey.open(checkpoint.sealed_segment)?;
    Ok(Opened {
        database,
        checkpoint,
        journal,
    })
}
