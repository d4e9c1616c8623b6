//! Lists and reads series, on whichever node they are.

use std::{
    collections::{BTreeMap, HashMap},
    ops::{Bound, Range},
    sync::Arc,
    time::Duration,
};

use serde::{Deserialize, Serialize};

use super::{
    Error, Result,
    lanes::READ,
    local::{LocalStore, PAGE_SAMPLES, Scored, Summary},
    paging::Page,
    selection::Select,
    sharding::{Consistency, Dispatcher, Query, Router},
    sorted::SortedList,
};
use crate::{
    analysis::{Record, Reduced},
    series::{Sample, SeriesKey, Shard},
};

/// The estimates for summing up one series, and for reading all of one.
const SUMMARY: Duration = Duration::from_micros(30);
const WHOLE_READ: Duration = Duration::from_millis(10);

/// Up to `limit` series after the packed key `after`, whose packed keys start with `prefix` and
/// mention `filter`.
#[derive(Clone, Serialize, Deserialize)]
pub struct List {
    pub prefix: String,
    pub filter: String,
    pub after: String,
    pub limit: usize,
}

impl Query for List {
    type Part = LocalStore;
    /// A series that is deleted while the list is put together has no summary.
    type Answer = Vec<(SeriesKey, Option<Summary>)>;
    const NAME: &'static str = "list";

    async fn answer(self, local: Arc<LocalStore>, shard: Shard) -> Result<Self::Answer> {
        let estimate =
            local.time_to_scan() + SUMMARY * self.limit.min(local.registry.count()) as u32;
        local
            .inform(estimate, move |local| {
                let start = Bound::Excluded(self.after.as_str().max(&self.prefix));
                let keep = |key: &SeriesKey| key.mentions(&self.filter) && shard.holds(key);
                let found = local.registry.select(start, &self.prefix, self.limit, keep);
                let summaries = found
                    .iter()
                    .map(|series| Ok((series.key.clone(), local.summary_if_kept(series)?)));
                summaries.collect()
            })
            .await
    }
}

/// Up to `limit` keys of a metric that mention `filter`.
#[derive(Clone, Serialize, Deserialize)]
pub struct Keys {
    pub metric: String,
    pub filter: String,
    pub limit: usize,
}

impl Query for Keys {
    type Part = LocalStore;
    type Answer = Vec<SeriesKey>;
    const NAME: &'static str = "keys";
    const CONSISTENCY: Consistency = Consistency::BestEffort;

    async fn answer(self, local: Arc<LocalStore>, shard: Shard) -> Result<Self::Answer> {
        let keep = |key: &SeriesKey| {
            key.metric() == self.metric && key.mentions(&self.filter) && shard.holds(key)
        };
        let found = local.registry.with_prefix("", self.limit, keep);
        Ok(found.iter().map(|series| series.key.clone()).collect())
    }
}

/// What a full share reads in each of these series, where that is known.
#[derive(Clone, Serialize, Deserialize)]
struct FullScales(Vec<SeriesKey>);

impl Query for FullScales {
    type Part = LocalStore;
    type Answer = Vec<(SeriesKey, f64)>;
    const NAME: &'static str = "full scales";
    const CONSISTENCY: Consistency = Consistency::BestEffort;

    async fn answer(self, local: Arc<LocalStore>, _: Shard) -> Result<Self::Answer> {
        let of_key = |key: SeriesKey| {
            let series = local.series(&key).ok()?;
            let seen = series.live.lock().fit.as_ref()?.scale();
            Some((key, series.rule.full_scale(seen)?))
        };
        Ok(self.0.into_iter().filter_map(of_key).collect())
    }
}

#[derive(Clone, Serialize, Deserialize)]
struct Summarize(SeriesKey);

impl Query for Summarize {
    type Part = LocalStore;
    type Answer = Summary;
    const NAME: &'static str = "summarize";

    async fn answer(self, local: Arc<LocalStore>, _: Shard) -> Result<Summary> {
        local
            .inform(READ, move |local| local.summary(&*local.series(&self.0)?))
            .await
    }
}

#[derive(Clone, Serialize, Deserialize)]
struct Read {
    key: SeriesKey,
    range_ms: Range<i64>,
}

impl Query for Read {
    type Part = LocalStore;
    type Answer = Vec<Sample>;
    const NAME: &'static str = "read";

    async fn answer(self, local: Arc<LocalStore>, _: Shard) -> Result<Self::Answer> {
        local
            .inform(READ, move |local| {
                local.read(&*local.series(&self.key)?, self.range_ms, PAGE_SAMPLES)
            })
            .await
    }
}

#[derive(Clone, Serialize, Deserialize)]
struct Reduce {
    key: SeriesKey,
    range_ms: Range<i64>,
    max_points: usize,
}

impl Query for Reduce {
    type Part = LocalStore;
    type Answer = Reduced;
    const NAME: &'static str = "reduce";

    async fn answer(self, local: Arc<LocalStore>, _: Shard) -> Result<Reduced> {
        let Self {
            key,
            range_ms,
            max_points,
        } = self;
        if !(2..=PAGE_SAMPLES).contains(&max_points) {
            return Err(Error::Invalid(format!(
                "max_points is {max_points}; ask for 2 to {PAGE_SAMPLES}"
            )));
        }
        local
            .inform(WHOLE_READ, move |local| {
                local.read_reduced(&*local.series(&key)?, range_ms, max_points)
            })
            .await
    }
}

#[derive(Clone, Serialize, Deserialize)]
struct Records(SeriesKey);

impl Query for Records {
    type Part = LocalStore;
    type Answer = Vec<(Scored, Record)>;
    const NAME: &'static str = "records";
    const CONSISTENCY: Consistency = Consistency::BestEffort;

    async fn answer(self, local: Arc<LocalStore>, _: Shard) -> Result<Self::Answer> {
        let series = local.series(&self.0)?;
        let unsettled = Arc::clone(&series);
        let settle = move |_: &LocalStore| {
            unsettled.settle_scores();
            Ok(())
        };
        local.inform(READ, settle).await?;
        let live = series.live.lock();
        let of_cache = live
            .cache
            .as_ref()
            .map(|cache| (Scored::HitRatio, cache.fit.record));
        let of_history = live.scoring.accuracy.records();
        Ok(of_cache
            .into_iter()
            .chain(Scored::OF_SERIES.into_iter().zip(of_history))
            .collect())
    }
}

#[derive(Clone, Serialize, Deserialize)]
struct NewestRequest(SeriesKey);

impl Query for NewestRequest {
    type Part = LocalStore;
    type Answer = Option<i64>;
    const NAME: &'static str = "newest request";

    async fn answer(self, local: Arc<LocalStore>, _: Shard) -> Result<Self::Answer> {
        let Ok(series) = local.series(&self.0) else {
            return Ok(None);
        };
        Ok(series
            .live
            .lock()
            .cache
            .as_ref()
            .map(|cache| cache.log.newest_ms))
    }
}

pub struct ListPage {
    pub summaries: Vec<Summary>,
    /// The key that the page ends with, if there are more.
    pub continues_after: Option<SeriesKey>,
}

pub struct Catalog {
    local: Arc<LocalStore>,
    router: Arc<Router>,
}

impl Catalog {
    pub(super) fn new(local: &Arc<LocalStore>, router: &Arc<Router>) -> Arc<Self> {
        Arc::new(Self {
            local: Arc::clone(local),
            router: Arc::clone(router),
        })
    }

    pub(super) fn register(&self, dispatcher: &mut Dispatcher) {
        dispatcher.add::<List>(&self.local);
        dispatcher.add::<SortedList>(&self.local);
        dispatcher.add::<Keys>(&self.local);
        dispatcher.add::<Select>(&self.local);
        dispatcher.add::<FullScales>(&self.local);
        dispatcher.add::<Summarize>(&self.local);
        dispatcher.add::<Read>(&self.local);
        dispatcher.add::<Reduce>(&self.local);
        dispatcher.add::<Records>(&self.local);
        dispatcher.add::<NewestRequest>(&self.local);
    }

    /// A page of series in key order.
    pub async fn list(&self, list: List) -> Result<ListPage> {
        let limit = list.limit;
        let mut found = self
            .router
            .gather(
                &self.local,
                List {
                    limit: limit + 1,
                    ..list
                },
            )
            .await?
            .concat();
        found.sort_unstable_by(|(a, _), (b, _)| a.cmp(b));
        let has_more = found.len() > limit;
        found.truncate(limit);
        Ok(ListPage {
            continues_after: found
                .last()
                .filter(|_| has_more)
                .map(|(key, _)| key.clone()),
            summaries: found
                .into_iter()
                .filter_map(|(_, summary)| summary)
                .collect(),
        })
    }

    pub async fn sorted_list(&self, list: SortedList) -> Result<Page<Option<Summary>>> {
        let paging = list.paging.clone();
        Ok(paging.merge(self.router.gather(&self.local, list).await?))
    }

    pub async fn keys(&self, keys: Keys) -> Result<Vec<SeriesKey>> {
        self.first_keys(keys.limit, keys).await
    }

    pub async fn select(&self, select: Select) -> Result<Vec<SeriesKey>> {
        self.first_keys(select.limit, select).await
    }

    async fn first_keys(
        &self,
        limit: usize,
        query: impl Query<Part = LocalStore, Answer = Vec<SeriesKey>>,
    ) -> Result<Vec<SeriesKey>> {
        let mut found = self.router.gather(&self.local, query).await?.concat();
        found.sort_unstable();
        found.truncate(limit);
        Ok(found)
    }

    /// It only adds to an answer, so a node that cannot tell is passed over.
    pub async fn full_scales(&self, summaries: &[Summary]) -> HashMap<SeriesKey, f64> {
        let mut by_shard: BTreeMap<u16, (Shard, Vec<SeriesKey>)> = BTreeMap::new();
        for key in summaries
            .iter()
            .filter(|own| own.unit == "share")
            .map(|own| &own.key)
        {
            let shard = Shard::of(SeriesKey::name_in(key.packed()), self.router.shard_count());
            by_shard
                .entry(shard.index)
                .or_insert((shard, Vec::new()))
                .1
                .push(key.clone());
        }
        let mut scales = HashMap::new();
        for (shard, keys) in by_shard.into_values() {
            scales.extend(
                self.router
                    .ask(&self.local, shard, FullScales(keys))
                    .await
                    .unwrap_or_default(),
            );
        }
        scales
    }

    pub async fn summary(&self, key: &SeriesKey) -> Result<Summary> {
        self.router
            .ask_about(&self.local, key, Summarize(key.clone()))
            .await
    }

    /// Fails unless the series exists. A single node need not read it to know, so its damaged ones
    /// pass too.
    pub async fn ensure_exists(&self, key: &SeriesKey) -> Result<()> {
        match self.router.peers() {
            Some(_) => self.summary(key).await.map(drop),
            None => self.local.series(key).map(drop),
        }
    }

    /// The first page of samples in `range_ms`.
    pub async fn history(&self, key: &SeriesKey, range_ms: Range<i64>) -> Result<Vec<Sample>> {
        self.router
            .ask_about(
                &self.local,
                key,
                Read {
                    key: key.clone(),
                    range_ms,
                },
            )
            .await
    }

    /// At most `max_points` samples that keep the peaks.
    pub async fn reduced_history(
        &self,
        key: &SeriesKey,
        range_ms: Range<i64>,
        max_points: usize,
    ) -> Result<Reduced> {
        self.router
            .ask_about(
                &self.local,
                key,
                Reduce {
                    key: key.clone(),
                    range_ms,
                    max_points,
                },
            )
            .await
    }

    /// The live record of each horizon, whether it has outcomes yet or not.
    pub async fn accuracy(&self, key: &SeriesKey) -> Result<Vec<(Scored, Record)>> {
        self.router
            .ask_about(&self.local, key, Records(key.clone()))
            .await
    }

    /// The time of the latest request that a cache has been sent.
    pub async fn newest_request_ms(&self, key: &SeriesKey) -> Result<Option<i64>> {
        self.router
            .ask_about(&self.local, key, NewestRequest(key.clone()))
            .await
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::{
        sharding::check_pins,
        testing::{TestStore, cpu},
    };

    #[tokio::test]
    async fn pages_follow_each_other_in_key_order() {
        let store = TestStore::new();
        for host in ["c", "a", "b"] {
            store.write(&cpu(host), &[1.0]);
        }
        let catalog = Catalog::new(store.local(), &store.router);
        let page_after = async |after: &str| {
            let list = List {
                prefix: String::new(),
                filter: String::new(),
                after: after.into(),
                limit: 2,
            };
            catalog.list(list).await.unwrap()
        };
        assert_eq!(page_after("").await.continues_after, Some(cpu("b")));
        let last = page_after(cpu("b").packed()).await;
        assert_eq!(last.summaries[0].key, cpu("c"));
        assert_eq!(last.continues_after, None);
    }

    #[test]
    fn queries_keep_their_encoding() {
        check_pins::<List>();
        check_pins::<Keys>();
        check_pins::<Summarize>();
        check_pins::<Read>();
        check_pins::<Reduce>();
        check_pins::<Records>();
        check_pins::<NewestRequest>();
    }
}
