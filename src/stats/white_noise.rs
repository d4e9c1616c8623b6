//! Whether a series is white noise.

use super::periodogram;

/// Bartlett's test: the p-value of the hypothesis that the cumulative periodogram is that of white
/// noise.
pub fn bartlett(values: &[f64]) -> f64 {
    let powers = periodogram(values);
    let total = powers.iter().sum::<f64>();
    let count = powers.len() as f64;
    if total <= 0.0 || count < 2.0 {
        return 1.0;
    }
    let distances = powers.iter().zip(1..).scan(0.0, |sum, (power, index)| {
        *sum += power / total;
        Some((*sum - f64::from(index) / count).abs())
    });
    let statistic = distances.fold(0.0, f64::max) * count.sqrt();
    let term =
        |k: i32| 2.0 * (-1f64).powi(k - 1) * (-2.0 * (f64::from(k) * statistic).powi(2)).exp();
    if statistic < 0.2 {
        1.0
    } else {
        (1..=100).map(term).sum::<f64>().clamp(0.0, 1.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, reference};

    #[test]
    fn bartlett_test_matches_scipy_and_tells_a_cycle_from_noise() {
        assert_close(
            &[bartlett(&reference("white"))],
            &reference("bartlett"),
            1e-8,
        );
        assert!(bartlett(&reference("daily")) < 1e-6);
    }
}
