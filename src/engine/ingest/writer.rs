//! The one way in which this node's series change: into the journal first, and then into the live
//! state.

use std::{
    borrow::Cow,
    collections::{BTreeMap, HashMap},
    sync::Arc,
    time::Duration,
};

use parking_lot::Mutex;

use super::{Batch, Receipt, admission::Limit, batch::Requests, recovery, stamp::StampClock};
use crate::{
    engine::{
        Config, Error, Result, SeriesLimits,
        counter::Counter,
        local::{Index, Live, LocalStore, Series},
        workers::{StopSignal, Vitals},
    },
    series::{Sample, Shard, cache::CacheLog, combine::Feed},
    store::{Entry, Extents, Journal, Record},
};

/// The journal leaves this much of the disk to sealing, which is what frees it again.
const SEALING_ROOM_BYTES: u64 = 4 << 20;
/// Writers wait while the journal holds this many times `seal_bytes`. That bounds the samples in
/// memory.
const JOURNAL_LIMIT: u64 = 2;
/// Sealing needs nearly as much room again as the journal takes, so the journal is sealed once it
/// takes this part of what is free.
const FREE_ROOM_PARTS: u64 = 4;
const LEAST_SEAL_BYTES: u64 = 1 << 20;
const ROOM_POLL: Duration = Duration::from_millis(10);
/// A new series is first trained after this long, when its first burst of data is likely to be in.
const FIRST_REST: Duration = Duration::from_millis(250);

/// The last message of a shard's log that has been applied.
#[derive(Clone, Copy)]
pub struct Position {
    pub shard: Shard,
    pub number: u64,
    /// The latest time at which it or one before it was sent.
    pub latest_ms: i64,
}

/// What one sync of the journal will make durable.
#[derive(Default)]
struct Commit<'a> {
    record: Record,
    created: HashMap<&'a str, Arc<Series>>,
    writes: Vec<(Arc<Series>, &'a [Sample])>,
    feeds: Vec<(Arc<Series>, &'a Feed)>,
    requests: Vec<(Arc<Series>, &'a Requests)>,
    cache_logs: Vec<(Arc<Series>, &'a CacheLog)>,
    /// In a cluster, each series that is written to, with the number of the message that does so.
    messages: Vec<(Arc<Series>, u64)>,
}

impl Commit<'_> {
    /// How many batches a cache will have been given once all that is staged is applied.
    fn batches_of(&self, cache: &Series) -> u64 {
        let applied = cache
            .live
            .lock()
            .cache
            .as_ref()
            .map_or(0, |state| state.log.batches);
        let adopted = self
            .cache_logs
            .iter()
            .filter(|(series, _)| series.id == cache.id)
            .map(|(_, log)| log.batches);
        let staged = self
            .requests
            .iter()
            .filter(|(series, _)| series.id == cache.id)
            .count();
        adopted.fold(applied, u64::max) + staged as u64
    }
}

pub struct Writer {
    local: Arc<LocalStore>,
    /// Held from writing a change until it is applied, so that whoever holds it sees the two agree.
    journal: Mutex<Journal>,
    /// By shard, how far its log is applied. Changed only by whoever holds the journal.
    positions: Mutex<BTreeMap<u16, u64>>,
    latest_ms: Mutex<BTreeMap<u16, i64>>,
    pub(super) stamp_clock: StampClock,
    /// Series that the journal says are deleted, and whose data is still in the database.
    pub(super) deleted: Mutex<Vec<Arc<Series>>>,
    /// Why the last seal failed, until one succeeds.
    seal_failure: Mutex<Option<Error>>,
    /// Why the last write failed, until one succeeds.
    write_failure: Mutex<Option<Error>>,
    pub vitals: Vitals,
    limits: SeriesLimits,
    cache_window: usize,
    seal_bytes: u64,
    stop: Arc<StopSignal>,
    /// Readings of sources for steps that could no longer be revised.
    pub too_late: Counter,
}

impl Writer {
    /// Opens the store, and rebuilds the live state from it.
    pub fn recover(config: &Config, stop: Arc<StopSignal>) -> Result<Arc<Self>> {
        let recovered = recovery::open(config)?;
        let stamp_clock = StampClock::default();
        recovered
            .latest_ms
            .values()
            .for_each(|latest_ms| stamp_clock.keep_up_with(*latest_ms));
        Ok(Arc::new(Self {
            local: Arc::new(recovered.local),
            journal: Mutex::new(recovered.journal),
            positions: Mutex::new(recovered.positions),
            latest_ms: Mutex::new(recovered.latest_ms),
            stamp_clock,
            deleted: Mutex::new(recovered.deleted),
            seal_failure: Mutex::default(),
            write_failure: Mutex::default(),
            vitals: Vitals::default(),
            limits: config.limits,
            cache_window: config.cache_window,
            seal_bytes: config.seal_bytes,
            stop,
            too_late: Counter::default(),
        }))
    }

    pub fn local(&self) -> &Arc<LocalStore> {
        &self.local
    }

    pub fn limits(&self) -> SeriesLimits {
        self.limits
    }

    pub fn position(&self, shard: Shard) -> u64 {
        self.positions
            .lock()
            .get(&shard.index)
            .copied()
            .unwrap_or(0)
    }

    pub(super) fn latest_ms(&self, shard: Shard) -> i64 {
        self.latest_ms
            .lock()
            .get(&shard.index)
            .copied()
            .unwrap_or(0)
    }

    /// `position` is the message of a shard's log that the batches end with.
    pub fn commit(&self, group: &[&Batch], position: Option<Position>) -> Result<Vec<Receipt>> {
        self.wait_for_journal_room()?;
        let mut journal = self.journal.lock();
        self.vitals.ensure_sound()?;
        let _vital = self.vitals.watch("writing to the journal");
        let mut commit = Commit::default();
        let receipts = group
            .iter()
            .map(|batch| self.stage(batch, &mut commit))
            .collect();
        if let Some(position) = position {
            let shard = position.shard.index;
            commit.record.push(&Entry::Position {
                shard,
                number: position.number,
            });
            commit.record.push(&Entry::Latest {
                shard,
                sent_at_ms: position.latest_ms,
            });
        }
        self.local
            .database
            .room
            .ensure(commit.record.bytes() + SEALING_ROOM_BYTES)?;
        let appended = journal.append(&commit.record).map_err(Error::from);
        *self.write_failure.lock() = appended.clone().err();
        appended?;
        self.apply(commit);
        if let Some(Position {
            shard,
            number,
            latest_ms,
        }) = position
        {
            self.positions.lock().insert(shard.index, number);
            self.latest_ms.lock().insert(shard.index, latest_ms);
            self.stamp_clock.keep_up_with(latest_ms);
        }
        Ok(receipts)
    }

    pub fn is_journal_full(&self) -> bool {
        self.journal_bytes() >= self.seal_bytes()
    }

    /// The size at which the journal is sealed.
    fn seal_bytes(&self) -> u64 {
        let in_proportion = self.local.database.room.free_bytes() / FREE_ROOM_PARTS;
        self.seal_bytes.min(in_proportion.max(LEAST_SEAL_BYTES))
    }

    /// Fails as even the smallest write would now.
    pub fn ensure_writable(&self) -> Result<()> {
        self.vitals.ensure_sound()?;
        self.local.database.room.ensure(SEALING_ROOM_BYTES)?;
        let is_journal_full = self.journal_bytes() >= JOURNAL_LIMIT * self.seal_bytes();
        let failure = self.seal_failure().filter(|_| is_journal_full);
        failure
            .or_else(|| self.write_failure.lock().clone())
            .map_or(Ok(()), Err)
    }

    fn wait_for_journal_room(&self) -> Result<()> {
        while self.journal_bytes() >= JOURNAL_LIMIT * self.seal_bytes() {
            self.vitals.ensure_sound()?;
            if let Some(failure) = self.seal_failure() {
                return Err(failure);
            }
            if !self.stop.rest(ROOM_POLL) {
                break;
            }
        }
        Ok(())
    }

    fn apply(&self, commit: Commit<'_>) {
        let now = self.local.clock.now();
        let queue = &self.local.scoring;
        for (series, samples) in commit.writes {
            let mut live = series.live.lock();
            live.take(samples, now, queue);
            queue.note(&series, &mut live.scoring);
        }
        for (series, feed) in commit.feeds {
            let mut live = series.live.lock();
            self.too_late
                .add(live.take_feed(feed, &series.rule, now, queue));
            queue.note(&series, &mut live.scoring);
        }
        for (series, log) in commit.cache_logs {
            series.live.lock().adopt_log(log, now);
        }
        for (
            series,
            Requests {
                batch_id, requests, ..
            },
        ) in commit.requests
        {
            let mut live = series.live.lock();
            live.take_requests(self.cache_window, *batch_id, requests, now, queue);
            queue.note(&series, &mut live.scoring);
        }
        for (series, number) in commit.messages {
            series.live.lock().written_by_message = number;
        }
        for series in commit.created.into_values() {
            self.local.registry.insert(series);
        }
    }

    fn stage<'a>(&self, batch: &'a Batch, commit: &mut Commit<'a>) -> Receipt {
        let mut receipt = batch.receipt.clone();
        let max_series = if batch.admitted {
            usize::MAX
        } else {
            self.limits.max_series
        };
        let known = self.local.registry.read();

        // In a loop of their own, the lookups wait for memory side by side.
        let found: Vec<Option<&Arc<Series>>> = batch
            .parts()
            .map(|part| known.by_key.get(part.key))
            .collect();
        commit.writes.reserve(found.len());
        for (part, found) in batch.parts().zip(found) {
            let create = || self.find_or_create(part.key, max_series, &known, commit);
            let Some(series) = found.cloned().or_else(create) else {
                receipt.withdraw(part.observations, part.key, || {
                    Limit::Series.explain(self.limits)
                });
                continue;
            };
            commit.record.push(&Entry::Samples {
                id: series.id,
                samples: Cow::Borrowed(part.samples),
            });
            commit.writes.push((series, part.samples));
        }
        for (key, feed) in &batch.feeds {
            // The end of a source is no reason to make a series.
            let max_series = if feed.has_values() { max_series } else { 0 };
            match self.find_or_create(key.packed(), max_series, &known, commit) {
                Some(series) => {
                    commit.record.push(&Entry::Feed {
                        id: series.id,
                        feed: Cow::Borrowed(feed),
                    });
                    commit.feeds.push((series, feed));
                }
                None if feed.has_values() => {
                    receipt.withdraw(feed.readings.len(), key.packed(), || {
                        Limit::Series.explain(self.limits)
                    });
                }
                None => {}
            }
        }
        for (key, log) in &batch.cache_logs {
            if let Some(series) = self.find_or_create(key.packed(), max_series, &known, commit) {
                commit.record.push(&Entry::CacheLog {
                    id: series.id,
                    log: Cow::Borrowed(log),
                });
                commit.cache_logs.push((series, log));
            }
        }
        if let Some(
            cache @ Requests {
                key,
                batch_id,
                requests,
            },
        ) = &batch.requests
        {
            let room = self.limits.max_caches.saturating_sub(commit.requests.len());
            if !batch.admitted && known.lacks_room_for_cache(key.packed(), room) {
                receipt.withdraw(requests.len(), key.packed(), || {
                    Limit::Caches.explain(self.limits)
                });
            } else if let Some(series) =
                self.find_or_create(key.packed(), max_series, &known, commit)
            {
                commit.record.push(&Entry::Requests {
                    id: series.id,
                    number: commit.batches_of(&series),
                    window_size: self.cache_window,
                    batch_id: *batch_id,
                    requests: Cow::Borrowed(requests),
                });
                commit.requests.push((series, cache));
            } else {
                receipt.withdraw(requests.len(), key.packed(), || {
                    Limit::Series.explain(self.limits)
                });
            }
        }
        if let Some(number) = batch.message_number {
            let find = |key: &str| known.by_key.get(key).or_else(|| commit.created.get(key));
            let written = batch.packed_keys().filter_map(find);
            commit
                .messages
                .extend(written.map(|series| (Arc::clone(series), number)));
        }
        receipt
    }

    /// `None` if the series is new and there is no room for it.
    #[inline]
    fn find_or_create<'a>(
        &self,
        key: &'a str,
        max_series: usize,
        known: &Index,
        commit: &mut Commit<'a>,
    ) -> Option<Arc<Series>> {
        if let Some(series) = known.by_key.get(key).or_else(|| commit.created.get(key)) {
            return Some(Arc::clone(series));
        }
        if known.by_key.len() + commit.created.len() >= max_series {
            return None;
        }
        let live = Live {
            rest_until: self.local.clock.now() + FIRST_REST,
            ..Live::default()
        };
        let series = Series::new(self.local.registry.take_id(), key, &self.local.rules, live);
        commit.record.push(&Entry::Create { id: series.id, key });
        commit.created.insert(key, Arc::clone(&series));
        Some(series)
    }

    /// Removes those of `candidates` that still exist and that `doomed` picks, and returns how
    /// many.
    pub fn delete_where(
        &self,
        candidates: &[Arc<Series>],
        doomed: impl Fn(&Live) -> bool,
    ) -> Result<usize> {
        let mut journal = self.journal.lock();
        self.vitals.ensure_sound()?;
        let _vital = self.vitals.watch("deleting series");
        let is_picked = |series: &&Arc<Series>| {
            let live = series.live.lock();
            !live.deleted && doomed(&live)
        };
        let picked: Vec<Arc<Series>> = candidates.iter().filter(is_picked).cloned().collect();
        let mut record = Record::default();
        for series in &picked {
            record.push(&Entry::Delete { id: series.id });
        }
        if !picked.is_empty() {
            self.local.database.room.release_reserve_if_full();
        }
        journal.append(&record)?;
        for series in &picked {
            self.local.registry.remove(&series.key);
            series.live.lock().deleted = true;
        }
        self.deleted.lock().extend_from_slice(&picked);
        Ok(picked.len())
    }

    pub fn journal_bytes(&self) -> u64 {
        self.journal.lock().bytes()
    }

    pub(super) fn journal_extents(&self) -> Extents {
        self.journal.lock().extents()
    }

    /// Starts a new segment, and returns the number of the one that it closed. Positions are kept
    /// in the journal alone, so each new segment starts with them.
    pub(super) fn rotate_journal(&self) -> Result<u64> {
        let mut journal = self.journal.lock();
        // Memory may lack what the journal holds, which a seal would then drop.
        self.vitals.ensure_sound()?;
        let closed = journal.rotate()?;
        let mut record = Record::default();
        for (&shard, &number) in self.positions.lock().iter() {
            record.push(&Entry::Position { shard, number });
        }
        for (&shard, &sent_at_ms) in self.latest_ms.lock().iter() {
            record.push(&Entry::Latest { shard, sent_at_ms });
        }
        journal.append(&record)?;
        Ok(closed)
    }

    pub(super) fn trim_journal(&self, sealed_segment: u64) -> Result<()> {
        Ok(self.journal.lock().trim(sealed_segment)?)
    }

    pub fn seal_failure(&self) -> Option<Error> {
        self.seal_failure.lock().clone()
    }

    pub(super) fn set_seal_failure(&self, failure: Option<Error>) {
        *self.seal_failure.lock() = failure;
    }
}

#[cfg(test)]
mod tests {
    use crate::engine::testing::{TestStore, batch, cpu};

    #[test]
    fn writes_and_deletions_outlive_a_crash() {
        let store = TestStore::new();
        store.write(&cpu("kept"), &[1.0, 2.0]);
        store.write(&cpu("deleted"), &[3.0]);
        let doomed = store.local().series(&cpu("deleted")).unwrap();
        assert_eq!(store.writer.delete_where(&[doomed], |_| true), Ok(1));
        let store = store.reopened();
        assert_eq!(store.values(&cpu("kept")), [1.0, 2.0]);
        assert_eq!(store.local().registry.count(), 1);
    }

    #[test]
    fn after_a_panic_nothing_is_written_or_sealed_and_a_restart_has_all() {
        let store = TestStore::new();
        store.write(&cpu("web"), &[1.0]);
        let series = [store.local().series(&cpu("web")).unwrap()];
        let faulty = || store.writer.delete_where(&series, |_| panic!("a fault"));
        std::panic::catch_unwind(std::panic::AssertUnwindSafe(faulty)).unwrap_err();

        let refusal = store.writer.ensure_writable().unwrap_err();
        assert!(refusal.to_string().contains("restart the server"));
        assert_eq!(
            store
                .writer
                .commit(&[&batch(&cpu("web"), &[2.0])], None)
                .err(),
            Some(refusal)
        );
        assert!(super::super::Sealer::new(&store.writer).seal().is_err());
        assert_eq!(store.reopened().values(&cpu("web")), [1.0]);
    }

    #[test]
    fn series_beyond_the_limit_is_rejected_while_known_ones_go_on() {
        let store = TestStore::new();
        let accepted =
            ["a", "b", "c", "d", "a"].map(|host| store.write(&cpu(host), &[1.0]).accepted);
        assert_eq!(accepted, [1, 1, 1, 0, 1]);
    }
}
