//! The default model: a calendar of the series' jobs and rushes, and small networks, trained once on
//! many series, that forecast the rest.
//!
//! Each room uses only those before it:
//! - `calendar` finds the runs that keep to a schedule, and leaves the background.
//! - `experts` are simple forecasts of the background, and a `gate` weighs them by the situation.
//! - `fit` is what a training keeps for the gate of the near future and for the hourly one.
//! - `path` joins the two gates and the calendar into one forecast.
//! - `futures` says how far the series goes along a path, and when.
//!
//! `training/` in the repository makes the weights.

pub mod calendar;
pub mod experts;
pub mod fit;
pub mod futures;
pub mod gate;

mod layers;
pub mod path;
mod precedent;
mod reach;
#[cfg(test)]
mod tests;

use std::ops::Range;

use serde::{Deserialize, Serialize};

use self::{calendar::Calendar, fit::Background, layers::split_layout};
pub use self::{
    calendar::Habits,
    futures::{Extreme, Futures, Side},
    gate::{Persistence, SlotForecast},
    path::Path,
    reach::REACH_DAYS,
};
use super::events::EventState;
use crate::series::{
    Bounds, Extent, Sample, View, Window,
    event::Events,
    time::{HOUR_MS, Zone},
};

/// What `auto` keeps of one series.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Auto {
    background: Background,
    calendar: Calendar,
    step_ms: i64,
    pub events: EventState,
}

impl Auto {
    /// `samples` are tidy and not empty.
    #[cfg_attr(
        not(test),
        allow(dead_code, reason = "the trainer and the tests use it")
    )]
    pub fn fit(samples: &[Sample], step_ms: i64, zone: &Zone) -> Self {
        Self::fit_with(&Habits::default(), &Events::NONE, samples, step_ms, zone)
    }

    /// The `habits` speak for the time before the samples.
    pub fn fit_with(
        habits: &Habits,
        events: &Events,
        samples: &[Sample],
        step_ms: i64,
        zone: &Zone,
    ) -> Self {
        let (events, usual) = EventState::learn(events, samples, step_ms, zone);
        let (calendar, rest) = Calendar::learn(&usual, step_ms, habits, zone);
        Self::of(
            Background::fit(&rest, step_ms, zone),
            calendar,
            events,
            &usual,
            step_ms,
        )
    }

    fn of(
        mut background: Background,
        calendar: Calendar,
        events: EventState,
        usual: &[Sample],
        step_ms: i64,
    ) -> Self {
        if !calendar.is_empty() {
            background = background.with_runs(usual, calendar.reach());
        }
        Self {
            background,
            calendar,
            step_ms,
            events,
        }
    }

    /// How much of the history [`Self::continued`] needs. Unset where a step is too long for it.
    pub fn recent_ms(step_ms: i64) -> Option<i64> {
        (step_ms < HOUR_MS).then(|| fit::reach_ms(step_ms))
    }

    /// Fits again from `recent` samples, which start with an hour, and from what this one knows of
    /// the time from `keep_ms` until then. Unset where events take so much of them that only the
    /// whole history will do.
    pub fn continued(
        &self,
        recent: &[Sample],
        step_ms: i64,
        keep_ms: i64,
        zone: &Zone,
    ) -> Option<Self> {
        let (mut events, usual) = EventState::learn(self.events.events(), recent, step_ms, zone);
        if events.has_exemptions() || self.events.has_exemptions() || 2 * usual.len() < recent.len()
        {
            return None;
        }
        events.remember(&self.events, recent.first()?.time_ms);
        let (calendar, rest) = Calendar::learn(&usual, step_ms, &self.habits(), zone);
        let background = self.background.continued(&rest, step_ms, keep_ms, zone);
        Some(Self::of(background, calendar, events, &usual, step_ms))
    }

    /// It changes whenever the features that the weights were trained on do.
    pub fn layout() -> u64 {
        let weights = [
            gate::STEP_WEIGHTS,
            gate::HOUR_WEIGHTS,
            futures::PEAK_WEIGHTS,
        ];
        weights
            .into_iter()
            .fold(0, |all, own| all.rotate_left(21) ^ split_layout(own).0)
    }

    pub fn habits(&self) -> Habits {
        self.calendar.habits()
    }

    /// One sentence for each schedule that a fit of the same arguments would know.
    pub fn schedules_in(
        habits: &Habits,
        events: &Events,
        samples: &[Sample],
        step_ms: i64,
        zone: &Zone,
    ) -> Vec<String> {
        let (_, usual) = EventState::learn(events, samples, step_ms, zone);
        Calendar::learn(&usual, step_ms, habits, zone)
            .0
            .in_words(zone)
    }

    /// How far the schedules may take the series below and above the older of its [`Self::hours`].
    pub fn scheduled_reach(&self) -> Extent {
        self.calendar.reach()
    }

    /// Takes in a sample that is newer than all before it, and returns its value with a glitch held
    /// back.
    #[inline]
    pub fn follow(&mut self, sample: Sample) -> f64 {
        if !self
            .events
            .follow(sample, || self.background.steps(&Zone::UTC))
        {
            return sample.value;
        }
        if self.calendar.is_behind(sample.time_ms, self.step_ms) {
            self.calendar.catch_up(self.background.steps(&Zone::UTC));
        }
        self.background.follow(sample)
    }

    /// As it was when its newest step ended at `end_ms`, with what it has learnt since. Unset if that
    /// is too long ago.
    pub fn rewound(&self, end_ms: i64, zone: &Zone) -> Option<Self> {
        if end_ms < self.earliest_end_ms(zone) {
            return None;
        }
        let mut earlier = Self {
            background: self.background.rewound(end_ms, zone)?,
            ..self.clone()
        };
        earlier.events.rewind_to(end_ms);
        earlier.calendar.catch_up(earlier.background.steps(zone));
        Some(earlier)
    }

    /// The earliest end that it can be rewound to.
    pub fn earliest_end_ms(&self, zone: &Zone) -> i64 {
        let observed = self.events.observed(zone);
        let of_observed = observed.map_or(0, |steps| (steps.start() + 1) * steps.step_ms);
        self.background.earliest_end_ms(zone).max(of_observed)
    }

    /// A late sample revises each of these, unless an event covers it.
    pub fn windows(&mut self) -> impl Iterator<Item = &mut Window> {
        self.background.windows()
    }

    /// The newest steps as they were observed.
    pub fn steps<'a>(&'a self, zone: &'a Zone) -> View<'a> {
        self.events
            .observed(zone)
            .unwrap_or_else(|| self.background.steps(zone))
    }

    /// The same without those that events cover.
    pub fn usual_steps<'a>(&'a self, zone: &'a Zone) -> View<'a> {
        self.background.steps(zone)
    }

    fn origin_ms(&self) -> i64 {
        self.steps(&Zone::UTC).end * self.step_ms
    }

    /// Where the usual forecast starts. It lies before the origin while an event is under way.
    fn learnt_until_ms(&self) -> i64 {
        self.usual_steps(&Zone::UTC).end * self.step_ms
    }

    /// How much has to be forecast for an answer about the next `span_ms`.
    pub fn needed_span_ms(&self, span_ms: i64) -> i64 {
        let origin_ms = self.origin_ms();
        self.events.needed_until_ms(origin_ms..origin_ms + span_ms) - self.learnt_until_ms()
    }

    /// Those before the last half day lack the scheduled runs.
    pub fn hours<'a>(&'a self, zone: &'a Zone) -> View<'a> {
        self.background.by_hour.view(zone)
    }

    /// Forecasts from the end of the newest step until `until_ms`.
    pub fn path<'a>(&'a self, until_ms: i64, bounds: Bounds, zone: &'a Zone) -> Path<'a> {
        let asked_ms = self.origin_ms()..until_ms;
        self.usual_path(self.events.needed_until_ms(asked_ms.clone()), bounds, zone)
            .with_events(&self.events, asked_ms)
    }

    /// What would come without any event.
    pub fn usual_path<'a>(&'a self, until_ms: i64, bounds: Bounds, zone: &'a Zone) -> Path<'a> {
        let agenda = self.calendar.agenda(self.usual_steps(zone), until_ms);
        Path::new(&self.background, agenda, until_ms, bounds, zone)
    }

    /// How far ahead a forecast must reach for the futures within `horizon_ms`.
    fn futures_span_ms(&self, horizon_ms: i64) -> i64 {
        futures::horizons_ms(self.step_ms, horizon_ms)
            .last()
            .copied()
            .unwrap_or(horizon_ms)
    }

    /// The span of the futures for `horizon_ms`, and how far the usual is forecast for them.
    fn futures_spans_ms(&self, horizon_ms: i64) -> (Range<i64>, i64) {
        let span_ms = self.futures_span_ms(horizon_ms);
        let needed_ms = self.futures_span_ms(self.needed_span_ms(span_ms));
        (
            self.origin_ms()..self.origin_ms() + span_ms,
            self.learnt_until_ms() + needed_ms,
        )
    }

    /// Possible futures, for questions about any horizon up to `horizon_ms`.
    pub fn futures<'a>(
        &'a self,
        horizon_ms: i64,
        extreme: Extreme,
        bounds: Bounds,
        zone: &'a Zone,
    ) -> Futures<'a> {
        let (asked_ms, until_ms) = self.futures_spans_ms(horizon_ms);
        // The gate for peaks must see how far a climb would go. Its outcomes are capped afterwards.
        let uncapped = Bounds {
            max: f64::MAX,
            ..bounds
        };
        let path = self.usual_path(until_ms, uncapped, zone);
        Futures::new(path.with_events(&self.events, asked_ms), extreme, bounds)
    }

    /// The same from another model's forecast of the usual. `slots` gives its steps and its hours over a
    /// span, of which one may be empty.
    pub fn futures_through<'a>(
        &'a self,
        slots: impl FnOnce(Range<i64>) -> [Vec<SlotForecast>; 2],
        horizon_ms: i64,
        extreme: Extreme,
        bounds: Bounds,
        zone: &'a Zone,
    ) -> Futures<'a> {
        let (asked_ms, until_ms) = self.futures_spans_ms(horizon_ms);
        let [steps, hours] = slots(self.learnt_until_ms()..until_ms);
        let path = Path::through(&self.background, steps, hours, until_ms, zone);
        Futures::new(path.with_events(&self.events, asked_ms), extreme, bounds)
    }
}
