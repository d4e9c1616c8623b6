//! The load that an autoscaler should provide for.

use crate::models::Estimate;

/// The highest that any quantile gets, and at least the present value.
pub fn peak(present: f64, ahead: &[Estimate]) -> f64 {
    ahead
        .iter()
        .flat_map(|estimate| estimate.quantiles.iter().copied())
        .fold(present, f64::max)
}
