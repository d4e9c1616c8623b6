//! Finds the series that nobody writes to any more.

use std::{sync::Arc, time::Duration};

use crate::engine::{
    clock::Uptime,
    local::{Live, LocalStore, Series},
};

#[derive(Clone, Copy)]
pub struct Expiry {
    after: Duration,
}

impl Expiry {
    pub fn after(after: Duration) -> Self {
        Self { after }
    }

    /// How often to look.
    pub fn interval(self) -> Duration {
        (self.after / 10).clamp(Duration::from_millis(1), Duration::from_secs(60))
    }

    pub fn is_idle(self, live: &Live, now: Uptime) -> bool {
        now - live.written_at > self.after
    }

    pub fn idle_series(self, local: &LocalStore) -> Vec<Arc<Series>> {
        let now = local.clock.now();
        let mut idle = local.registry.all();
        idle.retain(|series| self.is_idle(&series.live.lock(), now));
        idle
    }
}
