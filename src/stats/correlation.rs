//! Dot products and autocorrelations.

use super::mean;

/// The autocorrelations at lags 0 to `max_lag`. Gaps count as the mean, which keeps the sequence
/// positive definite. A constant has no correlation at any lag but 0.
pub fn autocorrelations(values: &[f64], max_lag: usize) -> Vec<f64> {
    let center = mean(values.iter().copied().filter(|value| !value.is_nan()));
    let centered: Vec<f64> = values
        .iter()
        .map(|value| if value.is_nan() { 0.0 } else { value - center })
        .collect();
    let power = dot(&centered, &centered);
    let at = |lag: usize| match centered.get(lag..) {
        _ if lag == 0 => 1.0,
        Some(later) if power > 0.0 => dot(&centered, later) / power,
        _ => 0.0,
    };
    (0..=max_lag).map(at).collect()
}

/// The dot product over the shorter slice, summed in lanes so that it vectorises.
#[inline(always)]
pub fn dot<T>(a: &[T], b: &[T]) -> T
where
    T: Copy + Default + std::ops::Mul<Output = T> + std::ops::AddAssign,
{
    const LANES: usize = 8;
    let length = a.len().min(b.len());
    let (a_blocks, a_rest) = a[..length].as_chunks::<LANES>();
    let (b_blocks, b_rest) = b[..length].as_chunks::<LANES>();
    let mut lanes = [T::default(); LANES];
    for (a, b) in a_blocks.iter().zip(b_blocks) {
        (0..LANES).for_each(|lane| lanes[lane] += a[lane] * b[lane]);
    }
    let mut sum = T::default();
    a_rest.iter().zip(b_rest).for_each(|(a, b)| sum += *a * *b);
    lanes.into_iter().for_each(|lane| sum += lane);
    sum
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, reference};

    #[test]
    fn autocorrelations_match_statsmodels() {
        assert_close(
            &autocorrelations(&reference("load"), 10),
            &reference("acf"),
            1e-10,
        );
    }
}
