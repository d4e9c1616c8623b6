//! Changes in a cluster: any node puts them into their shard's log, and the shard's holders apply them in its order.

use std::{borrow::Cow, sync::Arc};

use futures_util::future::{BoxFuture, try_join_all};
use serde::{Deserialize, Serialize};

use super::{Batch, Engine, Peers, Receipt, Result, batch::Requests, query::encode};
use crate::series::{
    Sample, SeriesKey, Shard,
    cache::{CacheLog, CacheRequest, stable_hash},
};

/// Half of what a broker takes in one message by default. The counts below keep to it too.
const PIECE_BYTES: usize = 512 << 10;
const PIECE_SAMPLES: usize = 16_384;
const PIECE_REQUESTS: usize = 16_384;

/// Logs outlast an upgrade, and refer to positions in this list: add at its end.
#[derive(Serialize, Deserialize)]
enum Change<'a> {
    Samples(#[serde(borrow)] Vec<(&'a str, Cow<'a, [Sample]>)>),
    /// It always has an id, so that a copy of the cache which has already taken it does not take it again.
    Requests {
        key: &'a str,
        batch_id: u64,
        requests: Cow<'a, [CacheRequest]>,
    },
    CacheLog {
        key: &'a str,
        log: Cow<'a, CacheLog>,
    },
    /// An idle series is dropped only if nothing newer has reached it in the meantime.
    Delete {
        key: &'a str,
        if_newest_ms: Option<i64>,
    },
}

/// Packed keys of one shard, each with samples and the number of observations that those count for.
#[derive(Default)]
struct Piece<'a> {
    parts: Vec<(&'a str, &'a [Sample], usize)>,
    bytes: usize,
}

fn pieces(batch: &Batch, count: u16) -> Vec<(Shard, Piece<'_>)> {
    let (mut open, mut full): (Vec<(Shard, Piece<'_>)>, Vec<_>) =
        (Shard::all(count).map(|shard| (shard, Piece::default())).collect(), Vec::new());
    for (key, samples, observations) in batch.parts() {
        let (shard, piece) = &mut open[usize::from(Shard::of(SeriesKey::name_in(key), count).index)];
        let mut repeats = observations - samples.len();
        for samples in samples.chunks(PIECE_SAMPLES) {
            let bytes = key.len() + size_of_val(samples) + 8;
            if piece.bytes + bytes > PIECE_BYTES {
                full.push((*shard, std::mem::take(piece)));
            }
            piece.parts.push((key, samples, samples.len() + std::mem::take(&mut repeats)));
            piece.bytes += bytes;
        }
    }
    full.extend(open.into_iter().filter(|(_, piece)| piece.bytes > 0));
    full
}

type Acknowledgement = BoxFuture<'static, Result<()>>;

impl Engine {
    /// Puts a batch into the logs. The inner future ends when they have replicated all of it.
    pub(super) async fn replicate(
        self: &Arc<Self>,
        peers: &dyn Peers,
        batch: Batch,
    ) -> Result<impl Future<Output = Result<Receipt>> + use<>> {
        let (mut receipt, mut changes) = (batch.receipt.clone(), Vec::new());
        for (shard, Piece { parts, .. }) in pieces(&batch, peers.count()) {
            let verdicts = if batch.admitted {
                Vec::new()
            } else {
                self.admit_series(shard, parts.iter().map(|part| part.0).collect()).await?
            };
            let mut admitted = Vec::with_capacity(parts.len());
            for (index, (key, samples, observations)) in parts.into_iter().enumerate() {
                match verdicts.get(index).copied().flatten() {
                    Some(limit) => receipt.withdraw(observations, key, || self.at_limit(limit)),
                    None => admitted.push((key, Cow::Borrowed(samples))),
                }
            }
            changes.extend((!admitted.is_empty()).then_some((shard, Change::Samples(admitted))));
        }
        if let Some(Requests { key, batch_id, requests }) = &batch.requests {
            match self.admit_cache(key).await? {
                Some(limit) => receipt.withdraw(requests.len(), key.packed(), || self.at_limit(limit)),
                None => {
                    let id = batch_id.unwrap_or_else(|| fastrand::u64(..));
                    changes.extend(requests.chunks(PIECE_REQUESTS).enumerate().map(|(index, requests)| {
                        let batch_id = if index == 0 { id } else { stable_hash(&format!("{id}/{index}")) };
                        (
                            self.shard_of(key),
                            Change::Requests { key: key.packed(), batch_id, requests: Cow::Borrowed(requests) },
                        )
                    }));
                }
            }
        }
        for (key, log) in &batch.cache_logs {
            changes.push((self.shard_of(key), Change::CacheLog { key: key.packed(), log: Cow::Borrowed(log) }));
        }
        let mut pending: Vec<Acknowledgement> = Vec::with_capacity(changes.len());
        for (shard, change) in changes {
            pending.push(peers.append(shard, encode(&change)?).await?);
        }
        let engine = Arc::clone(self);
        Ok(async move {
            try_join_all(pending).await?;
            engine.tallies.count(&receipt);
            Ok(receipt)
        })
    }

    pub(super) async fn replicate_deletion(
        &self,
        peers: &dyn Peers,
        key: &SeriesKey,
        if_newest_ms: Option<i64>,
    ) -> Result<()> {
        peers.append(self.shard_of(key), encode(&Change::Delete { key: key.packed(), if_newest_ms })?).await?.await
    }

    /// Drops this node's idle series on both of their holders, for as long as it is polled.
    pub async fn expire_through_log(self: Arc<Self>) {
        while let Some(peers) = self.peers() {
            tokio::time::sleep(std::time::Duration::from_millis(self.expiry_interval_ms().max(1) as u64)).await;
            for series in self.idle_series() {
                let newest_ms = series.live.lock().newest_ms;
                if let Err(error) = self.replicate_deletion(peers, &series.key, Some(newest_ms)).await {
                    tracing::warn!(%error, "cannot drop idle series");
                    break;
                }
            }
        }
    }

    /// The number of the last message of a shard's log that this node has applied.
    pub fn position(&self, shard: Shard) -> u64 {
        self.positions.lock().get(&shard.index).copied().unwrap_or(0)
    }

    /// Applies consecutive messages of a shard's log, each with its number. A change and the position after it become
    /// durable together, so after a failure the caller goes on from [`Self::position`].
    pub fn apply(&self, shard: Shard, messages: &[(u64, Vec<u8>)]) -> Result<()> {
        let mut batches = Vec::new();
        for (number, message) in messages {
            let mut batch = Batch::admitted();
            match postcard::from_bytes(message) {
                Ok(Change::Samples(parts)) => parts.iter().for_each(|(key, samples)| batch.add_packed(key, samples)),
                Ok(Change::Requests { key, batch_id, requests }) => {
                    batch.requests = Some(Requests {
                        key: SeriesKey::from_packed(key),
                        batch_id: Some(batch_id),
                        requests: requests.into_owned(),
                    });
                }
                Ok(Change::CacheLog { key, log }) => {
                    batch.cache_logs.push((SeriesKey::from_packed(key), log.into_owned()))
                }
                Ok(Change::Delete { key, if_newest_ms }) => {
                    self.commit(&std::mem::take(&mut batches).iter().collect::<Vec<_>>(), Some((shard, number - 1)))?;
                    let series = self.series(&SeriesKey::from_packed(key)).ok();
                    self.delete_where(series.as_slice(), |live| {
                        if_newest_ms.is_none_or(|newest_ms| live.newest_ms == newest_ms)
                    })?;
                }
                Err(_) => {
                    tracing::warn!(shard = shard.index, number, "skipped a message of the log that no node wrote")
                }
            }
            batches.push(batch);
        }
        self.commit(&batches.iter().collect::<Vec<_>>(), messages.last().map(|last| (shard, last.0))).map(drop)
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn changes_in_the_log_keep_their_encoding() {
        crate::testing::pins::check::<super::Change<'_>>("log change");
    }
}
