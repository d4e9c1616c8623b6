//! Measures of forecast error.

use crate::stats::weighted_mean;

/// The quantile levels that the pinball loss averages over.
pub const DECILES: [f64; 9] = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9];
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
                outcomes
                    .iter()
                    .map(|outcome| (loss(outcome), outcome.weight))
                    .filter(|pair| pair.0.is_finite()),
            )
        };
        let pinball = |outcome: &Outcome<'_>| {
            let misses = DECILES
                .iter()
                .zip(outcome.quantiles)
                .map(|(level, quantile)| (level, outcome.actual - quantile));
            misses
                .map(|(level, miss)| (level * miss).max((level - 1.0) * miss))
                .sum::<f64>()
                / DECILES.len() as f64
        };
        Self {
            outcomes: outcomes.len(),
            rmse: mean(&|outcome| (outcome.value - outcome.actual).powi(2)).sqrt(),
            mae: mean(&|outcome| (outcome.value - outcome.actual).abs()),
            mase: mean(&|outcome| (outcome.value - outcome.actual).abs() / outcome.usual_change),
            rmsre: mean(&|outcome| (outcome.value / outcome.actual - 1.0).powi(2)).sqrt(),
            zeros_left_out: outcomes
                .iter()
                .filter(|outcome| outcome.actual == 0.0)
                .count(),
            pinball: mean(&pinball),
            coverage: mean(&|outcome| {
                f64::from((outcome.quantiles[0]..=outcome.quantiles[8]).contains(&outcome.actual))
            }),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    #[test]
    fn measures_match_a_hand_calculation() {
        let outcome = |actual| Outcome {
            actual,
            value: 3.0,
            quantiles: &[2.0; 9],
            weight: 1.0,
            usual_change: 4.0,
        };
        let errors = Errors::of(&[outcome(2.0), outcome(0.0)]);
        assert_close(
            &[
                errors.rmse,
                errors.mae,
                errors.mase,
                errors.rmsre,
                errors.pinball,
            ],
            &[5f64.sqrt(), 2.0, 0.5, 0.5, 0.5],
            1e-12,
        );
        assert_eq!((errors.zeros_left_out, errors.coverage), (1, 0.5));
    }
}
