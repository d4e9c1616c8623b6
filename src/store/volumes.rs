//! The older history, in a few sled databases that each hold a share of the series.
//!
//! A volume is opened once the server is ready, and written only now and then. It can be healed or
//! rewritten by itself, in a fraction of the room that the whole history takes.

use std::{
    collections::BTreeMap,
    fs,
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use parking_lot::{Mutex, RwLock};

use super::{
    Database, SeriesId, Writes,
    database::{Kind, key, number_at},
    error::{At, StoreError},
    folder::{HISTORY_FOLDER, sync},
    healing,
    records::{Filed, Sealed, SeriesRecord},
    room::bytes_below,
    salvage::{self, Log},
};
use crate::series::{Sample, between};

/// An open sled database takes 5 to 17 MB of memory, and opening one writes a third of a megabyte. So
/// there are few, and they stay open. The number is part of the format.
pub(super) const VOLUMES: u64 = 8;
/// sled replays all that was written since it was last opened, so it is opened anew after this much.
const MOST_UNSNAPPED_BYTES: u64 = 16 << 20;
const HEAL_AGAIN_AFTER: Duration = Duration::from_secs(60);

pub(super) fn volume_of(id: SeriesId) -> u64 {
    id % VOLUMES
}

/// The folder that holds the volume's `db`.
pub(super) fn folder_of(data_dir: &Path, number: u64) -> PathBuf {
    data_dir.join(HISTORY_FOLDER).join(number.to_string())
}

/// The main database's records of a volume's series.
pub(super) fn records_in(
    main: &Database,
    number: u64,
) -> Result<BTreeMap<SeriesId, SeriesRecord>, StoreError> {
    let all = main.all_series()?.into_iter();
    Ok(all.filter(|(id, _)| volume_of(*id) == number).collect())
}

#[derive(Default)]
struct Volume {
    open: RwLock<Option<Database>>,
    unsynced_bytes: AtomicU64,
    unsnapped_bytes: AtomicU64,
    /// When healing it last failed.
    unhealed_at: Mutex<Option<Instant>>,
}

pub(super) struct Volumes {
    main: Arc<Database>,
    all: [Volume; VOLUMES as usize],
    /// The series that have lost filed samples which their main record still counts.
    unsettled: Mutex<Vec<SeriesId>>,
}

impl Volumes {
    pub fn of(main: &Arc<Database>) -> Self {
        Self {
            main: Arc::clone(main),
            all: Default::default(),
            unsettled: Mutex::default(),
        }
    }

    fn folder(&self, number: u64) -> PathBuf {
        folder_of(self.main.data_dir(), number)
    }

    pub fn exists(&self, number: u64) -> bool {
        self.folder(number).exists()
    }

    pub fn bytes(&self) -> u64 {
        bytes_below(&self.main.data_dir().join(HISTORY_FOLDER))
    }

    /// sled would discard what follows damage in the log that it replays, so that is checked first.
    fn open_checked(&self, number: u64) -> Result<Database, StoreError> {
        let folder = self.folder(number);
        let path = folder.join("db");
        let is_new = !folder.exists();
        if !is_new && !Log::is_sound_since_snapshot(&path) {
            return Err(StoreError::damaged(
                &path,
                "its newest writes cannot be read",
            ));
        }
        self.main.room.release_reserve_if_full();
        let volume = Database::open_volume(&path)?;
        if is_new {
            volume.sync()?;
            folder.ancestors().take(2).try_for_each(sync)?;
        }
        for (id, record) in records_in(&self.main, number)? {
            if record.sealed.filed() > 0
                && !volume.filed(id)?.is_some_and(|own| own.fulfils(&record))
            {
                return Err(StoreError::damaged(&path, "it lacks what was filed in it"));
            }
        }
        Ok(volume)
    }

    /// sled must not have it open.
    fn heal(&self, number: u64) -> Result<Database, StoreError> {
        let folder = self.folder(number);
        let records = records_in(&self.main, number)?;
        self.main.room.ensure(bytes_below(&folder.join("db")))?;
        let rebuild = |from: &Path, into: &Path| salvage::rebuild_volume(from, into, &records);
        let rebuilt = healing::heal(&folder, rebuild, |_| None)?;
        self.main.count_healing(&rebuilt);
        self.unsettled
            .lock()
            .extend(rebuilt.losses.iter().map(|loss| loss.id));
        Database::open_volume(&folder.join("db"))
    }

    /// Opens a volume that is closed, and heals one that is damaged.
    fn make_ready(&self, number: u64) -> Result<(), StoreError> {
        let volume = &self.all[number as usize];
        let mut open = volume.open.write();
        let may_heal =
            (volume.unhealed_at.lock()).is_none_or(|at| at.elapsed() >= HEAL_AGAIN_AFTER);
        let damage = match open.take() {
            Some(sound) if !sound.needs_healing() || !may_heal => {
                *open = Some(sound);
                return Ok(());
            }
            Some(damaged) => {
                // A damaged one may fail to flush, and is closed all the same.
                damaged.close().ok();
                StoreError::damaged(damaged.path(), "a part of it cannot be read")
            }
            None => match self.open_checked(number) {
                Ok(sound) => {
                    *open = Some(sound);
                    return Ok(());
                }
                Err(error) if error.is_lack_of_room() || !may_heal => return Err(error),
                Err(damage) => damage,
            },
        };
        self.main.note_damage();
        tracing::error!(%damage, "rebuilding a volume from what can be read");
        let healed = self.heal(number);
        *volume.unhealed_at.lock() = healed.is_err().then(Instant::now);
        *open = Some(healed.or_else(|error| {
            tracing::error!(%error, "cannot rebuild it here; make room, or stop and run `loadcast repair DIR --into NEW`");
            self.open_checked(number)
        })?);
        Ok(())
    }

    /// If `work` meets damage, the volume is healed and `work` is run again.
    pub fn with<T>(
        &self,
        number: u64,
        mut work: impl FnMut(&Database) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        let volume = &self.all[number as usize];
        let mut damaged_tries = 0;
        loop {
            if let Some(open) = volume.open.read().as_ref() {
                let outcome = work(open);
                if !open.needs_healing() || damaged_tries > 0 {
                    return outcome;
                }
                damaged_tries += 1;
            }
            self.make_ready(number)?;
        }
    }

    pub fn read<T>(
        &self,
        id: SeriesId,
        work: impl FnMut(&Database) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        self.with(volume_of(id), work)
    }

    /// After a failed write sled must be opened anew, which the next use does.
    fn write<T>(
        &self,
        number: u64,
        work: impl FnMut(&Database) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        let outcome = self.with(number, work);
        if outcome.is_err() {
            (self.all[number as usize].open.write()).take_if(|open| open.flush().is_err());
        }
        outcome
    }

    /// Files those of `samples` that lie before `until_ms` or within what is filed, and returns what the
    /// volume then holds of the series. Filing them again changes nothing.
    pub fn file(
        &self,
        id: SeriesId,
        record: &SeriesRecord,
        samples: &[Sample],
        until_ms: i64,
        keep_ms: i64,
    ) -> Result<Sealed, StoreError> {
        let (sealed, bytes) = self.write(volume_of(id), |volume| {
            let Filed { record: own, bytes } = volume.filed(id)?.unwrap_or_default();
            let mut sealed = own.sealed;
            let samples = between(samples, 0..until_ms.max(sealed.last_ms + 1));
            let mut writes = Writes::default();
            let mut edit = volume.edit(id, &mut sealed, &mut writes);
            edit.expire(keep_ms)?;
            edit.insert(samples)?;
            let filed = Filed {
                bytes: bytes.saturating_add_signed(edit.bytes_added),
                record: SeriesRecord {
                    sealed,
                    ..record.clone()
                },
            };
            writes.put(key(Kind::Filed, id, 0), &filed);
            let bytes = writes.bytes();
            volume.apply_to_free_room(writes)?;
            Ok((sealed, bytes))
        })?;
        (self.all[volume_of(id) as usize].unsynced_bytes).fetch_add(bytes, Relaxed);
        Ok(sealed)
    }

    pub fn sync(&self) -> Result<(), StoreError> {
        for (number, volume) in (0..).zip(&self.all) {
            let bytes = volume.unsynced_bytes.swap(0, Relaxed);
            if bytes == 0 {
                continue;
            }
            self.write(number, Database::sync)?;
            if volume.unsnapped_bytes.fetch_add(bytes, Relaxed) + bytes > MOST_UNSNAPPED_BYTES {
                volume.unsnapped_bytes.store(0, Relaxed);
                // What was filed is durable by now, whatever comes of this.
                self.write(number, Database::reopen).ok();
            }
        }
        Ok(())
    }

    pub fn has_unsettled_losses(&self) -> bool {
        !self.unsettled.lock().is_empty()
    }

    /// Takes what volumes have lost out of the main records' counts. Nothing may be sealing.
    pub fn settle_losses(&self) -> Result<(), StoreError> {
        let ids = std::mem::take(&mut *self.unsettled.lock());
        let mut writes = Writes::default();
        for id in ids {
            if let Some(mut record) = self.main.series(id)? {
                let left = self
                    .read(id, |volume| volume.filed(id))?
                    .unwrap_or_default();
                let filed = left.record.sealed.count.min(record.sealed.filed());
                record.sealed.count = filed + record.sealed.tail.samples as u64;
                writes.put_series(id, &record);
            }
        }
        self.main.apply_to_free_room(writes)
    }

    /// Rewrites those that are mostly garbage, without the series that were deleted. One that lacks the
    /// room holds up no other. Nothing may be sealing.
    pub fn reclaim(&self) -> Result<(), StoreError> {
        let reclaim = |number: u64| {
            let records = records_in(&self.main, number)?;
            self.write(number, |volume| {
                let of_series = |id: &SeriesId| Ok(volume.filed(*id)?.map_or(0, |own| own.bytes));
                let live_bytes = records
                    .keys()
                    .map(of_series)
                    .sum::<Result<u64, StoreError>>()?;
                volume
                    .rewrite_if_wasteful(live_bytes, |key| records.contains_key(&number_at(key, 1)))
            })
        };
        let outcomes: Vec<_> = (0..VOLUMES)
            .filter(|number| self.exists(*number))
            .map(reclaim)
            .collect();
        outcomes.into_iter().collect()
    }

    /// Clears away what a crash left of a rewrite or a healing.
    pub fn tidy_up(data_dir: &Path) -> Result<(), StoreError> {
        (0..VOLUMES)
            .try_for_each(|number| healing::finish_or_discard_draft(&folder_of(data_dir, number)))
    }

    pub fn create_folder(data_dir: &Path) -> Result<(), StoreError> {
        fs::create_dir_all(data_dir.join(HISTORY_FOLDER)).at(data_dir)?;
        sync(data_dir)
    }

    pub fn close(&self) -> Result<(), StoreError> {
        let mut open = self
            .all
            .iter()
            .filter_map(|volume| volume.open.write().take());
        open.try_for_each(|volume| volume.close())
    }
}
