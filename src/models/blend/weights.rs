//! Weights that are non-negative and sum to 1, by least squares on the replayed errors.
//!
//! With `G` the weighted products of the rows' errors, it minimises `w'Gw + ridge |w - w0|^2`,
//! where `w0` favours rows with small errors. Reweighting each case by its error turns the same
//! solver into one for absolute error, which gives the median.

use std::ops::Range;

use nalgebra::DMatrix;

use super::replay::{Cases, Replay};
use crate::stats::dot;

/// The ridge, in units of the best row's squared error over the number of cases that count as
/// independent.
const RIDGE: f64 = 16.0;
/// How sharply `w0` favours small errors.
const PRIOR_SHARPNESS: i32 = 4;
/// A smaller weight is not worth computing its row for.
const NEGLIGIBLE: f64 = 0.01;
/// In units of the volatility.
const WIDE_MISS: f32 = 3.0;
const MAX_SOLVER_STEPS: usize = 200;
const LANES: usize = 4;

/// The weights for one group of leads.
pub struct GroupFit {
    pub mean: Vec<f64>,
    pub median: Vec<f64>,
    /// Each case's error under weights that were fitted without it.
    pub unseen_mean_errors: Vec<f32>,
    pub unseen_median_errors: Vec<f32>,
}

/// The products of all pairs of rows' errors over some cases.
struct Products {
    sums: DMatrix<f64>,
    /// Roughly how many cases count as independent. Distant leads overlap, and so count for less.
    independent: f64,
}

impl Products {
    fn over(cases: &Cases, origins: Range<usize>, case_weights: &[f32]) -> Self {
        let range = cases.starts[origins.start]..cases.starts[origins.end];
        let errors: Vec<&[f32]> = cases.rows().map(|errors| &errors[range.clone()]).collect();
        let rows = cases.errors.ncols();
        let mut weighted = vec![0.0; range.len()];
        let mut sums = DMatrix::zeros(rows, rows);
        for (row, own) in errors.iter().enumerate() {
            let factors = own.iter().zip(&case_weights[range.clone()]);
            weighted
                .iter_mut()
                .zip(factors)
                .for_each(|(product, (error, weight))| *product = error * weight);
            for first in (row..rows).step_by(4) {
                let at = |next: usize| errors[(first + next).min(rows - 1)];
                for (column, sum) in
                    (first..rows).zip(four_dots(&weighted, [at(0), at(1), at(2), at(3)]))
                {
                    sums[(row, column)] = f64::from(sum);
                    sums[(column, row)] = f64::from(sum);
                }
            }
        }
        let count = origins
            .filter(|origin| !cases.of_origin(*origin).is_empty())
            .count();
        Self {
            sums,
            independent: count as f64 / (1.0 + cases.leads.start as f64).sqrt(),
        }
    }

    fn solve(&self, priors: &[f64]) -> Vec<f64> {
        let squares = self.sums.diagonal();
        let best = squares.min().max(1e-12 * squares.max());
        let favour = |square: f64| {
            if square > best {
                (best / square).powi(PRIOR_SHARPNESS)
            } else {
                1.0
            }
        };
        let start = normalized(
            priors
                .iter()
                .zip(&squares)
                .map(|(prior, square)| prior * favour(*square))
                .collect(),
        );
        if best <= 0.0 {
            return start;
        }
        let weights =
            minimize_on_simplex(&self.sums, RIDGE * best / self.independent.max(1.0), start);
        let negligible = NEGLIGIBLE.min(weights.iter().copied().fold(0.0, f64::max));
        normalized(
            weights
                .into_iter()
                .map(|weight| if weight < negligible { 0.0 } else { weight })
                .collect(),
        )
    }
}

/// The dot products of `shared` with four others. Together they load less than half as much as they
/// would one by one.
#[inline]
fn four_dots(shared: &[f32], others: [&[f32]; 4]) -> [f32; 4] {
    let mut sums = four_lane_sums(shared, others);
    for index in shared.len() / LANES * LANES..shared.len() {
        sums.iter_mut()
            .zip(others)
            .for_each(|(lanes, other)| lanes[0] += shared[index] * other[index]);
    }
    let total = |[a, b, c, d]: [f32; LANES]| (a + b) + (c + d);
    [
        total(sums[0]),
        total(sums[1]),
        total(sums[2]),
        total(sums[3]),
    ]
}

/// Kept apart from the final sums, which would stop the compiler from vectorising it.
#[inline(never)]
fn four_lane_sums(shared: &[f32], [a, b, c, d]: [&[f32]; 4]) -> [[f32; LANES]; 4] {
    fn blocks(values: &[f32]) -> std::slice::Iter<'_, [f32; LANES]> {
        values.as_chunks().0.iter()
    }
    let mut sums = [[0.0; LANES]; 4];
    for ((((shared, a), b), c), d) in blocks(shared)
        .zip(blocks(a))
        .zip(blocks(b))
        .zip(blocks(c))
        .zip(blocks(d))
    {
        for (sums, other) in sums.iter_mut().zip([a, b, c, d]) {
            (0..LANES).for_each(|lane| sums[lane] += shared[lane] * other[lane]);
        }
    }
    sums
}

fn normalized(mut weights: Vec<f64>) -> Vec<f64> {
    let total: f64 = weights.iter().sum();
    weights.iter_mut().for_each(|weight| *weight /= total);
    weights
}

/// Minimises `w'Gw + ridge |w - start|^2` by moving weight from the row with the steepest gradient
/// to the flattest.
fn minimize_on_simplex(products: &DMatrix<f64>, ridge: f64, start: Vec<f64>) -> Vec<f64> {
    let rows = start.len();
    let column = |row: usize| &products.as_slice()[row * rows..][..rows];
    let mut gradient: Vec<f64> = (0..rows).map(|row| dot(column(row), &start)).collect();
    let mut weights = start;
    let tolerance = 1e-3 * dot(&gradient, &weights).min(products.diagonal().min());
    for _ in 0..MAX_SOLVER_STEPS {
        let mut from = 0;
        let mut to = 0;
        let mut steepest = f64::MIN;
        let mut flattest = f64::MAX;
        for (row, (slope, weight)) in gradient.iter().zip(&weights).enumerate() {
            if *weight > 0.0 && *slope > steepest {
                from = row;
                steepest = *slope;
            }
            if *slope < flattest {
                to = row;
                flattest = *slope;
            }
        }
        if steepest - flattest <= tolerance {
            break;
        }
        let curvature =
            (column(from)[from] + column(to)[to] - 2.0 * column(from)[to]).max(0.0) + 2.0 * ridge;
        let moved = ((steepest - flattest) / curvature).min(weights[from]);
        weights[from] -= moved;
        weights[to] += moved;
        let changes = column(to).iter().zip(column(from));
        gradient
            .iter_mut()
            .zip(changes)
            .for_each(|(slope, (gained, lost))| *slope += moved * (gained - lost));
        gradient[from] -= moved * ridge;
        gradient[to] += moved * ridge;
    }
    weights
}

/// Appends the blend's error in each of the cases in `range`.
fn blend_errors(cases: &Cases, range: Range<usize>, weights: &[f64], out: &mut Vec<f32>) {
    let first = out.len();
    out.resize(first + range.len(), 0.0);
    for (errors, weight) in cases.rows().zip(weights).filter(|row| *row.1 > 0.0) {
        out[first..]
            .iter_mut()
            .zip(&errors[range.clone()])
            .for_each(|(sum, error)| *sum += *weight as f32 * error);
    }
}

/// The weights from all cases, and each case's error under the weights from the other half of the
/// origins.
fn cross_fit(cases: &Cases, case_weights: &[f32], priors: &[f64]) -> (Vec<f64>, Vec<f32>) {
    let origins = cases.starts.len() - 1;
    let halves = [0..origins / 2, origins / 2..origins];
    let [older, newer] = halves
        .clone()
        .map(|half| Products::over(cases, half, case_weights));
    let mut errors = Vec::with_capacity(case_weights.len());
    for (half, other) in halves.into_iter().zip([&newer, &older]) {
        blend_errors(
            cases,
            cases.starts[half.start]..cases.starts[half.end],
            &other.solve(priors),
            &mut errors,
        );
    }
    let all = Products {
        sums: older.sums + newer.sums,
        independent: older.independent + newer.independent,
    };
    (all.solve(priors), errors)
}

/// The cases' weights for the mean. Wild times count for more than their scaled errors say, since
/// that is where the large errors are. A case that every row missed widely counts for less: it only
/// shows which was lucky.
fn tempered(cases: &Cases) -> Vec<f32> {
    let mut least = vec![f32::MAX; cases.weights.len()];
    for errors in cases.rows() {
        least.iter_mut().zip(errors).for_each(|(least, error)| {
            *least = if error.abs() < *least {
                error.abs()
            } else {
                *least
            }
        });
    }
    let factors = cases.weights.iter().zip(&cases.scales).zip(least);
    factors
        .map(|((weight, scale), least)| weight * scale / (1.0 + least / WIDE_MISS).powi(2))
        .collect()
}

pub fn fit(replay: &Replay, priors: &[f64]) -> Vec<GroupFit> {
    let mut fits: Vec<GroupFit> = Vec::with_capacity(replay.groups.len());
    for cases in &replay.groups {
        // Leads that no outcome has reached yet take after the group before them.
        let has_outcomes = cases.weights.iter().any(|weight| *weight > 0.0);
        let priors = fits
            .last()
            .filter(|_| !has_outcomes)
            .map_or(priors, |fit| &fit.mean);
        let (mean, unseen_mean_errors) = cross_fit(cases, &tempered(cases), priors);
        let typical = unseen_mean_errors
            .iter()
            .map(|error| error.abs())
            .sum::<f32>()
            / cases.weights.len() as f32;
        let damped = |(weight, error): (&f32, &f32)| weight / (error.abs() + 0.1 * typical + 1e-6);
        let absolute: Vec<f32> = cases
            .weights
            .iter()
            .zip(&unseen_mean_errors)
            .map(damped)
            .collect();
        let (median, unseen_median_errors) = cross_fit(cases, &absolute, priors);
        fits.push(GroupFit {
            mean,
            median,
            unseen_mean_errors,
            unseen_median_errors,
        });
    }
    fits
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    #[test]
    fn independent_errors_are_weighed_by_inverse_variance() {
        let products = DMatrix::from_row_slice(2, 2, &[1.0, 0.0, 0.0, 3.0]);
        assert_close(
            &minimize_on_simplex(&products, 0.0, vec![0.5, 0.5]),
            &[0.75, 0.25],
            1e-9,
        );
    }

    #[test]
    fn row_that_only_adds_noise_gets_nothing_rather_than_a_negative_weight() {
        let products = DMatrix::from_row_slice(2, 2, &[1.0, 1.5, 1.5, 3.0]);
        assert_eq!(
            minimize_on_simplex(&products, 0.0, vec![0.5, 0.5]),
            [1.0, 0.0]
        );
    }
}
