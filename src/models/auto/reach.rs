//! Roughly how far a series may go, which costs far less than its futures.

use super::{Auto, experts::mean_deviation, gate, path::background_of};
use crate::{
    models::distribution::logit,
    series::{
        Bounds, Extent,
        time::{DAY_MS, HOUR_MS, Zone, steps_covering},
    },
};

/// The horizons at which [`Auto::reach`] is known.
pub const REACH_DAYS: [i64; 5] = [1, 7, 30, 60, 90];

impl Auto {
    /// For each of [`REACH_DAYS`], a range that single steps will hardly leave by then. It is all that
    /// was `seen`, widened by as much as the level may move.
    pub fn reach(&self, seen: Extent, bounds: Bounds, zone: &Zone) -> [Extent; REACH_DAYS.len()] {
        let steps = self.usual_steps(zone);
        let agenda = self.calendar.agenda(steps, steps.end * steps.step_ms);
        let background = background_of(&self.background, &agenda, zone);
        let hours = background.by_hour.view(zone);
        let leads = REACH_DAYS.map(|days| steps_covering(days * DAY_MS, hours.step_ms) - 1);
        // The leads are whole days, so each is at the newest hour's time of day.
        let level = hours.last();
        let far = gate::BY_HOUR
            .forecast(
                hours,
                leads.len(),
                || mean_deviation(hours),
                bounds,
                || background.by_hour.situation(hours, &leads),
            )
            .slots;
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
            // No rough bound is known for a planned event, so the futures must be worked out.
            let origin_ms = self.origin_ms();
            if self
                .events
                .has_planned(origin_ms..origin_ms + REACH_DAYS[index] * DAY_MS)
            {
                return Extent {
                    low: f64::MIN,
                    high: f64::MAX,
                };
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
