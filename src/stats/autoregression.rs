//! Fits an autoregression by the Yule-Walker equations, which always give a stable model.

use super::autocorrelations;

/// Adds one lag to the coefficients of an autoregression, given its partial autocorrelation
/// (Durbin-Levinson).
pub fn extend_order(coefficients: &mut Vec<f64>, partial: f64) {
    let mirrored: Vec<f64> = coefficients.iter().rev().copied().collect();
    coefficients
        .iter_mut()
        .zip(mirrored)
        .for_each(|(phi, mirror)| *phi -= partial * mirror);
    coefficients.push(partial);
}

/// The oldest lag comes first, as values do. Gaps count as the mean.
pub fn yule_walker(values: &[f64], order: usize) -> Vec<f64> {
    let correlations = autocorrelations(values, order);
    let mut phi: Vec<f64> = Vec::with_capacity(order);
    let mut unexplained = 1.0;
    for lag in 1..=order {
        let explained: f64 = phi
            .iter()
            .zip(correlations[1..lag].iter().rev())
            .map(|(phi, rho)| phi * rho)
            .sum();
        let partial = if unexplained > 1e-12 {
            (correlations[lag] - explained) / unexplained
        } else {
            0.0
        };
        extend_order(&mut phi, partial);
        unexplained *= 1.0 - partial * partial;
    }
    phi.reverse();
    phi
}
