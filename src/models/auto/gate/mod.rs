//! The two trained gates, and their forecasts in a series' own units.

mod features;
mod network;

use std::sync::LazyLock;

pub use self::features::{CalendarFeatures, Situation};
use self::network::{Network, Verdict};
use super::{
    experts::roster::{self, HOUR_EXPERTS, Roster, STEP_EXPERTS},
    layers::split_layout,
};
use crate::{
    models::distribution::Distribution,
    series::{Bounds, View},
    stats::mean,
};

/// With fewer values there is no situation to judge.
const MIN_VALUES: usize = 4;
/// Errors are then taken to grow with this power of the lead.
const GROWTH_POWER: f64 = 0.2;

pub const STEP_WEIGHTS: &[u8] = include_bytes!("../weights/by_step.bin");
pub const HOUR_WEIGHTS: &[u8] = include_bytes!("../weights/by_hour.bin");

pub static BY_STEP: LazyLock<Gate<STEP_EXPERTS>> =
    LazyLock::new(|| Gate::new(&roster::BY_STEP, STEP_WEIGHTS));
pub static BY_HOUR: LazyLock<Gate<HOUR_EXPERTS>> =
    LazyLock::new(|| Gate::new(&roster::BY_HOUR, HOUR_WEIGHTS));

pub fn can_judge(recent: View<'_>) -> bool {
    recent.present().nth(MIN_VALUES - 1).is_some()
}

/// How errors at different leads hang together.
#[derive(Clone, Copy, Debug, Default)]
pub struct Persistence {
    /// The share of their variance that never fades, and in how many slots the rest falls to 1/e.
    pub lasting_share: f64,
    pub fading_slots: f64,
}

impl Persistence {
    /// The mean correlation over all pairs of so many consecutive slots, each with itself included.
    pub fn mean_correlation(self, slots: f64) -> f64 {
        if slots <= 1.0 {
            return 1.0;
        }
        let next = (-self.fading_slots.recip()).exp();
        let span = slots * (1.0 - next);
        let fading = (1.0 + next) / span - 2.0 * next * (1.0 - next.powf(slots)) / (span * span);
        (self.lasting_share + (1.0 - self.lasting_share) * fading).clamp(0.0, 1.0)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct SlotForecast {
    pub distribution: Distribution,
    /// Recurring bursts count in full, so it may lie above q0.9.
    pub mean: f64,
    pub persistence: Persistence,
}

pub struct GateForecast {
    pub slots: Vec<SlotForecast>,
    /// A row for each slot, with the weight of each of `names`.
    pub weights: Vec<f32>,
    pub names: &'static [&'static str],
}

pub struct Gate<const EXPERTS: usize> {
    names: Vec<&'static str>,
    /// Unset only if the embedded weights do not fit this code, which a test rules out.
    network: Option<Network<EXPERTS>>,
}

impl<const EXPERTS: usize> Gate<EXPERTS> {
    fn new(roster: &Roster, weights: &[u8]) -> Self {
        Self {
            names: roster.names().collect(),
            network: Network::read(split_layout(weights).1),
        }
    }

    /// `situation` is only called if `recent` has enough values. Otherwise the forecast is their
    /// mean, with errors of about `scatter`.
    pub fn forecast(
        &'static self,
        recent: View<'_>,
        count: usize,
        scatter: impl FnOnce() -> f64,
        bounds: Bounds,
        situation: impl FnOnce() -> Situation,
    ) -> GateForecast {
        let Some(network) = self.network.as_ref().filter(|_| can_judge(recent)) else {
            return plain_mean(mean(recent.present()), scatter(), count, bounds);
        };
        let situation = situation().above(bounds.min);
        let ruler = situation.ruler;
        if ruler.unit == 0.0 {
            return plain_mean(ruler.anchor, 0.0, count, bounds);
        }
        let verdicts = network.judge(&situation);
        let in_own_units = |verdict: &Verdict| SlotForecast {
            distribution: verdict
                .quantiles
                .map(|quantile| ruler.value(quantile))
                .within(bounds),
            mean: bounds.clamp(ruler.value(verdict.mean)),
            persistence: Persistence {
                lasting_share: verdict.lasting_share.into(),
                fading_slots: verdict.fading_slots.into(),
            },
        };
        GateForecast {
            slots: verdicts.by_lead.iter().map(in_own_units).collect(),
            weights: verdicts.weights,
            names: &self.names,
        }
    }
}

fn plain_mean(level: f64, scatter: f64, count: usize, bounds: Bounds) -> GateForecast {
    let level = bounds.clamp(level);
    let slot = |lead: usize| {
        let errors =
            Distribution::logistic(0.0, 2.0 * scatter * ((lead + 1) as f64).powf(GROWTH_POWER));
        SlotForecast {
            distribution: errors.map(|error| level + error).within(bounds),
            mean: level,
            persistence: Persistence {
                lasting_share: 0.5,
                fading_slots: 1.0,
            },
        }
    };
    GateForecast {
        slots: (0..count).map(slot).collect(),
        weights: vec![1.0; count],
        names: &["mean"],
    }
}

#[cfg(test)]
pub mod tests {
    use serde_json::Value;

    use super::features::Scales;
    use super::*;
    use crate::{
        models::auto::{experts::Ruler, layers::Inputs},
        testing::assert_close,
    };

    /// All numbers in `value`, however it is nested. Null stands for NaN.
    pub fn numbers(value: &Value) -> Vec<f64> {
        match value {
            Value::Array(items) => items.iter().flat_map(numbers).collect(),
            number => vec![number.as_f64().unwrap_or(f64::NAN)],
        }
    }

    #[test]
    fn inference_matches_the_trainers() {
        check(
            &BY_STEP,
            include_str!("../../../../tests/reference/by_step.json"),
        );
        check(
            &BY_HOUR,
            include_str!("../../../../tests/reference/by_hour.json"),
        );
    }

    fn check<const EXPERTS: usize>(gate: &'static Gate<EXPERTS>, cases: &str) {
        let cases: Vec<Value> = serde_json::from_str(cases).unwrap();
        assert!(!cases.is_empty());
        for case in cases {
            let input = |name: &str| -> Vec<f32> {
                numbers(&case[name])
                    .into_iter()
                    .map(|number| number as f32)
                    .collect()
            };
            let mut context = Inputs::default();
            context.add("all", input("context"));
            let situation = Situation {
                ruler: Ruler {
                    anchor: 0.0,
                    unit: 1.0,
                },
                context,
                scales: Scales {
                    recent_range: input("recent_range").try_into().unwrap(),
                    whole_range: input("whole_range").try_into().unwrap(),
                    steady_excess: input("steady_excess")[0],
                },
                experts: input("experts").as_chunks().0.to_vec(),
                leads: input("leads").as_chunks().0.to_vec(),
                forecasts: input("forecasts"),
            };
            let unbounded = Bounds {
                min: f64::MIN,
                max: f64::MAX,
            };
            let recent = crate::testing::view(&[0.0; MIN_VALUES]);
            let ours = gate.forecast(
                recent,
                situation.leads.len(),
                || 0.0,
                unbounded,
                || situation,
            );
            let quantiles: Vec<f64> = ours
                .slots
                .iter()
                .flat_map(|slot| slot.distribution.0)
                .collect();
            assert_close(&quantiles, &numbers(&case["quantiles"]), 1e-3);
            let means: Vec<f64> = ours.slots.iter().map(|slot| slot.mean).collect();
            assert_close(&means, &numbers(&case["means"]), 1e-3);
            let of_eight = |slot: &SlotForecast| {
                slot.distribution
                    .averaged(slot.persistence.mean_correlation(8.0), slot.mean)
                    .0
            };
            let averaged: Vec<f64> = ours.slots.iter().flat_map(of_eight).collect();
            assert_close(&averaged, &numbers(&case["averaged"]), 1e-3);
        }
    }
}
