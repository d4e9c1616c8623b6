//! What the engine tells its operators.

use std::sync::atomic::{AtomicU64, Ordering};

use super::{Engine, LogHealth, Peers, Receipt, clock::now_ms};

#[derive(Default)]
pub struct Tally(AtomicU64);

impl Tally {
    pub fn add(&self, count: u64) {
        self.0.fetch_add(count, Ordering::Relaxed);
    }

    pub fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}

#[derive(Default)]
pub struct Tallies {
    pub accepted: Tally,
    pub rejected: Tally,
    pub fits_started: Tally,
    pub fits_finished: Tally,
    pub fit_microseconds: Tally,
    pub seals: Tally,
}

impl Tallies {
    pub(super) fn count(&self, receipt: &Receipt) {
        self.accepted.add(receipt.accepted);
        self.rejected.add(receipt.rejected);
    }
}

pub struct Gauges {
    pub log: Option<LogHealth>,
    pub series: usize,
    pub untrained: usize,
    pub due: usize,
    pub waiting_calls: usize,
    /// Of the models that lack some of their series' data.
    pub oldest_model_ms: i64,
    pub journal_bytes: u64,
    pub database_bytes: u64,
    pub free_bytes: u64,
    pub sealing_fails: bool,
    pub damaged_reads: u64,
}

impl Engine {
    /// Looks at every series.
    pub fn gauges(&self) -> Gauges {
        let (all, now_ms) = (self.registry.all(), now_ms());
        let (mut untrained, mut oldest_model_ms) = (0, 0);
        for live in all.iter().map(|series| series.live.lock()) {
            match &live.fit {
                None => untrained += 1,
                Some(fit) if fit.source.changes < live.changes => {
                    oldest_model_ms = oldest_model_ms.max(now_ms - fit.source.trained_at_ms)
                }
                Some(_) => {}
            }
        }
        let journal_bytes = self.journal.lock().bytes();
        Gauges {
            log: self.peers().map(Peers::log_health),
            series: all.len(),
            untrained,
            due: self.due().len(),
            waiting_calls: self.pool.waiting(),
            oldest_model_ms,
            journal_bytes,
            database_bytes: self.database.bytes(),
            free_bytes: self.database.free_bytes(),
            sealing_fails: self.sealing.failure.lock().is_some(),
            damaged_reads: self.database.damaged_reads(),
        }
    }
}
