//! The recursion and the estimation that ARIMA models share, seasonal or not.
//!
//! `phi(B) PHI(B^s) (1-B)^d (1-B^s)^D (x - mu) = theta(B) THETA(B^s) e`, with `mu = 0` after any
//! differencing. Coefficients minimise the conditional sum of squares. They are searched as partial
//! autocorrelations, which keeps every candidate stationary and invertible. A missing value is
//! replaced by its forecast, with no error.

use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

use crate::stats::{dot, extend_order, mean};

const MAX_ITERATIONS: usize = 30;
/// The search ends when a step gains less than this share of the sum of squares.
const TOLERANCE: f64 = 1e-6;

/// Autoregressive, differencing and moving-average orders.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Order {
    pub p: usize,
    pub d: usize,
    pub q: usize,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Shape {
    pub plain: Order,
    pub seasonal: Order,
    pub period: usize,
}

impl Shape {
    fn unknowns(&self) -> usize {
        self.plain.p + self.plain.q + self.seasonal.p + self.seasonal.q
    }

    /// How many values the recursion is conditioned on.
    pub fn start_up(&self) -> usize {
        self.plain.p + self.plain.d + (self.seasonal.p + self.seasonal.d) * self.period
    }
}

/// `x(t) - mean = sum ar (x(t-lag) - mean) + sum ma e(t-lag) + e(t)`, as `(lag, coefficient)` by
/// rising lag.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Arma {
    mean: f64,
    ar: Vec<(usize, f64)>,
    ma: Vec<(usize, f64)>,
}

/// Multiplies a polynomial in the lag operator by `1 - c_1 B^spacing - c_2 B^(2 spacing) - ...`.
fn multiply(polynomial: &mut Vec<f64>, coefficients: &[f64], spacing: usize) {
    let before = polynomial.clone();
    polynomial.resize(before.len() + coefficients.len() * spacing, 0.0);
    for (index, coefficient) in coefficients.iter().enumerate() {
        let shifted = &mut polynomial[(index + 1) * spacing..];
        shifted
            .iter_mut()
            .zip(&before)
            .for_each(|(term, old)| *term -= coefficient * old);
    }
}

impl Arma {
    fn from_search_point(shape: &Shape, mean: f64, point: &[f64]) -> Self {
        let mut partials = point.iter().map(|free| 0.999 * free.tanh());
        let mut left = vec![1.0];
        let mut right = vec![1.0];
        for (order, spacing) in [(shape.plain, 1), (shape.seasonal, shape.period)] {
            for (polynomial, count) in [(&mut left, order.p), (&mut right, order.q)] {
                let mut coefficients = Vec::new();
                partials
                    .by_ref()
                    .take(count)
                    .for_each(|partial| extend_order(&mut coefficients, partial));
                multiply(polynomial, &coefficients, spacing);
            }
            (0..order.d).for_each(|_| multiply(&mut left, &[1.0], spacing));
        }
        let terms = |polynomial: Vec<f64>, sign: f64| {
            polynomial
                .into_iter()
                .enumerate()
                .skip(1)
                .filter(|term| term.1 != 0.0)
                .map(|(lag, c)| (lag, sign * c))
                .collect()
        };
        Self {
            mean,
            ar: terms(left, -1.0),
            ma: terms(right, 1.0),
        }
    }

    /// Runs over `values` and `extra` slots beyond. Returns the deviations with gaps filled, and
    /// the errors. The first `start_up` values are taken as given.
    fn filter(&self, values: &[f64], start_up: usize, extra: usize) -> (Vec<f64>, Vec<f64>) {
        let length = values.len() + extra;
        let mut path = vec![0.0; length];
        let mut errors = vec![0.0; length];
        let first = values
            .iter()
            .position(|value| !value.is_nan())
            .unwrap_or(length);
        for t in first..length {
            let seen = values.get(t).map_or(f64::NAN, |value| value - self.mean);
            if t < first + start_up {
                path[t] = if seen.is_nan() { path[t - 1] } else { seen };
                continue;
            }
            let sum = |terms: &[(usize, f64)], past: &[f64]| -> f64 {
                terms
                    .iter()
                    .filter(|term| term.0 <= t)
                    .map(|(lag, coefficient)| coefficient * past[t - lag])
                    .sum()
            };
            let expected = sum(&self.ar, &path) + sum(&self.ma, &errors);
            (path[t], errors[t]) = if seen.is_nan() {
                (expected, 0.0)
            } else {
                (seen, seen - expected)
            };
        }
        (path, errors)
    }

    /// Fits by Levenberg-Marquardt, and returns the model with its AIC. Candidates that are
    /// compared must share `start_up`, so that they are judged on the same values.
    pub fn estimate(shape: &Shape, values: &[f64], start_up: usize) -> (Self, f64) {
        let present = || values.iter().copied().filter(|value| !value.is_nan());
        let center = mean(present());
        let scale = present()
            .map(|value| (value - center).abs())
            .fold(f64::MIN_POSITIVE, f64::max);
        let errors_at = |point: &DVector<f64>| {
            DVector::from_vec(
                Self::from_search_point(shape, center, point.as_slice())
                    .filter(values, start_up, 0)
                    .1,
            ) / scale
        };
        let mut point = DVector::zeros(shape.unknowns());
        let mut errors = errors_at(&point);
        let mut damping = 1e-2;
        for _ in 0..MAX_ITERATIONS {
            let before = errors.norm_squared();
            let Some(better) = descend(&errors_at, &point, &errors, &mut damping) else {
                break;
            };
            (point, errors) = better;
            if before - errors.norm_squared() < TOLERANCE * before {
                break;
            }
        }
        let count = present().count().saturating_sub(start_up).max(1) as f64;
        let aic =
            count * (errors.norm_squared() / count).max(1e-24).ln() + 2.0 * shape.unknowns() as f64;
        (
            Self::from_search_point(shape, center, point.as_slice()),
            aic,
        )
    }

    pub fn forecast(&self, values: &[f64], out: &mut [f64]) {
        let (path, _) = self.filter(values, self.ar.last().map_or(0, |term| term.0), out.len());
        out.iter_mut()
            .zip(&path[values.len()..])
            .for_each(|(out, deviation)| *out = self.mean + deviation);
    }
}

/// One damped Gauss-Newton step that lowers the sum of squares, as the new point and its errors.
fn descend(
    errors_at: &impl Fn(&DVector<f64>) -> DVector<f64>,
    point: &DVector<f64>,
    errors: &DVector<f64>,
    damping: &mut f64,
) -> Option<(DVector<f64>, DVector<f64>)> {
    const NUDGE: f64 = 1e-6;
    let size = point.len();
    let slopes: Vec<DVector<f64>> = (0..size)
        .map(|index| {
            let mut nudged = point.clone();
            nudged[index] += NUDGE;
            (errors_at(&nudged) - errors) / NUDGE
        })
        .collect();
    let curvature = DMatrix::from_fn(size, size, |row, column| {
        dot(slopes[row].as_slice(), slopes[column].as_slice())
    });
    let gradient = DVector::from_fn(size, |row, _| slopes[row].dot(errors));
    while size > 0 && *damping < 1e4 {
        let damped = &curvature
            + DMatrix::identity(size, size) * (*damping * curvature.trace() / size as f64);
        let candidate = point
            - damped
                .cholesky()?
                .solve(&gradient)
                .map(|step| step.clamp(-1.0, 1.0));
        let candidate_errors = errors_at(&candidate);
        if candidate_errors.norm_squared() < errors.norm_squared() {
            *damping /= 5.0;
            return Some((candidate, candidate_errors));
        }
        *damping *= 10.0;
    }
    None
}
