//! Runs a model on the local wall clock, so that a period of one day keeps its phase across
//! daylight saving. The hour that a clock change skips becomes a gap, and of the hour that it
//! repeats the second pass counts.

use serde::{Deserialize, Serialize};

use crate::{
    models::Model,
    series::{View, with_local_view},
};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LocalTime<M>(pub M);

impl<M: Model> Model for LocalTime<M> {
    fn name(&self) -> &'static str {
        self.0.name()
    }

    fn min_history(&self) -> usize {
        self.0.min_history()
    }

    /// A little more than the model's, for the slots that a clock change takes away.
    fn lookback(&self) -> usize {
        self.0.lookback() + 12
    }

    fn is_costly(&self) -> bool {
        self.0.is_costly()
    }

    fn fit(&mut self, past: View<'_>) {
        with_local_view(past, |local| self.0.fit(local));
    }

    fn predict(&self, recent: View<'_>, out: &mut [f64]) {
        with_local_view(recent, |local| {
            let lead = |index: usize| {
                (recent.local_slot(recent.end + index as i64) - local.end).max(0) as usize
            };
            let leads: Vec<usize> = (0..out.len()).map(lead).collect();
            let mut path = vec![0.0; leads.iter().max().map_or(0, |furthest| furthest + 1)];
            self.0.predict(local, &mut path);
            out.iter_mut()
                .zip(leads)
                .for_each(|(out, lead)| *out = path[lead]);
        });
    }
}
