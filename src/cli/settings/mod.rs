//! A server's settings, from flags, variables and the settings file.

mod clustering;
mod file;
pub mod logging;
mod security;

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::Result;
use clap::{Args as _, FromArgMatches};

pub use self::file::{File, Tables};
use self::{clustering::Clustering, security::Security};
use super::connection::DEFAULT_ADDRESS;
use crate::{
    engine::{self, SeriesLimits},
    integrations,
    series::{
        Rules,
        number::parse_bytes,
        time::{Zone, parse_duration},
    },
    server::{Limits, Settings},
};

#[derive(clap::Args)]
pub struct ServerFlags {
    /// A TOML file of settings. Flags and variables win over it
    #[arg(long, env = "LOADCAST_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// The address to serve on
    #[arg(long, env = "LOADCAST_LISTEN", default_value = DEFAULT_ADDRESS, value_name = "ADDR")]
    listen: String,
    /// Also answers gRPC health checks here, in plain text, as Kubernetes' probes need beside TLS
    #[arg(long, env = "LOADCAST_HEALTH_LISTEN", value_name = "ADDR")]
    health_listen: Option<String>,
    /// Answers HAProxy's agent checks here, for the pools in the settings file
    #[arg(long, env = "LOADCAST_HAPROXY_LISTEN", value_name = "ADDR")]
    haproxy_listen: Option<String>,
    /// How long to serve on after SIGTERM while reporting not ready, so that callers can move away
    /// [default: not at all]
    #[arg(
        long,
        env = "LOADCAST_SHUTDOWN_DELAY",
        value_parser = parse_duration,
        value_name = "DURATION"
    )]
    pub shutdown_delay: Option<i64>,
    /// The folder for history and models. It is created if it is missing
    #[arg(
        long,
        env = "LOADCAST_DATA_DIR",
        default_value = "loadcast-data",
        value_name = "DIR"
    )]
    data_dir: PathBuf,
    /// How much history to keep, counted back from each series' newest observation
    #[arg(
        long,
        env = "LOADCAST_RETENTION",
        default_value = "90d",
        value_parser = parse_duration,
        value_name = "DURATION"
    )]
    retention: i64,
    /// Drops a series that nobody has written to for this long. Downtime does not count
    #[arg(
        long,
        env = "LOADCAST_IDLE_EXPIRY",
        default_value = "30d",
        value_parser = parse_duration,
        value_name = "DURATION"
    )]
    idle_expiry: i64,
    /// The time zone that daily cycles follow, unless a metric's rule names another
    #[arg(
        long,
        env = "LOADCAST_TIME_ZONE",
        default_value = "UTC",
        value_parser = Zone::named,
        value_name = "ZONE"
    )]
    time_zone: Zone,
    /// Threads that fit models; background training takes half of them [default: the number of
    /// cores]
    #[arg(
        long,
        env = "LOADCAST_TRAINING_THREADS",
        value_parser = clap::value_parser!(u16).range(1..=256),
        value_name = "N"
    )]
    training_threads: Option<u16>,
    /// The journal's size at which it is sealed into compressed history
    #[arg(
        long,
        env = "LOADCAST_SEAL_SIZE",
        default_value = "192MiB",
        value_parser = parse_bytes,
        value_name = "SIZE"
    )]
    seal_size: u64,
    /// The requests in a window of a new cache
    #[arg(
        long,
        env = "LOADCAST_CACHE_WINDOW",
        default_value_t = 500,
        value_parser = clap::value_parser!(u32).range(2..=100_000),
        value_name = "N"
    )]
    cache_window: u32,
    /// How long hosts' traffic shares take to go two thirds of the way to a new target
    #[arg(
        long,
        env = "LOADCAST_SHARE_SMOOTHING",
        default_value = "3s",
        value_parser = parse_duration,
        value_name = "DURATION"
    )]
    share_smoothing: i64,
    /// Adds the rules that give cpu, memory and disk from Prometheus' node exporter
    #[arg(long, env = "LOADCAST_NODE_EXPORTER")]
    node_exporter: bool,
    /// The labels that tell replicas of one Prometheus apart, so that a pair counts once
    #[arg(
        long,
        env = "LOADCAST_REPLICA_LABELS",
        default_value = "prometheus_replica,__replica__,replica",
        value_delimiter = ',',
        value_name = "LABELS"
    )]
    replica_labels: Vec<String>,
    /// The most series to hold
    #[arg(
        long,
        env = "LOADCAST_MAX_SERIES",
        default_value_t = 1_000_000,
        value_name = "N",
        help_heading = "Limits"
    )]
    max_series: usize,
    /// The most Prometheus and OTLP series to follow
    #[arg(
        long,
        env = "LOADCAST_MAX_SOURCES",
        default_value_t = 500_000,
        value_name = "N",
        help_heading = "Limits"
    )]
    max_sources: usize,
    /// The most caches to keep windows for
    #[arg(
        long,
        env = "LOADCAST_MAX_CACHES",
        default_value_t = 2000,
        value_name = "N",
        help_heading = "Limits"
    )]
    max_caches: usize,
    /// The largest message to take, after decompression
    #[arg(
        long,
        env = "LOADCAST_MAX_MESSAGE_SIZE",
        default_value = "16MiB",
        value_parser = parse_bytes,
        value_name = "SIZE",
        help_heading = "Limits"
    )]
    max_message_size: u64,
    /// The most calls to work on at once, streams aside
    #[arg(
        long,
        env = "LOADCAST_MAX_CALLS",
        default_value_t = 4096,
        value_name = "N",
        help_heading = "Limits"
    )]
    max_calls: u32,
    /// The most streams to keep open
    #[arg(
        long,
        env = "LOADCAST_MAX_STREAMS",
        default_value_t = 20_000,
        value_name = "N",
        help_heading = "Limits"
    )]
    max_streams: u32,
    /// The most connections to keep open
    #[arg(
        long,
        env = "LOADCAST_MAX_CONNECTIONS",
        default_value_t = 20_000,
        value_name = "N",
        help_heading = "Limits"
    )]
    max_connections: u32,
    #[command(flatten)]
    security: Security,
    #[command(flatten)]
    clustering: Clustering,
    #[command(flatten)]
    pub logs: logging::Logs,
    #[arg(skip)]
    pub tables: Tables,
}

impl ServerFlags {
    pub fn settings(&self) -> Result<Settings> {
        let mut rules = Rules::built_in(self.retention, self.time_zone.clone());
        file::apply(&self.tables.metrics, &mut rules)?;
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let cluster = self.clustering.settings(self.security.is_guarded())?;
        let engine = engine::Config {
            is_clustered: cluster.is_some(),
            data_dir: self.data_dir.clone(),
            rules,
            events: super::declared::events_of(&self.tables.event, &self.time_zone)?,
            idle_expiry: Duration::from_millis(self.idle_expiry as u64),
            limits: SeriesLimits {
                max_series: self.max_series,
                max_caches: self.max_caches,
            },
            cache_window: self.cache_window as usize,
            training_threads: self.training_threads.map_or(cores, usize::from),
            background_training: true,
            ends_with_its_data: false,
            seal_bytes: self.seal_size,
            share_smoothing: Duration::from_millis(self.share_smoothing as u64),
        };
        let limits = Limits {
            message_bytes: self.max_message_size.min(1 << 30) as usize,
            calls: self.max_calls as usize,
            streams: self.max_streams as usize,
            connections: self.max_connections as usize,
        };
        let Tables {
            mut ingest,
            pools,
            export,
            prometheus,
            query: queries,
            ..
        } = self.tables.clone();
        if self.node_exporter {
            ingest.extend(integrations::node_exporter_rules()?);
        }
        let integrations = integrations::Settings {
            ingest,
            pools,
            export,
            prometheus,
            queries,
            replica_labels: self.replica_labels.clone(),
            max_sources: self.max_sources,
        };
        integrations.check()?;
        Ok(Settings {
            cluster,
            haproxy_listen: self.haproxy_listen.clone(),
            integrations,
            may_be_exposed_in_plain: self.security.may_be_exposed_in_plain(),
            listen: self.listen.clone(),
            health_listen: self.health_listen.clone(),
            tls: self.security.tls()?,
            access: self.security.access(),
            allowed_origins: self.security.allowed_origins.clone(),
            may_be_exposed: self.security.may_be_exposed(),
            limits,
            engine,
        })
    }
}

/// The default settings for a throwaway server. The environment is ignored, since it describes a
/// real one.
pub fn default_settings(data_dir: &Path) -> Result<Settings> {
    let flags =
        ServerFlags::augment_args(clap::Command::new("serve")).mut_args(|flag| flag.env(None));
    let args = ServerFlags::from_arg_matches(&flags.try_get_matches_from(["serve"])?)?;
    ServerFlags {
        data_dir: data_dir.to_owned(),
        ..args
    }
    .settings()
}
