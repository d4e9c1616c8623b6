//! The threads that fit models, apart from those that serve. Work that a caller waits for goes
//! first.

use std::{
    collections::VecDeque,
    panic::{AssertUnwindSafe, catch_unwind},
};

use parking_lot::{Condvar, Mutex};
use tokio::sync::oneshot;

use crate::engine::{Error, Result, workers::yield_to_serving};

/// How many calls may wait for the pool.
const MAX_WAITING: usize = 1024;

pub type Job = Box<dyn FnOnce() + Send>;

#[derive(Default)]
struct Queues {
    requested: VecDeque<Job>,
    background: VecDeque<Job>,
    /// How many more threads background work may take.
    background_room: usize,
    closed: bool,
}

#[derive(Default)]
pub struct Pool {
    queues: Mutex<Queues>,
    changed: Condvar,
}

impl Pool {
    /// Runs `work` on the pool. If the future is dropped before its turn comes, it never runs.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (reply, outcome) = oneshot::channel();
        {
            let mut queues = self.queues.lock();
            if queues.closed {
                return Err(Error::shutting_down());
            }
            if queues.requested.len() >= MAX_WAITING {
                return Err(Error::Unavailable(format!(
                    "{MAX_WAITING} fits are already waiting; try again shortly"
                )));
            }
            queues.requested.push_back(Box::new(move || {
                if !reply.is_closed() {
                    let failed = |_| {
                        Err(Error::Internal(
                            "the fit failed; see the server's log".to_owned(),
                        ))
                    };
                    reply
                        .send(catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(failed))
                        .ok();
                }
            }));
        }
        self.changed.notify_all();
        outcome
            .await
            .unwrap_or_else(|_| Err(Error::shutting_down()))
    }

    /// Runs `jobs` in order on at most `threads` threads, and returns when they are done or the
    /// pool closes.
    pub fn run_in_background(&self, jobs: VecDeque<Job>, threads: usize) {
        let mut queues = self.queues.lock();
        queues.background = jobs;
        queues.background_room = threads;
        self.changed.notify_all();
        let busy =
            |queues: &mut Queues| !queues.background.is_empty() || queues.background_room < threads;
        self.changed
            .wait_while(&mut queues, |queues| !queues.closed && busy(queues));
    }

    /// The body of a pool thread.
    pub fn work(&self) {
        yield_to_serving();
        let mut queues = self.queues.lock();
        while !queues.closed {
            let requested = queues.requested.pop_front();
            let in_background = requested.is_none();
            let Some(job) = requested
                .or_else(|| (queues.background_room > 0).then(|| queues.background.pop_front())?)
            else {
                self.changed.wait(&mut queues);
                continue;
            };
            queues.background_room -= usize::from(in_background);
            if parking_lot::MutexGuard::unlocked(&mut queues, || {
                catch_unwind(AssertUnwindSafe(job))
            })
            .is_err()
            {
                tracing::error!("a fit panicked; the previous model keeps serving");
            }
            queues.background_room += usize::from(in_background);
            if in_background && queues.background.is_empty() {
                self.changed.notify_all();
            }
        }
        queues.requested.clear();
        queues.background.clear();
    }

    pub fn waiting(&self) -> usize {
        self.queues.lock().requested.len()
    }

    pub fn close(&self) {
        self.queues.lock().closed = true;
        self.changed.notify_all();
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;

    fn fault() {
        panic!("a fault in a model");
    }

    #[tokio::test]
    async fn panic_costs_only_its_own_job() {
        let pool = Arc::new(Pool::default());
        let worker = std::thread::spawn({
            let pool = Arc::clone(&pool);
            move || pool.work()
        });
        pool.run_in_background(VecDeque::from([Box::new(fault) as Job]), 1);
        assert!(matches!(
            pool.run::<()>(|| panic!("a fault in a model")).await,
            Err(Error::Internal(_))
        ));
        assert_eq!(pool.run(|| Ok(7)).await, Ok(7));
        pool.close();
        worker.join().unwrap();
    }
}
