//! Standardised inputs and ridge regression. Cubed byte variances are near 1e40 and the inputs are
//! collinear, so nothing can be fitted to them as they are.

use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

use crate::{
    series::cache::CacheWindow,
    stats::{dot, mean},
};

/// An input further out than this many standard deviations is held there, or one huge object would
/// rule a forecast.
const LIMIT: f64 = 5.0;

/// The paper's 16 inputs: its four features with their squares, cubes and cube roots.
pub fn expanded(window: &CacheWindow) -> Vec<f64> {
    window
        .features
        .iter()
        .flat_map(|x| [*x, x * x, x * x * x, x.cbrt()])
        .collect()
}

/// Each input's mean and the inverse of its standard deviation, which is 0 for a constant.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Standardizer(Vec<(f64, f64)>);

impl Standardizer {
    pub fn fit(rows: &[Vec<f64>]) -> Self {
        let of_column = |column: usize| {
            let center = mean(rows.iter().map(|row| row[column]));
            let size = rows
                .iter()
                .map(|row| (row[column] - center).abs())
                .fold(0.0, f64::max);
            let deviation = size
                * mean(
                    rows.iter()
                        .map(|row| ((row[column] - center) / size).powi(2)),
                )
                .sqrt();
            (
                center,
                if deviation > 1e-12 * center.abs() {
                    deviation.recip()
                } else {
                    0.0
                },
            )
        };
        Self(
            (0..rows.first().map_or(0, Vec::len))
                .map(of_column)
                .collect(),
        )
    }

    pub fn apply(&self, row: &[f64]) -> Vec<f64> {
        row.iter()
            .zip(&self.0)
            .map(|(value, (center, factor))| ((value - center) * factor).clamp(-LIMIT, LIMIT))
            .collect()
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Ridge {
    standardizer: Standardizer,
    intercept: f64,
    coefficients: Vec<f64>,
}

impl Ridge {
    /// `None` without examples. `penalty` counts in examples.
    pub fn fit(examples: impl Iterator<Item = (Vec<f64>, f64)>, penalty: f64) -> Option<Self> {
        let (rows, targets): (Vec<Vec<f64>>, Vec<f64>) = examples.unzip();
        let width = rows.first()?.len();
        let standardizer = Standardizer::fit(&rows);
        let intercept = mean(targets.iter().copied());
        let inputs = DMatrix::from_iterator(
            width,
            rows.len(),
            rows.iter().flat_map(|row| standardizer.apply(row)),
        );
        let targets =
            DVector::from_iterator(rows.len(), targets.iter().map(|target| target - intercept));
        let normal = &inputs * inputs.transpose() + DMatrix::identity(width, width) * penalty;
        let coefficients = normal
            .cholesky()?
            .solve(&(inputs * targets))
            .as_slice()
            .to_vec();
        Some(Self {
            standardizer,
            intercept,
            coefficients,
        })
    }

    pub fn predict(&self, row: &[f64]) -> f64 {
        self.intercept + dot(&self.coefficients, &self.standardizer.apply(row))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    #[test]
    fn penalty_shrinks_the_slope_by_its_share_of_the_examples() {
        // Two examples and a penalty of 2 halve the slope of 3.
        let ridge = Ridge::fit(
            [(vec![0.0, 5.0], 1.0), (vec![2.0, 5.0], 7.0)].into_iter(),
            2.0,
        )
        .unwrap();
        assert_close(&[ridge.predict(&[3.0, 9.0])], &[4.0 + 1.5 * 2.0], 1e-12);
    }
}
