//! Backups: making one of a live server or cluster, and merging one into either.

mod scratch;

use std::{
    fs::File,
    io::{Seek, Write},
    path::Path,
    sync::Arc,
};

use self::scratch::Scratch;
use super::{
    Config, Error, Result,
    events::EventKeeper,
    ingest::{Export, Ingest, Sealer},
    off_thread,
    sharding::{Query, Router},
};
use crate::series::Shard;

/// What a merged backup held.
#[derive(Debug, PartialEq)]
pub struct Merged {
    pub series: u64,
    pub observations: u64,
}

pub struct Backups {
    sealer: Arc<Sealer>,
    ingest: Arc<Ingest>,
    events: Arc<EventKeeper>,
    router: Arc<Router>,
    /// A scratch store is opened with the same settings.
    config: Config,
    scratch_turn: Arc<tokio::sync::Mutex<()>>,
}

/// The file has no name, so that a slow reader of it holds nothing up and a crash leaves nothing
/// behind.
fn archive(sealer: &Sealer, folder: &Path) -> Result<File> {
    let mut file = tempfile::tempfile_in(folder).map_err(Error::no_room_for_copy)?;
    sealer.archive(&file)?;
    file.rewind().map_err(Error::no_room_for_copy)?;
    Ok(file)
}

impl Backups {
    pub(super) fn new(
        sealer: &Arc<Sealer>,
        ingest: &Arc<Ingest>,
        events: &Arc<EventKeeper>,
        router: &Arc<Router>,
        config: &Config,
    ) -> Self {
        scratch::clear(&config.data_dir);
        Self {
            sealer: Arc::clone(sealer),
            ingest: Arc::clone(ingest),
            events: Arc::clone(events),
            router: Arc::clone(router),
            config: config.clone(),
            scratch_turn: Arc::default(),
        }
    }

    /// Waits until no other backup or merge needs the room.
    pub async fn scratch(&self) -> Result<Scratch> {
        let turn = Arc::clone(&self.scratch_turn).lock_owned().await;
        Scratch::create(&self.config.data_dir, turn)
    }

    /// A cluster's series are gathered into one store first, so that its backup is like a single
    /// node's.
    pub async fn backup(&self) -> Result<File> {
        let folder = self.config.data_dir.clone();
        if self.router.peers().is_none() {
            let sealer = Arc::clone(&self.sealer);
            return off_thread(move || archive(&sealer, &folder)).await;
        }
        let store = self.scratch().await?.open(&self.config).await?;
        for shard in self.router.shards() {
            let mut next = Some(Export::default());
            while let Some(export) = next {
                let mut page = self.router.ask(self.sealer.local(), shard, export).await?;
                next = page.next.take();
                let store = Arc::clone(&store);
                off_thread(move || store.write(&page.into_batch())).await?;
            }
        }
        self.events.copy_to(&store.sealer.local().data_dir).await?;
        off_thread(move || {
            store.sealer.seal()?;
            archive(&store.sealer, &folder)
        })
        .await
    }

    /// Adds to the backup that is to be merged, unless that would fill the disk.
    pub async fn append_upload(&self, scratch: &Scratch, part: Vec<u8>) -> Result<()> {
        let local = Arc::clone(self.sealer.local());
        let upload = scratch.upload();
        off_thread(move || {
            local.database.room.ensure(part.len() as u64)?;
            let file = File::options().create(true).append(true).open(upload);
            file.and_then(|mut file| file.write_all(&part))
                .map_err(Error::no_room_for_copy)
        })
        .await
    }

    /// Adds the events and the series of the uploaded backup.
    pub async fn merge(&self, scratch: Scratch) -> Result<Merged> {
        if !scratch.upload().exists() {
            return Err(Error::Invalid("no part of a backup was sent".to_owned()));
        }
        let store = scratch.open(&self.config).await?;
        let uploaded = store.sealer.local();
        self.events.put_those_of(&uploaded.data_dir).await?;
        let mut merged = Merged {
            series: uploaded.registry.count() as u64,
            observations: 0,
        };
        let mut next = Some(Export::default());
        while let Some(export) = next {
            let mut page = export.answer(Arc::clone(uploaded), Shard::WHOLE).await?;
            next = page.next.take();
            merged.observations += self.ingest.record(page.into_batch()).await?.accepted;
        }
        Ok(merged)
    }
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;
    use crate::engine::testing::{TestStore, cpu};

    fn backups(store: &TestStore) -> Backups {
        let ingest = Ingest::start(
            &store.writer,
            &store.router,
            store.config.idle_expiry,
            &store.workers,
        )
        .unwrap();
        Backups::new(
            &Sealer::new(&store.writer),
            &ingest,
            &EventKeeper::open(store.local(), &store.router, &[]).unwrap(),
            &store.router,
            &store.config,
        )
    }

    #[tokio::test]
    async fn backup_merges_into_another_store() {
        let source = TestStore::new();
        source.write(&cpu("web"), &[1.0, 2.0]);
        let mut bytes = Vec::new();
        backups(&source)
            .backup()
            .await
            .unwrap()
            .read_to_end(&mut bytes)
            .unwrap();

        let target = TestStore::new();
        let merging = backups(&target);
        let scratch = merging.scratch().await.unwrap();
        merging.append_upload(&scratch, bytes).await.unwrap();
        assert_eq!(
            merging.merge(scratch).await,
            Ok(Merged {
                series: 1,
                observations: 2
            })
        );
        assert_eq!(target.values(&cpu("web")), [1.0, 2.0]);
    }
}
