//! The exponentially weighted moving average, a rival in the trend-aware regression paper.
//!
//! Assumes noise around a level that wanders: `l(t) = l(t-1) + alpha (s(t) - l(t-1))`, started at
//! the first sample.

use serde::{Deserialize, Serialize};

use super::{sma::SAMPLES, tracker::tracker_parameter};
use crate::{
    models::{
        Entry, Horizon, Input, Model,
        parameters::{Domain, Parameter},
    },
    series::View,
    stats::exponential_average,
};

pub const ENTRIES: &[Entry<Ewma>] = &[Entry {
    name: "ewma",
    horizon: Horizon::Short,
    summary: "Holds an exponentially weighted average with a given factor",
    parameters: &[
        Parameter::new(
            "alpha",
            "0.1",
            Domain::Real(0.002, 1.0),
            "The newest value's weight",
        ),
        tracker_parameter("none"),
        SAMPLES,
    ],
    input: Input::Tracked,
    build: |arguments, _| Ewma {
        alpha: arguments.get("alpha"),
    },
}];

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Ewma {
    alpha: f64,
}

impl Model for Ewma {
    fn name(&self) -> &'static str {
        "ewma"
    }

    /// Older samples weigh less than a millionth together.
    fn lookback(&self) -> usize {
        (14.0 / self.alpha) as usize
    }

    fn predict(&self, recent: View<'_>, out: &mut [f64]) {
        out.fill(exponential_average(recent.present(), self.alpha));
    }
}

#[cfg(test)]
mod tests {
    use crate::{
        models::testing::predict,
        testing::{assert_close, reference},
    };

    #[test]
    fn matches_pandas() {
        assert_close(
            &predict("ewma", &[], &reference("load"), 1),
            &reference("ewma"),
            1e-6,
        );
    }
}
