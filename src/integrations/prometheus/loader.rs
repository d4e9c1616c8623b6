//! Copies a query's results into the store.

use std::{collections::BTreeSet, sync::Arc};

use anyhow::{Result, anyhow, bail, ensure};
use tokio::sync::Semaphore;

use super::{Client, pages};
use crate::{
    engine::{Batch, Engine, Error, now_ms},
    integrations::labels::Labelled,
    series::{
        SeriesKey,
        time::{DAY_MS, MINUTE_MS},
    },
};

pub const DEFAULT_STEP_MS: i64 = MINUTE_MS;
/// Two weeks and a day show a weekly cycle twice.
pub const DEFAULT_SINCE_MS: i64 = 15 * DAY_MS;
/// The series that one query may give.
const MAX_RESULTS: usize = 1000;
/// The newest stored values are fetched again, since Prometheus may have lacked late samples.
const OVERLAP_MS: i64 = 5 * MINUTE_MS;
/// Pages of history that are fetched at once, for all queries. It spares Prometheus and memory.
const PAGES_AT_ONCE: usize = 2;

pub struct Fetch<'a> {
    pub query: &'a str,
    pub step_ms: i64,
    pub key_of: &'a (dyn Fn(&Labelled) -> Result<SeriesKey, String> + Sync),
}

pub struct Loader {
    pub client: Client,
    pub engine: Arc<Engine>,
    turns: Semaphore,
}

impl Loader {
    pub fn new(client: Client, engine: Arc<Engine>) -> Arc<Self> {
        Arc::new(Self {
            client,
            engine,
            turns: Semaphore::new(PAGES_AT_ONCE),
        })
    }

    /// The time of a series' newest value, if there is such a series.
    pub async fn newest_ms(&self, key: &SeriesKey) -> Result<Option<i64>, Error> {
        match self.engine.catalog.summary(key).await {
            Err(Error::NotFound(_)) => Ok(None),
            summary => Ok(Some(summary?.last_ms)),
        }
    }

    /// Loads all from a little before `from_ms` until now, and returns the time that it reached. It
    /// goes forward in time and stops at the first failure, so what is stored has no hole.
    pub async fn load(&self, fetch: &Fetch<'_>, from_ms: i64) -> Result<i64> {
        let pages = pages(from_ms - OVERLAP_MS, now_ms(), fetch.step_ms);
        let is_history = pages.len() > 1;
        let mut loaded = BTreeSet::new();
        for page_ms in &pages {
            let _turn = if is_history {
                Some(self.turns.acquire().await?)
            } else {
                None
            };
            let rows = self
                .client
                .page(fetch.query, page_ms, fetch.step_ms)
                .await?;
            let mut batch = Batch::new(now_ms());
            let mut keys = BTreeSet::new();
            for row in rows {
                let series = &row.series;
                let key = (fetch.key_of)(series)
                    .map_err(|cause| anyhow!("cannot name the result {series}: {cause}"))?;
                let times_ms: Vec<i64> = row.samples.iter().map(|sample| sample.time_ms).collect();
                let values: Vec<f64> = row.samples.iter().map(|sample| sample.value).collect();
                batch.add(Some(key.subject()), key.metric(), &times_ms, &values);
                if !values.is_empty() && !keys.insert(key) {
                    bail!("{series} and another result would be one series; sum them in the query");
                }
            }
            loaded.append(&mut keys);
            ensure!(
                loaded.len() <= MAX_RESULTS,
                "the query gives over {MAX_RESULTS} series; narrow it"
            );
            let receipt = self.engine.ingest.record(batch).await?;
            if receipt.accepted == 0 && receipt.rejected > 0 {
                bail!("no value could be stored: {}", receipt.reasons.join("; "));
            } else if let Some(reason) = receipt.reasons.first() {
                tracing::warn!(
                    fetch.query,
                    receipt.rejected,
                    reason,
                    "values were rejected"
                );
            }
        }
        if is_history && !loaded.is_empty() {
            self.engine
                .trainer
                .train(loaded.into_iter().collect())
                .await?;
        }
        Ok(pages.last().map_or(from_ms, |page_ms| *page_ms.end()))
    }
}
