//! Linear regression on time, a rival in the trend-aware regression paper.
//!
//! Assumes noise around a straight line, and continues the least-squares line through the last
//! `window` values.

use serde::{Deserialize, Serialize};

use super::{sma::SAMPLES, tracker::tracker_parameter};
use crate::{
    models::{
        Entry, Horizon, Input, Model,
        parameters::{Domain, Parameter},
    },
    series::View,
    stats::line,
};

pub const ENTRIES: &[Entry<Linear>] = &[Entry {
    name: "linear",
    horizon: Horizon::Short,
    summary: "Continues the least-squares line through the last values",
    parameters: &[
        Parameter::new(
            "window",
            "30",
            Domain::Whole(2, 2000),
            "Values that the line is fitted to",
        ),
        tracker_parameter("none"),
        SAMPLES,
    ],
    input: Input::Tracked,
    build: |arguments, _| Linear {
        window: arguments.get("window"),
    },
}];

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Linear {
    pub window: usize,
}

impl Model for Linear {
    fn name(&self) -> &'static str {
        "linear"
    }

    fn min_history(&self) -> usize {
        (self.window / 3).max(2)
    }

    fn lookback(&self) -> usize {
        2 * self.window
    }

    fn predict(&self, recent: View<'_>, out: &mut [f64]) {
        let points = recent
            .observed()
            .rev()
            .take(self.window)
            .map(|(slot, value)| ((slot - recent.end) as f64, value));
        let (next, slope) = line(points);
        for (lead, out) in out.iter_mut().enumerate() {
            *out = next + slope * lead as f64;
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::{
        models::testing::predict,
        testing::{assert_close, reference},
    };

    #[test]
    fn matches_numpy_polyfit() {
        assert_close(
            &predict("linear", &[], &reference("load"), 12),
            &reference("linear"),
            1e-10,
        );
    }
}
