//! A named model's forecast, and the means and quantiles of any interval along it.

use std::ops::Range;

use super::Calibrated;
use crate::{
    models::distribution::Distribution,
    series::{
        Bounds, View,
        time::{WEEK_MS, steps_covering},
    },
    stats::weighted_mean,
};

pub struct Path<'a> {
    calibrated: &'a Calibrated,
    values: Vec<f64>,
    /// The unit that the errors of each slot are measured in.
    scales: Vec<f64>,
    first_slot: i64,
    step_ms: i64,
    origin_ms: i64,
}

/// Prepends the rest of a newest slot that is only `filled` so far. `path` treated that slot as
/// complete and `without` ignored it, so the two are mixed in that proportion.
fn lead_in(path: &mut Vec<f64>, without: Option<Vec<f64>>, filled: f64) {
    let mut rest = path[0];
    if let Some(other) = without {
        rest = other[0] + filled * (path[0] - other[1]);
        for (own, other) in path.iter_mut().zip(&other[1..]) {
            *own = other + filled * (*own - other);
        }
    }
    path.insert(0, rest);
}

impl<'a> Path<'a> {
    pub(super) fn new(
        calibrated: &'a Calibrated,
        recent: View<'_>,
        span_ms: Range<i64>,
        bounds: Bounds,
    ) -> Self {
        let Calibrated {
            model, volatility, ..
        } = calibrated;
        let step_ms = recent.step_ms;
        let end_ms = recent.end * step_ms;
        let reach = steps_covering(span_ms.end - end_ms, step_ms).max(1);
        let mut values = model.predict(recent, reach);
        let mut scales = volatility.predict(recent, reach);
        let mut first_slot = recent.end;
        if span_ms.start < end_ms {
            first_slot -= 1;
            let filled = 1.0 - (end_ms - span_ms.start) as f64 / step_ms as f64;
            let before = Some(recent.settled()).filter(|before| before.present().next().is_some());
            lead_in(
                &mut values,
                before.map(|before| model.predict(before, reach + 1)),
                filled,
            );
            lead_in(
                &mut scales,
                before.map(|before| volatility.predict(before, reach + 1)),
                filled,
            );
            scales[0] = scales[0].max(0.5 * scales[1]);
        }
        values
            .iter_mut()
            .for_each(|value| *value = bounds.clamp(*value));
        Self {
            calibrated,
            values,
            scales,
            first_slot,
            step_ms,
            origin_ms: span_ms.start,
        }
    }

    /// The slots of the path that `span_ms` overlaps, each with the length of the overlap. Beyond
    /// its end, the path repeats its last week, or all of itself if it is shorter.
    fn overlaps(&self, span_ms: &Range<i64>) -> impl Iterator<Item = (usize, f64)> + Clone + use<> {
        let Range { start, end } = span_ms.clone();
        let step_ms = self.step_ms;
        let first_slot = self.first_slot;
        let last_index = self.values.len() as i64 - 1;
        let repeat = (WEEK_MS / step_ms).clamp(1, last_index + 1);
        (start / step_ms..=(end - 1) / step_ms).map(move |slot| {
            let overlap_ms = end.min((slot + 1) * step_ms) - start.max(slot * step_ms);
            let beyond = (slot - first_slot - last_index).max(0);
            let index = slot - first_slot - (beyond + repeat - 1) / repeat * repeat;
            (index.max(0) as usize, overlap_ms as f64)
        })
    }

    /// The model's own value for the mean over `spans_ms`, and that value with its past errors
    /// added.
    pub fn over(&self, spans_ms: &[Range<i64>]) -> (f64, Distribution) {
        let slots = spans_ms.iter().flat_map(|span| self.overlaps(span));
        let mean_of = |path: &[f64]| {
            weighted_mean(slots.clone().map(|(index, overlap)| (path[index], overlap)))
        };
        let start_ms = spans_ms.first().map_or(0, |span| span.start);
        let end_ms = spans_ms.last().map_or(0, |span| span.end);
        let covered_ms: i64 = spans_ms.iter().map(|span| span.end - span.start).sum();
        let lead_ms = (start_ms + end_ms - covered_ms) / 2 - self.origin_ms;
        let in_slots = |span_ms: i64| span_ms as f64 / self.step_ms as f64;
        let errors = self
            .calibrated
            .spread
            .errors(in_slots(lead_ms), in_slots(covered_ms));
        let value = mean_of(&self.values);
        let scale = mean_of(&self.scales);
        (
            value,
            Distribution(errors.map(|error| value + scale * f64::from(error))),
        )
    }

    pub fn name(&self) -> &'static str {
        self.calibrated.model.name()
    }
}
