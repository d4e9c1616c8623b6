//! Takes changes in and makes them durable.
//!
//! A batch is checked in `batch`. A single node queues it in `intake`, and a cluster's node puts it
//! into the log in `publisher`, from where a `replica` takes it. Either way the `writer` journals
//! and applies it, and the `sealer` later moves it into the database, when `upkeep` says so.

mod admission;
mod batch;
mod change;
mod expiry;
mod intake;
mod publisher;
mod recovery;
mod replica;
mod sealer;
mod stamp;
mod transfer;
mod upkeep;
mod writer;

use std::{sync::Arc, time::Duration};

use futures_util::future::Either;

pub use self::{
    batch::{Batch, Receipt},
    replica::Replica,
    sealer::Sealer,
    stamp::{CONFIRM_WITHIN, REFUSE_AFTER},
    transfer::Export,
    upkeep::Upkeep,
    writer::Writer,
};
use self::{expiry::Expiry, intake::Intake, publisher::Publisher};
use super::{
    Result,
    counter::Counter,
    local::Live,
    off_thread,
    sharding::{Dispatcher, Peers, Router},
    workers::Workers,
};
use crate::series::{SeriesKey, Shard};

/// Observations and cache requests that clients have sent to this node.
#[derive(Default)]
pub struct IngestCounters {
    pub accepted: Counter,
    pub rejected: Counter,
}

impl IngestCounters {
    fn count(&self, receipt: &Receipt) {
        self.accepted.add(receipt.accepted);
        self.rejected.add(receipt.rejected);
    }
}

pub struct Ingest {
    writer: Arc<Writer>,
    router: Arc<Router>,
    intake: Intake,
    publisher: Publisher,
    expiry: Expiry,
    pub(super) counters: Arc<IngestCounters>,
}

impl Ingest {
    pub(super) fn start(
        writer: &Arc<Writer>,
        router: &Arc<Router>,
        idle_expiry: Duration,
        workers: &Workers,
    ) -> Result<Arc<Self>> {
        let counters = Arc::new(IngestCounters::default());
        let counting = Arc::clone(&counters);
        Ok(Arc::new(Self {
            writer: Arc::clone(writer),
            router: Arc::clone(router),
            intake: Intake::start(writer, workers, move |receipt| counting.count(receipt))?,
            publisher: Publisher::new(writer, router),
            expiry: Expiry::after(idle_expiry),
            counters,
        }))
    }

    pub(super) fn register(&self, dispatcher: &mut Dispatcher) {
        self.publisher.register(dispatcher);
    }

    /// Refuses further batches. Those that are queued are still written.
    pub(super) fn close(&self) {
        self.intake.close();
    }

    /// Queues a batch, waiting while the queue is full. The inner future ends when the batch is on
    /// disk.
    /// Batches are applied in the order in which they were queued.
    pub async fn submit(&self, batch: Batch) -> impl Future<Output = Result<Receipt>> + use<> {
        let room = self.intake.room_for(&batch).await;
        let Some(peers) = self.router.peers() else {
            return Either::Right(self.intake.queue(batch, room));
        };
        let published = Box::pin(self.publisher.publish(peers, batch)).await;
        let counters = Arc::clone(&self.counters);
        Either::Left(async move {
            let _room = room;
            published?.await.inspect(|receipt| counters.count(receipt))
        })
    }

    pub async fn record(&self, batch: Batch) -> Result<Receipt> {
        self.submit(batch).await.await
    }

    /// With `if_newest_ms`, a series that has meanwhile got a newer observation stays.
    pub async fn delete(&self, key: &SeriesKey, if_newest_ms: Option<i64>) -> Result<()> {
        if let Some(peers) = self.router.peers() {
            return self.publisher.delete(peers, key, if_newest_ms).await;
        }
        let writer = Arc::clone(&self.writer);
        let series = writer.local().series(key)?;
        let is_doomed = move |live: &Live| if_newest_ms.is_none_or(|own| own == live.newest_ms);
        off_thread(move || writer.delete_where(&[series], is_doomed).map(drop)).await
    }

    async fn expire_shard(&self, peers: &dyn Peers, shard: Shard) -> Result<()> {
        // The position is read first, so that every write up to it shows in the series.
        let seen = self.writer.position(shard);
        let expiry = self.expiry;
        let local = Arc::clone(self.writer.local());
        let idle = off_thread(move || Ok(expiry.idle_series(&local))).await?;
        let mut keys: Vec<SeriesKey> = idle.iter().map(|series| series.key.clone()).collect();
        keys.retain(|key| shard.holds(key));
        if keys.is_empty() || self.router.has_older_holder(shard).await {
            return Ok(());
        }
        self.publisher.expire(peers, shard, &keys, seen).await
    }

    /// Drops this node's idle series on both of their holders, for as long as it is polled.
    pub async fn expire_through_log(self: Arc<Self>) {
        while let Some(peers) = self.router.peers() {
            tokio::time::sleep(self.expiry.interval()).await;
            for shard in self.router.shards().filter(|shard| peers.is_whole(*shard)) {
                if let Err(error) = self.expire_shard(peers, shard).await {
                    tracing::warn!(%error, "cannot drop idle series");
                }
            }
        }
    }
}
