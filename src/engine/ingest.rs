//! Applying batches: one thread writes all that are waiting to the journal with a single sync, updates the live
//! state, and only then acknowledges them.

use std::{
    borrow::Cow,
    collections::HashMap,
    sync::{Arc, mpsc},
};

use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

use super::{Batch, Engine, Error, Receipt, Result, Series, live::Live};
use crate::{
    series::{Sample, SeriesKey},
    store::{Entry, Record},
};

/// The memory of batches that wait for the journal. Beyond it, senders wait.
const QUEUE_BYTES: usize = 64 << 20;
/// What a batch counts for beyond its contents, which bounds the number of tiny ones.
const BATCH_OVERHEAD_BYTES: usize = 4 << 10;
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
        let receipts = group.iter().map(|submission| self.stage(&submission.batch, &mut commit)).collect();
        journal.append(&commit.record)?;
        let uptime_ms = self.uptime.ms();
        for (series, samples) in commit.writes {
            series.live.lock().take(samples, uptime_ms);
        }
        commit.created.into_values().for_each(|series| self.registry.insert(series));
        Ok(receipts)
    }

    fn stage<'a>(&self, batch: &'a Batch, commit: &mut Commit<'a>) -> Receipt {
        let mut receipt = batch.receipt.clone();
        let known = &self.registry.read().by_key;
        for (key, samples, count) in batch.parts() {
            let series = match known.get(key).or_else(|| commit.created.get(key)) {
                Some(series) => Arc::clone(series),
                None if known.len() + commit.created.len() >= self.config.max_series => {
                    let limit = self.config.max_series;
                    receipt.accepted -= count as u64;
                    receipt.reject(count, || {
                        let key = SeriesKey::from_packed(key);
                        format!(
                            "{key}: the server holds its limit of {limit} series; raise --max-series or delete some"
                        )
                    });
                    continue;
                }
                None => {
                    let live = Live { rest_until_ms: self.uptime.ms() + FIRST_REST_MS, ..Live::default() };
                    let series = Series::new(self.registry.take_id(), key, &self.config.rules, live);
                    commit.record.push(&Entry::Create { id: series.id, key });
                    commit.created.insert(key, Arc::clone(&series));
                    series
                }
            };
            commit.record.push(&Entry::Samples { id: series.id, samples: Cow::Borrowed(samples) });
            commit.writes.push((series, samples));
        }
        receipt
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
