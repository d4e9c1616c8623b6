//! Means, medians and lines. Each keeps a constant input exact, and gives NaN for no input.

pub fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    weighted_mean(values.into_iter().map(|value| (value, 1.0)))
}

/// The mean of `(value, weight)` pairs.
pub fn weighted_mean(pairs: impl IntoIterator<Item = (f64, f64)>) -> f64 {
    let mut pairs = pairs.into_iter();
    let Some((anchor, first_weight)) = pairs.next() else {
        return f64::NAN;
    };
    let (sum, total) = pairs.fold((0.0, first_weight), |(sum, total), (value, weight)| {
        (sum + weight * (value - anchor), total + weight)
    });
    anchor + sum / total
}

/// The mean square deviation from the mean.
pub fn variance(values: impl Iterator<Item = f64> + Clone) -> f64 {
    let center = mean(values.clone());
    mean(values.map(|value| (value - center).powi(2)))
}

/// Up to this many values, counting ranks is faster than selecting, since it has no branches.
const FEW_VALUES: usize = 24;

fn median_by_ranks(values: &[f64]) -> f64 {
    let mut lower = f64::NEG_INFINITY;
    let mut upper = f64::NEG_INFINITY;
    for value in values {
        let rank = values.iter().filter(|other| *other < value).count();
        let if_up_to = |highest_rank: usize| {
            if rank <= highest_rank {
                *value
            } else {
                f64::NEG_INFINITY
            }
        };
        lower = lower.max(if_up_to((values.len() - 1) / 2));
        upper = upper.max(if_up_to(values.len() / 2));
    }
    f64::midpoint(lower, upper)
}

/// It may reorder `values`.
pub fn median(values: &mut [f64]) -> f64 {
    if values.is_empty() {
        return f64::NAN;
    }
    if values.len() <= FEW_VALUES && !values.iter().any(|value| value.is_nan()) {
        return median_by_ranks(values);
    }
    let even = values.len().is_multiple_of(2);
    let (below, upper, _) = values.select_nth_unstable_by(values.len() / 2, f64::total_cmp);
    if even {
        f64::midpoint(below.iter().copied().fold(f64::MIN, f64::max), *upper)
    } else {
        *upper
    }
}

/// The value with about a share `level` of them below it. Reorders `values`.
pub fn quantile(values: &mut [f64], level: f64) -> f64 {
    let Some(last) = values.len().checked_sub(1) else {
        return f64::NAN;
    };
    let index = ((level * values.len() as f64) as usize).min(last);
    *values.select_nth_unstable_by(index, f64::total_cmp).1
}

/// The least-squares line through `(x, y)` points, as its value at zero and its slope.
pub fn line(mut points: impl Iterator<Item = (f64, f64)>) -> (f64, f64) {
    // Measured from the first point, the sums lose no precision to a distant origin.
    let Some((first_x, first_y)) = points.next() else {
        return (f64::NAN, 0.0);
    };
    let sums = points.map(|(x, y)| (x - first_x, y - first_y));
    let [count, sx, sy, sxx, sxy] = sums.fold(
        [1.0, 0.0, 0.0, 0.0, 0.0],
        |[count, sx, sy, sxx, sxy], (x, y)| [count + 1.0, sx + x, sy + y, sxx + x * x, sxy + x * y],
    );
    let mean_x = sx / count;
    let mean_y = sy / count;
    let spread = sxx - sx * mean_x;
    let slope = if spread > 0.0 {
        (sxy - sx * mean_y) / spread
    } else {
        0.0
    };
    (first_y + mean_y - slope * (first_x + mean_x), slope)
}

/// The level after smoothing all of `values`.
pub fn exponential_average(values: impl Iterator<Item = f64>, alpha: f64) -> f64 {
    values
        .reduce(|level, value| level + alpha * (value - level))
        .unwrap_or(f64::NAN)
}

#[cfg(test)]
mod tests {
    use super::*;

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
