//! The groups of hosts that balancers ask about, and their weights.

use std::{
    collections::BTreeMap,
    net::SocketAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context, ensure};
use serde::Deserialize;
use tokio::sync::Mutex;

use super::Adapters;
use crate::{
    decide::hosts::{Capacities, balancer},
    engine::{Error, HostQuery, Result},
    series::{SeriesKey, Subject, time::parse_duration},
};

/// One ranking serves all who ask within this time, since HAProxy asks for each host apart.
const REUSE: Duration = Duration::from_millis(200);

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Pool {
    metric: String,
    horizon: Option<String>,
    /// Each host's name, with the address that Envoy reaches it at.
    pub hosts: BTreeMap<String, SocketAddr>,
    #[serde(default)]
    capacities: BTreeMap<String, f64>,
    traffic_metric: Option<String>,
}

impl Pool {
    fn query(&self) -> Result<HostQuery> {
        let horizon_ms = self.horizon.as_deref().map(parse_duration).transpose();
        let query = HostQuery {
            hosts: self.hosts.keys().cloned().collect(),
            metric: self.metric.clone(),
            horizon_ms: horizon_ms.map_err(Error::Invalid)?,
            capacities: Capacities::new(self.capacities.clone()).map_err(Error::Invalid)?,
            ..HostQuery::default()
        };
        query.with_traffic_metric(self.traffic_metric.clone())
    }

    pub fn check(&self, name: &str) -> anyhow::Result<()> {
        let check = || {
            ensure!(!self.hosts.is_empty(), "it has no hosts");
            self.hosts
                .keys()
                .try_for_each(|host| SeriesKey::new(Subject::Host(host), &self.metric).map(drop))?;
            if let Some(stranger) = self
                .capacities
                .keys()
                .find(|host| !self.hosts.contains_key(*host))
            {
                anyhow::bail!("capacities names {stranger:?}, which is not among its hosts");
            }
            anyhow::Ok(self.query().map(drop)?)
        };
        check().with_context(|| format!("in [pools.{name}]"))
    }
}

pub type Weights = Arc<BTreeMap<String, u32>>;
type Latest = Mutex<Option<(Instant, Weights)>>;

pub struct Pools(BTreeMap<String, (Pool, Latest)>);

impl Pools {
    pub fn new(pools: BTreeMap<String, Pool>) -> Self {
        Self(
            pools
                .into_iter()
                .map(|(name, pool)| (name, (pool, Mutex::default())))
                .collect(),
        )
    }

    pub fn contains(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }
}

impl Adapters {
    pub(super) async fn weights(&self, name: &str) -> Result<(&Pool, Weights)> {
        let (pool, latest) = self
            .pools
            .0
            .get(name)
            .ok_or_else(|| Error::NotFound(format!("the settings have no [pools.{name}]")))?;
        let mut latest = latest.lock().await;
        if let Some((_, weights)) = latest.as_ref().filter(|latest| latest.0.elapsed() < REUSE) {
            return Ok((pool, Arc::clone(weights)));
        }
        let ranking = self.engine.ranking.rank_hosts(&pool.query()?).await?;
        let weights = Arc::new(balancer::weights(ranking));
        *latest = Some((Instant::now(), Arc::clone(&weights)));
        Ok((pool, weights))
    }
}
