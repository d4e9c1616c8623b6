//! Estimates of the time and the memory that an answer takes, by which it is admitted.
//!
//! The figures were measured on one core of a small cloud machine. They need only be right within a
//! few times.

use std::time::Duration;

use crate::{
    models::{Estimate, Levels},
    series::time::{HOUR_MS, steps_covering},
};

/// Fitting the newest samples of a series that awaits its training.
pub const PROVISIONAL_FIT: Duration = Duration::from_millis(5);
/// Fitting two weeks.
pub const FIT: Duration = Duration::from_millis(30);

/// A percentile of one pair's calls, if its sketch has to be made.
pub const PERCENTILE: Duration = Duration::from_millis(3);

/// The sections that one span of an event cuts the futures into.
pub const EVENT_SPAN: Duration = Duration::from_micros(300);

const OUTLOOK: Duration = Duration::from_micros(100);
const OUTLOOK_SLOT: Duration = Duration::from_micros(8);
/// Judging the peaks of all horizons, and following the course through one slot.
const FUTURES: Duration = Duration::from_millis(1);
const FUTURES_SLOT: Duration = Duration::from_micros(3);
const ESTIMATE: Duration = Duration::from_micros(2);
const QUANTILE: Duration = Duration::from_nanos(15);
/// Beyond so many steps a forecast goes on by the hour.
const MOST_STEPS: usize = 270;

fn slots(span_ms: i64, step_ms: i64) -> u32 {
    let steps = steps_covering(span_ms.min(2 * HOUR_MS), step_ms).min(MOST_STEPS);
    (steps + steps_covering(span_ms, step_ms.max(HOUR_MS))) as u32
}

pub fn of_outlook(span_ms: i64, step_ms: i64) -> Duration {
    OUTLOOK + OUTLOOK_SLOT * slots(span_ms, step_ms)
}

/// With the outlook that they are drawn from.
pub(super) fn of_futures(span_ms: i64, step_ms: i64) -> Duration {
    of_outlook(span_ms, step_ms) + FUTURES + FUTURES_SLOT * slots(span_ms, step_ms)
}

pub fn of_estimates(count: usize, levels: &Levels) -> Duration {
    (ESTIMATE + QUANTILE * levels.count() as u32) * count as u32
}

/// They are held twice, as numbers and encoded.
pub fn bytes_of_estimates(count: usize, levels: &Levels) -> usize {
    2 * count * (size_of::<Estimate>() + levels.count() * size_of::<f64>())
}
