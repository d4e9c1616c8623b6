//! The default model: a small network, trained once on many series, that weighs simple experts by
//! the present situation.
//!
//! An expert is a `profile` and a `rule` that fits it to the newest values, and `roster` lists
//! them.
//! A `situation` says what each forecasts and how each has done lately. From that the `network`
//! gives their weights and the quantiles. This runs `by_step` for the near future and `by_hour`
//! beyond it, and `path` joins the two. `training/` in the repository makes the weights.

mod autoregression;
pub mod by_hour;
pub mod by_step;
mod course;
mod cycle_search;
mod detail;
mod excursions;
mod foresight;
mod gate;
mod glance;
mod grid;
mod network;
mod packed;
mod panel;
mod path;
mod profile;
mod proven_rise;
mod roster;
mod rule;
pub mod situation;
mod stage;
mod table;
mod track;
mod traits;
mod within_hours;

use std::ops::Range;

use serde::{Deserialize, Serialize};

use self::{by_hour::ByHour, by_step::ByStep, stage::Stage, within_hours::Hours};
pub use self::{
    course::{Course, Stretch},
    excursions::{Extreme, Side},
    gate::{Persistence, SlotForecast},
    glance::{Expectation, REACH_DAYS},
    path::Path,
};
use crate::series::{
    Bounds, GlitchFilter, Sample, View, Window,
    time::{HOUR_MS, Zone},
};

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

/// What `auto` keeps of one series.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Auto {
    /// Unset where a step is an hour or more, so that the hours are the steps.
    by_step: Option<ByStep>,
    by_hour: ByHour,
}

impl Auto {
    /// `samples` are tidy and not empty.
    pub fn fit(samples: &[Sample], step_ms: i64, zone: &Zone) -> Self {
        let history = Cleaned::of(samples);
        Self {
            by_step: (step_ms < HOUR_MS).then(|| ByStep::fit(&history, step_ms, zone)),
            by_hour: ByHour::fit(&history, step_ms.max(HOUR_MS), zone).packed(),
        }
    }

    /// How much of the history [`Self::continued`] needs. Unset where a step is too long for it.
    pub fn recent_ms(step_ms: i64) -> Option<i64> {
        (step_ms < HOUR_MS).then(|| by_step::reach_ms(step_ms))
    }

    /// Fits again from `recent` samples, which start with an hour, and from what this one knows of
    /// the time from `keep_ms` until then.
    pub fn continued(&self, recent: &[Sample], step_ms: i64, keep_ms: i64, zone: &Zone) -> Self {
        let recent = Cleaned::of(recent);
        Self {
            by_step: Some(ByStep::fit(&recent, step_ms, zone)),
            by_hour: self.by_hour.continued(&recent, keep_ms, zone).packed(),
        }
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

    /// A late sample revises each of these.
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

    pub fn hours<'a>(&'a self, zone: &'a Zone) -> View<'a> {
        self.by_hour.view(zone)
    }

    /// Forecasts from the end of the newest step until `until_ms`.
    pub fn path<'a>(&'a self, until_ms: i64, bounds: Bounds, zone: &'a Zone) -> Path<'a> {
        Path::new(self.by_step.as_ref(), &self.by_hour, until_ms, bounds, zone)
    }

    /// Another model's forecast with this series' detail within hours. `steps` follow each other from
    /// the start of `span_ms`, and `hours` from the one that holds that start. Either may be empty.
    pub fn path_through<'a>(
        &'a self,
        steps: Vec<SlotForecast>,
        hours: Vec<SlotForecast>,
        span_ms: Range<i64>,
        zone: &'a Zone,
    ) -> Path<'a> {
        let hours = Stage::of(hours, span_ms.start, self.hours(zone).step_ms);
        Path {
            steps: Stage::of(steps, span_ms.start, self.steps(zone).step_ms),
            hours: hours.map(|stage| Hours::new(stage, self.by_step.as_ref(), zone)),
            span_ms,
            is_from_the_gates: false,
        }
    }
}
