//! Keeps the live records without running a model where writes are acknowledged.
//!
//! When a record needs a new forecast, the writer only copies the model as it stands, and keeps the
//! samples from there on. A thread of its own then works this backlog off, as if it had been there.

use std::{
    collections::VecDeque,
    sync::{
        Arc, Weak,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
};

use parking_lot::Mutex;

use super::{
    Series,
    accuracy::{Accuracy, Standpoint},
    fit::Fit,
};
use crate::{
    models::Auto,
    series::{Extent, MetricRule, Sample, time::step_end},
};

/// The memory of all backlogs. Beyond it, series go unscored for a while.
const MOST_BYTES: usize = 32 << 20;
/// About what a copy of a model takes, and keeps alive after a retraining.
const MODEL_BYTES: usize = 16 << 10;

/// The series that have a backlog, oldest first.
#[derive(Default)]
pub struct ScoringQueue {
    waiting: Mutex<VecDeque<Weak<Series>>>,
    bytes: Arc<AtomicUsize>,
}

impl ScoringQueue {
    /// To be called after a series has taken something in.
    #[inline]
    pub fn note(&self, series: &Arc<Series>, scoring: &mut Scoring) {
        if scoring.has_work && !scoring.is_queued {
            scoring.is_queued = true;
            self.waiting.lock().push_back(Arc::downgrade(series));
        }
    }

    pub fn next(&self) -> Option<Arc<Series>> {
        let mut waiting = self.waiting.lock();
        let series = std::iter::from_fn(|| waiting.pop_front()).find_map(|own| own.upgrade())?;
        drop(waiting);
        series.live.lock().scoring.is_queued = false;
        Some(series)
    }
}

/// A share of [`MOST_BYTES`], for as long as it lives.
struct Charge {
    total: Arc<AtomicUsize>,
    bytes: usize,
}

impl Charge {
    /// Says whether there was room.
    fn grow(&mut self, bytes: usize) -> bool {
        let add = |total: usize| Some(total + bytes).filter(|sum| *sum <= MOST_BYTES);
        let fits = self.total.fetch_update(Relaxed, Relaxed, add).is_ok();
        self.bytes += if fits { bytes } else { 0 };
        fits
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.total.fetch_sub(self.bytes, Relaxed);
    }
}

/// The model as it stood before the first sample of a backlog.
struct Rehearsal {
    auto: Auto,
    followed_until_ms: i64,
    step_ms: i64,
    bounds_from: Extent,
}

struct Backlog {
    /// Unset while it is being worked off.
    rehearsal: Option<Rehearsal>,
    samples: Vec<Sample>,
    /// Later samples found no room.
    is_cut: bool,
    charge: Charge,
}

#[derive(Default)]
pub struct Scoring {
    pub accuracy: Accuracy,
    backlog: Option<Box<Backlog>>,
    /// A backlog or a cache's new windows await scoring.
    pub has_work: bool,
    is_queued: bool,
}

impl Scoring {
    /// Has `fit` take in samples that are newer than all before them, and scores them.
    #[inline]
    pub fn follow(&mut self, fit: &mut Fit, mut samples: &[Sample], queue: &ScoringQueue) {
        while self.backlog.is_none()
            && let Some((sample, later)) = samples.split_first()
        {
            let is_scored = sample.time_ms >= self.accuracy.quiet_until_ms;
            if is_scored && self.starts_backlog(fit, sample.time_ms, queue) {
                break;
            }
            let value = fit.follow(*sample);
            if is_scored && !fit.auto.events.events().ignores(sample.time_ms) {
                // A glitch would drown the record just as it would the averages.
                self.accuracy.take(Sample { value, ..*sample });
            }
            samples = later;
        }
        if let Some(backlog) = &mut self.backlog {
            backlog.is_cut = backlog.is_cut || !backlog.charge.grow(size_of_val(samples));
            if !backlog.is_cut {
                backlog.samples.extend_from_slice(samples);
            }
            for sample in samples {
                fit.follow(*sample);
            }
        }
    }

    /// It does if a forecast is due before the sample of `time_ms`, and there is room.
    fn starts_backlog(&mut self, fit: &Fit, time_ms: i64, queue: &ScoringQueue) -> bool {
        let origin_ms = step_end(fit.followed_until_ms, fit.step_ms);
        if !self.accuracy.reach(time_ms) || time_ms < origin_ms {
            return false;
        }
        let mut charge = Charge {
            total: Arc::clone(&queue.bytes),
            bytes: 0,
        };
        if !charge.grow(MODEL_BYTES) {
            self.accuracy.postpone(time_ms, fit.step_ms);
            return false;
        }
        self.has_work = true;
        self.backlog = Some(Box::new(Backlog {
            rehearsal: Some(Rehearsal {
                auto: fit.auto.clone(),
                followed_until_ms: fit.followed_until_ms,
                step_ms: fit.step_ms,
                bounds_from: fit.scale(),
            }),
            samples: Vec::new(),
            is_cut: false,
            charge,
        }));
        true
    }
}

impl Rehearsal {
    fn score(&mut self, samples: &[Sample], accuracy: &mut Accuracy, rule: &MetricRule) {
        for sample in samples {
            let now = Standpoint {
                auto: &self.auto,
                origin_ms: step_end(self.followed_until_ms, self.step_ms),
                step_ms: self.step_ms,
                bounds: rule.bounds(self.bounds_from),
                zone: &rule.zone,
            };
            accuracy.test_forecasts(sample.time_ms, &now);
            let value = self.auto.follow(*sample);
            if !self.auto.events.events().ignores(sample.time_ms) {
                accuracy.take(Sample { value, ..*sample });
            }
            self.followed_until_ms = sample.time_ms;
        }
    }
}

impl Series {
    /// Brings the live record up to date. No lock that a write needs is held while a model runs.
    pub fn settle_scores(&self) {
        let _turn = self.scoring.lock();
        let mut live = self.live.lock();
        if !std::mem::take(&mut live.scoring.has_work) && live.scoring.backlog.is_none() {
            return;
        }
        let windows = live.cache.as_mut().and_then(|cache| cache.take_unscored());
        drop(live);
        if let Some(outcomes) = windows.map(|windows| windows.outcomes())
            && let Some(cache) = &mut self.live.lock().cache
        {
            for (probe, outcome) in &outcomes {
                cache.fit.record.score(probe, *outcome);
            }
        }
        self.work_backlog_off();
    }

    fn work_backlog_off(&self) {
        let mut live = self.live.lock();
        let mut accuracy = live.scoring.accuracy.clone();
        // A backlog that lacks its rehearsal was left by a panic, and counts as cut.
        let mut rehearsal = live
            .scoring
            .backlog
            .as_mut()
            .and_then(|own| own.rehearsal.take());
        while let Some(backlog) = &mut live.scoring.backlog {
            let samples = std::mem::take(&mut backlog.samples);
            if let Some(rehearsal) = rehearsal.as_mut().filter(|_| !samples.is_empty()) {
                drop(live);
                rehearsal.score(&samples, &mut accuracy, &self.rule);
                live = self.live.lock();
                continue;
            }
            if backlog.is_cut || rehearsal.is_none() {
                accuracy.abandon_tests();
            }
            live.scoring.backlog = None;
        }
        live.scoring.accuracy = accuracy;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        engine::{
            Batch, now_ms,
            testing::{T0, TestStore, cpu},
        },
        series::time::MINUTE_MS,
        testing::gaussian,
    };

    #[test]
    fn write_runs_no_model_and_the_record_is_the_same_whenever_it_is_settled() {
        let record_with = |batch_minutes: usize| {
            let store = TestStore::new();
            let key = cpu("web");
            let mut noise = gaussian(1);
            let values: Vec<f64> = (0..900).map(|_| 50.0 + noise()).collect();
            store.write(&key, &values[..300]);
            let series = store.local().series(&key).unwrap();
            let known = store.local().read(&series, 0..i64::MAX, 300).unwrap();
            series.live.lock().fit = Some(Fit::new(
                &known,
                &Default::default(),
                &Default::default(),
                &series.rule,
                300,
                0,
            ));
            let outcomes = || series.live.lock().scoring.accuracy.records()[0].outcomes;
            for first in (300..900).step_by(batch_minutes) {
                let minutes = first..first + batch_minutes;
                let times_ms: Vec<i64> = minutes
                    .clone()
                    .map(|own| T0 + own as i64 * MINUTE_MS)
                    .collect();
                let mut batch = Batch::new(now_ms());
                batch.add(Some(key.subject()), "cpu", &times_ms, &values[minutes]);
                store.writer.commit(&[&batch], None).unwrap();
                assert!(first > 300 || outcomes() == 0);
                series.settle_scores();
            }
            assert!(outcomes() >= 100);
            assert_eq!(store.local().scoring.bytes.load(Relaxed), 0);
            series.live.lock().scoring.accuracy.records()
        };
        assert_eq!(record_with(600), record_with(3));
    }
}
