//! The next steps of a series, one by one.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{
    Forecasting, Inquiry, Question, answer_cache::AnswerKey, cost, question::MAX_STEPS, steps_in,
};
use crate::{
    analysis::{Basis, Trend},
    engine::{
        Result,
        clock::now_ms,
        lanes::{Purpose, Room},
        local::Series,
    },
    models::{Choice, Estimate, ForecastSpec, Levels},
    series::{SeriesKey, time::SECOND_MS},
};

/// How many series' answers are kept, and for how long. Only their warnings depend on the clock.
pub const KEPT_SERIES: usize = 1024;
pub const KEPT_FOR_MS: i64 = 250;
/// A longer answer is not kept.
const MAX_KEPT_STEPS: usize = 60;

#[derive(Clone, Serialize, Deserialize)]
pub struct ShortTerm {
    pub estimates: Vec<Estimate>,
    pub basis: Basis,
    pub tracked_value: f64,
    pub noise_index: f64,
    pub trend: Trend,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Steps {
    horizon_ms: Option<i64>,
    question: Question,
}

impl Inquiry for Steps {
    type Answer = ShortTerm;
    const NAME: &'static str = "short term";

    async fn answer(
        self,
        forecasting: &Arc<Forecasting>,
        series: &Arc<Series>,
    ) -> Result<Self::Answer> {
        let Self {
            horizon_ms,
            question: Question { choice, levels },
        } = self;
        let now_ms = now_ms();
        let answer_key = AnswerKey::of(series, horizon_ms).filter(|_| choice == Choice::default());
        if let Some(mut answer) =
            answer_key.and_then(|key| forecasting.answers.get(key, &levels, now_ms))
        {
            answer.basis.age_ms = (now_ms - answer.basis.origin_ms).max(0);
            return Ok(answer);
        }
        let snapshot = forecasting
            .snapshot(series, &choice, ForecastSpec::Short, Purpose::Informing)
            .await?;
        let steps = steps_in(horizon_ms, snapshot.step_ms)?;
        let span_ms = steps as i64 * snapshot.step_ms;
        let estimate = snapshot.cost_of_outlook(span_ms) + cost::of_estimates(steps, &levels);
        let keeper = Arc::clone(forecasting);
        let work = move || {
            let outlook = snapshot.outlook(span_ms);
            let answer = ShortTerm {
                estimates: outlook.estimates(snapshot.step_ms, steps, &levels),
                basis: snapshot.basis(&outlook),
                tracked_value: snapshot.noise.tracked_value(snapshot.view()),
                noise_index: snapshot.noise.index,
                trend: Trend::of(snapshot.view()),
            };
            if let Some(key) = answer_key.filter(|_| steps <= MAX_KEPT_STEPS) {
                keeper.answers.keep(key, &levels, now_ms, &answer);
            }
            Ok(answer)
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
    pub async fn short_term(
        self: &Arc<Self>,
        key: &SeriesKey,
        horizon_ms: Option<i64>,
        question: &Question,
    ) -> Result<ShortTerm> {
        let question = question.clone();
        self.ask(
            key,
            Steps {
                horizon_ms,
                question,
            },
        )
        .await
    }

    /// Room for that answer. Another node's series, or one that awaits training, may have any step.
    pub async fn room_for_short_term(
        &self,
        key: &SeriesKey,
        horizon_ms: Option<i64>,
        levels: &Levels,
    ) -> Result<Option<Room>> {
        let fitted_step_ms = || {
            Some(
                self.local
                    .series(key)
                    .ok()?
                    .live
                    .lock()
                    .usable_fit()?
                    .step_ms,
            )
        };
        let steps =
            steps_in(horizon_ms, fitted_step_ms().unwrap_or(SECOND_MS)).unwrap_or(MAX_STEPS);
        self.local
            .lanes
            .room_for(cost::bytes_of_estimates(steps, levels))
            .await
    }
}
