//! Ranks providers by what one client can expect of them while it uses them: the paper's PROPPER
//! recommender.

use std::{ops::Range, sync::Arc, time::Duration};

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::{
    MAX_CANDIDATES, Ranking, Usage, distinct,
    inference::{Neighbourhood, UsualLevels},
};
use crate::{
    analysis::{Basis, Grounds, calls},
    decide::{
        Candidate, Evidence,
        availability::{self, AVAILABILITY},
        candidate::{LEVEL_LIST, LEVELS},
        providers::{self, Calls, Wishes},
    },
    engine::{
        Error, Result,
        clock::now_ms,
        forecast::{Snapshot, check_span, cost},
        lanes::{Purpose, READ},
        sharding::{Appended, Consistency, Query, UNCONFIRMED},
    },
    models::{Choice, Estimate, ForecastSpec, Horizon, Levels, Outlook},
    series::{
        Direction, Extent, Sample, SeriesKey, Shard, Subject,
        time::{DAY_MS, HOUR_MS, WEEK_MS},
    },
};

pub struct Recommendation {
    /// Best first.
    pub candidates: Vec<Candidate>,
    pub dates: Vec<Date>,
}

/// The candidates as their client has measured them.
#[derive(Serialize, Deserialize)]
pub struct MeasuredProviders {
    candidates: Vec<Candidate>,
    /// From the start of the use to its end.
    span_ms: Range<i64>,
    /// The newest of their origins.
    newest_ms: i64,
    /// Each candidate's availability and loading, and a zero that the previous release expects.
    #[serde(skip_serializing_if = "Appended::is_absent")]
    traits: Appended<Vec<(Option<f64>, f64, f64)>>,
    #[serde(skip_serializing_if = "Appended::is_absent")]
    calls: Appended<Vec<Option<Calls>>>,
    #[serde(skip_serializing_if = "Appended::is_absent")]
    grounds: Appended<Vec<Grounds>>,
}

/// What one provider is forecast from.
struct Snapshots {
    name: String,
    metric: Result<Snapshot>,
    /// Set once it spans a day.
    availability: Option<Snapshot>,
}

/// A usage with what follows from it and from the measurements.
struct Asked<'a> {
    usage: &'a Usage,
    spans_ms: &'a [Range<i64>],
    newest_ms: i64,
    /// The mean time between the client's calls, to whichever provider.
    client_interval_ms: i64,
    better: Direction,
}

impl Asked<'_> {
    /// The level of the percentile, from the lowest value up.
    fn level(&self) -> Option<f64> {
        let from_good_end = self.usage.percentile()? / 100.0;
        Some(match self.better {
            Direction::Minimize => from_good_end,
            Direction::Maximize => 1.0 - from_good_end,
        })
    }
}

impl Query for Usage {
    type Part = Ranking;
    type Answer = MeasuredProviders;
    const NAME: &'static str = "providers";
    const CONSISTENCY: Consistency = Consistency::BestEffort;

    async fn answer(self, ranking: Arc<Ranking>, _: Shard) -> Result<MeasuredProviders> {
        ranking.forecast_providers(self).await
    }

    fn caution(measured: &mut MeasuredProviders) {
        for provider in &mut measured.candidates {
            provider.warn(UNCONFIRMED.to_owned());
        }
    }
}

fn client_interval_ms(snapshots: &[Snapshots], newest_ms: i64) -> i64 {
    let measured = || snapshots.iter().flat_map(|own| &own.metric);
    let first_ms = measured().map(|own| own.origin_ms - own.history_ms).min();
    let calls: u64 = measured().map(|own| own.samples).sum();
    (newest_ms - first_ms.unwrap_or(newest_ms)) / calls.max(1) as i64
}

fn provider_of(key: &SeriesKey) -> &str {
    if let Subject::Pair { provider, .. } = key.subject() {
        provider
    } else {
        ""
    }
}

impl Ranking {
    pub async fn recommend(self: &Arc<Self>, usage: Usage) -> Result<Recommendation> {
        let better = self.direction(&usage.metric, usage.objective)?;
        usage
            .choice
            .resolve(Horizon::Medium)
            .map_err(Error::Invalid)?;
        check_span("usage_duration", usage.duration_ms())?;
        let shard = Shard::of(&usage.client, self.router.shard_count());
        let MeasuredProviders {
            mut candidates,
            span_ms,
            newest_ms,
            traits,
            calls,
            grounds,
        } = self.router.ask(self, shard, usage.clone()).await?;
        if calls.is_absent() && !usage.refinements.is_absent() {
            return Err(Error::Unavailable(
                "percentile and weekdays need all nodes to be upgraded".to_owned(),
            ));
        }
        let calls = calls.0.unwrap_or_default();

        for (candidate, (availability, loading, _)) in
            candidates.iter_mut().zip(traits.0.into_iter().flatten())
        {
            candidate.availability = availability;
            candidate.loading = loading;
        }
        for (candidate, grounds) in candidates.iter_mut().zip(grounds.0.into_iter().flatten()) {
            candidate.rest_on(grounds);
        }
        let are_all_known = candidates.iter().all(|candidate| candidate.basis.is_some())
            && !calls.iter().flatten().any(Calls::are_few);
        let pairs = if are_all_known {
            Vec::new()
        } else {
            self.router
                .gather(&self.local, UsualLevels(usage.metric.clone()))
                .await?
                .concat()
        };
        let rule = Arc::clone(self.local.rules.get(&usage.metric));
        let estimate = READ * (1 + candidates.len() as u32 / 4);
        self.local
            .lanes
            .run(Purpose::Steering, estimate, move || {
                let neighbourhood = Neighbourhood::of(&usage.client, &pairs, &rule);
                let over_mean = Calls::usual_over_mean(&calls);
                for candidate in candidates
                    .iter_mut()
                    .filter(|candidate| candidate.basis.is_none())
                {
                    neighbourhood.estimate(candidate, over_mean, span_ms.clone(), newest_ms);
                }
                let values = candidates
                    .iter()
                    .flat_map(|own| &own.estimate)
                    .map(|estimate| estimate.value);
                let bounds = rule.bounds(Extent::over(values));
                providers::allow_for_newcomers(
                    &mut candidates,
                    &calls,
                    |name| neighbourhood.infer(name),
                    bounds,
                );
                let wishes = Wishes {
                    metric: &usage.metric,
                    better,
                    requirement: usage.requirement,
                    min_availability: usage.min_availability,
                    percentile: usage.percentile(),
                    prices: &usage.prices,
                };
                providers::conclude(&mut candidates, &wishes);
                Ok(Recommendation {
                    candidates,
                    dates: usage.dates(newest_ms, &rule.zone),
                })
            })
            .await
    }

    async fn forecast_providers(self: Arc<Self>, usage: Usage) -> Result<MeasuredProviders> {
        let prefix = SeriesKey::client_prefix(&usage.client)?;
        let measured = self
            .local
            .registry
            .with_prefix(&prefix, MAX_CANDIDATES + 1, |key| {
                key.metric() == usage.metric
            });
        if measured.is_empty() {
            let Usage { client, metric, .. } = &usage;
            return Err(Error::NotFound(format!(
                "client {client:?} has no measurements of {metric:?}; see `loadcast series`"
            )));
        }
        let names = if usage.providers.is_empty() {
            measured
                .iter()
                .map(|series| provider_of(&series.key).to_owned())
                .collect()
        } else {
            usage.providers.clone()
        };
        let names = distinct("providers", names)?;
        let mut snapshots = Vec::with_capacity(names.len());
        for name in names {
            let metric = match self
                .pair_snapshot(&usage, &name, &usage.metric, &usage.choice)
                .await
            {
                outcome @ (Ok(_) | Err(Error::NotFound(_) | Error::Precondition(_))) => outcome,
                Err(error) => return Err(error),
            };
            let availability = self
                .pair_snapshot(&usage, &name, AVAILABILITY, &Choice::default())
                .await;
            snapshots.push(Snapshots {
                name,
                metric,
                availability: availability
                    .ok()
                    .filter(|snapshot| snapshot.history_ms >= DAY_MS),
            });
        }
        let newest_origin_ms = snapshots
            .iter()
            .flat_map(|own| &own.metric)
            .map(|snapshot| snapshot.origin_ms)
            .max();
        let newest_measured_ms = || {
            measured
                .iter()
                .map(|series| series.live.lock().newest_ms)
                .max()
        };
        let newest_ms = newest_origin_ms.or_else(newest_measured_ms).unwrap_or(0);
        let spans_ms = usage.spans_ms(newest_ms)?;
        let better = self.direction(&usage.metric, usage.objective)?;

        let reach_ms = (spans_ms[spans_ms.len() - 1].end - newest_ms).clamp(HOUR_MS, WEEK_MS);
        let of_percentile = usage
            .percentile()
            .map_or(Duration::ZERO, |_| cost::PERCENTILE);
        let estimate =
            READ + (cost::of_outlook(reach_ms, HOUR_MS) + of_percentile) * snapshots.len() as u32;
        let lanes = Arc::clone(&self.local.lanes);
        lanes
            .run(Purpose::Steering, estimate, move || {
                let histories: Vec<_> = snapshots
                    .iter()
                    .flat_map(|own| &own.metric)
                    .map(Snapshot::view)
                    .collect();
                let mut loadings = providers::loadings(&histories, usage.duration_ms()).into_iter();
                let asked = Asked {
                    usage: &usage,
                    spans_ms: &spans_ms,
                    newest_ms,
                    client_interval_ms: client_interval_ms(&snapshots, newest_ms),
                    better,
                };
                let judge = |own: &Snapshots| match &own.metric {
                    Ok(snapshot) => {
                        let (mut candidate, calls) = self.measured(&asked, own, snapshot)?;
                        candidate.loading = loadings.next().unwrap_or(0.0);
                        Ok((candidate, Some(calls)))
                    }
                    Err(error) => {
                        let mut candidate = Candidate::unknown(own.name.clone());
                        if let Error::Precondition(reason) = error {
                            candidate.basis =
                                Some(Basis::without_forecast(newest_ms, now_ms(), reason.clone()));
                        }
                        Ok((candidate, None))
                    }
                };
                let (candidates, calls): (Vec<Candidate>, _) =
                    snapshots.iter().map(judge).collect::<Result<_>>()?;
                let traits = candidates
                    .iter()
                    .map(|own| (own.availability, own.loading, 0.0))
                    .collect();
                Ok(MeasuredProviders {
                    grounds: Appended(Some(candidates.iter().map(Candidate::grounds).collect())),
                    candidates,
                    span_ms: spans_ms[0].start..spans_ms[spans_ms.len() - 1].end,
                    newest_ms,
                    traits: Appended(Some(traits)),
                    calls: Appended(Some(calls)),
                })
            })
            .await
    }

    async fn pair_snapshot(
        &self,
        usage: &Usage,
        provider: &str,
        metric: &str,
        choice: &Choice,
    ) -> Result<Snapshot> {
        let series = self.local.series(&usage.key(provider, metric)?)?;
        self.forecasting
            .snapshot(&series, choice, ForecastSpec::Medium, Purpose::Steering)
            .await
    }

    /// The newest `count` samples of a pair, or none if they cannot be had.
    fn newest_samples(
        &self,
        usage: &Usage,
        provider: &str,
        metric: &str,
        count: usize,
    ) -> Vec<Sample> {
        let read = || {
            self.local
                .read_newest(&*self.local.series(&usage.key(provider, metric)?)?, count)
        };
        read().map(|newest| newest.samples).unwrap_or_default()
    }

    fn quantile_of_calls(
        &self,
        asked: &Asked<'_>,
        provider: &str,
        outlook: &Outlook<'_>,
        level: f64,
    ) -> Result<Estimate> {
        let usage = asked.usage;
        let series = self.local.series(&usage.key(provider, &usage.metric)?)?;
        let sketch = self.sketches.of(&self.local, &series)?;
        let time_of_use = calls::Use {
            spans_ms: asked.spans_ms,
            keeps_to_weekdays: !usage.weekdays().is_empty(),
        };
        calls::forecast_quantile(&sketch, outlook, &time_of_use, level, &LEVEL_LIST).ok_or_else(
            || {
                Error::Precondition(format!(
                    "the observations of {} give no percentile",
                    series.key
                ))
            },
        )
    }

    fn measured(
        &self,
        asked: &Asked<'_>,
        own: &Snapshots,
        snapshot: &Snapshot,
    ) -> Result<(Candidate, Calls)> {
        let Asked {
            usage,
            spans_ms,
            newest_ms,
            ..
        } = *asked;
        let end_ms = spans_ms.last().map_or(0, |span| span.end);
        let outlook = snapshot.outlook_within_reach(end_ms - snapshot.origin_ms);
        let mut estimate = outlook.estimate_union(spans_ms, &LEVELS);
        let expected_mean = estimate.value;
        if let Some(level) = asked.level() {
            estimate = self.quantile_of_calls(asked, &own.name, &outlook, level)?;
        }
        let basis = snapshot.basis(&outlook);
        let patience_ms = providers::patience_ms(snapshot.usual_interval_ms());
        let starts_soon = usage
            .start_ms
            .is_none_or(|start_ms| start_ms <= newest_ms.max(now_ms()) + patience_ms);
        // The past hours lack the scheduled runs, and say nothing of a window or a percentile.
        let is_like_the_past =
            basis.schedules.is_empty() && usage.window.is_none() && asked.level().is_none();
        let newest = self.newest_samples(usage, &own.name, &usage.metric, providers::CALLS_READ);
        if basis.events.is_empty() {
            if is_like_the_past && usage.choice.is_auto() {
                providers::allow_for_luck(&mut estimate, &newest, usage.duration_ms());
                if starts_soon {
                    providers::hold_to_past_uses(&mut estimate, snapshot.hours());
                }
            }
            providers::hold_to_the_possible(&mut estimate, snapshot.extent, snapshot.bounds);
        }
        let newest = &newest[newest.len().saturating_sub(Calls::READ)..];
        let calls = Calls::new(
            snapshot.samples,
            newest.iter().map(|sample| sample.value),
            asked.level().unwrap_or(0.5),
            asked
                .level()
                .map_or(1.0, |_| estimate.value / expected_mean),
        );
        let mut candidate = Candidate {
            estimate: Some(estimate),
            evidence: Evidence::Measured,
            basis: Some(basis),
            ..Candidate::unknown(own.name.clone())
        };
        let silence_ms = newest_ms - snapshot.origin_ms;
        let successes = self.newest_samples(usage, &own.name, AVAILABILITY, availability::COUNTED);
        let forecast = own.availability.as_ref().map(|snapshot| {
            let outlook = snapshot.outlook_within_reach(end_ms - snapshot.origin_ms);
            outlook.estimate_union(spans_ms, &Levels::new(&[])).value
        });
        candidate.availability = availability::expected(&successes, forecast, starts_soon);
        let may_be_starved =
            providers::may_be_starved(snapshot.samples, silence_ms, asked.client_interval_ms);
        if silence_ms > patience_ms && !may_be_starved {
            providers::sideline_as_silent(&mut candidate, silence_ms);
        } else if starts_soon {
            availability::sideline_if_failing(&mut candidate, &successes, newest_ms - patience_ms);
        }
        Ok((candidate, calls))
    }
}
