//! Seasonal ARIMA(p, d, q)(P, D, Q), a rival in the last-period prediction paper.
//!
//! The defaults span the paper's two choices, (0,1,1)(0,1,1) and (0,0,1)(0,0,1), and the AIC picks
//! the differencing.

use serde::{Deserialize, Serialize};

use super::lpp::{PERIOD, period_slots};
use crate::{
    models::{
        Entry, Horizon, Input, Model,
        parameters::{AUTO, Domain, Parameter},
        short_term::{
            arima::best_fit,
            arma::{Arma, Order, Shape},
        },
    },
    series::View,
};

/// The periods that it is fitted to and runs over.
const PERIODS: usize = 14;
const MAX_LOOKBACK: usize = 8192;

pub const ENTRIES: &[Entry<Sarima>] = &[Entry {
    name: "sarima",
    horizon: Horizon::Medium,
    summary: "Seasonal ARIMA, with the differencing chosen by AIC",
    parameters: &[
        Parameter::new("p", "0", Domain::Whole(0, 3), "The autoregressive order"),
        Parameter::new("d", AUTO, Domain::Whole(0, 1), "The differencing"),
        Parameter::new("q", "1", Domain::Whole(0, 3), "The moving-average order"),
        Parameter::new(
            "seasonal_p",
            "0",
            Domain::Whole(0, 2),
            "The seasonal autoregressive order",
        ),
        Parameter::new(
            "seasonal_d",
            AUTO,
            Domain::Whole(0, 1),
            "The seasonal differencing",
        ),
        Parameter::new(
            "seasonal_q",
            "1",
            Domain::Whole(0, 2),
            "The seasonal moving-average order",
        ),
        PERIOD,
    ],
    input: Input::LocalClock,
    build: |arguments, plan| Sarima {
        orders: ["p", "q", "seasonal_p", "seasonal_q"].map(|name| arguments.get(name)),
        differences: ["d", "seasonal_d"].map(|name| arguments.optional(name)),
        period: period_slots(arguments, plan),
        fitted: Arma::default(),
    },
}];

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sarima {
    orders: [usize; 4],
    differences: [Option<usize>; 2],
    period: usize,
    fitted: Arma,
}

impl Model for Sarima {
    fn name(&self) -> &'static str {
        "sarima"
    }

    fn min_history(&self) -> usize {
        (2 + self.orders[2]) * self.period + 8
    }

    fn lookback(&self) -> usize {
        (PERIODS * self.period).min(MAX_LOOKBACK)
    }

    fn fit(&mut self, past: View<'_>) {
        let [p, q, seasonal_p, seasonal_q] = self.orders;
        let period = self.period;
        let [plain, seasonal] = self
            .differences
            .map(|set| set.unwrap_or(0)..=set.unwrap_or(1));
        let shape = |d: usize, seasonal_d: usize| Shape {
            plain: Order { p, d, q },
            seasonal: Order {
                p: seasonal_p,
                d: seasonal_d,
                q: seasonal_q,
            },
            period,
        };
        let shapes: Vec<Shape> = plain
            .flat_map(|d| seasonal.clone().map(move |seasonal_d| shape(d, seasonal_d)))
            .collect();
        self.fitted = best_fit(&shapes, past.tail(self.lookback()).values);
    }

    fn predict(&self, recent: View<'_>, out: &mut [f64]) {
        self.fitted
            .forecast(recent.tail(self.lookback()).values, out);
    }
}

#[cfg(test)]
mod tests {
    use crate::{
        models::testing::predict_hours,
        testing::{assert_close, reference},
    };

    #[test]
    fn airline_model_matches_statsmodels() {
        let forecast = predict_hours(
            "sarima",
            &[("d", "1"), ("seasonal_d", "1")],
            &reference("airline"),
            30,
        );
        assert_close(&forecast, &reference("sarima"), 3e-3);
    }
}
