//! Everything on disk, and the only code that knows sled.
//!
//! A journal of plain files takes every write first. From time to time its contents are sealed into
//! compressed chunks in sled, which also holds the series and their fitted models, and the journal
//! is trimmed.

mod archive;
mod audit;
mod blobs;
mod chunk;
mod compaction;
mod database;
mod error;
mod events;
mod folder;
#[cfg(test)]
pub mod fuzzing;
mod healing;
mod history;
mod integrity;
mod journal;
mod manifest;
#[path = "../../migrations/mod.rs"]
mod migrations;
mod room;
mod salvage;
mod segment;

use std::path::Path;

pub use archive::{ArchiveWriter, restore, verify};
pub use blobs::Blob;
pub use database::{Checkpoint, Database, SeriesId, Writes};
pub use error::StoreError;
pub use events::{read_events, write_events};
pub use folder::replace_file;
pub use journal::{Entry, Extents, Journal, Record};
pub use migrations::{Format1FitStart, Format2FitStart};
pub use salvage::repair;

pub struct Opened {
    pub database: Database,
    pub checkpoint: Checkpoint,
    pub journal: Journal,
}

/// A server does not start by itself on what is left of a store that has lost most of its history.
fn objection(rebuilt: &salvage::Rebuilt) -> Option<String> {
    let lost = rebuilt.lost_observations();
    if rebuilt.has_unknown_losses {
        return Some("it has lost data that was sealed into it".to_owned());
    }
    (lost > rebuilt.kept_observations).then(|| {
        format!(
            "{lost} of its {} observations cannot be read",
            lost + rebuilt.kept_observations
        )
    })
}

/// Locks, checks and upgrades the store in `path`, or creates one. A damaged database is rebuilt. A
/// store that is refused is left as it was.
pub fn open(path: &Path) -> Result<Opened, StoreError> {
    let lock = folder::Folder::lock(path)?;
    room::release_reserve_if_full(path);
    let folder = folder::Folder::open_locked(path, lock, migrations::STEPS)?;
    let survey = journal::Survey::take(&folder.journal())?;
    survey.ensure_complete(manifest::Manifest::read(path).map(|own| own.sealed_segment))?;
    healing::finish_or_discard_draft(path)?;
    let mut rebuilt = None;
    if let Some(damage) = integrity::find_damage(&folder, &survey)? {
        tracing::error!(%damage, "rebuilding the database from what can be read");
        rebuilt = Some(healing::heal(path, objection).map_err(StoreError::with_advice)?);
    }
    integrity::forget_clean_close(&folder)?;
    let database = Database::open(folder).map_err(StoreError::with_advice)?;
    match &rebuilt {
        Some(rebuilt) => database.count_healing(rebuilt)?,
        // Damage from before a clean shutdown is part of the recorded checksum, and shows only now.
        None if integrity::check_records(&database, &survey).is_err() => database.heal()?,
        None => {}
    }
    let checkpoint = database.checkpoint()?;
    survey.reaches(&checkpoint)?;
    let journal = survey.open(checkpoint.sealed_segment)?;
    database.tend_reserve();
    Ok(Opened {
        database,
        checkpoint,
        journal,
    })
}
