//! Reads series out page by page: for a node that the log has left behind, and between a server and
//! a backup.

use std::{ops::Bound, sync::Arc};

use serde::{Deserialize, Serialize};

use super::Batch;
use crate::{
    engine::{Error, Result, local::LocalStore, off_thread, sharding::Query},
    series::{Sample, SeriesKey, Shard, cache::CacheLog},
};

/// A page ends at either of these. A cache's log counts as [`CACHE_LOG_SAMPLES`].
const PAGE_SERIES: usize = 2000;
const PAGE_SAMPLES: usize = 1 << 18;
const CACHE_LOG_SAMPLES: usize = 1 << 14;

/// Asks for the page that starts at this packed key and time.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Export {
    key: String,
    from_ms: i64,
}

#[derive(Serialize, Deserialize)]
struct ExportedSeries {
    key: SeriesKey,
    samples: Vec<Sample>,
    /// It comes with the cache's last samples, as of the same moment.
    cache_log: Option<CacheLog>,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Page {
    parts: Vec<ExportedSeries>,
    pub next: Option<Export>,
}

impl Export {
    pub fn read(&self, local: &LocalStore, shard: Shard) -> Result<Page> {
        let found = local
            .registry
            .select(Bound::Included(&self.key), "", PAGE_SERIES + 1, |key| {
                shard.holds(key)
            });
        let mut page = Page::default();
        let mut room = PAGE_SAMPLES;
        for (index, series) in found.iter().enumerate() {
            let key = series.key.clone();
            let resume_at = |from_ms: i64| {
                Some(Self {
                    key: series.key.packed().to_owned(),
                    from_ms,
                })
            };
            if room == 0 || index == PAGE_SERIES {
                page.next = resume_at(0);
                break;
            }
            let from_ms = if key.packed() == self.key {
                self.from_ms
            } else {
                0
            };
            let _io = series.io.lock();
            let (samples, live) = match local.read_locked(series, from_ms..i64::MAX, room) {
                Err(Error::NotFound(_)) => continue,
                read => read?,
            };
            if let Some(last) = samples.last().filter(|_| samples.len() == room) {
                page.next = resume_at(last.time_ms + 1);
                page.parts.push(ExportedSeries {
                    key,
                    samples,
                    cache_log: None,
                });
                break;
            }
            let cache_log = live.cache.as_ref().map(|cache| cache.log.clone());
            room = room.saturating_sub(
                samples.len() + cache_log.as_ref().map_or(0, |_| CACHE_LOG_SAMPLES),
            );
            page.parts.push(ExportedSeries {
                key,
                samples,
                cache_log,
            });
        }
        Ok(page)
    }
}

impl Query for Export {
    type Part = LocalStore;
    type Answer = Page;
    const NAME: &'static str = "export";

    async fn answer(self, local: Arc<LocalStore>, shard: Shard) -> Result<Page> {
        off_thread(move || self.read(&local, shard)).await
    }
}

impl Page {
    pub fn into_batch(self) -> Batch {
        let mut batch = Batch::admitted();
        for ExportedSeries {
            key,
            samples,
            cache_log,
        } in self.parts
        {
            batch.add_packed(key.packed(), &samples);
            batch.cache_logs.extend(cache_log.map(|log| (key, log)));
        }
        batch
    }
}
