//! The next hours of a series, as means over segments that double in length.

use std::sync::Arc;

use super::{Basis, Engine, Error, Question, Result};
use crate::{
    models::{Estimate, Want},
    series::{
        SeriesKey,
        time::{HOUR_MS, WEEK_MS, format_duration},
    },
};

const DEFAULT_SEGMENTS: u32 = 5;
const MAX_SEGMENTS: u32 = 12;
const MAX_SPAN_MS: i64 = 4 * WEEK_MS;

pub struct Pattern {
    pub segments: Vec<Estimate>,
    pub cumulative: Vec<Estimate>,
    pub basis: Basis,
}

/// Checks a pattern's shape and fills in its defaults.
pub fn shape(baseline_ms: Option<i64>, count: u32) -> Result<(i64, u32)> {
    let (baseline_ms, count) = (baseline_ms.unwrap_or(HOUR_MS), if count == 0 { DEFAULT_SEGMENTS } else { count });
    if count > MAX_SEGMENTS {
        return Err(Error::Invalid(format!("segment_count is {count}; ask for 1 to {MAX_SEGMENTS}")));
    }
    if baseline_ms << (count - 1) > MAX_SPAN_MS {
        let [baseline, span, limit] = [baseline_ms, baseline_ms << (count - 1), MAX_SPAN_MS].map(format_duration);
        return Err(Error::Invalid(format!(
            "baseline {baseline} and segment_count {count} span {span}; the limit is {limit}"
        )));
    }
    Ok((baseline_ms, count))
}

impl Engine {
    pub async fn pattern(
        self: &Arc<Self>,
        key: &SeriesKey,
        baseline_ms: Option<i64>,
        count: u32,
        question: &Question,
    ) -> Result<Pattern> {
        let (baseline_ms, count) = shape(baseline_ms, count)?;
        let snapshot = self.snapshot_of(key, &question.choice, Want::Pattern { baseline_ms, count }).await?;
        let (origin_ms, outlook) = (snapshot.origin_ms, snapshot.outlook(baseline_ms << (count - 1)));
        let ends = || (0..count).map(|doublings| origin_ms + (baseline_ms << doublings));
        let segments = std::iter::once(origin_ms)
            .chain(ends())
            .zip(ends())
            .map(|(start, end)| outlook.estimate(start..end, &question.levels));
        Ok(Pattern {
            segments: segments.collect(),
            cumulative: ends().map(|end| outlook.estimate(origin_ms..end, &question.levels)).collect(),
            basis: snapshot.basis(&outlook),
        })
    }
}
