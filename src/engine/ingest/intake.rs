//! Group commit: one thread writes all batches that are waiting with a single sync, and only then
//! acknowledges them.

use std::sync::{Arc, mpsc};

use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

use super::{Batch, Receipt, Writer};
use crate::engine::{Error, Result, workers::Workers};

/// The memory of batches that wait for the journal. Beyond it, senders wait.
const QUEUE_BYTES: usize = 64 << 20;
/// What a batch counts for beyond its contents, which bounds the number of tiny ones.
const BATCH_OVERHEAD_BYTES: usize = 4 << 10;

struct Submission {
    batch: Batch,
    reply: oneshot::Sender<Result<Receipt>>,
    _room: OwnedSemaphorePermit,
}

enum Message {
    Write(Box<Submission>),
    Stop,
}

pub struct Intake {
    sender: mpsc::Sender<Message>,
    room: Arc<Semaphore>,
}

fn commit_group(writer: &Writer, group: Vec<Submission>, count: &impl Fn(&Receipt)) {
    let batches: Vec<&Batch> = group.iter().map(|submission| &submission.batch).collect();
    match writer.commit(&batches, None) {
        Ok(receipts) => {
            for (submission, receipt) in group.into_iter().zip(receipts) {
                if !submission.batch.admitted {
                    count(&receipt);
                }
                submission.reply.send(Ok(receipt)).ok();
            }
        }
        Err(error) => {
            for submission in group {
                submission.reply.send(Err(error.clone())).ok();
            }
        }
    }
}

impl Intake {
    /// `count` hears of each client's batch that was written.
    pub fn start(
        writer: &Arc<Writer>,
        workers: &Workers,
        count: impl Fn(&Receipt) + Send + 'static,
    ) -> Result<Self> {
        let (sender, queue) = mpsc::channel();
        let writer = Arc::clone(writer);
        workers.spawn("commit", move || {
            while let Ok(first) = queue.recv() {
                let mut group = Vec::new();
                for message in std::iter::once(first).chain(queue.try_iter()) {
                    match message {
                        Message::Write(submission) => group.push(*submission),
                        Message::Stop => return commit_group(&writer, group, &count),
                    }
                }
                commit_group(&writer, group, &count);
            }
        })?;
        Ok(Self {
            sender,
            room: Arc::new(Semaphore::new(QUEUE_BYTES)),
        })
    }

    /// Waits while the queue is full. `None` once it is closed.
    pub async fn room_for(&self, batch: &Batch) -> Option<OwnedSemaphorePermit> {
        let bytes = (batch.memory_bytes() + BATCH_OVERHEAD_BYTES).min(QUEUE_BYTES);
        Arc::clone(&self.room)
            .acquire_many_owned(bytes as u32)
            .await
            .ok()
    }

    /// The batch has its place at once. The future ends when it is on disk.
    pub fn queue(
        &self,
        batch: Batch,
        room: Option<OwnedSemaphorePermit>,
    ) -> impl Future<Output = Result<Receipt>> + use<> {
        let (reply, receipt) = oneshot::channel();
        if let Some(room) = room {
            let submission = Submission {
                batch,
                reply,
                _room: room,
            };
            self.sender.send(Message::Write(Box::new(submission))).ok();
        }
        async {
            receipt
                .await
                .unwrap_or_else(|_| Err(Error::shutting_down()))
        }
    }

    pub fn close(&self) {
        self.room.close();
        self.sender.send(Message::Stop).ok();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::testing::{TestStore, batch, cpu};

    #[tokio::test]
    async fn queued_batches_are_written_in_order_and_later_ones_are_refused() {
        let store = TestStore::new();
        let intake = Intake::start(&store.writer, &store.workers, |_| ()).unwrap();
        let prepare = async |value: f64| {
            let batch = batch(&cpu("web"), &[value]);
            let room = intake.room_for(&batch).await;
            (batch, room)
        };
        let submit = |(batch, room)| intake.queue(batch, room);
        let queued = [prepare(1.0).await, prepare(2.0).await].map(submit);
        intake.close();
        for receipt in queued {
            assert_eq!(receipt.await.unwrap().accepted, 1);
        }
        assert_eq!(
            submit(prepare(3.0).await).await,
            Err(Error::shutting_down())
        );
        assert_eq!(store.values(&cpu("web")), [2.0]);
    }
}
