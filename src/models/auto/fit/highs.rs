//! How far above its hour's mean the highest step of each quarter of an hour lay, for two weeks.
//!
//! It is the record of bursts that keep to a time of day, but too loosely to be a schedule.

use serde::{Deserialize, Serialize};

use crate::{
    series::{
        Extent, View,
        time::{DAY_MS, HOUR_MS, MINUTE_MS, Zone},
    },
    stats::mean,
};

pub const QUARTER_MS: i64 = 15 * MINUTE_MS;
pub const RECORDED_DAYS: usize = 14;
const UNKNOWN: i8 = i8::MIN;

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Highs {
    first_quarter: i64,
    /// The largest excess.
    unit: f64,
    /// The root of each excess as a share of the `unit`, which leaves small ones their detail.
    roots: Vec<i8>,
    /// The mean over all quarters.
    pub usual: f64,
}

impl Highs {
    /// `steps` are shorter than an hour.
    pub fn of(steps: View<'_>) -> Self {
        let samples: Vec<_> = steps.samples().collect();
        let first_quarter = steps.start() * steps.step_ms / QUARTER_MS;
        let count = steps.end * steps.step_ms / QUARTER_MS + 1 - first_quarter;
        let mut excesses = vec![f64::NAN; count as usize];
        for hour in samples.chunk_by(|a, b| a.time_ms / HOUR_MS == b.time_ms / HOUR_MS) {
            let level = mean(hour.iter().map(|step| step.value));
            for step in hour {
                let excess = &mut excesses[(step.time_ms / QUARTER_MS - first_quarter) as usize];
                *excess = excess.max(step.value - level);
            }
        }
        let known = || excesses.iter().copied().filter(|excess| !excess.is_nan());
        let unit = Extent::over(known().map(f64::abs))
            .high
            .max(f64::MIN_POSITIVE);
        let root = |excess: &f64| {
            if excess.is_nan() {
                return UNKNOWN;
            }
            (f64::from(i8::MAX) * (excess.abs() / unit).sqrt().copysign(*excess)).round() as i8
        };
        Self {
            first_quarter,
            unit,
            roots: excesses.iter().map(root).collect(),
            usual: mean(known()),
        }
    }

    /// In the quarter with this number since the epoch. NaN if it is not known.
    pub fn excess(&self, quarter: i64) -> f64 {
        let index = usize::try_from(quarter - self.first_quarter).ok();
        match index.and_then(|index| self.roots.get(index)) {
            None | Some(&UNKNOWN) => f64::NAN,
            Some(root) => {
                let root = f64::from(*root) / f64::from(i8::MAX);
                self.unit * root * root.abs()
            }
        }
    }

    /// Unset if the record does not cover that quarter.
    pub fn was_silent(&self, quarter: i64) -> Option<bool> {
        let index = usize::try_from(quarter - self.first_quarter).ok()?;
        // The last quarter may not have begun.
        (index + 1 < self.roots.len()).then(|| self.roots[index] == UNKNOWN)
    }

    /// The excess at the same time of day as `time_ms`: yesterday, the day before and so on.
    pub fn on_earlier_days(&self, time_ms: i64, zone: &Zone) -> [f64; RECORDED_DAYS] {
        let is_one_clock = zone.shifted(time_ms, -(RECORDED_DAYS as i64) * DAY_MS)
            == time_ms - RECORDED_DAYS as i64 * DAY_MS;
        std::array::from_fn(|day| {
            let back_ms = (day as i64 + 1) * DAY_MS;
            let then_ms = if is_one_clock {
                time_ms - back_ms
            } else {
                zone.shifted(time_ms, -back_ms)
            };
            self.excess(then_ms.div_euclid(QUARTER_MS))
        })
    }
}
