//! The chance that each of several uncertain outcomes is the lowest, or that one stays below a
//! limit.
//! An outcome is given as its quantiles at [`levels`], and outcomes are taken to be independent.

/// Quantiles that stand for one outcome.
pub const POINTS: usize = 50;

/// Evenly spread, so that each quantile stands for the same chance.
pub fn levels() -> [f64; POINTS] {
    std::array::from_fn(|index| (index as f64 + 0.5) / POINTS as f64)
}

/// Sums to 1. Equal outcomes get equal chances.
pub fn of_being_lowest(outcomes: &[Vec<f64>]) -> Vec<f64> {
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
    fn equal_constants_share_the_chance() {
        assert_close(
            &of_being_lowest(&vec![uniform(4.0, 4.0); 4]),
            &[0.25; 4],
            1e-12,
        );
    }
}
