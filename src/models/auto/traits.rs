//! What a training learns about a series. It takes too long to work out at each forecast, and
//! changes slowly.

use serde::{Deserialize, Serialize};

use super::{
    cycle_search::{self, FoundCycle},
    grid::Grid,
    panel::{Misses, Panel, Sources, Tables},
    roster::{Family, LONG_RUN_TRIALS, Roster},
    rule::Rule,
    track::Track,
};
use crate::stats::yule_walker;

const LONG_RUN_ORIGINS: usize = 40;
const AUTOREGRESSION_ORDER: usize = 26;
/// An autoregression takes this many values for each of its coefficients.
const VALUES_PER_COEFFICIENT: usize = 4;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Traits {
    pub cycle: FoundCycle,
    /// For each family, the autoregression of its residuals. Empty if none of its experts has one.
    pub coefficients: Vec<Vec<f64>>,
    /// Each expert's mean error at near, middle and far leads, in multiples of `unit`.
    pub long_run_errors: Vec<[f32; LONG_RUN_TRIALS]>,
    pub unit: f64,
    /// The mean distance from the mean over the last days or weeks.
    pub usual_deviation: f64,
}

fn autoregression(family: &Family, track: &Track, count: usize) -> Vec<f64> {
    if !family.rules.contains(&Rule::Autoregression) {
        return Vec::new();
    }
    let newest = &track.residuals[track.residuals.len().saturating_sub(count)..];
    yule_walker(
        newest,
        AUTOREGRESSION_ORDER.min(newest.len() / VALUES_PER_COEFFICIENT),
    )
}

fn long_run_errors(panel: &Panel<'_>) -> Vec<[f32; LONG_RUN_TRIALS]> {
    let roster = panel.roster;
    let leads = roster.long_run_leads.concat();
    let groups: Vec<usize> = (0..LONG_RUN_TRIALS)
        .flat_map(|group| roster.long_run_leads[group].iter().map(move |_| group))
        .collect();
    let span = roster
        .long_run
        .min(panel.sources.grid.detailed().len() * 4 / 5);
    // An odd spacing does not fall in step with the hour or the day.
    let spacing = (span / LONG_RUN_ORIGINS) | 1;
    let mut misses = vec![[Misses::default(); LONG_RUN_TRIALS]; roster.expert_count()];
    for back in (spacing..=span).step_by(spacing) {
        panel.trial(back, &leads, |position, expert, miss| {
            misses[expert][groups[position]].add(miss)
        });
    }
    misses
        .into_iter()
        .map(|own| own.map(|misses| misses.mean_size() as f32))
        .collect()
}

impl Traits {
    pub fn learn(
        roster: &'static Roster,
        grid: &Grid,
        tables: Tables<'_>,
        usual_deviation: f64,
    ) -> Self {
        let span = roster.long_run + roster.lookback;
        let detailed = grid.detailed();
        let cycle = cycle_search::find(
            &detailed[detailed.len().saturating_sub(span)..],
            roster.longest_found_cycle,
        );
        let sources = Sources {
            grid,
            tables,
            found_period: cycle.period,
        };
        let panel = Panel::new(roster, sources, span, &[]);
        let families = roster.families.iter().zip(&panel.tracks);
        let coefficients: Vec<Vec<f64>> = families
            .map(|(family, track)| autoregression(family, track, roster.long_run))
            .collect();
        let long_run_errors = long_run_errors(&Panel {
            coefficients: &coefficients,
            ..panel
        });
        Self {
            cycle,
            coefficients,
            long_run_errors,
            unit: grid.ruler.unit,
            usual_deviation,
        }
    }
}
