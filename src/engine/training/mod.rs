//! Fits models: on a pool of its own threads, in the background and when a caller asks.

mod caches;
mod pool;
mod refit;
mod schedule;

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use futures_util::{
    StreamExt, TryStreamExt,
    future::{join, try_join_all},
    stream,
};
use serde::{Deserialize, Serialize};

use self::{
    pool::{Lane, Pool},
    refit::{Reach, Refitter},
    schedule::Scheduler,
};
use super::{
    Error, Result,
    clock::now_ms,
    local::{FittedCacheModel, Live, LocalStore, Series, Staleness},
    sharding::{Dispatcher, KEYS_IN_A_CALL, Query, Router},
    workers::{StopSignal, Workers, yield_to_serving},
};
use crate::{
    models::{Choice, ForecastSpec},
    series::{Sample, SeriesKey, Shard, cache::CacheWindow},
};

/// Live records are worked on in turns of this length, with a rest of nine times as long after each.
const SCORING_TURN: Duration = Duration::from_millis(10);
const SCORING_REST_FACTOR: u32 = 9;

/// The body of the thread that keeps the live records.
fn keep_scoring(local: &LocalStore, stop: &StopSignal) {
    yield_to_serving();
    let mut worked = SCORING_TURN;
    while stop.rest(SCORING_REST_FACTOR * worked.max(SCORING_TURN)) {
        let began_at = Instant::now();
        while began_at.elapsed() < SCORING_TURN
            && let Some(series) = local.scoring.next()
        {
            series.settle_scores();
        }
        worked = began_at.elapsed();
    }
}

/// No keys mean all series.
#[derive(Clone, Serialize, Deserialize)]
struct Train(Vec<SeriesKey>);

impl Query for Train {
    type Part = Trainer;
    type Answer = u64;
    const NAME: &'static str = "train";

    async fn answer(self, trainer: Arc<Trainer>, shard: Shard) -> Result<u64> {
        let local = &trainer.local;
        let series = if self.0.is_empty() {
            local
                .registry
                .with_prefix("", usize::MAX, |key| shard.holds(key))
        } else {
            self.0
                .iter()
                .map(|key| local.series(key))
                .collect::<Result<_>>()?
        };
        trainer.train_here(series).await
    }
}

/// What a training of a series would see.
#[derive(Serialize, Deserialize)]
pub struct TrainingData {
    pub samples: Vec<Sample>,
    pub cache_windows: Vec<CacheWindow>,
}

#[derive(Clone, Serialize, Deserialize)]
struct ReadTrainingData(SeriesKey);

impl Query for ReadTrainingData {
    type Part = Trainer;
    type Answer = TrainingData;
    const NAME: &'static str = "training data";

    async fn answer(self, trainer: Arc<Trainer>, _: Shard) -> Result<TrainingData> {
        let series = trainer.local.series(&self.0)?;
        let refitter = Arc::clone(&trainer.refitter);
        let read = move || {
            let windows = series
                .live
                .lock()
                .cache
                .as_ref()
                .map(|cache| cache.log.windows.clone());
            Ok(TrainingData {
                samples: refitter.history(&series)?,
                cache_windows: windows.unwrap_or_default(),
            })
        };
        trainer.analyse(read).await
    }
}

pub struct TrainingStatus {
    pub started: u64,
    pub finished: u64,
    pub microseconds: u64,
    pub untrained_series: usize,
    pub due_series: usize,
    pub waiting_calls: usize,
    /// Of the models that lack some of their series' data.
    pub oldest_model_age_ms: i64,
}

pub struct Trainer {
    local: Arc<LocalStore>,
    router: Arc<Router>,
    refitter: Arc<Refitter>,
    pool: Arc<Pool>,
    threads: usize,
}

impl Trainer {
    pub(super) fn new(local: &Arc<LocalStore>, router: &Arc<Router>, threads: usize) -> Arc<Self> {
        Arc::new(Self {
            local: Arc::clone(local),
            router: Arc::clone(router),
            refitter: Arc::new(Refitter::new(local)),
            pool: Arc::new(Pool::new(threads)),
            threads,
        })
    }

    /// Lets the stored fits serve again.
    pub(super) fn restore_fits(&self) {
        let mut all = self.local.registry.all();
        all.sort_unstable_by_key(|series| series.id);
        let share = all.len().div_ceil(self.threads).max(1);
        std::thread::scope(|scope| {
            for part in all.chunks(share) {
                scope.spawn(move || {
                    for series in part {
                        self.refitter.restore(series);
                    }
                });
            }
        });
    }

    pub(super) fn start(&self, workers: &Workers, in_background: bool) -> Result<()> {
        for _ in 0..self.threads {
            let pool = Arc::clone(&self.pool);
            workers.spawn("train", move || pool.work())?;
        }
        let local = Arc::clone(&self.local);
        let stop = workers.stop_signal();
        workers.spawn("score", move || keep_scoring(&local, &stop))?;
        if in_background {
            let scheduler = Arc::new(Scheduler {
                local: Arc::clone(&self.local),
                refitter: Arc::clone(&self.refitter),
                pool: Arc::clone(&self.pool),
            });
            let stop = workers.stop_signal();
            workers.spawn("schedule", move || scheduler.run(&stop))?;
        }
        Ok(())
    }

    pub(super) fn register(self: &Arc<Self>, dispatcher: &mut Dispatcher) {
        dispatcher.add::<Train>(self);
        dispatcher.add::<ReadTrainingData>(self);
    }

    pub(super) fn close(&self) {
        self.pool.close();
    }

    /// A trained copy of another node's series, of which nothing is kept.
    pub(super) async fn detached_copy(self: &Arc<Self>, key: &SeriesKey) -> Result<Arc<Series>> {
        let samples = self.training_data(key).await?.samples;
        let series = Series::new(
            Series::DETACHED,
            key.packed(),
            &self.local.rules,
            Live::default(),
        );
        series
            .live
            .lock()
            .take(&samples, self.local.clock.now(), &self.local.scoring);
        let refitter = Arc::clone(&self.refitter);
        self.run(move || {
            refitter.retrain(&series, Reach::Whole, &series.training.lock())?;
            Ok(series)
        })
        .await
    }

    /// Trains a series on the calling thread, unless another has meanwhile made it no worse than `tolerated`.
    pub(super) fn refresh(&self, series: &Series, tolerated: Staleness) -> Result<()> {
        let turn = series.training.lock();
        if series.live.lock().staleness() > tolerated {
            self.refitter.retrain(series, Reach::Whole, &turn)?;
        }
        Ok(())
    }

    /// Runs heavy `work` on the training threads. If the future is dropped before its turn comes,
    /// it never runs.
    pub(super) async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.pool.run(Lane::Requested, work).await
    }

    /// The same for work that no forecast waits for.
    pub(super) async fn analyse<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.pool.run(Lane::Analysis, work).await
    }

    /// Retrains the series with `keys`, or all, on both their holders. Returns how many were
    /// trained.
    pub async fn train(self: &Arc<Self>, keys: Vec<SeriesKey>) -> Result<u64> {
        if self.router.peers().is_none() {
            return self.router.ask(self, Shard::WHOLE, Train(keys)).await;
        }
        let counts = try_join_all(
            self.router
                .shards()
                .map(|shard| self.train_shard(shard, &keys)),
        )
        .await?;
        Ok(counts.into_iter().sum())
    }

    /// One holder that does it is enough.
    async fn train_shard(self: &Arc<Self>, shard: Shard, keys: &[SeriesKey]) -> Result<u64> {
        let own: Vec<SeriesKey> = keys
            .iter()
            .filter(|key| shard.holds(key))
            .cloned()
            .collect();
        let queries = if keys.is_empty() {
            vec![Train(Vec::new())]
        } else {
            own.chunks(KEYS_IN_A_CALL)
                .map(|part| Train(part.to_vec()))
                .collect()
        };
        let mut trained = 0;
        for query in queries {
            let [first, second] = shard
                .holders()
                .map(|node| self.router.ask_node(self, node, shard, query.clone()));
            trained += match join(first, second).await {
                (Err(Error::Unavailable(_)), outcome) | (outcome, _) => outcome?,
            };
        }
        Ok(trained)
    }

    /// Returns how many were trained, once their models serve and are stored.
    async fn train_here(&self, series: Vec<Arc<Series>>) -> Result<u64> {
        let train_one = |series: Arc<Series>| {
            let refitter = Arc::clone(&self.refitter);
            self.run(move || {
                match refitter.retrain(&series, Reach::Whole, &series.training.lock()) {
                    Ok(()) => Ok(1),
                    // It was deleted in the meantime.
                    Err(Error::NotFound(_)) => Ok(0),
                    Err(error) => Err(error),
                }
            })
        };
        let counts = stream::iter(series)
            .map(train_one)
            .buffer_unordered(2 * self.threads);
        let trained = counts
            .try_fold(0, async |sum, count: u64| Ok(sum + count))
            .await?;
        let local = Arc::clone(&self.local);
        // Models that cannot be stored still serve.
        self.run(move || Ok(local.database.flush())).await?.ok();
        Ok(trained)
    }

    /// Fits a named model beside `auto` and keeps it fitted from then on. `then` runs before any
    /// other training can.
    pub(super) async fn fit_named<T: Send + 'static>(
        &self,
        series: &Arc<Series>,
        choice: Choice,
        spec: ForecastSpec,
        then: impl FnOnce(&Series, &Choice) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let refitter = Arc::clone(&self.refitter);
        let series = Arc::clone(series);
        self.run(move || {
            let turn = series.training.lock();
            refitter.fit_named(&series, &choice, spec, &turn)?;
            then(&series, &choice)
        })
        .await
    }

    pub(super) async fn fit_cache_model(
        &self,
        series: Arc<Series>,
        choice: Choice,
    ) -> Result<FittedCacheModel> {
        let local = Arc::clone(&self.local);
        self.run(move || caches::fit_named(&local, &series, choice))
            .await
    }

    pub(super) async fn training_data(self: &Arc<Self>, key: &SeriesKey) -> Result<TrainingData> {
        self.router
            .ask_about(self, key, ReadTrainingData(key.clone()))
            .await
    }

    /// Looks at every series.
    pub(super) fn status(&self) -> TrainingStatus {
        let now_ms = now_ms();
        let mut status = TrainingStatus {
            started: self.refitter.started.get(),
            finished: self.refitter.finished.get(),
            microseconds: self.refitter.microseconds.get(),
            untrained_series: 0,
            due_series: schedule::due(&self.local).len(),
            waiting_calls: self.pool.waiting(),
            oldest_model_age_ms: 0,
        };
        for series in self.local.registry.all() {
            let live = series.live.lock();
            match &live.fit {
                None => status.untrained_series += 1,
                Some(fit) if fit.source.changes < live.changes => {
                    status.oldest_model_age_ms = status
                        .oldest_model_age_ms
                        .max(now_ms - fit.source.trained_at_ms);
                }
                Some(_) => {}
            }
        }
        status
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
    async fn fit_is_stored_and_serves_again_after_a_crash() {
        let store = TestStore::new();
        store.write(&cpu("web"), &[0.5; 300]);
        let trainer = store.trainer();
        trainer.start(&store.workers, false).unwrap();
        assert_eq!(trainer.status().untrained_series, 1);
        assert_eq!(trainer.train(Vec::new()).await, Ok(1));
        trainer.close();
        store.workers.ask_to_stop();
        store.workers.join();
        drop(trainer);

        let store = store.reopened();
        let trainer = store.trainer();
        trainer.restore_fits();
        assert_eq!(trainer.status().untrained_series, 0);
    }

    #[test]
    fn queries_keep_their_encoding() {
        check_pins::<Train>();
        check_pins::<ReadTrainingData>();
    }
}
