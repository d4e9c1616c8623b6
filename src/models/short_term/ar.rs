//! Autoregression, a rival in the trend-aware regression paper.
//!
//! Assumes a stationary series: `x(t) - mu = sum_i phi_i (x(t-i) - mu) + noise`. The coefficients
//! solve the Yule-Walker equations, which always give a stable model. A gap is bridged by the
//! model's own forecasts.

use serde::{Deserialize, Serialize};

use super::{sma::SAMPLES, tracker::tracker_parameter};
use crate::{
    models::{
        Entry, Horizon, Input, Model,
        parameters::{Domain, Parameter},
    },
    series::View,
    stats::{autocorrelations, dot, mean},
};

/// Slots that the coefficients are estimated from.
const FIT_SLOTS: usize = 2048;

pub const ENTRIES: &[Entry<Ar>] = &[Entry {
    name: "ar",
    horizon: Horizon::Short,
    summary: "Autoregression fitted by the Yule-Walker equations",
    parameters: &[
        Parameter::new("p", "16", Domain::Whole(1, 128), "The order"),
        tracker_parameter("none"),
        SAMPLES,
    ],
    input: Input::Tracked,
    build: |arguments, _| Ar::new(arguments.get("p")),
}];

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Ar {
    mean: f64,
    /// The oldest lag comes first, as values do.
    coefficients: Vec<f64>,
}

/// Adds one lag to the coefficients of an autoregression, given its partial autocorrelation
/// (Durbin-Levinson).
pub fn extend_order(coefficients: &mut Vec<f64>, partial: f64) {
    let mirrored: Vec<f64> = coefficients.iter().rev().copied().collect();
    coefficients
        .iter_mut()
        .zip(mirrored)
        .for_each(|(phi, mirror)| *phi -= partial * mirror);
    coefficients.push(partial);
}

impl Ar {
    pub fn new(order: usize) -> Self {
        Self {
            mean: f64::NAN,
            coefficients: vec![0.0; order],
        }
    }
}

impl Model for Ar {
    fn name(&self, _row: usize) -> &'static str {
        "ar"
    }

    fn min_history(&self) -> usize {
        2 * self.coefficients.len() + 1
    }

    fn lookback(&self) -> usize {
        2 * self.coefficients.len()
    }

    fn fit(&mut self, past: View<'_>) {
        let past = past.last_present(FIT_SLOTS);
        let order = self.coefficients.len();
        let correlations = autocorrelations(past.values, order);
        let mut phi: Vec<f64> = Vec::with_capacity(order);
        let mut unexplained = 1.0;
        for lag in 1..=order {
            let explained: f64 = phi
                .iter()
                .zip(correlations[1..lag].iter().rev())
                .map(|(phi, rho)| phi * rho)
                .sum();
            let partial = if unexplained > 1e-12 {
                (correlations[lag] - explained) / unexplained
            } else {
                0.0
            };
            extend_order(&mut phi, partial);
            unexplained *= 1.0 - partial * partial;
        }
        phi.reverse();
        *self = Self {
            mean: mean(past.present()),
            coefficients: phi,
        };
    }

    fn predict(&self, recent: View<'_>, out: &mut [f64]) {
        let order = self.coefficients.len();
        let known = recent.tail(self.lookback()).values;
        let mut path = Vec::with_capacity(order + known.len() + out.len());
        path.resize(order, 0.0);
        for value in known
            .iter()
            .copied()
            .chain(std::iter::repeat_n(f64::NAN, out.len()))
        {
            path.push(if value.is_nan() {
                dot(&self.coefficients, &path[path.len() - order..])
            } else {
                value - self.mean
            });
        }
        out.iter_mut()
            .zip(&path[order + known.len()..])
            .for_each(|(out, deviation)| *out = self.mean + deviation);
    }
}

#[cfg(test)]
mod tests {
    use crate::{
        models::testing::predict,
        testing::{assert_close, reference},
    };

    #[test]
    fn matches_statsmodels_yule_walker() {
        assert_close(
            &predict("ar", &[], &reference("load"), 12),
            &reference("ar"),
            1e-9,
        );
    }
}
