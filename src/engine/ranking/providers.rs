//! Ranks providers by what one client can expect of them while it uses them: the paper's PROPPER recommender.

use std::{ops::Range, sync::Arc};

use serde::{Deserialize, Serialize};

use super::{
    Basis, Engine, Error, Needs, Result, Series,
    candidates::{self, Candidate, Evidence, LEVELS, MAX_CANDIDATES},
    clock::now_ms,
    medium_term::check_span,
    off_thread,
    query::{Query, UNCONFIRMED},
    snapshot::Snapshot,
};
use crate::{
    analysis::{chances, shares},
    models::{Choice, Horizon, Plan, Want, stats::median},
    series::{
        DailyWindow, Direction, GlitchFilter, Sample, SeriesKey, Shard, Subject,
        time::{DAY_MS, HOUR_MS, SECOND_MS, format_duration},
    },
};

/// The metric that says whether a pair's calls succeed, as 1 or 0.
pub const AVAILABILITY: &str = "availability";
/// A provider is stale after this many of its usual intervals without a measurement, and this long at least.
const STALE_INTERVALS: i64 = 10;
const MIN_STALE_MS: i64 = 15 * SECOND_MS;
/// A shorter history says more through its steps than through its few hourly means.
const MIN_HOURLY_HISTORY_MS: i64 = 12 * HOUR_MS;
/// The share of traffic that is spread evenly, so that every provider keeps being measured.
const EXPLORATION: f64 = 0.05;
/// Older measurements have no weight to speak of in a recent level.
const LEVEL_SAMPLES: usize = 64;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Requirement {
    AtLeast(f64),
    AtMost(f64),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Usage {
    pub client: String,
    pub metric: String,
    /// Empty means all that the client has measured.
    pub providers: Vec<String>,
    pub duration_ms: Option<i64>,
    pub window: Option<DailyWindow>,
    pub start_ms: Option<i64>,
    pub objective: Option<Direction>,
    pub requirement: Option<Requirement>,
    pub choice: Choice,
}

impl Usage {
    fn key(&self, provider: &str, metric: &str) -> Result<SeriesKey> {
        Ok(SeriesKey::new(Subject::Pair { client: &self.client, provider }, metric)?)
    }

    fn spans_ms(&self, start_ms: i64) -> Result<Vec<Range<i64>>> {
        let duration_ms = self.duration_ms.unwrap_or(DAY_MS);
        let whole = start_ms..start_ms + duration_ms;
        let spans = self.window.as_ref().map_or_else(|| vec![whole.clone()], |window| window.within(whole.clone()));
        if spans.is_empty() {
            let duration = format_duration(duration_ms);
            return Err(Error::Invalid(format!(
                "usage_window is empty within the usage_duration of {duration}; lengthen it, or move start"
            )));
        }
        Ok(spans)
    }
}

/// Halfway between an exponential average and the median of the last ten.
fn recent_level(newest: &[Sample]) -> Option<f64> {
    let mut filter = GlitchFilter::for_history(newest);
    let passed: Vec<f64> = newest.iter().map(|sample| filter.pass(sample.value)).collect();
    let values = || passed.iter().copied();
    let average = values().reduce(|average, value| 0.8 * average + 0.2 * value)?;
    Some(average / 2.0 + median(&mut values().rev().take(10).collect::<Vec<f64>>()) / 2.0)
}

fn provider_of(key: &SeriesKey) -> &str {
    if let Subject::Pair { provider, .. } = key.subject() { provider } else { "" }
}

/// The candidates as their client has measured them, the whole time of use, and their newest origin.
type Forecasts = (Vec<Candidate>, Range<i64>, i64);

impl Query for Usage {
    type Answer = Forecasts;
    const NAME: &'static str = "providers";
    const NEEDS: Needs = Needs::WhatThereIs;

    async fn answer(self, engine: Arc<Engine>, _: Shard) -> Result<Forecasts> {
        engine.forecast_providers(self).await
    }

    fn caution(forecasts: &mut Forecasts) {
        forecasts.0.iter_mut().for_each(|provider| provider.warn(UNCONFIRMED.to_owned()));
    }
}

impl Engine {
    pub async fn recommend(self: &Arc<Self>, usage: Usage) -> Result<Vec<Candidate>> {
        let better = self.direction(&usage.metric, usage.objective)?;
        usage.choice.resolve(Horizon::Medium).map_err(Error::Invalid)?;
        check_span("usage_duration", usage.duration_ms.unwrap_or(DAY_MS))?;
        let (candidates, span_ms, newest_ms) =
            self.ask(Shard::of(&usage.client, self.shard_count()), usage.clone()).await?;
        let requirement = usage.requirement;
        let mut candidates = self.infer_unmeasured(usage, candidates, span_ms, newest_ms).await?;
        off_thread(move || {
            conclude(&mut candidates, better, requirement);
            Ok(candidates)
        })
        .await
    }

    async fn forecast_providers(self: &Arc<Self>, usage: Usage) -> Result<Forecasts> {
        let prefix = SeriesKey::client_prefix(&usage.client)?;
        let measured = self.registry.with_prefix(&prefix, MAX_CANDIDATES + 1, |key| key.metric() == usage.metric);
        if measured.is_empty() {
            let Usage { client, metric, .. } = &usage;
            return Err(Error::NotFound(format!(
                "client {client:?} has no measurements of {metric:?}; see `loadcast series`"
            )));
        }
        let all = || measured.iter().map(|series| provider_of(&series.key).to_owned()).collect();
        let names = candidates::distinct(
            "providers",
            if usage.providers.is_empty() { all() } else { usage.providers.clone() },
        )?;

        let mut snapshots = Vec::with_capacity(names.len());
        for name in &names {
            snapshots.push(match self.series(&usage.key(name, &usage.metric)?) {
                Ok(series) => self.usage_snapshot(&series, &usage).await,
                Err(error) => Err(error),
            });
        }
        if let Some(Err(error)) = snapshots
            .iter()
            .find(|snapshot| !matches!(snapshot, Ok(_) | Err(Error::NotFound(_) | Error::Precondition(_))))
        {
            return Err(error.clone());
        }
        let newest_measured = || measured.iter().map(|series| series.live.lock().newest_ms).max().unwrap_or(0);
        let newest_ms =
            snapshots.iter().flatten().map(|snapshot| snapshot.origin_ms).max().unwrap_or_else(newest_measured);
        let spans_ms = usage.spans_ms(usage.start_ms.unwrap_or(newest_ms))?;

        let engine = Arc::clone(self);
        off_thread(move || {
            let judge = |(name, snapshot): (String, Result<Snapshot>)| match snapshot {
                Ok(snapshot) => engine.measured(&usage, name, &snapshot, &spans_ms, newest_ms),
                Err(Error::Precondition(reason)) => {
                    Candidate { basis: Some(Basis::without_forecast(newest_ms, reason)), ..Candidate::unknown(name) }
                }
                Err(_) => Candidate::unknown(name),
            };
            let span_ms = spans_ms.first().map_or(0, |span| span.start)..spans_ms.last().map_or(0, |span| span.end);
            Ok((names.into_iter().zip(snapshots).map(judge).collect(), span_ms, newest_ms))
        })
        .await
    }

    /// `auto` answers from the steps where the use is brief or the history is, and from the hours otherwise.
    async fn usage_snapshot(self: &Arc<Self>, series: &Arc<Series>, usage: &Usage) -> Result<Snapshot> {
        let hourly = self.snapshot(series, &usage.choice, Want::Medium).await?;
        let at_once = usage.start_ms.is_none_or(|start_ms| start_ms <= hourly.origin_ms + hourly.step_ms);
        let brief = at_once
            && usage.duration_ms.is_some_and(|duration_ms| duration_ms <= Plan::short(hourly.step_ms).span_ms());
        if usage.choice.is_auto() && (brief || hourly.history_ms < MIN_HOURLY_HISTORY_MS) {
            return self.snapshot(series, &usage.choice, Want::Short).await;
        }
        Ok(hourly)
    }

    fn measured(
        &self,
        usage: &Usage,
        name: String,
        snapshot: &Snapshot,
        spans_ms: &[Range<i64>],
        newest_ms: i64,
    ) -> Candidate {
        let outlook = snapshot.outlook_within_reach(spans_ms.last().map_or(0, |span| span.end) - snapshot.origin_ms);
        let mut candidate = Candidate {
            estimate: Some(outlook.estimate_union(spans_ms, &LEVELS)),
            evidence: Evidence::Measured,
            basis: Some(snapshot.basis(&outlook)),
            ..Candidate::unknown(name)
        };
        self.steady_if_sparse(usage, snapshot, &mut candidate);
        let patience_ms = (STALE_INTERVALS * snapshot.usual_interval_ms()).max(MIN_STALE_MS);
        if newest_ms - snapshot.origin_ms > patience_ms {
            (candidate.evidence, candidate.sidelined) = (Evidence::Stale, true);
            candidate.warn(format!(
                "silent: its measurements stopped {} before the others'",
                format_duration(newest_ms - snapshot.origin_ms)
            ));
        } else if usage.start_ms.is_none_or(|start_ms| start_ms <= newest_ms.max(now_ms()) + patience_ms)
            && usage
                .key(&candidate.name, AVAILABILITY)
                .and_then(|key| self.series(&key))
                .is_ok_and(|series| self.is_failing(&series, newest_ms - patience_ms))
        {
            candidate.sidelined = true;
            candidate.warn("failing: its last two measurements failed".to_owned());
        }
        candidate
    }

    /// With under one measurement an hour, `auto`'s weights rest on few errors, and their noise reorders close
    /// providers. So a mean over whole days moves halfway to the level of the newest measurements.
    fn steady_if_sparse(&self, usage: &Usage, snapshot: &Snapshot, candidate: &mut Candidate) {
        let whole_days = usage.window.is_none() && usage.duration_ms.is_none_or(|duration_ms| duration_ms >= DAY_MS);
        if !(usage.choice.is_auto() && whole_days && snapshot.usual_interval_ms() > HOUR_MS) {
            return;
        }
        let series = usage.key(&candidate.name, &usage.metric).and_then(|key| self.series(&key));
        let newest = series.and_then(|series| self.read_newest(&series, LEVEL_SAMPLES));
        let level = newest.ok().and_then(|(newest, _)| recent_level(&newest));
        let (Some(level), Some(estimate), Some(basis)) = (level, &mut candidate.estimate, &mut candidate.basis) else {
            return;
        };
        let shift = snapshot.bounds.clamp(level) / 2.0 - estimate.value / 2.0;
        for value in estimate.quantiles.iter_mut().chain([&mut estimate.value]) {
            *value = snapshot.bounds.clamp(*value + shift);
        }
        basis.models.iter_mut().for_each(|(_, weight)| *weight /= 2.0);
        basis.models.insert(0, ("recent-level".into(), 0.5));
    }

    fn is_failing(&self, availability: &Series, since_ms: i64) -> bool {
        let failed = |sample: &Sample| sample.value == 0.0 && sample.time_ms >= since_ms;
        self.read_newest(availability, 2).is_ok_and(|(newest, _)| newest.len() == 2 && newest.iter().all(failed))
    }
}

fn conclude(candidates: &mut [Candidate], better: Direction, requirement: Option<Requirement>) {
    for candidate in candidates.iter_mut() {
        candidate.probability_meets = requirement.and_then(|requirement| {
            let (side, limit) = match requirement {
                Requirement::AtMost(limit) => (Direction::Minimize, limit),
                Requirement::AtLeast(limit) => (Direction::Maximize, -limit),
            };
            Some(chances::of_at_most(&candidate.outcome(side)?, limit))
        });
    }
    candidates::rank(candidates, better);
    let trial = EXPLORATION / candidates.len() as f64;
    let weights = shares::normalized(candidates.iter().map(|candidate| candidate.probability_best + trial));
    candidates.iter_mut().zip(weights).for_each(|(candidate, weight)| candidate.weight = weight);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn recent_level_is_between_the_average_and_the_median() {
        let samples = [10.0, 20.0, 62.0].map(|value| Sample { time_ms: 0, value });
        // The average goes 10, 12, 22, and the median is 20.
        assert!((recent_level(&samples).unwrap() - 21.0).abs() < 1e-12);
        assert_eq!(recent_level(&[]), None);
    }

    #[test]
    fn lone_glitch_does_not_move_the_recent_level() {
        let samples = [100.0, 100.0, 100.0, 100.0, 100.0, 1e6, 100.0].map(|value| Sample { time_ms: 0, value });
        assert!((recent_level(&samples).unwrap() - 100.0).abs() < 1e-9);
    }
}
