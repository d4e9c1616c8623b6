//! The default for hit ratios: a ridge regression for each lead on what tells most about the next
//! windows.
//!
//! Traffic comes in bursts that outlast a window's end, so the hits, repeats and sizes among its
//! last requests say more than the window's own figures. A second set of regressions uses no hits,
//! for when they cannot be seen.

use serde::{Deserialize, Serialize};

use super::{CacheEntry, CacheModel, inputs::Ridge};
use crate::{models::entry::AUTO_NAME, series::cache::CacheWindow, stats::exponential_average};

/// The leads that have a regression. Each serves until the next.
const LEADS: [usize; 5] = [0, 1, 3, 7, 15];
const PENALTY: f64 = 5.0;
/// With fewer examples, an average of the recent hit ratios is safer than a regression.
const MIN_EXAMPLES: usize = 30;
/// The windows that the averages among the inputs run over.
const AVERAGED: usize = 64;

pub const ENTRIES: &[CacheEntry<Auto>] = &[CacheEntry {
    name: AUTO_NAME,
    summary: "Regression on recent hit ratios and on how the newest window ended",
    parameters: &[],
    build: |_| Auto::default(),
}];

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Auto {
    /// By lead: with the hits among the inputs, and without.
    regressions: [Vec<Ridge>; 2],
}

fn recent_ratio(windows: &[CacheWindow], alpha: f64) -> f64 {
    exponential_average(
        windows[windows.len().saturating_sub(AVERAGED)..]
            .iter()
            .filter_map(CacheWindow::hit_ratio),
        alpha,
    )
}

/// The inputs at the end of `windows`. `None` if hits are wanted and the newest window shows none.
fn inputs(windows: &[CacheWindow], with_hits: bool) -> Option<Vec<f64>> {
    let newest = windows.last()?;
    let mut inputs = vec![
        newest.features[2],
        newest.closing_repeats,
        newest.log_size,
        newest.closing_log_size,
    ];
    if with_hits {
        let hits = newest.hits?;
        inputs.extend(
            [
                hits.ratio,
                recent_ratio(windows, 0.3),
                recent_ratio(windows, 0.05),
            ]
            .into_iter()
            .chain(hits.closing),
        );
    } else {
        let distinct = windows[windows.len().saturating_sub(AVERAGED)..]
            .iter()
            .map(|window| window.features[2]);
        inputs.push(exponential_average(distinct, 0.2));
    }
    inputs.extend([0, 1, 3].map(|feature| newest.features[feature].ln_1p()));
    Some(inputs)
}

impl CacheModel for Auto {
    fn min_history(&self) -> usize {
        0
    }

    fn fit(&mut self, windows: &[CacheWindow]) {
        self.regressions = [true, false].map(|with_hits| {
            let rows: Vec<Option<Vec<f64>>> = (1..windows.len())
                .map(|origin| inputs(&windows[..origin], with_hits))
                .collect();
            let for_lead = |lead: usize| {
                let outcomes = windows.iter().skip(1 + lead);
                let examples = rows
                    .iter()
                    .zip(outcomes)
                    .filter_map(|(row, outcome)| Some((row.clone()?, outcome.hit_ratio()?)));
                (examples.clone().count() >= MIN_EXAMPLES)
                    .then(|| Ridge::fit(examples, PENALTY * (1 + lead) as f64))?
            };
            LEADS.into_iter().map_while(for_lead).collect()
        });
    }

    fn predict(&self, recent: &[CacheWindow], out: &mut [f64]) {
        let Some(newest) = recent.last() else { return };
        let row = inputs(recent, newest.hits.is_some()).unwrap_or_default();
        let regressions = &self.regressions[usize::from(newest.hits.is_none())];
        // With no hit ever seen, the requests that repeat within a window are the ones that surely
        // can hit.
        let fallback = || {
            Some(recent_ratio(recent, 0.5))
                .filter(|ratio| !ratio.is_nan())
                .unwrap_or(1.0 - newest.features[2])
        };
        for (lead, out) in out.iter_mut().enumerate() {
            let serving = regressions
                .get(LEADS.partition_point(|known| *known <= lead) - 1)
                .or(regressions.last());
            *out = serving.map_or_else(fallback, |regression| regression.predict(&row));
        }
    }
}
