//! Every model by name. A new model is one file and one line in the list below.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{
    Model, auto,
    cache::{self, AnyCacheModel},
    parameters::{Arguments, Parameter},
};

use crate::series::time::{HOUR_MS, MINUTE_MS, WEEK_MS, steps_covering};

macro_rules! register {
    ($($module:ident::$model:ident,)*) => {
        /// Any model, in a form that can be stored. Stored fits refer to positions in this list: add at its end.
        #[derive(Clone, Debug, Serialize, Deserialize)]
        pub(super) enum AnyModel {
            $($model(Box<super::$module::$model>),)*
        }

        impl AnyModel {
            pub(super) fn get(&self) -> &dyn Model {
                match self { $(Self::$model(model) => model.as_ref(),)* }
            }

            pub(super) fn get_mut(&mut self) -> &mut dyn Model {
                match self { $(Self::$model(model) => model.as_mut(),)* }
            }
        }

        $(impl From<super::$module::$model> for AnyModel {
            fn from(model: super::$module::$model) -> Self {
                Self::$model(Box::new(model))
            }
        })*

        const ENTRIES: &[&[Entry]] = &[auto::ENTRIES, $(super::$module::ENTRIES,)*];
    };
}

register! {
    profile::Profile,
    median::Medians,
    closing::Closing,
    daily_median::DailyMedian,
    tracker::Tracked,
    last::Last,
    sma::Sma,
    ema::Ema,
    spline::Spline,
    two_point::TwoPoint,
    tar::Tar,
    ewma::Ewma,
    ar::Ar,
    arima::Arima,
    linear::Linear,
    local_time::LocalTime,
    lpp::Lpp,
    es::Es,
    holt_winters::HoltWinters,
    sarima::Sarima,
    bayes::Bayes,
    mean_rivals::MeanRival,
    hybrid::Hybrid,
}

/// A kind of forecast.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Horizon {
    Short,
    Medium,
    Pattern,
    Cache,
}

impl Horizon {
    pub fn label(self) -> &'static str {
        match self {
            Self::Short => "short-term",
            Self::Medium => "medium-term",
            Self::Pattern => "pattern",
            Self::Cache => "hit-ratio",
        }
    }
}

/// The grid that a forecaster works on, and how far ahead its errors are measured.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Plan {
    pub horizon: Horizon,
    pub step_ms: i64,
    pub reach: usize,
    /// The slots in a pattern's first segment.
    pub baseline: usize,
}

impl Plan {
    /// Four times the default horizon. Beyond it, weights stay as they are and intervals widen by a power law.
    const SHORT_REACH: usize = 48;

    pub fn short(step_ms: i64) -> Self {
        Self { horizon: Horizon::Short, step_ms, reach: Self::SHORT_REACH, baseline: 1 }
    }

    /// A week ahead, on the series' step or on slots of `finest_ms` if those are longer.
    fn week(step_ms: i64, finest_ms: i64) -> Self {
        let step_ms = step_ms.max(finest_ms);
        Self { horizon: Horizon::Medium, step_ms, reach: steps_covering(WEEK_MS, step_ms), baseline: 1 }
    }

    /// What `auto` uses beyond the short term.
    pub fn hourly(step_ms: i64) -> Self {
        Self::week(step_ms, HOUR_MS)
    }

    /// What the named medium-term models use.
    pub fn medium(step_ms: i64) -> Self {
        Self::week(step_ms, 5 * MINUTE_MS)
    }

    /// What a named model uses for `count` segments: the finest slots that divide the baseline, are no shorter than
    /// the step, and make a path of about a thousand at most.
    pub fn pattern(step_ms: i64, baseline_ms: i64, count: u32) -> Self {
        let most = (baseline_ms / step_ms).min(1024 >> (count - 1)).max(1);
        let dividing = |unit_ms: i64| (1..=most).rev().find(|parts| baseline_ms % (parts * unit_ms) == 0);
        let parts = dividing(step_ms).or_else(|| dividing(1)).unwrap_or(1);
        let baseline = parts as usize;
        Self {
            horizon: Horizon::Pattern,
            step_ms: (baseline_ms / parts).max(step_ms),
            reach: baseline << (count - 1),
            baseline,
        }
    }

    pub fn span_ms(&self) -> i64 {
        self.reach as i64 * self.step_ms
    }
}

/// A model as callers see it.
#[derive(Debug)]
pub struct Entry {
    pub name: &'static str,
    pub horizon: Horizon,
    pub summary: &'static str,
    pub parameters: &'static [Parameter],
    pub(super) build: Build,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Build {
    Series(fn(&Arguments, &Plan) -> AnyModel),
    Cache(fn(&Arguments) -> AnyCacheModel),
}

pub fn catalog() -> impl Iterator<Item = &'static Entry> {
    ENTRIES.iter().chain(&cache::ENTRIES).copied().flatten()
}

/// A model's name and the parameters that a caller set.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Choice {
    /// Empty means `auto`.
    pub name: String,
    pub parameters: BTreeMap<String, String>,
}

impl Choice {
    pub fn named(name: &str, parameters: &[(&str, &str)]) -> Self {
        let parameters = parameters.iter().map(|(key, value)| ((*key).to_owned(), (*value).to_owned())).collect();
        Self { name: name.to_owned(), parameters }
    }

    pub fn is_auto(&self) -> bool {
        self.name.is_empty() || self.name == auto::NAME
    }

    /// Finds the model and checks its parameters.
    pub fn resolve(&self, horizon: Horizon) -> Result<(&'static Entry, Arguments), String> {
        let name = if self.is_auto() { auto::NAME } else { &self.name };
        // Any path gives a pattern, so the other horizons' models serve where it has none of the name.
        let kinds: &[Horizon] =
            if horizon == Horizon::Pattern { &[horizon, Horizon::Medium, Horizon::Short] } else { &[horizon] };
        let offered = || kinds.iter().flat_map(|kind| catalog().filter(move |entry| entry.horizon == *kind));
        let entry = offered().find(|entry| entry.name == name).ok_or_else(|| {
            let names: Vec<&str> = offered().filter(|entry| entry.horizon == horizon).map(|entry| entry.name).collect();
            format!("model.name {name:?} is not a {} model; use one of {}", horizon.label(), names.join(", "))
        })?;
        Ok((entry, Arguments::check(name, entry.parameters, &self.parameters)?))
    }

    pub(super) fn build(&self, plan: &Plan) -> Result<AnyModel, String> {
        let (entry, arguments) = self.resolve(plan.horizon)?;
        match entry.build {
            Build::Series(build) => Ok(build(&arguments, plan)),
            Build::Cache(_) => Err(format!("model {:?} forecasts hit ratios only", entry.name)),
        }
    }
}
