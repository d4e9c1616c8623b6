//! Runs a model on the local wall clock, so that a period of one day keeps its phase across daylight saving.
//! The hour that a clock change skips becomes a gap, and of the hour that it repeats the second pass counts.

use serde::{Deserialize, Serialize};

use super::{Entry, Model, registry::AnyModel};
use crate::series::{View, time::Zone};

pub const ENTRIES: &[Entry] = &[];

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LocalTime(AnyModel);

pub fn on_local_time(model: impl Into<AnyModel>) -> AnyModel {
    LocalTime(model.into()).into()
}

fn local_slot(view: &View<'_>, slot: i64) -> i64 {
    view.local_ms(slot).div_euclid(view.step_ms)
}

/// Calls `work` with the same values in local slots.
pub fn with_local_view<T>(view: View<'_>, work: impl FnOnce(View<'_>) -> T) -> T {
    if *view.zone == Zone::UTC {
        return work(view);
    }
    let (start, end) = (local_slot(&view, view.start()), local_slot(&view, view.end - 1) + 1);
    let mut values = vec![f64::NAN; (end - start).max(1) as usize];
    let last = values.len() as i64 - 1;
    for (slot, value) in view.observed() {
        values[(local_slot(&view, slot) - start).clamp(0, last) as usize] = value;
    }
    work(View { values: &values, end, zone: &Zone::UTC, ..view })
}

impl Model for LocalTime {
    fn name(&self, row: usize) -> &'static str {
        self.0.get().name(row)
    }

    fn min_history(&self) -> usize {
        self.0.get().min_history()
    }

    /// A little more than the model's, for the slots that a clock change takes away.
    fn lookback(&self) -> usize {
        self.0.get().lookback() + 12
    }

    fn is_costly(&self) -> bool {
        self.0.get().is_costly()
    }

    fn fit(&mut self, past: View<'_>) {
        with_local_view(past, |local| self.0.get_mut().fit(local));
    }

    fn predict(&self, recent: View<'_>, out: &mut [f64]) {
        with_local_view(recent, |local| {
            let lead = |index: usize| (local_slot(&recent, recent.end + index as i64) - local.end).max(0) as usize;
            let leads: Vec<usize> = (0..out.len()).map(lead).collect();
            let mut path = vec![0.0; leads.iter().max().map_or(0, |furthest| furthest + 1)];
            self.0.get().predict(local, &mut path);
            out.iter_mut().zip(leads).for_each(|(out, lead)| *out = path[lead]);
        });
    }
}
