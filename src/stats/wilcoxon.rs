//! The Wilcoxon signed-rank test.

use statrs::distribution::{ContinuousCDF, Normal};

/// Up to this many pairs, the test's distribution is counted out rather than approximated.
const EXACT_PAIRS: usize = 50;

/// The two-sided p-value of the signed-rank test that `differences` are centered on zero. Zeros are
/// dropped.
pub fn wilcoxon(differences: impl Iterator<Item = f64>) -> f64 {
    let mut differences: Vec<f64> = differences
        .filter(|difference| difference.is_normal())
        .collect();
    differences.sort_unstable_by(|a, b| a.abs().total_cmp(&b.abs()));
    // Ranks are doubled, so that the mean rank of a tie is whole.
    let mut ranks: Vec<usize> = Vec::with_capacity(differences.len());
    for tied in differences.chunk_by(|a, b| a.abs() == b.abs()) {
        ranks.extend(std::iter::repeat_n(
            2 * ranks.len() + tied.len() + 1,
            tied.len(),
        ));
    }
    let total: usize = ranks.iter().sum();
    let positive: usize = ranks
        .iter()
        .zip(&differences)
        .filter(|pair| *pair.1 > 0.0)
        .map(|pair| pair.0)
        .sum();
    let smaller = positive.min(total - positive);
    let tail = if ranks.len() <= EXACT_PAIRS {
        let mut chances = vec![0.0; smaller + 1];
        chances[0] = 1.0;
        for rank in ranks {
            (0..=smaller).rev().for_each(|sum| {
                chances[sum] =
                    (chances[sum] + sum.checked_sub(rank).map_or(0.0, |rest| chances[rest])) / 2.0
            });
        }
        chances.iter().sum()
    } else {
        let deviation = ranks
            .iter()
            .map(|rank| (*rank as f64).powi(2))
            .sum::<f64>()
            .sqrt()
            / 2.0;
        Normal::standard().cdf((smaller as f64 - total as f64 / 2.0) / deviation)
    };
    f64::min(2.0 * tail, 1.0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, reference};

    #[test]
    fn wilcoxon_matches_scipy_exactly_and_approximately() {
        let shifted = |count: usize| {
            wilcoxon(
                reference("white")
                    .into_iter()
                    .take(count)
                    .map(|value| value + 0.2),
            )
        };
        assert_close(&[shifted(15), shifted(200)], &reference("wilcoxon"), 1e-9);
        assert_eq!(wilcoxon([0.0; 9].into_iter()), 1.0);
    }
}
