//! The simple moving average load tracker (Andreolini and Casolari, "Load prediction models in
//! Web-based systems").
//!
//! Assumes noise around a level that holds: `l(t) = (s(t-n+1) + ... + s(t)) / n`. The paper's eq. 1
//! adds n + 1 samples and divides by n; this is the true mean.

use serde::{Deserialize, Serialize};

use crate::{
    models::{
        Entry, Horizon, Input, Model,
        parameters::{Domain, Parameter},
    },
    series::View,
    stats::mean,
};

pub const SAMPLES: Parameter = Parameter::new(
    "n",
    "30",
    Domain::Whole(1, 1000),
    "Values that the tracker spans",
);

pub const ENTRIES: &[Entry<Sma>] = &[Entry {
    name: "sma",
    horizon: Horizon::Short,
    summary: "Holds the mean of the last n values",
    parameters: &[SAMPLES],
    input: Input::Steps,
    build: |arguments, _| Sma {
        n: arguments.get("n"),
    },
}];

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Sma {
    pub n: usize,
}

impl Sma {
    /// The tracker's value at every sample from the n-th on.
    pub fn track(self, samples: &[f64]) -> Vec<f64> {
        let Some(first) = samples.get(..self.n) else {
            return Vec::new();
        };
        let mut level = mean(first.iter().copied());
        let later = samples
            .iter()
            .zip(&samples[self.n..])
            .map(|(leaving, entering)| (entering - leaving) / self.n as f64);
        std::iter::once(0.0)
            .chain(later)
            .map(|change| {
                level += change;
                level
            })
            .collect()
    }
}

impl Model for Sma {
    fn name(&self) -> &'static str {
        "sma"
    }

    fn min_history(&self) -> usize {
        self.n
    }

    fn lookback(&self) -> usize {
        4 * self.n
    }

    fn predict(&self, recent: View<'_>, out: &mut [f64]) {
        out.fill(mean(recent.present().rev().take(self.n)));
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
            &Sma { n: 30 }.track(&reference("load")),
            &reference("sma"),
            1e-10,
        );
    }

    #[test]
    fn forecast_is_the_mean_of_the_last_n_values() {
        assert_eq!(
            predict("sma", &[("n", "3")], &[50.0, 1.0, 2.0, f64::NAN, 6.0], 1),
            [3.0]
        );
    }
}
