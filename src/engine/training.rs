//! Fits a series' models from its history, swaps them in and stores them.

use std::sync::Arc;

use futures_util::{StreamExt, TryStreamExt, stream};

use super::{
    Engine, Error, Result, Series,
    clock::now_ms,
    fit::{Fit, Named},
};
use crate::{
    models::{Choice, Forecaster, History, Want},
    series::{Sample, time::DAY_MS},
    store::Blob,
};

/// The most samples that a training reads: eight weeks at one every 5 seconds.
const MAX_TRAINING_SAMPLES: usize = 1 << 20;
/// A named model that nobody has asked for in this long is no longer retrained.
const NAMED_IDLE_MS: i64 = 7 * DAY_MS;

/// A hold on a series' `training` lock.
type Turn<'a> = parking_lot::MutexGuard<'a, ()>;

impl Engine {
    /// Retrains `series` on the pool, and returns how many were trained once their models serve and are stored.
    pub async fn train(self: &Arc<Self>, series: Vec<Arc<Series>>) -> Result<u64> {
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

    pub fn all_series(&self) -> Vec<Arc<Series>> {
        self.registry.all()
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
