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

const DRAFT: &str = "db.new";
/// A database that has lost something is kept under this name, until the next one has.
const KEPT: &str = "db.damaged";

/// A crash can come between the two renames of [`install`].
pub fn finish_or_discard_draft(data_dir: &Path) -> Result<(), StoreError> {
    let database = data_dir.join("db");
    let draft = data_dir.join(DRAFT);
    if draft.exists() && !database.exists() {
        return fs::rename(&draft, &database).at(&database);
    }
    discard(&draft)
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
    let kept = data_dir.join(KEPT);
    discard(&kept)?;
    fs::rename(data_dir.join("db"), &kept).at(&kept)?;
    finish_or_discard_draft(data_dir)?;
    sync(data_dir)?;
    if lost == 0 && unreadable_bytes == 0 {
        discard(&kept)?;
    }
    Ok(())
}

/// sled must not have the database open. `objection` can refuse the result, and then nothing changes.
pub fn heal(
    data_dir: &Path,
    objection: impl FnOnce(&Rebuilt) -> Option<String>,
) -> Result<Rebuilt, StoreError> {
    let database = data_dir.join("db");
    let draft = data_dir.join(DRAFT);
    discard(&draft)?;
    let rebuilt = rebuild(&database, &draft, &Expected::of(data_dir)).and_then(|rebuilt| {
        match objection(&rebuilt) {
            Some(detail) => Err(StoreError::in_need_of_repair(&database, detail)),
            None => Ok(rebuilt),
        }
    });
    match &rebuilt {
        Ok(rebuilt) => install(data_dir, rebuilt)?,
        Err(_) => discard(&draft)?,
    }
    rebuilt
}

impl Database {
    pub(super) fn count_healing(&self, rebuilt: &Rebuilt) -> Result<(), StoreError> {
        self.damage.rebuilds.fetch_add(1, Relaxed);
        self.damage
            .lost_observations
            .fetch_add(rebuilt.lost_observations(), Relaxed);
        self.damage.is_unhealed.store(false, Relaxed);
        // The old list would have the same losses reported again.
        Manifest::discard(self.data_dir())?;
        self.write_manifest(&self.checkpoint()?)
    }

    pub fn needs_healing(&self) -> bool {
        self.damage.is_unhealed.load(Relaxed)
    }

    /// Reads and writes of the database wait meanwhile. Nothing may be sealing.
    pub fn heal(&self) -> Result<(), StoreError> {
        self.ensure_room(self.bytes())?;
        let mut sled = self.sled.write();
        sled.take();
        wait_until_closed(self.path()).at(self.path())?;
        let rebuilt = heal(self.data_dir(), |_| None)?;
        *sled = Some(self.start_sled()?);
        drop(sled);
        self.count_healing(&rebuilt)
    }
}
