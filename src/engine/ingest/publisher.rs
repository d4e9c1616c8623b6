//! Puts changes into their shards' logs. Any node of a cluster does so for any series.

use std::{borrow::Cow, sync::Arc};

use futures_util::future::join_all;

use super::{
    Batch, Receipt, Writer,
    admission::Admission,
    batch::{Part, Requests},
    change::Change,
};
use crate::{
    engine::{
        Result,
        sharding::{Dispatcher, KEYS_IN_A_CALL, Peers, Router, encode},
    },
    series::{SeriesKey, Shard, cache::stable_hash, combine::Feed},
};

/// Half of what a broker takes in one message by default. The counts below keep to it too.
const PIECE_BYTES: usize = 512 << 10;
const PIECE_SAMPLES: usize = 16_384;
const PIECE_REQUESTS: usize = 16_384;
const PIECE_READINGS: usize = 4096;
/// The most that a reading, or a feed's own fields, take in a message.
const READING_BYTES: usize = 64;

/// As much of a batch as goes into one message.
struct Piece<'a> {
    shard: Shard,
    parts: Vec<Part<'a>>,
    bytes: usize,
}

impl Piece<'_> {
    fn empty(shard: Shard) -> Self {
        Self {
            shard,
            parts: Vec::new(),
            bytes: 0,
        }
    }
}

fn pieces(batch: &Batch, shard_count: u16) -> Vec<Piece<'_>> {
    let mut open: Vec<Piece<'_>> = Shard::all(shard_count).map(Piece::empty).collect();
    let mut full = Vec::new();
    for Part {
        key,
        samples,
        observations,
    } in batch.parts()
    {
        let shard = Shard::of(SeriesKey::name_in(key), shard_count);
        let piece = &mut open[usize::from(shard.index)];
        let mut repeats = observations - samples.len();
        for samples in samples.chunks(PIECE_SAMPLES) {
            let bytes = key.len() + size_of_val(samples) + 8;
            if piece.bytes + bytes > PIECE_BYTES {
                full.push(std::mem::replace(piece, Piece::empty(shard)));
            }
            piece.parts.push(Part {
                key,
                samples,
                observations: samples.len() + std::mem::take(&mut repeats),
            });
            piece.bytes += bytes;
        }
    }
    full.extend(open.into_iter().filter(|piece| piece.bytes > 0));
    full
}

/// A batch's feeds for one shard, as much as goes into each message.
fn feed_pieces(batch: &Batch, shard: Shard) -> Vec<Vec<(&str, Cow<'_, Feed>)>> {
    let mut pieces: Vec<Vec<_>> = Vec::new();
    let mut room = 0;
    for (key, feed) in batch.feeds.iter().filter(|(key, _)| shard.holds(key)) {
        for readings in feed.readings.chunks(PIECE_READINGS) {
            let bytes = key.packed().len() + (readings.len() + 1) * READING_BYTES;
            if bytes > room {
                pieces.push(Vec::new());
                room = PIECE_BYTES;
            }
            room -= bytes;
            let part = Feed {
                readings: readings.to_vec(),
                ..*feed
            };
            if let Some(piece) = pieces.last_mut() {
                piece.push((key.packed(), Cow::Owned(part)));
            }
        }
    }
    pieces
}

fn request_changes(cache: &Requests) -> impl Iterator<Item = Change<'_>> {
    let id = cache.batch_id.unwrap_or_else(|| fastrand::u64(..));
    cache
        .requests
        .chunks(PIECE_REQUESTS)
        .enumerate()
        .map(move |(index, requests)| Change::Requests {
            key: cache.key.packed(),
            batch_id: if index == 0 {
                id
            } else {
                stable_hash(&format!("{id}/{index}"))
            },
            requests: Cow::Borrowed(requests),
        })
}

pub struct Publisher {
    writer: Arc<Writer>,
    router: Arc<Router>,
    admission: Arc<Admission>,
}

impl Publisher {
    pub fn new(writer: &Arc<Writer>, router: &Arc<Router>) -> Self {
        Self {
            writer: Arc::clone(writer),
            router: Arc::clone(router),
            admission: Admission::new(writer.local(), router, writer.limits()),
        }
    }

    fn stamped(&self, change: &Change<'_>) -> Result<Vec<u8>> {
        let mut message = encode(change)?;
        self.writer.stamp_clock.stamp().append_to(&mut message);
        Ok(message)
    }

    pub fn register(&self, dispatcher: &mut Dispatcher) {
        self.admission.register(dispatcher);
    }

    /// The changes that the limits allow. The rest is withdrawn from `receipt`.
    async fn admitted_changes<'a>(
        &self,
        batch: &'a Batch,
        receipt: &mut Receipt,
    ) -> Result<Vec<(Shard, Change<'a>)>> {
        let limits = self.admission.limits;
        let mut changes = Vec::new();
        for Piece { shard, parts, .. } in pieces(batch, self.router.shard_count()) {
            let broken = if batch.admitted {
                Vec::new()
            } else {
                let keys = parts.iter().map(|part| part.key).collect();
                self.admission.admit_series(shard, keys).await?
            };
            let mut admitted = Vec::with_capacity(parts.len());
            for (index, part) in parts.into_iter().enumerate() {
                match broken.get(index).copied().flatten() {
                    Some(limit) => {
                        receipt.withdraw(part.observations, part.key, || limit.explain(limits))
                    }
                    None => admitted.push((part.key, Cow::Borrowed(part.samples))),
                }
            }
            if !admitted.is_empty() {
                changes.push((shard, Change::Samples(admitted)));
            }
        }
        for shard in self.router.shards() {
            for feeds in feed_pieces(batch, shard) {
                let keys = feeds.iter().map(|(key, _)| *key).collect();
                let broken = self.admission.admit_series(shard, keys).await?;
                let mut admitted = Vec::with_capacity(feeds.len());
                for (index, (key, feed)) in feeds.into_iter().enumerate() {
                    match broken.get(index).copied().flatten() {
                        Some(limit) => {
                            receipt.withdraw(feed.readings.len(), key, || limit.explain(limits));
                        }
                        None => admitted.push((key, feed)),
                    }
                }
                changes.push((shard, Change::Feeds(admitted)));
            }
        }
        if let Some(cache) = &batch.requests {
            let shard = self.router.shard_of(&cache.key);
            match self.admission.admit_cache(&cache.key).await? {
                Some(limit) => receipt.withdraw(cache.requests.len(), cache.key.packed(), || {
                    limit.explain(limits)
                }),
                None => changes.extend(request_changes(cache).map(|change| (shard, change))),
            }
        }
        for (key, log) in &batch.cache_logs {
            changes.push((
                self.router.shard_of(key),
                Change::CacheLog {
                    key: key.packed(),
                    log: Cow::Borrowed(log),
                },
            ));
        }
        Ok(changes)
    }

    /// Puts a batch into the logs. The inner future ends when they have replicated all of it.
    pub async fn publish(
        &self,
        peers: &dyn Peers,
        batch: Batch,
    ) -> Result<impl Future<Output = Result<Receipt>> + use<>> {
        let mut receipt = batch.receipt.clone();
        let mut acknowledgements = Vec::new();
        for (shard, change) in self.admitted_changes(&batch, &mut receipt).await? {
            match peers.append(shard, self.stamped(&change)?).await {
                Ok(acknowledgement) => acknowledgements.push(acknowledgement),
                Err(error) => {
                    acknowledgements.push(Box::pin(std::future::ready(Err(error))));
                    break;
                }
            }
        }
        // A refusal waits for all the parts, so that none is still on its way in time to count.
        Ok(async move {
            join_all(acknowledgements)
                .await
                .into_iter()
                .collect::<Result<()>>()?;
            Ok(receipt)
        })
    }

    /// Drops those of a shard's series that no message after `seen` writes to.
    pub async fn expire(
        &self,
        peers: &dyn Peers,
        shard: Shard,
        keys: &[SeriesKey],
        seen: u64,
    ) -> Result<()> {
        for keys in keys.chunks(KEYS_IN_A_CALL) {
            let keys = keys.iter().map(SeriesKey::packed).collect();
            let change = self.stamped(&Change::Expire { keys, seen })?;
            peers.append(shard, change).await?.await?;
        }
        Ok(())
    }

    pub async fn delete(
        &self,
        peers: &dyn Peers,
        key: &SeriesKey,
        if_newest_ms: Option<i64>,
    ) -> Result<()> {
        let change = self.stamped(&Change::Delete {
            key: key.packed(),
            if_newest_ms,
        })?;
        peers.append(self.router.shard_of(key), change).await?.await
    }
}
