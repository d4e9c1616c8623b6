//! The next days of a series, by slot and by day.

use std::{ops::Range, sync::Arc};

use super::{Forecasting, Question, Snapshot, checked_days};
use crate::{
    analysis::Basis,
    engine::{Error, Result},
    models::{Estimate, ForecastSpec, Levels, Outlook},
    series::{
        SeriesKey,
        time::{DAY_MS, HOUR_MS, MINUTE_MS, format_duration, steps_covering},
    },
};

/// A week by the minute.
const MAX_SLOTS: usize = 10_080;

pub struct MediumTerm {
    pub estimates: Vec<Estimate>,
    pub days: Vec<Estimate>,
    pub basis: Basis,
}

/// What happens within the hour, which the hourly forecaster cannot see and the short-term one can.
struct Detail<'a> {
    outlook: Outlook<'a>,
    origin_ms: i64,
    /// The short-term path is this long, and repeats after it.
    cycle_ms: i64,
    snapshot: &'a Snapshot,
}

impl<'a> Detail<'a> {
    fn new(snapshot: &'a Snapshot) -> Self {
        let cycle_ms = if snapshot.step_ms >= MINUTE_MS {
            DAY_MS
        } else {
            HOUR_MS
        };
        Self {
            outlook: snapshot.outlook(cycle_ms + 3 * HOUR_MS),
            origin_ms: snapshot.origin_ms,
            cycle_ms,
            snapshot,
        }
    }

    /// Adds to an estimate of part of an hour that part's usual departure from the hour, and the
    /// noise within hours.
    fn refine(&self, mut estimate: Estimate, levels: &Levels) -> Estimate {
        let length_ms = estimate.span_ms.end - estimate.span_ms.start;
        let first_hour_ms = (self.origin_ms / HOUR_MS + 1) * HOUR_MS;
        let start_ms =
            first_hour_ms + (estimate.span_ms.start - first_hour_ms).rem_euclid(self.cycle_ms);
        let hours_ms =
            start_ms / HOUR_MS * HOUR_MS..((start_ms + length_ms - 1) / HOUR_MS + 1) * HOUR_MS;
        let value_over =
            |span_ms: Range<i64>| self.outlook.estimate(span_ms, &Levels::new(&[])).value;
        let departure = value_over(start_ms..start_ms + length_ms) - value_over(hours_ms);
        let noise = self
            .outlook
            .estimate(self.origin_ms..self.origin_ms + length_ms, levels);
        let inside = (1.0 - length_ms as f64 / HOUR_MS as f64).sqrt();
        for (quantile, noisy) in estimate.quantiles.iter_mut().zip(&noise.quantiles) {
            // Independent errors add in squares. Signed squares keep the quantiles in order.
            let [hourly, within] = [*quantile - estimate.value, inside * (noisy - noise.value)];
            let square = hourly * hourly.abs() + within * within.abs();
            *quantile = self
                .snapshot
                .bounds
                .clamp(estimate.value + departure + square.abs().sqrt().copysign(square));
        }
        Estimate {
            value: self.snapshot.bounds.clamp(estimate.value + departure),
            ..estimate
        }
    }
}

impl Forecasting {
    /// Gives the estimates that are shorter than an hour `auto`'s short-term detail.
    async fn detailed(
        self: &Arc<Self>,
        key: &SeriesKey,
        question: &Question,
        mut estimates: Vec<Estimate>,
        step_ms: i64,
    ) -> Result<Vec<Estimate>> {
        let is_short =
            |estimate: &Estimate| estimate.span_ms.end - estimate.span_ms.start < HOUR_MS;
        if question.choice.is_auto() && step_ms < HOUR_MS && estimates.iter().any(is_short) {
            let snapshot = self
                .snapshot(key, &question.choice, ForecastSpec::Short)
                .await?;
            let detail = Detail::new(&snapshot);
            for estimate in estimates.iter_mut().filter(|estimate| is_short(estimate)) {
                *estimate = detail.refine(estimate.clone(), &question.levels);
            }
        }
        Ok(estimates)
    }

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
            estimates: self
                .detailed(key, question, slots.collect(), snapshot.step_ms)
                .await?,
            days: outlook.estimates(DAY_MS, days, &question.levels),
            basis: snapshot.basis(&outlook),
        })
    }
}
