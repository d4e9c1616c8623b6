//! Keeps this node's copy of a shard: from the shard's log in its order, or from the other holder.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Batch, Export, Writer, batch::Requests, change::Change, writer::Position};
use crate::{
    engine::{
        Error, Result, off_thread,
        sharding::{Consistency, Dispatcher, Peers, Query, Router},
    },
    series::{SeriesKey, Shard},
};

/// How far a node has applied a shard's log.
#[derive(Clone, Serialize, Deserialize)]
struct Applied;

impl Query for Applied {
    type Part = Writer;
    type Answer = u64;
    const NAME: &'static str = "applied";
    const CONSISTENCY: Consistency = Consistency::Unchecked;

    async fn answer(self, writer: Arc<Writer>, shard: Shard) -> Result<u64> {
        Ok(writer.position(shard))
    }
}

pub struct Replica {
    writer: Arc<Writer>,
    router: Arc<Router>,
}

impl Replica {
    pub(in crate::engine) fn new(writer: &Arc<Writer>, router: &Arc<Router>) -> Arc<Self> {
        Arc::new(Self {
            writer: Arc::clone(writer),
            router: Arc::clone(router),
        })
    }

    pub(in crate::engine) fn register(&self, dispatcher: &mut Dispatcher) {
        dispatcher.add::<Applied>(&self.writer);
        dispatcher.add::<Export>(self.writer.local());
    }

    /// The number of the last message of a shard's log that this node has applied.
    pub fn position(&self, shard: Shard) -> u64 {
        self.writer.position(shard)
    }

    /// Whether work that one node does for the whole cluster falls to this one: no node before it
    /// answers.
    pub async fn is_on_duty(&self) -> bool {
        let own = self.router.peers().map_or(0, Peers::index);
        for shard in self.router.shards().take(own.into()) {
            let asked = self
                .router
                .ask_node(&self.writer, shard.index, shard, Applied);
            if asked.await.is_ok() {
                return false;
            }
        }
        true
    }

    fn commit(&self, batches: &[Batch], position: Option<Position>) -> Result<()> {
        self.writer
            .commit(&batches.iter().collect::<Vec<_>>(), position)
            .map(drop)
    }

    /// Applies consecutive messages of a shard's log, each with its number. A change and the
    /// position after it become durable together, so after a failure the caller goes on from
    /// [`Self::position`].
    pub fn apply(&self, shard: Shard, messages: &[(u64, Vec<u8>)]) -> Result<()> {
        let mut batches = Vec::new();
        for (number, message) in messages {
            let mut batch = Batch::admitted();
            match postcard::from_bytes(message) {
                Ok(Change::Samples(parts)) => {
                    for (key, samples) in &parts {
                        batch.add_packed(key, samples);
                    }
                }
                Ok(Change::Requests {
                    key,
                    batch_id,
                    requests,
                }) => {
                    batch.requests = Some(Requests {
                        key: SeriesKey::from_packed(key),
                        batch_id: Some(batch_id),
                        requests: requests.into_owned(),
                    });
                }
                Ok(Change::CacheLog { key, log }) => {
                    batch
                        .cache_logs
                        .push((SeriesKey::from_packed(key), log.into_owned()));
                }
                Ok(Change::Feeds(feeds)) => {
                    for (key, feed) in feeds {
                        batch.add_feed(SeriesKey::from_packed(key), feed.into_owned());
                    }
                }
                Ok(Change::Delete { key, if_newest_ms }) => {
                    self.commit(
                        &std::mem::take(&mut batches),
                        Some(Position {
                            shard,
                            number: number - 1,
                        }),
                    )?;
                    let series = self
                        .writer
                        .local()
                        .series(&SeriesKey::from_packed(key))
                        .ok();
                    self.writer.delete_where(series.as_slice(), |live| {
                        if_newest_ms.is_none_or(|newest_ms| live.newest_ms == newest_ms)
                    })?;
                }
                Err(_) => {
                    tracing::warn!(
                        shard = shard.index,
                        number,
                        "skipped a message of the log that no node wrote"
                    );
                }
            }
            batches.push(batch);
        }
        self.commit(
            &batches,
            messages
                .last()
                .map(|&(number, _)| Position { shard, number }),
        )
    }

    async fn write(&self, batch: Batch, position: Option<Position>) -> Result<()> {
        let writer = Arc::clone(&self.writer);
        off_thread(move || writer.commit(&[&batch], position).map(drop)).await
    }

    /// Replaces this node's series of a shard, whose log now starts at message `first`, with the
    /// other holder's.
    ///
    /// That one goes on applying the log meanwhile. This node resumes from where the other stood at
    /// the start, and applying a change again leaves the same series.
    pub async fn copy_shard(&self, shard: Shard, from_node: u16, first: u64) -> Result<()> {
        let at = |number: u64| Some(Position { shard, number });
        let own = self.position(shard);
        let theirs = self
            .router
            .ask_node(&self.writer, from_node, shard, Applied)
            .await?;
        if theirs + 1 < first {
            let other_is_first_holder = from_node != shard.holders()[1];
            if own < theirs || (own == theirs && other_is_first_holder) {
                return Err(Error::Unavailable(format!(
                    "node {from_node} lacks the same messages, and goes on first"
                )));
            }
            tracing::error!(
                shard = shard.index,
                lost = first - 1 - own,
                "neither holder has applied messages that the log has dropped; \
                 going on without them"
            );
            return self.write(Batch::admitted(), at(first - 1)).await;
        }

        let fetch = |export: Export| {
            self.router
                .ask_node(self.writer.local(), from_node, shard, export)
        };
        // Nothing is given up before the other node has shown that it can answer.
        let mut page = fetch(Export::default()).await?;
        self.write(Batch::admitted(), at(0)).await?;
        let writer = Arc::clone(&self.writer);
        off_thread(move || {
            let outdated = writer
                .local()
                .registry
                .with_prefix("", usize::MAX, |key| shard.holds(key));
            writer.delete_where(&outdated, |_| true)
        })
        .await?;
        while let Some(next) = page.next.take() {
            self.write(page.into_batch(), None).await?;
            page = fetch(next).await?;
        }
        self.write(page.into_batch(), at(theirs)).await
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        engine::{
            sharding::{check_pins, encode},
            testing::{T0, TestStore, cpu},
        },
        series::Sample,
    };

    #[test]
    fn changes_apply_in_the_order_of_the_log_and_the_position_outlives_a_crash() {
        let store = TestStore::new();
        let key = cpu("web");
        let write = |time_ms, value| {
            Change::Samples(vec![(key.packed(), vec![Sample { time_ms, value }].into())])
        };
        let delete = |if_newest_ms| Change::Delete {
            key: key.packed(),
            if_newest_ms,
        };
        let changes = [
            write(T0, 1.0),
            delete(None),
            write(T0 + 1, 2.0),
            delete(Some(T0)),
        ];
        let messages: Vec<_> = (1..)
            .zip(changes.iter().map(|change| encode(change).unwrap()))
            .collect();
        Replica::new(&store.writer, &store.router)
            .apply(Shard::WHOLE, &messages)
            .unwrap();
        let store = store.reopened();
        assert_eq!(store.values(&key), [2.0]);
        assert_eq!(store.writer.position(Shard::WHOLE), 4);
    }

    #[test]
    fn queries_keep_their_encoding() {
        check_pins::<Applied>();
        check_pins::<Export>();
    }
}
