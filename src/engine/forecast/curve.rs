//! A series' past or its forecast at evenly spaced times, as a chart or PromQL wants it.

use std::{ops::RangeInclusive, sync::Arc, time::Duration};

use serde::{Deserialize, Serialize};

use super::{Forecasting, Inquiry, cost, question::LONGEST_SPAN_MS};
use crate::{
    engine::{
        Error, Result,
        clock::now_ms,
        lanes::{Purpose, READ, Room},
        local::{LocalStore, PAGE_SAMPLES, Series},
    },
    models::{Choice, ForecastSpec, Levels},
    series::{Sample, SeriesKey, time::MINUTE_MS},
};

/// An observation stands for this long, as in Prometheus, and for two steps at least.
const LOOKBACK_MS: i64 = 5 * MINUTE_MS;
const READING_A_SAMPLE: Duration = Duration::from_nanos(30);

#[derive(Clone, Serialize, Deserialize)]
pub enum Drawn {
    Observed,
    /// The expected value, and then the quantile at each level.
    Forecast(Vec<f64>),
}

#[derive(Clone, Serialize, Deserialize)]
pub struct CurveQuery {
    pub drawn: Drawn,
    pub range_ms: RangeInclusive<i64>,
    /// From the range's start. Unset, the times are the series' own steps, and at most [`LOOKBACK_MS`] apart.
    pub spacing_ms: Option<i64>,
    /// For each of its curves.
    pub most_points: usize,
}

impl CurveQuery {
    /// Its times that lie `within_ms`.
    fn times_ms(&self, within_ms: RangeInclusive<i64>, step_ms: i64) -> Result<Vec<i64>> {
        let (anchor_ms, spacing_ms) = match self.spacing_ms {
            Some(spacing_ms) => (*self.range_ms.start(), spacing_ms.max(1)),
            None => (0, step_ms.min(LOOKBACK_MS)),
        };
        let start_ms = *self.range_ms.start().max(within_ms.start());
        let end_ms = *self.range_ms.end().min(within_ms.end());
        let first_ms = start_ms + (anchor_ms - start_ms).rem_euclid(spacing_ms);
        let times_ms = (first_ms..=end_ms).step_by(spacing_ms as usize);
        let times_ms: Vec<i64> = times_ms.take(self.most_points + 1).collect();
        if times_ms.len() > self.most_points {
            return Err(Error::Invalid(
                "the answer would have too many points; select fewer series or a shorter time"
                    .to_owned(),
            ));
        }
        Ok(times_ms)
    }
}

/// At each time, the newest observation that still stands.
fn observed_at(
    local: &LocalStore,
    series: &Series,
    times_ms: &[i64],
    stands_ms: i64,
) -> Result<Vec<Sample>> {
    let Some((first_ms, last_ms)) = times_ms.first().zip(times_ms.last()) else {
        return Ok(Vec::new());
    };
    let mut curve = Vec::new();
    let mut pending_ms = times_ms.iter().copied().peekable();
    let mut newest: Option<Sample> = None;
    let mut settle = |before_ms: i64, newest: Option<Sample>| {
        while let Some(time_ms) = pending_ms.next_if(|time_ms| *time_ms < before_ms) {
            let standing = newest.filter(|own| time_ms - own.time_ms <= stands_ms);
            curve.extend(standing.map(|own| Sample { time_ms, ..own }));
        }
    };
    loop {
        let from_ms = newest.map_or((first_ms - stands_ms).max(0), |own| own.time_ms + 1);
        let page = local.read(series, from_ms..last_ms + 1, PAGE_SAMPLES)?;
        for sample in &page {
            settle(sample.time_ms, newest);
            newest = Some(*sample);
        }
        if page.is_empty() || newest.is_some_and(|own| own.time_ms >= *last_ms) {
            settle(i64::MAX, newest);
            return Ok(curve);
        }
    }
}

impl Inquiry for CurveQuery {
    type Answer = Vec<Vec<Sample>>;
    const NAME: &'static str = "curve";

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
                Purpose::Informing,
            )
            .await?;
        let (origin_ms, step_ms) = (snapshot.origin_ms, snapshot.step_ms);
        let lanes = &forecasting.local.lanes;
        let Drawn::Forecast(levels) = &self.drawn else {
            let stands_ms = LOOKBACK_MS.max(2 * step_ms);
            let first_ms = origin_ms - step_ms - snapshot.history_ms;
            let last_ms = (origin_ms + stands_ms).min(now_ms().max(origin_ms - step_ms));
            let times_ms = self.times_ms(first_ms..=last_ms, step_ms)?;
            let span_ms = times_ms
                .last()
                .zip(times_ms.first())
                .map_or(0, |(last, first)| last - first);
            let estimate =
                READ + READING_A_SAMPLE * u32::try_from(span_ms / step_ms).unwrap_or(u32::MAX);
            let (local, series) = (Arc::clone(&forecasting.local), Arc::clone(series));
            let read = move || Ok(vec![observed_at(&local, &series, &times_ms, stands_ms)?]);
            return lanes.run(Purpose::Informing, estimate, read).await;
        };
        // The step that is being observed shows the next one's forecast, so that the present has one.
        let within_ms = origin_ms - step_ms..=origin_ms + LONGEST_SPAN_MS - step_ms;
        let times_ms = self.times_ms(within_ms, step_ms)?;
        let step_at = move |time_ms: i64| {
            let start_ms = origin_ms + (time_ms - origin_ms).max(0) / step_ms * step_ms;
            start_ms..start_ms + step_ms
        };
        let mut curves = vec![Vec::new(); 1 + levels.len()];
        let Some(span_ms) = times_ms
            .last()
            .map(|last_ms| step_at(*last_ms).end - origin_ms)
        else {
            return Ok(curves);
        };
        let levels = Levels::new(levels);
        let estimate =
            snapshot.cost_of_outlook(span_ms) + cost::of_estimates(times_ms.len(), &levels);
        let forecast = move || {
            let outlook = snapshot.outlook(span_ms);
            for time_ms in times_ms {
                let estimate = outlook.estimate(step_at(time_ms), &levels);
                let values = [estimate.value].into_iter().chain(estimate.quantiles);
                for (curve, value) in curves.iter_mut().zip(values) {
                    curve.push(Sample { time_ms, value });
                }
            }
            Ok(curves)
        };
        lanes.run(Purpose::Informing, estimate, forecast).await
    }
}

impl Forecasting {
    pub async fn curves(
        self: &Arc<Self>,
        key: &SeriesKey,
        query: CurveQuery,
    ) -> Result<Vec<Vec<Sample>>> {
        self.ask(key, query).await
    }

    /// Room for an answer of so many points, as they are gathered and as text.
    pub async fn room_for_points(&self, points: usize) -> Result<Option<Room>> {
        self.local
            .lanes
            .room_for(points * 4 * size_of::<Sample>())
            .await
    }
}
