//! The next steps of a series, one by one.

use std::sync::Arc;

use super::{Forecasting, Question, answer_cache::AnswerKey, steps_in};
use crate::{
    analysis::{Basis, Trend},
    engine::{Result, clock::now_ms},
    models::{Choice, Estimate, ForecastSpec},
    series::SeriesKey,
};

/// How many series' answers are kept, and for how long. Only their warnings depend on the clock.
pub const KEPT_SERIES: usize = 1024;
pub const KEPT_FOR_MS: i64 = 250;
/// A longer answer is not kept.
const MAX_KEPT_STEPS: usize = 60;

#[derive(Clone)]
pub struct ShortTerm {
    pub estimates: Vec<Estimate>,
    pub basis: Basis,
    pub tracked_value: f64,
    pub noise_index: f64,
    pub trend: Trend,
}

impl Forecasting {
    pub async fn short_term(
        self: &Arc<Self>,
        key: &SeriesKey,
        horizon_ms: Option<i64>,
        question: &Question,
    ) -> Result<ShortTerm> {
        let now_ms = now_ms();
        // A node of a cluster must first make sure that it is up to date.
        let may_keep = self.router.peers().is_none() && question.choice == Choice::default();
        let answer_key = if may_keep {
            AnswerKey::of(&*self.local.series(key)?, horizon_ms)
        } else {
            None
        };
        if let Some(mut answer) =
            answer_key.and_then(|key| self.answers.get(key, &question.levels, now_ms))
        {
            answer.basis.age_ms = (now_ms - answer.basis.origin_ms).max(0);
            return Ok(answer);
        }

        let snapshot = self
            .snapshot(key, &question.choice, ForecastSpec::Short)
            .await?;
        let steps = steps_in(horizon_ms, snapshot.step_ms)?;
        let outlook = snapshot.outlook(steps as i64 * snapshot.step_ms);
        let answer = ShortTerm {
            estimates: outlook.estimates(snapshot.step_ms, steps, &question.levels),
            basis: snapshot.basis(&outlook),
            tracked_value: snapshot.noise.tracked_value(snapshot.view()),
            noise_index: snapshot.noise.index,
            trend: Trend::of(snapshot.view()),
        };
        if let Some(key) = answer_key.filter(|_| steps <= MAX_KEPT_STEPS) {
            self.answers.keep(key, &question.levels, now_ms, &answer);
        }
        Ok(answer)
    }
}
