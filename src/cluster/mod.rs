//! Several nodes on NATS JetStream, which does all replication and ordering.
//!
//! Each shard has one stream, its log. Any node appends to it, and the shard's two holders apply it
//! to their own stores. Nodes keep no list of each other: who holds what follows from the node
//! count.

mod broker;
mod calls;
mod cipher;
mod follower;
mod identity;
mod log;
mod trimmer;

use std::{path::Path, sync::Arc, time::Duration};

use anyhow::{Context, ensure};
pub use broker::Brokers;
use futures_util::{FutureExt, future::BoxFuture};
pub use identity::ensure_single;
use tokio::task::JoinSet;

use self::{calls::Calls, cipher::Cipher, follower::Follower, identity::Identity, log::Logs};
use crate::{
    engine::{Consistency, Engine, LogHealth, Peers, Result},
    series::Shard,
};

pub struct Settings {
    pub brokers: Brokers,
    pub name: String,
    pub index: u16,
    pub count: u16,
    /// What the nodes encrypt and authenticate their messages with.
    pub key: Option<String>,
    pub stream_replicas: usize,
    pub stream_retention: Duration,
    pub stream_bytes: u64,
}

struct Cluster {
    index: u16,
    count: u16,
    logs: Arc<Logs>,
    calls: Arc<Calls>,
    followers: Vec<Arc<Follower>>,
}

impl Cluster {
    fn follower(&self, shard: Shard) -> Option<&Follower> {
        self.followers
            .iter()
            .find(|follower| follower.shard == shard)
            .map(Arc::as_ref)
    }
}

impl Peers for Cluster {
    fn index(&self) -> u16 {
        self.index
    }

    fn count(&self) -> u16 {
        self.count
    }

    fn holders(&self, shard: Shard) -> [u16; 2] {
        let mut holders = shard.holders();
        holders.sort_by_key(|node| (*node != self.index, self.calls.is_suspect(*node)));
        holders
    }

    fn is_whole(&self, shard: Shard) -> bool {
        self.follower(shard).is_some_and(Follower::is_whole)
    }

    fn catch_up(&self, shard: Shard, consistency: Consistency) -> BoxFuture<'_, bool> {
        self.follower(shard)
            .map_or(std::future::ready(false).boxed(), |follower| {
                follower.catch_up(consistency).boxed()
            })
    }

    fn call(&self, node: u16, request: Vec<u8>) -> BoxFuture<'_, Result<Vec<u8>>> {
        self.calls.call(node, request).boxed()
    }

    fn append(
        &self,
        shard: Shard,
        change: Vec<u8>,
    ) -> BoxFuture<'_, Result<BoxFuture<'static, Result<()>>>> {
        self.logs.append(shard, change).boxed()
    }

    fn log_health(&self) -> LogHealth {
        let lags = || self.followers.iter().map(|follower| follower.lag());
        LogHealth {
            lag: lags().flatten().sum(),
            unreachable: lags().any(|lag| lag.is_none()),
        }
    }
}

/// Makes `engine` a node of the cluster, and returns once it has caught up. It stays one while the
/// tasks run.
pub async fn join(
    settings: Settings,
    engine: &Arc<Engine>,
    data_dir: &Path,
) -> anyhow::Result<JoinSet<()>> {
    let index = settings.index;
    let count = settings.count;
    let cipher = Cipher::new(settings.key.as_deref());
    let recorded = Identity::recorded(data_dir, &settings)?;
    ensure!(
        recorded.is_some() || engine.series_count() == 0,
        "{} holds a single node's data; start with an empty folder, and add a backup of \
         it with `loadcast restore --merge`",
        data_dir.display()
    );
    let client = settings
        .brokers
        .connect(&format!("loadcast {} {index}", settings.name))
        .await?;
    let (logs, identity) = Logs::open(client.clone(), cipher.clone(), &settings, recorded).await?;
    identity
        .record(data_dir)
        .with_context(|| format!("cannot write in {}", data_dir.display()))?;
    let logs = Arc::new(logs);
    let calls = Arc::new(Calls::new(client, cipher, &identity));
    let held = Shard::all(count).filter(|shard| shard.holders().contains(&index));
    let followers: Vec<_> = held
        .map(|shard| Follower::new(shard, index, Arc::clone(&logs), Arc::clone(&engine.replica)))
        .collect();
    engine.join(Arc::new(Cluster {
        index,
        count,
        logs: Arc::clone(&logs),
        calls: Arc::clone(&calls),
        followers: followers.clone(),
    }));

    let mut tasks = JoinSet::new();
    let vital =
        |work: &'static str, task: BoxFuture<'static, ()>| Arc::clone(engine).vital(work, task);
    let answering = calls.answer_all(index, Arc::clone(engine)).await?;
    tasks.spawn(vital("answering other nodes", answering.boxed()));
    engine.ensure_no_node_is_too_old().await?;
    engine.events.catch_up().await?;
    tasks.spawn(vital(
        "comparing events",
        Arc::clone(&engine.events).keep_up().boxed(),
    ));
    for follower in &followers {
        tasks.spawn(vital(
            "watching the log",
            Arc::clone(follower).watch_log().boxed(),
        ));
        tasks.spawn(vital(
            "following the log",
            Arc::clone(follower).follow().boxed(),
        ));
        let replica = Arc::clone(&engine.replica);
        let trimming = trimmer::trim(
            Arc::clone(&logs),
            replica,
            follower.shard,
            follower.other_holder,
        );
        tasks.spawn(vital("trimming the log", trimming.boxed()));
    }
    for follower in &followers {
        follower.until_whole().await?;
    }
    let expiring = Arc::clone(&engine.ingest).expire_through_log();
    tasks.spawn(vital("dropping idle series", expiring.boxed()));
    tracing::info!(index, count, "joined the cluster");
    Ok(tasks)
}
