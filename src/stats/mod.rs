//! General mathematics, which knows nothing of forecasts.

mod correlation;
mod hmm;
mod minimize;
mod moments;
mod periodicity;
mod segmentation;
mod unit_root;
mod white_noise;
mod wilcoxon;

pub use self::{
    correlation::{autocorrelations, dot},
    minimize::{argmin, minimize_factor},
    moments::{exponential_average, line, mean, median, variance, weighted_mean},
    periodicity::{decompose, periodogram},
    segmentation::segments,
    unit_root::has_unit_root,
    white_noise::bartlett,
    wilcoxon::wilcoxon,
};
