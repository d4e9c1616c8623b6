//! The next hours of a series, as means over segments that double in length.

use std::sync::Arc;

use super::{
    Forecasting, Question,
    question::{PatternShape, pattern_shape},
};
use crate::{
    analysis::Basis,
    engine::Result,
    models::{Estimate, ForecastSpec},
    series::SeriesKey,
};

pub struct Pattern {
    pub segments: Vec<Estimate>,
    pub cumulative: Vec<Estimate>,
    pub basis: Basis,
}

impl Forecasting {
    pub async fn pattern(
        self: &Arc<Self>,
        key: &SeriesKey,
        baseline_ms: Option<i64>,
        count: u32,
        question: &Question,
    ) -> Result<Pattern> {
        let PatternShape { baseline_ms, count } = pattern_shape(baseline_ms, count)?;
        let snapshot = self
            .snapshot(
                key,
                &question.choice,
                ForecastSpec::Pattern { baseline_ms, count },
            )
            .await?;
        let outlook = snapshot.outlook(baseline_ms << (count - 1));
        let mut pattern = Pattern {
            segments: Vec::new(),
            cumulative: Vec::new(),
            basis: snapshot.basis(&outlook),
        };
        let origin_ms = snapshot.origin_ms;
        let mut start_ms = origin_ms;
        for doublings in 0..count {
            let end_ms = origin_ms + (baseline_ms << doublings);
            pattern
                .segments
                .push(outlook.estimate(start_ms..end_ms, &question.levels));
            pattern
                .cumulative
                .push(outlook.estimate(origin_ms..end_ms, &question.levels));
            start_ms = end_ms;
        }
        Ok(pattern)
    }
}
