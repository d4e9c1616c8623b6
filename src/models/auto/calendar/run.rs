//! One run of a job or a rush: a trapezoid on top of the background.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::edges::{Edge, median_change};
use crate::{
    series::{
        Sample,
        time::{DAY_MS, HOUR_MS, MINUTE_MS},
    },
    stats::median,
};

/// The length of a run that has not ended.
pub const ENDLESS_MS: i64 = 1000 * DAY_MS;
/// A fall ends a run if their sizes differ by less than this factor.
pub const ALIKE_SIZES: f64 = 2.0;
/// The sign and the greatest length of the runs that are sought, in this order. A busy day could as
/// well be called a quiet night, and people call it the former.
const KINDS: [(f64, i64); 4] = [
    (1.0, 18 * HOUR_MS),
    (-1.0, 18 * HOUR_MS),
    (1.0, 4 * DAY_MS),
    (-1.0, 4 * DAY_MS),
];
/// An edge's foot may reach this far beyond it.
const LONGEST_MARGIN_MS: i64 = 5 * MINUTE_MS;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Run {
    pub start_ms: i64,
    pub rise_ms: i64,
    /// From the start of the rise to that of the fall.
    pub length_ms: i64,
    pub fall_ms: i64,
    /// After the rise and before the fall. They are negative for a dip.
    pub height: f64,
    pub last_height: f64,
    /// About the standard deviation of the steps on its top.
    pub noise: f64,
}

impl Run {
    pub fn begun_by(rise: &Edge) -> Self {
        Self {
            start_ms: rise.span_ms.start,
            rise_ms: rise.span_ms.end - rise.span_ms.start,
            length_ms: ENDLESS_MS,
            fall_ms: 0,
            height: rise.size,
            last_height: rise.size,
            noise: 0.0,
        }
    }

    pub fn ended_by(self, fall: &Edge) -> Self {
        let share = (-fall.size / self.height).clamp(ALIKE_SIZES.recip(), ALIKE_SIZES);
        Self {
            length_ms: (fall.span_ms.start - self.start_ms).max(self.rise_ms + 1),
            fall_ms: fall.span_ms.end - fall.span_ms.start,
            last_height: share * self.height,
            ..self
        }
    }

    /// The median of each of the figures of `runs`.
    pub fn middle_of<'a>(runs: impl Iterator<Item = &'a Self> + Clone) -> Self {
        let middle = |of: fn(&Self) -> f64| median(&mut runs.clone().map(of).collect::<Vec<f64>>());
        Self {
            start_ms: middle(|run| run.start_ms as f64) as i64,
            rise_ms: middle(|run| run.rise_ms as f64) as i64,
            length_ms: middle(|run| run.length_ms as f64) as i64,
            fall_ms: middle(|run| run.fall_ms as f64) as i64,
            height: middle(|run| run.height),
            last_height: middle(|run| run.last_height),
            noise: middle(|run| run.noise),
        }
    }

    pub fn is_over(&self) -> bool {
        self.length_ms < ENDLESS_MS
    }

    pub fn end_ms(&self) -> i64 {
        self.start_ms + self.length_ms + self.fall_ms
    }

    /// What it adds in all until `time_ms`, in its unit times milliseconds.
    #[inline]
    fn area_until(&self, time_ms: i64) -> f64 {
        let area = |since_ms: i64, length_ms: i64, from: f64, to: f64| {
            let covered = (time_ms - self.start_ms - since_ms).min(length_ms).max(0) as f64;
            covered * (from + (to - from) * covered / (2 * length_ms.max(1)) as f64)
        };
        area(0, self.rise_ms, 0.0, self.height)
            + area(
                self.rise_ms,
                self.length_ms - self.rise_ms,
                self.height,
                self.last_height,
            )
            + area(self.length_ms, self.fall_ms, self.last_height, 0.0)
    }

    /// What it adds to the mean over `span_ms`, which is not empty.
    #[inline]
    pub fn mean_over(&self, span_ms: Range<i64>) -> f64 {
        if span_ms.end <= self.start_ms || span_ms.start >= self.end_ms() {
            return 0.0;
        }
        (self.area_until(span_ms.end) - self.area_until(span_ms.start))
            / (span_ms.end - span_ms.start) as f64
    }

    /// Leaves the background of `samples`, which are about `tick_ms` apart or less. At an edge it
    /// cannot be told from the run, so it is taken to stay where it was.
    pub fn remove_from(&self, samples: &mut [Sample], tick_ms: i64) {
        let margin_ms = if tick_ms <= LONGEST_MARGIN_MS {
            tick_ms + self.rise_ms.max(self.fall_ms) / 4
        } else {
            0
        };
        let top_ms =
            self.start_ms + self.rise_ms + margin_ms..self.start_ms + self.length_ms - margin_ms;
        let first = samples.partition_point(|sample| sample.time_ms < self.start_ms - margin_ms);
        let mut level = first.checked_sub(1).map(|before| samples[before].value);
        let within = samples[first..]
            .iter_mut()
            .take_while(|sample| sample.time_ms < self.end_ms() + margin_ms);
        for sample in within {
            let rest = sample.value - self.mean_over(sample.time_ms..sample.time_ms + tick_ms);
            let held = level.filter(|_| !top_ms.contains(&sample.time_ms));
            sample.value = *level.insert(held.unwrap_or(rest));
        }
    }
}

/// Pairs each fall with the newest rise of about its size, so that a job within a rush is a run of
/// its own. It also returns the edges that are left over.
pub fn pair(edges: &[Edge], ticks: &[Sample]) -> (Vec<Run>, Vec<Edge>) {
    let mut runs = Vec::new();
    let mut left = edges.to_vec();
    for (sign, longest_ms) in KINDS {
        let mut open: Vec<Edge> = Vec::new();
        for edge in left {
            let recent = open.iter().enumerate().rev();
            let rise = recent
                .take_while(|(_, rise)| edge.span_ms.start - rise.span_ms.start <= longest_ms)
                .find(|(_, rise)| {
                    sign * rise.size > 0.0
                        && (ALIKE_SIZES.recip()..ALIKE_SIZES).contains(&(-edge.size / rise.size))
                });
            let Some((index, _)) = rise else {
                open.push(edge);
                continue;
            };
            let rise = open.remove(index);
            let top = ticks
                .get(rise.ticks.end..edge.ticks.start)
                .unwrap_or_default();
            // The median change of normal noise is 0.95 of its standard deviation.
            runs.push(Run {
                noise: median_change(top),
                ..Run::begun_by(&rise).ended_by(&edge)
            });
        }
        left = open;
    }
    (runs, left)
}
