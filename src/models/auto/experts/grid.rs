//! A series' slots in units of its own spread, so that its scale does not matter.

use serde::{Deserialize, Serialize};

use super::days_off::DaysOff;
use crate::{
    series::{Extent, View},
    stats::{mean, median},
};

/// Measured values are held within this, so that sums of their squares stay accurate.
const MAX_MEASURE: f64 = 1e6;
/// The newest values that a series' present spread is taken from.
const SPREAD_VALUES: usize = 288;
/// Changes over this many slots show both the noise and the movement.
const CHANGE_LAG: usize = 4;

/// Measures values from an anchor, in a unit.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Ruler {
    pub anchor: f64,
    /// Zero for a constant.
    pub unit: f64,
}

impl Ruler {
    /// From the newest value, in units of the present spread. `usual_deviation` is that of a longer
    /// past, which keeps the unit from vanishing in a quiet spell between two peaks.
    pub fn for_forecast(view: View<'_>, usual_deviation: f64) -> Self {
        let mut newest: Vec<f64> = view.present().rev().take(SPREAD_VALUES).collect();
        let anchor = view.last();
        let lag = CHANGE_LAG.min(newest.len() / 2).max(1);
        let changes = newest
            .iter()
            .zip(newest.iter().skip(lag))
            .map(|(new, old)| (new - old).abs());
        let change = mean(changes).max(0.0);
        let center = median(&mut newest);
        let deviation = mean(newest.iter().map(|value| (value - center).abs()));
        // Changes count most, since they are what a forecast gets wrong. The other terms only keep the
        // unit from vanishing. A gate is trained in this unit, so the exact shares do not matter.
        let unit =
            0.6 * change + 0.2 * deviation + 0.1 * (anchor - center).abs() + 0.05 * usual_deviation;
        Self { anchor, unit }
    }

    /// Measures `values` as -1 to 1.
    pub fn spanning(values: impl Iterator<Item = f64>) -> Self {
        let Extent { low, high } = Extent::over(values);
        if low > high {
            return Self::default();
        }
        Self {
            anchor: f64::midpoint(low, high),
            unit: (high - low) / 2.0,
        }
    }

    /// A gap stays a gap.
    #[inline]
    pub fn measure(self, value: f64) -> f64 {
        ((value - self.anchor) / self.unit.max(f64::MIN_POSITIVE)).clamp(-MAX_MEASURE, MAX_MEASURE)
    }

    #[inline]
    pub fn value(self, measure: f64) -> f64 {
        self.anchor + self.unit * measure
    }
}

/// The mean distance of a view's values from their mean.
pub fn mean_deviation(view: View<'_>) -> f64 {
    let center = mean(view.present());
    mean(view.present().map(|value| (value - center).abs()))
}

/// Consecutive slots, oldest first. A time is a position in them, and an empty slot is NaN.
pub struct Grid {
    pub values: Vec<f64>,
    pub ruler: Ruler,
    /// The number of the first slot since the epoch.
    pub first_slot: i64,
    pub step_ms: i64,
    /// Earlier slots hold only their day's mean, which says nothing of cycles.
    pub detailed_from: usize,
    pub days_off: DaysOff,
}

impl Grid {
    pub fn new(view: View<'_>, ruler: Ruler) -> Self {
        Self {
            values: view
                .values
                .iter()
                .map(|value| ruler.measure(*value))
                .collect(),
            ruler,
            first_slot: view.start(),
            step_ms: view.step_ms,
            detailed_from: 0,
            days_off: DaysOff::default(),
        }
    }

    /// Two grids that add up to this one. The first has the mean of the `period` that ends with each
    /// slot, or of the first whole one.
    pub fn levels_and_shapes(&self, period: usize) -> [Self; 2] {
        let tally = |value: f64| {
            if value.is_nan() {
                (0.0, 0.0)
            } else {
                (value, 1.0)
            }
        };
        let mut sum = 0.0;
        let mut count = 0.0;
        let mut slide = |coming: f64, leaving: f64| {
            sum += tally(coming).0 - tally(leaving).0;
            count += tally(coming).1 - tally(leaving).1;
            sum / count
        };
        let (first, later) = self.values.split_at(period.min(self.values.len()));
        let first_level = first
            .iter()
            .fold(f64::NAN, |_, value| slide(*value, f64::NAN));
        let mut levels = vec![first_level; first.len()];
        let pairs = later.iter().zip(&self.values);
        levels.extend(pairs.map(|(coming, leaving)| slide(*coming, *leaving)));
        let mut shapes = self.values.clone();
        for (level, shape) in levels.iter_mut().zip(&mut shapes) {
            if shape.is_nan() {
                *level = f64::NAN;
            }
            *shape -= *level;
        }
        [levels, shapes].map(|values| Self { values, ..*self })
    }

    /// The time of the first slot that is not known yet.
    pub fn now(&self) -> usize {
        self.values.len()
    }

    pub fn detailed(&self) -> &[f64] {
        &self.values[self.detailed_from..]
    }

    /// At least one.
    pub fn slots_in(&self, span_ms: i64) -> usize {
        ((span_ms + self.step_ms / 2) / self.step_ms).max(1) as usize
    }

    /// It holds only for a grid on the local clock.
    pub fn is_day_off(&self, time: usize) -> bool {
        self.days_off
            .hold((self.first_slot + time as i64) * self.step_ms)
    }

    /// In the series' own units.
    pub fn mean_deviation(&self) -> f64 {
        let present = || self.values.iter().copied().filter(|value| !value.is_nan());
        let center = mean(present());
        self.ruler.unit * mean(present().map(|value| (value - center).abs()))
    }

    /// Where the value zero lies.
    pub fn zero(&self) -> f64 {
        self.ruler.measure(0.0)
    }
}
