//! The lowest value within a window that moves on in time.

use std::collections::VecDeque;

#[derive(Clone, Default)]
pub struct SlidingMinimum {
    /// Times and values, both rising. A value that a later one undercuts can never be the lowest.
    contenders: VecDeque<(i64, f64)>,
}

impl SlidingMinimum {
    /// Times must not go back. NaN is a gap, and is left out.
    #[inline]
    pub fn push(&mut self, time: i64, value: f64) {
        if value.is_nan() {
            return;
        }
        while self.contenders.back().is_some_and(|last| last.1 >= value) {
            self.contenders.pop_back();
        }
        self.contenders.push_back((time, value));
    }

    /// Forgets what lies before `time`, and gives the lowest of the rest, if there is any.
    #[inline]
    pub fn since(&mut self, time: i64) -> Option<f64> {
        while self.contenders.front()?.0 < time {
            self.contenders.pop_front();
        }
        self.contenders.front().map(|first| first.1)
    }
}

/// The lowest of the last `count` values at each position, or NaN where all are gaps.
pub fn sliding_minima(values: impl Iterator<Item = f64>, count: usize) -> Vec<f64> {
    if count <= 1 {
        return values.collect();
    }
    let mut window = SlidingMinimum::default();
    let lowest = |(position, value): (i64, f64)| {
        window.push(position, value);
        window
            .since(position + 1 - count as i64)
            .unwrap_or(f64::NAN)
    };
    (0..).zip(values).map(lowest).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(64))]

        #[test]
        fn minima_match_a_plain_search(values: Vec<i8>, count in 1..9usize) {
            let found = sliding_minima(values.iter().map(|value| f64::from(*value)), count);
            for (last, lowest) in found.into_iter().enumerate() {
                let window = &values[(last + 1).saturating_sub(count)..=last];
                prop_assert_eq!(lowest, f64::from(*window.iter().min().unwrap()));
            }
        }
    }
}
