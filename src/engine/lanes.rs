//! Keeps costly calls away from the async threads, and from each other.
//!
//! Work states how long it will take. It then waits in one of three lanes, each with threads of its
//! own, so that a flood in one holds up no other. Work whose caller has gone leaves its lane without
//! running. A large answer also needs [`Room`], which it keeps until it has been sent.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::{Error, Result, workers::off_thread};

/// Shorter work runs in place, since handing it to a thread would cost a good part of that.
const IN_PLACE: Duration = Duration::from_micros(400);
/// Longer work is heavy, unless it steers.
const LIGHT: Duration = Duration::from_millis(10);
/// A lane takes no more work than each of its threads can do in this time.
const LONGEST_WAIT: Duration = Duration::from_secs(10);
/// Light work may wait for the disk, so it has more threads than a small machine has cores.
const LEAST_LIGHT_THREADS: usize = 8;
/// All lanes together stay well below the 512 blocking threads of the runtime, which ingest shares.
const MOST_THREADS: usize = 64;

/// A smaller answer needs no room. The limit on calls bounds those.
const SMALL_ANSWER_BYTES: usize = 64 << 10;
const ANSWER_BYTES: usize = 192 << 20;
/// Of the answers that have room and those that wait for it.
const MOST_PROMISED_BYTES: usize = 16 * ANSWER_BYTES;

/// The estimate for a bounded read of the store, such as a page of history.
pub const READ: Duration = Duration::from_millis(2);

#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    /// Live traffic waits for it: the scaler, rankings and pools.
    Steering,
    Informing,
}

/// A bounded sum of what has been admitted and is not done yet.
struct Backlog {
    amount: Arc<AtomicU64>,
    most: u64,
}

/// A part of a backlog, for as long as it lives.
struct Share {
    of: Arc<AtomicU64>,
    amount: u64,
}

impl Backlog {
    fn of_at_most(most: u64) -> Self {
        Self {
            amount: Arc::default(),
            most,
        }
    }

    /// An empty backlog takes any amount, so that no call within the limits is refused for ever.
    fn admit(&self, amount: u64) -> Option<Share> {
        let add = |sum: u64| (sum == 0 || sum + amount <= self.most).then_some(sum + amount);
        self.amount.fetch_update(Relaxed, Relaxed, add).ok()?;
        Some(Share {
            of: Arc::clone(&self.amount),
            amount,
        })
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.of.fetch_sub(self.amount, Relaxed);
    }
}

fn busy(with: &str) -> Error {
    Error::Unavailable(format!(
        "the server is busy with {with}; try again shortly, or ask for less"
    ))
}

struct Lane {
    name: &'static str,
    threads: Arc<Semaphore>,
    microseconds: Backlog,
}

impl Lane {
    fn new(name: &'static str, threads: usize) -> Self {
        let threads = threads.clamp(1, MOST_THREADS);
        Self {
            name,
            threads: Arc::new(Semaphore::new(threads)),
            microseconds: Backlog::of_at_most(threads as u64 * LONGEST_WAIT.as_micros() as u64),
        }
    }
}

pub struct Lanes {
    steering: Lane,
    light: Lane,
    heavy: Lane,
    answer_bytes: Arc<Semaphore>,
    promised_bytes: Backlog,
}

/// The memory of one answer. It is given back when the last clone is dropped.
#[derive(Clone)]
pub struct Room {
    /// For whatever work remains to be done on the answer.
    pub lanes: Arc<Lanes>,
    _held: Arc<(OwnedSemaphorePermit, Share)>,
}

impl Lanes {
    pub fn new() -> Arc<Self> {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Arc::new(Self {
            steering: Lane::new("rankings and scalers", cores.max(2)),
            light: Lane::new("forecasts and reads", cores.max(LEAST_LIGHT_THREADS)),
            // One core is left to everything else.
            heavy: Lane::new("costly calls", cores - 1),
            answer_bytes: Arc::new(Semaphore::new(ANSWER_BYTES)),
            promised_bytes: Backlog::of_at_most(MOST_PROMISED_BYTES as u64),
        })
    }

    /// Work that has begun runs to its end, even if the future is dropped.
    pub async fn run<T: Send + 'static>(
        &self,
        purpose: Purpose,
        estimate: Duration,
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let lane = match purpose {
            _ if estimate <= IN_PLACE => return work(),
            Purpose::Steering => &self.steering,
            Purpose::Informing if estimate <= LIGHT => &self.light,
            Purpose::Informing => &self.heavy,
        };
        let share = lane
            .microseconds
            .admit(estimate.as_micros() as u64)
            .ok_or_else(|| busy(lane.name))?;
        let thread = Arc::clone(&lane.threads).acquire_owned().await;
        off_thread(move || {
            let _place = (share, thread);
            work()
        })
        .await
    }

    /// Waits for room for an answer of `bytes`. A small one gets none.
    pub async fn room_for(self: &Arc<Self>, bytes: usize) -> Result<Option<Room>> {
        if bytes <= SMALL_ANSWER_BYTES {
            return Ok(None);
        }
        let bytes = bytes.min(ANSWER_BYTES);
        let refused = || busy("large answers");
        let share = self
            .promised_bytes
            .admit(bytes as u64)
            .ok_or_else(refused)?;
        let waiting = Arc::clone(&self.answer_bytes).acquire_many_owned(bytes as u32);
        // Callers that do not read their answers may keep the room for any time.
        let Ok(Ok(permit)) = tokio::time::timeout(3 * LONGEST_WAIT, waiting).await else {
            return Err(refused());
        };
        Ok(Some(Room {
            lanes: Arc::clone(self),
            _held: Arc::new((permit, share)),
        }))
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use futures_util::{FutureExt, future::join_all};

    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    #[tokio::test]
    async fn full_heavy_lane_refuses_at_once_holds_up_no_other_and_drops_abandoned_work() {
        let lanes = Lanes::new();
        let (release, released) = mpsc::channel::<()>();
        let released = Arc::new(parking_lot::Mutex::new(released));
        let runs = Arc::new(AtomicU64::new(0));
        let heavy = || {
            let released = Arc::clone(&released);
            let runs = Arc::clone(&runs);
            Box::pin(lanes.run(Purpose::Informing, SECOND, move || {
                runs.fetch_add(1, Relaxed);
                Ok(released.lock().recv().is_ok())
            }))
        };
        let threads = lanes.heavy.threads.available_permits();
        let mut calls: Vec<_> = (0..10 * threads).map(|_| heavy()).collect();
        assert!(calls.iter_mut().all(|call| call.now_or_never().is_none()));

        assert_eq!(heavy().now_or_never(), Some(Err(busy("costly calls"))));
        assert_eq!(lanes.run(Purpose::Steering, SECOND, || Ok(1)).await, Ok(1));
        assert_eq!(lanes.run(Purpose::Informing, READ, || Ok(2)).await, Ok(2));

        calls.truncate(threads);
        drop(release);
        join_all(calls).await;
        assert_eq!(heavy().await, Ok(false));
        assert_eq!(runs.load(Relaxed), threads as u64 + 1);
    }

    #[tokio::test]
    async fn large_answer_waits_until_an_earlier_one_is_dropped() {
        let lanes = Lanes::new();
        let first = lanes.room_for(ANSWER_BYTES).await.unwrap();
        let mut waiting: Vec<_> = (1..16)
            .map(|_| Box::pin(lanes.room_for(ANSWER_BYTES)))
            .collect();
        assert!(waiting.iter_mut().all(|call| call.now_or_never().is_none()));
        assert!(lanes.room_for(ANSWER_BYTES).await.is_err());
        assert!(lanes.room_for(SMALL_ANSWER_BYTES).await.is_ok());
        drop(first);
        assert!(waiting.remove(0).await.unwrap().is_some());
    }
}
