//! Keeps each series' episodes up to date.
//!
//! Once a second, each new value is held against the range that was kept for it, which takes no model.
//! Series with a value outside it are judged at once. Ranges that have only run out are renewed with
//! the time that is left. No risk question shares this thread.

use std::{
    cmp::Reverse,
    sync::Arc,
    time::{Duration, Instant},
};

use super::{LEAST_SAMPLES, Unjudged, call_time};
use crate::{
    decide::episodes::{Episode, LONGEST_OUTAGE_MS, Sentry, Setting, least_patience_ms, stop_ms},
    engine::{
        Result,
        local::{Fit, Live, LocalStore, Series},
        workers::StopSignal,
    },
    models::Auto,
    series::{Sample, Window, between, time::steps_covering},
    store::Blob,
};

const BETWEEN_ROUNDS: Duration = Duration::from_secs(1);
/// What a round spends on series that show nothing suspect.
const ROUTINE_TIME: Duration = Duration::from_millis(300);
/// A replay reads at most so many samples: five weeks at one every 10 seconds.
const REPLAYED_SAMPLES: usize = 300_000;
/// Its model is fitted to at least so many.
const FEWEST_FITTED: usize = 24;

/// The ended episodes, and the open one.
type Stored = (Vec<Episode>, Option<Episode>);

/// The more urgent is the greater.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Need {
    /// Its kept range has run out. The one that was judged longest ago goes first.
    Renewal(Reverse<i64>),
    /// It has not been judged. The one that was trained last goes first, so that a call reflects the
    /// Train before it.
    FirstLook(i64),
    Suspect,
}

fn judged_fit(live: &Live) -> Option<&Fit> {
    live.usable_fit()
        .filter(|fit| fit.source.samples + fit.followed >= LEAST_SAMPLES)
}

/// Where a series stands with its reports.
pub enum Reporting {
    Current,
    Stopped(Episode),
    /// It stopped so long ago that it was meant to.
    Retired(Episode),
}

pub fn reporting(series: &Series, now_ms: i64) -> std::result::Result<Reporting, Unjudged> {
    let mut lookout = series.lookout.lock();
    let live = series.live.lock();
    let Some(fit) = judged_fit(&live) else {
        return Err(if live.changes < LEAST_SAMPLES {
            Unjudged::TooShort
        } else {
            Unjudged::Waiting
        });
    };
    if now_ms - live.newest_ms <= least_patience_ms(fit.step_ms) {
        return Ok(Reporting::Current);
    }
    let episode = Episode::stop(live.newest_ms, fit.newest_value);
    let stop_ms = match lookout.stop_ms {
        Some((newest_ms, stop_ms)) if newest_ms == live.newest_ms => stop_ms,
        _ => {
            let auto = fit.auto.clone();
            drop(live);
            lookout
                .stop_ms
                .insert((episode.since_ms, stop_ms(&auto, &series.rule.zone)))
                .1
        }
    };
    Ok(match now_ms - stop_ms {
        ..=0 => Reporting::Current,
        1..=LONGEST_OUTAGE_MS => Reporting::Stopped(episode),
        _ => Reporting::Retired(Episode {
            until_ms: Some(stop_ms + LONGEST_OUTAGE_MS),
            became_normal: true,
            ..episode
        }),
    })
}

/// Passes its calm values on the way.
fn need(series: &Series) -> Option<Need> {
    let mut lookout = series.lookout.lock();
    let live = series.live.lock();
    let fit = judged_fit(&live)?;
    let Some(sentry) = &mut lookout.sentry else {
        return Some(Need::FirstLook(fit.source.trained_at_ms));
    };
    let steps = fit.auto.steps(&series.rule.zone);
    if sentry.judged_ms < steps.start() * steps.step_ms {
        return Some(Need::FirstLook(fit.source.trained_at_ms));
    }
    let is_urgent = sentry.pass_calm(steps)?;
    Some(if is_urgent {
        Need::Suspect
    } else {
        Need::Renewal(Reverse(sentry.judged_ms))
    })
}

/// The model from before `start_ms`, and the steps since then. It reads the history only where the
/// `present` model cannot go back so far.
fn replay_from(
    start_ms: i64,
    present: &Auto,
    series: &Series,
    local: &LocalStore,
) -> Result<(Auto, Vec<Sample>)> {
    let zone = &series.rule.zone;
    let steps = present.steps(zone);
    let step_ms = steps.step_ms;
    if let Some(earlier) = present.rewound(start_ms, zone) {
        return Ok((earlier, steps.since(start_ms / step_ms).samples().collect()));
    }
    let history = local.read_newest(series, REPLAYED_SAMPLES)?.samples;
    let history = between(&history, 0..steps.end * step_ms);
    let Some(enough) = history.get(FEWEST_FITTED) else {
        return Ok((present.clone(), Vec::new()));
    };
    let start_ms = start_ms.max(enough.time_ms + step_ms) / step_ms * step_ms;
    let earlier = Auto::fit_with(
        &present.habits(),
        present.events.events(),
        between(history, 0..start_ms),
        step_ms,
        zone,
    );
    let count = steps_covering(steps.end * step_ms - start_ms, step_ms).max(1);
    let later = Window::of(between(history, start_ms..i64::MAX), step_ms, count);
    Ok((earlier, later.view(zone).samples().collect()))
}

/// Judges the steps that have come since the last look.
fn look(series: &Series, local: &LocalStore) -> Result<()> {
    let mut lookout = series.lookout.lock();
    let Some((present, scale)) =
        judged_fit(&series.live.lock()).map(|fit| (fit.auto.clone(), fit.scale()))
    else {
        return Ok(());
    };
    let rule = &series.rule;
    let setting = Setting {
        bounds: rule.bounds(scale),
        zone: &rule.zone,
        new_normal_ms: rule.new_normal_ms,
    };
    let mut open = lookout.sentry.as_ref().and_then(Sentry::open);
    let sentry = lookout.sentry.get_or_insert_with(|| {
        let stored: Stored = local.load(series, Blob::Episodes).unwrap_or_default();
        open = stored.1;
        Sentry::with(stored.0)
    });
    let goes_on = sentry.judged_ms >= present.earliest_end_ms(&rule.zone);
    let start_ms = match open {
        _ if goes_on => sentry.judged_ms,
        Some(episode) => episode.since_ms,
        None => sentry.replay_start_ms(&present, setting),
    };
    let (earlier, steps) = replay_from(start_ms, &present, series, local)?;
    if !goes_on {
        sentry.start_over(open, &earlier, setting);
    }
    sentry.follow(earlier, steps.into_iter(), setting);
    if std::mem::take(&mut sentry.has_news) {
        let stored: Stored = (sentry.ended().to_vec(), sentry.open());
        let _io = series.io.lock();
        // A series that was deleted meanwhile must not leave a record behind.
        if local
            .series(&series.key)
            .is_ok_and(|known| known.id == series.id)
        {
            local.save(series, |database, writes| {
                database.put(Blob::Episodes, series.id, &stored, writes)
            });
        }
    }
    Ok(())
}

/// Looks at those of `chosen` that need it, the most urgent first, while `has_time` says so.
fn look_at(chosen: &[Arc<Series>], local: &LocalStore, mut has_time: impl FnMut(Need) -> bool) {
    let now_ms = local.present_ms();
    let mut needy: Vec<(Need, &Arc<Series>)> = chosen
        .iter()
        .filter_map(|series| Some((need(series)?, series)))
        .collect();
    needy.sort_unstable_by_key(|(need, _)| Reverse(*need));
    for (_, series) in needy.into_iter().take_while(|(need, _)| has_time(*need)) {
        if !matches!(reporting(series, now_ms), Ok(Reporting::Retired(_)))
            && let Err(error) = look(series, local)
        {
            tracing::warn!(%error, series = %series.key, "cannot judge it");
        }
    }
}

pub fn look_for_call(chosen: &[Arc<Series>], local: &LocalStore, asked_at: Instant) {
    look_at(chosen, local, |need| {
        asked_at.elapsed() < call_time(chosen.len(), !matches!(need, Need::Renewal(_)))
    });
}

/// The body of the background thread.
pub fn keep_watch(local: &LocalStore, stop: &StopSignal) {
    while stop.rest(BETWEEN_ROUNDS) {
        let mut routine_from = None;

        look_at(&local.registry.all(), local, |need| match need {
            Need::Suspect => stop.rest(Duration::ZERO),
            _ => routine_from.get_or_insert_with(Instant::now).elapsed() < ROUTINE_TIME,
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stored_episodes_keep_their_encoding() {
        crate::testing::pins::check::<Stored>("episodes");
    }
}
