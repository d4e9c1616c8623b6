//! Small statistics that many models share. Each keeps a constant input exact, and gives NaN for no input.

pub fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    weighted_mean(values.into_iter().map(|value| (value, 1.0)))
}

/// The mean of `(value, weight)` pairs.
pub fn weighted_mean(pairs: impl IntoIterator<Item = (f64, f64)>) -> f64 {
    let mut pairs = pairs.into_iter();
    let Some((anchor, first_weight)) = pairs.next() else { return f64::NAN };
    let (sum, total) = pairs
        .fold((0.0, first_weight), |(sum, total), (value, weight)| (sum + weight * (value - anchor), total + weight));
    anchor + sum / total
}

/// The mean square deviation from the mean.
pub fn variance(values: impl Iterator<Item = f64> + Clone) -> f64 {
    let center = mean(values.clone());
    mean(values.map(|value| (value - center).powi(2)))
}

/// Reorders `values`.
pub fn median(values: &mut [f64]) -> f64 {
    if values.is_empty() {
        return f64::NAN;
    }
    let even = values.len().is_multiple_of(2);
    let (below, upper, _) = values.select_nth_unstable_by(values.len() / 2, f64::total_cmp);
    if even { f64::midpoint(below.iter().copied().fold(f64::MIN, f64::max), *upper) } else { *upper }
}

/// The least-squares line through `(x, y)` points, as its value at zero and its slope.
pub fn line(mut points: impl Iterator<Item = (f64, f64)>) -> (f64, f64) {
    // Measured from the first point, the sums lose no precision to a distant origin.
    let Some((first_x, first_y)) = points.next() else { return (f64::NAN, 0.0) };
    let sums = points.map(|(x, y)| (x - first_x, y - first_y));
    let [count, sx, sy, sxx, sxy] = sums.fold([1.0, 0.0, 0.0, 0.0, 0.0], |[count, sx, sy, sxx, sxy], (x, y)| {
        [count + 1.0, sx + x, sy + y, sxx + x * x, sxy + x * y]
    });
    let (mean_x, mean_y) = (sx / count, sy / count);
    let spread = sxx - sx * mean_x;
    let slope = if spread > 0.0 { (sxy - sx * mean_y) / spread } else { 0.0 };
    (first_y + mean_y - slope * (first_x + mean_x), slope)
}

/// The autocorrelations at lags 0 to `max_lag`. Gaps count as the mean, which keeps the sequence positive definite.
/// A constant has no correlation at any lag but 0.
pub fn autocorrelations(values: &[f64], max_lag: usize) -> Vec<f64> {
    let center = mean(values.iter().copied().filter(|value| !value.is_nan()));
    let centered: Vec<f64> = values.iter().map(|value| if value.is_nan() { 0.0 } else { value - center }).collect();
    let power = dot(&centered, &centered);
    let at = |lag: usize| match centered.get(lag..) {
        _ if lag == 0 => 1.0,
        Some(later) if power > 0.0 => dot(&centered, later) / power,
        _ => 0.0,
    };
    (0..=max_lag).map(at).collect()
}

/// The first of the candidates with the lowest cost. A cost that is not a number loses to any that is.
pub fn argmin<T>(candidates: impl IntoIterator<Item = T>, mut cost: impl FnMut(&T) -> f64) -> Option<T> {
    let costed = candidates.into_iter().map(|candidate| (cost(&candidate).min(f64::INFINITY), candidate));
    costed.min_by(|a, b| a.0.total_cmp(&b.0)).map(|best| best.1)
}

/// The smoothing factor from 0 to 1 with the lowest cost: the best of a coarse grid, refined in ever smaller steps.
pub fn minimize_factor(cost: impl Fn(f64) -> f64) -> f64 {
    let mut best = argmin([0.0, 0.02, 0.1, 0.3, 0.6, 0.9], |factor| cost(*factor)).unwrap_or(0.0);
    let (mut lowest, mut step) = (cost(best), (best / 2.0).max(0.01));
    for _ in 0..10 {
        for factor in [best - step, best + step].map(|factor| factor.clamp(0.0, 1.0)) {
            let reached = cost(factor);
            if reached < lowest {
                (best, lowest) = (factor, reached);
            }
        }
        step /= 2.0;
    }
    best
}

/// The dot product over the shorter slice, summed in lanes so that it vectorises.
#[inline]
pub fn dot<T>(a: &[T], b: &[T]) -> T
where
    T: Copy + Default + std::ops::Mul<Output = T> + std::ops::AddAssign,
{
    const LANES: usize = 16;
    let length = a.len().min(b.len());
    let ((a_blocks, a_rest), (b_blocks, b_rest)) = (a[..length].as_chunks::<LANES>(), b[..length].as_chunks::<LANES>());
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
        assert_close(&autocorrelations(&reference("load"), 10), &reference("acf"), 1e-10);
    }

    #[test]
    fn constants_stay_exact() {
        assert_eq!(mean([0.1; 7]), 0.1);
        assert_eq!(median(&mut [0.1; 4]), 0.1);
    }

    #[test]
    fn median_of_an_even_count_is_between_the_middle_two() {
        assert_eq!(median(&mut [9.0, 1.0, 4.0, 2.0]), 3.0);
    }
}
