//! The experts that continue residuals by an autoregression, of themselves or of their changes.

use half::f16;

use super::{residuals::Residuals, rule::Rule};
use crate::stats::{dot, yule_walker};

/// A short series gets up to the first order with four values for each coefficient. A higher one
/// takes 32 for each.
const SHORT_ORDER: usize = 26;
/// It runs for this many slots, and then holds.
const MOST_SLOTS: usize = 48;

/// The oldest lag comes first.
pub type Coefficients = Vec<f16>;

fn changes(values: &[f64]) -> impl Iterator<Item = f64> {
    values.windows(2).map(|pair| pair[1] - pair[0])
}

/// From the newest `count` observations. Unset if the rule is no autoregression.
pub fn learn(rule: Rule, residuals: &Residuals, count: usize) -> Option<Coefficients> {
    let newest = &residuals.values[residuals.values.len().saturating_sub(count)..];
    let (values, order) = match rule {
        Rule::Autoregression(order) => (newest.to_vec(), order),
        Rule::AutoregressionOfChanges(order) => (changes(newest).collect(), order),
        _ => return None,
    };
    let supported = SHORT_ORDER.min(values.len() / 4).max(values.len() / 32);
    let coefficients = yule_walker(&values, order.min(supported));
    Some(coefficients.into_iter().map(f16::from_f64).collect())
}

/// The values after the `known` ones, of which there is one for each coefficient.
fn continued(coefficients: &[f32], known: impl Iterator<Item = f64>, reach: usize) -> Vec<f64> {
    let slots = reach.min(MOST_SLOTS);
    let mut path = Vec::with_capacity(coefficients.len() + slots);
    path.extend(known.map(|value| value as f32));
    for lead in 0..slots {
        path.push(dot(coefficients, &path[lead..]));
    }
    path[coefficients.len()..]
        .iter()
        .map(|value| f64::from(*value))
        .collect()
}

/// For each lead, the distance from `center`. Unset if there are too few `residuals`.
pub fn around(
    center: f64,
    coefficients: &[f32],
    residuals: &[f64],
    reach: usize,
) -> Option<Vec<f64>> {
    let known = &residuals[residuals.len().checked_sub(coefficients.len())?..];
    let distances = known.iter().map(|residual| residual - center);
    (!known.is_empty()).then(|| continued(coefficients, distances, reach))
}

/// For each lead, the residual that its changes lead to. Unset if there are too few `residuals`.
pub fn by_changes(coefficients: &[f32], residuals: &[f64], reach: usize) -> Option<Vec<f64>> {
    let known = &residuals[residuals.len().checked_sub(coefficients.len() + 1)?..];
    let mut level = *known.last()?;
    let mut path = continued(coefficients, changes(known), reach);
    for change in &mut path {
        level += *change;
        *change = level;
    }
    Some(path)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn distances_and_changes_fade_by_their_coefficient() {
        let residuals = [0.0, 2.0, 10.0];
        assert_eq!(around(2.0, &[0.5], &residuals, 2), Some(vec![4.0, 2.0]));
        assert_eq!(by_changes(&[0.5], &residuals, 2), Some(vec![14.0, 16.0]));
        assert_eq!(by_changes(&[0.5; 3], &residuals, 2), None);
    }
}
