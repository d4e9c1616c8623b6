//! Decides which series to retrain in the background, most overdue first.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use super::{Engine, Error, Series, clock::now_ms, live::Live, pool::Job, workers::yield_to_serving};
use crate::series::time::{HOUR_MS, MINUTE_MS};

/// The series that are trained before the order is worked out again.
const ROUND: usize = 512;
const MIN_PAUSE: Duration = Duration::from_millis(100);
/// A series is due when it has grown by a quarter, and at the latest after this many steps.
const MAX_NEW_STEPS: f64 = 240.0;
const MIN_NEW_STEPS: f64 = 8.0;
/// With any new data it is due after this long, or sooner if some came late and so is not in the forecast yet.
const MAX_AGE_MS: i64 = HOUR_MS;
const MAX_AGE_WHEN_LATE_MS: i64 = MINUTE_MS / 2;
/// After a fit a series rests for this many times as long as the fit took, and at least this many milliseconds.
const REST_FACTOR: i64 = 100;
const MIN_REST_MS: i64 = 1000;
/// The rest after a fit that failed.
const FAILURE_REST_MS: i64 = MINUTE_MS;
/// Above any value that new data alone reaches in practice.
const UNTRAINED: f64 = 1e6;

/// How overdue a series is. It is due from 1.
fn overdue(live: &Live, now_ms: i64) -> f64 {
    let windows = live.cache.as_ref().map_or(0.0, |cache| cache.overdue());
    if live.changes == 0 { windows } else { history_overdue(live, now_ms).max(windows) }
}

fn history_overdue(live: &Live, now_ms: i64) -> f64 {
    let Some(fit) = live.usable_fit() else { return UNTRAINED };
    let changes = live.changes.saturating_sub(fit.source.changes);
    if changes == 0 {
        return 0.0;
    }
    let steps_in = |span_ms: i64, samples: u64| (span_ms as f64 / fit.step_ms as f64).min(samples as f64);
    let known = steps_in(fit.source.newest_ms - fit.source.first_ms, fit.source.samples);
    let late = changes.saturating_sub(fit.followed);
    let new = steps_in(live.newest_ms - fit.source.newest_ms, fit.followed) + late as f64;
    let max_age_ms = if late > 0 { MAX_AGE_WHEN_LATE_MS } else { MAX_AGE_MS };
    f64::from(fit.accuracy.has_drifted())
        + new / (known / 4.0).clamp(MIN_NEW_STEPS, MAX_NEW_STEPS)
        + (now_ms - fit.source.trained_at_ms) as f64 / max_age_ms as f64
}

impl Engine {
    pub(super) fn schedule_training(self: &Arc<Self>) {
        yield_to_serving();
        let mut pause = MIN_PAUSE;
        while self.config.background_training && self.workers.rest(pause) {
            let started_at = Instant::now();
            let mut due = self.due();
            // Looking through many series takes time too, and must stay a small part of it.
            pause = if due.len() > ROUND { Duration::ZERO } else { MIN_PAUSE.max(started_at.elapsed() * 50) };
            due.sort_by(|a, b| b.0.total_cmp(&a.0));
            let job = |(_, series): (f64, Arc<Series>)| {
                let engine = Arc::clone(self);
                Box::new(move || engine.retrain_if_due(&series)) as Job
            };
            let jobs = due.into_iter().take(ROUND).map(job).collect();
            self.pool.run_in_background(jobs, self.config.training_threads.div_ceil(2));
        }
    }

    pub(super) fn due(&self) -> Vec<(f64, Arc<Series>)> {
        let (now_ms, uptime_ms) = (now_ms(), self.uptime.ms());
        let rated = self.registry.all().into_iter().map(|series| {
            let live = series.live.lock();
            let rating = if uptime_ms < live.rest_until_ms { 0.0 } else { overdue(&live, now_ms) };
            drop(live);
            (rating, series)
        });
        rated.filter(|(rating, _)| *rating >= 1.0).collect()
    }

    fn retrain_if_due(&self, series: &Series) {
        let turn = series.training.lock();
        let started_ms = self.uptime.ms();
        {
            let mut live = series.live.lock();
            if overdue(&live, now_ms()) < 1.0 {
                return;
            }
            // Set beforehand, so that it holds after a panic too.
            live.rest_until_ms = started_ms + FAILURE_REST_MS;
        }
        match self.retrain(series, &turn) {
            Ok(()) | Err(Error::NotFound(_)) => {
                let ended_ms = self.uptime.ms();
                series.live.lock().rest_until_ms = ended_ms + ((ended_ms - started_ms) * REST_FACTOR).max(MIN_REST_MS);
            }
            Err(error) => {
                tracing::warn!(%error, series = %series.key, "a fit failed; the previous model keeps serving")
            }
        }
    }
}
