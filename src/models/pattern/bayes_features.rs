//! The nine features of an evidence window (Di, Kondo and Cirne, section IV-B), and the 71 sets
//! that go together.
//!
//! A feature that is a tuple counts as its parts, each a separate piece of evidence: a table over
//! whole tuples would have up to 50^4 cells for a month of samples.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::segmented::evidence_length;
use crate::{
    series::View,
    stats::{mean, weighted_mean},
};

/// Each feature's name, and where its parts stand in [`measure`]'s result.
pub const FEATURES: [(&str, Range<usize>); 9] = [
    ("ml", 0..1),
    ("wml", 1..2),
    ("2sp", 2..4),
    ("3sp", 4..7),
    ("4sp", 7..11),
    ("fi", 11..12),
    ("ndfi", 12..13),
    ("ts", 13..15),
    ("fll", 15..17),
];
pub const NAMES: [&str; 9] = ["ml", "wml", "2sp", "3sp", "4sp", "fi", "ndfi", "ts", "fll"];
pub const PARTS: usize = 17;
/// The features within a group are too correlated to be used together.
const GROUPS: [Range<usize>; 4] = [0..5, 5..7, 7..8, 8..9];
/// The most past intervals that are learnt from.
const MAX_INTERVALS: usize = 2000;
/// The most values that the noise-decreased fairness index leaves out.
const OUTLIERS: usize = 2;
/// They count as noise if the index's distance from 1 falls to this share without them.
const NOISE_LEAVES: f64 = 0.5;

/// Every non-empty set with at most one feature from each group, as positions in [`FEATURES`].
pub fn compatible_sets() -> Vec<Vec<usize>> {
    let mut sets = vec![Vec::new()];
    for group in GROUPS {
        let grown: Vec<Vec<usize>> = group
            .flat_map(|feature| sets.iter().map(move |set| [set, &[feature][..]].concat()))
            .collect();
        sets.extend(grown);
    }
    sets.split_off(1)
}

/// Equal levels over the range of some values. The outermost half percent does not stretch it.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Scale {
    low: f64,
    width: f64,
    levels: usize,
}

impl Scale {
    pub fn over(mut values: Vec<f64>, levels: usize) -> Self {
        values.sort_unstable_by(f64::total_cmp);
        let bulk = &values[values.len() / 200..values.len() - values.len() / 200];
        let [low, high] = [bulk.first(), bulk.last()].map(|end| end.copied().unwrap_or(f64::NAN));
        Self {
            low,
            width: (high - low) / levels as f64,
            levels,
        }
    }

    pub fn level(&self, value: f64) -> usize {
        (((value - self.low) / self.width) as usize).min(self.levels.saturating_sub(1))
    }

    pub fn center(&self, level: usize) -> f64 {
        self.low + (level as f64 + 0.5) * self.width
    }
}

/// The newest of d values weighs d, and the oldest 1 (eq. 9).
pub fn linear_weighted_mean(evidence: &[f64]) -> f64 {
    weighted_mean(evidence.iter().copied().zip((1..).map(f64::from)))
}

/// Jain's fairness index (eq. 10), which is 1 for equal values.
fn fairness(values: &[f64]) -> f64 {
    let squares = mean(values.iter().map(|value| value * value));
    if squares > 0.0 {
        mean(values.iter().copied()).powi(2) / squares
    } else {
        1.0
    }
}

/// The fairness index without the one or two outliers that degrade it significantly, if there are
/// any.
fn noise_decreased_fairness(values: &[f64]) -> f64 {
    let mut index = fairness(values);
    let average = mean(values.iter().copied());
    let mut calm = values.to_vec();
    for _ in 0..OUTLIERS.min(values.len().saturating_sub(1) / 2) {
        let last = calm.len() - 1;
        calm.select_nth_unstable_by(last, |a, b| {
            (a - average).abs().total_cmp(&(b - average).abs())
        });
        calm.pop();
        if 1.0 - fairness(&calm) <= NOISE_LEAVES * (1.0 - index) {
            index = fairness(&calm);
        }
    }
    index
}

/// The parts of all features. `evidence` is oldest first and not empty, and `load` cuts load into
/// levels.
pub fn measure(evidence: &[f64], load: &Scale) -> [f64; PARTS] {
    let count = evidence.len();
    let average = mean(evidence.iter().copied());
    let segment = |index: usize, of: usize| {
        let start = (index * count / of).min(count - 1);
        mean(
            evidence[start..((index + 1) * count / of).max(start + 1)]
                .iter()
                .copied(),
        )
    };
    let levels = || evidence.iter().map(|value| load.level(*value));
    let types = levels()
        .fold(0u128, |seen, level| seen | 1 << level)
        .count_ones();
    let changes = levels()
        .zip(levels().skip(1))
        .filter(|(before, after)| before != after)
        .count();
    let segments = (2..=4).flat_map(|of| (0..of).map(move |index| segment(index, of)));
    let rest = [
        fairness(evidence),
        noise_decreased_fairness(evidence),
        f64::from(types),
        changes as f64,
        evidence[0],
        evidence[count - 1],
    ];
    let mut parts = [average, linear_weighted_mean(evidence)]
        .into_iter()
        .chain(segments)
        .chain(rest);
    std::array::from_fn(|_| parts.next().unwrap_or(0.0))
}

/// A past interval's mean, with the evidence window before it.
pub struct Interval {
    pub evidence: Vec<f64>,
    pub mean: f64,
}

/// The past intervals of `length`, oldest first, that have data in themselves and in their
/// evidence.
pub fn past_intervals(past: View<'_>, length: usize) -> impl Iterator<Item = Interval> {
    let before = evidence_length(length);
    let stride = (length / 24).max(1);
    let windows = past
        .tail(MAX_INTERVALS * stride + before + length)
        .values
        .windows(before + length)
        .step_by(stride);
    windows.filter_map(move |window| {
        let present =
            |part: Range<usize>| window[part].iter().copied().filter(|value| !value.is_nan());
        let interval = Interval {
            evidence: present(0..before).collect(),
            mean: mean(present(before..window.len())),
        };
        (!interval.evidence.is_empty() && !interval.mean.is_nan()).then_some(interval)
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    #[test]
    fn there_are_71_compatible_sets() {
        let sets = compatible_sets();
        assert_eq!(
            sets.iter().collect::<std::collections::HashSet<_>>().len(),
            71
        );
        assert!(sets.iter().all(|set| {
            GROUPS
                .iter()
                .all(|group| set.iter().filter(|f| group.contains(f)).count() <= 1)
        }));
        assert_eq!(FEATURES.map(|feature| feature.0), NAMES);
    }

    #[test]
    fn noise_decreased_fairness_keeps_values_that_are_no_outliers() {
        let even = [1.0, 3.0, 1.0, 3.0, 1.0, 3.0, 1.0, 3.0];
        assert_close(&[noise_decreased_fairness(&even)], &[0.8], 1e-12);
        assert_close(
            &[noise_decreased_fairness(&[&even[..], &[40.0]].concat())],
            &[0.8],
            1e-12,
        );
    }

    #[test]
    fn type_state_matches_the_papers_example() {
        let parts = measure(
            &[0.023, 0.042, 0.032, 0.045, 0.056, 0.036],
            &Scale::over(vec![0.0, 1.0], 50),
        );
        assert_eq!(parts[13..], [2.0, 4.0, 0.023, 0.036]);
    }

    #[test]
    fn means_and_fairness_match_hand_calculations() {
        let parts = measure(
            &[2.0, 2.0, 2.0, 2.0, 0.0, 10.0],
            &Scale::over(vec![0.0, 10.0], 50),
        );
        let means = [
            3.0,
            80.0 / 21.0,
            2.0,
            4.0,
            2.0,
            2.0,
            5.0,
            2.0,
            2.0,
            2.0,
            5.0,
        ];
        assert_close(
            &parts[..13],
            &[&means[..], &[324.0 / (6.0 * 116.0), 1.0]].concat(),
            1e-12,
        );
    }
}
