//! Keeps each `[[query]]` current, and fills in what was missed. In a cluster, the node on duty does.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

use super::{
    Loader, duration_ms,
    loader::{DEFAULT_SINCE_MS, DEFAULT_STEP_MS, Fetch},
};
use crate::{
    engine::now_ms,
    integrations::labels::{Labelled, Naming, Template},
    series::{
        SeriesKey,
        time::{MINUTE_MS, SECOND_MS, step_end},
    },
};

/// A round starts this long after a step does, and at least once a minute.
const SETTLING_MS: i64 = 200;

/// A `[[query]]` table.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Query {
    query: String,
    metric: Option<String>,
    host: Option<Template>,
    host_label: Option<String>,
    step: Option<String>,
    since: Option<String>,
}

impl Query {
    fn step_ms(&self) -> Result<i64> {
        let step_ms = duration_ms("step", self.step.as_deref())?.unwrap_or(DEFAULT_STEP_MS);
        ensure!(step_ms >= SECOND_MS, "step must be at least 1s");
        Ok(step_ms)
    }

    fn since_ms(&self) -> Result<i64> {
        Ok(duration_ms("since", self.since.as_deref())?.unwrap_or(DEFAULT_SINCE_MS))
    }

    pub fn check(&self) -> Result<()> {
        let check = || {
            ensure!(!self.query.trim().is_empty(), "query is empty");
            ensure!(
                self.host.is_none() || self.host_label.is_none(),
                "set host or host_label, not both"
            );
            self.step_ms().and(self.since_ms()).map(drop)
        };
        check().with_context(|| format!("in the [[query]] {:?}", self.query))
    }

    fn key_of(&self, series: &Labelled) -> Result<SeriesKey, String> {
        let naming = Naming {
            host: self.host.as_ref(),
            host_label: self.host_label.as_deref(),
            pair_labels: None,
            metric: self.metric.as_deref(),
        };
        naming
            .key_of(series)
            .map_err(|cause| format!("{cause}; set host and metric in its [[query]]"))
    }
}

pub struct Follower {
    loader: Arc<Loader>,
    pub queries: Vec<Query>,
    failures: AtomicU64,
}

impl Follower {
    pub fn new(loader: Arc<Loader>, queries: Vec<Query>) -> Arc<Self> {
        Arc::new(Self {
            loader,
            queries,
            failures: AtomicU64::new(0),
        })
    }

    pub fn failures(&self) -> u64 {
        self.failures.load(Relaxed)
    }

    /// Where to go on from, by the store: the end of the shortest of the query's present series.
    async fn stored_until_ms(&self, query: &Query) -> Result<i64> {
        let mut ends_ms = Vec::new();
        for row in self.loader.client.present(&query.query).await? {
            if let Ok(key) = query.key_of(&row.series) {
                ends_ms.push(self.loader.newest_ms(&key).await?);
            }
        }
        let earliest_ms = now_ms() - query.since_ms()?;
        let shortest_ms = ends_ms.into_iter().min().flatten();
        Ok(shortest_ms.map_or(earliest_ms, |end_ms| end_ms.max(earliest_ms)))
    }

    async fn catch_up(&self, query: &Query, reached_ms: Option<i64>) -> Result<i64> {
        let from_ms = match reached_ms {
            Some(reached_ms) => reached_ms,
            None => self.stored_until_ms(query).await?,
        };
        let fetch = Fetch {
            query: &query.query,
            step_ms: query.step_ms()?,
            key_of: &|series| query.key_of(series),
        };
        self.loader.load(&fetch, from_ms).await
    }

    /// Follows the query at `index` for as long as it is polled.
    pub async fn follow(self: Arc<Self>, index: usize) {
        let query = &self.queries[index];
        let round_ms = query.step_ms().unwrap_or(DEFAULT_STEP_MS).min(MINUTE_MS);
        let mut reached_ms = None;
        loop {
            if self.loader.engine.replica.is_on_duty().await {
                match self.catch_up(query, reached_ms).await {
                    Ok(until_ms) => reached_ms = Some(until_ms),
                    Err(error) => {
                        self.failures.fetch_add(1, Relaxed);
                        let cause = format!("{error:#}");
                        tracing::warn!(query.query, cause, "cannot follow a query; trying again");
                    }
                }
            } else {
                reached_ms = None;
            }
            let now_ms = now_ms();
            let pause_ms = step_end(now_ms, round_ms) + SETTLING_MS - now_ms;
            tokio::time::sleep(Duration::from_millis(pause_ms as u64)).await;
        }
    }
}
