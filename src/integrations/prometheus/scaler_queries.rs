//! The queries that ScaledObjects name. Each has a series, which the scaler's own calls keep
//! current. So one that nobody asks for stops growing, on whichever node it was asked, and expires.

use std::{collections::HashMap, sync::Arc, time::Duration};

use parking_lot::Mutex;

use super::{
    Loader, Partial,
    loader::{Backoff, DEFAULT_SINCE_MS, DEFAULT_STEP_MS, Fetch, Progress},
    paging::joined,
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

#[derive(Clone)]
pub struct ScalerQuery {
    pub text: String,
    /// KEDA's `ignoreNullValues`.
    pub absent_is_zero: bool,
}

impl ScalerQuery {
    pub fn key(&self) -> Result<SeriesKey> {
        let query = &self.text;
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
            "{:.NAME_CHARS$}{} #{:016x}",
            words.join(" "),
            if self.absent_is_zero { " or 0" } else { "" },
            stable_hash(query)
        );
        Ok(SeriesKey::new(Subject::Host(&host), METRIC)?)
    }
}

/// A task holds this while it loads.
#[derive(Default)]
struct Loading {
    progress: Option<Progress>,
    backoff: Backoff,
}

#[derive(Default)]
struct Followed {
    asked_at_ms: i64,
    /// How far this node had loaded it when its last task ended.
    reached_ms: Option<i64>,
    has_history: bool,
    loading: Arc<tokio::sync::Mutex<Loading>>,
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

    async fn present(&self, query: &ScalerQuery) -> Result<f64> {
        let answer = self.loader.client.present_for_scaler(&query.text).await;
        let rows = answer.map_err(|error| {
            self.loader.count_failure();
            Error::Unavailable(format!("{error:#}"))
        })?;
        if rows.len() > 1 {
            return Err(Error::Invalid(format!(
                "metadata query: it gives {} series; sum them to one",
                rows.len()
            )));
        }
        let sample = rows.first().and_then(|row| row.samples.first());
        let value = sample.map(|sample| sample.value);
        value
            .or(query.absent_is_zero.then_some(0.0))
            .ok_or_else(|| {
                Error::Precondition(
                "the query has no value now; set ignoreNullValues: \"true\" if that means no load"
                    .to_owned(),
            )
            })
    }

    async fn load(
        &self,
        query: &ScalerQuery,
        key: &SeriesKey,
        progress: &mut Option<Progress>,
    ) -> anyhow::Result<()> {
        let progress = match progress {
            Some(progress) => progress,
            None => {
                let stored_ms = self.loader.stored_ms(key).await?;
                if stored_ms.is_none() && self.stored_keys().await?.len() >= MAX_QUERIES {
                    return Err(too_many().into());
                }
                progress.insert(Progress::new(DEFAULT_STEP_MS, stored_ms))
            }
        };
        let fetch = Fetch {
            query: &query.text,
            since_ms: DEFAULT_SINCE_MS,
            // The answer is never below the present load, so a dip in the history does no harm.
            partial: Partial::Accept,
            absent_is_zero: query.absent_is_zero,
            series_of: &|rows| Ok(vec![(key.clone(), joined(rows))]),
        };
        self.loader.catch_up(&fetch, progress).await?;
        self.loader.fill_history(&fetch, progress).await;
        if let Some(followed) = self.followed.lock().get_mut(key) {
            followed.reached_ms = Some(progress.until_ms);
            followed.has_history = progress.has_history(DEFAULT_SINCE_MS);
        }
        Ok(())
    }

    /// Starts to load what the series lacks. Says whether it is current enough to forecast, and whether
    /// it has all its history.
    fn refresh(self: &Arc<Self>, query: &ScalerQuery, key: &SeriesKey) -> Result<(bool, bool)> {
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
            && let Ok(mut loading) = Arc::clone(&followed.loading).try_lock_owned()
            && loading.backoff.is_due()
        {
            let (queries, query, key) = (Arc::clone(self), query.clone(), key.clone());
            tokio::spawn(async move {
                match queries.load(&query, &key, &mut loading.progress).await {
                    Ok(()) => loading.backoff = Backoff::default(),
                    Err(error) => {
                        queries.loader.report(&query.text, &error);
                        loading.backoff.fail(DEFAULT_STEP_MS);
                    }
                }
            });
        }
        Ok((lag_ms < EXPIRY_MS, followed.has_history))
    }

    /// The forecast once the history is loaded. Until then, and whenever there is no forecast to be had,
    /// it is the present value.
    pub async fn scaling(
        self: &Arc<Self>,
        query: &ScalerQuery,
        mut asked: ScalingQuery,
    ) -> Result<Scaling> {
        let present = self.present(query).await?;
        asked.present = Some(present);
        let (is_current, has_history) = self.refresh(query, &asked.key)?;
        if is_current {
            match self.loader.engine.forecasting.scaling(&asked).await {
                Ok(scaling) => {
                    return Ok(Scaling {
                        is_predictive: has_history,
                        ..scaling
                    });
                }
                Err(error @ Error::Invalid(_)) => return Err(error),
                Err(error) => tracing::debug!(query.text, %error, "scaling on the present load"),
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
            let newest_ms = self
                .loader
                .stored_ms(&key)
                .await?
                .map_or(i64::MAX, |own| *own.end());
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
