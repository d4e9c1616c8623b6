//! Figures about series and forecasts. Like the models, it has no I/O and no clock.

pub mod backtest;
mod basis;
pub mod calls;
mod character;

pub mod errors;
mod growth;
mod noise;
mod reduction;
mod regimes;
mod scorecard;

pub mod similarity;
mod simulator;
mod trend;

pub use basis::{Basis, Grounds};
pub use character::Character;
pub use errors::DECILES;
#[cfg(test)]
pub use noise::smoothed_levels;
pub use noise::{NOISY_ABOVE, Noise};
pub use reduction::{Reduced, Reduction};
pub use regimes::{Change, Disruption, Regimes};
pub use scorecard::{Probe, Record, Scorecard};
pub use simulator::{Policy, Simulator};
pub use trend::Trend;
