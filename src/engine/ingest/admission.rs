//! Keeps a cluster to its limits on series and caches.
//!
//! What the log has acknowledged cannot be refused any more, so a writer asks a shard's holder
//! beforehand. The holder also grants it a part of the room that is left, within which the writer
//! need not ask again.

use std::{collections::HashMap, sync::Arc};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::{
    engine::{
        Result, SeriesLimits,
        local::LocalStore,
        off_thread,
        sharding::{Dispatcher, Query, Router},
    },
    series::{SeriesKey, Shard},
};

/// An answer also waits for its holder to catch up, so this bounds how far a writer can run ahead
/// of it.
const MAX_CREDIT: usize = 500_000;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Limit {
    Series,
    Caches,
}

impl Limit {
    pub fn explain(self, limits: SeriesLimits) -> String {
        let (what, most) = match self {
            Self::Series => ("series", limits.max_series),
            Self::Caches => ("caches", limits.max_caches),
        };
        format!("the server holds its limit of {most} {what}; raise --max-{what} or delete some")
    }
}

#[derive(Clone, Serialize, Deserialize)]
struct Admit {
    keys: Vec<String>,
    are_caches: bool,
}

#[derive(Serialize, Deserialize)]
struct Verdicts {
    /// For each key, the limit that it would break.
    broken: Vec<Option<Limit>>,
    credit: usize,
}

impl Query for Admit {
    type Part = Admission;
    type Answer = Verdicts;
    const NAME: &'static str = "admit";

    async fn answer(self, admission: Arc<Admission>, shard: Shard) -> Result<Verdicts> {
        off_thread(move || Ok(admission.judge(&self, shard))).await
    }
}

pub struct Admission {
    local: Arc<LocalStore>,
    router: Arc<Router>,
    pub limits: SeriesLimits,
    /// By shard, how many more series this node may write to without asking.
    credits: Mutex<HashMap<u16, usize>>,
}

impl Admission {
    pub fn new(local: &Arc<LocalStore>, router: &Arc<Router>, limits: SeriesLimits) -> Arc<Self> {
        Arc::new(Self {
            local: Arc::clone(local),
            router: Arc::clone(router),
            limits,
            credits: Mutex::default(),
        })
    }

    pub fn register(self: &Arc<Self>, dispatcher: &mut Dispatcher) {
        dispatcher.add::<Admit>(self);
    }

    fn judge(&self, request: &Admit, shard: Shard) -> Verdicts {
        let known = self.local.registry.read();
        let mut room = self.limits.max_series.saturating_sub(known.by_key.len());
        let verdict = |key: &String| {
            if request.are_caches && known.lacks_room_for_cache(key, self.limits.max_caches) {
                return Some(Limit::Caches);
            }
            if !known.by_key.contains_key(key.as_str()) {
                let Some(less) = room.checked_sub(1) else {
                    return Some(Limit::Series);
                };
                room = less;
            }
            None
        };
        let broken = request.keys.iter().map(verdict).collect();
        // Every node writes, to both of this node's shards.
        let credit = (room / (2 * usize::from(shard.count))).min(MAX_CREDIT);
        Verdicts { broken, credit }
    }

    /// For each of a shard's packed keys, the limit that writing to it would break. Empty if none
    /// would.
    pub async fn admit_series(
        self: &Arc<Self>,
        shard: Shard,
        keys: Vec<&str>,
    ) -> Result<Vec<Option<Limit>>> {
        let spend = |credit: &mut usize| credit.checked_sub(keys.len()).map(|left| *credit = left);
        if self
            .credits
            .lock()
            .get_mut(&shard.index)
            .and_then(spend)
            .is_some()
        {
            return Ok(Vec::new());
        }
        let query = Admit {
            keys: keys.into_iter().map(str::to_owned).collect(),
            are_caches: false,
        };
        let verdicts = self.router.ask(self, shard, query).await?;
        self.credits.lock().insert(shard.index, verdicts.credit);
        Ok(verdicts.broken)
    }

    pub async fn admit_cache(self: &Arc<Self>, key: &SeriesKey) -> Result<Option<Limit>> {
        let query = Admit {
            keys: vec![key.packed().to_owned()],
            are_caches: true,
        };
        let verdicts = self.router.ask_about(self, key, query).await?;
        Ok(verdicts.broken.into_iter().flatten().next())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn admission_keeps_its_encoding() {
        crate::engine::sharding::check_pins::<Admit>();
        crate::testing::pins::check::<Limit>("limit");
    }
}
