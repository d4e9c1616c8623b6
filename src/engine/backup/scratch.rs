//! Room in the data folder for one backup or merge at a time.

use std::{
    fs,
    path::{Path, PathBuf},
    sync::Arc,
};

use tokio::sync::OwnedMutexGuard;

use crate::{
    engine::{
        Batch, Config, Error, Result,
        ingest::{Sealer, Writer},
        off_thread,
    },
    store::{self, StoreError},
};

const FOLDER: &str = "scratch";

/// Also removes what a crash has left.
pub fn clear(data_dir: &Path) {
    fs::remove_dir_all(data_dir.join(FOLDER)).ok();
}

/// Dropping it closes its store and clears it.
pub struct Scratch {
    data_dir: PathBuf,
    sealer: Option<Arc<Sealer>>,
    turn: Option<OwnedMutexGuard<()>>,
}

/// A store with no threads of its own.
pub struct ScratchStore {
    writer: Arc<Writer>,
    pub sealer: Arc<Sealer>,
    _scratch: Scratch,
}

impl Scratch {
    pub(super) fn create(data_dir: &Path, turn: OwnedMutexGuard<()>) -> Result<Self> {
        fs::create_dir_all(data_dir.join(FOLDER)).map_err(Error::no_room_for_copy)?;
        Ok(Self {
            data_dir: data_dir.to_owned(),
            sealer: None,
            turn: Some(turn),
        })
    }

    /// Where a backup that is to be merged goes.
    pub(super) fn upload(&self) -> PathBuf {
        self.data_dir.join(FOLDER).join("backup")
    }

    /// Opens a store in it, from the upload if there is one.
    pub(super) async fn open(mut self, like: &Config) -> Result<Arc<ScratchStore>> {
        let config = Config {
            data_dir: self.data_dir.join(FOLDER).join("store"),
            ..like.clone()
        };
        off_thread(move || {
            if self.upload().exists() {
                store::restore(&self.upload(), &config.data_dir).map_err(|error| match error {
                    StoreError::Damaged { .. } | StoreError::NewerFormat { .. } => {
                        Error::Invalid(error.to_string())
                    }
                    error => error.into(),
                })?;
            }
            let writer = Writer::recover(&config, Arc::default())?;
            let sealer = Sealer::new(&writer);
            self.sealer = Some(Arc::clone(&sealer));
            Ok(Arc::new(ScratchStore {
                writer,
                sealer,
                _scratch: self,
            }))
        })
        .await
    }
}

impl ScratchStore {
    pub fn write(&self, batch: &Batch) -> Result<()> {
        if self.writer.is_journal_full() {
            self.sealer.seal()?;
        }
        self.writer.commit(&[batch], None).map(drop)
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let data_dir = std::mem::take(&mut self.data_dir);
        let sealer = self.sealer.take();
        let turn = self.turn.take();
        tokio::task::spawn_blocking(move || {
            if let Some(sealer) = sealer {
                sealer.local().history.close().ok();
            }
            clear(&data_dir);
            drop(turn);
        });
    }
}
