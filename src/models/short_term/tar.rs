//! Trend-aware regression (the paper that introduces TAR, eq. 3 to 6).
//!
//! Takes m tracked values, q steps apart, and continues a weighted mean of the slopes between them:
//! `v(t+k) = v(t) + k sum_j p_j a_j`, with `p_j` proportional to `decay^j` and `a_0` the newest
//! slope.
//!
//! The paper's equations scale by the horizon twice; this scales once. A moving average describes
//! an earlier moment than its newest sample, and as in the paper that delay is kept. `undo_delay`
//! dates each tracked value to that moment, which continues a straight line exactly but does worse
//! on real loads.

use serde::{Deserialize, Serialize};

use super::{
    sma::SAMPLES,
    tracker::{Tracker, tracker_parameter},
};
use crate::{
    models::{
        Entry, Horizon, Input, Model,
        parameters::{Domain, Parameter},
    },
    series::View,
    stats::weighted_mean,
};

pub const ENTRIES: &[Entry<Tar>] = &[Entry {
    name: "tar",
    horizon: Horizon::Short,
    summary: "Trend-aware regression: continues a weighted mean of the tracked values' \
         recent slopes",
    parameters: &[
        Parameter::new(
            "q",
            "5",
            Domain::Whole(1, 200),
            "Steps between the values used",
        ),
        Parameter::new("m", "3", Domain::Whole(2, 50), "Values used"),
        Parameter::new(
            "decay",
            "0.5",
            Domain::Real(0.01, 1.0),
            "Each older slope's weight relative to the next",
        ),
        Parameter::new(
            "undo_delay",
            "false",
            Domain::Choice(&["true", "false"]),
            "Makes up for the tracker's delay",
        ),
        tracker_parameter("ema"),
        SAMPLES,
    ],
    input: Input::Steps,
    build: |arguments, _| Tar {
        spacing: arguments.get("q"),
        points: arguments.get("m"),
        decay: arguments.get("decay"),
        undo_delay: arguments.get("undo_delay"),
        tracker: Tracker::from_arguments(arguments),
    },
}];

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Tar {
    spacing: usize,
    points: usize,
    decay: f64,
    undo_delay: bool,
    tracker: Tracker,
}

impl Tar {
    fn span(&self) -> usize {
        (self.points - 1) * self.spacing + 1
    }
}

impl Model for Tar {
    fn name(&self) -> &'static str {
        "tar"
    }

    fn min_history(&self) -> usize {
        self.tracker.warm_up() + self.span()
    }

    fn lookback(&self) -> usize {
        self.tracker.memory() + self.span()
    }

    fn predict(&self, recent: View<'_>, out: &mut [f64]) {
        let (times, samples): (Vec<f64>, Vec<f64>) = recent
            .last_present(self.lookback())
            .observed()
            .map(|(slot, value)| ((slot - recent.end) as f64, value))
            .unzip();
        let times = if self.undo_delay {
            self.tracker.track(&times)
        } else {
            times
        };
        let tracked = self.tracker.track(&samples);
        let points = times
            .iter()
            .rev()
            .zip(tracked.iter().rev())
            .step_by(self.spacing)
            .take(self.points);
        let Some((now, level)) = points.clone().next() else {
            return out.fill(f64::NAN);
        };
        let slopes = points
            .clone()
            .zip(points.skip(1))
            .map(|(new, old)| (new.1 - old.1) / (new.0 - old.0));
        let trend = weighted_mean(slopes.zip((0..).map(|age| self.decay.powi(age))));
        for (lead, out) in out.iter_mut().enumerate() {
            *out = level + trend * (lead as f64 - now);
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::{models::testing::predict, testing::assert_close};

    #[test]
    fn newer_slopes_weigh_more() {
        // Slopes 4 and 1, weighted 2/3 and 1/3.
        let forecast = predict(
            "tar",
            &[("tracker", "none"), ("q", "2")],
            &[0.0, 9.0, 2.0, 9.0, 10.0],
            2,
        );
        assert_close(&forecast, &[13.0, 16.0], 1e-12);
    }

    #[test]
    fn straight_line_is_continued_exactly_even_with_gaps() {
        let line: Vec<f64> = (0..100)
            .map(|t| {
                if t % 7 == 3 {
                    f64::NAN
                } else {
                    5.0 + 2.0 * f64::from(t)
                }
            })
            .collect();
        for tracker in ["none", "sma", "ema", "spline"] {
            assert_close(
                &predict(
                    "tar",
                    &[("tracker", tracker), ("undo_delay", "true")],
                    &line,
                    3,
                ),
                &[205.0, 207.0, 209.0],
                1e-9,
            );
        }
    }

    #[test]
    fn by_default_it_continues_the_tracker() {
        let line: Vec<f64> = (0..100).map(f64::from).collect();
        assert_close(&predict("tar", &[], &line, 1), &[100.0 - 14.5], 1e-9);
    }
}
