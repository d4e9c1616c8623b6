//! Forecasting methods, one a file: numbers in, numbers out.
//!
//! Every method is a [`Model`] that continues a grid of step means. A [`Forecaster`] replays one model, or all the
//! experts of `auto`, over a history to learn their weights and errors, and then follows new observations.

#[path = "short_term/ar.rs"]
mod ar;
#[path = "short_term/arima.rs"]
mod arima;
#[path = "short_term/arma.rs"]
mod arma;
#[path = "auto/experts.rs"]
mod auto;
#[path = "pattern/bayes.rs"]
mod bayes;
#[path = "pattern/bayes_features.rs"]
mod bayes_features;
mod blend;
mod cache;
#[path = "auto/closing.rs"]
mod closing;
#[path = "auto/cycle.rs"]
mod cycle;
#[path = "auto/daily_median.rs"]
mod daily_median;
#[path = "short_term/ema.rs"]
mod ema;
#[path = "medium_term/es.rs"]
mod es;
#[path = "short_term/ewma.rs"]
mod ewma;
mod forecaster;
#[path = "../stats/hmm.rs"]
mod hmm;
#[path = "medium_term/holt_winters.rs"]
mod holt_winters;
#[path = "pattern/hybrid.rs"]
mod hybrid;
#[path = "short_term/last.rs"]
mod last;
#[path = "short_term/linear.rs"]
mod linear;
#[path = "medium_term/local_time.rs"]
mod local_time;
#[path = "medium_term/lpp.rs"]
mod lpp;
#[path = "pattern/mean_rivals.rs"]
mod mean_rivals;
#[path = "auto/median.rs"]
mod median;
mod outlook;
mod parameters;
#[path = "auto/partial_slot.rs"]
mod part_way;
#[path = "pattern/segmented.rs"]
mod pattern;
#[path = "../stats/periodicity.rs"]
mod periodicity;
#[cfg(test)]
mod pins;
#[path = "auto/profile.rs"]
mod profile;
mod registry;
#[path = "auto/rounded.rs"]
mod rounded;
#[path = "medium_term/sarima.rs"]
mod sarima;
#[path = "../stats/segmentation.rs"]
mod segmentation;
#[path = "short_term/sma.rs"]
mod sma;
#[path = "short_term/spline.rs"]
mod spline;
#[path = "../stats/moments.rs"]
pub mod stats;
#[path = "short_term/tar.rs"]
mod tar;
#[cfg(test)]
mod testing;
#[path = "short_term/tracker.rs"]
mod tracker;
#[path = "short_term/two_point.rs"]
mod two_point;
#[path = "../stats/unit_root.rs"]
mod unit_root;
#[path = "spec.rs"]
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
