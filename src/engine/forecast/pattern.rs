//! The next hours of a series, as means over segments that double in length.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{
    Forecasting, Inquiry, Question,
    question::{PatternShape, pattern_shape},
};
use crate::{
    analysis::Basis,
    engine::{Result, lanes::Purpose, local::Series},
    models::{Estimate, ForecastSpec},
    series::SeriesKey,
};

#[derive(Serialize, Deserialize)]
pub struct Pattern {
    pub segments: Vec<Estimate>,
    pub cumulative: Vec<Estimate>,
    pub basis: Basis,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Segments {
    baseline_ms: i64,
    count: u32,
    question: Question,
}

impl Inquiry for Segments {
    type Answer = Pattern;
    const NAME: &'static str = "pattern";

    async fn answer(
        self,
        forecasting: &Arc<Forecasting>,
        series: &Arc<Series>,
    ) -> Result<Self::Answer> {
        let Self {
            baseline_ms,
            count,
            question,
        } = self;
        let spec = ForecastSpec::Pattern { baseline_ms, count };
        let snapshot = forecasting
            .snapshot(series, &question.choice, spec, Purpose::Informing)
            .await?;
        let span_ms = baseline_ms << (count - 1);
        let estimate = snapshot.cost_of_outlook(span_ms);
        let work = move || {
            let outlook = snapshot.outlook(span_ms);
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
        };
        forecasting
            .local
            .lanes
            .run(Purpose::Informing, estimate, work)
            .await
    }

    fn basis(answer: &mut Self::Answer) -> Option<&mut Basis> {
        Some(&mut answer.basis)
    }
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
        let question = question.clone();
        self.ask(
            key,
            Segments {
                baseline_ms,
                count,
                question,
            },
        )
        .await
    }
}
