//! What every forecasting method implements.

use crate::series::View;

/// A way to continue a series. Views may have gaps anywhere, also at their end.
pub trait Model {
    fn name(&self) -> &'static str;

    /// How many slots must hold a value before it can forecast.
    fn min_history(&self) -> usize {
        1
    }

    /// How many of the newest slots `predict` reads.
    fn lookback(&self) -> usize {
        1
    }

    /// Whether a forecast takes so long that its errors are measured at few origins.
    fn is_costly(&self) -> bool {
        false
    }

    /// Estimates parameters from scratch. Called a few times in a training, as the past grows.
    fn fit(&mut self, _past: View<'_>) {}

    /// Fills `out` with the slots from `recent.end` on. NaN means that it cannot
    /// say.
    fn predict(&self, recent: View<'_>, out: &mut [f64]);
}
