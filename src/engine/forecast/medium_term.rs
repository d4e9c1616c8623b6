//! The next days of a series, by slot and by day.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Forecasting, Inquiry, Question, checked_days, cost};
use crate::{
    analysis::Basis,
    engine::{
        Error, Result,
        lanes::{Purpose, Room},
        local::Series,
    },
    models::{Estimate, ForecastSpec, Levels},
    series::{
        SeriesKey,
        time::{DAY_MS, HOUR_MS, format_duration, steps_covering},
    },
};

/// A week by the minute.
const MAX_SLOTS: usize = 10_080;

#[derive(Serialize, Deserialize)]
pub struct MediumTerm {
    pub estimates: Vec<Estimate>,
    pub days: Vec<Estimate>,
    pub basis: Basis,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Days {
    days: usize,
    resolution_ms: Option<i64>,
    question: Question,
}

impl Inquiry for Days {
    type Answer = MediumTerm;
    const NAME: &'static str = "medium term";

    async fn answer(
        self,
        forecasting: &Arc<Forecasting>,
        series: &Arc<Series>,
    ) -> Result<Self::Answer> {
        let Self {
            days,
            resolution_ms,
            question,
        } = self;
        let snapshot = forecasting
            .snapshot(
                series,
                &question.choice,
                ForecastSpec::Medium,
                Purpose::Informing,
            )
            .await?;
        let origin_ms = snapshot.origin_ms;
        let span_ms = days as i64 * DAY_MS;
        let resolution_ms = resolution_ms.unwrap_or(snapshot.step_ms.max(HOUR_MS));
        let count = steps_covering(span_ms, resolution_ms);
        if count > MAX_SLOTS {
            let resolution = format_duration(resolution_ms);
            return Err(Error::Invalid(format!(
                "resolution {resolution} makes {count} slots, and the limit is \
                 {MAX_SLOTS}; make it coarser"
            )));
        }
        let estimate =
            snapshot.cost_of_outlook(span_ms) + cost::of_estimates(count + days, &question.levels);
        let work = move || {
            let outlook = snapshot.outlook(span_ms);
            let starts = (0..count as i64).map(|slot| origin_ms + slot * resolution_ms);
            let slots = starts.map(|start| {
                outlook.estimate(
                    start..(start + resolution_ms).min(origin_ms + span_ms),
                    &question.levels,
                )
            });
            Ok(MediumTerm {
                estimates: slots.collect(),
                days: outlook.estimates(DAY_MS, days, &question.levels),
                basis: snapshot.basis(&outlook),
            })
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
    pub async fn medium_term(
        self: &Arc<Self>,
        key: &SeriesKey,
        days: u32,
        resolution_ms: Option<i64>,
        question: &Question,
    ) -> Result<MediumTerm> {
        let inquiry = Days {
            days: checked_days(days)? as usize,
            resolution_ms,
            question: question.clone(),
        };
        self.ask(key, inquiry).await
    }

    /// Room for that answer.
    pub async fn room_for_medium_term(
        &self,
        days: u32,
        resolution_ms: Option<i64>,
        levels: &Levels,
    ) -> Result<Option<Room>> {
        let span_ms = i64::from(checked_days(days)?) * DAY_MS;
        let slots = steps_covering(span_ms, resolution_ms.unwrap_or(HOUR_MS)).min(MAX_SLOTS);
        self.local
            .lanes
            .room_for(cost::bytes_of_estimates(slots + days as usize, levels))
            .await
    }
}
