//! Starting and stopping a server: bind, recover, serve, drain, seal.

use std::{net::SocketAddr, sync::Arc, time::Duration};

use anyhow::{Context, Result};
use tokio::{net::TcpListener, task::JoinHandle};
use tokio_util::sync::CancellationToken;
use tonic::transport::server::TcpIncoming;
use tonic_health::{ServingStatus, server::HealthReporter};

use super::Api;
use crate::{
    engine::{self, Engine},
    proto::{DESCRIPTORS, json},
};

/// How long calls under way may take to finish after a stop is asked for.
const DRAIN_TIME: Duration = Duration::from_secs(10);

pub struct Settings {
    pub listen: String,
    pub max_message_bytes: usize,
    pub engine: engine::Config,
}

pub struct Server {
    pub address: SocketAddr,
    pub engine: Arc<Engine>,
    health: HealthReporter,
    draining: CancellationToken,
    serving: JoinHandle<Result<(), tonic::transport::Error>>,
}

async fn report(health: &HealthReporter, status: ServingStatus) {
    for service in json::API.services().map(|service| service.full_name().to_owned()).chain([String::new()]) {
        health.set_service_status(service, status).await;
    }
}

impl Server {
    /// Returns once the server answers calls.
    pub async fn start(settings: Settings) -> Result<Self> {
        let listener = TcpListener::bind(&settings.listen).await;
        let listener =
            listener.with_context(|| format!("cannot listen on {}; choose another --listen", settings.listen))?;
        let address = listener.local_addr()?;
        let engine = tokio::task::spawn_blocking(|| Engine::open(settings.engine)).await??;

        let (health, health_service) = tonic_health::server::health_reporter();
        report(&health, ServingStatus::Serving).await;
        let reflection = || {
            tonic_reflection::server::Builder::configure()
                .register_encoded_file_descriptor_set(DESCRIPTORS)
                .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
        };
        let draining = CancellationToken::new();
        let api = Api {
            engine: Arc::clone(&engine),
            draining: draining.clone(),
            max_message_bytes: settings.max_message_bytes,
        };
        let routes = api
            .routes()
            .add_service(health_service)
            .add_service(reflection().build_v1()?)
            .add_service(reflection().build_v1alpha()?);
        let incoming = TcpIncoming::from(listener).with_nodelay(Some(true));
        let serving = tonic::transport::Server::builder()
            .add_routes(routes)
            .serve_with_incoming_shutdown(incoming, draining.clone().cancelled_owned());
        tracing::info!(%address, series = engine.series_count(), version = env!("CARGO_PKG_VERSION"), "serving");
        Ok(Self { address, engine, health, draining, serving: tokio::spawn(serving) })
    }

    /// Lets the calls under way finish, then seals the store.
    pub async fn stop(self) -> Result<()> {
        tracing::info!("draining");
        report(&self.health, ServingStatus::NotServing).await;
        self.draining.cancel();
        if tokio::time::timeout(DRAIN_TIME, self.serving).await.is_err() {
            tracing::warn!("some calls did not finish in time");
        }
        tokio::task::spawn_blocking(move || self.engine.close()).await??;
        tracing::info!("stopped");
        Ok(())
    }
}
