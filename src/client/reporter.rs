//! Streams measurements to a server from a bounded buffer, and rides out the server's absence.

use std::{
    collections::{HashMap, VecDeque},
    sync::{Arc, Weak},
    time::{Duration, SystemTime},
};

use parking_lot::Mutex;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Status, Streaming};

use super::Client;
use crate::proto::{Observations, ObserveRequest, ObserveResponse, SeriesKey};

const SEND_EVERY: Duration = Duration::from_millis(250);
const MAX_BACKOFF: Duration = Duration::from_secs(5);
/// A server that takes longer to acknowledge a batch is taken to be gone.
const REPLY_TIMEOUT: Duration = Duration::from_secs(20);
/// With names of the greatest length, a batch of this many still fits the server's default message
/// size.
const MAX_BATCH: usize = 4096;

type Measurement = (Arc<SeriesKey>, i64, f64);

#[derive(Debug, Default)]
struct Buffer {
    waiting: VecDeque<Measurement>,
    /// The sums and counts that become one observation each at the next send.
    averaging: HashMap<Arc<SeriesKey>, (f64, f64)>,
    capacity: usize,
    in_flight: usize,
    dropped: u64,
}

impl Buffer {
    fn push(&mut self, measurement: Measurement) {
        self.waiting.push_back(measurement);
        if self.waiting.len() > self.capacity {
            self.waiting.pop_front();
            self.dropped += 1;
        }
    }

    /// Closes the running averages, and tops `batch` up with the oldest measurements.
    fn fill(&mut self, batch: &mut Vec<Measurement>) {
        let now_ms = now_ms();
        for (key, (sum, count)) in std::mem::take(&mut self.averaging) {
            self.push((key, now_ms, sum / count));
        }
        batch.extend(
            self.waiting
                .drain(..self.waiting.len().min(MAX_BATCH - batch.len())),
        );
        self.in_flight = batch.len();
    }
}

fn now_ms() -> i64 {
    SystemTime::UNIX_EPOCH
        .elapsed()
        .map_or(0, |elapsed| elapsed.as_millis() as i64)
}

/// Sends measurements in the background. Its methods never wait for the network and never fail.
///
/// A batch is sent again until it is acknowledged, which is harmless. While the server is away,
/// measurements wait in a buffer, and when that is full the oldest are dropped. Clones share the
/// buffer. Sending ends with the last of them, so call [`Self::flush`] before a program exits.
#[derive(Clone, Debug)]
pub struct Reporter {
    buffer: Arc<Mutex<Buffer>>,
}

impl Reporter {
    /// Buffers up to 100,000 observations. Call it inside a Tokio runtime.
    pub fn new(client: Client) -> Self {
        Self::with_capacity(client, 100_000)
    }

    /// Buffers up to `capacity` observations, beside the batch that is being sent.
    pub fn with_capacity(client: Client, capacity: usize) -> Self {
        let buffer = Arc::new(Mutex::new(Buffer {
            capacity,
            ..Buffer::default()
        }));
        tokio::spawn(send_until_dropped(client, Arc::downgrade(&buffer)));
        Self { buffer }
    }

    /// Records one observation, dated now. A second one of the same key in the same millisecond
    /// replaces it.
    pub fn record(&self, key: SeriesKey, value: f64) {
        self.buffer.lock().push((Arc::new(key), now_ms(), value));
    }

    /// Adds to the key's running average, which is recorded four times a second. It suits
    /// measurements of every call.
    pub(super) fn average(&self, key: &Arc<SeriesKey>, value: f64) {
        let mut buffer = self.buffer.lock();
        if let Some((sum, count)) = buffer.averaging.get_mut(key) {
            *sum += value;
            *count += 1.0;
        } else if buffer.averaging.len() < buffer.capacity {
            buffer.averaging.insert(Arc::clone(key), (value, 1.0));
        } else {
            buffer.dropped += 1;
        }
    }

    /// How many observations were lost to a full buffer, or rejected by the server.
    pub fn dropped(&self) -> u64 {
        self.buffer.lock().dropped
    }

    /// Waits until nothing is left to send, or for `patience`. Returns whether all was sent.
    pub async fn flush(&self, patience: Duration) -> bool {
        let is_empty = || {
            let buffer = self.buffer.lock();
            buffer.waiting.is_empty() && buffer.averaging.is_empty() && buffer.in_flight == 0
        };
        let emptied = async {
            while !is_empty() {
                tokio::time::sleep(SEND_EVERY / 10).await;
            }
        };
        tokio::time::timeout(patience, emptied).await.is_ok()
    }
}

type Stream = (mpsc::Sender<ObserveRequest>, Streaming<ObserveResponse>);

/// Sends a batch over `stream`, which it opens if need be, and returns how many observations were
/// rejected.
async fn send(
    client: &Client,
    stream: &mut Option<Stream>,
    batch: &[Measurement],
) -> Result<u64, Status> {
    let (requests, mut replies) = match stream.take() {
        Some(open) => open,
        None => {
            let (requests, outgoing) = mpsc::channel(1);
            (
                requests,
                client
                    .ingest()
                    .observe(ReceiverStream::new(outgoing))
                    .await?
                    .into_inner(),
            )
        }
    };
    let one = |(key, time_ms, value): &Measurement| Observations {
        key: Some(SeriesKey::clone(key)),
        times_ms: vec![*time_ms],
        values: vec![*value],
    };
    // If the stream has ended, its reply says why.
    requests
        .send(ObserveRequest {
            series: batch.iter().map(one).collect(),
        })
        .await
        .ok();
    let reply = replies
        .message()
        .await?
        .ok_or_else(|| Status::unavailable("the server ended the stream"))?;
    *stream = Some((requests, replies));
    let receipt = reply.receipt.unwrap_or_default();
    if let Some(reason) = receipt.reasons.first() {
        tracing::warn!(
            count = receipt.rejected,
            reason,
            "the server rejected observations"
        );
    }
    Ok(receipt.rejected)
}

async fn send_until_dropped(client: Client, buffer: Weak<Mutex<Buffer>>) {
    let mut stream = None;
    let mut batch = Vec::new();
    let mut failures = 0;
    while let Some(buffer) = buffer.upgrade() {
        buffer.lock().fill(&mut batch);
        let mut pause = if batch.len() < MAX_BATCH {
            SEND_EVERY
        } else {
            Duration::ZERO
        };
        if !batch.is_empty() {
            let sent =
                tokio::time::timeout(REPLY_TIMEOUT, send(&client, &mut stream, &batch)).await;
            match sent
                .unwrap_or_else(|_| Err(Status::deadline_exceeded("the server does not answer")))
            {
                Ok(rejected) => {
                    if std::mem::take(&mut failures) > 0 {
                        tracing::info!("reached the server again");
                    }
                    batch.clear();
                    let mut buffer = buffer.lock();
                    buffer.in_flight = 0;
                    buffer.dropped += rejected;
                }
                Err(status) => {
                    if failures == 0 {
                        tracing::warn!(
                            error = status.message(),
                            "cannot send; buffering and retrying"
                        );
                    }
                    // The random part keeps a fleet from returning all at once.
                    pause = (SEND_EVERY * (1 << failures.min(8)))
                        .min(MAX_BACKOFF)
                        .mul_f64(0.5 + 0.5 * fastrand::f64());
                    failures += 1;
                }
            }
        }
        drop(buffer);
        tokio::time::sleep(pause).await;
    }
}
