//! How restless a series is at the moment. Errors are measured in this unit, so that intervals
//! widen as soon as the series does. Near the origin the last few steps count most, and further out
//! the long run.

use serde::{Deserialize, Serialize};

use crate::{series::View, stats::mean};

/// The rate of the quick level that departures are measured from.
const LEVEL_RATE: f64 = 0.4;
const FAST_RATE: f64 = 0.15;
const SLOW_RATE: f64 = 0.015;
/// The fast measure's share at the first lead, and the factor by which that falls with each further
/// one.
const FAST_SHARE: f64 = 0.6;
const FAST_DECAY: f64 = 0.97;
/// The share of the usual change that is always assumed, since calm can end at any step.
const FLOOR_SHARE: f64 = 0.3;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Volatility {
    level: f64,
    fast: f64,
    slow: f64,
    count: f64,
    /// The mean change from one slot to the next, over the whole history.
    pub usual: f64,
    next_slot: i64,
}

impl Volatility {
    pub fn new(past: View<'_>, scatter: f64) -> Self {
        let changes = past
            .present()
            .zip(past.present().skip(1))
            .map(|(before, after)| (after - before).abs());
        let usual = mean(changes).max(scatter / FLOOR_SHARE / past.present().count().pow(2) as f64);
        Self {
            level: 0.0,
            fast: 0.0,
            slow: 0.0,
            count: 0.0,
            usual,
            next_slot: 0,
        }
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

    /// The unit of error for each slot from `recent.end` on. It is zero only for a series that
    /// never moved.
    pub fn predict(&self, recent: View<'_>, count: usize) -> Vec<f64> {
        let mut now = *self;
        now.advance(recent);
        let shares = std::iter::successors(Some(FAST_SHARE), |share| Some(share * FAST_DECAY));
        shares
            .take(count)
            .map(|share| now.slow + share * (now.fast - now.slow) + FLOOR_SHARE * now.usual)
            .collect()
    }
}
