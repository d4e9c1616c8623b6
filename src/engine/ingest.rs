//! Applying batches: one thread writes all that are waiting to the journal with a single sync, updates the live
//! state, and only then acknowledges them.

use std::{
    borrow::Cow,
    collections::HashMap,
    sync::{Arc, mpsc},
};

use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

use super::{Batch, Engine, Error, Receipt, Result, Series, batch::Requests, live::Live, registry::Maps};
use crate::{
    series::{Sample, SeriesKey},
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
}

impl Engine {
    /// Queues a batch, waiting while the queue is full. The inner future ends when the batch is on disk.
    /// Batches are applied in the order in which they were queued.
    pub async fn submit(&self, batch: Batch) -> impl Future<Output = Result<Receipt>> + use<> {
        let (reply, receipt) = oneshot::channel();
        let bytes = (batch.memory_bytes() + BATCH_OVERHEAD_BYTES).min(QUEUE_BYTES);
        if let Ok(room) = Arc::clone(&self.intake.room).acquire_many_owned(bytes as u32).await {
            self.intake.sender.send(Some(Submission { batch, reply, _room: room })).ok();
        }
        async { receipt.await.unwrap_or_else(|_| Err(Error::shutting_down())) }
    }

    pub async fn record(&self, batch: Batch) -> Result<Receipt> {
        self.submit(batch).await.await
    }

    pub(super) fn commit_batches(&self, queue: mpsc::Receiver<Option<Submission>>) {
        let mut open = true;
        while open && let Ok(first) = queue.recv() {
            let waiting = std::iter::once(first).chain(queue.try_iter()).inspect(|next| open = next.is_some());
            let group: Vec<Submission> = waiting.map_while(|next| next).collect();
            let outcome = self.commit(&group);
            for (index, submission) in group.into_iter().enumerate() {
                submission
                    .reply
                    .send(outcome.as_ref().map(|receipts| receipts[index].clone()).map_err(Error::clone))
                    .ok();
            }
        }
    }

    fn commit(&self, group: &[Submission]) -> Result<Vec<Receipt>> {
        self.wait_for_journal_room()?;
        let mut journal = self.journal.lock();
        let mut commit = Commit::default();
        let receipts: Vec<Receipt> =
            group.iter().map(|submission| self.stage(&submission.batch, &mut commit)).collect();
        self.database.ensure_room(commit.record.bytes() + SEALING_ROOM_BYTES)?;
        journal.append(&commit.record)?;
        for receipt in &receipts {
            self.tallies.accepted.add(receipt.accepted);
            self.tallies.rejected.add(receipt.rejected);
        }
        let uptime_ms = self.uptime.ms();
        for (series, samples) in commit.writes {
            series.live.lock().take(samples, &series.rule, uptime_ms);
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
        Ok(receipts)
    }

    fn stage<'a>(&self, batch: &'a Batch, commit: &mut Commit<'a>) -> Receipt {
        let mut receipt = batch.receipt.clone();
        let mut refuse = |count: usize, key: &str, cause: &dyn Fn() -> String| {
            receipt.accepted -= count as u64;
            receipt.reject(count, || format!("{}: {}", SeriesKey::from_packed(key), cause()));
        };
        let full = |what: &str, limit: usize| {
            format!("the server holds its limit of {limit} {what}; raise --max-{what} or delete some")
        };
        let known = self.registry.read();
        for (key, samples, count) in batch.parts() {
            let Some(series) = self.find_or_create(key, &known, commit) else {
                refuse(count, key, &|| full("series", self.config.max_series));
                continue;
            };
            commit.record.push(&Entry::Samples { id: series.id, samples: Cow::Borrowed(samples) });
            commit.writes.push((series, samples));
        }
        if let Some(cache @ Requests { key, batch_id, requests }) = &batch.requests {
            let has_log = |series: &Series| series.live.lock().cache.is_some();
            let is_new = !known.by_key.get(key).is_some_and(|series| has_log(series));
            if is_new
                && known.caches().filter(|series| has_log(series)).count() + commit.requests.len()
                    >= self.config.max_caches
            {
                refuse(requests.len(), key.packed(), &|| full("caches", self.config.max_caches));
            } else if let Some(series) = self.find_or_create(key.packed(), &known, commit) {
                let staged = commit.requests.iter().filter(|staged| staged.0.id == series.id).count() as u64;
                let number = series.live.lock().cache.as_ref().map_or(0, |cache| cache.log.batches) + staged;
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
                refuse(requests.len(), key.packed(), &|| full("series", self.config.max_series));
            }
        }
        receipt
    }

    /// `None` if the series is new and there is no room for it.
    #[inline]
    fn find_or_create<'a>(&self, key: &'a str, known: &Maps, commit: &mut Commit<'a>) -> Option<Arc<Series>> {
        if let Some(series) = known.by_key.get(key).or_else(|| commit.created.get(key)) {
            return Some(Arc::clone(series));
        }
        if known.by_key.len() + commit.created.len() >= self.config.max_series {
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

    pub fn delete(&self, key: &SeriesKey) -> Result<()> {
        self.delete_where(&[self.series(key)?], |_| true).map(drop)
    }
}
