//! The next days of a series, by slot and by day.

use std::sync::Arc;

use super::{Forecasting, Question, checked_days};
use crate::{
    analysis::Basis,
    engine::{Error, Result},
    models::{Estimate, ForecastSpec},
    series::{
        SeriesKey,
        time::{DAY_MS, HOUR_MS, format_duration, steps_covering},
    },
};

/// A week by the minute.
const MAX_SLOTS: usize = 10_080;

pub struct MediumTerm {
    pub estimates: Vec<Estimate>,
    pub days: Vec<Estimate>,
    pub basis: Basis,
}

impl Forecasting {
    pub async fn medium_term(
        self: &Arc<Self>,
        key: &SeriesKey,
        days: u32,
        resolution_ms: Option<i64>,
        question: &Question,
    ) -> Result<MediumTerm> {
        let days = checked_days(days)? as usize;
        let snapshot = self
            .snapshot(key, &question.choice, ForecastSpec::Medium)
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
    }
}
