//! How far a series' extreme steps lie from their hour's mean, beyond what the usual detail says.
//!
//! An hourly forecast knows only means. Noise and stray bursts take single steps much further, and
//! how far is learnt from the series' own last hours.

use serde::{Deserialize, Serialize};

use super::{detail::Detail, within_hours::Shape};
use crate::{
    models::distribution::{Distribution, KNOTS},
    series::{
        View,
        time::{HOUR_MS, MINUTE_MS, steps_covering},
    },
    stats::{mean, sliding_minima},
};

/// Excursions are learnt for these holds beyond their first step, and interpolated between them.
const HOLDS_MS: [i64; 4] = [0, 5 * MINUTE_MS, 15 * MINUTE_MS, HOUR_MS];

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Side {
    Above,
    Below,
}

impl Side {
    /// Values times this are upright: the further on this side, the higher.
    pub fn sign(self) -> f64 {
        match self {
            Self::Above => 1.0,
            Self::Below => -1.0,
        }
    }
}

/// The furthest level on one side that a series keeps to for `hold_ms`. Zero means a single step.
#[derive(Clone, Copy, Debug)]
pub struct Extreme {
    pub side: Side,
    pub hold_ms: i64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Excursions {
    unit: f64,
    /// Upright quantiles in `unit`s, for each of [`HOLDS_MS`].
    above: [[f32; KNOTS]; HOLDS_MS.len()],
    below: [[f32; KNOTS]; HOLDS_MS.len()],
}

/// Past steps beside what a forecast that knew each hour's mean would have said of them.
struct Hindsight {
    seen: Vec<f64>,
    expected: Vec<f64>,
    /// How many of the steps each hour has.
    hour_lengths: Vec<usize>,
    step_ms: i64,
}

impl Hindsight {
    fn of(steps: View<'_>, detail: Detail<'_>) -> Self {
        let starts_ms: Vec<i64> = (steps.start()..steps.end)
            .map(|slot| slot * steps.step_ms)
            .collect();
        let hours: Vec<&[i64]> = starts_ms
            .chunk_by(|a, b| a / HOUR_MS == b / HOUR_MS)
            .collect();
        let value_at =
            |start_ms: &i64| steps.values[(start_ms / steps.step_ms - steps.start()) as usize];
        let means: Vec<f64> = hours
            .iter()
            .map(|hour| mean(hour.iter().map(value_at).filter(|value| !value.is_nan())))
            .collect();
        let usual_levels: Vec<f64> = hours
            .iter()
            .map(|hour| detail.level_of_hour(hour[0] / HOUR_MS))
            .collect();

        let mut expected = Vec::with_capacity(starts_ms.len());
        for (index, hour) in hours.iter().enumerate() {
            let around = [
                index.saturating_sub(1),
                index,
                (index + 1).min(hours.len() - 1),
            ];
            let shape = Shape::new(
                detail,
                around.map(|index| means[index]),
                around.map(|index| usual_levels[index]),
            );
            let of_step =
                |start_ms: &i64| means[index] + shape.shift(*start_ms..start_ms + steps.step_ms);
            expected.extend(hour.iter().map(of_step));
        }
        Self {
            seen: steps.values.to_vec(),
            expected,
            hour_lengths: hours.iter().map(|hour| hour.len()).collect(),
            step_ms: steps.step_ms,
        }
    }

    /// The distribution, over the hours, of how far the extreme went beyond the expected one.
    fn excursions(&self, extreme: Extreme) -> Distribution {
        let held = |values: &[f64]| {
            let upright = values.iter().map(|value| extreme.side.sign() * value);
            sliding_minima(upright, 1 + steps_covering(extreme.hold_ms, self.step_ms))
        };
        let seen = held(&self.seen);
        let expected = held(&self.expected);
        let highest = |values: &[f64]| values.iter().copied().fold(f64::NAN, f64::max);
        let mut excursions = Vec::with_capacity(self.hour_lengths.len());
        let mut start = 0;
        for length in &self.hour_lengths {
            let hour = start..start + length;
            start = hour.end;
            excursions.push(highest(&seen[hour.clone()]) - highest(&expected[hour]));
        }
        excursions.retain(|excursion| !excursion.is_nan());
        Distribution::of_sample(&mut excursions)
    }
}

impl Excursions {
    pub fn learn(steps: View<'_>, detail: Detail<'_>) -> Self {
        let hindsight = Hindsight::of(steps, detail);
        let learnt = [Side::Above, Side::Below]
            .map(|side| HOLDS_MS.map(|hold_ms| hindsight.excursions(Extreme { side, hold_ms })));
        let knots = learnt.as_flattened().iter().flat_map(|learnt| learnt.0);
        let unit = knots.map(f64::abs).fold(f64::MIN_POSITIVE, f64::max);
        let [above, below] =
            learnt.map(|by_hold| by_hold.map(|learnt| learnt.0.map(|knot| (knot / unit) as f32)));
        Self { unit, above, below }
    }

    /// Upright, for one whole hour.
    pub fn of(&self, extreme: Extreme) -> Distribution {
        let by_hold = match extreme.side {
            Side::Above => &self.above,
            Side::Below => &self.below,
        };
        let at =
            |index: usize| Distribution(by_hold[index].map(|knot| self.unit * f64::from(knot)));
        let hold_ms = extreme.hold_ms.min(HOUR_MS);
        let longer = HOLDS_MS
            .partition_point(|known_ms| *known_ms < hold_ms)
            .max(1);
        let shorter_ms = HOLDS_MS[longer - 1];
        let beyond = (hold_ms - shorter_ms) as f64 / (HOLDS_MS[longer] - shorter_ms) as f64;
        at(longer - 1).toward(&at(longer), beyond)
    }
}
