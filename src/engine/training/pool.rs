//! The threads that fit models, apart from those that serve. Fits that a caller waits for go first.
//! Analysis and background training share the rest of the time evenly.

use std::{
    collections::VecDeque,
    panic::{AssertUnwindSafe, catch_unwind},
    time::Instant,
};

use parking_lot::{Condvar, Mutex};
use tokio::sync::oneshot;

use crate::engine::{Error, Result, workers::yield_to_serving};

/// How many calls may wait for the pool.
const MAX_WAITING: usize = 1024;

pub type Job = Box<dyn FnOnce() + Send>;

/// Neither analysis nor background training saves up more than this while the other has no work.
const MAX_LEAD_SECONDS: f64 = 1.0;

#[derive(Clone, Copy, PartialEq)]
pub enum Lane {
    Requested,
    Analysis,
    Background,
}

/// Each array has a place for each [`Lane`].
#[derive(Default)]
struct Queues {
    jobs: [VecDeque<Job>; 3],
    running: [usize; 3],
    /// How many threads each may take.
    room: [usize; 3],
    /// How much more time analysis has had than background training.
    analysis_lead_seconds: f64,
    closed: bool,
}

impl Queues {
    fn next(&mut self) -> Option<(Lane, Job)> {
        let mut order = [Lane::Requested, Lane::Analysis, Lane::Background];
        if self.analysis_lead_seconds > 0.0 {
            order.swap(1, 2);
        }
        order
            .into_iter()
            .filter(|lane| self.running[*lane as usize] < self.room[*lane as usize])
            .find_map(|lane| Some((lane, self.jobs[lane as usize].pop_front()?)))
    }

    fn charge(&mut self, lane: Lane, seconds: f64) {
        let change = match lane {
            Lane::Requested => 0.0,
            Lane::Analysis => seconds,
            Lane::Background => -seconds,
        };
        self.analysis_lead_seconds =
            (self.analysis_lead_seconds + change).clamp(-MAX_LEAD_SECONDS, MAX_LEAD_SECONDS);
    }

    fn is_idle(&self, lane: Lane) -> bool {
        self.jobs[lane as usize].is_empty() && self.running[lane as usize] == 0
    }
}

pub struct Pool {
    queues: Mutex<Queues>,
    changed: Condvar,
}

impl Pool {
    /// Background work takes at most half of `threads`, and analysis leaves one free if there are several.
    pub fn new(threads: usize) -> Self {
        let room = [threads, (threads - 1).max(1), threads.div_ceil(2)];
        Self {
            queues: Mutex::new(Queues {
                room,
                ..Queues::default()
            }),
            changed: Condvar::new(),
        }
    }

    /// Runs `work` on the pool. If the future is dropped before its turn comes, it never runs.
    pub async fn run<T: Send + 'static>(
        &self,
        lane: Lane,
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (reply, outcome) = oneshot::channel();
        {
            let mut queues = self.queues.lock();
            if queues.closed {
                return Err(Error::shutting_down());
            }
            if queues.jobs[lane as usize].len() >= MAX_WAITING {
                return Err(Error::Unavailable(format!(
                    "{MAX_WAITING} fits are already waiting; try again shortly"
                )));
            }
            queues.jobs[lane as usize].push_back(Box::new(move || {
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

    /// Runs `jobs` in order, and returns when they are done or the pool closes.
    pub fn run_in_background(&self, jobs: VecDeque<Job>) {
        let mut queues = self.queues.lock();
        queues.jobs[Lane::Background as usize] = jobs;
        self.changed.notify_all();
        self.changed.wait_while(&mut queues, |queues| {
            !queues.closed && !queues.is_idle(Lane::Background)
        });
    }

    /// The body of a pool thread.
    pub fn work(&self) {
        yield_to_serving();
        let mut queues = self.queues.lock();
        while !queues.closed {
            let Some((lane, job)) = queues.next() else {
                self.changed.wait(&mut queues);
                continue;
            };
            queues.running[lane as usize] += 1;
            let started_at = Instant::now();
            let run = || catch_unwind(AssertUnwindSafe(job));
            if parking_lot::MutexGuard::unlocked(&mut queues, run).is_err() {
                tracing::error!("a fit panicked; the previous model keeps serving");
            }
            queues.running[lane as usize] -= 1;
            queues.charge(lane, started_at.elapsed().as_secs_f64());
            if lane != Lane::Requested {
                self.changed.notify_all();
            }
        }
        queues.jobs = Default::default();
    }

    pub fn waiting(&self) -> usize {
        let queues = self.queues.lock();
        queues.jobs[Lane::Requested as usize].len() + queues.jobs[Lane::Analysis as usize].len()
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

    #[test]
    fn requested_fits_go_first_and_analysis_gets_half_of_the_rest() {
        let mut queues = Pool::new(1).queues.into_inner();
        for (lane, count) in [2, 99, 99].into_iter().enumerate() {
            queues.jobs[lane].extend((0..count).map(|_| Box::new(fault) as Job));
        }
        let turns = (0..12).map(|_| {
            let (lane, _) = queues.next().unwrap();
            queues.charge(lane, if lane == Lane::Analysis { 0.5 } else { 0.125 });
            lane as usize
        });
        assert!(turns.eq([0, 0, 1, 2, 2, 2, 2, 1, 2, 2, 2, 2]));
    }

    #[tokio::test]
    async fn panic_costs_only_its_own_job() {
        let pool = Arc::new(Pool::new(1));
        let worker = std::thread::spawn({
            let pool = Arc::clone(&pool);
            move || pool.work()
        });
        pool.run_in_background(VecDeque::from([Box::new(fault) as Job]));
        assert!(matches!(
            pool.run::<()>(Lane::Requested, || panic!("a fault in a model"))
                .await,
            Err(Error::Internal(_))
        ));
        assert_eq!(pool.run(Lane::Analysis, || Ok(7)).await, Ok(7));
        pool.close();
        worker.join().unwrap();
    }
}
