//! Forecasts of a few chosen slots, which cost far less than a path: what was expected of the newest
//! slots, and roughly how far a series may go.

use super::{
    Auto,
    experts::mean_deviation,
    fit::{Background, MOST_REWOUND_STEPS, steps_before_handover},
    gate::{self, SlotForecast},
    path::{Mean, Scheduled, background_of, forecast_steps},
};
use crate::{
    models::distribution::{Distribution, logit},
    series::{
        Bounds, Extent, View,
        time::{DAY_MS, HOUR_MS, Zone, steps_covering},
    },
};

/// A hindcast is made only from at least this many values.
const LEAST_KNOWN: usize = 24;
/// The step gate is rewound by no less than this.
const FEWEST_STEPS: usize = 6;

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

/// The hourly gate's forecast from before the newest `rewound` hours.
fn forecast_hours(
    background: &Background,
    rewound: usize,
    leads: &[usize],
    bounds: Bounds,
    zone: &Zone,
) -> Vec<SlotForecast> {
    let hours = background.by_hour.view(zone);
    let known = hours.head(hours.values.len().saturating_sub(rewound));
    let situation = || background.by_hour.situation(known, leads);
    gate::BY_HOUR
        .forecast(
            known,
            leads.len(),
            || mean_deviation(known),
            bounds,
            situation,
        )
        .slots
}

impl Auto {
    /// The earliest comes first.
    pub fn rewinds(&self, zone: &Zone) -> Vec<Rewind> {
        let alone = steps_before_handover(self.steps(zone).step_ms).min(MOST_REWOUND_STEPS / 2);
        let mut rewinds = vec![Rewind::Hours(REWOUND_HOURS)];
        if self.background.by_step.is_some() {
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
        let steps = self.steps(zone);
        let now_ms = steps.end * steps.step_ms;
        // The runs are taken out as they are known now, and forecast as they were known then.
        let background =
            background_of(&self.background, &self.calendar.agenda(steps, now_ms), zone);
        let forecasts = match (rewind, &background.by_step) {
            (Rewind::Steps(_), Some(by_step)) => {
                forecast_steps(&by_step.rewound(count), &leads, bounds, zone).slots
            }
            _ => forecast_hours(&background, count, &leads, bounds, zone),
        };
        let origin = known.end * known.step_ms / steps.step_ms;
        let then = View {
            end: origin,
            ..steps.head((origin - steps.start()).max(0) as usize)
        };
        let scheduled = Scheduled::new(self.calendar.agenda(then, now_ms));
        let beside = |((slot, observed), forecast): ((i64, f64), SlotForecast)| {
            let span_ms = slot * slots.step_ms..now_ms.min((slot + 1) * slots.step_ms);
            let background = Mean {
                distribution: forecast.distribution,
                expected: forecast.mean,
            };
            Expectation {
                start_ms: span_ms.start,
                length_ms: slots.step_ms,
                observed,
                forecast: scheduled
                    .on_top_of(background, &[span_ms])
                    .distribution
                    .within(bounds),
            }
        };
        later.observed().zip(forecasts).map(beside).collect()
    }

    /// For each of [`REACH_DAYS`], a range that single steps will hardly leave by then. It is all that
    /// was `seen`, widened by as much as the level may move.
    pub fn reach(&self, seen: Extent, bounds: Bounds, zone: &Zone) -> [Extent; REACH_DAYS.len()] {
        let steps = self.steps(zone);
        let agenda = self.calendar.agenda(steps, steps.end * steps.step_ms);
        let background = background_of(&self.background, &agenda, zone);
        let hours = background.by_hour.view(zone);
        let leads = REACH_DAYS.map(|days| steps_covering(days * DAY_MS, hours.step_ms) - 1);
        // The leads are whole days, so each is at the newest hour's time of day.
        let level = hours.last();
        let far = forecast_hours(&background, 0, &leads, bounds, zone);
        let mut moved = Extent::over([0.0].into_iter());
        // A quick climb shows in the steps before it does in the hours.
        let last_hour = background
            .steps(zone)
            .tail((HOUR_MS / steps.step_ms) as usize);
        moved = last_hour
            .present()
            .fold(moved, |moved, value| moved.with(value - level));
        std::array::from_fn(|index| {
            for tail in [0.05, 0.95] {
                moved = moved.with(far[index].distribution.at_logit(logit(tail)) - level);
            }
            // A monthly job may have come before all that was seen.
            let runs = self.calendar.reach();
            Extent {
                low: seen.low.min(level + runs.low) + moved.low,
                high: seen.high.max(level + runs.high) + moved.high,
            }
        })
    }
}
