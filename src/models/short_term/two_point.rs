//! The two-point load predictor (Andreolini and Casolari, "Load prediction models in Web-based
//! systems", eq. 9).
//!
//! Assumes that the tracked load keeps its recent slope: `l(t+k) = l(t) + k (l(t) - l(t-q)) / q`,
//! with `q = k / 2` unless it is set.

use serde::{Deserialize, Serialize};

use super::{sma::SAMPLES, tracker::tracker_parameter};
use crate::{
    models::{
        Entry, Horizon, Input, Model,
        parameters::{AUTO, Domain, Parameter},
    },
    series::View,
};

/// The furthest that `q = k / 2` goes: the papers look 120 steps ahead at most.
const MAX_AUTO_LAG: usize = 60;

pub const ENTRIES: &[Entry<TwoPoint>] = &[Entry {
    name: "two-point",
    horizon: Horizon::Short,
    summary: "Continues the line through two tracked values",
    parameters: &[
        Parameter::new(
            "q",
            AUTO,
            Domain::Whole(1, 1000),
            "Steps between the two points; auto is half the lead",
        ),
        tracker_parameter("ema"),
        SAMPLES,
    ],
    input: Input::Tracked,
    build: |arguments, _| TwoPoint {
        lag: arguments.optional("q"),
    },
}];

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TwoPoint {
    lag: Option<usize>,
}

impl Model for TwoPoint {
    fn name(&self) -> &'static str {
        "two-point"
    }

    fn min_history(&self) -> usize {
        self.lag.unwrap_or(1) + 1
    }

    fn lookback(&self) -> usize {
        self.lag.unwrap_or(MAX_AUTO_LAG) + 1
    }

    fn predict(&self, recent: View<'_>, out: &mut [f64]) {
        let newest_first: Vec<(i64, f64)> = recent.observed().rev().take(self.lookback()).collect();
        let Some(&(now, level)) = newest_first.first() else {
            return out.fill(f64::NAN);
        };
        for (target, out) in (recent.end..).zip(out) {
            let lead = target - now;
            let lag = self.lag.unwrap_or((lead as usize / 2).max(1));
            let (then, earlier) = newest_first[lag.min(newest_first.len() - 1)];
            *out = level + lead as f64 * (level - earlier) / (now - then).max(1) as f64;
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
    fn lag_is_half_the_lead() {
        // Slopes: 4 over one step, 3 over two.
        assert_eq!(
            predict("two-point", &[("tracker", "none")], &[0.0, 2.0, 6.0], 4),
            [10.0, 14.0, 18.0, 18.0]
        );
    }

    #[test]
    fn default_matches_the_equation_on_a_pandas_tracker() {
        assert_close(
            &predict("two-point", &[], &reference("load"), 30),
            &reference("two_point"),
            1e-6,
        );
    }
}
