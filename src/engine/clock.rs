//! The two clocks that the engine reads.

use std::time::{Instant, SystemTime};

/// Wall-clock time in Unix milliseconds.
pub fn now_ms() -> i64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |elapsed| elapsed.as_millis() as i64)
}

/// How long servers have run on this store in all. Idleness is measured by it, so that downtime does not count.
pub struct Uptime {
    before_ms: i64,
    started_at: Instant,
}

impl Uptime {
    pub fn resume(before_ms: i64) -> Self {
        Self { before_ms, started_at: Instant::now() }
    }

    pub fn ms(&self) -> i64 {
        self.before_ms + self.started_at.elapsed().as_millis() as i64
    }
}
