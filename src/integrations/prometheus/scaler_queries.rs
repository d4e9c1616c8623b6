//! The queries that ScaledObjects name. Each has a series, which the scaler's own calls keep
//! current. So one that nobody asks for stops growing, on whichever node it was asked, and expires.

use std::{collections::HashMap, sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::{task::JoinHandle, time::timeout};

use super::{
    Loader,
    loader::{DEFAULT_SINCE_MS, DEFAULT_STEP_MS, Fetch},
};
use crate::{
    engine::{Error, Keys, Result, Scaling, ScalingQuery, now_ms},
    series::{SeriesKey, Subject, cache::stable_hash, time::HOUR_MS},
};

const METRIC: &str = "scaler_query";
const MAX_QUERIES: usize = 256;
const MAX_QUERY_BYTES: usize = 8192;
/// So much of a query is in its series' name.
const NAME_CHARS: usize = 120;
const EXPIRY_MS: i64 = HOUR_MS;
const SWEEP_EVERY: Duration = Duration::from_secs(300);
/// KEDA gives up on a call after a few seconds.
const PATIENCE: Duration = Duration::from_secs(2);

pub fn key_of_query(query: &str) -> Result<SeriesKey> {
    if query.is_empty() || query.len() > MAX_QUERY_BYTES {
        return Err(Error::Invalid(format!(
            "metadata query: it must have 1 to {MAX_QUERY_BYTES} bytes"
        )));
    }
    let words: Vec<&str> = query
        .split(|letter: char| letter.is_whitespace() || letter.is_control())
        .filter(|word| !word.is_empty())
        .collect();
    let host = format!(
        "{:.NAME_CHARS$} #{:016x}",
        words.join(" "),
        stable_hash(query)
    );
    Ok(SeriesKey::new(Subject::Host(&host), METRIC)?)
}

#[derive(Default)]
struct Followed {
    asked_at_ms: i64,
    /// How far this node has loaded it.
    reached_ms: Option<i64>,
    loading: Option<JoinHandle<()>>,
}

pub struct ScalerQueries {
    loader: Arc<Loader>,
    followed: Mutex<HashMap<SeriesKey, Followed>>,
}

fn too_many() -> Error {
    Error::Exhausted(format!(
        "the scaler follows its limit of {MAX_QUERIES} queries; \
         one that nobody asks for is dropped after an hour"
    ))
}

impl ScalerQueries {
    pub fn new(loader: Arc<Loader>) -> Arc<Self> {
        Arc::new(Self {
            loader,
            followed: Mutex::default(),
        })
    }

    async fn stored_keys(&self) -> Result<Vec<SeriesKey>> {
        let keys = Keys {
            metric: METRIC.to_owned(),
            filter: String::new(),
            limit: 2 * MAX_QUERIES,
        };
        self.loader.engine.catalog.keys(keys).await
    }

    async fn present(&self, query: &str) -> Result<f64> {
        let rows = timeout(PATIENCE, self.loader.client.present(query))
            .await
            .map_err(|_| Error::Unavailable("Prometheus gave no answer in time".to_owned()))?
            .map_err(|error| Error::Unavailable(format!("{error:#}")))?;
        if rows.len() > 1 {
            return Err(Error::Invalid(format!(
                "metadata query: it gives {} series; sum them to one",
                rows.len()
            )));
        }
        let sample = rows.first().and_then(|row| row.samples.first());
        sample.map(|sample| sample.value).ok_or_else(|| {
            Error::Precondition(
                "the query has no value now; add `or vector(0)` if that means no load".to_owned(),
            )
        })
    }

    async fn load(&self, query: &str, key: &SeriesKey) -> anyhow::Result<i64> {
        let stored_ms = self.loader.newest_ms(key).await?;
        if stored_ms.is_none() && self.stored_keys().await?.len() >= MAX_QUERIES {
            return Err(too_many().into());
        }
        let fetch = Fetch {
            query,
            step_ms: DEFAULT_STEP_MS,
            key_of: &|_| Ok(key.clone()),
        };
        let earliest_ms = now_ms() - DEFAULT_SINCE_MS;
        let from_ms = stored_ms.map_or(earliest_ms, |stored_ms| stored_ms.max(earliest_ms));
        self.loader.load(&fetch, from_ms).await
    }

    /// Starts to load what the series lacks, and says whether it is current enough to forecast.
    fn refresh(self: &Arc<Self>, query: &str, key: &SeriesKey) -> Result<bool> {
        let now_ms = now_ms();
        let mut all = self.followed.lock();
        if all.len() >= MAX_QUERIES && !all.contains_key(key) {
            return Err(too_many());
        }
        let followed = all.entry(key.clone()).or_default();
        followed.asked_at_ms = now_ms;
        let lag_ms = followed
            .reached_ms
            .map_or(i64::MAX, |reached_ms| now_ms - reached_ms);
        if lag_ms >= DEFAULT_STEP_MS
            && followed
                .loading
                .as_ref()
                .is_none_or(JoinHandle::is_finished)
        {
            let queries = Arc::clone(self);
            let query = query.to_owned();
            let key = key.clone();
            followed.loading = Some(tokio::spawn(async move {
                match queries.load(&query, &key).await {
                    Ok(reached_ms) => {
                        if let Some(followed) = queries.followed.lock().get_mut(&key) {
                            followed.reached_ms = Some(reached_ms);
                        }
                    }
                    Err(error) => {
                        let cause = format!("{error:#}");
                        tracing::warn!(query, cause, "cannot load a scaler's query");
                    }
                }
            }));
        }
        Ok(lag_ms < EXPIRY_MS)
    }

    /// The forecast once the history is loaded, and until then the present value.
    pub async fn scaling(
        self: &Arc<Self>,
        query: &str,
        mut asked: ScalingQuery,
    ) -> Result<Scaling> {
        let present = self.present(query).await?;
        asked.present = Some(present);
        if self.refresh(query, &asked.key)? {
            match self.loader.engine.forecasting.scaling(&asked).await {
                Err(Error::NotFound(_) | Error::Precondition(_)) => {}
                outcome => return outcome,
            }
        }
        asked.without_history().ok_or_else(|| {
            Error::Precondition(format!(
                "the query's value, {present:e}, is implausible while it has no history"
            ))
        })
    }

    /// Deletes the series that have been idle since the sweep before, which spares one that another
    /// node is still loading. `idle` has their newest times.
    async fn sweep(&self, idle: &mut HashMap<SeriesKey, i64>) -> Result<()> {
        let engine = &self.loader.engine;
        let expired_ms = now_ms() - EXPIRY_MS;
        self.followed
            .lock()
            .retain(|_, followed| followed.asked_at_ms > expired_ms);
        let idle_before = std::mem::take(idle);
        if !engine.replica.is_on_duty().await {
            return Ok(());
        }
        for key in self.stored_keys().await? {
            let newest_ms = self.loader.newest_ms(&key).await?.unwrap_or(i64::MAX);
            if newest_ms > expired_ms || self.followed.lock().contains_key(&key) {
                continue;
            }
            if idle_before.get(&key) == Some(&newest_ms) {
                engine.ingest.delete(&key, Some(newest_ms)).await?;
            } else {
                idle.insert(key, newest_ms);
            }
        }
        Ok(())
    }

    /// Drops the queries that nobody asks for, for as long as it is polled.
    pub async fn expire(self: Arc<Self>) {
        let mut idle = HashMap::new();
        loop {
            tokio::time::sleep(SWEEP_EVERY).await;
            if let Err(error) = self.sweep(&mut idle).await {
                tracing::warn!(%error, "cannot drop idle scaler queries");
            }
        }
    }
}
