//! Everything on disk, and the only code that knows sled.
//!
//! A journal of plain files takes every write first. From time to time its contents are sealed into
//! compressed chunks in sled, and the journal is trimmed. The main database holds the series, their
//! fitted models and their newest chunks, and a few volumes hold the older ones.

mod archive;
mod audit;
mod blobs;
mod chunk;
mod chunks;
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
mod records;
mod rewrite;
mod room;
mod salvage;
mod segment;
mod splitting;
mod volumes;

use std::{path::Path, sync::Arc};

pub use archive::{ArchiveWriter, restore, verify};
pub use blobs::Blob;
pub use database::{Database, Writes};
pub use error::StoreError;
pub use events::{read_events, write_events};
pub use folder::replace_file;
pub use history::History;
pub use journal::{Entry, Extents, Journal, Record};
pub use migrations::{Format1FitStart, Format2FitStart};
pub use records::{Checkpoint, SeriesId};
pub use salvage::repair;

pub struct Opened {
    pub database: Arc<Database>,
    pub history: History,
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
    volumes::Volumes::tidy_up(path)?;
    let mut rebuilt = None;
    if let Some(damage) = integrity::find_damage(&folder, &survey)? {
        tracing::error!(%damage, "rebuilding the database from what can be read");
        rebuilt = Some(healing::heal_main(path, objection).map_err(StoreError::with_advice)?);
    }
    integrity::forget_clean_close(&folder)?;
    let database = Arc::new(Database::open(&folder.database()).map_err(StoreError::with_advice)?);
    match &rebuilt {
        Some(rebuilt) => database.note_healed(rebuilt)?,
        // Damage from before a clean shutdown is part of the recorded checksum, and shows only now.
        None if integrity::check_records(&database, &survey).is_err() => database.heal()?,
        None => {}
    }
    let checkpoint = database.checkpoint()?;
    survey.reaches(&checkpoint)?;
    let journal = survey.open(checkpoint.sealed_segment)?;
    let history = History::new(&database, folder);
    history.split()?;
    database.tend_reserve();
    Ok(Opened {
        database,
        history,
        checkpoint,
        journal,
    })
}
