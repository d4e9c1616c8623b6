//! Simple exponential smoothing with a fitted factor, a rival in the last-period prediction paper.
//!
//! Assumes noise around a level that wanders. The factor minimises the squared one-step errors.

use serde::{Deserialize, Serialize};

use crate::{
    models::{
        Entry, Horizon, Input, Model,
        parameters::{AUTO, Domain, Parameter},
    },
    series::View,
    stats::{exponential_average, minimize_factor},
};

const FIT_SLOTS: usize = 2048;

pub const ENTRIES: &[Entry<Es>] = &[Entry {
    name: "es",
    horizon: Horizon::Medium,
    summary: "Holds an exponentially smoothed level, with a fitted factor",
    parameters: &[Parameter::new(
        "alpha",
        AUTO,
        Domain::Real(0.001, 1.0),
        "The newest value's weight",
    )],
    input: Input::Steps,
    build: |arguments, _| Es {
        given: arguments.optional("alpha"),
        alpha: 1.0,
    },
}];

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Es {
    given: Option<f64>,
    alpha: f64,
}

impl Model for Es {
    fn name(&self) -> &'static str {
        "es"
    }

    fn lookback(&self) -> usize {
        ((14.0 / self.alpha) as usize).min(FIT_SLOTS)
    }

    fn fit(&mut self, past: View<'_>) {
        let values: Vec<f64> = past.last_present(FIT_SLOTS).present().collect();
        let squares = |alpha: f64| {
            let start = (values.first().copied().unwrap_or(0.0), 0.0);
            values
                .iter()
                .fold(start, |(level, sum), value| {
                    (
                        level + alpha * (value - level),
                        sum + (value - level).powi(2),
                    )
                })
                .1
        };
        self.alpha = self
            .given
            .unwrap_or_else(|| minimize_factor(squares).max(0.001));
    }

    fn predict(&self, recent: View<'_>, out: &mut [f64]) {
        out.fill(exponential_average(recent.present(), self.alpha));
    }
}

#[cfg(test)]
mod tests {
    use crate::{
        models::testing::predict_hours,
        testing::{assert_close, reference},
    };

    #[test]
    fn fitted_factor_matches_statsmodels() {
        assert_close(
            &predict_hours("es", &[], &reference("load"), 1),
            &reference("es"),
            1e-4,
        );
    }
}
