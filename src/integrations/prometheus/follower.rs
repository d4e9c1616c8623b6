//! Keeps each `[[query]]` current, and fills in what was missed. In a cluster, the node on duty does.

use std::{ops::RangeInclusive, sync::Arc, time::Duration};

use anyhow::{Context, Result, anyhow, ensure};
use serde::Deserialize;

use super::{
    Loader, Partial, by_series, duration_ms,
    loader::{Backoff, DEFAULT_SINCE_MS, DEFAULT_STEP_MS, Fetch, Progress},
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

    fn key_of(&self, series: &Labelled) -> Result<SeriesKey> {
        let naming = Naming {
            host: self.host.as_ref(),
            host_label: self.host_label.as_deref(),
            pair_labels: None,
            metric: self.metric.as_deref(),
        };
        naming.key_of(series).map_err(|cause| {
            anyhow!(
                "cannot name the result {series}: {cause}; set host and metric in its [[query]]"
            )
        })
    }
}

pub struct Follower {
    loader: Arc<Loader>,
    pub queries: Vec<Query>,
}

impl Follower {
    pub fn new(loader: Arc<Loader>, queries: Vec<Query>) -> Arc<Self> {
        Arc::new(Self { loader, queries })
    }

    pub fn failures(&self) -> u64 {
        self.loader.failures()
    }

    /// The time that the store has for all of the query's present series.
    async fn stored_ms(&self, query: &Query) -> Result<Option<RangeInclusive<i64>>> {
        let mut shared_ms: Option<(i64, i64)> = None;
        for row in self.loader.client.present(&query.query).await? {
            let Ok(key) = query.key_of(&row.series) else {
                continue;
            };
            let Some(own_ms) = self.loader.stored_ms(&key).await? else {
                return Ok(None);
            };
            let (first_ms, last_ms) = shared_ms.unwrap_or((0, i64::MAX));
            shared_ms = Some((first_ms.max(*own_ms.start()), last_ms.min(*own_ms.end())));
        }
        Ok(shared_ms.map(|(first_ms, last_ms)| first_ms.min(last_ms)..=last_ms))
    }

    async fn load(&self, query: &Query, progress: &mut Option<Progress>) -> Result<()> {
        let progress = match progress {
            Some(progress) => progress,
            None => progress.insert(Progress::new(
                query.step_ms()?,
                self.stored_ms(query).await?,
            )),
        };
        let fetch = Fetch {
            query: &query.query,
            since_ms: query.since_ms()?,
            partial: Partial::Refuse,
            absent_is_zero: false,
            series_of: &|rows| by_series(rows, |series| query.key_of(series)),
        };
        self.loader.catch_up(&fetch, progress).await?;
        self.loader.fill_history(&fetch, progress).await;
        Ok(())
    }

    /// Follows the query at `index` for as long as it is polled.
    pub async fn follow(self: Arc<Self>, index: usize) {
        let query = &self.queries[index];
        let round_ms = query.step_ms().unwrap_or(DEFAULT_STEP_MS).min(MINUTE_MS);
        let mut progress = None;
        let mut backoff = Backoff::default();
        loop {
            if !self.loader.engine.replica.is_on_duty().await {
                progress = None;
            } else if backoff.is_due() {
                match self.load(query, &mut progress).await {
                    Ok(()) => backoff = Backoff::default(),
                    Err(error) => {
                        self.loader.report(&query.query, &error);
                        backoff.fail(round_ms);
                    }
                }
            }
            let now_ms = now_ms();
            let pause_ms = step_end(now_ms, round_ms) + SETTLING_MS - now_ms;
            tokio::time::sleep(Duration::from_millis(pause_ms as u64)).await;
        }
    }
}
