//! Keeps a cluster to its limits on series and caches.
//!
//! What the log has acknowledged cannot be refused any more, so a writer asks a shard's holder beforehand. The holder
//! also grants it a part of the room that is left, within which the writer need not ask again.

use std::{collections::HashMap, sync::Arc};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::{Engine, Result, off_thread, query::Query};
use crate::series::{SeriesKey, Shard};

/// An answer also waits for its holder to catch up, so this bounds how far a writer can run ahead of it.
const MAX_CREDIT: usize = 500_000;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Limit {
    Series,
    Caches,
}

/// By shard, how many more series this node may write to without asking.
#[derive(Default)]
pub struct Credits(Mutex<HashMap<u16, usize>>);

#[derive(Clone, Serialize, Deserialize)]
pub struct Admit {
    keys: Vec<String>,
    are_caches: bool,
}

impl Query for Admit {
    /// For each key the limit that it would break, and the credit.
    type Answer = (Vec<Option<Limit>>, usize);
    const NAME: &'static str = "admit";

    async fn answer(self, engine: Arc<Engine>, shard: Shard) -> Result<Self::Answer> {
        let judge = move || {
            let known = engine.registry.read();
            let mut room = engine.config.max_series.saturating_sub(known.by_key.len());
            let verdict = |key: &String| {
                if self.are_caches && known.lacks_room_for_cache(key, engine.config.max_caches) {
                    return Some(Limit::Caches);
                }
                if !known.by_key.contains_key(key.as_str()) {
                    let Some(less) = room.checked_sub(1) else { return Some(Limit::Series) };
                    room = less;
                }
                None
            };
            let verdicts = self.keys.iter().map(verdict).collect();
            // Every node writes, to both of this node's shards.
            Ok((verdicts, (room / (2 * usize::from(shard.count))).min(MAX_CREDIT)))
        };
        off_thread(judge).await
    }
}

impl Engine {
    pub(super) fn at_limit(&self, limit: Limit) -> String {
        let (what, most) = match limit {
            Limit::Series => ("series", self.config.max_series),
            Limit::Caches => ("caches", self.config.max_caches),
        };
        format!("the server holds its limit of {most} {what}; raise --max-{what} or delete some")
    }

    /// For each of a shard's packed keys, the limit that writing to it would break. Empty if none would.
    pub(super) async fn admit_series(self: &Arc<Self>, shard: Shard, keys: Vec<&str>) -> Result<Vec<Option<Limit>>> {
        let spend = |credit: &mut usize| credit.checked_sub(keys.len()).map(|left| *credit = left);
        if self.credits.0.lock().get_mut(&shard.index).and_then(spend).is_some() {
            return Ok(Vec::new());
        }
        let (verdicts, credit) =
            self.ask(shard, Admit { keys: keys.into_iter().map(str::to_owned).collect(), are_caches: false }).await?;
        self.credits.0.lock().insert(shard.index, credit);
        Ok(verdicts)
    }

    pub(super) async fn admit_cache(self: &Arc<Self>, key: &SeriesKey) -> Result<Option<Limit>> {
        let (verdicts, _) =
            self.ask(self.shard_of(key), Admit { keys: vec![key.packed().to_owned()], are_caches: true }).await?;
        Ok(verdicts.into_iter().flatten().next())
    }
}
