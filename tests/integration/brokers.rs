//! Real NATS brokers, and clusters of nodes on them.

use std::{fs, process::Command};

use futures_util::future::join_all;
use tempfile::TempDir;

use crate::harness::*;

pub struct Brokers {
    pub processes: Vec<Process>,
    ports: Vec<u16>,
    pub folder: TempDir,
}

impl Brokers {
    /// `jetstream` and `settings` are added to each broker's JetStream block and to the rest of its
    /// configuration.
    pub async fn with(count: usize, jetstream: &str, settings: &str) -> Self {
        let (ports, routes): (Vec<u16>, Vec<u16>) =
            (0..count).map(|_| (free_port(), free_port())).unzip();
        let mut brokers = Self {
            processes: Vec::new(),
            ports,
            folder: tempfile::tempdir().unwrap(),
        };
        let urls: Vec<String> = routes
            .iter()
            .map(|port| format!("nats://127.0.0.1:{port}"))
            .collect();
        for (index, (port, route)) in brokers.ports.iter().zip(routes).enumerate() {
            let mut text = format!(
                "server_name: b{index}\nlisten: \
                 127.0.0.1:{port}\njetstream {{ store_dir: store-{index}\n{jetstream} }}\n{settings}\n"
            );
            if count > 1 {
                text += &format!(
                    "cluster {{ name: test, listen: 127.0.0.1:{route}, routes: {urls:?} }}\n"
                );
            }
            fs::write(brokers.folder.path().join(format!("{index}.conf")), text).unwrap();
        }
        brokers.processes = (0..count).map(|index| brokers.spawn(index)).collect();
        join_all(brokers.ports.iter().map(|port| wait_for_port(*port))).await;
        brokers
    }

    pub async fn start(count: usize) -> Self {
        Self::with(count, "", "").await
    }

    pub fn spawn(&self, index: usize) -> Process {
        let mut command = Command::new("nats-server");
        command
            .args(["--config", &format!("{index}.conf")])
            .current_dir(&self.folder);
        Process::spawn(
            &mut command,
            &self.folder.path().join(format!("{index}.log")),
        )
    }

    pub fn urls(&self) -> String {
        self.ports
            .iter()
            .map(|port| format!("nats://127.0.0.1:{port}"))
            .collect::<Vec<_>>()
            .join(",")
    }

    pub async fn jetstream(&self) -> async_nats::jetstream::Context {
        async_nats::jetstream::new(
            async_nats::connect(self.urls().split(',').collect::<Vec<_>>())
                .await
                .unwrap(),
        )
    }

    /// The broker that leads the stream of shard 0.
    pub async fn leader(&self) -> usize {
        let jetstream = self.jetstream().await;
        let leader = async || {
            jetstream
                .get_stream("loadcast_main_0")
                .await
                .ok()?
                .cached_info()
                .cluster
                .clone()?
                .leader?
                .get(1..)?
                .parse()
                .ok()
        };
        eventually("the stream has a leader", leader).await
    }

    /// Waits until every replica of three streams has caught up, so that the next loss is the only
    /// one.
    pub async fn until_current(&self) {
        let jetstream = self.jetstream().await;
        for shard in 0..3 {
            let is_current = async || {
                let group = jetstream
                    .get_stream(format!("loadcast_main_{shard}"))
                    .await
                    .ok()?
                    .cached_info()
                    .cluster
                    .clone()?;
                (group
                    .replicas
                    .iter()
                    .filter(|replica| replica.current && replica.active.as_secs() < 2)
                    .count()
                    == 2)
                    .then_some(())
            };
            eventually("the replicas are current", is_current).await;
        }
    }

    pub fn flags(&self, index: usize, count: usize, more: &[&str]) -> Vec<String> {
        let own = format!(
            "--nats={} --node-index={index} --node-count={count} --stream-replicas={}",
            self.urls(),
            self.ports.len()
        );
        own.split(' ')
            .chain(more.iter().copied())
            .map(str::to_owned)
            .collect()
    }

    /// Returns once all are ready.
    pub async fn nodes(&self, count: usize, more: &[&str]) -> Vec<Server> {
        let node = async |index: usize| {
            Server::with(
                &self
                    .flags(index, count, more)
                    .iter()
                    .map(String::as_str)
                    .collect::<Vec<_>>(),
            )
            .await
        };
        join_all((0..count).map(node)).await
    }
}
