//! Backups: making one of a live server or cluster, and merging one into either.

use std::{
    fs::{self, File},
    io::Seek,
    path::{Path, PathBuf},
    sync::Arc,
};

use tokio::sync::OwnedMutexGuard;

use super::{Config, Engine, Error, Result, off_thread};
use crate::{
    series::time::MAX_DURATION_MS,
    store::{self, ArchiveWriter, StoreError},
};

const SCRATCH_FOLDER: &str = "scratch";

fn cannot_write(error: std::io::Error) -> Error {
    Error::Exhausted(format!("cannot write a temporary copy in the data folder: {error}"))
}

/// Also removes what a crash has left.
pub(super) fn clear_scratch(data_dir: &Path) {
    fs::remove_dir_all(data_dir.join(SCRATCH_FOLDER)).ok();
}

/// Room in the data folder for one backup or merge at a time. Dropping it closes its store and clears it.
pub struct Scratch {
    data_dir: PathBuf,
    store: Option<Arc<Engine>>,
    turn: Option<OwnedMutexGuard<()>>,
}

impl Scratch {
    /// Where a backup that is to be merged goes.
    pub fn upload(&self) -> PathBuf {
        self.data_dir.join(SCRATCH_FOLDER).join("backup")
    }

    /// Opens a store in it, from the upload if there is one.
    async fn open(mut self, like: &Config) -> Result<(Self, Arc<Engine>)> {
        let data_dir = self.data_dir.join(SCRATCH_FOLDER).join("store");
        let config = Config {
            data_dir,
            background_training: false,
            is_clustered: false,
            idle_expiry_ms: MAX_DURATION_MS,
            ..like.clone()
        };
        off_thread(move || {
            if self.upload().exists() {
                store::restore(&self.upload(), &config.data_dir).map_err(|error| match error {
                    StoreError::Damaged { .. } | StoreError::NewerFormat { .. } => Error::Invalid(error.to_string()),
                    error => error.into(),
                })?;
            }
            let store = Arc::clone(self.store.insert(Engine::open(config)?));
            Ok((self, store))
        })
        .await
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let (data_dir, store, turn) = (std::mem::take(&mut self.data_dir), self.store.take(), self.turn.take());
        tokio::task::spawn_blocking(move || {
            store.inspect(|store| store.close());
            clear_scratch(&data_dir);
            drop(turn);
        });
    }
}

impl Engine {
    /// Writes the archive to a nameless file in the data folder, so that a slow reader of it holds nothing up.
    ///
    /// Sealing waits meanwhile, so the database stands still and the journal, read last, holds all that it lacks.
    fn archive(&self) -> Result<File> {
        let _sealing = self.sealing.turn.lock();
        self.database.ensure_room(self.database.bytes() + self.journal.lock().bytes())?;
        let mut file = tempfile::tempfile_in(&self.config.data_dir).map_err(cannot_write)?;
        let mut archive = ArchiveWriter::new(&file).map_err(cannot_write)?;
        archive.add_database(&self.database)?;
        let journal = self.journal.lock().extents();
        archive.finish(&journal)?;
        file.rewind().map_err(cannot_write)?;
        Ok(file)
    }

    pub async fn scratch(&self) -> Result<Scratch> {
        let turn = Some(Arc::clone(&self.scratch_turn).lock_owned().await);
        fs::create_dir_all(self.config.data_dir.join(SCRATCH_FOLDER)).map_err(cannot_write)?;
        Ok(Scratch { data_dir: self.config.data_dir.clone(), store: None, turn })
    }

    /// A cluster's series are gathered into one store first, so that its backup is like a single node's.
    pub async fn backup(self: &Arc<Self>) -> Result<File> {
        if self.peers().is_none() {
            let engine = Arc::clone(self);
            return off_thread(move || engine.archive()).await;
        }
        let (scratch, store) = self.scratch().await?.open(&self.config).await?;
        self.copy_into(&store).await?;
        off_thread(move || {
            let (_scratch, turn) = (scratch, store.sealing.turn.lock());
            store.seal()?;
            drop(turn);
            store.archive()
        })
        .await
    }

    /// Adds to the upload, unless that would fill the disk.
    pub fn append_upload(&self, upload: &Path, part: &[u8]) -> Result<()> {
        self.database.ensure_room(part.len() as u64)?;
        File::options()
            .create(true)
            .append(true)
            .open(upload)
            .and_then(|mut file| std::io::Write::write_all(&mut file, part))
            .map_err(cannot_write)
    }

    /// Adds the series of the uploaded backup, and returns how many series and observations it held.
    pub async fn merge(self: &Arc<Self>, scratch: Scratch) -> Result<(u64, u64)> {
        if !scratch.upload().exists() {
            return Err(Error::Invalid("no part of a backup was sent".to_owned()));
        }
        let (_scratch, store) = scratch.open(&self.config).await?;
        Ok((store.series_count() as u64, store.copy_into(self).await?))
    }
}
