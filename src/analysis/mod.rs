//! Figures about series and forecasts. Like the models, it has no I/O and no clock.

mod noise;
mod trend;

pub use noise::{NOISY_ABOVE, Noise};
pub use trend::Trend;
