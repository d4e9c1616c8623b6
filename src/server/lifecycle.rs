//! Starting and stopping a server: bind, recover, serve, drain, seal.

use std::{
    net::SocketAddr,
    sync::{Arc, OnceLock},
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use futures_util::{FutureExt, StreamExt, future::Either};
use http::Request;
use rustix::io::Errno;
use tokio::{
    net::TcpListener,
    task::{JoinHandle, JoinSet},
};
use tokio_util::sync::CancellationToken;
use tonic::{Status, body::Body, service::Routes};

use tower::{Service, service_fn};

use super::{
    Api,
    http::health::{self, Health},
    listener::{self, TlsFiles},
    middleware::{
        access::{Access, AccessSettings},
        guard::{Guard, Guarded, Limits},
        origins::OriginPolicy,
        protocol::Protocols,
    },
    refusal::{Dialect, refusal},
};
use crate::{
    cluster,
    engine::{self, Engine},
    integrations::{self, Adapters, haproxy},
    proto::DESCRIPTORS,
};

/// How long calls under way may take to finish after a stop is asked for.
const DRAIN_TIME: Duration = Duration::from_secs(10);
/// Connections wait this long for a recovery to end, before they are told that it has not.
const QUIET_RECOVERY: Duration = Duration::from_secs(2);

/// Pings free the places of peers that have vanished.
const KEEP_ALIVE: Duration = Duration::from_secs(60);
const HEALTH_CONNECTIONS: usize = 256;

pub struct Settings {
    pub listen: String,
    pub health_listen: Option<String>,
    pub haproxy_listen: Option<String>,
    pub integrations: integrations::Settings,
    pub tls: Option<TlsFiles>,
    pub access: AccessSettings,
    pub allowed_origins: Vec<String>,
    /// Whether it may listen beyond loopback.
    pub may_be_exposed: bool,
    /// Whether it may do so on a port that cannot ask for a client certificate.
    pub may_be_exposed_in_plain: bool,
    pub limits: Limits,
    pub engine: engine::Config,
    pub cluster: Option<cluster::Settings>,
}

pub struct Server {
    pub address: SocketAddr,
    engine: Arc<Engine>,
    health: Arc<Health>,
    cluster_tasks: JoinSet<()>,
    draining: CancellationToken,
    serving: JoinHandle<Result<(), tonic::transport::Error>>,
}

/// `[::]` means every address, so on a machine without IPv6 it means those of IPv4.
pub async fn bind(address: &str, flag: &str) -> Result<TcpListener> {
    let mut bound = TcpListener::bind(address).await;
    if let Err(error) = &bound
        && Errno::from_io_error(error) == Some(Errno::AFNOSUPPORT)
        && let Some(port) = address.strip_prefix("[::]:")
    {
        bound = TcpListener::bind(format!("0.0.0.0:{port}")).await;
    }
    bound.with_context(|| format!("cannot listen on {address}; choose another {flag}"))
}

fn routes(api: Api, guard: Arc<Guard>, adapters: Arc<Adapters>, health: Routes) -> Result<Routes> {
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let engine = Arc::clone(&api.engine);
    let grpc = api
        .add_to(health)
        .add_service(reflection().build_v1()?)
        .add_service(reflection().build_v1alpha()?);
    Ok(Routes::from(super::http::add_to(
        adapters.add_to(grpc).into_axum_router(),
        engine,
        guard,
        adapters,
    ))
    .prepare())
}

async fn answer_agent_checks(
    listener: TcpListener,
    guard: Arc<Guard>,
    adapters: Arc<Adapters>,
    limit: usize,
) {
    let admits = |token: &str| {
        let token = Some(token.as_bytes()).filter(|token| !token.is_empty());
        guard
            .access
            .check_plain(haproxy::PATH, token)
            .map_err(|status| status.message().to_owned())
    };
    let connections = listener::connections(listener, None, limit)
        .filter_map(|connection| std::future::ready(connection.ok()));
    connections
        .for_each_concurrent(None, |connection| {
            haproxy::answer(&adapters, connection, admits)
        })
        .await;
}

/// Recovers the store and, in a cluster, catches up with the logs.
async fn open_engine(
    config: engine::Config,
    cluster: Option<cluster::Settings>,
) -> Result<(Arc<Engine>, JoinSet<()>)> {
    let data_dir = config.data_dir.clone();
    if cluster.is_none() {
        cluster::ensure_single(&data_dir)?;
    }
    let engine = tokio::task::spawn_blocking(|| Engine::open(config)).await??;
    let tasks = match cluster {
        Some(cluster) => cluster::join(cluster, &engine, &data_dir).await?,
        None => JoinSet::new(),
    };
    Ok((engine, tasks))
}

impl Server {
    /// Returns once the server is ready.
    pub async fn start(settings: Settings) -> Result<Self> {
        let open_to_rebinding = settings.tls.is_none() && !settings.access.without_token.is_empty();
        let guard = Guard::new(Access::new(settings.access)?, settings.limits);
        let tls = settings.tls.map(listener::load_tls).transpose()?;
        let listener = bind(&settings.listen, "--listen").await?;
        let address = listener.local_addr()?;
        let is_loopback = address.ip().to_canonical().is_loopback();
        let origins = OriginPolicy {
            allowed_origins: settings.allowed_origins,
            open_to_rebinding,
            is_loopback,
        };
        ensure!(
            is_loopback || settings.may_be_exposed,
            "anyone who reaches {address} could read and change everything; \
             set --tokens or --tls-client-ca, or \
             accept that with --allow-unauthenticated"
        );
        let agent_listener = match &settings.haproxy_listen {
            Some(agent_address) => Some(bind(agent_address, "--haproxy-listen").await?),
            None => None,
        };
        if let Some(agent_listener) = &agent_listener {
            ensure!(
                agent_listener
                    .local_addr()?
                    .ip()
                    .to_canonical()
                    .is_loopback()
                    || settings.may_be_exposed_in_plain,
                "--haproxy-listen has no TLS, so beyond loopback it needs --tokens or \
                 --allow-unauthenticated"
            );
        }
        let (health, health_routes) = Health::with_routes().await;
        if let Some(health_address) = &settings.health_listen {
            let probes = listener::connections(
                bind(health_address, "--health-listen").await?,
                None,
                HEALTH_CONNECTIONS,
            );
            tokio::spawn(
                tonic::transport::Server::builder()
                    .accept_http1(true)
                    .add_routes(health_routes.clone())
                    .serve_with_incoming(probes),
            );
        }

        let ready = Arc::new(OnceLock::<Routes>::new());
        let recovered = CancellationToken::new();
        let draining = CancellationToken::new();
        let inner = service_fn({
            let ready = Arc::clone(&ready);
            let health_routes = health_routes.clone();
            move |request: Request<Body>| match ready.get().or_else(|| {
                let path = request.uri().path();
                (path.starts_with("/grpc.health.") || health::is_check(path))
                    .then_some(&health_routes)
            }) {
                Some(routes) => Either::Left(routes.clone().call(request)),
                None => Either::Right(std::future::ready(Ok(refusal(
                    Status::unavailable(
                        "the server is still recovering its store, or catching up with its cluster",
                    ),
                    Dialect::of(&request),
                )))),
            }
        });
        let serving = tonic::transport::Server::builder()
            .accept_http1(true)
            // Streams that wait for room must not use up the window that they share with those that
            // have it.
            .initial_connection_window_size(1 << 30)
            .initial_stream_window_size(256 << 10)
            .http2_keepalive_interval(Some(KEEP_ALIVE))
            .serve_with_incoming_shutdown(
                Protocols::new(
                    Guarded {
                        guard: Arc::clone(&guard),
                        inner,
                    },
                    origins,
                ),
                listener::connections(listener, tls, settings.limits.connections),
                draining.clone().cancelled_owned(),
            );
        let serving = tokio::spawn(
            tokio::time::timeout(QUIET_RECOVERY, recovered.clone().cancelled_owned())
                .then(|_| serving),
        );

        let (engine, cluster_tasks) = open_engine(settings.engine, settings.cluster).await?;
        let api = Api::new(
            Arc::clone(&engine),
            draining.clone(),
            settings.limits.message_bytes,
        );
        let adapters = Adapters::new(
            settings.integrations,
            Arc::clone(&engine),
            settings.limits.message_bytes,
            draining.clone(),
        )?;
        adapters.follow_queries();
        if let Some(agent_listener) = agent_listener {
            tokio::spawn(answer_agent_checks(
                agent_listener,
                Arc::clone(&guard),
                Arc::clone(&adapters),
                settings.limits.connections,
            ));
        }
        ready.set(routes(api, guard, adapters, health_routes)?).ok();
        health.set_serving(true).await;
        let following = Arc::clone(&health).follow(Arc::clone(&engine));
        tokio::spawn(draining.clone().run_until_cancelled_owned(following));
        recovered.cancel();
        tracing::info!(%address, series = engine.series_count(), version = env!("CARGO_PKG_VERSION"), "serving");
        Ok(Self {
            address,
            engine,
            health,
            cluster_tasks,
            draining,
            serving,
        })
    }

    /// Reports that it is not ready, serves on for `notice`, lets the calls under way finish, and
    /// seals the store.
    pub async fn stop(mut self, notice: Duration) -> Result<()> {
        tracing::info!("draining");
        self.health.set_serving(false).await;
        tokio::time::sleep(notice).await;
        self.draining.cancel();
        if tokio::time::timeout(DRAIN_TIME, self.serving)
            .await
            .is_err()
        {
            tracing::warn!("some calls did not finish in time");
        }
        self.cluster_tasks.shutdown().await;
        tokio::task::spawn_blocking(move || self.engine.close()).await?;
        tracing::info!("stopped");
        Ok(())
    }
}
