//! One sled database, the main one or a volume: opening it safely, its keys, and making its writes durable.
//!
//! All keys are in one tree, so that one batch can change a series and its chunks together. A key
//! is a kind, a series id and a position, big-endian.

use std::{
    collections::BTreeMap,
    fs,
    panic::{AssertUnwindSafe, catch_unwind},
    path::{Path, PathBuf},
    sync::atomic::{AtomicBool, AtomicU64, Ordering},
    time::Duration,
};

use parking_lot::RwLock;
use serde::{Serialize, de::DeserializeOwned};

use super::{
    chunk::{checksummed, verified},
    error::{At, StoreError},
    folder::{HISTORY_FOLDER, files_below, sync},
    records::{Checkpoint, Filed, SeriesId, SeriesRecord},
    room::{Room, bytes_below},
};

/// sled's default is 1 GiB, and it overshoots whatever it is given.
const CACHE_BYTES: u64 = 16 << 20;
const VOLUME_CACHE_BYTES: u64 = 1 << 20;
const CLEAN_EVERY_MS: u64 = 500;
/// sled's file lock can outlive its handle, so opening is tried this often, 20 ms apart.
const OPEN_ATTEMPTS: u32 = 250;

#[derive(Clone, Copy)]
#[repr(u8)]
pub(super) enum Kind {
    Accuracy = b'a',
    Chunk = b'c',
    Episodes = b'e',
    Fit = b'v',
    Format2Fit = b'F',
    Format1Fit = b'f',
    Filed = b'd',
    CacheFit = b'g',
    Habits = b'h',
    CacheLog = b'l',
    Checkpoint = b'm',
    Combiner = b'r',
    Series = b's',
}

impl Kind {
    pub const BLOBS: [Self; 9] = [
        Self::Accuracy,
        Self::Episodes,
        Self::Habits,
        Self::Fit,
        Self::Format2Fit,
        Self::Format1Fit,
        Self::CacheFit,
        Self::CacheLog,
        Self::Combiner,
    ];
}

pub(super) type Key = [u8; 17];

pub(super) fn key(kind: Kind, id: SeriesId, position: i64) -> Key {
    let mut key = [kind as u8; 17];
    key[1..9].copy_from_slice(&id.to_be_bytes());
    key[9..].copy_from_slice(&position.max(0).to_be_bytes());
    key
}

pub(super) fn number_at(key: &[u8], offset: usize) -> u64 {
    key.get(offset..)
        .and_then(<[u8]>::first_chunk)
        .map_or(0, |bytes| u64::from_be_bytes(*bytes))
}

/// Changes that are applied all or not at all.
#[derive(Default)]
pub struct Writes(BTreeMap<Vec<u8>, Option<sled::IVec>>);

impl Writes {
    pub(super) fn insert(&mut self, key: &[u8], value: impl Into<sled::IVec>) {
        self.0.insert(key.to_vec(), Some(value.into()));
    }

    pub(super) fn remove(&mut self, key: &[u8]) {
        self.0.insert(key.to_vec(), None);
    }

    pub(super) fn bytes(&self) -> u64 {
        self.0
            .values()
            .flatten()
            .map(|value| value.len() as u64)
            .sum()
    }

    /// sled writes a page anew each time that it splits it. So new keys first get empty values, which
    /// makes the splits cheap and a long history a third as costly to write. Reads pass over empty values.
    pub(super) fn make_places(&self, sled: &sled::Db) -> sled::Result<()> {
        let is_large = |(_, value): &(_, &Option<sled::IVec>)| {
            value.as_ref().is_some_and(|own| own.len() > 256)
        };
        for (key, _) in self.0.iter().filter(is_large) {
            // It fails, and changes nothing, where the key has a value.
            sled.compare_and_swap(key, None::<&[u8]>, Some(&[][..]))?
                .ok();
        }
        Ok(())
    }

    pub(super) fn apply_to(self, sled: &sled::Db) -> sled::Result<()> {
        let mut batch = sled::Batch::default();
        for (key, value) in self.0 {
            match value {
                Some(value) => batch.insert(key, value),
                None => batch.remove(key),
            }
        }
        sled.apply_batch(batch)
    }

    pub(super) fn put(&mut self, key: Key, value: &impl Serialize) {
        // Writing to a vector cannot fail.
        self.insert(
            &key,
            checksummed(&postcard::to_stdvec(value).unwrap_or_default()),
        );
    }

    pub fn put_series(&mut self, id: SeriesId, record: &SeriesRecord) {
        self.put(key(Kind::Series, id, 0), record);
    }

    pub fn put_checkpoint(&mut self, checkpoint: &Checkpoint) {
        self.put(key(Kind::Checkpoint, 0, 0), checkpoint);
    }
}

/// The damage that has been met since the start.
#[derive(Default)]
pub(super) struct Damage {
    reads: AtomicU64,
    pub rebuilds: AtomicU64,
    pub lost_observations: AtomicU64,
    pub is_unhealed: AtomicBool,
}

pub struct Database {
    /// `None` while closed.
    pub(super) sled: RwLock<Option<sled::Db>>,
    path: PathBuf,
    /// A volume's garbage is never collected in the background, so its files rest between two filings.
    is_volume: bool,
    /// Writes share it, and a rewrite holds it alone.
    pub(super) writing: RwLock<()>,
    pub(super) damage: Damage,
    pub room: Room,
    is_cleaning: AtomicBool,
}

/// sled's threads can still be writing after its handle is dropped, until its lock goes.
pub(super) fn wait_until_closed(path: &Path) -> std::io::Result<()> {
    let file = fs::File::open(path.join("db"))?;
    for _ in 1..OPEN_ATTEMPTS {
        if file.try_lock().is_ok() {
            return Ok(());
        }
        std::thread::sleep(Duration::from_millis(20));
    }
    Ok(file.try_lock()?)
}

/// Whether sled collects its garbage in the background. That takes room before it frees any.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Cleaning {
    On,
    Off,
}

pub(super) fn open_sled(
    path: &Path,
    cache_bytes: u64,
    cleaning: Cleaning,
) -> Result<sled::Db, StoreError> {
    // A kill during start-up leaves this file, which then breaks every open.
    for file in files_below(path)?.iter().filter(|file| {
        file.extension()
            .is_some_and(|ending| ending == "generating")
    }) {
        fs::remove_file(file).at(file)?;
    }
    let mut attempts = 1;
    loop {
        let opened = catch_unwind(|| {
            sled::Config::new()
                .path(path)
                .cache_capacity(cache_bytes)
                .flush_every_ms((cleaning == Cleaning::On).then_some(CLEAN_EVERY_MS))
                .open()
        })
        .map_err(|_| StoreError::damaged(path, "it cannot be opened"))?;
        match opened {
            Err(sled::Error::Io(cause))
                if attempts < OPEN_ATTEMPTS && cause.to_string().contains("acquire lock") =>
            {
                attempts += 1;
                std::thread::sleep(Duration::from_millis(20));
            }
            opened => return opened.at(path),
        }
    }
}

/// A bad sector, or a file that has been cut short.
fn is_unreadable(cause: &std::io::Error) -> bool {
    cause.kind() == std::io::ErrorKind::UnexpectedEof
        || rustix::io::Errno::from_io_error(cause) == Some(rustix::io::Errno::IO)
}

impl Database {
    pub(super) fn open(path: &Path) -> Result<Self, StoreError> {
        Self::open_as(path, false)
    }

    pub(super) fn open_volume(path: &Path) -> Result<Self, StoreError> {
        Self::open_as(path, true)
    }

    fn open_as(path: &Path, is_volume: bool) -> Result<Self, StoreError> {
        fs::create_dir_all(path).at(path)?;
        let database = Self {
            sled: RwLock::new(None),
            path: path.to_owned(),
            is_volume,
            writing: RwLock::default(),
            damage: Damage::default(),
            room: Room::of(path),
            is_cleaning: AtomicBool::new(false),
        };
        *database.sled.write() = Some(database.start_sled()?);
        Ok(database)
    }

    /// On a tight disk, sled must not clean by itself.
    pub(super) fn start_sled(&self) -> Result<sled::Db, StoreError> {
        if self.is_volume {
            return open_sled(&self.path, VOLUME_CACHE_BYTES, Cleaning::Off);
        }
        let has_room = !self.room.is_tight();
        self.is_cleaning.store(has_room, Ordering::Relaxed);
        let cleaning = if has_room {
            Cleaning::On
        } else {
            Cleaning::Off
        };
        open_sled(&self.path, CACHE_BYTES, cleaning)
    }

    /// Whether sled cleans on a tight disk, or does not on one with room. Reopening settles that.
    pub fn is_cleaning_amiss(&self) -> bool {
        self.is_cleaning.load(Ordering::Relaxed) == self.room.is_tight()
    }

    pub(super) fn bytes(&self) -> u64 {
        bytes_below(&self.path)
    }

    /// Until its folder has volumes, as in formats 1 and 2, the main database holds all chunks.
    pub(super) fn has_volumes(&self) -> bool {
        self.data_dir().join(HISTORY_FOLDER).exists()
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The folder that holds it and the journal.
    pub(super) fn data_dir(&self) -> &Path {
        self.path.parent().unwrap_or(&self.path)
    }

    /// Runs `work` on the open database. It must not call this again, or a waiting `close` would
    /// deadlock it.
    pub(super) fn with<T>(
        &self,
        work: impl FnOnce(&sled::Db) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        let sled = self.sled.read();
        let Some(sled) = sled.as_ref() else {
            return Err(std::io::Error::other("the store is closed")).at(&self.path);
        };
        // sled asserts that what it reads is sound.
        match catch_unwind(AssertUnwindSafe(|| work(sled))) {
            Err(_) => Err(self.found_damage("a page makes no sense".to_owned())),
            Ok(Err(StoreError::Damaged { detail, .. })) => Err(self.found_damage(detail)),
            Ok(Err(StoreError::Io { cause, .. })) if is_unreadable(&cause) => {
                Err(self.found_damage(cause.to_string()))
            }
            Ok(outcome) => outcome,
        }
    }

    pub(super) fn call_for_healing(&self) {
        self.damage.is_unhealed.store(true, Ordering::Relaxed);
    }

    pub(super) fn needs_healing(&self) -> bool {
        self.damage.is_unhealed.load(Ordering::Relaxed)
    }

    pub(super) fn found_damage(&self, detail: String) -> StoreError {
        self.note_damage();
        self.call_for_healing();
        StoreError::damaged(&self.path, detail)
    }

    pub(super) fn decode<T: DeserializeOwned>(
        &self,
        bytes: &[u8],
        what: &str,
    ) -> Result<T, StoreError> {
        let decoded = verified(bytes).and_then(|body| postcard::from_bytes(body).ok());
        decoded
            .or_else(|| {
                self.note_damage();
                None
            })
            .ok_or_else(|| StoreError::damaged(&self.path, format!("{what} fails its checksum")))
    }

    pub(super) fn get<T: DeserializeOwned>(
        &self,
        key: Key,
        what: &str,
    ) -> Result<Option<T>, StoreError> {
        self.with(|sled| {
            let bytes = sled.get(key).at(&self.path)?.filter(|own| !own.is_empty());
            bytes.map(|bytes| self.decode(&bytes, what)).transpose()
        })
    }

    pub fn checkpoint(&self) -> Result<Checkpoint, StoreError> {
        Ok(self
            .get(key(Kind::Checkpoint, 0, 0), "the checkpoint")?
            .unwrap_or_default())
    }

    pub fn series(&self, id: SeriesId) -> Result<Option<SeriesRecord>, StoreError> {
        self.get(key(Kind::Series, id, 0), "a series record")
    }

    /// A volume's own record of a series.
    pub(super) fn filed(&self, id: SeriesId) -> Result<Option<Filed>, StoreError> {
        self.get(key(Kind::Filed, id, 0), "a volume's record")
    }

    pub fn all_series(&self) -> Result<Vec<(SeriesId, SeriesRecord)>, StoreError> {
        self.with(|sled| {
            let decode = |item: sled::Result<(sled::IVec, sled::IVec)>| {
                let (key, bytes) = item.at(&self.path)?;
                Ok((number_at(&key, 1), self.decode(&bytes, "a series record")?))
            };
            sled.scan_prefix([Kind::Series as u8]).map(decode).collect()
        })
    }

    pub fn apply(&self, writes: Writes) -> Result<(), StoreError> {
        self.room.ensure(0)?;
        self.write(writes)
    }

    /// For sealing and deleting.
    pub fn apply_to_free_room(&self, writes: Writes) -> Result<(), StoreError> {
        self.room.ensure_to_free(writes.bytes() * 5 / 4)?;
        self.write(writes)
    }

    fn write(&self, writes: Writes) -> Result<(), StoreError> {
        let _writing = self.writing.read();
        self.with(|sled| {
            if self.is_volume {
                writes.make_places(sled).at(&self.path)?;
            }
            writes.apply_to(sled).at(&self.path)
        })
    }

    /// Adds the removal of every key of one kind that a series has.
    pub(super) fn clear(
        &self,
        kind: Kind,
        id: SeriesId,
        writes: &mut Writes,
    ) -> Result<(), StoreError> {
        self.with(|sled| {
            let mut keys = sled.range(key(kind, id, 0)..key(kind, id + 1, 0)).keys();
            keys.try_for_each(|key| key.map(|key| writes.remove(&key)))
                .at(&self.path)
        })
    }

    /// What a volume has of it goes when that is next rewritten.
    pub fn delete_series(&self, id: SeriesId) -> Result<(), StoreError> {
        let mut writes = Writes::default();
        for kind in Kind::BLOBS.into_iter().chain([Kind::Series, Kind::Chunk]) {
            self.clear(kind, id, &mut writes)?;
        }
        self.apply_to_free_room(writes)
    }

    /// Makes everything applied so far survive the end of this process.
    pub fn flush(&self) -> Result<(), StoreError> {
        self.with(|sled| sled.flush().map(drop).at(&self.path))
    }

    /// Makes it survive a power cut too, which sled's own flush does not on Linux.
    pub fn sync(&self) -> Result<(), StoreError> {
        self.flush()?;
        for file in files_below(&self.path)? {
            // sled may have collected the file since it was listed.
            sync(&file).or_else(|error| if file.exists() { Err(error) } else { Ok(()) })?;
        }
        sync(&self.path.join("blobs")).and_then(|()| sync(&self.path))
    }

    /// sled then writes down where its pages are, and collects garbage or not as the disk's room allows.
    pub fn reopen(&self) -> Result<(), StoreError> {
        // Opening takes room, and without it nothing could be read.
        self.room.ensure_to_free(0)?;
        let mut sled = self.sled.write();
        if let Some(open) = sled.as_ref() {
            open.flush().at(&self.path)?;
        }
        sled.take();
        *sled = Some(self.start_sled()?);
        Ok(())
    }

    pub(super) fn note_damage(&self) {
        self.damage.reads.fetch_add(1, Ordering::Relaxed);
    }

    pub fn damaged_reads(&self) -> u64 {
        self.damage.reads.load(Ordering::Relaxed)
    }

    pub fn rebuilds(&self) -> u64 {
        self.damage.rebuilds.load(Ordering::Relaxed)
    }

    pub fn lost_observations(&self) -> u64 {
        self.damage.lost_observations.load(Ordering::Relaxed)
    }

    pub(super) fn close(&self) -> Result<(), StoreError> {
        let synced = self.sync();
        self.sled.write().take();
        synced.and(wait_until_closed(&self.path).at(&self.path))
    }
}
