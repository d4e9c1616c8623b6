//! Copies series, page by page: to a node that the log has left behind, and between a server and a backup.

use std::{ops::Bound, sync::Arc};

use serde::{Deserialize, Serialize};

use super::{Batch, Engine, Error, Needs, Result, off_thread, query::Query};
use crate::series::{Sample, SeriesKey, Shard, cache::CacheLog};

/// A page ends at either of these. A cache's log counts as [`CACHE_LOG_SAMPLES`].
const PAGE_SERIES: usize = 2000;
const PAGE_SAMPLES: usize = 1 << 18;
const CACHE_LOG_SAMPLES: usize = 1 << 14;

/// The page that starts at this packed key and time.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Export {
    key: String,
    from_ms: i64,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Page {
    /// A cache's log comes with its last samples, as of the same moment.
    parts: Vec<(SeriesKey, Vec<Sample>, Option<CacheLog>)>,
    next: Option<Export>,
}

impl Export {
    fn page(&self, engine: &Engine, shard: Shard) -> Result<Page> {
        let found = engine.registry.select(Bound::Included(&self.key), "", PAGE_SERIES + 1, |key| shard.holds(key));
        let (mut page, mut room) = (Page::default(), PAGE_SAMPLES);
        for (index, series) in found.iter().enumerate() {
            let from = |from_ms: i64| Some(Self { key: series.key.packed().to_owned(), from_ms });
            if room == 0 || index == PAGE_SERIES {
                return Ok(Page { next: from(0), ..page });
            }
            let from_ms = if series.key.packed() == self.key { self.from_ms } else { 0 };
            let _io = series.io.lock();
            let (samples, live) = match engine.read_locked(series, from_ms..i64::MAX, room) {
                Err(Error::NotFound(_)) => continue,
                read => read?,
            };
            if let Some(last) = samples.last().filter(|_| samples.len() == room) {
                page.next = from(last.time_ms + 1);
                page.parts.push((series.key.clone(), samples, None));
                break;
            }
            let log = live.cache.as_ref().map(|cache| cache.log.clone());
            room = room.saturating_sub(samples.len() + log.as_ref().map_or(0, |_| CACHE_LOG_SAMPLES));
            page.parts.push((series.key.clone(), samples, log));
        }
        Ok(page)
    }
}

impl Query for Export {
    type Answer = Page;
    const NAME: &'static str = "export";

    async fn answer(self, engine: Arc<Engine>, shard: Shard) -> Result<Page> {
        off_thread(move || self.page(&engine, shard)).await
    }
}

/// How far a node has applied a shard's log.
#[derive(Clone, Serialize, Deserialize)]
pub struct Applied;

impl Query for Applied {
    type Answer = u64;
    const NAME: &'static str = "applied";
    const NEEDS: Needs = Needs::Nothing;

    async fn answer(self, engine: Arc<Engine>, shard: Shard) -> Result<u64> {
        Ok(engine.position(shard))
    }
}

impl Page {
    fn into_batch(self) -> (Batch, Option<Export>) {
        let mut batch = Batch::admitted();
        for (key, samples, log) in self.parts {
            batch.add_packed(key.packed(), &samples);
            batch.cache_logs.extend(log.map(|log| (key, log)));
        }
        (batch, self.next)
    }
}

impl Engine {
    /// Adds all series of this server or cluster to `target`, and returns the number of observations.
    pub(super) async fn copy_into(self: &Arc<Self>, target: &Arc<Self>) -> Result<u64> {
        let mut observations = 0;
        for shard in Shard::all(self.shard_count()) {
            let mut next = Some(Export::default());
            while let Some(export) = next {
                let batch;
                (batch, next) = self.ask(shard, export).await?.into_batch();
                observations += target.record(batch).await?.accepted;
            }
        }
        Ok(observations)
    }

    async fn commit_here(self: &Arc<Self>, batch: Batch, position: Option<(Shard, u64)>) -> Result<()> {
        let engine = Arc::clone(self);
        off_thread(move || engine.commit(&[&batch], position).map(drop)).await
    }

    /// Replaces this node's series of a shard, whose log now starts at message `first`, with the other holder's.
    ///
    /// That one goes on applying the log meanwhile. This node resumes from where the other stood at the start, and
    /// applying a change again leaves the same series.
    pub async fn copy_shard(self: &Arc<Self>, shard: Shard, from_node: u16, first: u64) -> Result<()> {
        let (own, theirs) = (self.position(shard), self.ask_node(from_node, shard, Applied).await?);
        if theirs + 1 < first {
            if (own, from_node == shard.holders()[1]) <= (theirs, false) {
                return Err(Error::Unavailable(format!("node {from_node} lacks the same messages, and goes on first")));
            }
            tracing::error!(
                shard = shard.index,
                lost = first - 1 - own,
                "neither holder has applied messages that the log has dropped; going on without them"
            );
            return self.commit_here(Batch::admitted(), Some((shard, first - 1))).await;
        }
        // Nothing is given up before the other node has shown that it can answer.
        let (mut batch, mut next) = self.ask_node(from_node, shard, Export::default()).await?.into_batch();
        self.commit_here(Batch::admitted(), Some((shard, 0))).await?;
        let engine = Arc::clone(self);
        off_thread(move || {
            engine.delete_where(&engine.registry.with_prefix("", usize::MAX, |key| shard.holds(key)), |_| true)
        })
        .await?;
        while let Some(export) = next {
            self.commit_here(batch, None).await?;
            (batch, next) = self.ask_node(from_node, shard, export).await?.into_batch();
        }
        self.commit_here(batch, Some((shard, theirs))).await
    }
}
