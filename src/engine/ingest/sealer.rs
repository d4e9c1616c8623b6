//! Moves samples from memory into chunks, trims the journal and applies retention.

use std::{fs::File, io::Seek, sync::Arc};

use parking_lot::Mutex;

use super::Writer;
use crate::{
    engine::{
        Error, Result,
        counter::Counter,
        local::{LocalStore, Series},
    },
    series::{Sample, merge},
    store::{ArchiveWriter, Blob, Checkpoint, SeriesId, Writes},
};

/// The series that are written in one batch, and locked while it is.
const GROUP_SERIES: usize = 256;

pub struct Sealer {
    writer: Arc<Writer>,
    local: Arc<LocalStore>,
    /// Held by whoever changes history in the database, or needs it to stand still.
    turn: Mutex<()>,
    pub seals: Counter,
}

impl Sealer {
    pub fn new(writer: &Arc<Writer>) -> Arc<Self> {
        Arc::new(Self {
            writer: Arc::clone(writer),
            local: Arc::clone(writer.local()),
            turn: Mutex::default(),
            seals: Counter::default(),
        })
    }

    pub fn local(&self) -> &Arc<LocalStore> {
        &self.local
    }

    pub(super) fn erase(&self) -> Result<()> {
        let _turn = self.turn.lock();
        self.erase_deleted()
    }

    pub(super) fn heal(&self) -> Result<()> {
        let _turn = self.turn.lock();
        Ok(self.local.history.heal()?)
    }

    pub(super) fn reclaim(&self, many_deletions: bool) -> Result<()> {
        let _turn = self.turn.lock();
        Ok(self.local.history.reclaim(many_deletions)?)
    }

    pub(super) fn reopen(&self) -> Result<()> {
        let _turn = self.turn.lock();
        self.local.database.room.release_reserve_if_full();
        Ok(self.local.database.reopen()?)
    }

    /// Reads all that a series has stored, so that damage is found before anyone needs the data.
    pub(super) fn scrub(&self, id: SeriesId) -> Result<()> {
        let _turn = self.turn.lock();
        Ok(self.local.history.check_series(id)?)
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
        database.room.ensure_to_free(0)?;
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

        database.advance_to(&Checkpoint {
            sealed_segment,
            next_id: registry.next_id(),
            uptime_ms: clock.now().as_ms(),
        })?;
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
            Ok(self.local.history.commit(writes)?)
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
        self.local.history.seal(
            series.id,
            &mut record,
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
        let history = &self.local.history;
        database
            .room
            .ensure(history.bytes() + self.writer.journal_bytes())?;
        let write = |mut file: &File| {
            file.set_len(0)
                .and_then(|()| file.rewind())
                .map_err(Error::no_room_for_copy)?;
            let mut archive = ArchiveWriter::new(file).map_err(Error::no_room_for_copy)?;
            archive.add_events(&self.local.data_dir)?;
            archive.add_history(history)?;
            Ok(archive.finish(&self.writer.journal_extents())?)
        };
        let outcome = write(file);
        // A backup must not count on what a volume was found to have lost.
        if !history.needs_healing() {
            return outcome;
        }
        history.heal()?;
        write(file)
    }

    /// Seals once more and closes the database. Nothing writes any more by then.
    pub fn close(&self) {
        if let Err(error) = self.seal().and_then(|()| Ok(self.local.history.close()?)) {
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
        Sealer::new(&store.writer).seal().unwrap();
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
