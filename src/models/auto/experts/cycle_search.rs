//! Finds the lag at which a series repeats, by how little it differs from itself there.
//!
//! The difference at each lag is divided by its mean over all shorter lags. So a series that merely
//! wanders, and is most like itself at lag 1, has no cycle.

use serde::{Deserialize, Serialize};

use crate::stats::{dot, line};

/// This share of the values at either end is cut back, so that one incident does not decide.
const CLIPPED_SHARE: f64 = 0.005;
/// Of lags that do nearly as well as the best, the shortest is the cycle and the others multiples.
const NEARLY: f64 = 1.1;
const NEARLY_ZERO: f64 = 0.002;
const MIN_STRENGTH: f64 = 0.1;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct FoundCycle {
    /// In slots. Zero if there is none.
    pub period: usize,
    /// From 0, for noise, to 1 for a series that repeats exactly.
    pub strength: f64,
}

/// Less their line, clipped, and with gaps at zero.
fn prepared(values: &[f64]) -> Vec<f32> {
    let points = || (0..).map(f64::from).zip(values.iter().copied());
    let (start, slope) = line(points().filter(|(_, value)| !value.is_nan()));
    let departure = |(time, value): (f64, f64)| {
        if value.is_nan() {
            0.0
        } else {
            (value - start - slope * time) as f32
        }
    };
    let departures: Vec<f32> = points().map(departure).collect();
    let mut ordered = departures.clone();
    let clipped = (CLIPPED_SHARE * values.len() as f64) as usize;
    let low = *ordered.select_nth_unstable_by(clipped, f32::total_cmp).1;
    let high = *ordered
        .select_nth_unstable_by(values.len() - 1 - clipped, f32::total_cmp)
        .1;
    departures
        .into_iter()
        .map(|departure| departure.max(low).min(high))
        .collect()
}

pub fn find(values: &[f64], longest: usize) -> FoundCycle {
    let longest = longest.min(values.len() * 2 / 5);
    if longest < 2 {
        return FoundCycle::default();
    }
    let values = prepared(values);
    let mut differences = vec![0.0; values.len()];
    let mut total = 0.0;
    let unlikeness_at = |lag: usize| {
        differences.clear();
        differences.extend(
            values[lag..]
                .iter()
                .zip(&values)
                .map(|(new, old)| new - old),
        );
        let mean_square = f64::from(dot(&differences, &differences)) / differences.len() as f64;
        total += mean_square;
        if total > 0.0 {
            mean_square * lag as f64 / total
        } else {
            1.0
        }
    };
    // The entry for lag 1 is always 1.
    let unlikeness: Vec<f64> = (1..=longest).map(unlikeness_at).collect();
    let best = unlikeness.iter().copied().fold(1.0, f64::min);
    let is_cycle = |index: &usize| {
        let is_dip = unlikeness
            .get(index + 1)
            .is_none_or(|next| *next >= unlikeness[*index]);
        is_dip && unlikeness[*index] <= NEARLY * best + NEARLY_ZERO
    };
    match (1..longest).find(is_cycle) {
        Some(index) if 1.0 - best >= MIN_STRENGTH => FoundCycle {
            period: index + 1,
            strength: 1.0 - unlikeness[index],
        },
        _ => FoundCycle::default(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::gaussian;

    fn period_of(mut shape: impl FnMut(f64) -> f64) -> usize {
        let mut noise = gaussian(1);
        let values: Vec<f64> = (0..800)
            .map(|time| shape(f64::from(time)) + 0.1 * noise())
            .collect();
        find(&values, 280).period
    }

    #[test]
    fn spikes_and_growing_waves_have_a_period_and_a_walk_has_none() {
        assert_eq!(
            period_of(|time| if time % 7.0 == 0.0 { 3.0 } else { 0.0 }),
            7
        );
        assert_eq!(
            period_of(|time| 0.01 * time + (std::f64::consts::TAU * time / 36.0).sin()),
            36
        );
        let mut step = gaussian(2);
        let mut level = 0.0;
        let walk = |_| {
            level += step();
            level
        };
        assert!(!(1..100).contains(&period_of(walk)));
        assert_eq!(find(&[4.0; 500], 100), FoundCycle::default());
    }
}
