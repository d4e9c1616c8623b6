//! Ranks providers by what one client can expect of them while it uses them: the paper's PROPPER
//! recommender.

use std::{ops::Range, sync::Arc};

use serde::{Deserialize, Serialize};

use super::{
    MAX_CANDIDATES, Ranking, distinct,
    inference::{Neighbourhood, UsualLevels},
};
use crate::{
    analysis::Basis,
    decide::{
        Candidate, Evidence, Requirement,
        candidate::LEVELS,
        providers::{self, Wishes, availability},
    },
    engine::{
        Error, Result,
        clock::now_ms,
        forecast::{Snapshot, check_span, cost},
        lanes::{Purpose, READ},
        sharding::{Appended, Consistency, Query, UNCONFIRMED},
    },
    models::{Choice, ForecastSpec, Horizon, Levels},
    series::{
        DailyWindow, Direction, Sample, SeriesKey, Shard, Subject,
        time::{DAY_MS, HOUR_MS, WEEK_MS, format_duration},
    },
};

/// The metric that says whether a pair's calls succeed, as 1 or 0.
pub const AVAILABILITY: &str = "availability";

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
    #[serde(skip)]
    pub min_availability: Option<f64>,
}

impl Usage {
    fn key(&self, provider: &str, metric: &str) -> Result<SeriesKey> {
        Ok(SeriesKey::new(
            Subject::Pair {
                client: &self.client,
                provider,
            },
            metric,
        )?)
    }

    /// The times of use. There is at least one.
    fn spans_ms(&self, start_ms: i64) -> Result<Vec<Range<i64>>> {
        let duration_ms = self.duration_ms.unwrap_or(DAY_MS);
        let whole = start_ms..start_ms + duration_ms;
        let spans = match &self.window {
            Some(window) => window.within(whole),
            None => vec![whole],
        };
        if spans.is_empty() {
            let duration = format_duration(duration_ms);
            return Err(Error::Invalid(format!(
                "usage_window is empty within the usage_duration of {duration}; \
                 lengthen it, or move start"
            )));
        }
        Ok(spans)
    }
}

/// The candidates as their client has measured them.
#[derive(Serialize, Deserialize)]
pub struct MeasuredProviders {
    candidates: Vec<Candidate>,
    /// From the start of the use to its end.
    span_ms: Range<i64>,
    /// The newest of their origins.
    newest_ms: i64,
    /// Each candidate's availability, loading and wins.
    #[serde(skip_serializing_if = "Appended::is_absent")]
    traits: Appended<Vec<(Option<f64>, f64, f64)>>,
}

/// What one provider is forecast from.
struct Snapshots {
    name: String,
    metric: Result<Snapshot>,
    /// Set once it spans a day.
    availability: Option<Snapshot>,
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

fn provider_of(key: &SeriesKey) -> &str {
    if let Subject::Pair { provider, .. } = key.subject() {
        provider
    } else {
        ""
    }
}

impl Ranking {
    pub async fn recommend(self: &Arc<Self>, usage: Usage) -> Result<Vec<Candidate>> {
        let better = self.direction(&usage.metric, usage.objective)?;
        usage
            .choice
            .resolve(Horizon::Medium)
            .map_err(Error::Invalid)?;
        check_span("usage_duration", usage.duration_ms.unwrap_or(DAY_MS))?;
        let shard = Shard::of(&usage.client, self.router.shard_count());
        let MeasuredProviders {
            mut candidates,
            span_ms,
            newest_ms,
            traits,
        } = self.router.ask(self, shard, usage.clone()).await?;

        for (candidate, (availability, loading, wins)) in
            candidates.iter_mut().zip(traits.0.into_iter().flatten())
        {
            candidate.availability = availability;
            candidate.loading = loading;
            candidate.wins = wins;
        }
        let pairs = if candidates.iter().all(|candidate| candidate.basis.is_some()) {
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
                for candidate in candidates
                    .iter_mut()
                    .filter(|candidate| candidate.basis.is_none())
                {
                    neighbourhood.infer(candidate, span_ms.clone(), newest_ms);
                }
                let wishes = Wishes {
                    metric: &usage.metric,
                    better,
                    requirement: usage.requirement,
                    min_availability: usage.min_availability,
                };
                providers::conclude(&mut candidates, &wishes);
                Ok(candidates)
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
        let spans_ms = usage.spans_ms(usage.start_ms.unwrap_or(newest_ms))?;
        let better = self.direction(&usage.metric, usage.objective)?;

        let reach_ms = (spans_ms[spans_ms.len() - 1].end - newest_ms).clamp(HOUR_MS, WEEK_MS);
        let estimate = READ + cost::of_outlook(reach_ms, HOUR_MS) * snapshots.len() as u32;
        let lanes = Arc::clone(&self.local.lanes);
        lanes
            .run(Purpose::Steering, estimate, move || {
                let histories: Vec<_> = snapshots
                    .iter()
                    .flat_map(|own| &own.metric)
                    .map(Snapshot::view)
                    .collect();
                let mut loadings =
                    providers::loadings(&histories, usage.duration_ms.unwrap_or(DAY_MS))
                        .into_iter();
                let is_daily = usage.window.is_some();
                let mut wins = providers::wins(&histories, &spans_ms, is_daily, better).into_iter();
                let judge = |own: &Snapshots| match &own.metric {
                    Ok(snapshot) => Candidate {
                        loading: loadings.next().unwrap_or(0.0),
                        wins: wins.next().unwrap_or(0.0),
                        ..self.measured(&usage, own, snapshot, &spans_ms, newest_ms)
                    },
                    Err(Error::Precondition(reason)) => Candidate {
                        basis: Some(Basis::without_forecast(newest_ms, now_ms(), reason.clone())),
                        ..Candidate::unknown(own.name.clone())
                    },
                    Err(_) => Candidate::unknown(own.name.clone()),
                };
                let candidates: Vec<Candidate> = snapshots.iter().map(judge).collect();
                let traits = candidates
                    .iter()
                    .map(|own| (own.availability, own.loading, own.wins))
                    .collect();
                Ok(MeasuredProviders {
                    candidates,
                    span_ms: spans_ms[0].start..spans_ms[spans_ms.len() - 1].end,
                    newest_ms,
                    traits: Appended(Some(traits)),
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

    fn measured(
        &self,
        usage: &Usage,
        own: &Snapshots,
        snapshot: &Snapshot,
        spans_ms: &[Range<i64>],
        newest_ms: i64,
    ) -> Candidate {
        let end_ms = spans_ms.last().map_or(0, |span| span.end);
        let outlook = snapshot.outlook_within_reach(end_ms - snapshot.origin_ms);
        let mut estimate = outlook.estimate_union(spans_ms, &LEVELS);
        providers::hold_to_the_possible(&mut estimate, snapshot.extent);
        let mut candidate = Candidate {
            estimate: Some(estimate),
            evidence: Evidence::Measured,
            basis: Some(snapshot.basis(&outlook)),
            ..Candidate::unknown(own.name.clone())
        };
        let patience_ms = providers::patience_ms(snapshot.usual_interval_ms());
        let silence_ms = newest_ms - snapshot.origin_ms;
        let starts_soon = usage
            .start_ms
            .is_none_or(|start_ms| start_ms <= newest_ms.max(now_ms()) + patience_ms);
        let successes = self.newest_samples(usage, &own.name, AVAILABILITY, availability::COUNTED);
        let forecast = own.availability.as_ref().map(|snapshot| {
            let outlook = snapshot.outlook_within_reach(end_ms - snapshot.origin_ms);
            outlook.estimate_union(spans_ms, &Levels::new(&[])).value
        });
        candidate.availability = availability::expected(&successes, forecast, starts_soon);
        if silence_ms > patience_ms {
            providers::sideline_as_silent(&mut candidate, silence_ms);
        } else if starts_soon {
            providers::sideline_if_failing(&mut candidate, &successes, newest_ms - patience_ms);
        }
        candidate
    }
}
