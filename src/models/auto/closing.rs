//! Where the series stood at the end of the newest slot, an expert of `auto` on grids coarser than
//! the sampling. It assumes that the level moves in jumps, which a slot's mean is slow to show.

use serde::{Deserialize, Serialize};

use crate::{models::Model, series::View};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Closing;

impl Model for Closing {
    fn name(&self, row: usize) -> &'static str {
        ["last", "ema"][row]
    }

    fn rows(&self) -> usize {
        2
    }

    fn predict(&self, recent: View<'_>, out: &mut [f64]) {
        let reach = out.len() / self.rows();
        out.chunks_mut(reach)
            .zip(recent.closing)
            .for_each(|(row, value)| row.fill(value));
    }
}
