//! Rolling medians, experts of `auto`. They assume a level that holds, under spikes that say
//! nothing about it.

use serde::{Deserialize, Serialize};

use crate::{models::Model, series::View, stats::median};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Medians {
    /// Rising.
    pub windows: Vec<usize>,
}

impl Model for Medians {
    fn name(&self, _row: usize) -> &'static str {
        "median"
    }

    fn rows(&self) -> usize {
        self.windows.len()
    }

    fn lookback(&self) -> usize {
        self.windows.last().copied().unwrap_or(1)
    }

    fn predict(&self, recent: View<'_>, out: &mut [f64]) {
        let mut newest_first = Vec::with_capacity(self.lookback());
        newest_first.extend(recent.present().rev().take(self.lookback()));
        let reach = out.len() / self.rows();
        for (window, row) in self.windows.iter().zip(out.chunks_mut(reach)) {
            // Reordering a short window leaves every longer one with the same values.
            let count = newest_first.len().min(*window);
            row.fill(median(&mut newest_first[..count]));
        }
    }
}
