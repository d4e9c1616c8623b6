//! The chance that each of several uncertain outcomes is the lowest, or that one stays below a
//! limit. An outcome is given as its quantiles at [`levels`].

use crate::stats::{normal_level, normal_score};

/// Quantiles that stand for one outcome.
pub const POINTS: usize = 50;
/// The equally likely values that stand for the error that outcomes share.
const SHARED_POINTS: usize = 25;

/// Evenly spread, so that each quantile stands for the same chance.
pub fn levels() -> [f64; POINTS] {
    std::array::from_fn(|index| (index as f64 + 0.5) / POINTS as f64)
}

fn quantile_at(quantiles: &[f64], level: f64) -> f64 {
    let place = (level * POINTS as f64 - 0.5).clamp(0.0, (POINTS - 1) as f64);
    let below = (place as usize).min(POINTS - 2);
    quantiles[below] + (place - below as f64) * (quantiles[below + 1] - quantiles[below])
}

/// For outcomes whose errors share a part. Each is its quantile at the normal score
/// `loading × shared + √(1 − loading²) × own`, so that they are independent once `shared` is given.
pub fn of_being_lowest_together(outcomes: &[Vec<f64>], loadings: &[f64]) -> Vec<f64> {
    if loadings.iter().all(|loading| *loading == 0.0) {
        return of_being_lowest(outcomes);
    }
    let own_scores = levels().map(normal_score);
    let mut chances = vec![0.0; outcomes.len()];
    for point in 0..SHARED_POINTS {
        let shared = normal_score((point as f64 + 0.5) / SHARED_POINTS as f64);
        let given_shared = |(quantiles, loading): (&Vec<f64>, &f64)| {
            let own_part = (1.0 - loading * loading).sqrt();
            let at =
                |own: f64| quantile_at(quantiles, normal_level(loading * shared + own_part * own));
            own_scores.map(at).to_vec()
        };
        let conditional: Vec<Vec<f64>> = outcomes.iter().zip(loadings).map(given_shared).collect();
        for (sum, chance) in chances.iter_mut().zip(of_being_lowest(&conditional)) {
            *sum += chance / SHARED_POINTS as f64;
        }
    }
    chances
}

/// For independent outcomes. It sums to 1, and equal outcomes get equal chances.
fn of_being_lowest(outcomes: &[Vec<f64>]) -> Vec<f64> {
    // Nothing above the lowest of the highest quantiles can win.
    let cutoff = outcomes
        .iter()
        .filter_map(|quantiles| quantiles.last().copied())
        .fold(f64::INFINITY, f64::min);
    let owned = outcomes
        .iter()
        .enumerate()
        .flat_map(|(owner, quantiles)| quantiles.iter().map(move |value| (*value, owner)));
    let mut points: Vec<(f64, usize)> = owned.filter(|point| point.0 <= cutoff).collect();
    points.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut chances = vec![0.0; outcomes.len()];
    let mut above = vec![POINTS as f64; outcomes.len()];
    let mut all_above = 1.0;
    for tied in points.chunk_by(|a, b| a.0 == b.0) {
        let hazards: Vec<(usize, f64)> = tied
            .chunk_by(|a, b| a.1 == b.1)
            .map(|own| (own[0].1, own.len() as f64 / above[own[0].1]))
            .collect();
        let still_above = all_above * hazards.iter().map(|hazard| 1.0 - hazard.1).product::<f64>();
        let total: f64 = hazards.iter().map(|hazard| hazard.1).sum();
        hazards.iter().for_each(|(owner, hazard)| {
            chances[*owner] += (all_above - still_above) * hazard / total
        });
        tied.iter().for_each(|point| above[point.1] -= 1.0);
        all_above = still_above;
    }
    chances
}

/// The chance that the outcome is at most `limit`.
pub fn of_at_most(quantiles: &[f64], limit: f64) -> f64 {
    let below = quantiles.partition_point(|value| *value <= limit);
    match (
        below.checked_sub(1).map(|index| quantiles[index]),
        quantiles.get(below),
    ) {
        (Some(low), Some(high)) => {
            (below as f64 - 0.5 + (limit - low) / (high - low)) / quantiles.len() as f64
        }
        (None, _) => 0.0,
        (_, None) => 1.0,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    fn uniform(low: f64, high: f64) -> Vec<f64> {
        levels().map(|level| low + level * (high - low)).to_vec()
    }

    #[test]
    fn overlapping_uniform_outcomes_have_their_exact_chances() {
        // They overlap on half of each range, where the higher wins half of the time: 1/2 * 1/2 *
        // 1/2.
        assert_close(
            &of_being_lowest(&[uniform(0.0, 2.0), uniform(1.0, 3.0), uniform(5.0, 6.0)]),
            &[0.875, 0.125, 0.0],
            0.25 / POINTS as f64,
        );
        assert_close(&[of_at_most(&uniform(0.0, 2.0), 0.5)], &[0.25], 1e-12);
    }

    #[test]
    fn shared_errors_cancel_as_they_do_for_two_normal_variables() {
        let normal = |mean: f64| levels().map(|level| mean + normal_score(level)).to_vec();
        let chances = of_being_lowest_together(&[normal(0.0), normal(0.5)], &[0.9, 0.9]);
        // The difference has a variance of 2 (1 − 0.81), and Φ(0.5 / 0.616) is 0.791.
        assert_close(&chances, &[0.791, 0.209], 0.05);
    }

    #[test]
    fn equal_constants_share_the_chance() {
        assert_close(
            &of_being_lowest(&vec![uniform(4.0, 4.0); 4]),
            &[0.25; 4],
            1e-12,
        );
    }
}
