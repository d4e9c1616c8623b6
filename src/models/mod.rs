//! Forecasting methods, one a file: numbers in, numbers out.
//!
//! Every method is a [`Model`] that continues a grid of step means. A [`Forecaster`] replays one model, or all the
//! experts of `auto`, over a history to learn their weights and errors, and then follows new observations.

mod ar;
mod arima;
mod arma;
mod auto;
mod bayes;
mod bayes_features;
mod blend;
mod cache;
mod closing;
mod cycle;
mod daily_median;
mod ema;
mod es;
mod ewma;
mod forecaster;
mod hmm;
mod holt_winters;
mod hybrid;
mod last;
mod linear;
mod local_time;
mod lpp;
mod mean_rivals;
mod median;
mod outlook;
mod parameters;
mod part_way;
mod pattern;
mod periodicity;
#[cfg(test)]
mod pins;
mod profile;
mod registry;
mod rounded;
mod sarima;
mod segmentation;
mod sma;
mod spline;
pub mod stats;
mod tar;
#[cfg(test)]
mod testing;
mod tracker;
mod two_point;
mod unit_root;
mod want;

pub use blend::Levels;
pub use cache::{CacheForecaster, LOOKBACK as CACHE_LOOKBACK, with_hits};
pub use forecaster::{FitError, Forecaster, History};
pub use local_time::with_local_view;
pub use outlook::{Estimate, Outlook};
pub use periodicity::{decompose, periodogram};
pub use registry::{Choice, Entry, Horizon, Plan, catalog};
pub use segmentation::segments;
pub use unit_root::has_unit_root;
pub use want::Want;

use self::registry::Build;
use crate::series::View;

/// A way to continue a series. Views may have gaps anywhere, also at their end.
trait Model {
    /// The name under which a row's weight is reported.
    fn name(&self, row: usize) -> &'static str;

    /// How many forecasts it makes at once. Close relatives that share their work count as one model.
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

    /// Takes in the slots of `past` that it has not seen yet. Called before every forecast of a training.
    fn advance(&mut self, _past: View<'_>) {}

    /// Drops what only training needs.
    fn freeze(&mut self) {}

    /// Fills `out`, row after row, with the slots from `recent.end` on. NaN means that it cannot say.
    fn predict(&self, recent: View<'_>, out: &mut [f64]);
}
