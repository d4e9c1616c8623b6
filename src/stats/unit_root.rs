//! The Phillips-Perron test of whether a series must be differenced to become stationary.
//!
//! Regresses `y(t)` on `y(t-1)` and a constant, and corrects the t-statistic for correlated errors
//! with a Newey-West long-run variance.

use super::{dot, line, variance};

/// The Z-tau statistic. The more negative it is, the stronger the evidence against a unit root.
fn statistic(values: &[f64]) -> f64 {
    let pairs = values.windows(2).map(|pair| (pair[0], pair[1]));
    let (intercept, rho) = line(pairs.clone());
    let residuals: Vec<f64> = pairs
        .clone()
        .map(|(before, after)| after - intercept - rho * before)
        .collect();
    let n = residuals.len() as f64;
    let short_run = dot(&residuals, &residuals) / n;
    let lags = ((4.0 * (n / 100.0).powf(0.25)) as usize).min(residuals.len());
    let weighted = |lag: usize| {
        (1.0 - lag as f64 / (lags + 1) as f64) * dot(&residuals, &residuals[lag..]) / n
    };
    let long_run = short_run + 2.0 * (1..=lags).map(weighted).sum::<f64>();
    let s = (short_run * n / (n - 2.0)).sqrt();
    let standard_error = s / (n * variance(pairs.map(|pair| pair.0))).sqrt();
    (short_run / long_run).sqrt() * (rho - 1.0) / standard_error
        - 0.5 * (long_run - short_run) / long_run.sqrt() * n * standard_error / s
}

/// Whether a unit root cannot be rejected at the 5% level, by MacKinnon's critical values.
pub fn has_unit_root(values: &[f64]) -> bool {
    let n = values.len() as f64 - 1.0;
    if n < 4.0 || variance(values.iter().copied()) == 0.0 {
        return false;
    }
    // An exact line has no residuals, and so no statistic.
    let tau = statistic(values);
    tau.is_nan() || tau > -2.86154 - 2.8903 / n - 4.234 / (n * n)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, reference};

    #[test]
    fn statistic_matches_the_arch_package() {
        let ours = [
            statistic(&reference("arma_series")),
            statistic(&reference("walk")),
        ];
        assert_close(&ours, &reference("phillips_perron"), 1e-8);
    }

    #[test]
    fn random_walk_has_a_unit_root_and_a_stationary_series_has_none() {
        assert!(has_unit_root(&reference("walk")));
        assert!(!has_unit_root(&reference("arma_series")));
    }
}
