//! Measures of forecast error, and the paired Wilcoxon test between two sets of them.

use statrs::distribution::{ContinuousCDF, Normal};

use crate::models::stats::weighted_mean;

/// The quantile levels that the pinball loss averages over.
pub const DECILES: [f64; 9] = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9];
/// Up to this many pairs, the test's distribution is counted out rather than approximated.
const EXACT_PAIRS: usize = 50;

/// A forecast beside what happened.
#[derive(Clone, Copy, Debug)]
pub struct Outcome<'a> {
    pub actual: f64,
    pub value: f64,
    /// Starting with those at [`DECILES`].
    pub quantiles: &'a [f64],
    /// The interval's length, by which it counts.
    pub weight: f64,
    /// The mean change between consecutive intervals before the origin.
    pub usual_change: f64,
}

/// NaN where nothing could be measured.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Errors {
    pub outcomes: usize,
    pub rmse: f64,
    pub mae: f64,
    pub mase: f64,
    pub rmsre: f64,
    /// The outcomes of zero, for which a relative error is undefined.
    pub zeros_left_out: usize,
    pub pinball: f64,
    pub coverage: f64,
}

impl Errors {
    pub fn of(outcomes: &[Outcome<'_>]) -> Self {
        let mean = |loss: &dyn Fn(&Outcome<'_>) -> f64| {
            weighted_mean(
                outcomes.iter().map(|outcome| (loss(outcome), outcome.weight)).filter(|pair| pair.0.is_finite()),
            )
        };
        let pinball = |outcome: &Outcome<'_>| {
            let misses =
                DECILES.iter().zip(outcome.quantiles).map(|(level, quantile)| (level, outcome.actual - quantile));
            misses.map(|(level, miss)| (level * miss).max((level - 1.0) * miss)).sum::<f64>() / DECILES.len() as f64
        };
        Self {
            outcomes: outcomes.len(),
            rmse: mean(&|outcome| (outcome.value - outcome.actual).powi(2)).sqrt(),
            mae: mean(&|outcome| (outcome.value - outcome.actual).abs()),
            mase: mean(&|outcome| (outcome.value - outcome.actual).abs() / outcome.usual_change),
            rmsre: mean(&|outcome| (outcome.value / outcome.actual - 1.0).powi(2)).sqrt(),
            zeros_left_out: outcomes.iter().filter(|outcome| outcome.actual == 0.0).count(),
            pinball: mean(&pinball),
            coverage: mean(&|outcome| {
                f64::from((outcome.quantiles[0]..=outcome.quantiles[8]).contains(&outcome.actual))
            }),
        }
    }
}

/// The two-sided p-value of the signed-rank test that `differences` are centered on zero. Zeros are dropped.
pub fn wilcoxon(differences: impl Iterator<Item = f64>) -> f64 {
    let mut differences: Vec<f64> = differences.filter(|difference| difference.is_normal()).collect();
    differences.sort_unstable_by(|a, b| a.abs().total_cmp(&b.abs()));
    // Ranks are doubled, so that the mean rank of a tie is whole.
    let mut ranks: Vec<usize> = Vec::with_capacity(differences.len());
    for tied in differences.chunk_by(|a, b| a.abs() == b.abs()) {
        ranks.extend(std::iter::repeat_n(2 * ranks.len() + tied.len() + 1, tied.len()));
    }
    let total: usize = ranks.iter().sum();
    let positive: usize = ranks.iter().zip(&differences).filter(|pair| *pair.1 > 0.0).map(|pair| pair.0).sum();
    let smaller = positive.min(total - positive);
    let tail = if ranks.len() <= EXACT_PAIRS {
        let mut chances = vec![0.0; smaller + 1];
        chances[0] = 1.0;
        for rank in ranks {
            (0..=smaller).rev().for_each(|sum| {
                chances[sum] = (chances[sum] + sum.checked_sub(rank).map_or(0.0, |rest| chances[rest])) / 2.0
            });
        }
        chances.iter().sum()
    } else {
        let deviation = ranks.iter().map(|rank| (*rank as f64).powi(2)).sum::<f64>().sqrt() / 2.0;
        Normal::standard().cdf((smaller as f64 - total as f64 / 2.0) / deviation)
    };
    f64::min(2.0 * tail, 1.0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, reference};

    #[test]
    fn measures_match_a_hand_calculation() {
        let outcome = |actual| Outcome { actual, value: 3.0, quantiles: &[2.0; 9], weight: 1.0, usual_change: 4.0 };
        let errors = Errors::of(&[outcome(2.0), outcome(0.0)]);
        assert_close(
            &[errors.rmse, errors.mae, errors.mase, errors.rmsre, errors.pinball],
            &[5f64.sqrt(), 2.0, 0.5, 0.5, 0.5],
            1e-12,
        );
        assert_eq!((errors.zeros_left_out, errors.coverage), (1, 0.5));
    }

    #[test]
    fn wilcoxon_matches_scipy_exactly_and_approximately() {
        let shifted = |count: usize| wilcoxon(reference("white").into_iter().take(count).map(|value| value + 0.2));
        assert_close(&[shifted(15), shifted(200)], &reference("wilcoxon"), 1e-9);
        assert_eq!(wilcoxon([0.0; 9].into_iter()), 1.0);
    }
}
