//! The flags of `serve` that make it a node of a cluster.

use std::{path::PathBuf, time::Duration};

use anyhow::{Result, bail, ensure};

use crate::{
    cluster::{Brokers, Settings},
    import::input::read_text,
    series::{PARTITIONS, number::parse_bytes, time::parse_duration},
};

const MIN_KEY_BYTES: usize = 32;
/// Half of it must hold the largest message.
const MIN_STREAM_BYTES: u64 = 2 << 20;

fn parse_name(text: &str) -> Result<String, String> {
    let is_plain = (1..=64).contains(&text.len())
        && text
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
    is_plain
        .then(|| text.to_owned())
        .ok_or_else(|| "use up to 64 letters, digits and dashes".to_owned())
}

#[derive(clap::Args)]
#[command(next_help_heading = "Cluster")]
#[group(skip)]
pub struct Clustering {
    /// Joins a cluster on these NATS brokers, such as nats://a:4222,nats://b:4222
    #[arg(
        long,
        env = "LOADCAST_NATS",
        value_delimiter = ',',
        value_name = "URLS",
        hide_env_values = true
    )]
    nats: Vec<String>,
    /// This node's number, from 0
    #[arg(long, env = "LOADCAST_NODE_INDEX", value_name = "I")]
    node_index: Option<u16>,
    /// How many nodes the cluster has
    #[arg(
        long,
        env = "LOADCAST_NODE_COUNT",
        value_parser = clap::value_parser!(u16).range(2..=i64::from(PARTITIONS)),
        value_name = "N"
    )]
    node_count: Option<u16>,
    /// Tells clusters on the same brokers apart
    #[arg(
        long,
        env = "LOADCAST_CLUSTER_NAME",
        default_value = "main",
        value_parser = parse_name,
        value_name = "NAME"
    )]
    cluster_name: String,
    /// Encrypts what nodes send each other with the secret in this file. Required with tokens or
    /// client certificates
    #[arg(long, env = "LOADCAST_CLUSTER_KEY", value_name = "FILE")]
    cluster_key: Option<PathBuf>,
    /// How many brokers hold each stream of a new cluster
    #[arg(
        long,
        env = "LOADCAST_STREAM_REPLICAS",
        default_value_t = 3,
        value_parser = clap::value_parser!(u8).range(1..=5),
        value_name = "N"
    )]
    stream_replicas: u8,
    /// How long the streams of a new cluster keep a message
    #[arg(
        long,
        env = "LOADCAST_STREAM_RETENTION",
        default_value = "6h",
        value_parser = parse_duration,
        value_name = "DURATION"
    )]
    stream_retention: i64,
    /// The most that each stream of a new cluster holds. Applied messages are dropped to keep to it
    #[arg(long, env = "LOADCAST_STREAM_SIZE", default_value = "1GiB", value_parser = parse_bytes, value_name = "SIZE")]
    stream_size: u64,
    /// A file with NATS credentials: a .creds file, USER:PASSWORD, or a token
    #[arg(long, env = "LOADCAST_NATS_CREDENTIALS", value_name = "FILE")]
    nats_credentials: Option<PathBuf>,
    /// Uses TLS with the brokers, and trusts the authorities in this PEM file
    #[arg(long, env = "LOADCAST_NATS_CA", value_name = "FILE")]
    nats_ca: Option<PathBuf>,
    /// Presents this PEM client certificate to the brokers
    #[arg(long, env = "LOADCAST_NATS_CERT", value_name = "FILE")]
    nats_cert: Option<PathBuf>,
    /// That certificate's PEM private key
    #[arg(long, env = "LOADCAST_NATS_KEY", value_name = "FILE")]
    nats_key: Option<PathBuf>,
}

impl Clustering {
    /// `is_guarded` says that the server's own port takes tokens or certificates.
    pub fn settings(&self, is_guarded: bool) -> Result<Option<Settings>> {
        let (index, count) = match (self.nats.is_empty(), self.node_index, self.node_count) {
            (true, None, None) => return Ok(None),
            (false, Some(index), Some(count)) => (index, count),
            _ => bail!("a cluster needs all of --nats, --node-index and --node-count"),
        };
        ensure!(
            index < count,
            "--node-index is {index}; with --node-count {count} it runs from 0 to {}",
            count - 1
        );
        ensure!(
            self.nats_cert.is_some() == self.nats_key.is_some(),
            "--nats-cert and --nats-key go together"
        );
        ensure!(
            self.stream_size >= MIN_STREAM_BYTES,
            "--stream-size must be at least 2MiB"
        );
        let read = |path: &Option<PathBuf>| path.as_deref().map(read_text).transpose();
        let key = read(&self.cluster_key)?.map(|key| key.trim().to_owned());
        ensure!(
            key.is_some() || !is_guarded,
            "anyone who reaches the brokers could get round the access rules; set --cluster-key"
        );
        ensure!(
            key.as_ref().is_none_or(|key| key.len() >= MIN_KEY_BYTES),
            "--cluster-key is shorter than {MIN_KEY_BYTES} characters; \
             make one with `openssl rand -hex 32`"
        );
        let brokers = Brokers {
            urls: self.nats.clone(),
            credentials: read(&self.nats_credentials)?,
            authorities: self.nats_ca.clone(),
            identity: self.nats_cert.clone().zip(self.nats_key.clone()),
        };
        let stream_retention = Duration::from_millis(self.stream_retention as u64);
        Ok(Some(Settings {
            brokers,
            name: self.cluster_name.clone(),
            index,
            count,
            key,
            stream_replicas: self.stream_replicas.into(),
            stream_retention,
            stream_bytes: self.stream_size,
        }))
    }
}
