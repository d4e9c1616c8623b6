//! What a training keeps of a series' background for the gates, in a few kilobytes.

mod by_hour;
mod by_step;
mod detail;
mod highs;
mod jumps;
mod packed;

use serde::{Deserialize, Serialize};

use self::by_step::MOST_REWOUND_STEPS;
pub use self::{
    by_hour::ByHour,
    by_step::{ByStep, reach_ms, steps_before_handover},
    detail::Detail,
    highs::{QUARTER_MS, RECORDED_DAYS},
};
use super::calendar::Run;
use crate::{
    series::{
        Extent, GlitchFilter, Sample, View, Window, between,
        time::{HOUR_MS, MINUTE_MS, Zone},
    },
    stats::mean,
};

/// A rewind stays within the hours that are not packed, and leaves at least so many values.
const MOST_REWOUND_HOURS: i64 = 8;
const FEWEST_LEFT: usize = 24;

/// A history with its glitches held to the known range, and the filter that goes on from there.
pub struct Cleaned {
    pub samples: Vec<Sample>,
    pub filter: GlitchFilter,
}

impl Cleaned {
    pub fn of(samples: &[Sample]) -> Self {
        let mut filter = GlitchFilter::for_history(samples);
        let clean = |sample: &Sample| Sample {
            value: filter.pass(sample.value),
            ..*sample
        };
        Self {
            samples: samples.iter().map(clean).collect(),
            filter,
        }
    }
}

/// What both gates keep of one series.
///
/// All that was learnt is of the background. The newest steps and hours are as they were observed,
/// runs included, since late observations revise them and callers read them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Background {
    /// Unset where a step is an hour or more, so that the hours are the steps.
    pub by_step: Option<ByStep>,
    pub by_hour: ByHour,
}

impl Background {
    /// `samples` are tidy and not empty.
    pub fn fit(samples: &[Sample], step_ms: i64, zone: &Zone) -> Self {
        let history = Cleaned::of(samples);
        Self::around(
            ByHour::fit(&history, step_ms, zone),
            &history,
            step_ms,
            zone,
        )
    }

    /// Fits again from `recent` samples, which start with an hour, and from what this one knows of
    /// the time from `keep_ms` until then.
    pub fn continued(&self, recent: &[Sample], step_ms: i64, keep_ms: i64, zone: &Zone) -> Self {
        let recent = Cleaned::of(recent);
        Self::around(
            self.by_hour.continued(&recent, step_ms, keep_ms, zone),
            &recent,
            step_ms,
            zone,
        )
    }

    fn around(by_hour: ByHour, history: &Cleaned, step_ms: i64, zone: &Zone) -> Self {
        Self {
            by_step: (step_ms < HOUR_MS)
                .then(|| ByStep::fit(history, step_ms, by_hour.days_off(), zone)),
            by_hour: by_hour.packed(),
        }
    }

    /// Makes its newest slots those of the `observed` samples, whose runs go as far as `reach`.
    pub fn with_runs(mut self, observed: &[Sample], reach: Extent) -> Self {
        for window in self.windows() {
            let slots = window.view(&Zone::UTC);
            let since_ms = slots.start() * slots.step_ms;
            *window = window.refilled(between(observed, since_ms..i64::MAX), reach);
        }
        self
    }

    /// The background alone, given the `runs` in its newest slots.
    pub fn without(&self, runs: &[Run], zone: &Zone) -> Self {
        let mut background = self.clone();
        let steps = self.steps(zone);
        let origin_ms = steps.end * steps.step_ms;
        if let Some(by_step) = &mut background.by_step {
            remove_from_steps(&mut by_step.window, runs);
        }
        let hours = background.by_hour.window_mut();
        if self.by_step.is_none() {
            remove_from_steps(hours, runs);
            return background;
        }
        let own_steps = background
            .by_step
            .as_ref()
            .map_or(steps, |own| own.window.view(zone));
        hours.change(|hour_ms, value| {
            let seen_ms = hour_ms..origin_ms.min(hour_ms + HOUR_MS);
            let added: f64 = runs.iter().map(|run| run.mean_over(seen_ms.clone())).sum();
            let first = hour_ms / steps.step_ms;
            // The steps know an hour's background better, as far back as they go.
            if added != 0.0 && first >= steps.start() {
                mean(
                    own_steps
                        .since(first)
                        .head((HOUR_MS / steps.step_ms) as usize)
                        .present(),
                )
            } else {
                value - added
            }
        });
        background
    }

    pub fn earliest_end_ms(&self, zone: &Zone) -> i64 {
        let steps = self.steps(zone);
        let most = (MOST_REWOUND_HOURS * HOUR_MS.max(steps.step_ms) / steps.step_ms)
            .min(MOST_REWOUND_STEPS as i64);
        let with_enough = steps
            .observed()
            .nth(FEWEST_LEFT - 1)
            .map_or(steps.end, |(slot, _)| slot + 1);
        (steps.end - most).max(with_enough) * steps.step_ms
    }

    /// As it was when its newest step ended at `end_ms`. Unset before [`Self::earliest_end_ms`].
    pub fn rewound(&self, end_ms: i64, zone: &Zone) -> Option<Self> {
        if end_ms < self.earliest_end_ms(zone) {
            return None;
        }
        let mut earlier = self.clone();
        let hours = earlier.by_hour.window_mut();
        let Some(by_step) = &mut earlier.by_step else {
            hours.rewind_to(end_ms);
            return Some(earlier);
        };
        let steps = self.steps(zone);
        if end_ms < steps.end * steps.step_ms {
            by_step.window.rewind_to(end_ms);
            let hour_ms = end_ms / HOUR_MS * HOUR_MS;
            hours.rewind_to(hour_ms);
            for step in by_step
                .window
                .view(zone)
                .since(hour_ms / steps.step_ms)
                .samples()
            {
                hours.push(step);
            }
        }
        Some(earlier)
    }

    /// Takes in a sample that is newer than all before it, and returns its value with a glitch held
    /// back.
    #[inline]
    pub fn follow(&mut self, sample: Sample) -> f64 {
        if let Some(by_step) = &mut self.by_step {
            by_step.window.push(sample);
        }
        self.by_hour.window_mut().push(sample)
    }

    pub fn windows(&mut self) -> impl Iterator<Item = &mut Window> {
        let steps = self.by_step.as_mut().map(|by_step| &mut by_step.window);
        steps.into_iter().chain([self.by_hour.window_mut()])
    }

    pub fn steps<'a>(&'a self, zone: &'a Zone) -> View<'a> {
        self.by_step.as_ref().map_or_else(
            || self.by_hour.view(zone),
            |by_step| by_step.window.view(zone),
        )
    }
}

fn remove_from_steps(window: &mut Window, runs: &[Run]) {
    let steps = window.view(&Zone::UTC);
    let tick_ms = steps.step_ms.max(MINUTE_MS);
    let mut samples: Vec<Sample> = steps.samples().collect();
    for run in runs {
        run.remove_from(&mut samples, tick_ms);
    }
    let mut rests = samples.into_iter();
    window.change(|_, value| rests.next().map_or(value, |rest| rest.value));
}
