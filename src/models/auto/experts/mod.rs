//! The experts: simple forecasts, of which a gate picks the ones that suit the moment.
//!
//! An expert is a `profile` of earlier cycles and a `rule` that fits it to the newest values, and
//! `roster` lists them. They work on a `grid`, whose unit is the series' own spread. `evaluation`
//! tries them on the past, and `statistics` holds what is too slow to work out at each forecast.

mod analogues;
mod autoregression;
mod cycle_search;
mod days_off;
mod evaluation;
mod grid;
mod profile;
mod residuals;
pub mod roster;
mod rule;
mod statistics;
mod table;

pub use self::{
    days_off::DaysOff,
    evaluation::{Experts, Misses, Tables},
    grid::{Grid, Ruler, mean_deviation},
    profile::{Cycle, Seasonal, Summary},
    residuals::Sums,
    statistics::Statistics,
    table::Table,
};
