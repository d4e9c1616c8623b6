//! How far a client's providers move together, as they do when its own line varies.
//!
//! One factor is taken to stand behind all of them, so that two providers' errors have the product
//! of their loadings as their correlation. It is measured on the ranks of past changes over about
//! the time of use, which neither a provider's unit nor its outliers affect.

use crate::{
    series::{View, time::DAY_MS},
    stats::{dot, mean, normal_score},
};

/// With fewer changes than this, a provider is taken to move alone.
const MIN_CHANGES: usize = 12;
/// The most changes that are compared.
const MAX_CHANGES: i64 = 400;
const ITERATIONS: usize = 20;
const MAX_LOADING: f64 = 0.998;

/// At each of `times_ms`, the mean over `block_ms` after it less the mean before, or NaN.
fn changes(history: View<'_>, times_ms: &[i64], block_ms: i64) -> Vec<f64> {
    let mean_from = |start_ms: i64| {
        let end = (start_ms + block_ms) / history.step_ms;
        let before_end = history.head((end - history.start()).max(0) as usize);
        mean(before_end.since(start_ms / history.step_ms).present())
    };
    times_ms
        .iter()
        .map(|time_ms| mean_from(*time_ms) - mean_from(time_ms - block_ms))
        .collect()
}

/// The normal scores of their ranks, scaled to a length of 1. What is missing counts as 0.
fn scores(changes: &[f64]) -> Vec<f64> {
    let mut sorted: Vec<f64> = changes
        .iter()
        .copied()
        .filter(|change| !change.is_nan())
        .collect();
    sorted.sort_unstable_by(f64::total_cmp);
    let score = |change: &f64| {
        if change.is_nan() || sorted.len() < MIN_CHANGES {
            return 0.0;
        }
        let below = sorted.partition_point(|other| other < change);
        let not_above = sorted.partition_point(|other| other <= change);
        normal_score((below + not_above) as f64 / (2 * sorted.len()) as f64)
    };
    let scores: Vec<f64> = changes.iter().map(score).collect();
    let length = dot(&scores, &scores).sqrt().max(1e-6);
    scores.into_iter().map(|score| score / length).collect()
}

/// Each provider's loading, from 0 to 1, for a use of `duration_ms`.
pub fn loadings(histories: &[View<'_>], duration_ms: i64) -> Vec<f64> {
    let step_ms = histories.iter().map(|view| view.step_ms).max().unwrap_or(1);
    let block_ms = (duration_ms / 2).min(DAY_MS).max(step_ms);
    let stride_ms = (block_ms / 4).max(step_ms);
    let end_ms = histories
        .iter()
        .map(|view| view.end * view.step_ms)
        .max()
        .unwrap_or(0);
    let times_ms: Vec<i64> = (0..MAX_CHANGES)
        .map(|back| end_ms - block_ms - back * stride_ms)
        .collect();
    let scores: Vec<Vec<f64>> = histories
        .iter()
        .map(|view| scores(&changes(*view, &times_ms, block_ms)))
        .collect();

    // Each loading moves to the one that best explains its correlations, given the others.
    let mut loadings = vec![0.7; histories.len()];
    for _ in 0..ITERATIONS {
        let mut factor = vec![0.0; times_ms.len()];
        for (scores, loading) in scores.iter().zip(&loadings) {
            factor
                .iter_mut()
                .zip(scores)
                .for_each(|(sum, score)| *sum += loading * score);
        }
        let total = dot(&loadings, &loadings);
        for (scores, loading) in scores.iter().zip(&mut loadings) {
            let with_others = dot(scores, &factor) - *loading * dot(scores, scores);
            let best = with_others / (total - *loading * *loading).max(1e-6);
            *loading = loading.midpoint(best.clamp(0.0, MAX_LOADING));
        }
    }
    loadings
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::series::time::{HOUR_MS, Zone};

    #[test]
    fn providers_on_one_line_load_on_it_and_another_does_not() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut noise = || (0..800).map(|_| random.f64()).collect::<Vec<f64>>();
        let line = noise();
        let on_line = |own: Vec<f64>| {
            line.iter()
                .zip(own)
                .map(|(line, own)| 2.0 * line + own)
                .collect()
        };
        let series: [Vec<f64>; 3] = [on_line(noise()), on_line(noise()), noise()];
        let views = series.each_ref().map(|values| View {
            values,
            end: 480_000,
            step_ms: HOUR_MS,
            zone: &Zone::UTC,
        });
        let loadings = loadings(&views, 2 * HOUR_MS);
        // The line has four fifths of the variance of the first two.
        assert!(
            (loadings[0] * loadings[1] - 0.8).abs() < 0.06 && loadings[2] < 0.15,
            "{loadings:?}"
        );
    }
}
