//! Last-period prediction (Thio and Karunasekera, "Medium-term Client-Perceived Performance
//! Prediction", eq. 1 to 3).
//!
//! Assumes a series that repeats, loosely, with period L and has no trend. The series is smoothed
//! by `S`, and `y(t+m) = ES(S(y(t+m-L)), S(y(t+m-2L)), ...)`, where `ES` smooths exponentially
//! across periods. The paper gives no factor for it, so one is fitted, and it leaves out series
//! with holes: here a period with a hole at some phase is passed over there, and a phase that was
//! never seen takes after the one before it.

use serde::{Deserialize, Serialize};

use crate::{
    models::{
        Entry, Horizon, Input, Model, Plan,
        parameters::{AUTO, Arguments, Domain, Parameter},
    },
    series::{View, time::DAY_MS},
    stats::{argmin, decompose, mean, segments},
};

/// The factors across periods that are tried.
const FACTORS: [f64; 7] = [0.3, 0.1, 0.2, 0.45, 0.6, 0.8, 1.0];
/// A period of fewer slots has no room for segments, and averaging would only erase it.
const MIN_SEGMENTED_PERIOD: usize = 12;
/// The most slots that it reads, however many periods are asked for.
const MAX_LOOKBACK: usize = 8192;

pub const PERIOD: Parameter = Parameter::new(
    "period",
    "1d",
    Domain::Duration(&[]),
    "The length of the cycle",
);

pub const ENTRIES: &[Entry<Lpp>] = &[Entry {
    name: "lpp",
    horizon: Horizon::Medium,
    summary: "Last-period prediction: repeats the smoothed last periods",
    parameters: &[
        Parameter::new(
            "smoothing",
            "segavg",
            Domain::Choice(&["raw", "es", "segavg"]),
            "How values are smoothed in time",
        ),
        Parameter::new(
            "periods",
            "7",
            Domain::Whole(1, 60),
            "How many periods are combined",
        ),
        Parameter::new(
            "period",
            "1d",
            Domain::Duration(&[AUTO]),
            "The length of the cycle; auto finds it in the data",
        ),
        Parameter::new(
            "alpha",
            AUTO,
            Domain::Real(0.01, 1.0),
            "The newest period's weight",
        ),
        Parameter::new(
            "es_alpha",
            "0.2",
            Domain::Real(0.01, 1.0),
            "The newest value's weight in smoothing=es",
        ),
    ],
    input: Input::LocalClock,
    build: |arguments, plan| Lpp::new(arguments, plan),
}];

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum Smoothing {
    Raw,
    Exponential(f64),
    SegmentAverage,
}

impl Smoothing {
    fn apply(self, slots: &[f64]) -> Vec<f64> {
        let mut values: Vec<f64> = slots
            .iter()
            .copied()
            .filter(|value| !value.is_nan())
            .collect();
        match self {
            Self::Raw => return slots.to_vec(),
            Self::Exponential(alpha) => (1..values.len())
                .for_each(|t| values[t] = values[t - 1] + alpha * (values[t] - values[t - 1])),
            Self::SegmentAverage => {
                for piece in segments(&values) {
                    let average = mean(values[piece.clone()].iter().copied());
                    values[piece].fill(average);
                }
            }
        }
        let mut smoothed = values.into_iter();
        slots
            .iter()
            .map(|slot| {
                if slot.is_nan() {
                    *slot
                } else {
                    smoothed.next().unwrap_or(*slot)
                }
            })
            .collect()
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Lpp {
    smoothing: Smoothing,
    periods: usize,
    period: usize,
    finds_period: bool,
    alpha: f64,
    fits_alpha: bool,
}

/// The slots in the cycle that the `period` parameter gives, or in a day.
pub fn period_slots(arguments: &Arguments, plan: &Plan) -> usize {
    ((arguments.duration_ms("period").unwrap_or(DAY_MS) + plan.step_ms / 2) / plan.step_ms).max(1)
        as usize
}

impl Lpp {
    fn new(arguments: &Arguments, plan: &Plan) -> Self {
        let smoothing = match arguments.text("smoothing") {
            "raw" => Smoothing::Raw,
            "es" => Smoothing::Exponential(arguments.get("es_alpha")),
            _ if period_slots(arguments, plan) < MIN_SEGMENTED_PERIOD => Smoothing::Raw,
            _ => Smoothing::SegmentAverage,
        };
        Self {
            smoothing,
            periods: arguments.get("periods"),
            period: period_slots(arguments, plan),
            finds_period: arguments.text("period") == AUTO,
            alpha: arguments.optional("alpha").unwrap_or(FACTORS[0]),
            fits_alpha: arguments.text("alpha") == AUTO,
        }
    }

    /// Smooths each phase across periods. Returns the next period, and the squared errors made on
    /// `actual` on the way.
    fn combine(&self, smoothed: &[f64], actual: &[f64], alpha: f64) -> (Vec<f64>, f64) {
        let mut profile = vec![f64::NAN; self.period];
        let mut squares = 0.0;
        let phases = (0..self.period)
            .cycle()
            .skip(self.period - smoothed.len() % self.period);
        for (phase, (value, actual)) in phases
            .zip(smoothed.iter().zip(actual))
            .filter(|item| !item.1.0.is_nan())
        {
            let known = &mut profile[phase];
            if known.is_nan() {
                *known = *value;
            } else {
                squares += (actual - *known).powi(2);
                *known += alpha * (value - *known);
            }
        }
        (profile, squares)
    }
}

impl Model for Lpp {
    fn name(&self) -> &'static str {
        "lpp"
    }

    fn min_history(&self) -> usize {
        self.period
    }

    fn lookback(&self) -> usize {
        (self.periods * self.period).min(MAX_LOOKBACK)
    }

    fn is_costly(&self) -> bool {
        self.smoothing == Smoothing::SegmentAverage
    }

    fn fit(&mut self, past: View<'_>) {
        if self.finds_period {
            let day = (DAY_MS / past.step_ms).max(1) as usize;
            self.period = decompose(past.tail(MAX_LOOKBACK))
                .0
                .first()
                .map_or(day, |found| found.slots);
        }
        if self.fits_alpha {
            let actual = past.tail(2 * self.lookback()).values;
            let smoothed = self.smoothing.apply(actual);
            self.alpha = argmin(FACTORS, |alpha| self.combine(&smoothed, actual, *alpha).1)
                .unwrap_or(self.alpha);
        }
    }

    fn predict(&self, recent: View<'_>, out: &mut [f64]) {
        let actual = recent.tail(self.lookback()).values;
        let (mut profile, _) = self.combine(&self.smoothing.apply(actual), actual, self.alpha);
        let mut before = profile
            .iter()
            .copied()
            .rfind(|value| !value.is_nan())
            .unwrap_or(f64::NAN);
        for value in &mut profile {
            before = if value.is_nan() { before } else { *value };
            *value = before;
        }
        out.iter_mut()
            .zip(profile.iter().cycle())
            .for_each(|(out, value)| *out = *value);
    }
}

#[cfg(test)]
mod tests {
    use crate::{
        models::testing::predict_hours,
        testing::{assert_close, gaussian},
    };

    #[test]
    fn one_raw_period_repeats_and_a_hole_takes_after_its_neighbour() {
        let parameters = [("smoothing", "raw"), ("periods", "1"), ("period", "3h")];
        assert_eq!(
            predict_hours("lpp", &parameters, &[9.0, 9.0, 1.0, f64::NAN, 3.0], 4),
            [1.0, 1.0, 3.0, 1.0]
        );
    }

    #[test]
    fn many_periods_are_smoothed_exponentially() {
        // Phase 0 sees 8, 4, 2, and phase 1 sees 0, a hole, 4.
        let parameters = [("smoothing", "raw"), ("period", "2h"), ("alpha", "0.5")];
        assert_eq!(
            predict_hours("lpp", &parameters, &[8.0, 0.0, 4.0, f64::NAN, 2.0, 4.0], 2),
            [4.0, 2.0]
        );
    }

    #[test]
    fn exponential_smoothing_runs_along_time() {
        let parameters = [
            ("smoothing", "es"),
            ("es_alpha", "0.5"),
            ("periods", "1"),
            ("period", "3h"),
        ];
        assert_eq!(
            predict_hours("lpp", &parameters, &[8.0, 0.0, 2.0], 3),
            [8.0, 4.0, 3.0]
        );
    }

    #[test]
    fn segment_averages_remove_the_noise_from_a_period_that_is_found() {
        let mut noise = gaussian(1);
        let level = |t: usize| if t % 36 < 12 { 30.0 } else { 10.0 };
        let values: Vec<f64> = (0..720).map(|t| level(t) + noise()).collect();
        let expected: Vec<f64> = (720..756).map(level).collect();
        assert_close(
            &predict_hours("lpp", &[("period", "auto")], &values, 36),
            &expected,
            0.03,
        );
    }
}
