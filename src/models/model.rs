//! What every forecasting method implements.

use crate::series::View;

/// A way to continue a series. Views may have gaps anywhere, also at their end.
pub trait Model {
    /// The name under which a row's weight is reported.
    fn name(&self, row: usize) -> &'static str;

    /// How many forecasts it makes at once. Close relatives that share their work count as one
    /// model.
    fn rows(&self) -> usize {
        1
    }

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

    /// Takes in the slots of `past` that it has not seen yet. Called before every forecast of a
    /// training.
    fn advance(&mut self, _past: View<'_>) {}

    /// Drops what only training needs.
    fn freeze(&mut self) {}

    /// Fills `out`, row after row, with the slots from `recent.end` on. NaN means that it cannot
    /// say.
    fn predict(&self, recent: View<'_>, out: &mut [f64]);
}
