//! A forecast's distribution, as its quantiles at a few fixed levels.
//!
//! Between these knots the quantile function is linear in the logit of the level. Beyond the outer
//! two it runs on in the same way, which makes the tails exponential.

use std::sync::LazyLock;

use serde::{Deserialize, Serialize};

use crate::{
    series::Bounds,
    stats::{normal_logit, normal_score},
};

pub const KNOTS: usize = 13;
pub const MEDIAN_KNOT: usize = KNOTS / 2;
pub const KNOT_LEVELS: [f64; KNOTS] = [
    0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99,
];

/// Gauss and Hermite's five points and weights for a mean over a standard normal score.
const NORMAL_NODES: [(f64, f64); 5] = [
    (-2.856_970, 0.011_257_4),
    (-1.355_626, 0.222_075_9),
    (0.0, 0.533_333_4),
    (1.355_626, 0.222_075_9),
    (2.856_970, 0.011_257_4),
];
/// Restoring the mean of an average never squeezes it below this share of its width.
const LEAST_KEPT: f64 = 0.5;
/// As a share of a lone value. Its 80% band then reaches about half of it to each side.
const UNSEEN_SCATTER: f64 = 0.2;
const FEWEST_TO_SHOW_SCATTER: usize = 4;

/// What a series of one to three values is taken to vary by, as a mean deviation, since so few cannot
/// show it. It is zero for more.
pub fn unseen_scatter(values: impl Iterator<Item = f64>) -> f64 {
    let first: Vec<f64> = values.take(FEWEST_TO_SHOW_SCATTER).collect();
    if first.len() == FEWEST_TO_SHOW_SCATTER {
        return 0.0;
    }
    let size = first
        .iter()
        .fold(0.0, |size: f64, value| size.max(value.abs()));
    // Zeros have no scale of their own.
    UNSEEN_SCATTER * if size > 0.0 { size } else { 1.0 } / first.len().max(1) as f64
}

pub fn logit(level: f64) -> f64 {
    (level / (1.0 - level)).ln()
}

/// What each knot counts for in the integral of the quantile function, if the tails beyond so many
/// knots at each end are held at their edge.
fn knot_shares(held_knots: usize) -> [f64; KNOTS] {
    let entropy_term = |share: f64| if share > 0.0 { share * share.ln() } else { 0.0 };
    let integral_of_logit = |level: f64| entropy_term(level) + entropy_term(1.0 - level);
    let mut edges = KNOT_LEVELS;
    edges[0] = 0.0;
    edges[KNOTS - 1] = 1.0;
    let mut shares = [0.0; KNOTS];
    shares[held_knots] = edges[held_knots];
    shares[KNOTS - 1 - held_knots] = edges[held_knots];
    for below in held_knots..KNOTS - 1 - held_knots {
        let from = edges[below];
        let to = edges[below + 1];
        let low = logit(KNOT_LEVELS[below]);
        let high = logit(KNOT_LEVELS[below + 1]);
        let beyond_low = integral_of_logit(to) - integral_of_logit(from) - low * (to - from);
        let upper_share = beyond_low / (high - low);
        shares[below] += to - from - upper_share;
        shares[below + 1] += upper_share;
    }
    shares
}

static KNOT_SCORES: LazyLock<[f64; KNOTS]> = LazyLock::new(|| KNOT_LEVELS.map(normal_score));
static KNOT_LOGITS: LazyLock<[f64; KNOTS]> = LazyLock::new(|| KNOT_LEVELS.map(logit));
static MEAN_SHARES: LazyLock<[f64; KNOTS]> = LazyLock::new(|| knot_shares(0));
static TRIMMED_SHARES: LazyLock<[f64; KNOTS]> = LazyLock::new(|| knot_shares(2));

/// A logistic distribution around zero with a standard deviation of one.
static STANDARD: LazyLock<[f64; KNOTS]> =
    LazyLock::new(|| KNOT_LEVELS.map(|level| logit(level) * 3f64.sqrt() / std::f64::consts::PI));

/// Requested quantile levels, each as the knot below it and how far it lies towards the next.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Levels(Vec<(usize, f64)>);

impl Levels {
    /// Each level must lie strictly between 0 and 1.
    pub fn new(levels: &[f64]) -> Self {
        let locate = |level: &f64| {
            let below = KNOT_LEVELS
                .partition_point(|knot| knot <= level)
                .clamp(1, KNOTS - 1)
                - 1;
            if *level == KNOT_LEVELS[below] {
                return (below, 0.0);
            }
            let low = logit(KNOT_LEVELS[below]);
            let high = logit(KNOT_LEVELS[below + 1]);
            (below, (logit(*level) - low) / (high - low))
        };
        Self(levels.iter().map(locate).collect())
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    pub fn read<'a, T: Copy + Into<f64>>(
        &'a self,
        knots: &'a [T; KNOTS],
    ) -> impl Iterator<Item = f64> + 'a {
        self.0.iter().map(|&(below, beyond)| {
            let low: f64 = knots[below].into();
            let high: f64 = knots[below + 1].into();
            low + beyond * (high - low)
        })
    }
}

/// The quantiles at [`KNOT_LEVELS`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Distribution(pub [f64; KNOTS]);

impl Distribution {
    pub fn logistic(mean: f64, deviation: f64) -> Self {
        Self(STANDARD.map(|standard| mean + deviation * standard))
    }

    /// The quantiles of `values`, which it reorders.
    pub fn of_sample(values: &mut [f64]) -> Self {
        values.sort_unstable_by(f64::total_cmp);
        let at = |level: f64| values.get((level * values.len() as f64) as usize).copied();
        Self(KNOT_LEVELS.map(|level| at(level).unwrap_or(0.0)))
    }

    pub fn mean(&self) -> f64 {
        self.integral(&MEAN_SHARES)
    }

    /// Outcomes beyond q0.1 and q0.9 count as those two, since the far tails are the least known.
    /// So it never leaves that band.
    pub fn trimmed_mean(&self) -> f64 {
        self.integral(&TRIMMED_SHARES)
    }

    /// Summing departures from the median keeps a constant exact.
    fn integral(&self, shares: &[f64; KNOTS]) -> f64 {
        let median = self.0[MEDIAN_KNOT];
        let departures = self
            .0
            .iter()
            .zip(shares)
            .map(|(knot, share)| share * (knot - median));
        median + departures.sum::<f64>()
    }

    pub fn quantile(&self, level: f64) -> f64 {
        self.at_logit(logit(level))
    }

    /// The quantile at the level that has this logit.
    #[inline]
    pub fn at_logit(&self, logit: f64) -> f64 {
        let logits = &*KNOT_LOGITS;
        let below = logits[1..KNOTS - 1]
            .iter()
            .filter(|knot| **knot <= logit)
            .count();
        let beyond = (logit - logits[below]) / (logits[below + 1] - logits[below]);
        self.0[below] + beyond * (self.0[below + 1] - self.0[below])
    }

    /// From q0.1 to q0.9.
    pub fn width(&self) -> f64 {
        self.0[KNOTS - 3] - self.0[2]
    }

    pub fn negated(&self) -> Self {
        Self(std::array::from_fn(|knot| -self.0[KNOTS - 1 - knot]))
    }

    /// `change` must keep values in their order.
    pub fn map(&self, change: impl Fn(f64) -> f64) -> Self {
        Self(self.0.map(change))
    }

    pub fn within(&self, bounds: Bounds) -> Self {
        self.map(|knot| bounds.clamp(knot))
    }

    /// Moves each quantile a `share` of the way to that of `other`.
    pub fn toward(&self, other: &Self, share: f64) -> Self {
        Self(std::array::from_fn(|knot| {
            self.0[knot] + share * (other.0[knot] - self.0[knot])
        }))
    }

    /// The distribution of a mean of several such values, whose errors have this mean
    /// `correlation`. Each value is taken to be the quantile at a normal score, of which all share a
    /// part. The rest averages out, so the result is narrower and keeps to the values' range.
    /// The more averages out, the nearer it lies to the values' true `mean`.
    pub fn averaged(&self, correlation: f64, mean: f64) -> Self {
        let shared = correlation.sqrt();
        let own = (1.0 - correlation).sqrt();
        let median = self.0[MEDIAN_KNOT];
        let given_shared = |score: f64| {
            let departures = NORMAL_NODES.map(|(node, weight)| {
                weight * (self.at_logit(normal_logit(shared * score + own * node)) - median)
            });
            median + departures.iter().sum::<f64>()
        };
        let center = mean + correlation * (self.trimmed_mean() - mean);
        Self(KNOT_SCORES.map(given_shared)).with_trimmed_mean(center)
    }

    /// Squeezes it towards one of its ends until it has this `mean`, or moves it if that lies beyond.
    fn with_trimmed_mean(&self, mean: f64) -> Self {
        let own_mean = self.trimmed_mean();
        let end = if own_mean > mean {
            self.0[0]
        } else {
            self.0[KNOTS - 1]
        };
        let kept = match (mean - end) / (own_mean - end) {
            share if share.is_nan() => LEAST_KEPT,
            share => share.clamp(LEAST_KEPT, 1.0),
        };
        self.map(|knot| mean + kept * (knot - own_mean))
    }

    /// Adds independent `noise`, and keeps the mean. Departures from the median add in squares.
    pub fn with_noise(&self, noise: &Self) -> Self {
        let sum = Self(std::array::from_fn(|knot| {
            let own = self.0[knot] - self.0[MEDIAN_KNOT];
            let added = noise.0[knot] - noise.0[MEDIAN_KNOT];
            (own * own + added * added).sqrt().copysign(own + added)
        }));
        let shift = self.trimmed_mean() - sum.trimmed_mean();
        sum.map(|knot| knot + shift)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    #[test]
    fn mean_is_the_integral_of_the_quantiles_with_the_tails_held() {
        let skewed = Distribution(KNOT_LEVELS.map(|level| (2.0 * logit(level)).exp().min(50.0)));
        let levels: Vec<f64> = (0..200_000)
            .map(|index| ((f64::from(index) + 0.5) / 2e5).clamp(0.1, 0.9))
            .collect();
        let integral = Levels::new(&levels).read(&skewed.0).sum::<f64>() / 2e5;
        assert_close(&[skewed.trimmed_mean()], &[integral], 1e-4);
        assert_eq!(Distribution([0.1; KNOTS]).mean(), 0.1);
    }

    #[test]
    fn independent_errors_add_and_cancel_in_squares() {
        let sum = Distribution::logistic(7.0, 3.0).with_noise(&Distribution::logistic(0.0, 4.0));
        assert_close(&sum.0, &Distribution::logistic(7.0, 5.0).0, 1e-12);
        let halved = Distribution::logistic(7.0, 2.5);
        assert_close(&sum.averaged(0.25, 7.0).0[2..11], &halved.0[2..11], 0.05);
    }

    #[test]
    fn mean_of_bursty_values_stays_above_their_usual_floor() {
        let bursty = Distribution([
            25.0, 27.0, 28.0, 30.0, 32.0, 34.0, 36.0, 39.0, 44.0, 55.0, 110.0, 300.0, 900.0,
        ]);
        let of_several = bursty.averaged(0.3, bursty.trimmed_mean());
        assert!(of_several.0[2] > 28.0, "{of_several:?}");
        assert_close(
            &[of_several.trimmed_mean()],
            &[bursty.trimmed_mean()],
            1e-12,
        );
        assert_eq!(
            Distribution([0.1; KNOTS]).averaged(0.3, 0.1).0,
            [0.1; KNOTS]
        );
    }
}
