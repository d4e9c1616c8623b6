//! Parts of hours: how the steps complete the newest hour, and what the hourly forecast says of a
//! step.

use std::{cell::OnceCell, ops::Range};

use super::{by_step::ByStep, gate::SlotForecast, stage::Stage};
use crate::{
    series::{View, time::Zone},
    stats::{agreed, mean, weighted_mean},
};

pub struct Hours<'a> {
    pub stage: Stage,
    /// Unset where the hours are the steps.
    pub by_step: Option<&'a ByStep>,
    pub zone: &'a Zone,
    /// The detail's level in each of the stage's hours, once a part of one has needed it.
    pub usual_levels: Vec<OnceCell<f64>>,
}

impl Hours<'_> {
    /// The forecast for a `piece` of one hour.
    pub fn over(&self, piece: Range<i64>) -> SlotForecast {
        let slot_ms = self.stage.slot_ms;
        let slot = piece.start / slot_ms;
        let whole = *self.stage.slot(slot);
        let length_ms = piece.end - piece.start;
        let Some(by_step) = self.by_step.filter(|_| length_ms < slot_ms) else {
            return whole;
        };

        let detail = by_step.detail(self.zone);
        let usual = |slot: i64| {
            let level = || detail.level(slot * slot_ms..(slot + 1) * slot_ms);
            let kept = self
                .usual_levels
                .get((slot - self.stage.first_slot) as usize);
            kept.map_or_else(level, |kept| *kept.get_or_init(level))
        };
        let known = |amount: f64| if amount.is_nan() { 0.0 } else { amount };
        let usual_now = usual(slot);
        // A rise that the detail does not explain goes on within the hour, if both neighbours bear
        // it out.
        let rise_to = |other: i64| {
            self.stage.slot(other).distribution.mean()
                - whole.distribution.mean()
                - known(usual(other) - usual_now)
        };
        let rise = agreed(-rise_to(slot - 1), rise_to(slot + 1));
        let from_middle = (piece.start % slot_ms + length_ms / 2) as f64 / slot_ms as f64 - 0.5;
        let shift = known(detail.level(piece) - usual_now) + rise * from_middle;

        let step_ms = by_step.window.view(self.zone).step_ms as f64;
        let unaveraged =
            (slot_ms as f64 / length_ms as f64 - 1.0) / (slot_ms as f64 / step_ms - 1.0);
        let noise = by_step
            .noise()
            .map(|knot| knot * unaveraged.min(1.0).sqrt());
        SlotForecast {
            distribution: whole
                .distribution
                .with_noise(&noise)
                .map(|knot| knot + shift),
            ..whole
        }
    }
}

/// Two means of the newest hour, going by the steps' forecast.
#[derive(Clone, Copy)]
pub struct NewestHour {
    /// What it will have had once it is over.
    pub whole: f64,
    /// What it would have had if all of it were like its rest.
    pub onward: f64,
}

impl NewestHour {
    pub fn as_seen(hours: View<'_>) -> Self {
        Self {
            whole: hours.last(),
            onward: hours.last(),
        }
    }

    /// Beyond the end of `steps`, the usual detail goes on from their level.
    pub fn completed(hours: View<'_>, steps: &Stage, by_step: &ByStep) -> Self {
        let origin_ms = steps.first_slot * steps.slot_ms;
        let end_ms = hours.end * hours.step_ms;
        let covered = origin_ms..steps.end_ms().min(end_ms);
        if covered.is_empty() {
            return Self::as_seen(hours);
        }
        let step_mean =
            |piece: Range<i64>| steps.slot(piece.start / steps.slot_ms).distribution.mean();
        let level = mean(steps.pieces(covered.clone()).map(step_mean));
        let detail = by_step.detail(hours.zone);
        let level_from = |start_ms: i64| {
            let usual_change = detail.level(start_ms..end_ms) - detail.level(covered.clone());
            if usual_change.is_nan() {
                level
            } else {
                level + usual_change
            }
        };
        let rest_ms = (end_ms - origin_ms) as f64;
        let parts = [
            (hours.last(), hours.step_ms as f64 - rest_ms),
            (level_from(origin_ms), rest_ms),
        ];
        Self {
            whole: weighted_mean(parts),
            onward: level_from(end_ms - hours.step_ms),
        }
    }
}
