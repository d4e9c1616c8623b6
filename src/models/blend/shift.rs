//! Follows a lasting shift in level at once, before any weight could have learnt from it.
//!
//! A steady series earns slow averages, which take hundreds of steps to reach a new level. So when
//! the last few values all lie beyond any level that the series used to hold, and the forecast does
//! not, it is moved to them.

use serde::{Deserialize, Serialize};

use crate::{
    series::{Extent, View, time::HOUR_MS},
    stats::median,
};

/// How many values in a row make a level.
const RUN: usize = 3;
/// A level counts as new beyond this share of the known range.
const ROOM: f64 = 0.25;
const KNOWN_SLOTS: usize = 8192;
/// The newest slots do not count as known, so that a shift is still followed after the next
/// training.
const UNSETTLED: usize = 128;

/// The lowest and the highest level that the series has held, with some room.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct KnownLevels(Extent);

impl KnownLevels {
    pub fn of(past: View<'_>) -> Self {
        let values: Vec<f64> = past.tail(KNOWN_SLOTS).present().collect();
        let settled = &values[..values.len().saturating_sub(UNSETTLED).max(values.len() / 2)];
        let runs = settled
            .windows(RUN)
            .map(|run| Extent::over(run.iter().copied()));
        let (low, high) = runs.fold((f64::MAX, f64::MIN), |(low, high), run| {
            (low.min(run.high), high.max(run.low))
        });
        let room = ROOM * (high - low).abs();
        Self(if settled.len() < RUN {
            Extent {
                low: f64::MIN,
                high: f64::MAX,
            }
        } else {
            Extent {
                low: low.min(high) - room,
                high: high.max(low) + room,
            }
        })
    }

    /// Moves `path` to a new level, if the series has one and the path lags behind it.
    pub fn follow(&self, recent: View<'_>, path: &mut [f64]) {
        let side = |value: f64| i8::from(value > self.0.high) - i8::from(value < self.0.low);
        let newest_side = side(recent.last());
        let on_that_side = |value: &f64| newest_side != 0 && side(*value) == newest_side;
        let mut run: Vec<f64> = recent
            .present()
            .rev()
            .take(RUN)
            .take_while(on_that_side)
            .collect();
        if run.len() < RUN {
            return;
        }
        let Extent { low, high } = Extent::over(run.iter().copied());
        let level = median(&mut run);
        let lags = |value: f64| {
            if newest_side > 0 {
                value < low - (high - low) / 2.0
            } else {
                value > high + (high - low) / 2.0
            }
        };
        let correction = if lags(path[0]) { level - path[0] } else { 0.0 };
        path.iter_mut().for_each(|value| *value += correction);
        // Nor may it slide back within the hour. Further out, a dip can be the daily cycle.
        let held = path.iter_mut().take((HOUR_MS / recent.step_ms) as usize);
        held.filter(|value| lags(**value))
            .for_each(|value| *value = level);
    }
}
