//! The moments of a trace that examples are taken from.
//!
//! Moments that matter are rare, so they are sought out. Each is chosen by what came before it, never
//! by what follows, or a gate would learn to expect too much.

use crate::{
    random::Random,
    series::time::{DAY_MS, HOUR_MS, WEEK_MS},
    trace::Trace,
};

/// Each training serves several forecasts, as a server's does.
const ORIGINS: usize = 4;
pub const MIN_HISTORY: usize = 4;

/// The steps from `start` to `trained_at` are fitted, and forecasts are made from each of `origins`.
pub struct Occasion {
    pub start: usize,
    pub trained_at: usize,
    pub origins: [usize; ORIGINS],
}

/// A cycle after the sharpest change within an earlier cycle. It may come again then, or not.
fn appointment(trace: &Trace, random: &mut Random) -> usize {
    let cycles_ms: &[i64] = if trace.step_ms < HOUR_MS {
        &[HOUR_MS, HOUR_MS, DAY_MS, DAY_MS, DAY_MS]
    } else {
        &[DAY_MS, DAY_MS, WEEK_MS]
    };
    let cycle = (random.pick(cycles_ms) / trace.step_ms).max(1) as usize;
    let start = random
        .index(trace.last_origin / 5..trace.last_origin.saturating_sub(2 * cycle))
        .max(2);
    let sign = random.sign(0.8);
    let change = |step: &usize| (sign * (trace.values[*step] - trace.values[step - 2])).max(0.0);
    let searched = start..(start + cycle).min(trace.values.len());
    let sharpest = searched.max_by(|a, b| change(a).total_cmp(&change(b)));
    sharpest.unwrap_or(start) + cycle * random.pick(&[1, 1, 1, 2, 3, 7])
}

impl Occasion {
    /// A fit reads at most `history` steps. The share `before_appointments` of the occasions leads up
    /// to a time at which the series has changed sharply before.
    pub fn draw(
        trace: &Trace,
        history: usize,
        before_appointments: f64,
        random: &mut Random,
    ) -> Self {
        let marks: Vec<usize> = trace
            .marks
            .iter()
            .copied()
            .filter(|mark| *mark < trace.last_origin)
            .collect();
        let (trained_at, longest_wait) = if !marks.is_empty() && random.chance(0.5) {
            (
                random.pick(&marks) + random.log_between(1.0, 60.0) as usize,
                15.0,
            )
        } else if random.chance(before_appointments) {
            let notice = random.log_between(2.0, 30.0);
            (
                appointment(trace, random).saturating_sub(notice as usize),
                notice.max(3.0),
            )
        } else {
            let longest_wait = if trace.step_ms < HOUR_MS { 60.0 } else { 20.0 };
            (
                random.index(trace.last_origin / 5..trace.last_origin),
                longest_wait,
            )
        };
        let history = if random.chance(0.06) {
            random.log_between(MIN_HISTORY as f64, 500.0) as usize
        } else {
            history
        };
        let mut origins = [trained_at; ORIGINS];
        for index in 1..ORIGINS {
            origins[index] = origins[index - 1] + random.between(1.0, longest_wait) as usize;
        }
        Self {
            start: trained_at.saturating_sub(history),
            trained_at,
            origins,
        }
    }
}
