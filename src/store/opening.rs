//! Opens a store: locks it, migrates it, checks it, and heals what is damaged.

use std::{path::Path, sync::Arc};

use super::{
    Checkpoint, Database, History, Journal, StoreError, folder, healing, integrity, journal,
    manifest, migrations, room, salvage, volumes,
};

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
    database.room.tend_reserve();
    Ok(Opened {
        database,
        history,
        checkpoint,
        journal,
    })
}
