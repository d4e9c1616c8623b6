//! The next steps of a series, one by one.

use std::sync::Arc;

use parking_lot::Mutex;

use super::{Basis, Engine, Error, Question, Result, Series, clock::now_ms};
use crate::{
    analysis::Trend,
    models::{Choice, Estimate, Levels, Want},
    series::{
        SeriesKey,
        time::{format_duration, steps_covering},
    },
};

const DEFAULT_STEPS: usize = 12;
/// An hour at one step a second.
const MAX_STEPS: usize = 3600;

/// How many series' latest answers are kept, and for how long. Only their warnings depend on the clock.
const KEPT_ANSWERS: usize = 1024;
const KEPT_FOR_MS: i64 = 250;
/// A longer answer is not kept.
const KEPT_STEPS: usize = 60;

#[derive(Clone)]
pub struct ShortTerm {
    pub estimates: Vec<Estimate>,
    pub basis: Basis,
    pub tracked_value: f64,
    pub noise_index: f64,
    pub trend: Trend,
}

/// All that an answer of the default model depends on besides the levels: a series, its data, its fit and the horizon.
type Inputs = ([u64; 4], Option<i64>);

struct Kept {
    inputs: Inputs,
    levels: Levels,
    at_ms: i64,
    answer: ShortTerm,
}

/// A balancer asks the same thing many times between two observations.
pub struct Answers(Vec<Mutex<Option<Kept>>>);

impl Default for Answers {
    fn default() -> Self {
        Self((0..KEPT_ANSWERS).map(|_| Mutex::default()).collect())
    }
}

fn inputs(series: &Series, horizon_ms: Option<i64>) -> Option<Inputs> {
    let live = series.live.lock();
    let source = &live.usable_fit()?.source;
    Some(([series.id, live.changes, source.changes, source.trained_at_ms as u64], horizon_ms))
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
        // A node of a cluster must first make sure that it is up to date.
        let may_keep = self.peers().is_none() && question.choice == Choice::default();
        let series = may_keep.then(|| self.series(key)).transpose()?;
        let (place, now_ms) =
            (&self.answers.0[series.as_ref().map_or(0, |series| series.id) as usize % KEPT_ANSWERS], now_ms());
        let inputs = series.and_then(|series| inputs(&series, horizon_ms));
        if let Some(kept) = &*place.lock()
            && (Some(kept.inputs), &kept.levels) == (inputs, &question.levels)
            && (0..KEPT_FOR_MS).contains(&(now_ms - kept.at_ms))
        {
            let mut answer = kept.answer.clone();
            answer.basis.age_ms = (now_ms - answer.basis.origin_ms).max(0);
            return Ok(answer);
        }
        let snapshot = self.snapshot_of(key, &question.choice, Want::Short).await?;
        let steps = steps_in(horizon_ms, snapshot.step_ms)?;
        let outlook = snapshot.outlook(steps as i64 * snapshot.step_ms);
        let answer = ShortTerm {
            estimates: outlook.estimates(snapshot.step_ms, steps, &question.levels),
            basis: snapshot.basis(&outlook),
            tracked_value: snapshot.noise.tracked_value(snapshot.view()),
            noise_index: snapshot.noise.index,
            trend: Trend::of(snapshot.view()),
        };
        if let Some(inputs) = inputs.filter(|_| steps <= KEPT_STEPS) {
            *place.lock() =
                Some(Kept { inputs, levels: question.levels.clone(), at_ms: now_ms, answer: answer.clone() });
        }
        Ok(answer)
    }
}
