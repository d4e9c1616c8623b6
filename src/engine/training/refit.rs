//! Fits a series' models from its history, swaps them in and stores them.

use std::{sync::Arc, time::Instant};

use parking_lot::MutexGuard;

use super::caches;
use crate::{
    engine::{
        Result,
        clock::now_ms,
        counter::Counter,
        local::{Accuracy, Fit, Live, LocalStore, NamedFit, Series, Staleness, StoredFit},
    },
    models::{Auto, Choice, ForecastSpec, Named},
    series::{
        Sample,
        time::{DAY_MS, HOUR_MS},
    },
    store::{Blob, Format1FitStart, Format2FitStart},
};

/// The most samples that a training reads one by one: eight weeks at one every 5 seconds.
const MAX_TRAINING_SAMPLES: usize = 1 << 20;
/// The recent history at one sample a second.
const MAX_RECENT_SAMPLES: usize = 3 << 19;
/// A named model that nobody has asked for in this long is no longer retrained.
const NAMED_IDLE_MS: i64 = 7 * DAY_MS;
/// After so many trainings from the recent history, about a week's, one reads it all again.
const MAX_CONTINUATIONS: u16 = 168;
/// A background training's fit is stored once in so much of its series' time, since storing each would
/// cost more than the history does. After a restart the stored one follows what came since.
const STORED_EVERY_MS: i64 = 6 * HOUR_MS;

/// How much of a history a training reads.
#[derive(Clone, Copy, PartialEq)]
pub enum Reach {
    Whole,
    /// Only the last weeks, if the present fit knows the rest.
    Recent,
}

/// A hold on a series' `training` lock.
type Turn<'a> = MutexGuard<'a, ()>;

/// Whether `new` is only a little later than `old`. Each series has its own turn to be stored.
fn differs_little(old: &Fit, new: &Fit, series: &Series) -> bool {
    let turn_ms = (series.id % 360) as i64 * (STORED_EVERY_MS / 360);
    let period = |fit: &Fit| (fit.source.newest_ms + turn_ms) / STORED_EVERY_MS;
    old.staleness == Staleness::Fresh
        && old.step_ms == new.step_ms
        && period(old) == period(new)
        && new.source.samples < old.source.samples + old.source.samples / 4
}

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

    pub fn retrain(&self, series: &Series, reach: Reach, _turn: &Turn<'_>) -> Result<()> {
        let started_at = Instant::now();
        self.started.add(1);
        // What came before this training is scored by the models that had not seen it.
        series.settle_scores();
        caches::retrain(&self.local, series);
        let late_from_ms = series.live.lock().late_from_ms.take();
        let is_continued = reach == Reach::Recent && self.continue_fit(series, late_from_ms)?;
        if !is_continued {
            self.refit(series, reach)?;
        }
        let mut live = series.live.lock();
        live.continuations = if is_continued {
            live.continuations + 1
        } else {
            0
        };
        drop(live);
        self.finished.add(1);
        self.microseconds
            .add(started_at.elapsed().as_micros() as u64);
        Ok(())
    }

    /// Says whether the present fit could stand in for the older history.
    fn continue_fit(&self, series: &Series, late_from_ms: Option<i64>) -> Result<bool> {
        let live = series.live.lock();
        let Some(old) = live
            .usable_fit()
            .filter(|old| old.named.is_empty() && old.staleness == Staleness::Fresh)
        else {
            return Ok(false);
        };
        let recent_ms = Auto::recent_ms(old.step_ms).unwrap_or(live.newest_ms);
        let from_ms = (live.newest_ms - recent_ms) / HOUR_MS * HOUR_MS;
        let knows_the_rest = (old.source.first_ms + DAY_MS..old.source.newest_ms)
            .contains(&from_ms)
            && late_from_ms.is_none_or(|late_ms| late_ms >= from_ms);
        if !knows_the_rest || live.continuations >= MAX_CONTINUATIONS {
            return Ok(false);
        }
        let old = old.clone();
        drop(live);

        let io = series.io.lock();
        let (recent, live) =
            self.local
                .read_locked(series, from_ms..i64::MAX, MAX_RECENT_SAMPLES)?;
        let changes = live.changes;
        drop(live);
        drop(io);
        if recent.is_empty()
            || recent.len() == MAX_RECENT_SAMPLES
            || series.rule.step_for(&recent) != old.step_ms
        {
            return Ok(false);
        }
        let Some(fit) = old.continued(&recent, &series.rule, changes, now_ms()) else {
            return Ok(false);
        };
        self.swap_in(series, fit, Reach::Recent)?;
        Ok(true)
    }

    /// Brings `fit` up to the newest observation, lets it serve, and stores it.
    fn swap_in(&self, series: &Series, mut fit: Fit, reach: Reach) -> Result<()> {
        let _io = series.io.lock();
        let (since, mut live) =
            self.local
                .read_locked(series, fit.followed_until_ms + 1..i64::MAX, usize::MAX)?;
        // They may have changed during the training.
        fit.adopt(self.local.events.about(&series.key));
        fit.revision += live.fit.as_ref().map_or(0, |old| old.revision);
        for sample in since {
            fit.follow(sample);
        }
        live.scoring.accuracy.forgive();
        let is_routine = reach == Reach::Recent
            && live
                .fit
                .as_ref()
                .is_some_and(|old| differs_little(old, &fit, series));
        let replaced = live.fit.replace(fit);
        if is_routine {
            drop(live);
        } else {
            self.store(series, live);
        }
        // The old fit is freed outside the lock.
        drop(replaced);
        Ok(())
    }

    /// The fit and the live record are stored as of one moment. The caller holds the series' `io`.
    fn store(&self, series: &Series, live: MutexGuard<'_, Live>) {
        let Some(fit) = live.fit.clone() else { return };
        let accuracy = live.scoring.accuracy.clone();
        drop(live);
        self.local.save(series, |database, writes| {
            database.put(Blob::Fit, series.id, &StoredFit::of(&fit), writes)?;
            let habits = fit.auto.habits();
            if !habits.is_empty() {
                database.put(Blob::Habits, series.id, &habits, writes)?;
            }
            database.put(Blob::Accuracy, series.id, &accuracy, writes)
        });
    }

    fn refit(&self, series: &Series, reach: Reach) -> Result<()> {
        let newest = self.local.read_summarised(series, MAX_TRAINING_SAMPLES)?;
        if newest.samples.is_empty() {
            // A cache whose hits were never seen has no history.
            return Ok(());
        }
        let trained_at_ms = now_ms();
        let habits = self.local.load(series, Blob::Habits).unwrap_or_default();
        let mut fit = Fit::new(
            &newest.samples,
            &habits,
            &self.local.events.about(&series.key),
            &series.rule,
            newest.changes,
            trained_at_ms,
        );
        let previous = match &series.live.lock().fit {
            Some(old) if old.step_ms == fit.step_ms => old.named.clone(),
            _ => Vec::new(),
        };

        for named in previous {
            if trained_at_ms - named.used_at_ms < NAMED_IDLE_MS
                && let Ok(model) = Named::fit(
                    &named.choice,
                    &named.plan,
                    &fit.auto.events.usual(&newest.samples),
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
        self.swap_in(series, fit, reach)
    }

    fn stored_accuracy(&self, series: &Series) -> Option<Accuracy> {
        let local = &self.local;
        let of_format_2 = || {
            let (_, accuracy): (Format2FitStart<NamedFit>, _) =
                local.load(series, Blob::Format2Fit)?;
            Some(accuracy)
        };
        let of_format_1 = || {
            let (_, accuracy): (Format1FitStart, _) = local.load(series, Blob::Format1Fit)?;
            Some(accuracy)
        };
        local
            .load(series, Blob::Accuracy)
            .or_else(of_format_2)
            .or_else(of_format_1)
    }

    /// Lets a stored fit serve, and has the samples that came after it scored.
    fn resume(&self, series: &Series, mut fit: Fit) -> Result<()> {
        let (since, mut live) =
            self.local
                .read_locked(series, fit.followed_until_ms + 1..i64::MAX, usize::MAX)?;
        live.scoring.follow(&mut fit, &since, &self.local.scoring);
        live.fit = Some(fit);
        Ok(())
    }

    /// Lets a series' stored fits serve. Nothing else runs yet.
    pub fn restore(&self, series: &Arc<Series>) {
        caches::restore(&self.local, series);
        series.live.lock().scoring.accuracy = self.stored_accuracy(series).unwrap_or_default();
        let stored = self.local.load::<StoredFit>(series, Blob::Fit);
        if let Some(fit) = stored
            .and_then(|stored| stored.open(self.local.events.about(&series.key)))
            .filter(|fit| fit.suits(&series.rule))
            && let Err(error) = self.resume(series, fit)
        {
            tracing::error!(%error, series = %series.key, "cannot use a stored model; the series will be retrained");
        }
        // Late samples that were sealed before the restart may lie anywhere.
        let mut live = series.live.lock();
        if live
            .fit
            .as_ref()
            .is_some_and(|fit| live.changes > fit.source.changes + fit.followed)
        {
            live.late_from_ms = Some(0);
        }
        self.local.scoring.note(series, &mut live.scoring);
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
            self.retrain(series, Reach::Whole, turn)?;
        }
        let (plan, events) = match &series.live.lock().fit {
            Some(fit) if fit.position_of(choice, spec).is_none() => {
                (spec.plan(fit.step_ms), fit.auto.events.clone())
            }
            _ => return Ok(()),
        };
        let samples = self.history(series)?;
        let mut model = Named::fit(choice, &plan, &events.usual(&samples), &series.rule.zone)?;

        let _io = series.io.lock();
        let after_ms = samples.last().map_or(0, |sample| sample.time_ms + 1);
        let (since, mut live) = self
            .local
            .read_locked(series, after_ms..i64::MAX, usize::MAX)?;
        for sample in events.usual(&since).iter() {
            model.window.push(*sample);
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
        self.store(series, live);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        engine::{
            Batch,
            testing::{T0, TestStore, cpu},
        },
        models::{Levels, Outlook},
        series::{Bounds, time::Zone},
        testing::{assert_close, gaussian},
    };

    #[test]
    fn training_from_the_recent_history_forecasts_as_one_from_all_of_it() {
        const STEP_MS: i64 = 300_000;
        let store = TestStore::new();
        let key = cpu("web");
        let mut noise = gaussian(1);
        let mut write = |steps: std::ops::Range<i64>| {
            let load = |step: i64| {
                200.0 + step as f64 / 100.0 + 40.0 * (step as f64 / 45.84).sin() + noise()
            };
            let values: Vec<f64> = steps.clone().map(load).collect();
            let times_ms: Vec<i64> = steps.map(|step| T0 + step * STEP_MS).collect();
            let mut batch = Batch::new(now_ms());
            batch.add(Some(key.subject()), "cpu", &times_ms, &values);
            store.writer.commit(&[&batch], None).unwrap();
        };
        write(0..20_000);
        let series = store.local().series(&key).unwrap();
        let train = |reach: Reach| {
            Refitter::new(store.local())
                .retrain(&series, reach, &series.training.lock())
                .unwrap();
            let live = series.live.lock();
            let origin_ms = live.newest_ms + STEP_MS;
            let span_ms = origin_ms..origin_ms + 30 * DAY_MS;
            let outlook = Outlook::of_auto(
                &live.fit.as_ref().unwrap().auto,
                span_ms,
                Bounds::NONE,
                &Zone::UTC,
            );
            let estimates = [STEP_MS, DAY_MS]
                .map(|length_ms| outlook.estimates(length_ms, 30, &Levels::new(&[])));
            let values: Vec<f64> = estimates
                .iter()
                .flatten()
                .map(|estimate| estimate.value)
                .collect();
            (values, live.continuations)
        };
        train(Reach::Recent);
        for round in 0..20 {
            write(20_000 + round * 100..20_100 + round * 100);
            train(Reach::Recent);
        }
        let (continued, continuations) = train(Reach::Recent);
        assert_eq!(continuations, 21);
        assert_close(&continued, &train(Reach::Whole).0, 2e-3);
        write(5..6);
        assert_eq!(train(Reach::Recent).1, 0);
    }
}
