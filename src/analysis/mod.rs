//! Figures about series and forecasts. Like the models, it has no I/O and no clock.

pub mod chances;
mod character;
mod noise;
mod regimes;
pub mod shares;
pub mod similarity;
mod simulator;
mod trend;

pub use character::Character;
pub use noise::{NOISY_ABOVE, Noise};
pub use regimes::{Change, Disruption, Regimes};
pub use simulator::{Policy, Simulator};
pub use trend::Trend;
