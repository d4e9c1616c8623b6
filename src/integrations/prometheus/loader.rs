//! Copies a query's results into the store: first what is new, and then the history, newest first.

use std::{
    collections::BTreeSet,
    ops::RangeInclusive,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use anyhow::{Result, bail, ensure};
use tokio::sync::Semaphore;

use super::{Client, Direction, PageSize, Partial, client::Row};
use crate::{
    engine::{Batch, Engine, Error, now_ms},
    series::{
        Sample, SeriesKey,
        time::{DAY_MS, MINUTE_MS},
    },
};

pub const DEFAULT_STEP_MS: i64 = MINUTE_MS;
/// Two weeks and a day show a weekly cycle twice.
pub const DEFAULT_SINCE_MS: i64 = 15 * DAY_MS;
/// The series that one query may give at one time. Those that have ended do not count.
const MAX_RESULTS: usize = 1000;
/// The newest stored values are fetched again, since Prometheus may have lacked late samples.
const OVERLAP_MS: i64 = 5 * MINUTE_MS;
/// Pages of history that are fetched at once, for all queries. It spares Prometheus and memory.
const PAGES_AT_ONCE: usize = 2;
/// The pause after a failure doubles up to this.
const LONGEST_PAUSE_MS: i64 = 10 * MINUTE_MS;

type Results = Vec<(SeriesKey, Vec<Sample>)>;

pub struct Fetch<'a> {
    pub query: &'a str,
    pub since_ms: i64,
    pub partial: Partial,
    /// Whether a step without a value has the value 0, once a series has begun.
    pub absent_is_zero: bool,
    pub series_of: &'a (dyn Fn(Vec<Row>) -> Result<Results> + Sync),
}

#[derive(Default)]
pub struct Backoff {
    pause_ms: i64,
    due_ms: i64,
}

impl Backoff {
    pub fn is_due(&self) -> bool {
        now_ms() >= self.due_ms
    }

    /// The first pause is so short that the next round tries again.
    pub fn fail(&mut self, round_ms: i64) {
        self.pause_ms = (2 * self.pause_ms).clamp(round_ms / 2, LONGEST_PAUSE_MS);
        self.due_ms = now_ms() + self.pause_ms;
    }
}

/// How far a query has been loaded. It grows at both ends, so what is stored has no hole.
pub struct Progress {
    /// The first step that is loaded, and the last.
    from_ms: i64,
    pub until_ms: i64,
    /// The time of the oldest value that there has been.
    oldest_value_ms: Option<i64>,
    /// Where a partial answer began. All from there on is fetched again, after a pause.
    doubtful_from_ms: Option<i64>,
    size: PageSize,
    history: Backoff,
    repair: Backoff,
    /// The series of the newest page.
    alive: BTreeSet<SeriesKey>,
}

impl Progress {
    /// `stored_ms` is the time that the store has already.
    pub fn new(step_ms: i64, stored_ms: Option<RangeInclusive<i64>>) -> Self {
        let size = PageSize::new(step_ms);
        let now_ms = now_ms();
        let stored = stored_ms.as_ref();
        Self {
            from_ms: size.align(stored.map_or(now_ms - OVERLAP_MS, |own| *own.start())),
            until_ms: size.align(stored.map_or(now_ms, |own| *own.end())),
            oldest_value_ms: stored.map(|own| *own.start()),
            doubtful_from_ms: None,
            size,
            history: Backoff::default(),
            repair: Backoff::default(),
            alive: BTreeSet::new(),
        }
    }

    pub fn has_history(&self, since_ms: i64) -> bool {
        self.from_ms <= self.size.align(now_ms() - since_ms)
    }

    /// Gives the steps of a page that lack a value the value 0, up to where that was done before.
    fn fill_with_zeros(&mut self, results: &mut Results, page_ms: &RangeInclusive<i64>) {
        for (_, samples) in results {
            let first_ms = samples.first().map(|first| first.time_ms);
            let before_ms = self.oldest_value_ms;
            self.oldest_value_ms = first_ms.into_iter().chain(before_ms).min();
            let Some(oldest_ms) = self.oldest_value_ms else {
                continue;
            };
            let end_ms = before_ms.map_or(*page_ms.end(), |before_ms| match first_ms {
                Some(_) => (before_ms - 1).max(*page_ms.end()),
                None => *page_ms.end(),
            });
            let times_ms = self.size.align(oldest_ms).max(*page_ms.start())..=end_ms;
            let zeros = times_ms.step_by(self.size.step_ms as usize);
            samples.extend(zeros.map(|time_ms| Sample {
                time_ms,
                value: 0.0,
            }));
            samples.sort_by_key(|sample| sample.time_ms);
            samples.dedup_by_key(|sample| sample.time_ms);
        }
    }
}

pub struct Loader {
    pub client: Client,
    pub engine: Arc<Engine>,
    turns: Semaphore,
    failures: AtomicU64,
}

impl Loader {
    pub fn new(client: Client, engine: Arc<Engine>) -> Arc<Self> {
        Arc::new(Self {
            client,
            engine,
            turns: Semaphore::new(PAGES_AT_ONCE),
            failures: AtomicU64::new(0),
        })
    }

    pub fn failures(&self) -> u64 {
        self.failures.load(Relaxed)
    }

    pub fn count_failure(&self) {
        self.failures.fetch_add(1, Relaxed);
    }

    pub fn report(&self, query: &str, error: &anyhow::Error) {
        self.count_failure();
        let cause = format!("{error:#}");
        tracing::warn!(query, cause, "cannot follow a query; trying again");
    }

    /// The times of a series' first and last values, if there is such a series.
    pub async fn stored_ms(&self, key: &SeriesKey) -> Result<Option<RangeInclusive<i64>>, Error> {
        match self.engine.catalog.summary(key).await {
            Err(Error::NotFound(_)) => Ok(None),
            summary => summary.map(|own| Some(own.first_ms..=own.last_ms)),
        }
    }

    async fn store(&self, query: &str, results: &Results) -> Result<()> {
        let mut batch = Batch::new(now_ms());
        for (key, samples) in results {
            let points = samples.iter().map(|sample| (sample.time_ms, sample.value));
            let (times_ms, values): (Vec<i64>, Vec<f64>) = points.unzip();
            batch.add(Some(key.subject()), key.metric(), &times_ms, &values);
        }
        let receipt = self.engine.ingest.record(batch).await?;
        if receipt.accepted == 0 && receipt.rejected > 0 {
            bail!("no value could be stored: {}", receipt.reasons.join("; "));
        } else if let Some(reason) = receipt.reasons.first() {
            tracing::warn!(query, receipt.rejected, reason, "values were rejected");
        }
        Ok(())
    }

    /// Loads one page of `wanted_ms`, and says which.
    async fn load_page(
        &self,
        fetch: &Fetch<'_>,
        progress: &mut Progress,
        wanted_ms: RangeInclusive<i64>,
        direction: Direction,
    ) -> Result<RangeInclusive<i64>> {
        let length_ms = wanted_ms.end() - wanted_ms.start();
        let is_history = length_ms > 2 * (OVERLAP_MS + progress.size.step_ms);
        let _turn = if is_history {
            Some(self.turns.acquire().await?)
        } else {
            None
        };
        let size = &mut progress.size;
        let (page_ms, answer) = (self.client)
            .page(fetch.query, &wanted_ms, direction, size, fetch.partial)
            .await?;
        let mut results = (fetch.series_of)(answer.rows)?;
        let last_of = |samples: &[Sample]| samples.last().map(|last| last.time_ms);
        let newest_ms = results.iter().filter_map(|(_, own)| last_of(own)).max();
        let alive: BTreeSet<SeriesKey> = (results.iter())
            .filter(|(_, samples)| !samples.is_empty() && last_of(samples) == newest_ms)
            .map(|(key, _)| key.clone())
            .collect();
        ensure!(
            alive.len() <= MAX_RESULTS,
            "the query gives over {MAX_RESULTS} series at once; narrow it"
        );
        if direction == Direction::Forward || progress.alive.is_empty() {
            progress.alive = alive;
        }
        if let Some(cause) = answer.partial {
            if progress.doubtful_from_ms.is_none() {
                let error = anyhow::anyhow!("Prometheus' answer is partial: {cause:.500}");
                self.report(fetch.query, &error);
                progress.repair.fail(2 * LONGEST_PAUSE_MS);
            }
            let doubtful_ms = progress.doubtful_from_ms.unwrap_or(i64::MAX);
            progress.doubtful_from_ms = Some(doubtful_ms.min(*page_ms.start()));
        } else if fetch.absent_is_zero {
            progress.fill_with_zeros(&mut results, &page_ms);
        }
        self.store(fetch.query, &results).await?;
        Ok(page_ms)
    }

    /// Loads what is new. After a partial answer it goes back to that, once answers are whole again.
    pub async fn catch_up(&self, fetch: &Fetch<'_>, progress: &mut Progress) -> Result<()> {
        let now_ms = now_ms();
        let earliest_ms = progress.size.align(now_ms - fetch.since_ms);
        let end_ms = progress.size.align(now_ms);
        let mut start_ms = progress.size.align(progress.until_ms - OVERLAP_MS);
        start_ms = start_ms.max(earliest_ms).min(end_ms);
        let doubted_ms = progress
            .doubtful_from_ms
            .take_if(|_| progress.repair.is_due());
        let mut pages = 0;
        let outcome = loop {
            let wanted_ms = start_ms..=end_ms;
            match (self.load_page(fetch, progress, wanted_ms, Direction::Forward)).await {
                Ok(page_ms) => progress.until_ms = *page_ms.end(),
                Err(error) => break Err(error),
            }
            pages += 1;
            start_ms = progress.until_ms + progress.size.step_ms;
            if start_ms > end_ms {
                break Ok(());
            }
        };
        match doubted_ms {
            Some(from_ms) if outcome.is_ok() && progress.doubtful_from_ms.is_none() => {
                progress.until_ms = from_ms;
                return Box::pin(self.catch_up(fetch, progress)).await;
            }
            Some(from_ms) => progress.doubtful_from_ms = Some(from_ms),
            None => {}
        }
        outcome?;
        if pages > 1 {
            self.train(progress).await?;
        }
        Ok(())
    }

    async fn train(&self, progress: &Progress) -> Result<()> {
        if !progress.alive.is_empty() {
            let keys = progress.alive.iter().cloned().collect();
            self.engine.trainer.train(keys).await?;
        }
        Ok(())
    }

    async fn load_history(&self, fetch: &Fetch<'_>, progress: &mut Progress) -> Result<()> {
        let earliest_ms = progress.size.align(now_ms() - fetch.since_ms);
        let step_ms = progress.size.step_ms;
        while progress.from_ms > earliest_ms {
            let wanted_ms = earliest_ms..=progress.from_ms - step_ms;
            let page_ms = (self.load_page(fetch, progress, wanted_ms, Direction::Backward)).await?;
            progress.from_ms = *page_ms.start();
            if now_ms() - progress.until_ms > step_ms + MINUTE_MS {
                self.catch_up(fetch, progress).await?;
            }
        }
        self.train(progress).await
    }

    /// Loads the history that is still missing. A failure in it is reported, and tried again after a
    /// pause, while what is new goes on being loaded.
    pub async fn fill_history(&self, fetch: &Fetch<'_>, progress: &mut Progress) {
        if !progress.has_history(fetch.since_ms)
            && progress.history.is_due()
            && let Err(error) = self.load_history(fetch, progress).await
        {
            self.report(fetch.query, &error);
            (progress.history).fail(progress.size.step_ms.min(MINUTE_MS));
        }
    }
}
