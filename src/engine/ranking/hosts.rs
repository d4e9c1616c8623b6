//! Ranks hosts by their coming load, and gives each a share of the traffic.

use std::{collections::HashMap, hash::BuildHasher, sync::Arc};

use futures_util::future::try_join_all;
use parking_lot::Mutex;

use serde::{Deserialize, Serialize};

use super::{
    Basis, Engine, Error, Needs, Result,
    candidates::{self, Candidate, Evidence, LEVELS, MAX_CANDIDATES},
    clock::now_ms,
    query::{KEYS_IN_A_CALL, Query, UNCONFIRMED},
    short_term::steps_in,
};
use crate::{
    analysis::shares::{self, Standing},
    models::{Choice, Horizon, Want},
    series::{
        Direction, SeriesKey, Shard, Subject,
        time::{SECOND_MS, format_duration},
    },
};

/// A host is silent after this many steps without a measurement, and this long at least.
const SILENT_STEPS: i64 = 3;
const MIN_SILENT_MS: i64 = 5 * SECOND_MS;
/// A host counts as new until it has this many observations.
const SETTLED_SAMPLES: u64 = 10;
/// The most of the way to their targets that shares go between two answers, however far apart those are.
const MAX_MOVE: f64 = 0.5;
/// How many shares are remembered, over all queries. The queries asked longest ago are forgotten first.
const MAX_REMEMBERED: usize = 200_000;
const MAX_QUERIES: usize = 4096;

#[derive(Clone, Debug, Default, Hash, Serialize, Deserialize)]
pub struct HostQuery {
    /// Empty means every host that reports the metric.
    pub hosts: Vec<String>,
    pub metric: String,
    pub horizon_ms: Option<i64>,
    pub objective: Option<Direction>,
    pub choice: Choice,
}

struct Remembered {
    at_ms: i64,
    /// By the hash of the host's name.
    shares: HashMap<u64, f64>,
}

/// The shares last given for each query, so that all its callers see one smooth movement.
#[derive(Default)]
pub struct Smoother {
    by_query: Mutex<HashMap<u64, Remembered>>,
    hasher: std::hash::RandomState,
}

impl Smoother {
    /// Moves the candidates' weights, which hold their targets, only part of the way from where they were.
    fn smooth(&self, query: &HostQuery, candidates: &mut [Candidate], now_ms: i64, settle_ms: i64) {
        let mut by_query = self.by_query.lock();
        let (query, host) =
            (self.hasher.hash_one(query), |candidate: &Candidate| self.hasher.hash_one(&candidate.name));
        if let Some(last) = by_query.remove(&query) {
            let moved = (1.0 - (-(now_ms - last.at_ms).max(0) as f64 / settle_ms as f64).exp()).min(MAX_MOVE);
            let entering = 0.5 / candidates.len() as f64;
            let toward_target = |candidate: &Candidate| {
                let before = last.shares.get(&host(candidate)).copied().unwrap_or(entering.min(candidate.weight));
                before + moved * (candidate.weight - before)
            };
            let weights = shares::normalized(candidates.iter().map(toward_target));
            candidates.iter_mut().zip(weights).for_each(|(candidate, weight)| candidate.weight = weight);
        }
        let held = |by_query: &HashMap<u64, Remembered>| by_query.values().map(|last| last.shares.len()).sum::<usize>();
        while (by_query.len() >= MAX_QUERIES || held(&by_query) + candidates.len() > MAX_REMEMBERED)
            && let Some(oldest) = by_query.iter().min_by_key(|entry| entry.1.at_ms).map(|entry| *entry.0)
        {
            by_query.remove(&oldest);
        }
        let shares = candidates.iter().map(|candidate| (host(candidate), candidate.weight)).collect();
        by_query.insert(query, Remembered { at_ms: now_ms, shares });
    }
}

/// What a host's share depends on besides its estimate.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Facts {
    origin_ms: i64,
    patience_ms: i64,
    is_new: bool,
    capacity: Option<f64>,
}

/// The forecasts of the query's hosts in one shard.
#[derive(Clone, Serialize, Deserialize)]
pub struct Hosts(HostQuery);

impl Query for Hosts {
    type Answer = Vec<(Candidate, Facts)>;
    const NAME: &'static str = "hosts";
    const NEEDS: Needs = Needs::WhatThereIs;

    async fn answer(mut self, engine: Arc<Engine>, shard: Shard) -> Result<Self::Answer> {
        let mut names = std::mem::take(&mut self.0.hosts);
        if names.is_empty() {
            let reports = |key: &SeriesKey| key.metric() == self.0.metric && shard.holds(key);
            let found = engine.registry.with_prefix(SeriesKey::HOST_PREFIX, MAX_CANDIDATES + 1, reports);
            names.extend(found.iter().map(|series| SeriesKey::name_in(series.key.packed()).to_owned()));
            candidates::check_count("hosts", names.len())?;
        }
        let mut hosts = Vec::with_capacity(names.len());
        for name in names {
            hosts.push(engine.forecast_host(&self.0, name).await?);
            tokio::task::coop::consume_budget().await;
        }
        Ok(hosts)
    }

    fn caution(hosts: &mut Self::Answer) {
        hosts.iter_mut().for_each(|(host, _)| host.warn(UNCONFIRMED.to_owned()));
    }
}

impl Engine {
    /// With no host that reports the metric, the ranking is empty.
    pub async fn rank_hosts(self: &Arc<Self>, query: &HostQuery) -> Result<Vec<Candidate>> {
        let better = self.direction(&query.metric, query.objective)?;
        query.choice.resolve(Horizon::Short).map_err(Error::Invalid)?;
        let mut parts: Vec<(Shard, Vec<String>)> =
            Shard::all(self.shard_count()).map(|shard| (shard, Vec::new())).collect();
        for host in candidates::distinct("hosts", query.hosts.clone())? {
            parts[usize::from(Shard::of(&host, self.shard_count()).index)].1.push(host);
        }
        let asking = |shard: Shard, hosts: &[String]| {
            self.ask(
                shard,
                Hosts(HostQuery {
                    hosts: hosts.to_vec(),
                    metric: query.metric.clone(),
                    choice: query.choice.clone(),
                    ..*query
                }),
            )
        };
        let asked: Vec<_> = if query.hosts.is_empty() {
            parts.iter().map(|(shard, _)| asking(*shard, &[])).collect()
        } else {
            parts
                .iter()
                .flat_map(|(shard, hosts)| hosts.chunks(KEYS_IN_A_CALL).map(|hosts| asking(*shard, hosts)))
                .collect()
        };
        let mut hosts: Vec<(Candidate, Facts)> = try_join_all(asked).await?.into_iter().flatten().collect();
        candidates::check_count("hosts", hosts.len())?;
        hosts.sort_unstable_by(|a, b| a.0.name.cmp(&b.0.name));
        let (mut candidates, facts): (Vec<Candidate>, Vec<Facts>) = hosts.into_iter().unzip();
        set_targets(&mut candidates, &facts, better, now_ms());
        self.smoother.smooth(query, &mut candidates, self.uptime.ms(), self.config.share_smoothing_ms);
        candidates::rank(&mut candidates, better);
        Ok(candidates)
    }

    async fn forecast_host(self: &Arc<Self>, query: &HostQuery, name: String) -> Result<(Candidate, Facts)> {
        let snapshot = match self.series(&SeriesKey::new(Subject::Host(&name), &query.metric)?) {
            Ok(series) => self.snapshot(&series, &query.choice, Want::Short).await,
            Err(error) => Err(error),
        };
        let snapshot = match snapshot {
            Ok(snapshot) => snapshot,
            Err(Error::NotFound(_)) => return Ok((Candidate::unknown(name), Facts::default())),
            Err(Error::Precondition(reason)) => {
                let basis = Some(Basis::without_forecast(now_ms(), reason));
                return Ok((Candidate { basis, ..Candidate::unknown(name) }, Facts::default()));
            }
            Err(error) => return Err(error),
        };
        let span_ms = steps_in(query.horizon_ms, snapshot.step_ms)? as i64 * snapshot.step_ms;
        let outlook = snapshot.outlook(span_ms);
        let candidate = Candidate {
            estimate: Some(outlook.estimate(snapshot.origin_ms..snapshot.origin_ms + span_ms, &LEVELS)),
            evidence: Evidence::Measured,
            basis: Some(snapshot.basis(&outlook)),
            ..Candidate::unknown(name)
        };
        let facts = Facts {
            origin_ms: snapshot.origin_ms,
            patience_ms: (SILENT_STEPS * snapshot.step_ms).max(MIN_SILENT_MS),
            is_new: snapshot.samples < SETTLED_SAMPLES,
            capacity: Some(snapshot.bounds.max).filter(|max| *max < f64::MAX),
        };
        Ok((candidate, facts))
    }
}

/// Marks the hosts that have gone silent, and sets each weight to the share that the host should come to have.
fn set_targets(candidates: &mut [Candidate], facts: &[Facts], better: Direction, now_ms: i64) {
    let newest_ms = facts.iter().map(|facts| facts.origin_ms).max().unwrap_or(0).min(now_ms);
    let any_fresh = facts.iter().any(|facts| now_ms - facts.origin_ms <= facts.patience_ms);
    let standing = |(candidate, facts): (&mut Candidate, &Facts)| {
        let Some(value) = candidate.estimate.as_ref().map(|estimate| estimate.value) else {
            return Standing::Unmeasured;
        };
        if now_ms - facts.origin_ms > facts.patience_ms {
            candidate.evidence = Evidence::Stale;
            candidate.sidelined = any_fresh || newest_ms - facts.origin_ms > facts.patience_ms;
            candidate.warn(format!("silent: no measurement for {}", format_duration(now_ms - facts.origin_ms)));
        }
        match (candidate.sidelined, facts.is_new) {
            (true, _) => Standing::Silent,
            (false, true) => Standing::New(value),
            (false, false) => Standing::Known(value),
        }
    };
    let standings: Vec<Standing> = candidates.iter_mut().zip(facts).map(standing).collect();
    // A fleet that reports percent may have a host that never passed 1, so the largest capacity counts for all.
    let measured = facts.iter().filter(|facts| facts.origin_ms > 0);
    let capacity = measured.map(|facts| facts.capacity).reduce(|a, b| Some(a?.max(b?))).flatten();
    // When every measurement is old, the forecasts are only half believed.
    let (trust, equal) = (if any_fresh { 1.0 } else { 0.5 }, 1.0 / candidates.len() as f64);
    for (candidate, target) in candidates.iter_mut().zip(shares::targets(&standings, better, capacity)) {
        candidate.weight = equal + trust * (target - equal);
    }
}
