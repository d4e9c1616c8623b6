//! How far the background went in earlier spans, from the finest record that a fit has of each.

use std::ops::Range;

use super::{Extreme, Side};
use crate::{
    models::auto::{
        fit::{Background, QUARTER_MS},
        path::Path,
    },
    series::{
        View,
        time::{DAY_MS, HOUR_MS, Zone},
    },
    stats::{mean, sliding_minima},
};

/// The slots of `view` that lie mostly within `span_ms`, or the one at its middle.
fn within(view: View<'_>, span_ms: &Range<i64>) -> Range<usize> {
    let nearest = |time_ms: i64| (time_ms + view.step_ms / 2).div_euclid(view.step_ms);
    let mut slots = nearest(span_ms.start)..nearest(span_ms.end);
    if slots.is_empty() {
        let middle = span_ms.start.midpoint(span_ms.end).div_euclid(view.step_ms);
        slots = middle..middle + 1;
    }
    let position = |slot: i64| (slot - view.start()).clamp(0, view.values.len() as i64) as usize;
    position(slots.start)..position(slots.end)
}

fn highest(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(f64::NAN, f64::max)
}

/// The lowest upright level over the last `length_ms`: of the steps, and of the hours before them.
/// It is minus infinity where the history is shorter. The runs count if `with_runs`.
pub fn held(path: &Path<'_>, extreme: Extreme, length_ms: i64, with_runs: bool) -> f64 {
    let background: &Background = if with_runs {
        path.observed
    } else {
        &path.background
    };
    let set_aside = path.set_aside.filter(|_| with_runs);
    let steps = set_aside.unwrap_or_else(|| background.steps(path.zone));
    let since_ms = steps.end * steps.step_ms - length_ms;
    let lowest = |view: View<'_>| {
        view.present()
            .map(|value| extreme.side.sign() * value)
            .fold(f64::INFINITY, f64::min)
    };
    let of_steps = lowest(steps.since(since_ms.div_euclid(steps.step_ms)));
    let steps_start_ms = steps.start() * steps.step_ms;
    if since_ms >= steps_start_ms {
        return of_steps;
    }
    let hours = background.by_hour.view(path.zone);
    let earlier = hours.head((steps_start_ms / hours.step_ms - hours.start()).max(0) as usize);
    if set_aside.is_some() || earlier.values.is_empty() || since_ms < hours.start() * hours.step_ms
    {
        return f64::NEG_INFINITY;
    }
    of_steps.min(lowest(
        earlier.since((since_ms + hours.step_ms / 2) / hours.step_ms),
    ))
}

/// All values that it gives are upright, and NaN where nothing is known.
pub struct Past {
    side: Side,
    hold_ms: i64,
    /// The level that was held until each of the newest steps.
    pub held_steps: Vec<f64>,
}

impl Past {
    pub fn new(steps: View<'_>, side: Side, hold_ms: i64) -> Self {
        let upright = steps.values.iter().map(|value| side.sign() * value);
        Self {
            side,
            hold_ms,
            held_steps: sliding_minima(upright, (hold_ms / steps.step_ms) as usize),
        }
    }

    /// The mean of the hours in `span_ms`, or of the steps if they cover it.
    pub fn level(&self, background: &Background, span_ms: Range<i64>, zone: &Zone) -> f64 {
        let steps = background.steps(zone);
        let view = if span_ms.start >= steps.start() * steps.step_ms {
            steps
        } else {
            background.by_hour.view(zone)
        };
        self.side.sign()
            * mean(
                view.values[within(view, &span_ms)]
                    .iter()
                    .copied()
                    .filter(|value| !value.is_nan()),
            )
    }

    /// The highest level that was held on the day of UTC with this number.
    pub fn peak_of_day(&self, background: &Background, day: i64, zone: &Zone) -> f64 {
        let steps = background.steps(zone);
        let span_ms = day * DAY_MS..(day + 1) * DAY_MS;
        if self.hold_ms > steps.step_ms {
            return self.peak(background, span_ms, zone);
        }
        let recorded =
            background.by_hour.daily_extremes()[usize::from(self.side == Side::Above)].at(day);
        highest(self.held_steps[within(steps, &span_ms)].iter().copied())
            .max(self.side.sign() * recorded)
    }

    /// The highest level that was held within `span_ms`.
    pub fn peak(&self, background: &Background, span_ms: Range<i64>, zone: &Zone) -> f64 {
        let steps = background.steps(zone);
        let of_steps = highest(self.held_steps[within(steps, &span_ms)].iter().copied());
        let steps_start_ms = steps.start() * steps.step_ms;
        if span_ms.start >= steps_start_ms {
            return of_steps;
        }
        let earlier_ms = span_ms.start..span_ms.end.min(steps_start_ms);
        let sign = self.side.sign();
        let is_held = self.hold_ms > steps.step_ms;
        if span_ms.end - span_ms.start > DAY_MS && !is_held {
            let days = background.by_hour.daily_extremes()[usize::from(self.side == Side::Above)];
            let own = (earlier_ms.start + DAY_MS / 2).div_euclid(DAY_MS)
                ..=(earlier_ms.end - 1).div_euclid(DAY_MS);
            return of_steps.max(highest(own.map(|day| sign * days.at(day))));
        }
        let hours = background.by_hour.view(zone);
        if let Some(by_step) = background
            .by_step
            .as_ref()
            .filter(|_| self.side == Side::Above && !is_held)
        {
            let quarters = earlier_ms.start.div_euclid(QUARTER_MS)
                ..=(earlier_ms.end - 1).div_euclid(QUARTER_MS);
            let of_quarter = |quarter: i64| {
                let hour = usize::try_from(quarter * QUARTER_MS / HOUR_MS - hours.start()).ok();
                let level = hour
                    .and_then(|hour| hours.values.get(hour))
                    .unwrap_or(&f64::NAN);
                // Where no excess is recorded, the usual one is the best guess.
                let excess = by_step.highs().excess(quarter);
                level
                    + if excess.is_nan() {
                        by_step.highs().usual
                    } else {
                        excess
                    }
            };
            return of_steps.max(highest(quarters.map(of_quarter)));
        }
        let held_hours = (self.hold_ms / hours.step_ms).max(1) as usize;
        let held_until = |end: usize| {
            let own = &hours.values[(end + 1).saturating_sub(held_hours)..=end];
            own.iter()
                .map(|value| sign * value)
                .fold(f64::NAN, f64::min)
        };
        of_steps.max(highest(within(hours, &earlier_ms).map(held_until)))
    }
}
