//! Ranks hosts by their coming load, and gives each a share of the traffic.

use std::sync::Arc;

use futures_util::future::try_join_all;
use serde::{Deserialize, Serialize};

use super::{MAX_CANDIDATES, Ranking, check_count, distinct};
use crate::{
    analysis::Basis,
    decide::{
        Candidate, Evidence,
        candidate::{self, LEVELS},
        hosts::{self, HostFacts},
    },
    engine::{
        Error, Result,
        clock::now_ms,
        forecast::steps_in,
        sharding::{Consistency, KEYS_IN_A_CALL, Query, UNCONFIRMED},
    },
    models::{Choice, ForecastSpec, Horizon},
    series::{Direction, SeriesKey, Shard, Subject},
};

#[derive(Clone, Debug, Default, Hash, Serialize, Deserialize)]
pub struct HostQuery {
    /// Empty means every host that reports the metric.
    pub hosts: Vec<String>,
    pub metric: String,
    pub horizon_ms: Option<i64>,
    pub objective: Option<Direction>,
    pub choice: Choice,
}

impl HostQuery {
    fn about(&self, hosts: &[String]) -> Self {
        Self {
            hosts: hosts.to_vec(),
            metric: self.metric.clone(),
            choice: self.choice.clone(),
            ..*self
        }
    }
}

/// The forecasts of the query's hosts in one shard.
#[derive(Clone, Serialize, Deserialize)]
pub struct ForecastHosts(HostQuery);

impl Query for ForecastHosts {
    type Part = Ranking;
    type Answer = Vec<(Candidate, HostFacts)>;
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
        let mut hosts = Vec::with_capacity(names.len());
        for name in names {
            hosts.push(ranking.forecast_host(&query, name).await?);
            tokio::task::coop::consume_budget().await;
        }
        Ok(hosts)
    }

    fn caution(hosts: &mut Self::Answer) {
        for (host, _) in hosts {
            host.warn(UNCONFIRMED.to_owned());
        }
    }
}

impl Ranking {
    /// With no host that reports the metric, the ranking is empty.
    pub async fn rank_hosts(self: &Arc<Self>, query: &HostQuery) -> Result<Vec<Candidate>> {
        let better = self.direction(&query.metric, query.objective)?;
        query
            .choice
            .resolve(Horizon::Short)
            .map_err(Error::Invalid)?;
        let asked = self
            .split_by_shard(query)?
            .into_iter()
            .map(|(shard, part)| self.router.ask(self, shard, part));
        let mut hosts = try_join_all(asked)
            .await?
            .into_iter()
            .flatten()
            .collect::<Vec<_>>();
        check_count("hosts", hosts.len())?;
        hosts.sort_unstable_by(|(a, _), (b, _)| a.name.cmp(&b.name));

        let (mut candidates, facts): (Vec<Candidate>, Vec<HostFacts>) = hosts.into_iter().unzip();
        hosts::set_targets(&mut candidates, &facts, better, now_ms());
        self.smoother
            .lock()
            .smooth(query, &mut candidates, self.local.clock.now().as_ms());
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

    async fn forecast_host(
        &self,
        query: &HostQuery,
        name: String,
    ) -> Result<(Candidate, HostFacts)> {
        let key = SeriesKey::new(Subject::Host(&name), &query.metric)?;
        let snapshot = match self.local.series(&key) {
            Ok(series) => {
                self.forecasting
                    .local_snapshot(&series, &query.choice, ForecastSpec::Short)
                    .await
            }
            Err(error) => Err(error),
        };
        let snapshot = match snapshot {
            Ok(snapshot) => snapshot,
            Err(Error::NotFound(_)) => return Ok((Candidate::unknown(name), HostFacts::default())),
            Err(Error::Precondition(reason)) => {
                let now_ms = now_ms();
                let basis = Some(Basis::without_forecast(now_ms, now_ms, reason));
                return Ok((
                    Candidate {
                        basis,
                        ..Candidate::unknown(name)
                    },
                    HostFacts::default(),
                ));
            }
            Err(error) => return Err(error),
        };
        let span_ms = steps_in(query.horizon_ms, snapshot.step_ms)? as i64 * snapshot.step_ms;
        let outlook = snapshot.outlook(span_ms);
        let candidate = Candidate {
            estimate: Some(
                outlook.estimate(snapshot.origin_ms..snapshot.origin_ms + span_ms, &LEVELS),
            ),
            evidence: Evidence::Measured,
            basis: Some(snapshot.basis(&outlook)),
            ..Candidate::unknown(name)
        };
        Ok((
            candidate,
            HostFacts::new(
                snapshot.origin_ms,
                snapshot.step_ms,
                snapshot.samples,
                snapshot.bounds,
            ),
        ))
    }
}
