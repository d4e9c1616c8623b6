//! What a training learns about a series. It takes too long to work out at each forecast, and
//! changes slowly.

use half::f16;
use serde::{Deserialize, Serialize};

use super::{
    autoregression::{self, Coefficients},
    cycle_search::{self, FoundCycle},
    grid::Grid,
    panel::{Misses, Panel, Sources, Tables},
    roster::{LONG_RUN_TRIALS, Roster},
    rule::Rule,
};

const LONG_RUN_ORIGINS: usize = 40;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Traits {
    pub cycle: FoundCycle,
    /// Of each autoregression, in the order of the roster.
    pub coefficients: Vec<Coefficients>,
    /// Each expert's mean error at near, middle and far leads, in multiples of `unit`.
    pub long_run_errors: Vec<[f16; LONG_RUN_TRIALS]>,
    pub unit: f64,
    /// The mean distance from the mean over the last days or weeks.
    pub usual_deviation: f64,
}

fn long_run_errors(panel: &Panel<'_>) -> Vec<[f16; LONG_RUN_TRIALS]> {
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
        .map(|own| own.map(|misses| f16::from_f64(misses.mean_size())))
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
        let mut coefficients = Vec::new();
        for (family, track) in roster.families.iter().zip(&panel.tracks) {
            let learn = |rule: &Rule| autoregression::learn(*rule, track, roster.regressed);
            coefficients.extend(family.rules.iter().filter_map(learn));
        }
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
