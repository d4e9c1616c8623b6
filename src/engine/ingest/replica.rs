//! Keeps this node's copy of a shard: from the shard's log in its order, or from the other holder.

use std::{collections::BTreeMap, sync::Arc};

use parking_lot::Mutex;

use serde::{Deserialize, Serialize};

use super::{
    Batch, Export, Writer, batch::Requests, change::Change, stamp::Stamp, writer::Position,
};
use crate::{
    engine::{
        Error, Result, off_thread,
        sharding::{Consistency, Dispatcher, Peers, Query, Router, VERSION},
    },
    series::{Sample, SeriesKey, Shard, between},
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
    /// By shard, the message after which each series knows the last one that wrote to it.
    tracked_after: Mutex<BTreeMap<u16, u64>>,
}

impl Replica {
    pub(in crate::engine) fn new(writer: &Arc<Writer>, router: &Arc<Router>) -> Arc<Self> {
        Arc::new(Self {
            writer: Arc::clone(writer),
            router: Arc::clone(router),
            tracked_after: Mutex::default(),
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
            if self.position_on(shard.index, shard).await.is_ok() {
                return false;
            }
        }
        true
    }

    /// The same on another node.
    pub async fn position_on(&self, node: u16, shard: Shard) -> Result<u64> {
        self.router
            .ask_node(&self.writer, node, shard, Applied)
            .await
    }

    /// Leaves `batches` empty.
    fn commit(&self, batches: &mut Vec<Batch>, position: Position) -> Result<()> {
        self.writer
            .commit(&batches.iter().collect::<Vec<_>>(), Some(position))?;
        batches.clear();
        Ok(())
    }

    /// Those of tidy `samples` for whose times the series has no value.
    fn unknown_among(&self, key: &str, samples: &[Sample]) -> Result<Vec<Sample>> {
        let local = self.writer.local();
        let mut unknown = samples.to_vec();
        if let Ok(series) = local.series(&SeriesKey::from_packed(key))
            && let Some((first, last)) = samples.first().zip(samples.last())
        {
            let known = local.read(&series, first.time_ms..last.time_ms + 1, usize::MAX)?;
            unknown.retain(|sample| between(&known, sample.time_ms..sample.time_ms + 1).is_empty());
        }
        Ok(unknown)
    }

    /// After a restart or a copy, what came since `seen` may be unknown. The series then stay until
    /// this node finds them idle itself.
    fn expire(&self, shard: Shard, keys: &[&str], seen: u64) -> Result<()> {
        if self.tracked_after.lock().get(&shard.index) > Some(&seen) {
            return Ok(());
        }
        let find = |key: &&str| {
            self.writer
                .local()
                .series(&SeriesKey::from_packed(key))
                .ok()
        };
        let idle: Vec<_> = keys.iter().filter_map(find).collect();
        self.writer
            .delete_where(&idle, |live| live.written_by_message <= seen)
            .map(drop)
    }

    /// A change that `is_late` undoes nothing. A deletion is carried out at once.
    fn batch_of(&self, shard: Shard, change: Change<'_>, is_late: bool) -> Result<Batch> {
        let mut batch = Batch::admitted();
        match change {
            Change::Samples(parts) if is_late => {
                for (key, samples) in &parts {
                    batch.add_packed(key, &self.unknown_among(key, samples)?);
                }
            }
            Change::Samples(parts) => {
                for (key, samples) in &parts {
                    batch.add_packed(key, samples);
                }
            }
            Change::Requests {
                key,
                batch_id,
                requests,
            } => {
                batch.requests = Some(Requests {
                    key: SeriesKey::from_packed(key),
                    batch_id: Some(batch_id),
                    requests: requests.into_owned(),
                });
            }
            Change::CacheLog { key, log } => {
                batch
                    .cache_logs
                    .push((SeriesKey::from_packed(key), log.into_owned()));
            }
            Change::Feeds(feeds) => {
                for (key, feed) in feeds {
                    batch.add_feed(SeriesKey::from_packed(key), feed.into_owned());
                }
            }
            Change::Expire { keys, seen } => self.expire(shard, &keys, seen)?,
            Change::Delete { .. } if is_late => {}
            Change::Delete { key, if_newest_ms } => {
                let series = self
                    .writer
                    .local()
                    .series(&SeriesKey::from_packed(key))
                    .ok();
                self.writer.delete_where(series.as_slice(), |live| {
                    if_newest_ms.is_none_or(|newest_ms| live.newest_ms == newest_ms)
                })?;
            }
        }
        Ok(batch)
    }

    /// Applies consecutive messages of a shard's log, each with its number. A change and the
    /// position after it become durable together, so after a failure the caller goes on from
    /// [`Self::position`].
    pub fn apply(&self, shard: Shard, messages: &[(u64, Vec<u8>)]) -> Result<()> {
        let mut batches = Vec::new();
        let mut position = Position {
            shard,
            number: self.position(shard),
            latest_ms: self.writer.latest_ms(shard),
        };
        self.tracked_after
            .lock()
            .entry(shard.index)
            .or_insert(position.number);
        for (number, message) in messages {
            match postcard::take_from_bytes::<Change<'_>>(message) {
                Ok((change, ending)) => {
                    let stamp = Stamp::at_end_of(ending);
                    let is_late =
                        stamp.is_some_and(|stamp| stamp.is_late_after(position.latest_ms));
                    // These depend on all that came before them.
                    if is_late || matches!(change, Change::Delete { .. } | Change::Expire { .. }) {
                        self.commit(&mut batches, position)?;
                    }
                    let mut batch = self.batch_of(shard, change, is_late)?;
                    batch.message_number = Some(*number);
                    batches.push(batch);
                    position.latest_ms = position
                        .latest_ms
                        .max(stamp.map_or(0, |own| own.sent_at_ms));
                }
                Err(_)
                    if Stamp::at_end_of(message).is_some_and(|stamp| stamp.version > VERSION) =>
                {
                    self.commit(&mut batches, position)?;
                    return Err(Error::Unavailable(format!(
                        "message {number} is from a newer release; upgrade this node"
                    )));
                }
                Err(_) => tracing::warn!(
                    shard = shard.index,
                    number,
                    "skipped a message of the log that no node wrote"
                ),
            }
            position.number = *number;
        }
        self.commit(&mut batches, position)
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
        let latest_ms = self.writer.latest_ms(shard);
        let at = |number: u64| {
            Some(Position {
                shard,
                number,
                latest_ms,
            })
        };
        let own = self.position(shard);
        let theirs = self.position_on(from_node, shard).await?;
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
        self.tracked_after.lock().insert(shard.index, theirs);
        self.write(page.into_batch(), at(theirs)).await
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::{
        sharding::{check_pins, encode},
        testing::{T0, TestStore, cpu},
    };

    #[test]
    fn late_write_fills_holes_and_undoes_nothing_even_after_a_crash() {
        let key = cpu("web");
        let stamped = |change: Change<'_>, sent_at_ms| {
            let mut message = encode(&change).unwrap();
            Stamp {
                version: VERSION,
                sent_at_ms,
            }
            .append_to(&mut message);
            message
        };
        let write = |times: std::ops::Range<i64>, value, sent_at_ms| {
            let samples = times
                .map(|at| Sample {
                    time_ms: T0 + at,
                    value,
                })
                .collect();
            stamped(Change::Samples(vec![(key.packed(), samples)]), sent_at_ms)
        };
        let apply = |store: &TestStore, messages: &[(u64, Vec<u8>)]| {
            Replica::new(&store.writer, &store.router).apply(Shard::WHOLE, messages)
        };
        let store = TestStore::new();
        apply(&store, &[(1, write(0..2, 2.0, 9000))]).unwrap();
        let store = store.reopened();
        let delete = Change::Delete {
            key: key.packed(),
            if_newest_ms: None,
        };
        let mut from_the_future = vec![99];
        Stamp {
            version: VERSION + 1,
            sent_at_ms: 0,
        }
        .append_to(&mut from_the_future);
        let messages = [
            (2, write(1..2, 3.0, 8000)),
            (3, write(0..3, 1.0, 3000)),
            (4, stamped(delete, 3000)),
            (5, from_the_future),
        ];
        assert!(
            apply(&store, &messages)
                .unwrap_err()
                .to_string()
                .contains("upgrade")
        );
        assert_eq!(store.values(&key), [2.0, 3.0, 1.0]);
        assert_eq!(store.writer.position(Shard::WHOLE), 4);
    }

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
    fn expiry_spares_what_was_written_after_it_looked_even_at_an_old_time_or_before_a_crash() {
        let keys = ["idle", "newer", "older"].map(cpu);
        let write = |index: usize, time_ms: i64| {
            let samples = vec![Sample {
                time_ms,
                value: 1.0,
            }];
            Change::Samples(vec![(keys[index].packed(), samples.into())])
        };
        let expire = Change::Expire {
            keys: keys.iter().map(SeriesKey::packed).collect(),
            seen: 3,
        };
        let changes = [
            write(0, T0),
            write(1, T0),
            write(2, T0),
            write(1, T0 + 1),
            write(2, T0 - 1),
            expire,
        ];
        let messages: Vec<_> = (1..)
            .zip(changes.iter().map(|change| encode(change).unwrap()))
            .collect();
        let kept = |store: &TestStore| keys.each_ref().map(|key| store.local().series(key).is_ok());
        let replica = |store: &TestStore| Replica::new(&store.writer, &store.router);

        let store = TestStore::new();
        let steady = replica(&store);
        for part in messages.chunks(3) {
            steady.apply(Shard::WHOLE, part).unwrap();
        }
        assert_eq!(kept(&store), [false, true, true]);

        let store = TestStore::new();
        replica(&store).apply(Shard::WHOLE, &messages[..5]).unwrap();
        let store = store.reopened();
        replica(&store).apply(Shard::WHOLE, &messages[5..]).unwrap();
        assert_eq!(kept(&store), [true; 3]);
    }

    #[test]
    fn queries_keep_their_encoding() {
        check_pins::<Applied>();
        check_pins::<Export>();
    }
}
