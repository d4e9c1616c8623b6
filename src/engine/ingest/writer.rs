//! Applying batches: one thread writes all that are waiting to the journal with a single sync, updates the live
//! state, and only then acknowledges them.

use std::{
    borrow::Cow,
    collections::HashMap,
    sync::{Arc, mpsc},
};

use futures_util::future::Either;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

use super::{
    Batch, Engine, Error, Receipt, Result, Series, admission::Limit, batch::Requests, live::Live, off_thread,
    registry::Maps,
};
use crate::{
    series::{Sample, SeriesKey, Shard, cache::CacheLog},
    store::{Entry, Record},
};

/// The memory of batches that wait for the journal. Beyond it, senders wait.
const QUEUE_BYTES: usize = 64 << 20;
/// What a batch counts for beyond its contents, which bounds the number of tiny ones.
const BATCH_OVERHEAD_BYTES: usize = 4 << 10;
/// The journal leaves this much of the disk to sealing, which is what frees it again.
const SEALING_ROOM_BYTES: u64 = 4 << 20;
/// A new series is first trained after this long, when its first burst of data is likely to be in.
const FIRST_REST_MS: i64 = 250;

pub struct Submission {
    batch: Batch,
    reply: oneshot::Sender<Result<Receipt>>,
    _room: OwnedSemaphorePermit,
}

/// The way into the committing thread. `None` tells it to stop.
pub struct Intake {
    sender: mpsc::Sender<Option<Submission>>,
    room: Arc<Semaphore>,
}

impl Intake {
    pub fn new() -> (Self, mpsc::Receiver<Option<Submission>>) {
        let (sender, receiver) = mpsc::channel();
        (Self { sender, room: Arc::new(Semaphore::new(QUEUE_BYTES)) }, receiver)
    }

    pub fn close(&self) {
        self.room.close();
        self.sender.send(None).ok();
    }
}

/// What one sync of the journal will make durable.
#[derive(Default)]
struct Commit<'a> {
    record: Record,
    created: HashMap<&'a str, Arc<Series>>,
    writes: Vec<(Arc<Series>, &'a [Sample])>,
    requests: Vec<(Arc<Series>, &'a Requests)>,
    cache_logs: Vec<(Arc<Series>, &'a CacheLog)>,
}

impl Engine {
    /// Queues a batch, waiting while the queue is full. The inner future ends when the batch is on disk.
    /// Batches are applied in the order in which they were queued.
    pub async fn submit(self: &Arc<Self>, batch: Batch) -> impl Future<Output = Result<Receipt>> + use<> {
        let bytes = (batch.memory_bytes() + BATCH_OVERHEAD_BYTES).min(QUEUE_BYTES);
        let room = Arc::clone(&self.intake.room).acquire_many_owned(bytes as u32).await;
        if let Some(peers) = self.peers() {
            let pending = Box::pin(self.replicate(peers, batch)).await;
            return Either::Left(async move {
                let _room = room;
                pending?.await
            });
        }
        let (reply, receipt) = oneshot::channel();
        if let Ok(room) = room {
            self.intake.sender.send(Some(Submission { batch, reply, _room: room })).ok();
        }
        Either::Right(async { receipt.await.unwrap_or_else(|_| Err(Error::shutting_down())) })
    }

    pub async fn record(self: &Arc<Self>, batch: Batch) -> Result<Receipt> {
        self.submit(batch).await.await
    }

    pub(super) fn commit_batches(&self, queue: mpsc::Receiver<Option<Submission>>) {
        let mut open = true;
        while open && let Ok(first) = queue.recv() {
            let waiting = std::iter::once(first).chain(queue.try_iter()).inspect(|next| open = next.is_some());
            let group: Vec<Submission> = waiting.map_while(|next| next).collect();
            let outcome = self.commit(&group.iter().map(|submission| &submission.batch).collect::<Vec<_>>(), None);
            for (index, submission) in group.into_iter().enumerate() {
                submission
                    .reply
                    .send(outcome.as_ref().map(|receipts| receipts[index].clone()).map_err(Error::clone))
                    .ok();
            }
        }
    }

    /// `position` is the message of a shard's log that the batches end with.
    pub(super) fn commit(&self, group: &[&Batch], position: Option<(Shard, u64)>) -> Result<Vec<Receipt>> {
        self.wait_for_journal_room()?;
        let mut journal = self.journal.lock();
        let mut commit = Commit::default();
        let receipts: Vec<Receipt> = group.iter().map(|batch| self.stage(batch, &mut commit)).collect();
        if let Some((shard, number)) = position {
            commit.record.push(&Entry::Position { shard: shard.index, number });
        }
        self.database.ensure_room(commit.record.bytes() + SEALING_ROOM_BYTES)?;
        journal.append(&commit.record)?;
        group
            .iter()
            .zip(&receipts)
            .filter(|(batch, _)| !batch.admitted)
            .for_each(|(_, receipt)| self.tallies.count(receipt));
        let uptime_ms = self.uptime.ms();
        for (series, samples) in commit.writes {
            series.live.lock().take(samples, &series.rule, uptime_ms);
        }
        for (series, log) in commit.cache_logs {
            series.live.lock().adopt_log(log, uptime_ms);
        }
        for (series, cache) in commit.requests {
            series.live.lock().take_requests(
                self.config.cache_window,
                cache.batch_id,
                &cache.requests,
                &series.rule,
                uptime_ms,
            );
        }
        commit.created.into_values().for_each(|series| self.registry.insert(series));
        self.positions.lock().extend(position.map(|(shard, number)| (shard.index, number)));
        Ok(receipts)
    }

    fn stage<'a>(&self, batch: &'a Batch, commit: &mut Commit<'a>) -> Receipt {
        let mut receipt = batch.receipt.clone();
        let max_series = if batch.admitted { usize::MAX } else { self.config.max_series };
        let known = self.registry.read();
        for (key, samples, count) in batch.parts() {
            let Some(series) = self.find_or_create(key, max_series, &known, commit) else {
                receipt.withdraw(count, key, || self.at_limit(Limit::Series));
                continue;
            };
            commit.record.push(&Entry::Samples { id: series.id, samples: Cow::Borrowed(samples) });
            commit.writes.push((series, samples));
        }
        for (key, log) in &batch.cache_logs {
            if let Some(series) = self.find_or_create(key.packed(), max_series, &known, commit) {
                commit.record.push(&Entry::CacheLog { id: series.id, log: Cow::Borrowed(log) });
                commit.cache_logs.push((series, log));
            }
        }
        if let Some(cache @ Requests { key, batch_id, requests }) = &batch.requests {
            let room = self.config.max_caches.saturating_sub(commit.requests.len());
            if !batch.admitted && known.lacks_room_for_cache(key.packed(), room) {
                receipt.withdraw(requests.len(), key.packed(), || self.at_limit(Limit::Caches));
            } else if let Some(series) = self.find_or_create(key.packed(), max_series, &known, commit) {
                let staged = commit.requests.iter().filter(|staged| staged.0.id == series.id).count() as u64;
                let adopted =
                    commit.cache_logs.iter().filter(|staged| staged.0.id == series.id).map(|staged| staged.1.batches);
                let number = adopted
                    .fold(series.live.lock().cache.as_ref().map_or(0, |cache| cache.log.batches), u64::max)
                    + staged;
                let (window_size, requests) = (self.config.cache_window, Cow::Borrowed(requests.as_slice()));
                commit.record.push(&Entry::Requests {
                    id: series.id,
                    number,
                    window_size,
                    batch_id: *batch_id,
                    requests,
                });
                commit.requests.push((series, cache));
            } else {
                receipt.withdraw(requests.len(), key.packed(), || self.at_limit(Limit::Series));
            }
        }
        receipt
    }

    /// `None` if the series is new and there is no room for it.
    #[inline]
    fn find_or_create<'a>(
        &self,
        key: &'a str,
        max_series: usize,
        known: &Maps,
        commit: &mut Commit<'a>,
    ) -> Option<Arc<Series>> {
        if let Some(series) = known.by_key.get(key).or_else(|| commit.created.get(key)) {
            return Some(Arc::clone(series));
        }
        if known.by_key.len() + commit.created.len() >= max_series {
            return None;
        }
        let live = Live { rest_until_ms: self.uptime.ms() + FIRST_REST_MS, ..Live::default() };
        let series = Series::new(self.registry.take_id(), key, &self.config.rules, live);
        commit.record.push(&Entry::Create { id: series.id, key });
        commit.created.insert(key, Arc::clone(&series));
        Some(series)
    }

    /// Removes those of `candidates` that still exist and that `doomed` picks, and returns how many.
    pub(super) fn delete_where(&self, candidates: &[Arc<Series>], doomed: impl Fn(&Live) -> bool) -> Result<usize> {
        let mut journal = self.journal.lock();
        let picked = |series: &&Arc<Series>| {
            let live = series.live.lock();
            !live.deleted && doomed(&live)
        };
        let chosen: Vec<&Arc<Series>> = candidates.iter().filter(picked).collect();
        let mut record = Record::default();
        chosen.iter().for_each(|series| record.push(&Entry::Delete { id: series.id }));
        journal.append(&record)?;
        for series in &chosen {
            self.registry.remove(&series.key);
            series.live.lock().deleted = true;
        }
        self.sealing.deleted.lock().extend(chosen.iter().copied().cloned());
        Ok(chosen.len())
    }

    pub async fn delete(self: &Arc<Self>, key: &SeriesKey) -> Result<()> {
        if let Some(peers) = self.peers() {
            self.summary(key).await?;
            return self.replicate_deletion(peers, key, None).await;
        }
        let (engine, series) = (Arc::clone(self), self.series(key)?);
        off_thread(move || engine.delete_where(&[series], |_| true).map(drop)).await
    }
}
