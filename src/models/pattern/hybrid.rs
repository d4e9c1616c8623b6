//! The hybrid model, a rival in the Bayes paper: a Kalman filter, a Savitzky-Golay filter, a
//! recursive autoregression on what they leave, and the Savitzky-Golay filter again on its
//! forecasts.

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use crate::{
    models::{
        Entry, Horizon, Input, Model,
        parameters::{Domain, Parameter},
        short_term::ar::Ar,
    },
    series::View,
    stats::dot,
};

const FIT_SLOTS: usize = 2048;

pub const ENTRIES: &[Entry<Hybrid>] = &[Entry {
    name: "hybrid",
    horizon: Horizon::Pattern,
    summary: "Autoregression on values smoothed by Kalman and Savitzky-Golay filters",
    parameters: &[
        Parameter::new("p", "4", Domain::Whole(1, 64), "The autoregressive order"),
        Parameter::new(
            "degree",
            "4",
            Domain::Whole(0, 6),
            "The degree of the Savitzky-Golay polynomial",
        ),
        Parameter::new(
            "window",
            "11",
            Domain::Whole(7, 51),
            "The values that each polynomial is fitted to",
        ),
        Parameter::new(
            "process_noise",
            "0.00001",
            Domain::Real(1e-12, 1e12),
            "The Kalman filter's Q; only Q / R matters",
        ),
        Parameter::new(
            "measurement_noise",
            "0.000784",
            Domain::Real(1e-12, 1e12),
            "The Kalman filter's R",
        ),
    ],
    input: Input::Steps,
    build: |arguments, _| Hybrid {
        noise_ratio: arguments.get::<f64>("process_noise")
            / arguments.get::<f64>("measurement_noise"),
        smoother: SavitzkyGolay::new(arguments.get("window"), arguments.get("degree")),
        ar: Ar::new(arguments.get("p")),
    },
}];

/// For each position in a window, the weights that give the least-squares polynomial's value there.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct SavitzkyGolay(Vec<Vec<f64>>);

impl SavitzkyGolay {
    fn new(window: usize, degree: usize) -> Self {
        let powers = DMatrix::from_fn(window, degree + 1, |row, power| {
            (2.0 * row as f64 / window as f64 - 1.0).powi(power as i32)
        });
        let basis = powers.qr().q();
        Self(
            (&basis * basis.transpose())
                .row_iter()
                .map(|row| row.iter().copied().collect())
                .collect(),
        )
    }

    /// The ends take their values from the first and the last whole window.
    fn smooth(&self, values: &mut [f64]) {
        let window = self.0.len();
        let Some(last_start) = values.len().checked_sub(window) else {
            return;
        };
        let anchor = values[0];
        let departures: Vec<f64> = values.iter().map(|value| value - anchor).collect();
        for (t, value) in values.iter_mut().enumerate() {
            let start = t.saturating_sub(window / 2).min(last_start);
            *value = anchor + dot(&self.0[t - start], &departures[start..]);
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Hybrid {
    noise_ratio: f64,
    smoother: SavitzkyGolay,
    ar: Ar,
}

impl Hybrid {
    /// The Kalman filter bridges gaps, so the result has none.
    fn filtered(&self, view: View<'_>) -> Vec<f64> {
        let mut level = view.present().next().unwrap_or(f64::NAN);
        let mut variance = 1.0;
        let step = |value: &f64| {
            variance += self.noise_ratio;
            if !value.is_nan() {
                variance /= variance + 1.0;
                level += variance * (value - level);
            }
            level
        };
        let mut levels: Vec<f64> = view.values.iter().map(step).collect();
        self.smoother.smooth(&mut levels);
        levels
    }
}

impl Model for Hybrid {
    fn name(&self) -> &'static str {
        "hybrid"
    }

    fn min_history(&self) -> usize {
        self.ar.min_history().max(self.smoother.0.len())
    }

    fn lookback(&self) -> usize {
        self.ar.lookback() + self.smoother.0.len()
    }

    fn fit(&mut self, past: View<'_>) {
        let past = past.tail(FIT_SLOTS);
        let values = self.filtered(past);
        self.ar.fit(View {
            values: &values,
            ..past
        });
    }

    fn predict(&self, recent: View<'_>, out: &mut [f64]) {
        self.ar.predict(
            View {
                values: &self.filtered(recent),
                ..recent
            },
            out,
        );
        self.smoother.smooth(out);
    }
}

#[cfg(test)]
mod tests {
    use crate::{
        models::testing::predict_pattern,
        testing::{assert_close, reference},
    };

    #[test]
    fn matches_pykalman_scipy_and_statsmodels_in_sequence() {
        assert_close(
            &predict_pattern("hybrid", &[], &reference("load")),
            &reference("hybrid"),
            1e-3,
        );
    }
}
