//! Room on the disk: what writes must leave free, and a reserve for getting out of a full disk.

use std::{
    fs::{self, File},
    io::{self, Write},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::atomic::{AtomicU64, Ordering::Relaxed},
};

use super::{
    error::{At, StoreError},
    folder::files_below,
};

const MIB: u64 = 1 << 20;
/// A write that fails stops sled until it is reopened, so no write goes below this.
const LEAST_FREE_BYTES: u64 = MIB;
/// What writes that free nothing must leave. The journal leaves as much again to sealing.
const USUAL_FREE_BYTES: u64 = 4 * MIB;
/// Another program can fill the disk, so the reserve is a file. It is only kept on a disk with less
/// than this free beyond the database's size.
const AMPLE_BYTES: u64 = 1024 * MIB;
const MOST_RESERVED_BYTES: u64 = 256 * MIB;
const RESERVE_FILE: &str = "RESERVE";

struct Disk {
    free_bytes: u64,
    total_bytes: u64,
}

fn disk_of(path: &Path) -> Disk {
    let figures = rustix::fs::statvfs(path).ok();
    let bytes = |blocks: fn(&rustix::fs::StatVfs) -> u64| {
        let figures = figures.as_ref();
        figures.map_or(u64::MAX, |own| blocks(own).saturating_mul(own.f_frsize))
    };
    Disk {
        free_bytes: bytes(|own| own.f_bavail),
        total_bytes: bytes(|own| own.f_blocks),
    }
}

pub fn free_bytes(path: &Path) -> u64 {
    disk_of(path).free_bytes
}

/// The room that the files take, which leaves out their holes.
pub fn bytes_below(folder: &Path) -> u64 {
    let files = files_below(folder).unwrap_or_default();
    let sizes = files.iter().filter_map(|file| file.metadata().ok());
    sizes.map(|file| file.len().min(512 * file.blocks())).sum()
}

/// Gives up the reserve if starting or deleting could fail for want of it.
pub fn release_reserve_if_full(data_dir: &Path) {
    let reserve = data_dir.join(RESERVE_FILE);
    let held_bytes = reserve.metadata().map_or(0, |file| file.len());
    if free_bytes(data_dir) < USUAL_FREE_BYTES.max(held_bytes) && fs::remove_file(reserve).is_ok() {
        tracing::warn!("the disk is full, so its reserve is released; delete series to make room");
    }
}

/// It is random, since a file system that compresses would set nothing aside for zeros.
fn write_reserve(path: &Path, bytes: u64) -> io::Result<()> {
    let mut file = File::create(path)?;
    let mut block = vec![0; 64 << 10];
    for _ in 0..bytes.div_ceil(block.len() as u64) {
        fastrand::fill(&mut block);
        file.write_all(&block)?;
    }
    file.sync_all()
}

/// The room on the disk of one database.
pub struct Room {
    database: PathBuf,
    /// What the disk's reserve lacks.
    owed_reserve_bytes: AtomicU64,
}

impl Room {
    pub(super) fn of(database: &Path) -> Self {
        Self {
            database: database.to_owned(),
            owed_reserve_bytes: AtomicU64::new(0),
        }
    }

    fn data_dir(&self) -> &Path {
        self.database.parent().unwrap_or(&self.database)
    }

    pub fn free_bytes(&self) -> u64 {
        free_bytes(&self.database)
    }

    fn ensure_free(&self, bytes: u64) -> Result<(), StoreError> {
        if self.free_bytes() < bytes {
            let cause = io::Error::new(io::ErrorKind::StorageFull, "too little room is left");
            return Err(cause).at(&self.database);
        }
        Ok(())
    }

    /// Fails unless the disk has room for `bytes`, beside what must stay free.
    pub fn ensure(&self, bytes: u64) -> Result<(), StoreError> {
        self.ensure_free(bytes + USUAL_FREE_BYTES + self.owed_reserve_bytes.load(Relaxed))
    }

    /// The same for sealing and deleting, which may use a released reserve since they give room back.
    pub fn ensure_to_free(&self, bytes: u64) -> Result<(), StoreError> {
        self.ensure_free(bytes + LEAST_FREE_BYTES)
    }

    /// Whether writes are refused, or soon will be.
    pub fn is_tight(&self) -> bool {
        self.ensure(3 * USUAL_FREE_BYTES).is_err()
    }

    fn reserve_path(&self) -> PathBuf {
        self.data_dir().join(RESERVE_FILE)
    }

    pub fn release_reserve_if_full(&self) {
        release_reserve_if_full(self.data_dir());
        self.tend_reserve();
    }

    /// Sets the reserve aside if the disk calls for one. Until that can be done, writes leave room for it.
    pub fn tend_reserve(&self) {
        let disk = disk_of(&self.database);
        let database_bytes = bytes_below(self.data_dir());
        let held_bytes = self.reserve_path().metadata().map_or(0, |file| file.len());
        let wanted_bytes = if disk.free_bytes > AMPLE_BYTES + database_bytes {
            0
        } else {
            // It is enough to start, and to rewrite a volume of which half is deleted.
            (8 * MIB + database_bytes / 14)
                .min(disk.total_bytes / 12)
                .clamp(2 * MIB, MOST_RESERVED_BYTES)
        };
        let mut owed_bytes = wanted_bytes.saturating_sub(held_bytes);
        if owed_bytes > MIB
            && disk.free_bytes >= owed_bytes + 2 * USUAL_FREE_BYTES
            && write_reserve(&self.reserve_path(), wanted_bytes).is_ok()
        {
            owed_bytes = 0;
        }
        self.owed_reserve_bytes.store(owed_bytes, Relaxed);
    }
}
