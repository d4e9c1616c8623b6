//! What every hit-ratio model implements, and how it introduces itself to the registry.

use crate::{
    models::parameters::{Arguments, Parameter},
    series::cache::CacheWindow,
};

/// The newest windows that a forecast reads.
pub const LOOKBACK: usize = 200;

pub trait CacheModel {
    /// How many windows with visible hits it needs.
    fn min_history(&self) -> usize;

    fn fit(&mut self, windows: &[CacheWindow]);

    /// Fills `out` with the hit ratios of the windows after `recent`, which is not empty.
    fn predict(&self, recent: &[CacheWindow], out: &mut [f64]);
}

pub struct CacheEntry<M> {
    pub name: &'static str,
    pub summary: &'static str,
    pub parameters: &'static [Parameter],
    pub build: fn(&Arguments) -> M,
}
