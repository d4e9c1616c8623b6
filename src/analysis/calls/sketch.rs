//! A small summary of a series' single observations, hour by hour.

use std::{collections::VecDeque, sync::LazyLock};

use crate::{
    series::{Sample, time::HOUR_MS},
    stats::mean,
};

/// An hour with more calls than this keeps the means of so many strata.
const STRATA: usize = 40;
/// The logit of the outermost edge between strata, which cuts off a thousandth.
const OUTERMOST_LOGIT: f64 = 7.0;
/// The oldest hours are dropped beyond this many numbers. That is over eight days of busy hours, and so
/// holds each hour of the week.
pub const MAX_POINTS: usize = 8000;
/// What an hour's own fields count for in [`MAX_POINTS`].
const HOUR_OVERHEAD: usize = 1;

/// The strata narrow towards both ends, where percentiles are asked for.
static EDGES: LazyLock<[f64; STRATA + 1]> = LazyLock::new(|| {
    std::array::from_fn(|edge| match edge {
        0 => 0.0,
        STRATA => 1.0,
        _ => {
            let logit = OUTERMOST_LOGIT * (2.0 * (edge - 1) as f64 / (STRATA - 2) as f64 - 1.0);
            1.0 / (1.0 + (-logit).exp())
        }
    })
});

#[derive(Clone, Debug)]
pub(super) struct Hour {
    pub start_ms: i64,
    pub count: usize,
    /// In rising order.
    points: Box<[f64]>,
}

impl Hour {
    fn of(samples: &[Sample]) -> Self {
        let mut values: Vec<f64> = samples.iter().map(|sample| sample.value).collect();
        values.sort_unstable_by(f64::total_cmp);
        let count = values.len();
        let of_stratum = |edges: &[f64]| {
            let first = ((edges[0] * count as f64).round() as usize).min(count - 1);
            let end = ((edges[1] * count as f64).round() as usize).max(first + 1);
            if end - first > 1 {
                mean(values[first..end].iter().copied())
            } else {
                values[(edges[0].midpoint(edges[1]) * count as f64) as usize]
            }
        };
        let points = if count > STRATA {
            EDGES.windows(2).map(of_stratum).collect()
        } else {
            values.into()
        };
        Self {
            start_ms: samples[0].time_ms / HOUR_MS * HOUR_MS,
            count,
            points,
        }
    }

    /// Values, each with the number of calls that it stands for.
    pub fn calls(&self) -> impl Iterator<Item = (f64, f64)> + '_ {
        self.points.iter().enumerate().map(|(index, value)| {
            let calls = if self.count > STRATA {
                (EDGES[index + 1] - EDGES[index]) * self.count as f64
            } else {
                1.0
            };
            (*value, calls)
        })
    }
}

#[derive(Clone, Debug, Default)]
pub struct CallSketch {
    /// Oldest first, without the empty ones.
    pub(super) hours: VecDeque<Hour>,
}

impl CallSketch {
    /// The start of its newest hour, which may have had more calls since.
    pub fn unfinished_from_ms(&self) -> Option<i64> {
        self.hours.back().map(|hour| hour.start_ms)
    }

    /// Takes in tidy `samples`, which replace what it has of their hours and of later ones.
    pub fn take(&mut self, samples: &[Sample]) {
        for of_hour in samples.chunk_by(|a, b| a.time_ms / HOUR_MS == b.time_ms / HOUR_MS) {
            let hour = Hour::of(of_hour);
            let earlier = self
                .hours
                .partition_point(|kept| kept.start_ms < hour.start_ms);
            self.hours.truncate(earlier);
            self.hours.push_back(hour);
        }
        let size = |hour: &Hour| hour.points.len() + HOUR_OVERHEAD;
        let mut held: usize = self.hours.iter().map(size).sum();
        while held > MAX_POINTS
            && let Some(oldest) = self.hours.pop_front()
        {
            held -= size(&oldest);
        }
    }
}
