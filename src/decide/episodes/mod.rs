//! Follows a series step by step, and opens and closes its episodes.
//!
//! `auto` soon follows a change. So once a value strays, the model is held as it was before, and is
//! the `norm` until the series is back, or until the change has lasted so long that it is the new
//! normal. While all is calm, no model is held, and a value costs one comparison with a kept range.

mod episode;
mod norm;
mod silence;
mod straying;
#[cfg(test)]
mod tests;

pub use self::{
    episode::{AnomalyKind, Episode, Reading},
    norm::Setting,
    silence::{least_patience_ms, stop_ms},
    straying::LONGEST_OUTAGE_MS,
};
use self::{
    norm::{Expected, Norm},
    straying::{IN_A_ROW, Open, Straying, Streak, side_of},
};
use crate::{
    models::Auto,
    series::{
        Extent, Sample, View,
        event::Events,
        time::{DAY_MS, HOUR_MS},
    },
};

/// A series that strays without being unusual is judged afresh after this long.
const LONGEST_STRAY_MS: i64 = 6 * HOUR_MS;
/// Ended episodes are kept this long, and at most so many: the least severe go first.
const KEPT_MS: i64 = 30 * DAY_MS;
const MOST_KEPT: usize = 32;
/// Where the steps cannot be followed from the last look, a replay starts before the hours that lie
/// this share beyond all precedents. They must reach the newest hours, with no longer break than a night.
const SUSPECT_MARGIN: f64 = 0.1;
const NEWEST_MS: i64 = 3 * HOUR_MS;
const LONGEST_BREAK_MS: i64 = 12 * HOUR_MS;

#[derive(Default)]
pub struct Sentry {
    /// The end of the newest step that was judged.
    pub judged_ms: i64,
    /// Values within the range need no model before the time.
    calm: Option<(Extent, i64)>,
    straying: Option<Box<Straying>>,
    /// Oldest first.
    ended: Vec<Episode>,
    /// An episode has opened or closed since this was last taken.
    pub has_news: bool,
}

/// The range that all of the `coming` steps find calm, and until when. It ends where the forecast moves
/// away, so that a value which stays behind is looked at.
fn calm_ahead<'a>(
    mut coming: impl Iterator<Item = &'a Expected>,
    step_ms: i64,
) -> Option<(Extent, i64)> {
    let first = coming.next()?;
    let mut calm = (first.calm, first.start_ms + step_ms);
    for later in coming {
        let shared = Extent {
            low: calm.0.low.max(later.calm.low),
            high: calm.0.high.min(later.calm.high),
        };
        if shared.high - shared.low < 0.7 * (first.calm.high - first.calm.low) {
            break;
        }
        calm = (shared, later.start_ms + step_ms);
    }
    Some(calm)
}

impl Sentry {
    /// One that knows of these `ended` episodes, and has judged nothing.
    pub fn with(ended: Vec<Episode>) -> Self {
        Self {
            ended,
            ..Self::default()
        }
    }

    pub fn open(&self) -> Option<Episode> {
        Some(self.straying.as_ref()?.open.as_ref()?.episode)
    }

    /// Judges the coming steps under other `events`.
    pub fn adopt(&mut self, events: &Events) {
        self.calm = None;
        if let Some(straying) = &mut self.straying {
            straying.norm.adopt(events.clone());
        }
    }

    pub fn ended(&self) -> &[Episode] {
        &self.ended
    }

    /// Passes the steps after the judged ones that lie in the kept range. If one is left, it says whether
    /// that is urgent: outside the range, and not only after its time.
    pub fn pass_calm(&mut self, steps: View<'_>) -> Option<bool> {
        if self.judged_ms < steps.start() * steps.step_ms {
            return Some(false);
        }
        for step in steps.since(self.judged_ms / steps.step_ms).samples() {
            let Some((range, until_ms)) = self.calm else {
                return Some(true);
            };
            let is_outside = |value: f64| side_of(value, range) != 0.0;
            if is_outside(step.value)
                || step.time_ms >= until_ms
                || step.time_ms - self.judged_ms >= least_patience_ms(steps.step_ms)
            {
                return Some(
                    steps
                        .since(step.time_ms / steps.step_ms)
                        .present()
                        .any(is_outside),
                );
            }
            self.judged_ms = step.time_ms + steps.step_ms;
        }
        None
    }

    /// From when to judge a series whose steps cannot be followed from the last look, by its present
    /// model. An episode may have begun meanwhile.
    pub fn replay_start_ms(&self, auto: &Auto, setting: Setting<'_>) -> i64 {
        let steps = auto.steps(setting.zone);
        let slot_ms = steps.step_ms.max(HOUR_MS);
        let end_ms = steps.end * steps.step_ms;
        let known_ms = self
            .ended
            .last()
            .and_then(|last| last.until_ms)
            .unwrap_or(0)
            .max(self.judged_ms);
        let longest_ms = LONGEST_OUTAGE_MS.max(setting.new_normal_ms);
        let mut start_ms = auto.earliest_end_ms(setting.zone);
        let mut reach_ms = end_ms - NEWEST_MS.max(slot_ms);
        for hour_ms in
            auto.hours_without_precedent(end_ms - longest_ms, SUSPECT_MARGIN, setting.zone)
        {
            if hour_ms < reach_ms {
                break;
            }
            start_ms = start_ms.min(hour_ms - slot_ms);
            reach_ms = hour_ms - LONGEST_BREAK_MS.max(slot_ms);
        }
        start_ms.max(known_ms).min(end_ms)
    }

    /// Forgets what it was following. An `open` episode goes on, held against `auto` from before it.
    pub fn start_over(&mut self, open: Option<Episode>, auto: &Auto, setting: Setting<'_>) {
        self.calm = None;
        self.straying = open.and_then(|episode| {
            let (AnomalyKind::High(range) | AnomalyKind::Low(range)) = episode.reading.kind else {
                return None;
            };
            let open = Open::new(
                episode.since_ms,
                episode.reading,
                range.low.midpoint(range.high),
                IN_A_ROW,
            );
            Some(Box::new(Straying {
                norm: Norm::of(auto.clone(), setting.zone),
                streak: Streak::default(),
                open: Some(open),
            }))
        });
    }

    /// Judges `steps`, which follow those that `auto` has seen.
    pub fn follow(
        &mut self,
        mut auto: Auto,
        steps: impl Iterator<Item = Sample>,
        setting: Setting<'_>,
    ) {
        let step_ms = auto.steps(setting.zone).step_ms;
        for step in steps {
            self.note_stop(&auto, step.time_ms, setting);
            let is_calm = self.calm.is_some_and(|(range, until_ms)| {
                step.time_ms < until_ms && side_of(step.value, range) == 0.0
            });
            if auto.events.events().ignores(step.time_ms) {
                self.close_at(step.time_ms);
            } else if !is_calm {
                self.judge(&auto, step, setting);
            }
            auto.follow(step);
        }
        self.judged_ms = auto.steps(setting.zone).end * step_ms;
    }

    /// Ends what is open where ignored time begins.
    fn close_at(&mut self, time_ms: i64) {
        self.calm = None;
        let open = self.open();
        self.straying = None;
        self.has_news |= open.is_some();
        if let Some(episode) = open.filter(|own| own.since_ms < time_ms) {
            self.keep(Episode {
                until_ms: Some(time_ms),
                ..episode
            });
        }
    }

    /// Keeps a stop that ends at `time_ms`.
    fn note_stop(&mut self, auto: &Auto, time_ms: i64, setting: Setting<'_>) {
        let steps = auto.steps(setting.zone);
        let newest_ms = (steps.end - 1) * steps.step_ms;
        if time_ms - newest_ms > least_patience_ms(steps.step_ms)
            && time_ms > stop_ms(auto, setting.zone)
        {
            self.keep(Episode {
                until_ms: Some(time_ms),
                ..Episode::stop(newest_ms, steps.last())
            });
        }
    }

    fn judge(&mut self, auto: &Auto, step: Sample, setting: Setting<'_>) {
        let before = auto.steps(setting.zone);
        let afresh = || {
            Box::new(Straying {
                norm: Norm::of(auto.clone(), setting.zone),
                streak: Streak::default(),
                open: None,
            })
        };
        let mut straying = self.straying.take().unwrap_or_else(afresh);
        let expected = straying.norm.of_step(step.time_ms, &self.ended, setting);
        self.calm = None;
        if let Some(open) = &mut straying.open {
            if let Some(episode) = open.follow(step, before.step_ms, &expected, setting) {
                return self.keep(episode);
            }
        } else {
            straying.watch(step, before, &expected, setting);
            let is_fresh = straying.norm.origin_ms == before.end * before.step_ms;
            let is_as_expected = straying.streak.sign == 0.0
                && (is_fresh || side_of(step.value, expected.band) == 0.0);
            let is_outdated = straying.streak.unusual == 0
                && step.time_ms - straying.norm.origin_ms > LONGEST_STRAY_MS.max(before.step_ms);
            if straying.open.is_some() {
                self.has_news = true;
            } else if is_as_expected || is_outdated {
                self.calm = calm_ahead(straying.norm.coming(), before.step_ms).filter(|_| is_fresh);
                return;
            }
        }
        self.straying = Some(straying);
    }

    fn keep(&mut self, episode: Episode) {
        self.has_news = true;
        self.ended
            .retain(|own| own.until_ms > Some(episode.since_ms - KEPT_MS) && *own != episode);
        let least_severe = (0..self.ended.len()).min_by(|a, b| {
            self.ended[*a]
                .reading
                .severity
                .total_cmp(&self.ended[*b].reading.severity)
        });
        if let Some(index) = least_severe.filter(|_| self.ended.len() >= MOST_KEPT) {
            self.ended.remove(index);
        }
        self.ended.reserve_exact(1);
        self.ended.push(episode);
    }

    /// Those that ended after `since_ms`, as far as they are still kept at `now_ms`.
    pub fn ended_after(&self, since_ms: i64, now_ms: i64) -> impl Iterator<Item = Episode> {
        let since_ms = since_ms.max(now_ms - KEPT_MS);
        self.ended
            .iter()
            .copied()
            .filter(move |own| own.until_ms > Some(since_ms))
    }
}
