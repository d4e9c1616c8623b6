//! The cubic spline load tracker (Andreolini and Casolari, "Load prediction models in Web-based
//! systems").
//!
//! The last n samples are cut into equal blocks, and a natural cubic spline is laid through each
//! block's mean at the block's center. The tracker is the spline at the newest sample, where a
//! natural spline runs on straight. The paper interpolates raw samples, which returns the newest
//! sample and so smooths nothing.

use serde::{Deserialize, Serialize};

use super::sma::SAMPLES;
use crate::{
    models::{
        Entry, Horizon, Input, Model,
        parameters::{Domain, Parameter},
    },
    series::View,
    stats::mean,
};

pub const ENTRIES: &[Entry<Spline>] = &[Entry {
    name: "spline",
    horizon: Horizon::Short,
    summary: "Holds the end of a cubic spline through block means of the last n values",
    parameters: &[
        SAMPLES,
        Parameter::new(
            "points",
            "3",
            Domain::Whole(2, 100),
            "Control points; at most n are used",
        ),
    ],
    input: Input::Steps,
    build: |arguments, _| Spline {
        n: arguments.get("n"),
        points: arguments.get("points"),
    },
}];

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Spline {
    pub n: usize,
    pub points: usize,
}

impl Spline {
    /// The tracker's value at every sample from the n-th on.
    pub fn track(self, samples: &[f64]) -> Vec<f64> {
        samples
            .windows(self.n)
            .map(|window| self.end_value(window))
            .collect()
    }

    fn end_value(self, window: &[f64]) -> f64 {
        let blocks = self.points.min(window.len());
        let knot = |block: usize| {
            let from = block * window.len() / blocks;
            let to = (block + 1) * window.len() / blocks;
            (
                (from + to - 1) as f64 / 2.0,
                mean(window[from..to].iter().copied()),
            )
        };
        if blocks < 2 {
            return mean(window.iter().copied());
        }
        // One forward sweep of the tridiagonal system (the paper's eq. 7) gives the last inner
        // knot's curvature.
        let first = knot(0);
        let mut end = knot(1);
        let mut width = end.0 - first.0;
        let mut slope = (end.1 - first.1) / width;
        let mut coupling = 0.0;
        let mut curvature = 0.0;
        for next in (2..blocks).map(knot) {
            let next_width = next.0 - end.0;
            let next_slope = (next.1 - end.1) / next_width;
            let pivot = 2.0 * (width + next_width) - width * coupling;
            curvature = (6.0 * (next_slope - slope) - width * curvature) / pivot;
            coupling = next_width / pivot;
            end = next;
            width = next_width;
            slope = next_slope;
        }
        end.1 + (slope + width * curvature / 6.0) * ((window.len() - 1) as f64 - end.0)
    }
}

impl Model for Spline {
    fn name(&self) -> &'static str {
        "spline"
    }

    fn min_history(&self) -> usize {
        self.n
    }

    fn lookback(&self) -> usize {
        4 * self.n
    }

    fn predict(&self, recent: View<'_>, out: &mut [f64]) {
        let samples: Vec<f64> = recent.last_present(self.n).present().collect();
        out.fill(self.end_value(&samples));
    }
}

#[cfg(test)]
mod tests {
    use crate::{
        models::testing::predict,
        testing::{assert_close, reference},
    };

    #[test]
    fn matches_scipy_natural_spline() {
        let load = reference("load");
        let ours = ["3", "7"].map(|points| predict("spline", &[("points", points)], &load, 1)[0]);
        assert_close(&ours, &reference("spline"), 1e-10);
    }
}
