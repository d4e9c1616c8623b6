//! Keeps this node's series of one shard up with the shard's log.

use std::{
    ops::RangeInclusive,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use tokio::{
    sync::{Notify, watch},
    time::{sleep, timeout},
};

use super::{broker::RETRY_PAUSE, log::Logs};
use crate::{
    engine::{Consistency, Replica, Result, off_thread},
    series::Shard,
};

/// How often the log is read and its extent is asked for, while no query waits for either.
const READ_INTERVAL: Duration = Duration::from_millis(100);
const WATCH_INTERVAL: Duration = Duration::from_secs(1);
/// The pause when a replica lacks what the leader has.
const REPLICA_PAUSE: Duration = Duration::from_millis(2);
const FORECAST_PATIENCE: Duration = Duration::from_secs(1);
const READ_PATIENCE: Duration = Duration::from_secs(4);

/// The answer to one of the numbered questions for the log's extent.
#[derive(Clone, Default)]
struct Sighting {
    round: u64,
    extent: Option<RangeInclusive<u64>>,
}

pub struct Follower {
    pub shard: Shard,
    pub other_holder: u16,
    logs: Arc<Logs>,
    replica: Arc<Replica>,
    rounds_begun: AtomicU64,
    sighting: watch::Sender<Sighting>,
    applied: watch::Sender<u64>,
    whole: watch::Sender<bool>,
    look: Notify,
    read: Notify,
}

impl Follower {
    pub fn new(shard: Shard, own_index: u16, logs: Arc<Logs>, replica: Arc<Replica>) -> Arc<Self> {
        let [first, second] = shard.holders();
        Arc::new(Self {
            shard,
            other_holder: if first == own_index { second } else { first },
            logs,
            applied: watch::Sender::new(replica.position(shard)),
            replica,
            rounds_begun: AtomicU64::new(0),
            sighting: watch::Sender::default(),
            whole: watch::Sender::new(false),
            look: Notify::new(),
            read: Notify::new(),
        })
    }

    fn extent(&self) -> Option<RangeInclusive<u64>> {
        self.sighting.borrow().extent.clone()
    }

    pub fn is_whole(&self) -> bool {
        *self.whole.borrow()
    }

    /// `None` while the log is out of reach.
    pub fn lag(&self) -> Option<u64> {
        Some(self.extent()?.end().saturating_sub(*self.applied.borrow()))
    }

    /// The log's last number, from a question that is put after this call. Calls that come together
    /// share one.
    async fn last_number(&self) -> Option<u64> {
        let begun = self.rounds_begun.load(Ordering::SeqCst);
        let mut sightings = self.sighting.subscribe();
        self.look.notify_one();
        let sighting = sightings
            .wait_for(|sighting| sighting.round > begun && sighting.extent.is_some())
            .await
            .ok()?;
        sighting.extent.as_ref().map(|extent| *extent.end())
    }

    pub async fn catch_up(&self, consistency: Consistency) -> bool {
        let patience = match consistency {
            Consistency::Strong => READ_PATIENCE,
            _ if self.extent().is_none() => return false,
            _ => FORECAST_PATIENCE,
        };
        let caught_up = async {
            let last = self.last_number().await?;
            self.applied
                .subscribe()
                .wait_for(|applied| *applied >= last)
                .await
                .ok()
                .map(drop)
        };
        timeout(patience, caught_up)
            .await
            .is_ok_and(|outcome| outcome.is_some())
    }

    pub async fn until_whole(&self) -> anyhow::Result<()> {
        let applied = *self.applied.borrow();
        anyhow::ensure!(
            self.last_number().await.is_some_and(|last| last >= applied),
            "the brokers have lost messages of shard {} that this node has applied; \
             see \"Losing every broker\" in docs/cluster.md",
            self.shard.index
        );
        self.whole.subscribe().wait_for(|whole| *whole).await?;
        Ok(())
    }

    pub async fn watch_log(self: Arc<Self>) {
        let mut last_seen = 0;
        loop {
            let round = self.rounds_begun.fetch_add(1, Ordering::SeqCst) + 1;
            let extent = self.logs.extent(self.shard).await;
            let before = self
                .sighting
                .send_replace(Sighting {
                    round,
                    extent: extent.clone(),
                })
                .extent;
            match (before, extent) {
                (Some(_), None) => {
                    tracing::warn!(shard = self.shard.index, "the log is out of reach")
                }
                (None, None) => sleep(READ_INTERVAL).await,
                (_, Some(extent)) => {
                    if *extent.end() < std::mem::replace(&mut last_seen, *extent.end()) {
                        tracing::error!(
                            shard = self.shard.index,
                            "the log has shrunk; see \"Losing every broker\" in docs/cluster.md"
                        );
                    }
                    if *extent.end() > *self.applied.borrow() || !self.is_whole() {
                        self.read.notify_one();
                    }
                    timeout(WATCH_INTERVAL, self.look.notified()).await.ok();
                }
            }
        }
    }

    async fn step(&self, applied: u64) -> Result<()> {
        let shard = self.shard;
        let extent = self.extent();
        if let Some(first) = extent
            .as_ref()
            .map(|extent| *extent.start())
            .filter(|first| *first > applied + 1)
        {
            self.whole.send_replace(false);
            tracing::info!(
                shard = shard.index,
                from_node = self.other_holder,
                "the log has moved on; copying the shard"
            );
            return self
                .replica
                .copy_shard(shard, self.other_holder, first)
                .await;
        }
        let is_behind = extent.map(|extent| *extent.end() > applied);
        if is_behind == Some(false) {
            self.whole
                .send_if_modified(|whole| !std::mem::replace(whole, true));
        }
        let messages = self.logs.read(shard, applied + 1).await;
        let replica = Arc::clone(&self.replica);
        if messages.is_empty() {
            timeout(
                if is_behind == Some(true) {
                    REPLICA_PAUSE
                } else {
                    READ_INTERVAL
                },
                self.read.notified(),
            )
            .await
            .ok();
            return Ok(());
        }
        off_thread(move || replica.apply(shard, &messages)).await
    }

    pub async fn follow(self: Arc<Self>) {
        loop {
            let applied = self.replica.position(self.shard);
            self.applied.send_replace(applied);
            if let Err(error) = self.step(applied).await {
                tracing::warn!(%error, shard = self.shard.index, "cannot follow the log; trying again");
                sleep(RETRY_PAUSE).await;
            }
        }
    }
}
