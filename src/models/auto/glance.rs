//! Forecasts of a few chosen slots, which cost far less than a path: what was expected of the newest
//! slots, and roughly how far a series may go.

use super::{Auto, by_step::steps_before_handover, gate, gate::SlotForecast, grid::mean_deviation};
use crate::{
    models::distribution::{Distribution, logit},
    series::{
        Bounds, Extent, View,
        time::{DAY_MS, HOUR_MS, Zone, steps_covering},
    },
};

/// A hindcast is made only from at least this many values.
const LEAST_KNOWN: usize = 24;
/// The step gate is rewound by no less and no more than this.
const FEWEST_STEPS: usize = 6;
const MOST_STEPS: usize = 120;
const REWOUND_HOURS: usize = 8;
/// Where the hours are the steps, they are also rewound by this many.
const FEW_HOURS: usize = 3;
/// The horizons at which [`Auto::reach`] is known.
pub const REACH_DAYS: [i64; 5] = [1, 7, 30, 60, 90];

/// An earlier moment from which the newest slots can be forecast, in slots before the end.
#[derive(Clone, Copy, Debug)]
pub enum Rewind {
    Steps(usize),
    Hours(usize),
}

/// A slot's value beside what was forecast for it.
#[derive(Clone, Copy, Debug)]
pub struct Expectation {
    pub start_ms: i64,
    pub length_ms: i64,
    pub observed: f64,
    forecast: Distribution,
}

impl Expectation {
    pub fn quantile(&self, level: f64) -> f64 {
        self.forecast.at_logit(logit(level))
    }
}

impl Auto {
    /// The earliest comes first.
    pub fn rewinds(&self, zone: &Zone) -> Vec<Rewind> {
        let alone = steps_before_handover(self.steps(zone).step_ms).min(MOST_STEPS / 2);
        let mut rewinds = vec![Rewind::Hours(REWOUND_HOURS)];
        if self.by_step.is_some() {
            rewinds.extend([2 * alone, alone, (alone / 4).max(FEWEST_STEPS)].map(Rewind::Steps));
        } else {
            rewinds.push(Rewind::Hours(FEW_HOURS));
        }
        rewinds.retain(|rewind| {
            let (slots, count) = self.slots_of(*rewind, zone);
            let known = slots.head(slots.values.len().saturating_sub(count));
            known.present().count() >= LEAST_KNOWN
        });
        rewinds
    }

    fn slots_of<'a>(&'a self, rewind: Rewind, zone: &'a Zone) -> (View<'a>, usize) {
        match rewind {
            Rewind::Steps(count) => (self.steps(zone), count),
            Rewind::Hours(count) => (self.hours(zone), count),
        }
    }

    fn forecast_hours(
        &self,
        known: View<'_>,
        leads: &[usize],
        bounds: Bounds,
    ) -> Vec<SlotForecast> {
        let scatter = || mean_deviation(known);
        let situation = || self.by_hour.situation(known, leads);
        gate::BY_HOUR
            .forecast(known, leads.len(), scatter, bounds, situation)
            .slots
    }

    /// What was forecast at `rewind` for the newest values since then, up to `most` of them.
    pub fn hindcast(
        &self,
        rewind: Rewind,
        most: usize,
        bounds: Bounds,
        zone: &Zone,
    ) -> Vec<Expectation> {
        let (slots, count) = self.slots_of(rewind, zone);
        let known = slots.head(slots.values.len().saturating_sub(count));
        let later = slots.since(known.end).last_present(most);
        let leads: Vec<usize> = later
            .observed()
            .map(|(slot, _)| (slot - known.end) as usize)
            .collect();
        let forecasts = match (rewind, &self.by_step) {
            (Rewind::Steps(_), Some(by_step)) => by_step.hindcast(count, &leads, bounds, zone),
            _ => self.forecast_hours(known, &leads, bounds),
        };
        let beside = |((slot, observed), forecast): ((i64, f64), SlotForecast)| Expectation {
            start_ms: slot * slots.step_ms,
            length_ms: slots.step_ms,
            observed,
            forecast: forecast.distribution,
        };
        later.observed().zip(forecasts).map(beside).collect()
    }

    /// For each of [`REACH_DAYS`], a range that single steps will hardly leave by then. It is all that
    /// was `seen`, widened by as much as the level may move.
    pub fn reach(&self, seen: Extent, bounds: Bounds, zone: &Zone) -> [Extent; REACH_DAYS.len()] {
        let hours = self.hours(zone);
        let leads = REACH_DAYS.map(|days| steps_covering(days * DAY_MS, hours.step_ms) - 1);
        // The leads are whole days, so each is at the newest hour's time of day.
        let level = hours.last();
        let far = self.forecast_hours(hours, &leads, bounds);
        let mut moved = Extent::over([0.0].into_iter());
        // A quick climb shows in the steps before it does in the hours.
        let steps = self.steps(zone);
        let last_hour = steps.tail((HOUR_MS / steps.step_ms) as usize);
        moved = last_hour
            .present()
            .fold(moved, |moved, value| moved.with(value - level));
        std::array::from_fn(|index| {
            for tail in [0.05, 0.95] {
                moved = moved.with(far[index].distribution.at_logit(logit(tail)) - level);
            }
            Extent {
                low: seen.low + moved.low,
                high: seen.high + moved.high,
            }
        })
    }
}
