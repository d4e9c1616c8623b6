//! Exponentially segmented patterns (Di, Kondo and Cirne, "Host Load Prediction in a Google Compute
//! Cloud with a Bayesian Model", algorithm 1).
//!
//! Any predictor of the mean from now to a point gives the means of segments of lengths b, b, 2b,
//! 4b and so on: `l(i) = 2 eta(i) - eta(i-1)`, where `eta(i)` is the mean over `b 2^i`, predicted
//! from the evidence of half that. That can leave the valid range. Paths are held within bounds
//! afterwards, and cumulative means are taken from the path, so the two always agree.

use serde::{Deserialize, Serialize};

use crate::{
    models::{Model, Plan},
    series::View,
};

pub trait MeanPredictor {
    fn name(&self) -> &'static str;

    /// Whether it learns from past intervals, and so needs a history longer than they are.
    fn learns(&self) -> bool {
        false
    }

    fn fit(&mut self, _past: View<'_>, _length: usize) {}

    /// The mean of the next slots. `evidence` has no gaps and is not empty.
    fn predict(&self, evidence: &[f64]) -> f64;
}

/// The slots before an interval of `length` that its mean is predicted from.
pub fn evidence_length(length: usize) -> usize {
    (length / 2).max(1)
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Segmented<P> {
    baseline: usize,
    /// One for each of the lengths b, 2b, 4b and so on.
    predictors: Vec<P>,
}

impl<P: Clone> Segmented<P> {
    pub fn new(predictor: P, plan: &Plan) -> Self {
        Self {
            baseline: plan.baseline,
            predictors: vec![predictor; (plan.reach / plan.baseline).max(1).ilog2() as usize + 1],
        }
    }

    fn span(&self) -> usize {
        self.baseline << (self.predictors.len() - 1)
    }
}

impl<P: MeanPredictor + Clone> Model for Segmented<P> {
    fn name(&self) -> &'static str {
        self.predictors[0].name()
    }

    fn min_history(&self) -> usize {
        if self.predictors[0].learns() {
            2 * self.span() + 2
        } else {
            1
        }
    }

    fn lookback(&self) -> usize {
        evidence_length(self.span())
    }

    fn fit(&mut self, past: View<'_>) {
        for (doublings, predictor) in self.predictors.iter_mut().enumerate() {
            predictor.fit(past, self.baseline << doublings);
        }
    }

    fn predict(&self, recent: View<'_>, out: &mut [f64]) {
        let mut start = 0;
        let mut shorter_mean = None;
        for (doublings, predictor) in self.predictors.iter().enumerate() {
            let Some(rest) = out.get_mut(start..).filter(|rest| !rest.is_empty()) else {
                break;
            };
            start = self.baseline << doublings;
            let mut evidence: Vec<f64> = recent.tail(evidence_length(start)).present().collect();
            if evidence.is_empty() {
                evidence.push(recent.last());
            }
            let mean = predictor.predict(&evidence);
            rest.fill(
                shorter_mean
                    .replace(mean)
                    .map_or(mean, |shorter| mean + (mean - shorter)),
            );
        }
    }
}
