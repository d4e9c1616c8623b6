//! Ranks hosts by their coming load, and gives each a share of the traffic.

use std::{sync::Arc, time::Duration};

use futures_util::future::try_join_all;
use serde::{Deserialize, Serialize};
use tokio::task::JoinSet;

use super::{MAX_CANDIDATES, Ranking, check_count, coming::ComingLoad, distinct};
use crate::{
    analysis::{Basis, Grounds},
    decide::{
        Candidate, Evidence,
        availability::{self, AVAILABILITY},
        candidate,
        hosts::{Capacities, Comparison, Fleet, Highs, HostFacts, HostTraits, Measured, Workload},
    },
    engine::{
        Error, Result,
        clock::now_ms,
        forecast::{AnswerKey, Snapshot, steps_in},
        lanes::Purpose,
        local::Series,
        sharding::{Appended, Consistency, KEYS_IN_A_CALL, Query, UNCONFIRMED},
    },
    models::{Choice, ForecastSpec, Horizon, Levels},
    series::{Direction, SeriesKey, Shard, Subject, time::MINUTE_MS},
};

/// A large fleet is forecast in parts of this size, on all cores.
const HOSTS_IN_A_TASK: usize = 128;
/// Traffic that ends more steps than this before the load says nothing of the present.
const MAX_TRAFFIC_LAG_STEPS: i64 = 3;
/// A host that gets no calls reports no availability. Its last report lapses after so many steps, and
/// this long at least, so that it is tried again.
const AVAILABILITY_LAPSES_STEPS: i64 = 10;
const AVAILABILITY_LAPSES_MS: i64 = 5 * MINUTE_MS;

#[derive(Clone, Debug, Default, Hash, Serialize, Deserialize)]
pub struct HostQuery {
    /// Empty means every host that reports the metric.
    pub hosts: Vec<String>,
    pub metric: String,
    pub horizon_ms: Option<i64>,
    pub objective: Option<Direction>,
    pub choice: Choice,
    #[serde(skip)]
    pub capacities: Capacities,
    /// The pool that asks. Its shares move on from where they were when its members change.
    #[serde(skip)]
    pub pool: Option<String>,
    #[serde(skip_serializing_if = "Appended::is_absent")]
    pub traffic_metric: Appended<String>,
}

impl HostQuery {
    /// An empty name means none.
    pub fn with_traffic_metric(self, name: Option<String>) -> Result<Self> {
        let name = name.filter(|name| !name.is_empty());
        if let Some(name) = &name {
            SeriesKey::new(Subject::Host("any"), name)
                .map_err(|error| Error::Invalid(format!("traffic_metric: {error}")))?;
            if *name == self.metric {
                return Err(Error::Invalid(format!(
                    "traffic_metric is {name:?}, as metric is; name the traffic that causes that load"
                )));
            }
        }
        Ok(Self {
            traffic_metric: Appended(name),
            ..self
        })
    }

    fn span_ms(&self, step_ms: i64) -> Result<i64> {
        Ok(steps_in(self.horizon_ms, step_ms)? as i64 * step_ms)
    }

    fn about(&self, hosts: &[String]) -> Self {
        Self {
            hosts: hosts.to_vec(),
            metric: self.metric.clone(),
            choice: self.choice.clone(),
            capacities: Capacities::default(),
            pool: None,
            traffic_metric: self.traffic_metric.clone(),
            ..*self
        }
    }
}

/// The forecasts of the query's hosts in one shard.
#[derive(Clone, Serialize, Deserialize)]
pub struct ForecastHosts(HostQuery);

#[derive(Serialize, Deserialize)]
pub struct MeasuredHosts {
    hosts: Vec<(Candidate, HostFacts)>,
    #[serde(skip_serializing_if = "Appended::is_absent")]
    traits: Appended<Vec<HostTraits>>,
    #[serde(skip_serializing_if = "Appended::is_absent")]
    availabilities: Appended<Vec<Option<f64>>>,
    #[serde(skip_serializing_if = "Appended::is_absent")]
    grounds: Appended<Vec<Grounds>>,
}

#[derive(Clone)]
struct MeasuredHost {
    candidate: Candidate,
    facts: HostFacts,
    traits: HostTraits,
}

impl MeasuredHost {
    fn without_forecast(candidate: Candidate) -> Self {
        Self {
            candidate,
            facts: HostFacts::default(),
            traits: HostTraits::default(),
        }
    }
}

impl MeasuredHosts {
    fn into_hosts(self) -> impl Iterator<Item = MeasuredHost> {
        let traits = self.traits.0.into_iter().flatten();
        let mut availabilities = self.availabilities.0.into_iter().flatten();
        let mut grounds = self.grounds.0.into_iter().flatten();
        self.hosts
            .into_iter()
            .zip(traits)
            .map(move |((mut candidate, facts), traits)| {
                candidate.availability = availabilities.next().flatten();
                candidate.rest_on(grounds.next().unwrap_or_default());
                MeasuredHost {
                    candidate,
                    facts,
                    traits,
                }
            })
    }
}

impl Query for ForecastHosts {
    type Part = Ranking;
    type Answer = MeasuredHosts;
    const NAME: &'static str = "hosts";
    const CONSISTENCY: Consistency = Consistency::BestEffort;

    async fn answer(self, ranking: Arc<Ranking>, shard: Shard) -> Result<Self::Answer> {
        let Self(mut query) = self;
        let mut names = std::mem::take(&mut query.hosts);
        if names.is_empty() {
            let reports = |key: &SeriesKey| key.metric() == query.metric && shard.holds(key);
            let found = ranking.local.registry.with_prefix(
                SeriesKey::HOST_PREFIX,
                MAX_CANDIDATES + 1,
                reports,
            );
            names.extend(
                found
                    .iter()
                    .map(|series| SeriesKey::name_in(series.key.packed()).to_owned()),
            );
            check_count("hosts", names.len())?;
        }
        let query = Arc::new(query);
        let mut parts = JoinSet::new();
        for part in names.chunks(HOSTS_IN_A_TASK) {
            parts.spawn(Arc::clone(&ranking).forecast_hosts(Arc::clone(&query), part.to_vec()));
        }
        let mut hosts = Vec::with_capacity(names.len());
        let mut traits = Vec::with_capacity(names.len());
        while let Some(part) = parts.join_next().await {
            for host in part.map_err(|error| Error::Internal(error.to_string()))?? {
                hosts.push((host.candidate, host.facts));
                traits.push(host.traits);
            }
        }
        Ok(MeasuredHosts {
            grounds: Appended(Some(hosts.iter().map(|(host, _)| host.grounds()).collect())),
            availabilities: Appended(Some(
                hosts.iter().map(|(host, _)| host.availability).collect(),
            )),
            hosts,
            traits: Appended(Some(traits)),
        })
    }

    fn caution(measured: &mut Self::Answer) {
        for (host, _) in &mut measured.hosts {
            host.warn(UNCONFIRMED.to_owned());
        }
    }
}

/// What one host is forecast from.
struct GatheredHost {
    name: String,
    load: Result<Snapshot>,
    answer_key: Option<AnswerKey>,
    traffic: Option<Snapshot>,
    availability: Option<Arc<Series>>,
}

/// Unset unless the `traffic` is fresh.
fn workload_of(load: Measured<'_>, traffic: &Snapshot, span_ms: i64) -> Option<Workload> {
    if traffic.origin_ms + traffic.step_ms * MAX_TRAFFIC_LAG_STEPS
        < load.steps.end * load.steps.step_ms
    {
        return None;
    }
    let coming_ms = traffic.origin_ms..traffic.origin_ms + span_ms;
    let expected = traffic
        .outlook(span_ms)
        .estimate(coming_ms, &Levels::new(&[]))
        .value;
    Workload::learn(
        load,
        Measured {
            steps: traffic.view(),
            expected,
        },
    )
}

impl Ranking {
    /// With no host that reports the metric, the ranking is empty.
    pub async fn rank_hosts(self: &Arc<Self>, query: &HostQuery) -> Result<Vec<Candidate>> {
        let better = self.direction(&query.metric, query.objective)?;
        query
            .choice
            .resolve(Horizon::Short)
            .map_err(Error::Invalid)?;
        check_count("capacities", query.capacities.count())?;
        if better == Direction::Maximize && !query.traffic_metric.is_absent() {
            return Err(Error::Invalid(
                "traffic_metric needs a metric that traffic raises, and so the objective minimize"
                    .to_owned(),
            ));
        }
        let asked = self
            .split_by_shard(query)?
            .into_iter()
            .map(|(shard, part)| self.router.ask(self, shard, part));
        let answers = try_join_all(asked).await?;
        let mut hosts: Vec<MeasuredHost> = answers
            .into_iter()
            .flat_map(MeasuredHosts::into_hosts)
            .collect();
        check_count("hosts", hosts.len())?;
        hosts.sort_unstable_by(|a, b| a.candidate.name.cmp(&b.candidate.name));

        let facts: Vec<HostFacts> = hosts.iter().map(|host| host.facts).collect();
        let traits: Vec<HostTraits> = hosts.iter().map(|host| host.traits).collect();
        let mut candidates: Vec<Candidate> = hosts.into_iter().map(|host| host.candidate).collect();
        let comparison = Comparison {
            metric: &query.metric,
            rule: self.local.rules.get(&query.metric),
            better,
            capacities: &query.capacities,
        };
        let mut fleet = Fleet {
            candidates: &mut candidates,
            facts: &facts,
            traits: &traits,
        };
        let round = fleet.set_targets(&comparison, now_ms());
        let now_ms = self.local.clock.now().as_ms();
        match &query.pool {
            Some(pool) => self
                .smoother
                .lock()
                .smooth(pool, &mut candidates, round, now_ms),
            None => self
                .smoother
                .lock()
                .smooth(query, &mut candidates, round, now_ms),
        }
        candidate::rank(&mut candidates, better);
        Ok(candidates)
    }

    fn split_by_shard(&self, query: &HostQuery) -> Result<Vec<(Shard, ForecastHosts)>> {
        if query.hosts.is_empty() {
            return Ok(self
                .router
                .shards()
                .map(|shard| (shard, ForecastHosts(query.clone())))
                .collect());
        }
        let shard_of = |host: &String| Shard::of(host, self.router.shard_count());
        let mut hosts = distinct("hosts", query.hosts.clone())?;
        hosts.sort_by_cached_key(shard_of);
        let calls = hosts
            .chunk_by(|a, b| shard_of(a) == shard_of(b))
            .flat_map(|held| held.chunks(KEYS_IN_A_CALL));
        Ok(calls
            .map(|hosts| (shard_of(&hosts[0]), ForecastHosts(query.about(hosts))))
            .collect())
    }

    /// Takes all that a host is forecast from. Each series is looked up once.
    async fn gather_host(&self, query: &HostQuery, name: String) -> GatheredHost {
        let series_of = |metric: &str| {
            self.local
                .series(&SeriesKey::new(Subject::Host(&name), metric)?)
        };
        let snapshot_of = async |series: &Arc<Series>, choice: &Choice| {
            self.forecasting
                .snapshot(series, choice, ForecastSpec::Short, Purpose::Steering)
                .await
        };
        let mut answer_key = None;
        let load = match series_of(&query.metric) {
            Ok(series) => {
                let key_before = AnswerKey::of(&series, query.horizon_ms);
                let snapshot = snapshot_of(&series, &query.choice).await;
                // A named model's forecasts are not kept, nor one of a series that changed meanwhile.
                answer_key = AnswerKey::of(&series, query.horizon_ms)
                    .filter(|key| Some(*key) == key_before && query.choice == Choice::default());
                snapshot
            }
            Err(error) => Err(error),
        };
        let mut traffic = None;
        if let Some(Ok(series)) = query.traffic_metric.0.as_deref().map(series_of) {
            traffic = snapshot_of(&series, &Choice::default()).await.ok();
        }
        GatheredHost {
            availability: series_of(AVAILABILITY).ok(),
            name,
            load,
            answer_key,
            traffic,
        }
    }

    async fn forecast_hosts(
        self: Arc<Self>,
        query: Arc<HostQuery>,
        names: Vec<String>,
    ) -> Result<Vec<MeasuredHost>> {
        let mut hosts = Vec::with_capacity(names.len());
        let mut estimate = Duration::ZERO;
        for name in names {
            let host = self.gather_host(&query, name).await;
            if let Ok(load) = &host.load {
                estimate += load.cost_of_outlook(query.span_ms(load.step_ms)?);
            }
            hosts.push(host);
        }
        let lanes = Arc::clone(&self.local.lanes);
        let work = move || {
            hosts
                .into_iter()
                .map(|host| self.forecast_host(&query, host))
                .collect()
        };
        lanes.run(Purpose::Steering, estimate, work).await
    }

    fn note_availability(&self, host: &mut Candidate, series: &Series, load: &Snapshot) {
        let Ok(newest) = self.local.read_newest(series, availability::COUNTED) else {
            return;
        };
        let since_ms =
            load.origin_ms - (AVAILABILITY_LAPSES_STEPS * load.step_ms).max(AVAILABILITY_LAPSES_MS);
        if newest
            .samples
            .last()
            .is_some_and(|last| last.time_ms >= since_ms)
        {
            host.availability = availability::expected(&newest.samples, None, true);
            availability::sideline_if_failing(host, &newest.samples, since_ms);
        }
    }

    fn forecast_host(&self, query: &HostQuery, host: GatheredHost) -> Result<MeasuredHost> {
        let GatheredHost {
            name,
            load,
            answer_key,
            traffic,
            availability,
        } = host;
        let snapshot = match load {
            Ok(snapshot) => snapshot,
            Err(Error::NotFound(_)) => {
                return Ok(MeasuredHost::without_forecast(Candidate::unknown(name)));
            }
            Err(Error::Precondition(reason)) => {
                let basis = Some(Basis::without_forecast(now_ms(), now_ms(), reason));
                return Ok(MeasuredHost::without_forecast(Candidate {
                    basis,
                    ..Candidate::unknown(name)
                }));
            }
            Err(error) => return Err(error),
        };
        let span_ms = query.span_ms(snapshot.step_ms)?;
        let ComingLoad { estimate, weights } = self.coming_loads.of(answer_key, &snapshot, span_ms);
        let mut basis = snapshot.basis_of(&weights, span_ms);
        let mut workload = None;
        if let Some(metric) = &query.traffic_metric.0 {
            let load = Measured {
                steps: snapshot.view(),
                expected: estimate.value,
            };
            workload = traffic.and_then(|traffic| workload_of(load, &traffic, span_ms));
            if workload.is_none() {
                basis.warnings.push(format!(
                    "capacity unknown: it has no recent {metric} to learn from"
                ));
            }
        }
        let mut candidate = Candidate {
            estimate: Some(estimate),
            evidence: Evidence::Measured,
            basis: Some(basis),
            ..Candidate::unknown(name)
        };
        if let Some(series) = availability {
            self.note_availability(&mut candidate, &series, &snapshot);
        }
        Ok(MeasuredHost {
            candidate,
            facts: HostFacts::new(
                snapshot.origin_ms,
                snapshot.step_ms,
                snapshot.samples,
                snapshot.bounds,
            ),
            traits: HostTraits {
                highs: Some(Highs::of(
                    snapshot.view(),
                    snapshot.hours(),
                    snapshot.extent.high,
                )),
                workload,
            },
        })
    }
}
