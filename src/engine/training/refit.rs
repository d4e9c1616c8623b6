//! Fits a series' models from its history, swaps them in and stores them.

use std::{sync::Arc, time::Instant};

use super::caches;
use crate::{
    engine::{
        Result,
        clock::now_ms,
        counter::Counter,
        local::{Accuracy, Allowance, Fit, LocalStore, NamedFit, Series},
    },
    models::{Choice, ForecastSpec, Named},
    series::{Sample, time::DAY_MS},
    store::{Blob, Format1FitStart},
};

/// The most samples that a training reads one by one: eight weeks at one every 5 seconds.
const MAX_TRAINING_SAMPLES: usize = 1 << 20;
/// A named model that nobody has asked for in this long is no longer retrained.
const NAMED_IDLE_MS: i64 = 7 * DAY_MS;

/// A hold on a series' `training` lock.
type Turn<'a> = parking_lot::MutexGuard<'a, ()>;

pub struct Refitter {
    local: Arc<LocalStore>,
    pub started: Counter,
    pub finished: Counter,
    pub microseconds: Counter,
}

impl Refitter {
    pub fn new(local: &Arc<LocalStore>) -> Self {
        Self {
            local: Arc::clone(local),
            started: Counter::default(),
            finished: Counter::default(),
            microseconds: Counter::default(),
        }
    }

    pub fn history(&self, series: &Series) -> Result<Vec<Sample>> {
        Ok(self
            .local
            .read_summarised(series, MAX_TRAINING_SAMPLES)?
            .samples)
    }

    pub fn retrain(&self, series: &Series, _turn: &Turn<'_>) -> Result<()> {
        let started_at = Instant::now();
        self.started.add(1);
        caches::retrain(&self.local, series);
        self.refit(series)?;
        self.finished.add(1);
        self.microseconds
            .add(started_at.elapsed().as_micros() as u64);
        Ok(())
    }

    fn refit(&self, series: &Series) -> Result<()> {
        let newest = self.local.read_summarised(series, MAX_TRAINING_SAMPLES)?;
        if newest.samples.is_empty() {
            // A cache whose hits were never seen has no history.
            return Ok(());
        }
        let trained_at_ms = now_ms();
        let mut fit = Fit::new(&newest.samples, &series.rule, newest.changes, trained_at_ms);
        let previous = match &series.live.lock().fit {
            Some(old) if old.step_ms == fit.step_ms => old.named.clone(),
            _ => Vec::new(),
        };

        for named in previous {
            if trained_at_ms - named.used_at_ms < NAMED_IDLE_MS
                && let Ok(model) = Named::fit(
                    &named.choice,
                    &named.plan,
                    &newest.samples,
                    &series.rule.zone,
                )
            {
                fit.named.push(NamedFit {
                    model,
                    trained_at_ms,
                    ..named
                });
            }
        }
        let _io = series.io.lock();
        let installed = self.install(series, fit)?;
        self.local.save_fit(series, Blob::Fit, &installed);
        Ok(())
    }

    /// Brings `fit` up to the newest observation and lets it serve. The caller holds the series'
    /// `io`.
    fn install(&self, series: &Series, mut fit: Fit) -> Result<Fit> {
        let (since, mut live) =
            self.local
                .read_locked(series, fit.followed_until_ms + 1..i64::MAX, usize::MAX)?;
        fit.follow(&since, &series.rule, &mut Allowance::unlimited());
        let of_old_fit = live
            .fit
            .as_mut()
            .map(|old| std::mem::take(&mut old.accuracy));
        if let Some(accuracy) = of_old_fit.or(live.inherited_accuracy.take()) {
            fit.accuracy = accuracy;
            fit.accuracy.forgive();
        }
        let replaced = live.fit.replace(fit.clone());
        // The old fit is freed outside the lock.
        drop(live);
        drop(replaced);
        Ok(fit)
    }

    /// Lets a series' stored fits serve. Nothing else runs yet.
    pub fn restore(&self, series: &Series) {
        caches::restore(&self.local, series);
        let of_format_1 = self
            .local
            .load::<(Format1FitStart, Accuracy)>(series, Blob::Format1Fit);
        series.live.lock().inherited_accuracy = of_format_1.map(|(_, accuracy)| accuracy);
        if let Some(fit) = self
            .local
            .load::<Fit>(series, Blob::Fit)
            .filter(|fit| fit.suits(&series.rule))
            && let Err(error) = self.install(series, fit)
        {
            tracing::error!(%error, series = %series.key, "cannot use a stored model; the series will be retrained");
        }
    }

    /// `auto` is trained first if need be.
    pub fn fit_named(
        &self,
        series: &Series,
        choice: &Choice,
        spec: ForecastSpec,
        turn: &Turn<'_>,
    ) -> Result<()> {
        if series.live.lock().usable_fit().is_none() {
            self.retrain(series, turn)?;
        }
        let plan = match &series.live.lock().fit {
            Some(fit) if fit.position_of(choice, spec).is_none() => spec.plan(fit.step_ms),
            _ => return Ok(()),
        };
        let samples = self.history(series)?;
        let mut model = Named::fit(choice, &plan, &samples, &series.rule.zone)?;

        let _io = series.io.lock();
        let after_ms = samples.last().map_or(0, |sample| sample.time_ms + 1);
        let (since, mut live) = self
            .local
            .read_locked(series, after_ms..i64::MAX, usize::MAX)?;
        for sample in since {
            model.window.push(sample);
        }
        let Some(fit) = &mut live.fit else {
            return Ok(());
        };
        let now_ms = now_ms();
        fit.keep_named(NamedFit {
            choice: choice.clone(),
            plan,
            model,
            trained_at_ms: now_ms,
            used_at_ms: now_ms,
        });
        let fit = fit.clone();
        drop(live);
        self.local.save_fit(series, Blob::Fit, &fit);
        Ok(())
    }
}
