//! Thin adapters between the engine and the protocols of other programs.

mod attention;
pub mod curves;
mod envoy;
mod exported;
pub mod haproxy;
pub mod keda;
pub mod labels;
mod mapping;
mod members;
pub mod otlp;
mod pools;
pub mod prometheus;
pub mod remote_write;
pub mod web;

use std::{collections::BTreeMap, sync::Arc};

use anyhow::{Result, ensure};
use tokio_util::sync::CancellationToken;
use tonic::{codec::CompressionEncoding, service::Routes};

#[cfg(test)]
pub use self::remote_write::fuzzing;
pub use self::{
    exported::Export,
    mapping::{Rule, node_exporter_rules},
    pools::Pool,
};
use self::{
    mapping::Mapper,
    pools::Pools,
    prometheus::{Follower, Loader, Query, ScalerQueries},
};
use crate::engine::Engine;

pub struct Settings {
    pub ingest: Vec<Rule>,
    pub pools: BTreeMap<String, Pool>,
    pub export: Vec<Export>,
    pub prometheus: Option<prometheus::Settings>,
    pub queries: Vec<Query>,
    pub replica_labels: Vec<String>,
    pub max_sources: usize,
}

pub struct Adapters {
    engine: Arc<Engine>,
    mapper: Mapper,
    pools: Pools,
    exports: Vec<Export>,
    follower: Option<Arc<Follower>>,
    scaler_queries: Option<Arc<ScalerQueries>>,
    record: keda::Record,
    misspellings: keda::Misspellings,
    max_message_bytes: usize,
    draining: CancellationToken,
}

impl Settings {
    pub fn check(&self) -> Result<()> {
        self.ingest.iter().try_for_each(Rule::check)?;
        self.queries.iter().try_for_each(Query::check)?;
        match &self.prometheus {
            Some(prometheus) => drop(prometheus.client()?),
            None => ensure!(
                self.queries.is_empty(),
                "a [[query]] needs a url in [prometheus]"
            ),
        }
        self.pools
            .iter()
            .try_for_each(|(name, pool)| pool.check(name))
    }
}

impl Adapters {
    pub fn new(
        settings: Settings,
        engine: Arc<Engine>,
        max_message_bytes: usize,
        draining: CancellationToken,
    ) -> Result<Arc<Self>> {
        let mut follower = None;
        let mut scaler_queries = None;
        if let Some(prometheus) = &settings.prometheus {
            let loader = Loader::new(prometheus.client()?, Arc::clone(&engine));
            follower = Some(Follower::new(Arc::clone(&loader), settings.queries));
            scaler_queries = prometheus
                .scaler_queries
                .then(|| ScalerQueries::new(loader));
        }
        Ok(Arc::new(Self {
            engine,
            mapper: Mapper::new(
                settings.ingest,
                settings.replica_labels,
                settings.max_sources,
            ),
            pools: Pools::new(settings.pools),
            exports: settings.export,
            follower,
            scaler_queries,
            record: keda::Record::default(),
            misspellings: keda::Misspellings::default(),
            max_message_bytes,
            draining,
        }))
    }

    /// Starts the work on Prometheus' queries, which ends when the server drains.
    pub fn follow_queries(&self) {
        if let Some(follower) = &self.follower {
            for index in 0..follower.queries.len() {
                let following = Arc::clone(follower).follow(index);
                tokio::spawn(self.draining.clone().run_until_cancelled_owned(following));
            }
        }
        if let Some(queries) = &self.scaler_queries {
            let expiring = Arc::clone(queries).expire();
            tokio::spawn(self.draining.clone().run_until_cancelled_owned(expiring));
        }
    }

    /// How many Prometheus and OTLP samples no rule could take.
    pub fn left_out(&self) -> u64 {
        self.mapper.left_out()
    }

    pub fn query_failures(&self) -> u64 {
        self.follower.as_deref().map_or(0, Follower::failures)
    }

    pub fn add_to(self: &Arc<Self>, routes: Routes) -> Routes {
        let otlp = otlp::Server::new(Arc::clone(self))
            .accept_compressed(CompressionEncoding::Gzip)
            .max_decoding_message_size(self.max_message_bytes);
        let keda =
            keda::Server::new(Arc::clone(self)).max_decoding_message_size(keda::MAX_MESSAGE_BYTES);
        routes
            .add_service(otlp)
            .add_service(keda)
            .add_service(envoy::Server::new(Arc::clone(self)))
    }
}
