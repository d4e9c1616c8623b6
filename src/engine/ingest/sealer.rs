//! Upkeep: moves samples from memory into chunks, trims the journal, applies retention and drops
//! idle series.

use std::{fs::File, sync::Arc, time::Duration};

use parking_lot::Mutex;

use super::{Writer, expiry::Expiry};
use crate::{
    engine::{
        Config, Error, Result,
        clock::Uptime,
        counter::Counter,
        local::{LocalStore, Series},
        workers::{StopSignal, Workers},
    },
    series::{Sample, merge},
    store::{ArchiveWriter, Blob, Checkpoint, Writes},
};

const TICK: Duration = Duration::from_millis(100);
/// A journal that is not full is sealed this often, which also saves the uptime.
const SEAL_EVERY: Duration = Duration::from_secs(15 * 60);
const MIN_SEAL_BYTES: u64 = 1 << 20;
const RETRY_AFTER: Duration = Duration::from_secs(1);
/// The series that are written in one batch, and locked while it is.
const GROUP_SERIES: usize = 256;

pub struct Sealer {
    writer: Arc<Writer>,
    local: Arc<LocalStore>,
    seal_bytes: u64,
    /// A cluster drops idle series through its log instead.
    expiry: Option<Expiry>,
    /// Held by whoever changes history in the database, or needs it to stand still.
    turn: Mutex<()>,
    pub seals: Counter,
}

impl Sealer {
    pub fn new(writer: &Arc<Writer>, config: &Config) -> Arc<Self> {
        Arc::new(Self {
            writer: Arc::clone(writer),
            local: Arc::clone(writer.local()),
            seal_bytes: config.seal_bytes,
            expiry: (!config.is_clustered).then_some(Expiry::after(config.idle_expiry)),
            turn: Mutex::default(),
            seals: Counter::default(),
        })
    }

    pub fn local(&self) -> &Arc<LocalStore> {
        &self.local
    }

    pub fn start(self: &Arc<Self>, workers: &Workers) -> Result<()> {
        let sealer = Arc::clone(self);
        let stop = workers.stop_signal();
        workers.spawn("seal", move || sealer.maintain(&stop))
    }

    /// Sealing frees most of what the journal takes, so on a tight disk it is full early.
    pub fn is_journal_full(&self) -> bool {
        let free_bytes = self.local.database.free_bytes();
        self.writer.journal_bytes() >= self.seal_bytes.min(free_bytes.max(MIN_SEAL_BYTES))
    }

    fn maintain(&self, stop: &StopSignal) {
        let clock = &self.local.clock;
        let mut seal_at = clock.now() + SEAL_EVERY;
        let mut expire_at = Uptime::default();
        let mut retry_at = Uptime::default();
        while stop.rest(TICK) {
            let now = clock.now();
            if let Some(expiry) = self.expiry.filter(|_| now >= expire_at) {
                expire_at = now + expiry.interval();
                self.expire_idle(expiry);
            }
            let is_due =
                self.writer.seal_failure().is_some() || now >= seal_at || self.is_journal_full();
            if now < retry_at || (!is_due && self.writer.deleted.lock().is_empty()) {
                continue;
            }
            let outcome = if is_due {
                self.seal()
            } else {
                let _turn = self.turn.lock();
                self.erase_deleted()
            };
            match &outcome {
                Ok(()) if is_due => seal_at = clock.now() + SEAL_EVERY,
                Ok(()) => {}
                Err(error) => {
                    tracing::error!(%error, "cannot seal the journal; \
                         its data is safe, and this will be retried");
                    retry_at = clock.now() + RETRY_AFTER;
                }
            }
            self.writer.set_seal_failure(outcome.err());
        }
    }

    fn expire_idle(&self, expiry: Expiry) {
        let idle = expiry.idle_series(&self.local);
        let now = self.local.clock.now();
        match self
            .writer
            .delete_where(&idle, |live| expiry.is_idle(live, now))
        {
            Ok(0) => {}
            Ok(count) => tracing::info!(count, "dropped idle series"),
            Err(error) => tracing::error!(%error, "cannot drop idle series"),
        }
    }

    /// The caller holds the turn.
    fn erase_deleted(&self) -> Result<()> {
        let doomed = self.writer.deleted.lock().clone();
        for series in &doomed {
            let _io = series.io.lock();
            self.local.database.delete_series(series.id)?;
        }
        self.local.database.flush()?;
        self.writer.deleted.lock().drain(..doomed.len());
        Ok(())
    }

    /// Moves all that the journal holds into the database, and trims the journal once that is
    /// durable.
    pub fn seal(&self) -> Result<()> {
        let _turn = self.turn.lock();
        let LocalStore {
            database,
            registry,
            clock,
            ..
        } = &*self.local;
        database.ensure_room(0)?;
        database.reopen_if_failed()?;
        let sealed_segment = self.writer.rotate_journal()?;
        let mut unsealed = registry.all();
        let now = clock.now();
        unsealed.retain(|series| {
            let mut live = series.live.lock();
            if !live.has_recent_sources(now) {
                live.sources = None;
            }
            live.has_unsealed()
        });
        unsealed.sort_unstable_by_key(|series| series.id);
        for group in unsealed.chunks(GROUP_SERIES) {
            self.seal_group(group)?;
        }
        self.erase_deleted()?;

        let mut writes = Writes::default();
        writes.put_checkpoint(&Checkpoint {
            sealed_segment,
            next_id: registry.next_id(),
            uptime_ms: clock.now().as_ms(),
        });
        database.apply(writes)?;
        database.sync()?;
        self.writer.trim_journal(sealed_segment)?;
        self.seals.add(1);
        tracing::debug!(
            series = unsealed.len(),
            segment = sealed_segment,
            "sealed the journal"
        );
        Ok(())
    }

    fn seal_group(&self, group: &[Arc<Series>]) -> Result<()> {
        let _io: Vec<_> = group.iter().map(|series| series.io.lock()).collect();
        let mut heads: Vec<Vec<Sample>> = Vec::with_capacity(group.len());
        let mut write_all = || -> Result<()> {
            let mut writes = Writes::default();
            for series in group {
                self.seal_series(series, &mut heads, &mut writes)?;
            }
            self.local.database.apply(writes)?;
            Ok(self.local.database.flush()?)
        };
        let outcome = write_all();
        if outcome.is_err() {
            for (series, mut head) in group.iter().zip(heads) {
                let mut live = series.live.lock();
                merge(&mut head, &live.head);
                live.head = head;
                if let Some(cache) = &mut live.cache {
                    cache.unsealed = true;
                }
                if let Some(sources) = &mut live.sources {
                    sources.unsealed = true;
                }
            }
        }
        outcome
    }

    /// Takes the series' samples out of memory into `heads`, from where a failed write can put them
    /// back.
    fn seal_series(
        &self,
        series: &Series,
        heads: &mut Vec<Vec<Sample>>,
        writes: &mut Writes,
    ) -> Result<()> {
        let database = &self.local.database;
        let mut record = database.series(series.id)?.unwrap_or_default();

        let mut live = series.live.lock();
        heads.push(std::mem::take(&mut live.head));
        live.sealed_until_ms = live.newest_ms;
        record.changes = live.changes;
        record.written_at_ms = live.written_at.as_ms();
        let keep_ms = live.newest_ms - series.rule.retention_ms;
        let cache_log = live
            .cache
            .as_mut()
            .and_then(|cache| std::mem::take(&mut cache.unsealed).then(|| cache.log.clone()));
        let combiner = live.sources.as_mut().and_then(|sources| {
            std::mem::take(&mut sources.unsealed).then(|| sources.combiner.clone())
        });
        drop(live);

        if let Some(combiner) = combiner {
            database.put(Blob::Combiner, series.id, &combiner, writes)?;
        }
        if let Some(log) = cache_log {
            database.put(Blob::CacheLog, series.id, &log, writes)?;
        }
        series.key.packed().clone_into(&mut record.key);
        database.seal(
            series.id,
            &mut record.sealed,
            heads.last().map_or(&[], Vec::as_slice),
            keep_ms,
            writes,
        )?;
        writes.put_series(series.id, &record);
        Ok(())
    }

    /// Writes a backup of this node's store to `file`.
    ///
    /// Sealing waits meanwhile, so the database stands still and the journal, read last, holds all
    /// that it lacks.
    pub fn archive(&self, file: &File) -> Result<()> {
        let _turn = self.turn.lock();
        let database = &self.local.database;
        database.ensure_room(database.bytes() + self.writer.journal_bytes())?;
        let mut archive = ArchiveWriter::new(file).map_err(Error::no_room_for_copy)?;
        archive.add_database(database)?;
        Ok(archive.finish(&self.writer.journal_extents())?)
    }

    /// Seals once more and closes the database. Nothing writes any more by then.
    pub fn close(&self) {
        if let Err(error) = self.seal().and_then(|()| Ok(self.local.database.close()?)) {
            tracing::warn!(%error, "cannot seal the journal; \
                 its data is safe, and is replayed at the next start");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::testing::{TestStore, cpu};

    #[test]
    fn sealing_empties_the_journal_and_memory_and_keeps_the_history() {
        let store = TestStore::new();
        store.write(&cpu("web"), &[1.0, 2.0, 3.0]);
        Sealer::new(&store.writer, &store.config).seal().unwrap();
        assert_eq!(store.writer.journal_bytes(), 0);
        assert!(
            !store
                .local()
                .series(&cpu("web"))
                .unwrap()
                .live
                .lock()
                .has_unsealed()
        );
        assert_eq!(store.reopened().values(&cpu("web")), [1.0, 2.0, 3.0]);
    }
}
