//! Fits a series' models from its history, swaps them in and stores them.

use std::sync::Arc;

use futures_util::{
    StreamExt, TryStreamExt,
    future::{join, try_join_all},
    stream,
};
use serde::{Deserialize, Serialize};

use super::{
    Engine, Error, Result, Series,
    clock::now_ms,
    fit::{Fit, Named},
    query::{KEYS_IN_A_CALL, Query},
};
use crate::{
    models::{Choice, Forecaster, History, Want},
    series::{Sample, SeriesKey, Shard, time::DAY_MS},
    store::Blob,
};

/// The most samples that a training reads: eight weeks at one every 5 seconds.
const MAX_TRAINING_SAMPLES: usize = 1 << 20;
/// A named model that nobody has asked for in this long is no longer retrained.
const NAMED_IDLE_MS: i64 = 7 * DAY_MS;

/// A hold on a series' `training` lock.
type Turn<'a> = parking_lot::MutexGuard<'a, ()>;

/// No keys mean all series.
#[derive(Clone, Serialize, Deserialize)]
pub struct Train(Vec<SeriesKey>);

impl Query for Train {
    type Answer = u64;
    const NAME: &'static str = "train";

    async fn answer(self, engine: Arc<Engine>, shard: Shard) -> Result<u64> {
        let named = self.0.iter().map(|key| engine.series(key)).collect::<Result<Vec<_>>>()?;
        let series =
            if named.is_empty() { engine.registry.with_prefix("", usize::MAX, |key| shard.holds(key)) } else { named };
        engine.train_here(series).await
    }
}

impl Engine {
    /// Retrains the series with `keys`, or all, on both their holders. One holder that does it is enough.
    pub async fn train(self: &Arc<Self>, keys: Vec<SeriesKey>) -> Result<u64> {
        if self.peers().is_none() {
            return self.ask(Shard::WHOLE, Train(keys)).await;
        }
        let train_shard = async |shard: Shard| {
            let own: Vec<SeriesKey> = keys.iter().filter(|key| shard.holds(key)).cloned().collect();
            let parts = if keys.is_empty() {
                vec![Train(Vec::new())]
            } else {
                own.chunks(KEYS_IN_A_CALL).map(|part| Train(part.to_vec())).collect()
            };
            let mut trained = 0;
            for part in parts {
                let [first, second] = shard.holders().map(|node| self.ask_node(node, shard, part.clone()));
                trained += match join(first, second).await {
                    (Err(Error::Unavailable(_)), outcome) | (outcome, _) => outcome?,
                };
            }
            Ok::<u64, Error>(trained)
        };
        Ok(try_join_all(Shard::all(self.shard_count()).map(train_shard)).await?.into_iter().sum())
    }

    /// Retrains `series` on the pool, and returns how many were trained once their models serve and are stored.
    async fn train_here(self: &Arc<Self>, series: Vec<Arc<Series>>) -> Result<u64> {
        let train_one = |series: Arc<Series>| {
            let engine = Arc::clone(self);
            self.pool.run(move || match engine.retrain(&series, &series.training.lock()) {
                Ok(()) => Ok(1),
                // It was deleted in the meantime.
                Err(Error::NotFound(_)) => Ok(0),
                Err(error) => Err(error),
            })
        };
        let counts = stream::iter(series).map(train_one).buffer_unordered(2 * self.config.training_threads);
        let trained = counts.try_fold(0, async |sum, count: u64| Ok(sum + count)).await?;
        let engine = Arc::clone(self);
        // Models that cannot be stored still serve.
        self.pool.run(move || Ok(engine.database.flush())).await?.ok();
        Ok(trained)
    }

    pub(super) fn training_history(&self, series: &Series) -> Result<(Vec<Sample>, u64)> {
        self.read_newest(series, MAX_TRAINING_SAMPLES)
    }

    pub(super) fn retrain(&self, series: &Series, _turn: &Turn<'_>) -> Result<()> {
        let started_at = std::time::Instant::now();
        self.tallies.fits_started.add(1);
        self.refit(series)?;
        self.tallies.fits_finished.add(1);
        self.tallies.fit_microseconds.add(started_at.elapsed().as_micros() as u64);
        Ok(())
    }

    fn refit(&self, series: &Series) -> Result<()> {
        self.retrain_cache(series);
        let (samples, changes) = self.training_history(series)?;
        if samples.is_empty() {
            // A cache whose hits were never seen has no history.
            return Ok(());
        }
        let mut fit = Fit::new(&samples, &series.rule, changes, now_ms())?;
        let previous =
            series.live.lock().fit.as_ref().filter(|old| old.step_ms == fit.step_ms).map(|old| old.named.clone());
        let history = History { samples: &samples, zone: &series.rule.zone };
        let trained_at_ms = fit.source.trained_at_ms;
        for named in previous.into_iter().flatten().filter(|named| trained_at_ms - named.used_at_ms < NAMED_IDLE_MS) {
            if let Ok(forecaster) = Forecaster::fit(&named.choice, &named.plan, history) {
                fit.named.push(Named { forecaster, trained_at_ms, ..named });
            }
        }
        let _io = series.io.lock();
        let installed = self.install(series, fit)?;
        self.store_fit(series, Blob::Fit, &installed);
        Ok(())
    }

    /// A model that cannot be stored still serves. After a restart the series is simply trained again.
    pub(super) fn store_fit(&self, series: &Series, blob: Blob, fit: &impl serde::Serialize) {
        if let Err(error) = self.database.save(blob, series.id, fit) {
            tracing::warn!(%error, series = %series.key, "cannot store a fitted model");
        }
    }

    /// Brings `fit` up to the newest observation and lets it serve. The caller holds the series' `io`.
    pub(super) fn install(&self, series: &Series, mut fit: Fit) -> Result<Fit> {
        let (since, mut live) = self.read_locked(series, fit.followed_until_ms + 1..i64::MAX, usize::MAX)?;
        fit.follow(&since, &series.rule);
        if let Some(old) = &mut live.fit {
            fit.accuracy = std::mem::take(&mut old.accuracy);
            fit.accuracy.forgive();
        }
        let replaced = live.fit.replace(fit.clone());
        drop((live, replaced));
        Ok(fit)
    }

    /// Fits a named model beside `auto`, which is trained first if need be, and keeps it fitted from then on.
    pub(super) fn fit_named(&self, series: &Series, choice: Choice, want: Want, turn: &Turn<'_>) -> Result<()> {
        if series.live.lock().usable_fit().is_none() {
            self.retrain(series, turn)?;
        }
        let plan = {
            let live = series.live.lock();
            let Some(fit) = &live.fit else { return Ok(()) };
            let plan = want.plan(fit.step_ms);
            if fit.named.iter().any(|named| named.choice == choice && named.plan == plan) {
                return Ok(());
            }
            plan
        };
        let (samples, _) = self.training_history(series)?;
        let mut forecaster = Forecaster::fit(&choice, &plan, History { samples: &samples, zone: &series.rule.zone })?;
        let _io = series.io.lock();
        let after_ms = samples.last().map_or(0, |sample| sample.time_ms + 1);
        let (since, mut live) = self.read_locked(series, after_ms..i64::MAX, usize::MAX)?;
        since.iter().for_each(|sample| forecaster.window_mut().push(*sample));
        let Some(fit) = &mut live.fit else { return Ok(()) };
        fit.keep_named(Named { choice, plan, forecaster, trained_at_ms: now_ms(), used_at_ms: now_ms() });
        let fit = fit.clone();
        drop(live);
        self.store_fit(series, Blob::Fit, &fit);
        Ok(())
    }
}
