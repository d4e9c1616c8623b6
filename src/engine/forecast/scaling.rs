//! What an autoscaler is told about a series.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Forecasting, Inquiry, check_span, cost, snapshot::is_stale};
use crate::{
    decide::scaling::{ABSURD_REPLICAS, Cleansed, Demand},
    engine::{
        Error, Result,
        clock::now_ms,
        lanes::{Purpose, READ},
        local::Series,
    },
    models::{Choice, ForecastSpec},
    series::{
        SeriesKey,
        time::{DAY_MS, format_duration, step_end},
    },
};

/// A history with absurd values is fitted again without them, from this far back or from so many
/// steps if that is less.
const CLEANSED_MS: i64 = 15 * DAY_MS;
const CLEANSED_STEPS: i64 = 50_000;

#[derive(Clone, Serialize, Deserialize)]
pub struct ScalingQuery {
    pub key: SeriesKey,
    pub horizon_ms: i64,
    pub level: f64,
    /// The load for one replica.
    pub target: f64,
    pub activation_threshold: Option<f64>,
    pub max_age_ms: Option<i64>,
    /// A measurement that is newer than the series.
    pub present: Option<f64>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Scaling {
    pub load: f64,
    pub is_active: bool,
    pub present: f64,
    /// Whether `load` rests on a forecast, and not on the present alone.
    pub is_predictive: bool,
}

impl ScalingQuery {
    /// `lacking` says what has not come since `origin_ms`.
    fn ensure_fresh(&self, origin_ms: i64, step_ms: i64, lacking: &str) -> Result<()> {
        let age_ms = now_ms() - origin_ms;
        if self
            .max_age_ms
            .map_or(is_stale(age_ms, step_ms), |max_age_ms| age_ms > max_age_ms)
        {
            let age = format_duration(age_ms);
            return Err(Error::Precondition(format!(
                "{} has had no {lacking} for {age}",
                self.key
            )));
        }
        Ok(())
    }

    /// The answer while there is no history to judge the present value by.
    pub fn without_history(&self) -> Option<Scaling> {
        let load = self
            .present
            .filter(|present| *present <= ABSURD_REPLICAS * self.target)?
            .max(0.0);
        Some(Scaling {
            load,
            is_active: load > self.activation_threshold.unwrap_or(0.0),
            present: load,
            is_predictive: false,
        })
    }

    fn scaling(&self, demand: &Demand<'_>, limit: f64) -> Scaling {
        let present = self.present.filter(|present| *present <= limit);
        let demand = &Demand {
            newest_value: present.unwrap_or(demand.newest_value),
            ..*demand
        };
        let load = demand.loads(&[self.horizon_ms], &[self.level], limit)[0];
        Scaling {
            load,
            is_active: demand.is_active(load, self.activation_threshold, limit),
            present: demand.present(limit),
            is_predictive: true,
        }
    }
}

impl Forecasting {
    /// It needs fresh data.
    pub async fn scaling(self: &Arc<Self>, query: &ScalingQuery) -> Result<Scaling> {
        check_span("horizon", query.horizon_ms)?;
        self.ask(&query.key, query.clone()).await
    }
}

impl Inquiry for ScalingQuery {
    type Answer = Scaling;
    const NAME: &'static str = "scaling";

    async fn answer(
        self,
        forecasting: &Arc<Forecasting>,
        series: &Arc<Series>,
    ) -> Result<Self::Answer> {
        let snapshot = forecasting
            .snapshot(
                series,
                &Choice::default(),
                ForecastSpec::Short,
                Purpose::Steering,
            )
            .await?;
        let step_ms = snapshot.step_ms;
        self.ensure_fresh(snapshot.origin_ms, step_ms, "observation")?;
        let demand = snapshot.demand(self.target)?;
        let limit = demand.plausible_limit();
        let lanes = &forecasting.local.lanes;
        let estimate = snapshot.cost_of_futures(self.horizon_ms);
        if !demand.is_tainted(limit) {
            let work = move || Ok(self.scaling(&snapshot.demand(self.target)?, limit));
            return lanes.run(Purpose::Steering, estimate, work).await;
        }
        let since_ms = snapshot.origin_ms - CLEANSED_MS.min(CLEANSED_STEPS * step_ms);
        let local = Arc::clone(&forecasting.local);
        let series = Arc::clone(series);
        lanes
            .run(Purpose::Steering, READ + cost::FIT + estimate, move || {
                let history = local.read_step_means(&series, since_ms, step_ms)?;
                let rule = &series.rule;
                let cleansed = Cleansed::fit(
                    &history,
                    limit,
                    step_ms,
                    rule,
                    &local.events.about(&series.key),
                )
                .ok_or_else(|| {
                    Error::Precondition(format!(
                        "{} has no plausible value; all are beyond {limit:e}",
                        self.key
                    ))
                })?;
                let origin_ms = step_end(cleansed.newest.time_ms, step_ms);
                self.ensure_fresh(
                    origin_ms,
                    step_ms,
                    &format!("plausible value, below {limit:e},"),
                )?;
                Ok(self.scaling(&cleansed.demand(self.target, &rule.zone), limit))
            })
            .await
    }
}
