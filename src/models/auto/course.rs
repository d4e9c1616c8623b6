//! A forecast laid out for asking how far a series will go: single steps first, and then hours that
//! keep their detail and their excursions.
//!
//! All values are upright, so that a fall is a rise of the negated series. No stretch depends on
//! how much follows it, so a longer course starts with the shorter one.

use std::ops::Range;

use super::{
    Auto, Path,
    excursions::{Extreme, Side},
    gate::{Persistence, SlotForecast},
    within_hours::Hours,
};
use crate::{
    models::distribution::Distribution,
    series::{
        Bounds, Sample,
        time::{HOUR_MS, Zone, steps_covering},
    },
    stats::sliding_minima,
};

/// The gates learn how errors last from means of several slots. A single step that goes far is more
/// often a passing burst, so only these parts of each gate's lasting share count for it. They were
/// chosen on the crossings of `docs/accuracy.md`.
const LASTING_BY_STEP: f64 = 0.3;
const LASTING_BY_HOUR: f64 = 0.75;

/// A step, or an hour in several parts.
pub struct Stretch {
    pub span_ms: Range<i64>,
    pub part_ms: i64,
    /// The level that the expected values have kept to for the hold, at each part.
    pub expected: Vec<f64>,
    /// How far the stretch's mean may lie from the expected one.
    pub errors: Distribution,
    pub persistence: Persistence,
    /// Unset for a single step.
    pub hour: Option<WithinHour>,
}

pub struct WithinHour {
    pub lowest_expected: f64,
    pub excursions: Distribution,
}

impl Stretch {
    /// `span_ms` is the slot of `slot_ms`, or a part of it.
    fn of_step(span_ms: Range<i64>, slot_ms: i64, forecast: &SlotForecast, side: Side) -> Self {
        let upright = match side {
            Side::Above => forecast.distribution,
            Side::Below => forecast.distribution.negated(),
        };
        let mean = upright.mean();
        Self {
            part_ms: slot_ms,
            span_ms,
            expected: vec![mean],
            errors: upright.map(|knot| knot - mean),
            persistence: forecast.persistence,
            hour: None,
        }
    }

    /// When the part with this index starts.
    pub fn part_start_ms(&self, part: usize) -> i64 {
        let first_ms = self.span_ms.start / self.part_ms * self.part_ms;
        (first_ms + part as i64 * self.part_ms).max(self.span_ms.start)
    }

    /// How many of its parts start before `time_ms`.
    pub fn parts_before(&self, time_ms: i64) -> usize {
        if time_ms <= self.span_ms.start {
            return 0;
        }
        let first_ms = self.span_ms.start / self.part_ms * self.part_ms;
        steps_covering(time_ms.min(self.span_ms.end) - first_ms, self.part_ms)
    }
}

pub struct Course {
    pub span_ms: Range<i64>,
    pub side: Side,
    /// In whole steps, and at least one.
    pub hold_ms: i64,
    /// Whether that is more than one step.
    pub is_held: bool,
    /// What was observed within the hold before the origin, each at the middle of its slot. It
    /// starts with minus infinity where the history is shorter.
    pub past: Vec<Sample>,
    pub stretches: Vec<Stretch>,
    /// No value lies above it.
    pub ceiling: f64,
}

/// The newest steps, after the means of the hours before them.
fn observed(auto: &Auto, sign: f64, hold_ms: i64, zone: &Zone) -> Vec<Sample> {
    let steps = auto.steps(zone);
    let hours = auto.hours(zone);
    let since_ms = steps.end * steps.step_ms - hold_ms;
    let steps_start_ms = steps.start() * steps.step_ms;
    let earlier = hours.head((steps_start_ms / hours.step_ms - hours.start()).max(0) as usize);
    let known_from_ms = if earlier.values.is_empty() {
        steps_start_ms
    } else {
        hours.start() * hours.step_ms
    };
    let mut past = vec![Sample {
        time_ms: known_from_ms - 1,
        value: f64::NEG_INFINITY,
    }];
    for view in [earlier, steps] {
        let within_hold = view.since(since_ms / view.step_ms);
        past.extend(within_hold.samples().map(|sample| Sample {
            time_ms: sample.time_ms + view.step_ms / 2,
            value: sign * sample.value,
        }));
    }
    past.retain(|sample| sample.time_ms >= since_ms);
    past
}

impl Course {
    /// `path` continues the series that `auto` was fitted to.
    pub fn new(
        auto: &Auto,
        path: &Path<'_>,
        extreme: Extreme,
        bounds: Bounds,
        zone: &Zone,
    ) -> Self {
        let Extreme { side, hold_ms } = extreme;
        let step_ms = auto.steps(zone).step_ms;
        let hold_ms = steps_covering(hold_ms, step_ms).max(1) as i64 * step_ms;
        let span_ms = path.span_ms.clone();
        let mut course = Self {
            span_ms: span_ms.clone(),
            side,
            hold_ms,
            is_held: hold_ms > step_ms,
            past: observed(auto, side.sign(), hold_ms, zone),
            stretches: Vec::new(),
            ceiling: f64::max(side.sign() * bounds.min, side.sign() * bounds.max),
        };
        let mut reached_ms = span_ms.start;
        if let Some(steps) = &path.steps {
            reached_ms = steps.end_ms().min(span_ms.end);
            course
                .stretches
                .extend(steps.pieces(span_ms.start..reached_ms).map(|step| {
                    let forecast = steps.slot(step.start / steps.slot_ms);
                    Stretch::of_step(step, steps.slot_ms, forecast, side)
                }));
        }
        let step_count = course.stretches.len();
        if let Some(hours) = &path.hours {
            course.add_hours(hours, reached_ms..span_ms.end, step_ms);
        }
        if !course.is_held && path.is_from_the_gates {
            course.let_bursts_pass(step_count);
        }
        course
    }

    /// The first `step_count` stretches are the step gate's.
    fn let_bursts_pass(&mut self, step_count: usize) {
        let (steps, hours) = self.stretches.split_at_mut(step_count);
        for (stretches, lasting) in [(steps, LASTING_BY_STEP), (hours, LASTING_BY_HOUR)] {
            for stretch in stretches {
                stretch.persistence.lasting_share *= lasting;
            }
        }
    }

    fn add_hours(&mut self, hours: &Hours<'_>, span_ms: Range<i64>, step_ms: i64) {
        let stage = &hours.stage;
        let first = self.stretches.len();
        let sign = self.side.sign();
        let excursions = hours.by_step.map(|by_step| {
            by_step.excursions().of(Extreme {
                side: self.side,
                hold_ms: self.hold_ms - step_ms,
            })
        });
        for piece in stage.pieces(span_ms) {
            let slot = piece.start / stage.slot_ms;
            let mut stretch = Stretch::of_step(piece, stage.slot_ms, stage.slot(slot), self.side);
            if let Some((shape, excursions)) = hours.shape(slot).zip(excursions) {
                stretch.part_ms = shape.part_ms();
                let mean = stretch.expected[0];
                let of_part = |part: usize| {
                    let start_ms = stretch.part_start_ms(part);
                    mean + sign * shape.shift(start_ms..stretch.part_start_ms(part + 1))
                };
                stretch.expected = (0..stretch.parts_before(i64::MAX)).map(of_part).collect();
                stretch.hour = Some(WithinHour {
                    lowest_expected: stretch.expected.iter().copied().fold(f64::MAX, f64::min),
                    excursions,
                });
            }
            self.stretches.push(stretch);
        }
        if self.is_held && excursions.is_some() {
            self.hold_expected_values(first);
        }
    }

    /// Replaces each expected value of the stretches from `first` on by the lowest within the hold.
    fn hold_expected_values(&mut self, first: usize) {
        let (steps, hours) = self.stretches.split_at_mut(first);
        let Some(part_ms) = hours.first().map(|hour| hour.part_ms) else {
            return;
        };
        let held_parts = steps_covering(self.hold_ms, part_ms);
        let start_ms = hours[0].span_ms.start;
        let before = |parts_back: usize| {
            let time_ms = start_ms - parts_back as i64 * part_ms;
            let index = steps.partition_point(|step| step.span_ms.end <= time_ms);
            let step = steps
                .get(index)
                .filter(|step| step.span_ms.start <= time_ms);
            step.map_or(f64::NAN, |step| step.expected[0])
        };
        let lead_in: Vec<f64> = (1..held_parts.min((HOUR_MS / part_ms) as usize))
            .rev()
            .map(before)
            .collect();
        let own = hours.iter().flat_map(|hour| hour.expected.iter().copied());
        let held = sliding_minima(lead_in.iter().copied().chain(own), held_parts);
        let replaced = hours.iter_mut().flat_map(|hour| &mut hour.expected);
        for (expected, held) in replaced.zip(&held[lead_in.len()..]) {
            *expected = *held;
        }
    }
}
