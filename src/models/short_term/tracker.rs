//! The first half of the papers' two-step approach: a load tracker filters the samples, and a
//! predictor works on the tracked values.

use serde::{Deserialize, Serialize};

use super::{ema::Ema, sma::Sma, spline::Spline};
use crate::{
    models::{
        Model,
        parameters::{Arguments, Domain, Parameter},
    },
    series::View,
};

pub const fn tracker_parameter(default: &'static str) -> Parameter {
    let choices = Domain::Choice(&["none", "sma", "ema", "spline"]);
    Parameter::new(
        "tracker",
        default,
        choices,
        "The filter that values pass first",
    )
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Tracker {
    None,
    Sma(Sma),
    Ema(Ema),
    Spline(Spline),
}

impl Tracker {
    pub fn from_arguments(arguments: &Arguments) -> Self {
        let n = arguments.get("n");
        match arguments.text("tracker") {
            "sma" => Self::Sma(Sma { n }),
            "ema" => Self::Ema(Ema { n }),
            "spline" => Self::Spline(Spline { n, points: 3 }),
            _ => Self::None,
        }
    }

    /// How many samples pass before the first tracked value.
    pub fn warm_up(self) -> usize {
        match self {
            Self::None => 0,
            Self::Sma(Sma { n }) | Self::Ema(Ema { n }) | Self::Spline(Spline { n, .. }) => n - 1,
        }
    }

    /// How many earlier samples a tracked value depends on.
    pub fn memory(self) -> usize {
        if let Self::Ema(ema) = self {
            ema.lookback()
        } else {
            self.warm_up()
        }
    }

    /// The tracked value at every sample after the warm-up.
    pub fn track(self, samples: &[f64]) -> Vec<f64> {
        match self {
            Self::None => samples.to_vec(),
            Self::Sma(sma) => sma.track(samples),
            Self::Ema(ema) => ema.track(samples),
            Self::Spline(spline) => spline.track(samples),
        }
    }

    /// The tracked values of a view, in their slots.
    pub fn track_slots(self, view: View<'_>) -> Vec<f64> {
        let tracked = self.track(&view.present().collect::<Vec<_>>());
        let mut slots = vec![f64::NAN; view.values.len()];
        for ((slot, _), value) in view.observed().skip(self.warm_up()).zip(tracked) {
            slots[(slot - view.start()) as usize] = value;
        }
        slots
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Tracked<M> {
    pub tracker: Tracker,
    pub predictor: M,
}

impl<M: Model> Model for Tracked<M> {
    fn name(&self) -> &'static str {
        self.predictor.name()
    }

    fn min_history(&self) -> usize {
        self.tracker.warm_up() + self.predictor.min_history()
    }

    fn lookback(&self) -> usize {
        self.tracker.memory() + self.predictor.lookback()
    }

    fn fit(&mut self, past: View<'_>) {
        self.predictor.fit(View {
            values: &self.tracker.track_slots(past),
            ..past
        });
    }

    fn predict(&self, recent: View<'_>, out: &mut [f64]) {
        self.predictor.predict(
            View {
                values: &self.tracker.track_slots(recent),
                ..recent
            },
            out,
        );
    }
}

#[cfg(test)]
mod tests {
    use crate::models::testing::predict;

    #[test]
    fn predictor_sees_tracked_values() {
        // The means of two are 1, 3 and 5.
        let parameters = [("tracker", "sma"), ("n", "2"), ("window", "3")];
        assert_eq!(
            predict("linear", &parameters, &[2.0, 0.0, 6.0, 4.0], 2),
            [7.0, 9.0]
        );
    }
}
