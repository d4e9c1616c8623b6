//! The sled database: opening it safely, its keys, and making its writes durable.
//!
//! All keys are in one tree, so that one batch can change a series and its chunks together. A key
//! is a kind, a series id and a position, big-endian.

use std::{
    fs,
    path::{Path, PathBuf},
    sync::atomic::{AtomicU64, Ordering},
    time::Duration,
};

use parking_lot::RwLock;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::{
    chunk::{checksummed, verified},
    error::{At, StoreError},
    folder::{Folder, files_below, sync},
    history::Sealed,
    integrity,
};

/// sled's default is 1 GiB, and it overshoots whatever it is given.
const CACHE_BYTES: u64 = 16 << 20;
/// sled's file lock can outlive its handle, so opening is tried this often, 20 ms apart.
const OPEN_ATTEMPTS: u32 = 250;

/// A write that fails stops sled until it is reopened, so the database is not written with less
/// room than this.
const RESERVE_BYTES: u64 = 4 << 20;

/// Never reused, so a stray write cannot reach a later series of the same name.
pub type SeriesId = u64;

#[derive(Clone, Copy)]
#[repr(u8)]
pub(super) enum Kind {
    Chunk = b'c',
    Fit = b'F',
    Format1Fit = b'f',
    CacheFit = b'g',
    CacheLog = b'l',
    Checkpoint = b'm',
    Combiner = b'r',
    Series = b's',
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

/// How far the database has got.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Checkpoint {
    /// Journal segments up to this one are sealed.
    pub sealed_segment: u64,
    pub next_id: SeriesId,
    /// How long servers have run on this store in all.
    pub uptime_ms: i64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct SeriesRecord {
    pub key: String,
    /// How many samples it has taken, replaced ones included.
    pub changes: u64,
    /// The store's uptime at its last write.
    pub written_at_ms: i64,
    pub sealed: Sealed,
}

/// Changes that are applied all or not at all.
#[derive(Default)]
pub struct Writes(pub(super) sled::Batch);

impl Writes {
    pub(super) fn put(&mut self, key: Key, value: &impl Serialize) {
        // Writing to a vector cannot fail.
        self.0.insert(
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

pub struct Database {
    /// `None` while closed.
    sled: RwLock<Option<sled::Db>>,
    path: PathBuf,
    /// `None` for a trial copy.
    folder: Option<Folder>,
    damaged_reads: AtomicU64,
}

fn open_sled(path: &Path) -> Result<sled::Db, StoreError> {
    // A kill during start-up leaves this file, which then breaks every open.
    for file in files_below(path)?.iter().filter(|file| {
        file.extension()
            .is_some_and(|ending| ending == "generating")
    }) {
        fs::remove_file(file).at(file)?;
    }
    let mut attempts = 1;
    loop {
        let opened = std::panic::catch_unwind(|| {
            sled::Config::new()
                .path(path)
                .cache_capacity(CACHE_BYTES)
                .open()
        })
        .map_err(|_| StoreError::damaged(path, "it cannot be opened; restore a backup"))?;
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

impl Database {
    pub(super) fn open(folder: Folder) -> Result<Self, StoreError> {
        let database = Self::open_copy(&folder.database())?;
        Ok(Self {
            folder: Some(folder),
            ..database
        })
    }

    pub(super) fn open_copy(path: &Path) -> Result<Self, StoreError> {
        Ok(Self {
            sled: RwLock::new(Some(open_sled(path)?)),
            path: path.to_owned(),
            folder: None,
            damaged_reads: AtomicU64::new(0),
        })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Runs `work` on the open database. It must not call this again, or a waiting `close` would
    /// deadlock it.
    pub(super) fn with<T>(
        &self,
        work: impl FnOnce(&sled::Db) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        match self.sled.read().as_ref() {
            Some(sled) => work(sled),
            None => Err(std::io::Error::other("the store is closed")).at(&self.path),
        }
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
            .ok_or_else(|| {
                StoreError::damaged(
                    &self.path,
                    format!("{what} fails its checksum; restore a backup"),
                )
            })
    }

    fn get<T: DeserializeOwned>(&self, key: Key, what: &str) -> Result<Option<T>, StoreError> {
        self.with(|sled| sled.get(key).at(&self.path))?
            .map(|bytes| self.decode(&bytes, what))
            .transpose()
    }

    pub fn checkpoint(&self) -> Result<Checkpoint, StoreError> {
        Ok(self
            .get(key(Kind::Checkpoint, 0, 0), "the checkpoint")?
            .unwrap_or_default())
    }

    pub fn series(&self, id: SeriesId) -> Result<Option<SeriesRecord>, StoreError> {
        self.get(key(Kind::Series, id, 0), "a series record")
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
        self.ensure_room(0)?;
        self.with(|sled| sled.apply_batch(writes.0).at(&self.path))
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
            keys.try_for_each(|key| key.map(|key| writes.0.remove(key)))
                .at(&self.path)
        })
    }

    pub fn delete_series(&self, id: SeriesId) -> Result<(), StoreError> {
        let mut writes = Writes::default();
        [
            Kind::Series,
            Kind::Fit,
            Kind::Format1Fit,
            Kind::CacheFit,
            Kind::CacheLog,
            Kind::Combiner,
            Kind::Chunk,
        ]
        .into_iter()
        .try_for_each(|kind| self.clear(kind, id, &mut writes))?;
        self.apply(writes)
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

    /// The only way on after a failed write. What was not flushed is lost.
    pub fn reopen_if_failed(&self) -> Result<(), StoreError> {
        if self.flush().is_ok() {
            return Ok(());
        }
        self.ensure_room(0)?;
        let mut sled = self.sled.write();
        sled.take();
        *sled = Some(open_sled(&self.path)?);
        Ok(())
    }

    pub fn bytes(&self) -> u64 {
        files_below(&self.path)
            .into_iter()
            .flatten()
            .filter_map(|file| file.metadata().ok())
            .map(|file| file.len())
            .sum()
    }

    pub fn free_bytes(&self) -> u64 {
        rustix::fs::statvfs(&self.path)
            .map_or(u64::MAX, |disk| disk.f_bavail.saturating_mul(disk.f_frsize))
    }

    /// Fails unless the disk has room for `bytes` beside the database's reserve.
    pub fn ensure_room(&self, bytes: u64) -> Result<(), StoreError> {
        let full =
            || std::io::Error::new(std::io::ErrorKind::StorageFull, "too little room is left");
        if self.free_bytes() < bytes + RESERVE_BYTES {
            Err(full()).at(&self.path)
        } else {
            Ok(())
        }
    }

    pub(super) fn note_damage(&self) {
        self.damaged_reads.fetch_add(1, Ordering::Relaxed);
    }

    pub fn damaged_reads(&self) -> u64 {
        self.damaged_reads.load(Ordering::Relaxed)
    }

    pub fn close(&self) -> Result<(), StoreError> {
        self.sync()?;
        self.sled.write().take();
        self.folder
            .as_ref()
            .map_or(Ok(()), integrity::record_clean_close)
    }
}
