//! General mathematics, which knows nothing of forecasts.

mod autoregression;
mod correlation;
mod hmm;
mod minimize;
mod moments;
mod normal;
mod periodicity;
mod segmentation;
mod sliding;
mod unit_root;
mod white_noise;
mod wilcoxon;

pub use self::{
    autoregression::{extend_order, yule_walker},
    correlation::{autocorrelations, dot},
    minimize::{argmin, minimize_factor},
    moments::{exponential_average, line, mean, median, quantile, variance, weighted_mean},
    normal::{normal_level, normal_logit, normal_score},
    periodicity::{decompose, periodogram},
    segmentation::segments,
    sliding::{SlidingMinimum, sliding_minima},
    unit_root::has_unit_root,
    white_noise::bartlett,
    wilcoxon::wilcoxon,
};

/// The smaller in size of two estimates of a change, or zero unless they agree on its direction.
pub fn agreed(first: f64, second: f64) -> f64 {
    if first * second > 0.0 {
        first.abs().min(second.abs()).copysign(first)
    } else {
        0.0
    }
}
