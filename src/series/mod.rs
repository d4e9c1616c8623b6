//! The vocabulary of every other layer: keys, samples, time grids and metric rules.

pub mod cache;
pub mod combine;
mod daily_window;
pub mod event;
mod glitch;
mod key;
pub mod number;
mod rule;
mod sample;
mod shard;
pub mod text;
pub mod time;
pub mod unit;
mod view;
mod window;

pub use daily_window::DailyWindow;
pub use glitch::GlitchFilter;
pub use key::{KeyError, KeyPart, SeriesKey, Subject};
pub use rule::{Bounds, Direction, Extent, Highest, MetricRule, Rules};
pub use sample::{Sample, between, merge, tidy};
pub use shard::{PARTITIONS, Shard};
pub use view::{View, with_local_view};
pub use window::Window;
