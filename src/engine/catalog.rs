//! Lists and reads series, on whichever node they are.

use std::{ops::Range, sync::Arc};

use serde::{Deserialize, Serialize};

use super::{Engine, Error, Needs, PAGE_SAMPLES, Result, Summary, off_thread, query::Query};
use crate::series::{Sample, SeriesKey, Shard, cache::CacheWindow};

/// Up to `limit` series after the packed key `after`, whose packed keys start with `prefix` and mention `filter`.
#[derive(Clone, Serialize, Deserialize)]
pub struct List {
    pub prefix: String,
    pub filter: String,
    pub after: String,
    pub limit: usize,
}

impl Query for List {
    /// A series that is deleted while the list is put together has no summary.
    type Answer = Vec<(SeriesKey, Option<Summary>)>;
    const NAME: &'static str = "list";

    async fn answer(self, engine: Arc<Engine>, shard: Shard) -> Result<Self::Answer> {
        let list = move || {
            let start = std::ops::Bound::Excluded(self.after.as_str().max(&self.prefix));
            let found = engine
                .registry
                .select(start, &self.prefix, self.limit, |key| key.mentions(&self.filter) && shard.holds(key));
            let summaries = found.iter().map(|series| match engine.summary_of(series) {
                Err(Error::NotFound(_)) => Ok((series.key.clone(), None)),
                summary => Ok((series.key.clone(), Some(summary?))),
            });
            summaries.collect()
        };
        off_thread(list).await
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
    type Answer = Vec<SeriesKey>;
    const NAME: &'static str = "keys";
    const NEEDS: Needs = Needs::WhatThereIs;

    async fn answer(self, engine: Arc<Engine>, shard: Shard) -> Result<Self::Answer> {
        let keep = |key: &SeriesKey| key.metric() == self.metric && key.mentions(&self.filter) && shard.holds(key);
        Ok(engine.registry.with_prefix("", self.limit, keep).iter().map(|series| series.key.clone()).collect())
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Summarize(SeriesKey);

impl Query for Summarize {
    type Answer = Summary;
    const NAME: &'static str = "summarize";

    async fn answer(self, engine: Arc<Engine>, _: Shard) -> Result<Summary> {
        off_thread(move || engine.summary_of(&*engine.series(&self.0)?)).await
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Read(SeriesKey, Range<i64>);

impl Query for Read {
    type Answer = Vec<Sample>;
    const NAME: &'static str = "read";

    async fn answer(self, engine: Arc<Engine>, _: Shard) -> Result<Self::Answer> {
        off_thread(move || engine.read(&*engine.series(&self.0)?, self.1, PAGE_SAMPLES)).await
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Reduce(SeriesKey, Range<i64>, usize);

impl Query for Reduce {
    type Answer = (Vec<Sample>, Option<i64>);
    const NAME: &'static str = "reduce";

    async fn answer(self, engine: Arc<Engine>, _: Shard) -> Result<Self::Answer> {
        let Self(key, range_ms, max_points) = self;
        if !(2..=PAGE_SAMPLES).contains(&max_points) {
            return Err(Error::Invalid(format!("max_points is {max_points}; ask for 2 to {PAGE_SAMPLES}")));
        }
        off_thread(move || engine.read_reduced(&*engine.series(&key)?, range_ms, max_points)).await
    }
}

/// What a training of the series would see.
#[derive(Clone, Serialize, Deserialize)]
pub struct TrainingData(pub SeriesKey);

impl Query for TrainingData {
    type Answer = (Vec<Sample>, Vec<CacheWindow>);
    const NAME: &'static str = "training data";

    async fn answer(self, engine: Arc<Engine>, _: Shard) -> Result<Self::Answer> {
        let (reader, series) = (Arc::clone(&engine), engine.series(&self.0)?);
        let read = move || {
            let windows = series.live.lock().cache.as_ref().map(|cache| cache.log.windows.clone());
            Ok((reader.training_history(&series)?.0, windows.unwrap_or_default()))
        };
        engine.pool.run(read).await
    }
}

impl Engine {
    /// A page of series in key order, and the key that it ends with if there are more.
    pub async fn list(self: &Arc<Self>, list: List) -> Result<(Vec<Summary>, Option<SeriesKey>)> {
        let limit = list.limit;
        let mut found = self.gather(List { limit: limit + 1, ..list }).await?.concat();
        found.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        let more = found.len() > limit;
        found.truncate(limit);
        let last = found.last().filter(|_| more).map(|last| last.0.clone());
        Ok((found.into_iter().filter_map(|entry| entry.1).collect(), last))
    }

    pub async fn keys(self: &Arc<Self>, keys: Keys) -> Result<Vec<SeriesKey>> {
        let limit = keys.limit;
        let mut found = self.gather(keys).await?.concat();
        found.sort_unstable();
        found.truncate(limit);
        Ok(found)
    }

    pub async fn summary(self: &Arc<Self>, key: &SeriesKey) -> Result<Summary> {
        self.ask(self.shard_of(key), Summarize(key.clone())).await
    }

    /// The first page of samples in `range_ms`.
    pub async fn history(self: &Arc<Self>, key: &SeriesKey, range_ms: Range<i64>) -> Result<Vec<Sample>> {
        self.ask(self.shard_of(key), Read(key.clone(), range_ms)).await
    }

    /// At most `max_points` samples that keep the peaks, and the buckets' length if any sample was left out.
    pub async fn reduced_history(
        self: &Arc<Self>,
        key: &SeriesKey,
        range_ms: Range<i64>,
        max_points: usize,
    ) -> Result<(Vec<Sample>, Option<i64>)> {
        self.ask(self.shard_of(key), Reduce(key.clone(), range_ms, max_points)).await
    }
}
