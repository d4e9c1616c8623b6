//! ARIMA(p, d, q), a rival in the papers on trend-aware regression and on last-period prediction.
//!
//! Assumes that the series, differenced d times, is a stationary ARMA process. Unless they are set,
//! d is the number of differences after which the Phillips-Perron test rejects a unit root, and p
//! and q minimise the AIC.

use serde::{Deserialize, Serialize};

use super::{
    arma::{Arma, Order, Shape},
    sma::SAMPLES,
    tracker::tracker_parameter,
};
use crate::{
    models::{
        Entry, Horizon, Input, Model,
        parameters::{AUTO, Arguments, Domain, Parameter},
    },
    series::View,
    stats::{argmin, has_unit_root},
};

/// Slots that the coefficients are estimated from.
const FIT_SLOTS: usize = 1024;
/// The highest p, d and q that are tried.
const MAX_SEARCHED: usize = 2;

const SUMMARY: &str = "ARIMA with d by the Phillips-Perron test, and p and q by AIC";
const P: Parameter = Parameter::new("p", AUTO, Domain::Whole(0, 8), "The autoregressive order");
const D: Parameter = Parameter::new(
    "d",
    AUTO,
    Domain::Whole(0, 2),
    "How often the series is differenced",
);
const Q: Parameter = Parameter::new("q", AUTO, Domain::Whole(0, 8), "The moving-average order");

pub const ENTRIES: &[Entry<Arima>] = &[
    Entry {
        name: "arima",
        horizon: Horizon::Short,
        summary: SUMMARY,
        parameters: &[P, D, Q, tracker_parameter("none"), SAMPLES],
        input: Input::Tracked,
        build: |arguments, _| Arima::new(arguments),
    },
    Entry {
        name: "arima",
        horizon: Horizon::Medium,
        summary: SUMMARY,
        parameters: &[P, D, Q],
        input: Input::Steps,
        build: |arguments, _| Arima::new(arguments),
    },
];

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Arima {
    p: Option<usize>,
    d: Option<usize>,
    q: Option<usize>,
    fitted: Arma,
}

fn differences_needed(past: View<'_>) -> usize {
    let mut values: Vec<f64> = past.present().collect();
    let mut count = 0;
    while count < MAX_SEARCHED && has_unit_root(&values) {
        values = values.windows(2).map(|pair| pair[1] - pair[0]).collect();
        count += 1;
    }
    count
}

/// The candidate with the lowest AIC.
pub fn best_fit(shapes: &[Shape], values: &[f64]) -> Arma {
    let start_up = shapes.iter().map(Shape::start_up).max().unwrap_or(0);
    let fits = shapes
        .iter()
        .map(|shape| Arma::estimate(shape, values, start_up));
    argmin(fits, |fit| fit.1)
        .map(|fit| fit.0)
        .unwrap_or_default()
}

impl Arima {
    fn new(arguments: &Arguments) -> Self {
        let [p, d, q] = ["p", "d", "q"].map(|name| arguments.optional(name));
        Self {
            p,
            d,
            q,
            fitted: Arma::default(),
        }
    }
}

impl Model for Arima {
    fn name(&self) -> &'static str {
        "arima"
    }

    fn min_history(&self) -> usize {
        8 + 3 * (self.p.unwrap_or(MAX_SEARCHED) + self.q.unwrap_or(MAX_SEARCHED))
    }

    /// Long enough for the moving-average terms to forget where the recursion started.
    fn lookback(&self) -> usize {
        256
    }

    fn fit(&mut self, past: View<'_>) {
        let past = past.last_present(FIT_SLOTS).tail(4 * FIT_SLOTS);
        let d = self.d.unwrap_or_else(|| differences_needed(past));
        let tried = |set: Option<usize>| set.unwrap_or(0)..=set.unwrap_or(MAX_SEARCHED);
        let shapes: Vec<Shape> = tried(self.p)
            .flat_map(|p| {
                tried(self.q).map(move |q| Shape {
                    plain: Order { p, d, q },
                    ..Shape::default()
                })
            })
            .collect();
        self.fitted = best_fit(&shapes, past.values);
    }

    fn predict(&self, recent: View<'_>, out: &mut [f64]) {
        self.fitted.forecast(recent.values, out);
    }
}

#[cfg(test)]
mod tests {
    use crate::{
        models::testing::predict,
        testing::{assert_close, reference},
    };

    // statsmodels maximises the exact likelihood, so the two agree closely but not to the last
    // digit.
    #[test]
    fn stationary_fit_matches_statsmodels() {
        let forecast = predict(
            "arima",
            &[("p", "1"), ("d", "0"), ("q", "1")],
            &reference("arma_series"),
            12,
        );
        assert_close(&forecast, &reference("arima_101"), 1e-3);
    }

    #[test]
    fn differenced_fit_matches_statsmodels() {
        let forecast = predict(
            "arima",
            &[("p", "1"), ("d", "1"), ("q", "1")],
            &reference("walk"),
            12,
        );
        assert_close(&forecast, &reference("arima_111"), 1e-3);
    }

    #[test]
    fn chosen_orders_forecast_like_the_true_ones() {
        assert_close(
            &predict("arima", &[], &reference("walk"), 12),
            &reference("arima_111"),
            1e-2,
        );
    }
}
