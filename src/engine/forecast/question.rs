//! What a caller may ask for: the limits and the defaults of every kind of forecast.

use serde::{Deserialize, Serialize};

use crate::{
    engine::{Error, Result},
    models::{Choice, DEFAULT_LEVELS, Levels},
    series::time::{DAY_MS, HOUR_MS, WEEK_MS, format_duration, steps_covering},
};

/// How many quantile levels a call may ask for.
const MAX_LEVELS: usize = 128;
const DEFAULT_STEPS: usize = 12;
/// An hour at one step a second.
pub const MAX_STEPS: usize = 3600;
const MAX_DAYS: u32 = 90;
pub const LONGEST_SPAN_MS: i64 = MAX_DAYS as i64 * DAY_MS;
/// For a peak or the use of a provider.
const MAX_SPAN_DAYS: i64 = 7;
const DEFAULT_SEGMENTS: u32 = 5;
const MAX_SEGMENTS: u32 = 12;
const MAX_PATTERN_MS: i64 = 4 * WEEK_MS;

/// The parts that every kind of forecast request has, checked.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Question {
    pub choice: Choice,
    pub levels: Levels,
}

impl Question {
    pub fn new(choice: Choice, levels: &[f64]) -> Result<Self> {
        if levels.len() > MAX_LEVELS {
            let count = levels.len();
            return Err(Error::Invalid(format!(
                "quantile_levels has {count} entries; the limit is {MAX_LEVELS}"
            )));
        }
        if let Some(level) = levels
            .iter()
            .find(|level| !(**level > 0.0 && **level < 1.0))
        {
            return Err(Error::Invalid(format!(
                "quantile_levels holds {level}; each must lie strictly between 0 and 1"
            )));
        }
        let levels = if levels.is_empty() {
            &DEFAULT_LEVELS
        } else {
            levels
        };
        Ok(Self {
            choice,
            levels: Levels::new(levels),
        })
    }
}

/// The number of steps in a short-term horizon.
pub fn steps_in(horizon_ms: Option<i64>, step_ms: i64) -> Result<usize> {
    let Some(horizon_ms) = horizon_ms else {
        return Ok(DEFAULT_STEPS);
    };
    let steps = steps_covering(horizon_ms, step_ms);
    if steps > MAX_STEPS {
        let horizon = format_duration(horizon_ms);
        let step = format_duration(step_ms);
        let limit = format_duration(MAX_STEPS as i64 * step_ms);
        return Err(Error::Invalid(format!(
            "horizon {horizon} is {steps} steps of {step}, and the limit is \
             {MAX_STEPS}; ask for at most {limit}"
        )));
    }
    Ok(steps)
}

/// Zero means one.
pub fn checked_days(days: u32) -> Result<u32> {
    if days > MAX_DAYS {
        return Err(Error::Invalid(format!(
            "days is {days}; ask for 1 to {MAX_DAYS}"
        )));
    }
    Ok(days.max(1))
}

fn check_within_days(field: &str, span_ms: i64, days: i64) -> Result<()> {
    if span_ms > days * DAY_MS {
        let span = format_duration(span_ms);
        return Err(Error::Invalid(format!(
            "{field} is {span}; the limit is {days}d"
        )));
    }
    Ok(())
}

pub fn check_span(field: &str, span_ms: i64) -> Result<()> {
    check_within_days(field, span_ms, MAX_SPAN_DAYS)
}

/// For a crossing, which reaches as far as any forecast.
pub fn check_long_span(field: &str, span_ms: i64) -> Result<()> {
    check_within_days(field, span_ms, MAX_DAYS.into())
}

/// Segments of the lengths b, b, 2b, 4b and so on.
#[derive(Clone, Copy)]
pub struct PatternShape {
    pub baseline_ms: i64,
    pub count: u32,
}

/// Checks a pattern's shape and fills in its defaults.
pub fn pattern_shape(baseline_ms: Option<i64>, count: u32) -> Result<PatternShape> {
    let baseline_ms = baseline_ms.unwrap_or(HOUR_MS);
    let count = if count == 0 { DEFAULT_SEGMENTS } else { count };
    if count > MAX_SEGMENTS {
        return Err(Error::Invalid(format!(
            "segment_count is {count}; ask for 1 to {MAX_SEGMENTS}"
        )));
    }
    let span_ms = baseline_ms << (count - 1);
    if span_ms > MAX_PATTERN_MS {
        let baseline = format_duration(baseline_ms);
        let span = format_duration(span_ms);
        let limit = format_duration(MAX_PATTERN_MS);
        return Err(Error::Invalid(format!(
            "baseline {baseline} and segment_count {count} span {span}; the limit is {limit}"
        )));
    }
    Ok(PatternShape { baseline_ms, count })
}
