//! `auto` or a named model, fitted to one series and holding its newest values.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{Auto, Choice, FitError, ForecastSpec, Named, Outlook};
use crate::series::{
    Bounds, MetricRule, Sample, View,
    time::{WEEK_MS, Zone},
};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Forecaster {
    Auto(Auto),
    Named(Named),
}

impl Forecaster {
    /// `samples` are tidy and not empty.
    pub fn fit(
        choice: &Choice,
        spec: ForecastSpec,
        samples: &[Sample],
        rule: &MetricRule,
    ) -> Result<Self, FitError> {
        let step_ms = rule.step_for(samples);
        if choice.is_auto() {
            return Ok(Self::Auto(Auto::fit(samples, step_ms, &rule.zone)));
        }
        Named::fit(choice, &spec.plan(step_ms), samples, &rule.zone).map(Self::Named)
    }

    /// Takes in a sample that is newer than all before it.
    #[cfg(test)]
    pub fn follow(&mut self, sample: Sample) {
        match self {
            Self::Auto(auto) => auto.follow(sample),
            Self::Named(named) => named.window.push(sample),
        };
    }

    /// How far ahead its errors are well known.
    pub fn reach_ms(&self) -> i64 {
        match self {
            Self::Auto(_) => WEEK_MS,
            Self::Named(named) => named.reach_ms(),
        }
    }

    /// The newest slots of the grid that it answers `spec` from.
    pub fn view<'a>(&'a self, spec: ForecastSpec, zone: &'a Zone) -> View<'a> {
        match (self, spec) {
            (Self::Auto(auto), ForecastSpec::Short) => auto.steps(zone),
            (Self::Auto(auto), _) => auto.hours(zone),
            (Self::Named(named), _) => named.view(zone),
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
            Self::Named(named) => Outlook::of_named(named, span_ms, bounds, zone),
        }
    }
}
