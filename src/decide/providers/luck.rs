//! The mean of a few calls depends on how many of them happen to be slow. Where that luck alone spreads
//! it more than the forecast's band allows, it gives the band.

use crate::{
    decide::candidate::LEVEL_LIST,
    models::Estimate,
    series::Sample,
    stats::{mean, variance},
};

/// So many of the newest calls are read, and it takes this many to show their spread.
pub const CALLS_READ: usize = 1000;
const FEWEST_CALLS: usize = 50;
/// From this share of the variance on, calls count as independent.
const ALL_LUCK: f64 = 0.85;
/// A difference of so many standard errors is no chance.
const CLEAR_ERRORS: f64 = 2.5;
const RESAMPLED_USES: usize = 400;
/// The mean of more calls is that of so many, drawn in by the root of their number.
const MOST_DRAWN: usize = 100;

/// `newest` are the pair's last calls, and the use lasts `length_ms`. The quantiles are at [`LEVEL_LIST`].
pub fn allow_for_luck(estimate: &mut Estimate, newest: &[Sample], length_ms: i64) {
    let values = || newest.iter().map(|call| call.value);
    let level = mean(values());
    let ([first, .., last], true) = (newest, newest.len() >= FEWEST_CALLS && level > 0.0) else {
        return;
    };
    // Cycles and shifts are the forecast's business. Only what changes from call to call is luck.
    let changes = newest.windows(2).map(|pair| pair[1].value - pair[0].value);
    let luck_share = (variance(changes) / 2.0 / variance(values())).min(1.0);
    // A forecast plays down tall, frequent slow calls. Where they come by chance alone, and still do,
    // their plain mean is the better value.
    let error_of = |calls: usize| (variance(values()) / calls as f64).sqrt();
    let lately = mean(values().rev().take(FEWEST_CALLS));
    let is_too_low = luck_share > ALL_LUCK
        && estimate.value < level - CLEAR_ERRORS * error_of(newest.len())
        && lately > (level - CLEAR_ERRORS * error_of(FEWEST_CALLS)).max(estimate.value);
    if is_too_low {
        estimate.value = level;
    }
    let spacing_ms = (last.time_ms - first.time_ms) as f64 / (newest.len() - 1) as f64;
    let calls = (length_ms as f64 / spacing_ms).max(1.0);
    let drawn = (calls as usize).min(MOST_DRAWN);
    let scale = estimate.value / level * (luck_share * drawn as f64 / calls).sqrt();
    let mut random = fastrand::Rng::with_seed(0);
    let mut outcome = || {
        let sum: f64 = (0..drawn)
            .map(|_| newest[random.usize(..newest.len())].value)
            .sum();
        estimate.value + scale * (sum / drawn as f64 - level)
    };
    let mut outcomes: Vec<f64> = (0..RESAMPLED_USES).map(|_| outcome()).collect();
    outcomes.sort_unstable_by(f64::total_cmp);
    let at = |level: &f64| outcomes[(level * RESAMPLED_USES as f64) as usize];
    let quantiles: Vec<f64> = LEVEL_LIST.iter().map(at).collect();
    if is_too_low || quantiles[2] - quantiles[0] > estimate.quantiles[2] - estimate.quantiles[0] {
        estimate.quantiles = quantiles;
    }
}
