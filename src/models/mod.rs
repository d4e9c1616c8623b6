//! Forecasting methods, grouped by what they forecast: numbers in, numbers out.
//!
//! Every method is a [`Model`] that continues a grid of step means. A [`Forecaster`] replays one
//! model, or all the experts of `auto`, over a history to learn their weights and errors, and then
//! follows new observations.

mod auto;
mod blend;
mod cache;
mod cache_forecaster;
mod choice;
mod entry;
mod fit_error;
mod forecaster;
mod medium_term;
mod model;
mod outlook;
mod parameters;
mod pattern;
#[cfg(test)]
mod pins;
mod plan;
mod registry;
mod short_term;
mod spec;
#[cfg(test)]
mod testing;

pub use self::{
    blend::Levels,
    cache::LOOKBACK as CACHE_LOOKBACK,
    cache_forecaster::{CacheForecaster, with_hits},
    choice::Choice,
    fit_error::FitError,
    forecaster::{Forecaster, History},
    outlook::{Estimate, Outlook},
    plan::{Horizon, Plan},
    registry::{Listing, catalog},
    spec::ForecastSpec,
};
use self::{
    entry::{Entry, Input},
    model::Model,
};

/// The quantiles of a forecast that names none.
pub const DEFAULT_LEVELS: [f64; 3] = [0.1, 0.5, 0.9];
