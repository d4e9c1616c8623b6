//! A forecast path, and the means and quantiles of any interval along it.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::blend::{Blend, Levels, Path};
use crate::{
    series::{
        Bounds, View,
        time::{WEEK_MS, steps_covering},
    },
    stats::weighted_mean,
};

/// The forecast of a series' mean over an interval.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Estimate {
    pub span_ms: Range<i64>,
    pub value: f64,
    pub quantiles: Vec<f64>,
}

pub struct Outlook<'a> {
    blend: &'a Blend,
    path: Path,
    first_slot: i64,
    step_ms: i64,
    origin_ms: i64,
    until_ms: i64,
    bounds: Bounds,
}

impl<'a> Outlook<'a> {
    pub(super) fn new(
        blend: &'a Blend,
        recent: View<'_>,
        span_ms: Range<i64>,
        bounds: Bounds,
    ) -> Self {
        let step_ms = recent.step_ms;
        let end_ms = recent.end * step_ms;
        let reach = steps_covering(span_ms.end - end_ms, step_ms).max(1);
        let mut path = blend.path(recent, reach);
        let mut first_slot = recent.end;
        if span_ms.start < end_ms {
            first_slot -= 1;
            let before = recent.settled();
            let without = before
                .present()
                .next_back()
                .map(|_| blend.path(before, reach + 1));
            path.lead_in(
                without,
                1.0 - (end_ms - span_ms.start) as f64 / step_ms as f64,
            );
        }
        path.mean
            .iter_mut()
            .chain(&mut path.median)
            .for_each(|value| *value = bounds.clamp(*value));
        Self {
            blend,
            path,
            first_slot,
            step_ms,
            origin_ms: span_ms.start,
            until_ms: span_ms.end,
            bounds,
        }
    }

    /// The slots of the path that `span_ms` overlaps, each with the length of the overlap. Beyond
    /// its end, the path repeats its last week, or all of itself if it is shorter.
    fn overlaps(&self, span_ms: &Range<i64>) -> impl Iterator<Item = (usize, f64)> + Clone + use<> {
        let Range { start, end } = span_ms.clone();
        let step_ms = self.step_ms;
        let first_slot = self.first_slot;
        let last_index = self.path.mean.len() as i64 - 1;
        let repeat = (WEEK_MS / step_ms).clamp(1, last_index + 1);
        (start / step_ms..=(end - 1) / step_ms).map(move |slot| {
            let overlap_ms = end.min((slot + 1) * step_ms) - start.max(slot * step_ms);
            let beyond = (slot - first_slot - last_index).max(0);
            let index = slot - first_slot - (beyond + repeat - 1) / repeat * repeat;
            (index.max(0) as usize, overlap_ms as f64)
        })
    }

    pub fn estimate(&self, span_ms: Range<i64>, levels: &Levels) -> Estimate {
        self.estimate_union(std::slice::from_ref(&span_ms), levels)
    }

    /// The mean over several intervals together, such as the evenings of three days. They must be
    /// in order.
    pub fn estimate_union(&self, spans_ms: &[Range<i64>], levels: &Levels) -> Estimate {
        let span_ms = spans_ms.first().map_or(0, |span| span.start)
            ..spans_ms.last().map_or(0, |span| span.end);
        let slots = spans_ms.iter().flat_map(|span| self.overlaps(span));
        let mean_of = |path: &[f64]| {
            weighted_mean(slots.clone().map(|(index, overlap)| (path[index], overlap)))
        };
        let covered_ms: i64 = spans_ms.iter().map(|span| span.end - span.start).sum();
        let lead_ms = (span_ms.start + span_ms.end - covered_ms) / 2 - self.origin_ms;
        let [lead, length] = [lead_ms, covered_ms].map(|ms| ms as f64 / self.step_ms as f64);
        let value = mean_of(&self.path.mean);
        let center = if length > 1.0 {
            value
        } else {
            mean_of(&self.path.median)
        };
        let scale = mean_of(&self.path.scale);
        let errors = self.blend.spread().errors(lead, length);
        let quantiles = levels
            .read(&errors)
            .map(|error| self.bounds.clamp(center + scale * error))
            .collect();
        Estimate {
            span_ms,
            value: self.bounds.clamp(value),
            quantiles,
        }
    }

    /// Consecutive estimates of `length_ms` each, from the origin.
    pub fn estimates(&self, length_ms: i64, count: usize, levels: &Levels) -> Vec<Estimate> {
        let starts = (0..count as i64).map(|index| self.origin_ms + index * length_ms);
        starts
            .map(|start| self.estimate(start..start + length_ms, levels))
            .collect()
    }

    pub fn span_ms(&self) -> i64 {
        self.until_ms - self.origin_ms
    }

    /// Each model's mean weight along the path, largest first.
    pub fn weights(&self) -> Vec<(&'static str, f64)> {
        self.blend.weights(self.path.mean.len())
    }
}
