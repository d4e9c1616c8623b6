//! The next steps: load trackers, trend-aware regression, and their rivals.

pub mod ar;
pub mod arima;
pub mod arma;
pub mod ema;
pub mod ewma;
pub mod last;
pub mod linear;
pub mod sma;
pub mod spline;
pub mod tar;
pub mod tracker;
pub mod two_point;
