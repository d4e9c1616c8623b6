//! Decides which series to retrain in the background, most overdue first.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use super::{
    pool::{Job, Pool},
    refit::{Reach, Refitter},
};
use crate::{
    engine::{
        Error,
        clock::now_ms,
        local::{CacheState, Live, LocalStore, Series, Staleness},
        workers::{StopSignal, yield_to_serving},
    },
    series::time::{HOUR_MS, MINUTE_MS},
};

/// The series that are trained before the order is worked out again.
const ROUND: usize = 512;
const MIN_PAUSE: Duration = Duration::from_millis(100);
/// A series is due when it has grown by a quarter, and at the latest after this many steps.
const MAX_NEW_STEPS: f64 = 240.0;
const MIN_NEW_STEPS: f64 = 8.0;
/// The same for a cache's windows.
const MAX_NEW_WINDOWS: f64 = 100.0;
/// With any new data it is due after this long, or sooner if some came late and so is not in the
/// forecast yet.
const MAX_AGE_MS: i64 = HOUR_MS;
const MAX_AGE_WHEN_LATE_MS: i64 = MINUTE_MS / 2;
/// After a fit a series rests for this many times as long as the fit took, and at least this long.
const REST_FACTOR: u32 = 100;
const MIN_REST: Duration = Duration::from_secs(1);
/// The rest after a fit that failed.
const FAILURE_REST: Duration = Duration::from_secs(60);
/// Above any value that new data alone reaches in practice.
const UNTRAINED: f64 = 1e6;
/// A fit whose older events have changed is as due as one that is an hour late.
const OUTDATED: f64 = 2.0;

/// How overdue a series is. It is due from 1.
fn overdue(live: &Live, now_ms: i64) -> f64 {
    let windows = live.cache.as_deref().map_or(0.0, windows_overdue);
    if live.changes == 0 {
        windows
    } else {
        history_overdue(live, now_ms).max(windows)
    }
}

fn windows_overdue(cache: &CacheState) -> f64 {
    let known = cache.fit.completed;
    let new = cache.log.completed().saturating_sub(known);
    f64::from(cache.fit.record.has_drifted())
        + new as f64 / (known as f64 / 4.0).clamp(1.0, MAX_NEW_WINDOWS)
}

fn history_overdue(live: &Live, now_ms: i64) -> f64 {
    let Some(fit) = live.usable_fit() else {
        return UNTRAINED;
    };
    if fit.staleness != Staleness::Fresh {
        return OUTDATED;
    }
    let changes = live.changes.saturating_sub(fit.source.changes);
    if changes == 0 {
        return 0.0;
    }
    let steps_in =
        |span_ms: i64, samples: u64| (span_ms as f64 / fit.step_ms as f64).min(samples as f64);
    let known = steps_in(
        fit.source.newest_ms - fit.source.first_ms,
        fit.source.samples,
    );
    let late = changes.saturating_sub(fit.followed);
    let new = steps_in(live.newest_ms - fit.source.newest_ms, fit.followed) + late as f64;
    let max_age_ms = if late > 0 {
        MAX_AGE_WHEN_LATE_MS
    } else {
        MAX_AGE_MS
    };
    f64::from(live.scoring.accuracy.has_drifted())
        + new / (known / 4.0).clamp(MIN_NEW_STEPS, MAX_NEW_STEPS)
        + (now_ms - fit.source.trained_at_ms) as f64 / max_age_ms as f64
}

pub struct Due {
    overdue: f64,
    series: Arc<Series>,
}

pub fn due(local: &LocalStore) -> Vec<Due> {
    let now_ms = now_ms();
    let uptime = local.clock.now();
    let rated = local.registry.all().into_iter().map(|series| {
        let live = series.live.lock();
        let overdue = if uptime < live.rest_until {
            0.0
        } else {
            overdue(&live, now_ms)
        };
        drop(live);
        Due { overdue, series }
    });
    rated.filter(|due| due.overdue >= 1.0).collect()
}

pub struct Scheduler {
    pub local: Arc<LocalStore>,
    pub refitter: Arc<Refitter>,
    pub pool: Arc<Pool>,
}

impl Scheduler {
    pub fn run(self: &Arc<Self>, stop: &StopSignal) {
        yield_to_serving();
        let mut pause = MIN_PAUSE;
        while stop.rest(pause) {
            let started_at = Instant::now();
            let mut due = due(&self.local);
            // Looking through many series takes time too, and must stay a small part of it.
            pause = if due.len() > ROUND {
                Duration::ZERO
            } else {
                MIN_PAUSE.max(started_at.elapsed() * 50)
            };
            due.sort_by(|a, b| b.overdue.total_cmp(&a.overdue));
            let job = |Due { series, .. }: Due| -> Job {
                let scheduler = Arc::clone(self);
                Box::new(move || scheduler.retrain_if_due(&series))
            };
            let jobs = due.into_iter().take(ROUND).map(job).collect();
            self.pool.run_in_background(jobs);
        }
    }

    fn retrain_if_due(&self, series: &Series) {
        let turn = series.training.lock();
        let started_at = self.local.clock.now();
        let mut live = series.live.lock();
        if overdue(&live, now_ms()) < 1.0 {
            return;
        }
        // Set beforehand, so that it holds after a panic too.
        live.rest_until = started_at + FAILURE_REST;
        drop(live);
        match self.refitter.retrain(series, Reach::Recent, &turn) {
            Ok(()) | Err(Error::NotFound(_)) => {
                let ended_at = self.local.clock.now();
                series.live.lock().rest_until =
                    ended_at + MIN_REST.max((ended_at - started_at) * REST_FACTOR);
            }
            Err(error) => {
                tracing::warn!(%error, series = %series.key, "a fit failed; the previous model keeps serving");
            }
        }
    }
}
