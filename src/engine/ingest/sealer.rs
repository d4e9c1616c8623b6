//! Upkeep: moves samples from memory into chunks, trims the journal, applies retention and drops idle series.

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;

use super::{Engine, Error, Result, Series, live::Live};
use crate::{
    series::{Sample, merge, time::MINUTE_MS},
    store::{Blob, Checkpoint, Entry, Record, Writes},
};

const TICK: Duration = Duration::from_millis(100);
/// A journal that is not full is sealed this often, which also saves the uptime.
const SEAL_EVERY_MS: i64 = 15 * MINUTE_MS;
const MIN_SEAL_BYTES: u64 = 1 << 20;
const RETRY_AFTER_MS: i64 = 1000;
/// The series that are written in one batch, and locked while it is.
const GROUP_SERIES: usize = 256;
/// Writers wait while the journal holds this many times `seal_bytes`. That bounds the samples in memory.
const JOURNAL_LIMIT: u64 = 2;

#[derive(Default)]
pub struct Progress {
    /// Series that the journal says are deleted, and whose data is still in the database.
    pub deleted: Mutex<Vec<Arc<Series>>>,
    /// Why the last seal failed, until one succeeds.
    pub failure: Mutex<Option<Error>>,
    /// Held by whoever changes history in the database, or needs it to stand still.
    pub turn: Mutex<()>,
}

impl Engine {
    pub(super) fn maintain(self: &Arc<Self>) {
        let (mut seal_at_ms, mut expire_at_ms, mut retry_at_ms) = (self.uptime.ms() + SEAL_EVERY_MS, 0, 0);
        while self.workers.rest(TICK) {
            let uptime_ms = self.uptime.ms();
            if uptime_ms >= expire_at_ms && !self.config.is_clustered {
                expire_at_ms = uptime_ms + self.expiry_interval_ms();
                self.expire_idle();
            }
            // Sealing frees most of what the journal takes, so on a tight disk it comes early.
            let limit_bytes = self.config.seal_bytes.min(self.database.free_bytes().max(MIN_SEAL_BYTES));
            let failed = self.sealing.failure.lock().is_some();
            let due = failed || uptime_ms >= seal_at_ms || self.journal.lock().bytes() >= limit_bytes;
            if uptime_ms < retry_at_ms || (!due && self.sealing.deleted.lock().is_empty()) {
                continue;
            }
            let _turn = self.sealing.turn.lock();
            let outcome = if due { self.seal() } else { self.erase_deleted() };
            match &outcome {
                Ok(()) if due => seal_at_ms = self.uptime.ms() + SEAL_EVERY_MS,
                Ok(()) => {}
                Err(error) => {
                    tracing::error!(%error, "cannot seal the journal; its data is safe, and this will be retried");
                    retry_at_ms = self.uptime.ms() + RETRY_AFTER_MS;
                }
            }
            *self.sealing.failure.lock() = outcome.err();
        }
    }

    pub(super) fn expiry_interval_ms(&self) -> i64 {
        (self.config.idle_expiry_ms / 10).min(MINUTE_MS)
    }

    fn is_idle(&self) -> impl Fn(&Live) -> bool {
        let written_before_ms = self.uptime.ms() - self.config.idle_expiry_ms;
        move |live| live.written_at_ms < written_before_ms
    }

    pub(super) fn idle_series(&self) -> Vec<Arc<Series>> {
        let (mut idle, is_idle) = (self.registry.all(), self.is_idle());
        idle.retain(|series| is_idle(&series.live.lock()));
        idle
    }

    fn expire_idle(&self) {
        match self.delete_where(&self.idle_series(), self.is_idle()) {
            Ok(0) => {}
            Ok(count) => tracing::info!(count, "dropped idle series"),
            Err(error) => tracing::error!(%error, "cannot drop idle series"),
        }
    }

    pub(super) fn wait_for_journal_room(&self) -> Result<()> {
        while self.journal.lock().bytes() >= JOURNAL_LIMIT * self.config.seal_bytes {
            if let Some(failure) = self.sealing.failure.lock().clone() {
                return Err(failure);
            }
            if !self.workers.rest(TICK / 10) {
                break;
            }
        }
        Ok(())
    }

    fn erase_deleted(&self) -> Result<()> {
        let doomed = self.sealing.deleted.lock().clone();
        for series in &doomed {
            let _io = series.io.lock();
            self.database.delete_series(series.id)?;
        }
        self.database.flush()?;
        self.sealing.deleted.lock().drain(..doomed.len());
        Ok(())
    }

    /// Positions are kept in the journal alone, so each new segment starts with them.
    fn rotate_journal(&self) -> Result<u64> {
        let (mut journal, mut record) = (self.journal.lock(), Record::default());
        let closed = journal.rotate()?;
        self.positions.lock().iter().for_each(|(&shard, &number)| record.push(&Entry::Position { shard, number }));
        journal.append(&record)?;
        Ok(closed)
    }

    /// Moves all that the journal holds into the database, and trims the journal once that is durable.
    pub(super) fn seal(&self) -> Result<()> {
        self.database.ensure_room(0)?;
        self.database.reopen_if_failed()?;
        let sealed_segment = self.rotate_journal()?;
        let mut unsealed = self.registry.all();
        unsealed.retain(|series| series.live.lock().has_unsealed());
        unsealed.sort_unstable_by_key(|series| series.id);
        unsealed.chunks(GROUP_SERIES).try_for_each(|group| self.seal_group(group))?;
        self.erase_deleted()?;
        let reached = Checkpoint { sealed_segment, next_id: self.registry.next_id(), uptime_ms: self.uptime.ms() };
        let mut writes = Writes::default();
        writes.put_checkpoint(&reached);
        self.database.apply(writes)?;
        self.database.sync()?;
        self.journal.lock().trim(sealed_segment)?;
        self.tallies.seals.add(1);
        tracing::debug!(series = unsealed.len(), segment = sealed_segment, "sealed the journal");
        Ok(())
    }

    fn seal_group(&self, group: &[Arc<Series>]) -> Result<()> {
        let _io: Vec<_> = group.iter().map(|series| series.io.lock()).collect();
        let mut heads: Vec<Vec<Sample>> = Vec::with_capacity(group.len());
        let mut writes = Writes::default();
        let outcome = group
            .iter()
            .try_for_each(|series| self.seal_series(series, &mut heads, &mut writes))
            .and_then(|()| Ok(self.database.apply(writes).and_then(|()| self.database.flush())?));
        if outcome.is_err() {
            for (series, mut head) in group.iter().zip(heads) {
                let mut live = series.live.lock();
                merge(&mut head, &live.head);
                live.head = head;
                live.cache.iter_mut().for_each(|cache| cache.unsealed = true);
            }
        }
        outcome
    }

    /// Takes the series' samples out of memory into `heads`, from where a failed write can put them back.
    fn seal_series(&self, series: &Series, heads: &mut Vec<Vec<Sample>>, writes: &mut Writes) -> Result<()> {
        let mut record = self.database.series(series.id)?.unwrap_or_default();
        let (keep_ms, cache_log) = {
            let mut live = series.live.lock();
            heads.push(std::mem::take(&mut live.head));
            live.sealed_until_ms = live.newest_ms;
            (record.changes, record.written_at_ms) = (live.changes, live.written_at_ms);
            let cache_log =
                live.cache.as_mut().and_then(|cache| std::mem::take(&mut cache.unsealed).then(|| cache.log.clone()));
            (live.newest_ms - series.rule.retention_ms, cache_log)
        };
        cache_log.map_or(Ok(()), |log| self.database.put(Blob::CacheLog, series.id, &log, writes))?;
        series.key.packed().clone_into(&mut record.key);
        self.database.seal(series.id, &mut record.sealed, heads.last().map_or(&[], Vec::as_slice), keep_ms, writes)?;
        writes.put_series(series.id, &record);
        Ok(())
    }
}
