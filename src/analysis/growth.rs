//! Tells abrupt changes from gradual ones, and steady growth from wandering.

use std::ops::Range;

use crate::stats::{mean, median, segments, variance};

/// A change is measured between means of so many values to each side of it.
const SCALES: [usize; 4] = [1, 4, 16, 64];
/// It is abrupt if it is so many standard deviations of the changes everywhere else.
const ABRUPT: f64 = 6.0;
/// A gradual recovery from an abrupt change ends when only this share of it is left.
const RECOVERED: f64 = 0.25;
/// Growth is steady if it amounts to so many standard deviations of what is left in this many blocks.
const STEADY: f64 = 6.0;
const BLOCKS: usize = 20;

/// The changes between neighbouring means of one length, at every place.
struct Changes {
    scale: usize,
    /// The first is at the index `scale`. The usual change has been taken off.
    sizes: Vec<f64>,
    deviation: f64,
}

impl Changes {
    fn of(values: &[f64], scale: usize) -> Self {
        let change = |around: &[f64]| {
            let (before, after) = around.split_at(scale);
            mean(after.iter().copied()) - mean(before.iter().copied())
        };
        let changes: Vec<f64> = values.windows(2 * scale).map(change).collect();
        let usual = median(&mut changes.clone());
        let sizes: Vec<f64> = changes.iter().map(|own| (own - usual).abs()).collect();
        Self {
            scale,
            // The median size of normal noise is 0.674 standard deviations.
            deviation: median(&mut sizes.clone()) / 0.674,
            sizes,
        }
    }

    fn is_abrupt(&self, before: &Range<usize>, after: &Range<usize>, least: f64) -> bool {
        self.scale <= before.len().min(after.len())
            && self.sizes[after.start - self.scale] > least.max(ABRUPT * self.deviation)
    }
}

/// The stretches between abrupt changes of more than `least`.
pub fn abrupt_pieces(values: &[f64], least: f64) -> Vec<Range<usize>> {
    let fitting = SCALES.into_iter().filter(|scale| 2 * scale <= values.len());
    let scales: Vec<Changes> = fitting.map(|scale| Changes::of(values, scale)).collect();
    let level = |piece: &Range<usize>| mean(values[piece.clone()].iter().copied());
    let mut pieces = Vec::new();
    let mut start = 0;
    // The level before the last abrupt change, and the size of that change.
    let mut left: Option<(f64, f64)> = None;
    for pair in segments(values).windows(2) {
        let (before, after) = (&pair[0], &pair[1]);
        let is_back =
            left.is_some_and(|(earlier, size)| (level(after) - earlier).abs() < RECOVERED * size);
        if is_back || scales.iter().any(|own| own.is_abrupt(before, after, least)) {
            left = (!is_back).then(|| (level(before), (level(after) - level(before)).abs()));
            pieces.push(start..after.start);
            start = after.start;
        }
    }
    pieces.push(start..values.len());
    pieces
}

/// The growth in a millisecond that the `pieces` have in common, if it is steady and adds up. That of
/// a sawtooth does not.
pub fn steady_slope(times_ms: &[i64], values: &[f64], pieces: &[Range<usize>]) -> Option<f64> {
    let centred = |piece: &Range<usize>| {
        let middle_ms = mean(piece.clone().map(|index| times_ms[index] as f64));
        let level = mean(piece.clone().map(|index| values[index]));
        piece
            .clone()
            .map(move |index| (times_ms[index] as f64 - middle_ms, values[index] - level))
    };
    let slope_of = |points: &[(f64, f64)]| {
        let spread: f64 = points.iter().map(|(time, _)| time * time).sum();
        points.iter().map(|(time, value)| time * value).sum::<f64>() / spread
    };
    let within: Vec<(f64, f64)> = pieces.iter().flat_map(centred).collect();
    let overall: Vec<(f64, f64)> = centred(&(0..values.len())).collect();
    let slope = slope_of(&within);
    let rest: Vec<f64> = within
        .chunks(values.len().div_ceil(BLOCKS))
        .map(|block| mean(block.iter().map(|(time, value)| value - slope * time)))
        .collect();
    let span_ms = times_ms.last()? - times_ms.first()?;
    let is_steady = slope.abs() * span_ms as f64 > STEADY * variance(rest.iter().copied()).sqrt();
    (values.len() >= BLOCKS && is_steady && slope_of(&overall) / slope > 0.5).then_some(slope)
}
