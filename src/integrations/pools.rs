//! The groups of hosts that balancers ask about, and their weights.

use std::{
    collections::BTreeMap,
    net::{Ipv4Addr, SocketAddr},
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context, ensure};
use serde::Deserialize;
use tokio::sync::Mutex;

use super::{
    Adapters,
    labels::{Pattern, Template},
    members::{self, Members},
};
use crate::{
    decide::hosts::{Capacities, balancer},
    engine::{Engine, Error, HostQuery, Result},
    series::{SeriesKey, Subject, time::parse_duration},
};

/// One ranking serves all who ask within this time, since HAProxy asks for each host apart.
const REUSE: Duration = Duration::from_millis(200);
/// Members that can change are looked up this often.
const MEMBERS_REUSE: Duration = Duration::from_secs(5);

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Pool {
    metric: String,
    horizon: Option<String>,
    /// Each host's name, with the address that Envoy reaches it at.
    #[serde(default)]
    hosts: BTreeMap<String, SocketAddr>,
    /// Or a name and a port, whose addresses are the members. `host` names each one's series.
    dns: Option<String>,
    host: Option<Template>,
    /// Or the hosts of matching names, which Envoy reaches at `port`.
    pattern: Option<Pattern>,
    port: Option<u16>,
    #[serde(default)]
    capacities: BTreeMap<String, f64>,
    traffic_metric: Option<String>,
}

impl Pool {
    fn query(&self, members: &Members) -> Result<HostQuery> {
        let horizon_ms = self.horizon.as_deref().map(parse_duration).transpose();
        let mut capacities = self.capacities.clone();
        capacities.retain(|host, _| members.contains_key(host));
        let query = HostQuery {
            hosts: members.keys().cloned().collect(),
            metric: self.metric.clone(),
            horizon_ms: horizon_ms.map_err(Error::Invalid)?,
            capacities: Capacities::new(capacities).map_err(Error::Invalid)?,
            ..HostQuery::default()
        };
        query.with_traffic_metric(self.traffic_metric.clone())
    }

    pub fn check(&self, name: &str) -> anyhow::Result<()> {
        let check = || {
            let kinds = [
                !self.hosts.is_empty(),
                self.dns.is_some(),
                self.pattern.is_some(),
            ];
            ensure!(
                kinds.contains(&true),
                "it has no hosts; set hosts, dns or pattern"
            );
            ensure!(
                kinds.into_iter().filter(|is_set| *is_set).count() == 1,
                "set only one of hosts, dns and pattern"
            );
            let has_port = |name: &String| {
                name.rsplit_once(':')
                    .is_some_and(|(_, port)| port.parse::<u16>().is_ok())
            };
            ensure!(
                self.dns.as_ref().is_none_or(has_port),
                "dns must end in a port, as in web.default.svc:8080"
            );
            ensure!(
                self.host.is_none() || self.dns.is_some(),
                "host goes with dns"
            );
            ensure!(
                self.port.is_none() || self.pattern.is_some(),
                "port goes with pattern"
            );
            members::host_at(Ipv4Addr::LOCALHOST.into(), self.host.as_ref())?;
            Capacities::new(self.capacities.clone()).map_err(Error::Invalid)?;
            self.hosts
                .keys()
                .try_for_each(|host| SeriesKey::new(Subject::Host(host), &self.metric).map(drop))?;
            if let Some(stranger) = self
                .capacities
                .keys()
                .find(|host| !self.hosts.is_empty() && !self.hosts.contains_key(*host))
            {
                anyhow::bail!("capacities names {stranger:?}, which is not among its hosts");
            }
            anyhow::Ok(self.query(&Members::new()).map(drop)?)
        };
        check().with_context(|| format!("in [pools.{name}]"))
    }

    async fn find_members(&self, engine: &Engine) -> Result<Members> {
        if let Some(name) = &self.dns {
            return members::from_dns(name, self.host.as_ref()).await;
        }
        if let Some(pattern) = &self.pattern {
            return members::from_pattern(engine, pattern, &self.metric, self.port).await;
        }
        let fixed = |(host, address): (&String, &SocketAddr)| (host.clone(), Some(*address));
        Ok(self.hosts.iter().map(fixed).collect())
    }
}

pub struct Weighted {
    pub address: Option<SocketAddr>,
    pub weight: u32,
}

/// By host.
pub type Weights = Arc<BTreeMap<String, Weighted>>;

#[derive(Default)]
struct Latest {
    members: Members,
    members_at: Option<Instant>,
    weights: Weights,
    weights_at: Option<Instant>,
}

pub struct Pools(BTreeMap<String, (Pool, Mutex<Latest>)>);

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
    pub(super) async fn weights(&self, name: &str) -> Result<Weights> {
        let (pool, latest) = self
            .pools
            .0
            .get(name)
            .ok_or_else(|| Error::NotFound(format!("the settings have no [pools.{name}]")))?;
        let mut latest = latest.lock().await;
        if latest.weights_at.is_some_and(|at| at.elapsed() < REUSE) {
            return Ok(Arc::clone(&latest.weights));
        }
        if latest
            .members_at
            .is_none_or(|at| at.elapsed() >= MEMBERS_REUSE)
        {
            // An empty pool takes a service down, so a failed or empty lookup changes nothing.
            match pool.find_members(&self.engine).await {
                Ok(members) if members.is_empty() => {}
                Ok(members) => latest.members = members,
                Err(error) => tracing::warn!(%error, pool = name, "keeping a pool's last members"),
            }
            latest.members_at = Some(Instant::now());
        }
        if latest.members.is_empty() {
            return Err(Error::Precondition(format!(
                "[pools.{name}] has no members yet"
            )));
        }
        let ranking = self
            .engine
            .ranking
            .rank_hosts(&HostQuery {
                pool: Some(name.to_owned()),
                ..pool.query(&latest.members)?
            })
            .await?;
        let weighted = balancer::weights(ranking)
            .into_iter()
            .map(|(host, weight)| {
                let address = latest.members.get(&host).copied().flatten();
                (host, Weighted { address, weight })
            });
        latest.weights = Arc::new(weighted.collect());
        latest.weights_at = Some(Instant::now());
        Ok(Arc::clone(&latest.weights))
    }
}
