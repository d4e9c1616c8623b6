//! Replaces a damaged database with one that is built from its readable pages.
//!
//! A damaged page fails every read and write that crosses it, and sled has no way to drop one.

use std::{fs, path::Path, sync::atomic::Ordering::Relaxed};

use super::{
    Database,
    database::wait_until_closed,
    error::{At, StoreError},
    folder::{discard, sync},
    manifest::Manifest,
    salvage::{Expected, Rebuilt, rebuild},
};

pub const DRAFT: &str = "db.new";
const REPLACED: &str = "db.old";
/// A database that has lost something is kept under this name, until the next one has.
const KEPT: &str = "db.damaged";

/// A crash can come between the two renames of [`swap_in_draft`].
pub fn finish_or_discard_draft(data_dir: &Path) -> Result<(), StoreError> {
    let database = data_dir.join("db");
    let draft = data_dir.join(DRAFT);
    if draft.exists() && !database.exists() {
        fs::rename(&draft, &database).at(&database)?;
        sync(data_dir)?;
    }
    discard(&draft)?;
    discard(&data_dir.join(REPLACED))
}

/// The draft is whole and durable.
pub fn swap_in_draft(data_dir: &Path, keeps_old: bool) -> Result<(), StoreError> {
    let database = data_dir.join("db");
    let old = data_dir.join(if keeps_old { KEPT } else { REPLACED });
    discard(&old)?;
    if database.exists() {
        fs::rename(database, &old).at(&old)?;
    }
    finish_or_discard_draft(data_dir)
}

fn install(data_dir: &Path, rebuilt: &Rebuilt) -> Result<(), StoreError> {
    let lost = rebuilt.lost_observations();
    for loss in &rebuilt.losses {
        tracing::error!("the disk is damaged: {loss}");
    }
    let Rebuilt {
        mended_bits,
        unreadable_bytes,
        ..
    } = *rebuilt;
    tracing::error!(
        lost,
        mended_bits,
        unreadable_bytes,
        "rebuilt the damaged database"
    );
    swap_in_draft(data_dir, lost > 0 || unreadable_bytes > 0)
}

/// sled must not have the database open. `objection` can refuse the result, and then nothing changes.
pub fn heal(
    data_dir: &Path,
    rebuild: impl FnOnce(&Path, &Path) -> Result<Rebuilt, StoreError>,
    objection: impl FnOnce(&Rebuilt) -> Option<String>,
) -> Result<Rebuilt, StoreError> {
    let database = data_dir.join("db");
    let draft = data_dir.join(DRAFT);
    discard(&draft)?;
    let rebuilt = rebuild(&database, &draft).and_then(|rebuilt| match objection(&rebuilt) {
        Some(detail) => Err(StoreError::in_need_of_repair(&database, detail)),
        None => Ok(rebuilt),
    });
    match &rebuilt {
        Ok(rebuilt) => install(data_dir, rebuilt)?,
        Err(_) => discard(&draft)?,
    }
    rebuilt
}

/// The same for the main database.
pub fn heal_main(
    data_dir: &Path,
    objection: impl FnOnce(&Rebuilt) -> Option<String>,
) -> Result<Rebuilt, StoreError> {
    heal(
        data_dir,
        |from, into| rebuild(from, into, &Expected::of(data_dir)),
        objection,
    )
}

impl Database {
    pub(super) fn count_healing(&self, rebuilt: &Rebuilt) {
        self.damage.rebuilds.fetch_add(1, Relaxed);
        self.damage
            .lost_observations
            .fetch_add(rebuilt.lost_observations(), Relaxed);
    }

    pub(super) fn note_healed(&self, rebuilt: &Rebuilt) -> Result<(), StoreError> {
        self.count_healing(rebuilt);
        self.damage.is_unhealed.store(false, Relaxed);
        // The old list would have the same losses reported again.
        Manifest::discard(self.data_dir())?;
        self.write_manifest(&self.checkpoint()?)
    }

    /// Reads and writes of the database wait meanwhile. Nothing may be sealing.
    pub(super) fn heal(&self) -> Result<(), StoreError> {
        self.room.ensure(self.bytes())?;
        let mut sled = self.sled.write();
        sled.take();
        wait_until_closed(self.path()).at(self.path())?;
        let rebuilt = heal_main(self.data_dir(), |_| None)?;
        *sled = Some(self.start_sled()?);
        drop(sled);
        self.note_healed(&rebuilt)
    }
}
