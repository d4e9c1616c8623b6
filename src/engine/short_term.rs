//! The next steps of a series, one by one.

use std::sync::Arc;

use super::{Basis, Engine, Error, Question, Result};
use crate::{
    analysis::Trend,
    models::{Estimate, Want},
    series::{
        SeriesKey,
        time::{format_duration, steps_covering},
    },
};

const DEFAULT_STEPS: usize = 12;
/// An hour at one step a second.
const MAX_STEPS: usize = 3600;

pub struct ShortTerm {
    pub estimates: Vec<Estimate>,
    pub basis: Basis,
    pub tracked_value: f64,
    pub noise_index: f64,
    pub trend: Trend,
}

/// The number of steps in a short-term horizon.
pub fn steps_in(horizon_ms: Option<i64>, step_ms: i64) -> Result<usize> {
    let Some(horizon_ms) = horizon_ms else { return Ok(DEFAULT_STEPS) };
    let steps = steps_covering(horizon_ms, step_ms);
    if steps > MAX_STEPS {
        let [horizon, step, limit] = [horizon_ms, step_ms, MAX_STEPS as i64 * step_ms].map(format_duration);
        return Err(Error::Invalid(format!(
            "horizon {horizon} is {steps} steps of {step}, and the limit is {MAX_STEPS}; ask for at most {limit}"
        )));
    }
    Ok(steps)
}

impl Engine {
    pub async fn short_term(
        self: &Arc<Self>,
        key: &SeriesKey,
        horizon_ms: Option<i64>,
        question: &Question,
    ) -> Result<ShortTerm> {
        let series = self.series(key)?;
        let snapshot = self.snapshot(&series, &question.choice, Want::Short).await?;
        let steps = steps_in(horizon_ms, snapshot.step_ms)?;
        let outlook = snapshot.outlook(steps as i64 * snapshot.step_ms);
        Ok(ShortTerm {
            estimates: outlook.estimates(snapshot.step_ms, steps, &question.levels),
            basis: snapshot.basis(&outlook),
            tracked_value: snapshot.noise.tracked_value(snapshot.view()),
            noise_index: snapshot.noise.index,
            trend: Trend::of(snapshot.view()),
        })
    }
}
