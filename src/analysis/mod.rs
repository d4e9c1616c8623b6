//! Figures about series and forecasts. Like the models, it has no I/O and no clock.

pub mod backtest;
#[path = "../decide/chances.rs"]
pub mod chances;
mod character;
#[path = "../decide/crossing.rs"]
pub mod crossing;
pub mod errors;
mod noise;
mod reduction;
mod regimes;
mod scorecard;
#[path = "../decide/shares.rs"]
pub mod shares;
pub mod similarity;
mod simulator;
mod trend;

pub use character::Character;
pub use errors::DECILES;
#[cfg(test)]
pub use noise::smoothed_levels;
pub use noise::{NOISY_ABOVE, Noise};
pub use reduction::Reduction;
pub use regimes::{Change, Disruption, Regimes};
pub use scorecard::{Probe, Record, Scorecard};
pub use simulator::{Policy, Simulator};
pub use trend::Trend;
