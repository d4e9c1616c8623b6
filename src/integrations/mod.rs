//! Thin adapters between the engine and the protocols of other programs.

mod envoy;
mod exported;
pub mod haproxy;
mod keda;
mod mapping;
mod otlp;
mod pools;
mod remote_write;
mod rules;

use std::sync::Arc;

pub use exported::Export;
pub use pools::Pool;
pub use rules::Rule;
use tokio_util::sync::CancellationToken;
use tonic::{codec::CompressionEncoding, service::Routes};

use self::{mapping::Mapper, pools::Pools};
use crate::engine::Engine;

pub struct Settings {
    pub ingest: Vec<Rule>,
    pub pools: std::collections::BTreeMap<String, Pool>,
    pub export: Vec<Export>,
    pub max_sources: usize,
}

pub struct Adapters {
    engine: Arc<Engine>,
    mapper: Mapper,
    pools: Pools,
    exports: Vec<Export>,
    max_message_bytes: usize,
    draining: CancellationToken,
}

impl Settings {
    pub fn check(&self) -> anyhow::Result<()> {
        self.ingest.iter().try_for_each(Rule::check)?;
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
    ) -> Arc<Self> {
        let mapper = Mapper::new(settings.ingest, settings.max_sources);
        let pools = Pools::new(settings.pools);
        Arc::new(Self {
            engine,
            mapper,
            pools,
            exports: settings.export,
            max_message_bytes,
            draining,
        })
    }

    pub fn add_to(self: &Arc<Self>, routes: Routes) -> Routes {
        let otlp =
            otlp::Server::from_arc(Arc::clone(self)).accept_compressed(CompressionEncoding::Gzip);
        routes
            .add_service(otlp.max_decoding_message_size(self.max_message_bytes))
            .add_service(keda::Server::new(Arc::clone(self)))
            .add_service(envoy::Server::new(Arc::clone(self)))
    }
}
