//! Change points by repeated two-state HMM segmentation (Thio and Karunasekera, section IV).
//!
//! The changes of state cut a series into pieces. Neighbours that neither a t-test nor an F-test
//! tells apart are joined again, and each piece that is left is searched in the same way.

use std::ops::Range;

use statrs::distribution::{ContinuousCDF, FisherSnedecor, StudentsT};

use super::{hmm::Hmm, mean, variance};

/// The cuts were chosen where the pieces differ most, which flatters any test, so the level is
/// strict.
const SIGNIFICANCE: f64 = 1e-4;
/// A shorter piece has no variance worth testing.
const MIN_LENGTH: usize = 3;
const MAX_DEPTH: usize = 6;

/// The two-sided p-values of Student's t-test on the means and of the F-test on the variances.
fn p_values(a: &[f64], b: &[f64]) -> [f64; 2] {
    let [(n_a, mean_a, squares_a), (n_b, mean_b, squares_b)] = [a, b].map(|part| {
        let count = part.len() as f64;
        (
            count,
            mean(part.iter().copied()),
            count * variance(part.iter().copied()),
        )
    });
    let freedom = n_a + n_b - 2.0;
    let t = (mean_a - mean_b).abs()
        / ((squares_a + squares_b) / freedom * (1.0 / n_a + 1.0 / n_b)).sqrt();
    let f = squares_a / (n_a - 1.0) / (squares_b / (n_b - 1.0));
    let two_sided = |statistic: f64, below: &dyn Fn(f64) -> Option<f64>| match statistic {
        f64::INFINITY => 0.0,
        _ if statistic.is_nan() => 1.0,
        _ => below(statistic).map_or(1.0, |below| 2.0 * below.min(1.0 - below)),
    };
    [
        two_sided(t, &|t| Some(StudentsT::new(0.0, 1.0, freedom).ok()?.cdf(t))),
        two_sided(f, &|f| {
            Some(FisherSnedecor::new(n_a - 1.0, n_b - 1.0).ok()?.cdf(f))
        }),
    ]
}

fn differ(a: &[f64], b: &[f64]) -> bool {
    a.len().min(b.len()) >= MIN_LENGTH && p_values(a, b).iter().any(|p| *p < SIGNIFICANCE)
}

/// Joins each of the consecutive `pieces` to the one before it unless the two differ.
fn join_alike(values: &[f64], pieces: impl Iterator<Item = Range<usize>>) -> Vec<Range<usize>> {
    let mut kept: Vec<Range<usize>> = Vec::new();
    for mut piece in pieces {
        while let Some(before) =
            kept.pop_if(|before| !differ(&values[before.clone()], &values[piece.clone()]))
        {
            piece.start = before.start;
        }
        kept.push(piece);
    }
    kept
}

fn split(values: &[f64], range: Range<usize>, depth: usize, found: &mut Vec<Range<usize>>) {
    let part = &values[range.clone()];
    let center = mean(part.iter().copied());
    let deviation = variance(part.iter().copied()).sqrt();
    if depth == MAX_DEPTH || part.len() < 2 * MIN_LENGTH || !deviation.is_normal() {
        return found.push(range);
    }
    let standard: Vec<f64> = part
        .iter()
        .map(|value| (value - center) / deviation)
        .collect();
    let states = Hmm::fit(&standard).decode(&standard);
    let runs = states
        .chunk_by(|a, b| a == b)
        .scan(range.start, |start, run| {
            *start += run.len();
            Some(*start - run.len()..*start)
        });
    match join_alike(values, runs).as_slice() {
        [_] => found.push(range),
        pieces => pieces
            .iter()
            .for_each(|piece| split(values, piece.clone(), depth + 1, found)),
    }
}

/// The consecutive pieces of `values`, which has no gaps, within which mean and variance hold.
pub fn segments(values: &[f64]) -> Vec<Range<usize>> {
    let mut found = Vec::new();
    split(values, 0..values.len(), 0, &mut found);
    join_alike(values, found.into_iter())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, gaussian, reference};

    #[test]
    fn tests_match_scipy() {
        let load = reference("load");
        assert_close(
            &p_values(&load[..8], &load[8..20]),
            &reference("t_and_f"),
            1e-8,
        );
    }

    #[test]
    fn shifts_of_mean_and_of_variance_are_found_and_noise_has_none() {
        let mut noise = gaussian(5);
        let regimes = [(10.0, 1.0), (20.0, 1.0), (14.0, 1.0), (14.0, 6.0)];
        let values: Vec<f64> = regimes
            .iter()
            .flat_map(|regime| [regime; 80])
            .map(|(level, size)| level + size * noise())
            .collect();
        let starts: Vec<f64> = segments(&values)
            .iter()
            .map(|piece| piece.start as f64)
            .collect();
        assert_close(&starts, &[0.0, 80.0, 160.0, 240.0], 0.02);
        let quiet: Vec<f64> = (0..1000).map(|_| noise()).collect();
        assert_eq!(segments(&quiet).len(), 1);
    }
}
