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
    stats::{dot, mean, yule_walker},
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

impl Ar {
    pub fn new(order: usize) -> Self {
        Self {
            mean: f64::NAN,
            coefficients: vec![0.0; order],
        }
    }
}

impl Model for Ar {
    fn name(&self) -> &'static str {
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
        let phi = yule_walker(past.values, self.coefficients.len());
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
