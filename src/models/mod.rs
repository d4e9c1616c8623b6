//! Forecasting methods, grouped by what they forecast: numbers in, numbers out.
//!
//! The default is [`Auto`]. Every other method is a [`Model`] that continues a grid of step means,
//! and [`Named`] gives it quantiles. A [`Forecaster`] is either, and gives an [`Outlook`].

mod auto;

mod cache;
mod cache_forecaster;
mod choice;
mod distribution;
mod entry;
mod events;
mod fit_error;
mod fitted;
mod forecaster;
mod medium_term;
mod model;
mod named;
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
    auto::{Auto, Extreme, Futures, Habits, Path, REACH_DAYS, Side},
    cache::LOOKBACK as CACHE_LOOKBACK,
    cache_forecaster::{CacheForecaster, with_hits},
    choice::Choice,
    distribution::{Distribution, Levels},
    events::{EventState, Stretch},
    fit_error::FitError,
    forecaster::Forecaster,
    named::Named,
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
