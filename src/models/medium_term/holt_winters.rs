//! Holt-Winters smoothing, a rival in the last-period prediction paper.
//!
//! Assumes a level `s`, a trend `b` and a season `I` of period L that all drift:
//! `s(t) = alpha y(t) / I(t-L) + (1 - alpha) (s(t-1) + b(t-1))`,
//! `b(t) = beta (s(t) - s(t-1)) + (1 - beta) b(t-1)`,
//! `I(t) = gamma y(t) / s(t) + (1 - gamma) I(t-L)`. The paper's level equation subtracts the trend;
//! it must be added. The multiplicative form is undefined at zero, so a series that reaches it gets
//! the additive one.

use serde::{Deserialize, Serialize};

use super::lpp::{PERIOD, period_slots};
use crate::{
    models::{
        Entry, Horizon, Input, Model,
        parameters::{AUTO, Domain, Parameter},
    },
    series::View,
    stats::{mean, minimize_factor},
};

/// The periods that it is fitted to and runs over.
const PERIODS: usize = 14;
const MAX_LOOKBACK: usize = 8192;
/// Passes of the search, which takes one factor at a time.
const PASSES: usize = 3;

const fn factor(name: &'static str, description: &'static str) -> Parameter {
    Parameter::new(name, AUTO, Domain::Real(0.0, 1.0), description)
}

pub const ENTRIES: &[Entry<HoltWinters>] = &[Entry {
    name: "holt-winters",
    horizon: Horizon::Medium,
    summary: "Exponential smoothing of level, trend and season",
    parameters: &[
        Parameter::new(
            "season",
            "multiplicative",
            Domain::Choice(&["multiplicative", "additive"]),
            "How the season acts",
        ),
        PERIOD,
        factor("alpha", "The level's factor"),
        factor("beta", "The trend's factor"),
        factor("gamma", "The season's factor"),
    ],
    input: Input::LocalClock,
    build: |arguments, plan| {
        let given = ["alpha", "beta", "gamma"].map(|name| arguments.optional(name));
        let multiplicative = arguments.text("season") == "multiplicative";
        HoltWinters {
            period: period_slots(arguments, plan),
            multiplicative,
            given,
            factors: [0.0; 3],
        }
    },
}];

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct HoltWinters {
    period: usize,
    multiplicative: bool,
    given: [Option<f64>; 3],
    factors: [f64; 3],
}

impl HoltWinters {
    /// Starts from the first period, smooths the rest and continues into `out`. Returns the squared
    /// one-step errors.
    fn run(&self, view: View<'_>, [alpha, beta, gamma]: [f64; 3], out: &mut [f64]) -> f64 {
        let view = view.tail(self.lookback());
        let values = view
            .observed()
            .next()
            .map_or(view, |(first, _)| view.since(first))
            .values;
        let multiplies = self.multiplicative && view.present().all(|value| value > 0.0);
        let remove = |value: f64, part: f64| {
            if multiplies {
                value / part
            } else {
                value - part
            }
        };
        let restore = |level: f64, season: f64| {
            if multiplies {
                level * season
            } else {
                level + season
            }
        };
        let (first, later) = values.split_at(self.period.min(values.len()));
        let mut level = mean(first.iter().copied().filter(|value| !value.is_nan()));
        let mut trend = 0.0;
        let initial = |phase: usize| {
            remove(
                first
                    .get(phase)
                    .copied()
                    .filter(|value| !value.is_nan())
                    .unwrap_or(level),
                level,
            )
        };
        let mut seasons: Vec<f64> = (0..self.period).map(initial).collect();
        let mut squares = 0.0;
        for (value, phase) in later.iter().zip((0..self.period).cycle()) {
            level += trend;
            if !value.is_nan() {
                squares += (value - restore(level, seasons[phase])).powi(2);
                let correction = alpha * (remove(*value, seasons[phase]) - level);
                level += correction;
                trend += beta * correction;
                seasons[phase] += gamma * (remove(*value, level) - seasons[phase]);
            }
        }
        for (lead, out) in out.iter_mut().enumerate() {
            *out = restore(
                level + trend * (lead + 1) as f64,
                seasons[(values.len() + lead) % self.period],
            );
        }
        squares
    }
}

impl Model for HoltWinters {
    fn name(&self) -> &'static str {
        "holt-winters"
    }

    fn min_history(&self) -> usize {
        2 * self.period
    }

    fn lookback(&self) -> usize {
        (PERIODS * self.period).min(MAX_LOOKBACK)
    }

    fn fit(&mut self, past: View<'_>) {
        let mut factors =
            [0, 1, 2].map(|index| self.given[index].unwrap_or([0.3, 0.0, 0.3][index]));
        for index in (0..PASSES)
            .flat_map(|_| 0..3)
            .filter(|index| self.given[*index].is_none())
        {
            factors[index] = minimize_factor(|factor| {
                let mut tried = factors;
                tried[index] = factor;
                self.run(past, tried, &mut [])
            });
        }
        self.factors = factors;
    }

    fn predict(&self, recent: View<'_>, out: &mut [f64]) {
        self.run(recent, self.factors, out);
    }
}

#[cfg(test)]
mod tests {
    use crate::{
        models::testing::predict_hours,
        testing::{assert_close, reference},
    };

    #[test]
    fn additive_form_matches_statsmodels() {
        let parameters = [
            ("season", "additive"),
            ("alpha", "0.3"),
            ("beta", "0.1"),
            ("gamma", "0.4"),
        ];
        assert_close(
            &predict_hours("holt-winters", &parameters, &reference("daily"), 20),
            &reference("holt_winters"),
            1e-9,
        );
    }

    #[test]
    fn multiplicative_form_matches_a_hand_calculation() {
        // Level 2 and seasons 0.5 and 1.5. After the 2: level 3, trend 0.5, first season (0.5 +
        // 2/3) / 2.
        let parameters = [
            ("period", "2h"),
            ("alpha", "0.5"),
            ("beta", "0.5"),
            ("gamma", "0.5"),
        ];
        assert_close(
            &predict_hours("holt-winters", &parameters, &[1.0, 3.0, 2.0], 2),
            &[5.25, 4.0 * 7.0 / 12.0],
            1e-12,
        );
    }

    #[test]
    fn zeros_fall_back_to_the_additive_form() {
        let values: Vec<f64> = (0..96).map(|t| f64::from(t % 24)).collect();
        assert_close(
            &predict_hours("holt-winters", &[], &values, 3),
            &[0.0, 1.0, 2.0],
            1e-9,
        );
    }
}
