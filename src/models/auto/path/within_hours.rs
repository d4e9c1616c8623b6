//! Parts of hours: how the steps complete the newest hour, and what the hourly forecast says of a
//! step.

use std::{cell::OnceCell, ops::Range};

use super::stage::Stage;
use crate::{
    models::auto::{
        fit::{ByStep, Detail},
        gate::SlotForecast,
    },
    series::{
        View,
        time::{HOUR_MS, Zone},
    },
    stats::{agreed, mean, weighted_mean},
};

/// How the expected values within one hour lie around its mean.
pub struct Shape<'a> {
    detail: Detail<'a>,
    usual_level: f64,
    /// Over the hour, beyond what the detail explains.
    rise: f64,
}

fn or_zero(amount: f64) -> f64 {
    if amount.is_nan() { 0.0 } else { amount }
}

impl<'a> Shape<'a> {
    /// From the means and the detail's levels of the hour before, this one and the next. A rise goes
    /// on within the hour if both neighbours bear it out.
    pub fn new(detail: Detail<'a>, means: [f64; 3], usual_levels: [f64; 3]) -> Self {
        let rise_into = |hour: usize| {
            means[hour] - means[hour - 1] - or_zero(usual_levels[hour] - usual_levels[hour - 1])
        };
        Self {
            detail,
            usual_level: usual_levels[1],
            rise: agreed(rise_into(1), rise_into(2)),
        }
    }

    /// How far the mean of a `piece` of the hour lies from that of the whole.
    pub fn shift(&self, piece: Range<i64>) -> f64 {
        let middle_ms = piece.start % HOUR_MS + (piece.end - piece.start) / 2;
        let from_middle = middle_ms as f64 / HOUR_MS as f64 - 0.5;
        or_zero(self.detail.level(piece) - self.usual_level) + self.rise * from_middle
    }
}

pub struct Hours<'a> {
    pub stage: Stage,
    /// Unset where the hours are the steps.
    pub by_step: Option<&'a ByStep>,
    zone: &'a Zone,
    /// The detail's level in each of the stage's hours, once a part of one has needed it.
    usual_levels: Vec<OnceCell<f64>>,
}

impl<'a> Hours<'a> {
    pub fn new(stage: Stage, by_step: Option<&'a ByStep>, zone: &'a Zone) -> Self {
        Self {
            usual_levels: vec![OnceCell::new(); stage.forecast.slots.len()],
            stage,
            by_step,
            zone,
        }
    }

    /// Unset where the hours are the steps.
    pub fn shape(&self, slot: i64) -> Option<Shape<'a>> {
        let detail = self.by_step?.detail(self.zone);
        let usual_level = |slot: i64| {
            let level = || detail.level_of_hour(slot);
            let kept = self
                .usual_levels
                .get((slot - self.stage.first_slot) as usize);
            kept.map_or_else(level, |kept| *kept.get_or_init(level))
        };
        let around = [slot - 1, slot, slot + 1];
        let means = around.map(|slot| self.stage.slot(slot).mean);
        Some(Shape::new(detail, means, around.map(usual_level)))
    }

    /// The forecast for a `piece` of one hour.
    pub fn over(&self, piece: Range<i64>) -> SlotForecast {
        let slot_ms = self.stage.slot_ms;
        let slot = piece.start / slot_ms;
        let whole = *self.stage.slot(slot);
        let length_ms = piece.end - piece.start;
        let Some(by_step) = self.by_step.filter(|_| length_ms < slot_ms) else {
            return whole;
        };
        let shift = self.shape(slot).map_or(0.0, |shape| shape.shift(piece));
        let step_ms = by_step.window.view(self.zone).step_ms as f64;
        let unaveraged =
            (slot_ms as f64 / length_ms as f64 - 1.0) / (slot_ms as f64 / step_ms - 1.0);
        let noise = by_step
            .noise()
            .map(|knot| knot * unaveraged.min(1.0).sqrt());
        // Bursts raise an hour's mean, so a short piece without one lies below it.
        let usual_shift = shift + by_step.noise().trimmed_mean() * unaveraged.min(1.0);
        SlotForecast {
            distribution: whole
                .distribution
                .with_noise(&noise)
                .map(|knot| knot + usual_shift),
            mean: whole.mean + shift,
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
        let step_mean = |piece: Range<i64>| steps.slot(piece.start / steps.slot_ms).mean;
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
