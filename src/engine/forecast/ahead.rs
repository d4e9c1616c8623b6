//! Questions about a stretch of any length ahead: its peak, and whether it crosses a threshold.

use std::sync::Arc;

use super::{Basis, Engine, Error, Question, Result, medium_term::check_span, snapshot::is_stale};
use crate::{
    analysis::{chances, crossing::chance_of_reaching},
    models::{Choice, Estimate, Horizon, Levels, Want},
    series::{
        SeriesKey,
        time::{DAY_MS, HOUR_MS, format_duration, steps_covering},
    },
};

/// Up to here the short-term models answer, step by step, and beyond it the medium-term ones, hour by hour.
const STEPWISE_MS: i64 = HOUR_MS;
const STEPWISE_STEPS: i64 = 48;

pub struct Ahead {
    pub estimates: Vec<Estimate>,
    pub basis: Basis,
    /// The newest step's value.
    pub present: f64,
    step_ms: i64,
}

impl Ahead {
    pub fn is_fresh(&self, max_age_ms: Option<i64>) -> bool {
        max_age_ms.map_or(!is_stale(self.basis.age_ms, self.step_ms), |max_age_ms| self.basis.age_ms <= max_age_ms)
    }
}

pub struct Peak {
    pub key: SeriesKey,
    pub horizon_ms: i64,
    pub level: f64,
    pub max_age_ms: Option<i64>,
}

pub struct Crossing {
    pub rising: bool,
    pub already: bool,
    pub probability: f64,
    /// When the expected value crosses, and when the chance of being across first reaches a tenth.
    pub expected_ms: Option<i64>,
    pub earliest_ms: Option<i64>,
    pub present: f64,
    pub basis: Basis,
}

impl Engine {
    pub async fn ahead(self: &Arc<Self>, key: &SeriesKey, horizon_ms: i64, question: &Question) -> Result<Ahead> {
        check_span("horizon", horizon_ms)?;
        let now = self.snapshot_of(key, &Choice::default(), Want::Short).await?;
        let (step_ms, present) = (now.step_ms, now.view().last());
        let knows = |horizon: Horizon| question.choice.resolve(horizon).is_ok();
        let near = horizon_ms <= STEPWISE_MS.max(STEPWISE_STEPS * step_ms);
        let stepwise = knows(Horizon::Short) && (near || !knows(Horizon::Medium));
        let length_ms = if near { step_ms } else { step_ms.max(HOUR_MS) };
        if stepwise {
            super::steps_in(Some(horizon_ms), step_ms)?;
        }
        let snapshot = if stepwise && question.choice == Choice::default() {
            now
        } else {
            self.snapshot_of(key, &question.choice, if stepwise { Want::Short } else { Want::Medium }).await?
        };
        let count = steps_covering(horizon_ms, length_ms);
        let outlook = snapshot.outlook(count as i64 * length_ms);
        Ok(Ahead {
            estimates: outlook.estimates(length_ms, count, &question.levels),
            basis: snapshot.basis(&outlook),
            present,
            step_ms,
        })
    }

    /// The highest that a quantile gets within the horizon, and at least the present value. It needs fresh data.
    pub async fn peak(self: &Arc<Self>, peak: &Peak) -> Result<f64> {
        let ahead = self.ahead(&peak.key, peak.horizon_ms, &Question::new(Choice::default(), &[peak.level])?).await?;
        if !ahead.is_fresh(peak.max_age_ms) {
            return Err(Error::Precondition(format!(
                "{} has had no observation for {}",
                peak.key,
                format_duration(ahead.basis.age_ms)
            )));
        }
        Ok(ahead.estimates.iter().flat_map(|estimate| estimate.quantiles.iter().copied()).fold(ahead.present, f64::max))
    }

    /// Without `rising`, the crossing is from the side that the series is on now.
    pub async fn crossing(
        self: &Arc<Self>,
        key: &SeriesKey,
        threshold: f64,
        rising: Option<bool>,
        horizon_ms: Option<i64>,
        choice: Choice,
    ) -> Result<Crossing> {
        if !threshold.is_finite() {
            return Err(Error::Invalid(format!("threshold is {threshold}; give a finite number")));
        }
        let question = Question { choice, levels: Levels::new(&chances::levels()) };
        let Ahead { estimates, basis, present, .. } = self.ahead(key, horizon_ms.unwrap_or(DAY_MS), &question).await?;
        let rising = rising.unwrap_or(present <= threshold);
        // A fall is a rise of the negated series.
        let sign = if rising { 1.0 } else { -1.0 };
        let upright = |estimate: &Estimate| {
            let mut quantiles: Vec<f64> = estimate.quantiles.iter().map(|value| sign * value).collect();
            quantiles.sort_unstable_by(f64::total_cmp);
            quantiles
        };
        let (path, limit): (Vec<Vec<f64>>, f64) = (estimates.iter().map(upright).collect(), sign * threshold);
        let already = sign * present >= limit;
        let first = |index: Option<usize>| {
            already.then_some(basis.origin_ms).or(index.map(|index| estimates[index].span_ms.start))
        };
        let expected = estimates.iter().position(|estimate| sign * estimate.value >= limit);
        let possible = path.iter().position(|quantiles| quantiles[chances::POINTS * 9 / 10] >= limit);
        let (expected_ms, earliest_ms) = (first(expected), first(possible.into_iter().chain(expected).min()));
        let probability = if already { 1.0 } else { chance_of_reaching(&path, limit) };
        Ok(Crossing { rising, already, probability, expected_ms, earliest_ms, present, basis })
    }
}
