//! The default model.

pub mod closing;
mod cycle;
pub mod daily_median;
mod experts;
pub mod median;
pub mod partial_slot;
pub mod profile;
mod rounded;

pub use experts::experts;
