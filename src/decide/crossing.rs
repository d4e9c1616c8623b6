//! The chance that a series reaches a threshold at some point along a forecast.
//!
//! Each interval's error is split in two: noise of the first interval's size, which is drawn anew
//! each time, and the rest, which persists along the whole path. So a noisy series gets many tries
//! at the threshold, and an uncertain trend gets one.

use super::chances::{POINTS, of_at_most};
use crate::{
    models::Estimate,
    stats::{mean, variance},
};

pub struct Crossing {
    pub rising: bool,
    pub already: bool,
    pub probability: f64,
    /// When the expected value crosses.
    pub expected_ms: Option<i64>,
    /// When the chance of being across first reaches a tenth.
    pub earliest_ms: Option<i64>,
}

impl Crossing {
    /// The estimates `ahead` follow each other from the origin, with quantiles at
    /// [`super::chances::levels`]. Without `rising`, the crossing is from the side that the series
    /// is on now.
    pub fn find(present: f64, ahead: &[Estimate], threshold: f64, rising: Option<bool>) -> Self {
        let rising = rising.unwrap_or(present <= threshold);
        // A fall is a rise of the negated series.
        let sign = if rising { 1.0 } else { -1.0 };
        let limit = sign * threshold;
        let start_of = |index: usize| Some(ahead.get(index)?.span_ms.start);
        if sign * present >= limit {
            return Self {
                rising,
                already: true,
                probability: 1.0,
                expected_ms: start_of(0),
                earliest_ms: start_of(0),
            };
        }
        let upright = |estimate: &Estimate| {
            let mut quantiles: Vec<f64> = estimate
                .quantiles
                .iter()
                .map(|value| sign * value)
                .collect();
            quantiles.sort_unstable_by(f64::total_cmp);
            quantiles
        };
        let path: Vec<Vec<f64>> = ahead.iter().map(upright).collect();
        let expected = ahead
            .iter()
            .position(|estimate| sign * estimate.value >= limit);
        let possible = path
            .iter()
            .position(|quantiles| quantiles[POINTS * 9 / 10] >= limit);
        Self {
            rising,
            already: false,
            probability: chance_of_reaching(&path, limit),
            expected_ms: expected.and_then(start_of),
            earliest_ms: possible
                .into_iter()
                .chain(expected)
                .min()
                .and_then(start_of),
        }
    }
}

/// `path` holds each interval's quantiles at [`super::chances::levels`]. The threshold is
/// approached from below.
fn chance_of_reaching(path: &[Vec<f64>], threshold: f64) -> f64 {
    let Some(first) = path.first() else {
        return 0.0;
    };
    let noise: Vec<f64> = first
        .iter()
        .map(|value| value - first[POINTS / 2])
        .collect();
    let noise_variance = variance(noise.iter().copied());
    let lasting_shares: Vec<f64> = path
        .iter()
        .map(|quantiles| {
            (1.0 - noise_variance / variance(quantiles.iter().copied()))
                .max(0.0)
                .sqrt()
        })
        .collect();
    let stays_below = |point: usize| {
        let level = |(quantiles, share): (&Vec<f64>, &f64)| {
            quantiles[POINTS / 2] + share * (quantiles[point] - quantiles[POINTS / 2])
        };
        path.iter()
            .zip(&lasting_shares)
            .map(level)
            .map(|level| of_at_most(&noise, (threshold - level).next_down()))
            .product::<f64>()
    };
    let likeliest_moment = path
        .iter()
        .map(|quantiles| 1.0 - of_at_most(quantiles, threshold.next_down()))
        .fold(0.0, f64::max);
    (1.0 - mean((0..POINTS).map(stays_below)))
        .max(likeliest_moment)
        .clamp(0.0, 1.0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{decide::chances::levels, testing::assert_close};

    fn uniform(low: f64, high: f64) -> Vec<f64> {
        levels().map(|level| low + level * (high - low)).to_vec()
    }

    #[test]
    fn noise_gets_a_try_at_every_step_and_a_trend_gets_one() {
        assert_close(
            &[chance_of_reaching(&vec![uniform(0.0, 1.0); 10], 0.9)],
            &[1.0 - 0.9f64.powi(10)],
            1e-6,
        );
        let fan: Vec<Vec<f64>> = (0..=10).map(|step| uniform(0.0, f64::from(step))).collect();
        assert_close(&[chance_of_reaching(&fan, 7.0)], &[0.3], 0.01);
        assert_eq!(
            [5.0, 5.1].map(|threshold| chance_of_reaching(&[uniform(5.0, 5.0)], threshold)),
            [1.0, 0.0]
        );
    }
}
