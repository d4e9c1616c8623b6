//! The background's forecast in short parts, with the highest levels that its quantiles have reached.

use std::ops::Range;

use super::Side;
use crate::{
    models::{
        auto::{gate::SlotForecast, path::Path},
        distribution::{Distribution, KNOTS},
    },
    series::time::{DAY_MS, HOUR_MS, MINUTE_MS},
    stats::SlidingMinimum,
};

/// An hour is cut into parts of the second length until the first lead, and is left whole after the
/// last. Further ahead, the minute of a peak matters less.
const PARTS_MS: [(i64, i64); 2] = [(2 * DAY_MS, 5 * MINUTE_MS), (8 * DAY_MS, 15 * MINUTE_MS)];
/// The knots that are followed: q0.01, q0.1, q0.3, the median, q0.7, q0.9 and q0.99. The expected value
/// comes after them.
const FOLLOWED_KNOTS: [usize; 7] = [0, 2, 4, 6, 8, KNOTS - 3, KNOTS - 1];
const FOLLOWED_LOGITS: [f64; 7] = [-4.595, -2.197, -0.847, 0.0, 0.847, 2.197, 4.595];
pub const LOW: usize = 1;
pub const MEDIAN: usize = 3;
pub const HIGH: usize = 5;
pub const EXPECTED: usize = 7;

pub type Levels = [f64; EXPECTED + 1];

pub struct Part {
    pub end_ms: i64,
    pub levels: Levels,
    /// The lowest that each level has been during the hold that ends with it.
    held: Levels,
    /// The highest that each level has been held at until this part's end.
    pub highest: Levels,
    /// Of the expected value over time, from the origin until then.
    pub area: f64,
    pub lasting_share: f64,
}

pub struct Course {
    /// There is at least one.
    parts: Vec<Part>,
}

fn upright(forecast: &SlotForecast, shift: f64, side: Side) -> Levels {
    let knots: Distribution = match side {
        Side::Above => forecast.distribution,
        Side::Below => forecast.distribution.negated(),
    };
    let shift = side.sign() * shift;
    std::array::from_fn(|level| {
        shift
            + FOLLOWED_KNOTS
                .get(level)
                .map_or(side.sign() * forecast.mean, |knot| knots.0[*knot])
    })
}

/// The quantile at the level that has this logit.
pub fn at_logit(levels: &Levels, logit: f64) -> f64 {
    let below = FOLLOWED_LOGITS[1..6]
        .iter()
        .filter(|own| **own <= logit)
        .count();
    let beyond =
        (logit - FOLLOWED_LOGITS[below]) / (FOLLOWED_LOGITS[below + 1] - FOLLOWED_LOGITS[below]);
    levels[below] + beyond.clamp(0.0, 1.0) * (levels[below + 1] - levels[below])
}

/// Calls `visit` with each part's end, the forecast of its slot, and how far it lies from that.
fn visit_parts(path: &Path<'_>, step_ms: i64, mut visit: impl FnMut(i64, &SlotForecast, f64)) {
    let Range {
        start: origin_ms,
        end: end_ms,
    } = path.span_ms;
    let mut reached_ms = origin_ms;
    if let Some(steps) = &path.steps {
        // Without hours to follow them, the steps go on by repeating.
        reached_ms = if path.hours.is_some() {
            steps.end_ms().min(end_ms)
        } else {
            end_ms
        };
        for step in steps.pieces(origin_ms..reached_ms) {
            visit(step.end, steps.slot(step.start / steps.slot_ms), 0.0);
        }
    }
    let Some(hours) = &path.hours else { return };
    for hour in hours.stage.pieces(reached_ms..end_ms) {
        let slot = hour.start / hours.stage.slot_ms;
        let forecast = hours.stage.slot(slot);
        let part = PARTS_MS
            .iter()
            .find(|(lead_ms, _)| slot * HOUR_MS - origin_ms < *lead_ms);
        let Some(((_, part_ms), shape)) = part.and_then(|part| Some((part, hours.shape(slot)?)))
        else {
            visit(hour.end, forecast, 0.0);
            continue;
        };
        let part_ms = (part_ms + step_ms - 1) / step_ms * step_ms;
        for start_ms in (slot * HOUR_MS..hour.end).step_by(part_ms as usize) {
            let part = start_ms.max(hour.start)..(start_ms + part_ms).min(hour.end);
            if !part.is_empty() {
                visit(part.end, forecast, shape.shift(part));
            }
        }
    }
}

impl Course {
    /// `past` gives the lowest level from a time until the origin.
    pub fn new(
        path: &Path<'_>,
        side: Side,
        step_ms: i64,
        hold_ms: i64,
        past: impl Fn(i64) -> f64,
    ) -> Self {
        let origin_ms = path.span_ms.start;
        let mut parts: Vec<Part> = Vec::new();
        let mut lowest: [SlidingMinimum; EXPECTED + 1] = Default::default();
        visit_parts(path, step_ms, |end_ms, forecast, shift| {
            let levels = upright(forecast, shift, side);
            let mut highest = levels;
            if hold_ms > step_ms {
                let since_ms = end_ms - hold_ms;
                let before = if since_ms < origin_ms {
                    past(since_ms)
                } else {
                    f64::INFINITY
                };
                for (level, lowest) in highest.iter_mut().zip(&mut lowest) {
                    lowest.push(end_ms, *level);
                    *level = lowest.since(since_ms + 1).unwrap_or(*level).min(before);
                }
            }
            let held = highest;
            let (start_ms, area) = parts
                .last()
                .map_or((origin_ms, 0.0), |last| (last.end_ms, last.area));
            for (level, earlier) in highest
                .iter_mut()
                .zip(parts.last().iter().flat_map(|last| last.highest))
            {
                *level = level.max(earlier);
            }
            let area = area + levels[EXPECTED] * (end_ms - start_ms) as f64;
            parts.push(Part {
                end_ms,
                levels,
                held,
                highest,
                area,
                lasting_share: forecast.persistence.lasting_share,
            });
        });
        Self { parts }
    }

    /// The part that holds the step which ends at `end_ms`.
    pub fn part(&self, end_ms: i64) -> &Part {
        let index = self.parts.partition_point(|part| part.end_ms < end_ms);
        &self.parts[index.min(self.parts.len() - 1)]
    }

    /// The highest that each level has been held at from the start of `span_ms` until the end of each part
    /// in it. There is at least one.
    pub fn highest_within(&self, span_ms: Range<i64>) -> Vec<(i64, Levels)> {
        let position = |end_ms: i64| {
            let index = self.parts.partition_point(|part| part.end_ms < end_ms);
            index.min(self.parts.len() - 1)
        };
        let mut highest = [f64::NEG_INFINITY; EXPECTED + 1];
        let climb = |part: &Part| {
            highest = std::array::from_fn(|level| highest[level].max(part.held[level]));
            (part.end_ms, highest)
        };
        self.parts[position(span_ms.start + 1)..=position(span_ms.end)]
            .iter()
            .map(climb)
            .collect()
    }

    /// At the level that has this logit, or else as expected.
    pub fn level(&self, end_ms: i64, logit: Option<f64>) -> f64 {
        let levels = &self.part(end_ms).levels;
        logit.map_or(levels[EXPECTED], |logit| at_logit(levels, logit))
    }

    pub fn highest_expected(&self, end_ms: i64) -> f64 {
        self.part(end_ms).highest[EXPECTED]
    }

    /// How much of a peak's `climb` over `span_ms` has come by `end_ms`. It comes as the quantile with
    /// this logit climbs, and what that does not explain comes evenly.
    pub fn share_climbed(&self, span_ms: Range<i64>, end_ms: i64, logit: f64, climb: f64) -> f64 {
        let [from, reached, to] = [span_ms.start, end_ms, span_ms.end]
            .map(|time_ms| at_logit(&self.part(time_ms).highest, logit));
        let unexplained = (climb - (to - from)).max(0.0);
        let elapsed = (end_ms - span_ms.start) as f64 / (span_ms.end - span_ms.start) as f64;
        (reached - from + unexplained * elapsed) / (to - from + unexplained).max(f64::MIN_POSITIVE)
    }
}
