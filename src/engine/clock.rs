//! The two clocks that the engine reads.

use std::{
    ops::{Add, Sub},
    time::{Duration, Instant, SystemTime},
};

/// Wall-clock time in Unix milliseconds.
pub fn now_ms() -> i64 {
    SystemTime::UNIX_EPOCH
        .elapsed()
        .map_or(0, |elapsed| elapsed.as_millis() as i64)
}

/// An instant on a clock that runs only while a server has the store open, so that downtime is not
/// idleness.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Uptime(i64);

impl Uptime {
    pub fn from_ms(stored_ms: i64) -> Self {
        Self(stored_ms)
    }

    pub fn as_ms(self) -> i64 {
        self.0
    }
}

impl Add<Duration> for Uptime {
    type Output = Self;

    fn add(self, span: Duration) -> Self {
        Self(self.0 + span.as_millis() as i64)
    }
}

impl Sub for Uptime {
    type Output = Duration;

    /// Zero if `earlier` is later.
    fn sub(self, earlier: Self) -> Duration {
        Duration::from_millis((self.0 - earlier.0).max(0) as u64)
    }
}

pub struct UptimeClock {
    resumed_from: Uptime,
    resumed_at: Instant,
}

impl UptimeClock {
    pub fn resume(resumed_from: Uptime) -> Self {
        Self {
            resumed_from,
            resumed_at: Instant::now(),
        }
    }

    pub fn now(&self) -> Uptime {
        self.resumed_from + self.resumed_at.elapsed()
    }
}
