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
/// Calls count as independent while the means of so many in a row vary no more than so many times as
/// much as chance makes them. Neighbours alone do not show a slow spell that lasts for hours.
const CALLS_IN_A_BLOCK: usize = 20;
const MOST_BLOCK_VARIANCE: f64 = 1.5;
/// A difference of so many standard errors is no chance, and one of this share matters.
const CLEAR_ERRORS: f64 = 2.5;
const NOTABLE_SHARE: f64 = 0.1;
const RESAMPLED_USES: usize = 400;
/// The mean of more calls is that of so many, drawn in by the root of their number.
const MOST_DRAWN: usize = 100;

/// A forecast plays down tall, frequent slow calls. Where they come by chance alone, and still do, the
/// plain mean of the `newest` calls is the better value.
fn is_played_down(forecast: f64, newest: &[Sample]) -> bool {
    let mean_of = |calls: &[Sample]| mean(calls.iter().map(|call| call.value));
    let level = mean_of(newest);
    let of_one_call = variance(newest.iter().map(|call| call.value));
    let clearly_below = |calls: usize| level - CLEAR_ERRORS * (of_one_call / calls as f64).sqrt();
    let of_blocks = variance(newest.rchunks_exact(CALLS_IN_A_BLOCK).map(mean_of));
    let are_independent = of_blocks * CALLS_IN_A_BLOCK as f64 <= MOST_BLOCK_VARIANCE * of_one_call;
    let lately = mean_of(&newest[newest.len() - FEWEST_CALLS..]);
    are_independent
        && forecast < clearly_below(newest.len()).min((1.0 - NOTABLE_SHARE) * level)
        && lately > clearly_below(FEWEST_CALLS).max(forecast)
}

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
    let is_too_low = is_played_down(estimate.value, newest);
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

#[cfg(test)]
mod tests {
    use super::*;

    /// 1,000 calls of 200 ms, of which each takes 9,000 with the chance that `slow` gives for it.
    fn calls(slow: impl Fn(i64) -> f64) -> Vec<Sample> {
        let mut random = fastrand::Rng::with_seed(1);
        let call = |time_ms: i64| Sample {
            time_ms,
            value: if random.f64() < slow(time_ms) {
                9000.0
            } else {
                200.0
            },
        };
        (0..1000).map(call).collect()
    }

    #[test]
    fn plain_mean_replaces_a_low_forecast_only_where_slow_calls_come_by_chance() {
        assert!(is_played_down(400.0, &calls(|_| 0.1)));
        assert!(!is_played_down(1050.0, &calls(|_| 0.1)));
        let in_spells = |call: i64| if call / 100 % 2 == 1 { 0.19 } else { 0.01 };
        assert!(!is_played_down(400.0, &calls(in_spells)));
    }
}
