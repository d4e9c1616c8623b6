//! Questions about a stretch of any length ahead: its peak, and whether it crosses a threshold.

use std::sync::Arc;

use super::{Forecasting, Question, check_span, snapshot::is_stale, steps_in};
use crate::{
    analysis::Basis,
    decide::{self, Crossing, chances},
    engine::{Error, Result},
    models::{Choice, Estimate, ForecastSpec, Horizon, Levels},
    series::{
        SeriesKey,
        time::{DAY_MS, HOUR_MS, format_duration, steps_covering},
    },
};

/// Up to here the short-term models answer, step by step, and beyond it the medium-term ones, hour
/// by hour.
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
        match max_age_ms {
            Some(max_age_ms) => self.basis.age_ms <= max_age_ms,
            None => !is_stale(self.basis.age_ms, self.step_ms),
        }
    }
}

pub struct PeakQuery {
    pub key: SeriesKey,
    pub horizon_ms: i64,
    pub level: f64,
    pub max_age_ms: Option<i64>,
}

pub struct CrossingForecast {
    pub crossing: Crossing,
    pub present: f64,
    pub basis: Basis,
}

impl Forecasting {
    pub async fn ahead(
        self: &Arc<Self>,
        key: &SeriesKey,
        horizon_ms: i64,
        question: &Question,
    ) -> Result<Ahead> {
        check_span("horizon", horizon_ms)?;
        let now = self
            .snapshot(key, &Choice::default(), ForecastSpec::Short)
            .await?;
        let step_ms = now.step_ms;
        let present = now.view().last();
        let serves = |horizon: Horizon| question.choice.resolve(horizon).is_ok();
        let is_near = horizon_ms <= STEPWISE_MS.max(STEPWISE_STEPS * step_ms);
        let snapshot = if serves(Horizon::Short) && (is_near || !serves(Horizon::Medium)) {
            steps_in(Some(horizon_ms), step_ms)?;
            if question.choice == Choice::default() {
                now
            } else {
                self.snapshot(key, &question.choice, ForecastSpec::Short)
                    .await?
            }
        } else {
            self.snapshot(key, &question.choice, ForecastSpec::Medium)
                .await?
        };
        let length_ms = if is_near {
            step_ms
        } else {
            step_ms.max(HOUR_MS)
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

    /// The load to provide for within the horizon. It needs fresh data.
    pub async fn peak(self: &Arc<Self>, query: &PeakQuery) -> Result<f64> {
        let question = Question::new(Choice::default(), &[query.level])?;
        let ahead = self.ahead(&query.key, query.horizon_ms, &question).await?;
        if !ahead.is_fresh(query.max_age_ms) {
            let age = format_duration(ahead.basis.age_ms);
            return Err(Error::Precondition(format!(
                "{} has had no observation for {age}",
                query.key
            )));
        }
        Ok(decide::peak(ahead.present, &ahead.estimates))
    }

    /// Without `rising`, the crossing is from the side that the series is on now.
    pub async fn crossing(
        self: &Arc<Self>,
        key: &SeriesKey,
        threshold: f64,
        rising: Option<bool>,
        horizon_ms: Option<i64>,
        choice: Choice,
    ) -> Result<CrossingForecast> {
        if !threshold.is_finite() {
            return Err(Error::Invalid(format!(
                "threshold is {threshold}; give a finite number"
            )));
        }
        let question = Question {
            choice,
            levels: Levels::new(&chances::levels()),
        };
        let Ahead {
            estimates,
            basis,
            present,
            ..
        } = self
            .ahead(key, horizon_ms.unwrap_or(DAY_MS), &question)
            .await?;
        Ok(CrossingForecast {
            crossing: Crossing::find(present, &estimates, threshold, rising),
            present,
            basis,
        })
    }
}
