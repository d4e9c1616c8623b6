//! The value of a series at any time ahead.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Forecasting, Inquiry, check_span};
use crate::{
    engine::{Result, lanes::Purpose, local::Series},
    models::{Choice, Estimate, ForecastSpec, Levels},
    series::{
        SeriesKey,
        time::{HOUR_MS, steps_covering},
    },
};

/// Up to an hour or so many steps ahead, a forecast goes step by step, and beyond that hour by hour.
const STEPWISE_STEPS: i64 = 48;

pub(super) fn stepwise_ms(step_ms: i64) -> i64 {
    HOUR_MS.max(STEPWISE_STEPS * step_ms)
}

#[derive(Clone, Serialize, Deserialize)]
pub struct AtHorizon {
    horizon_ms: i64,
    levels: Levels,
}

impl Inquiry for AtHorizon {
    type Answer = Option<Estimate>;
    const NAME: &'static str = "at horizon";

    async fn answer(
        self,
        forecasting: &Arc<Forecasting>,
        series: &Arc<Series>,
    ) -> Result<Self::Answer> {
        let Self { horizon_ms, levels } = self;
        let snapshot = forecasting
            .snapshot(
                series,
                &Choice::default(),
                ForecastSpec::Short,
                Purpose::Informing,
            )
            .await?;
        if snapshot.is_stale() {
            return Ok(None);
        }
        let step_ms = snapshot.step_ms;
        let length_ms = if horizon_ms <= stepwise_ms(step_ms) {
            step_ms
        } else {
            step_ms.max(HOUR_MS)
        };
        let span_ms = steps_covering(horizon_ms, length_ms) as i64 * length_ms;
        let end_ms = snapshot.origin_ms + span_ms;
        let estimate = snapshot.cost_of_outlook(span_ms);
        let work = move || {
            Ok(Some(
                snapshot
                    .outlook(span_ms)
                    .estimate(end_ms - length_ms..end_ms, &levels),
            ))
        };
        forecasting
            .local
            .lanes
            .run(Purpose::Informing, estimate, work)
            .await
    }
}

impl Forecasting {
    /// The step or the hour that ends at the horizon. Unset if the series has gone stale.
    pub async fn at_horizon(
        self: &Arc<Self>,
        key: &SeriesKey,
        horizon_ms: i64,
        levels: &Levels,
    ) -> Result<Option<Estimate>> {
        check_span("horizon", horizon_ms)?;
        let levels = levels.clone();
        self.ask(key, AtHorizon { horizon_ms, levels }).await
    }
}
