//! How restless a series is at the moment. Errors are measured in this unit, so that calm and wild times teach the
//! weights equally, and so that intervals widen as soon as the series does.

use serde::{Deserialize, Serialize};

use crate::{models::stats::mean, series::View};

/// The rate of the quick level that departures are measured from.
const LEVEL_RATE: f64 = 0.4;
const FAST_RATE: f64 = 0.1;
const SLOW_RATE: f64 = 0.01;
/// The share of the whole history's mean change that is always assumed, since calm can end at any step.
const FLOOR_SHARE: f64 = 0.05;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Volatility {
    level: f64,
    fast: f64,
    slow: f64,
    count: f64,
    floor: f64,
    next_slot: i64,
}

impl Volatility {
    pub fn new(past: View<'_>, scatter: f64) -> Self {
        let changes = past.present().zip(past.present().skip(1)).map(|(before, after)| (after - before).abs());
        let floor = (FLOOR_SHARE * mean(changes)).max(scatter / past.present().count().pow(2) as f64);
        Self { level: 0.0, fast: 0.0, slow: 0.0, count: 0.0, floor, next_slot: 0 }
    }

    pub fn advance(&mut self, past: View<'_>) {
        for value in past.since(self.next_slot).present() {
            if self.count == 0.0 {
                self.level = value;
            } else {
                let departure = value - self.level;
                let start_rate = self.count.recip();
                self.level += LEVEL_RATE * departure;
                self.fast += FAST_RATE.max(start_rate) * (departure.abs() - self.fast);
                self.slow += SLOW_RATE.max(start_rate) * (departure.abs() - self.slow);
            }
            self.count += 1.0;
        }
        self.next_slot = past.end;
    }

    /// The unit of error for each slot from `recent.end` on. It is zero only for a series that never moved.
    pub fn predict(&self, recent: View<'_>, out: &mut [f64]) {
        let mut now = *self;
        now.advance(recent);
        out.fill(0.6 * now.fast + 0.4 * now.slow + now.floor);
    }
}
