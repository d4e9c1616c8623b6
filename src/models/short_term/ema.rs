//! The exponential moving average load tracker (Andreolini and Casolari, "Load prediction models in
//! Web-based systems").
//!
//! Assumes noise around a level that wanders: `l(t) = l(t-1) + a (s(t) - l(t-1))` with
//! `a = 2 / (n + 1)`, started at the true mean of the first n samples.

use serde::{Deserialize, Serialize};

use super::sma::SAMPLES;
use crate::{
    models::{Entry, Horizon, Input, Model},
    series::View,
    stats::mean,
};

pub const ENTRIES: &[Entry<Ema>] = &[Entry {
    name: "ema",
    horizon: Horizon::Short,
    summary: "Holds the exponential moving average with factor 2 / (n + 1)",
    parameters: &[SAMPLES],
    input: Input::Steps,
    build: |arguments, _| Ema {
        n: arguments.get("n"),
    },
}];

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Ema {
    pub n: usize,
}

impl Ema {
    /// The tracker's value at every sample from the n-th on.
    pub fn track(self, samples: &[f64]) -> Vec<f64> {
        let Some((first, later)) = samples.split_at_checked(self.n) else {
            return Vec::new();
        };
        let rate = 2.0 / (self.n + 1) as f64;
        let mut level = mean(first.iter().copied());
        std::iter::once(level)
            .chain(later.iter().map(|sample| {
                level += rate * (sample - level);
                level
            }))
            .collect()
    }
}

impl Model for Ema {
    fn name(&self) -> &'static str {
        "ema"
    }

    fn min_history(&self) -> usize {
        self.n
    }

    /// Older samples weigh less than a millionth together.
    fn lookback(&self) -> usize {
        8 * self.n
    }

    fn predict(&self, recent: View<'_>, out: &mut [f64]) {
        let samples: Vec<f64> = recent.present().collect();
        out.fill(self.track(&samples).pop().unwrap_or_else(|| mean(samples)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        models::testing::predict,
        testing::{assert_close, reference},
    };

    #[test]
    fn tracker_matches_pandas() {
        assert_close(
            &Ema { n: 30 }.track(&reference("load")),
            &reference("ema"),
            1e-10,
        );
    }

    #[test]
    fn forecast_starts_from_the_mean_of_the_first_n() {
        assert_eq!(
            predict("ema", &[("n", "3")], &[1.0, 2.0, 3.0, 6.0], 1),
            [4.0]
        );
    }
}
