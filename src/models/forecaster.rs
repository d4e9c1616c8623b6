//! `auto` or a named model, fitted to one series and holding its newest values.

use std::ops::Range;

use super::{Auto, Choice, EventState, FitError, ForecastSpec, Habits, Named, Outlook};
use crate::series::{
    Bounds, MetricRule, Sample, View,
    event::Events,
    time::{WEEK_MS, Zone},
};

#[derive(Clone, Debug)]
pub enum Forecaster {
    Auto(Auto),
    Named(Named, EventState),
}

impl Forecaster {
    /// `samples` are tidy and not empty.
    pub fn fit(
        choice: &Choice,
        spec: ForecastSpec,
        samples: &[Sample],
        rule: &MetricRule,
        events: &Events,
    ) -> Result<Self, FitError> {
        let step_ms = rule.step_for(samples);
        if choice.is_auto() {
            return Ok(Self::Auto(Auto::fit_with(
                &Habits::default(),
                events,
                samples,
                step_ms,
                &rule.zone,
            )));
        }
        let (events, usual) = EventState::learn(events, samples, step_ms, &rule.zone);
        let named = Named::fit(choice, &spec.plan(step_ms), &usual, &rule.zone)?;
        Ok(Self::Named(named, events))
    }

    /// Takes in a sample that is newer than all before it.
    #[cfg(test)]
    pub fn follow(&mut self, sample: Sample) {
        match self {
            Self::Auto(auto) => auto.follow(sample),
            Self::Named(named, _) => named.window.push(sample),
        };
    }

    pub fn events(&self) -> &EventState {
        match self {
            Self::Auto(auto) => &auto.events,
            Self::Named(_, events) => events,
        }
    }

    /// How far ahead its errors are well known.
    pub fn reach_ms(&self) -> i64 {
        match self {
            Self::Auto(_) => WEEK_MS,
            Self::Named(named, _) => named.reach_ms(),
        }
    }

    /// The newest slots of the grid that it answers `spec` from.
    pub fn view<'a>(&'a self, spec: ForecastSpec, zone: &'a Zone) -> View<'a> {
        match (self, spec) {
            (Self::Auto(auto), ForecastSpec::Short) => auto.steps(zone),
            (Self::Auto(auto), _) => auto.hours(zone),
            (Self::Named(named, _), _) => named.view(zone),
        }
    }

    /// `span_ms` starts where the series ends.
    pub fn outlook<'a>(
        &'a self,
        span_ms: Range<i64>,
        bounds: Bounds,
        zone: &'a Zone,
    ) -> Outlook<'a> {
        match self {
            Self::Auto(auto) => Outlook::of_auto(auto, span_ms, bounds, zone),
            Self::Named(named, events) => Outlook::of_named(named, events, span_ms, bounds, zone),
        }
    }
}
