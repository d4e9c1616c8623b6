//! What a training learns about a series. It takes too long to work out at each forecast, and
//! changes slowly.

use half::f16;
use serde::{Deserialize, Serialize};

use super::{
    analogues::{self, Analogues, Outcome},
    autoregression::{self, Coefficients},
    cycle_search::{self, FoundCycle},
    evaluation::{Experts, Misses, Sources, Tables},
    grid::Grid,
    roster::{LONG_RUN_TRIALS, Roster},
    rule::Rule,
};

use crate::{
    series::Extent,
    stats::{agreed, mean, median, quantile},
};

const LONG_RUN_ORIGINS: usize = 40;
/// Bursts are measured from the median of so many neighbouring observations.
const BURST_NEIGHBOURS: usize = 32;
/// A burst recurs if this share of the observations are as high.
const RECURRING_SHARE: f64 = 0.005;
const EXCESS_PARTS: usize = 8;
const SHORTEST_EXCESS_PART: usize = 48;
/// A series has turned back at the end of its range if it came within the first of these shares of
/// it, and then went further from it than the second.
const TURNING_SHARES: [f64; 2] = [0.06, 0.4];

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Statistics {
    pub cycle: FoundCycle,
    /// Of each autoregression, in the order of the roster.
    coefficients: Vec<Coefficients>,
    analogues: Analogues,
    /// Each expert's mean error at near, middle and far leads, in multiples of `unit`.
    pub long_run_errors: Vec<[f16; LONG_RUN_TRIALS]>,
    pub unit: f64,
    /// The mean distance from the mean over the last days or weeks.
    pub usual_deviation: f64,
    /// Of all that the training saw.
    pub range: Extent,
    /// How often it has turned back at each end of that range.
    pub turns: [u8; 2],
    /// How far recurring dips and bursts go from their neighbours, in multiples of `unit`.
    pub recurring: [f32; 2],
    /// What they add to the mean in most parts of the history, in the same unit.
    pub steady_excess: f32,
}

/// How much lower the mean of `values` would be if those beyond q0.1 and q0.9 counted as those two.
/// It reorders them.
fn tail_excess(values: &mut [f64]) -> f64 {
    let low = quantile(values, 0.1);
    let high = quantile(values, 0.9);
    mean(values.iter().map(|value| value - value.max(low).min(high)))
}

/// The tail excess that three in four parts of `bursts` reach. One incident adds nothing to it.
fn steady_excess(bursts: &mut [f64]) -> f64 {
    let length = (bursts.len() / EXCESS_PARTS).max(SHORTEST_EXCESS_PART);
    let mut by_part: Vec<f64> = bursts.rchunks_exact_mut(length).map(tail_excess).collect();
    if by_part.len() < 3 {
        return 0.0;
    }
    agreed(quantile(&mut by_part, 0.25), quantile(&mut by_part, 0.75))
}

/// Each value less the median of its neighbours.
fn bursts(values: &[f64]) -> Vec<f64> {
    let mut bursts = values.to_vec();
    for neighbours in bursts.rchunks_mut(BURST_NEIGHBOURS) {
        let middle = median(neighbours);
        neighbours.iter_mut().for_each(|value| *value -= middle);
    }
    bursts
}

/// How often `values` came near `end` and then went far towards `other_end`.
fn turns(values: &[f64], end: f64, other_end: f64) -> u8 {
    let [near, far] = TURNING_SHARES;
    let mut count = 0u8;
    let mut has_come_near = false;
    for distance in values.iter().map(|value| (value - end) / (other_end - end)) {
        if has_come_near && distance > far {
            count = count.saturating_add(1);
            has_come_near = false;
        }
        has_come_near |= distance < near;
    }
    count
}

fn long_run_errors(experts: &Experts<'_>) -> Vec<[f16; LONG_RUN_TRIALS]> {
    let roster = experts.roster;
    let leads = roster.long_run_leads.concat();
    let groups: Vec<usize> = (0..LONG_RUN_TRIALS)
        .flat_map(|group| roster.long_run_leads[group].iter().map(move |_| group))
        .collect();
    let span = roster
        .long_run
        .min(experts.sources.grid.detailed().len() * 4 / 5);
    // An odd spacing does not fall in step with the hour or the day.
    let spacing = (span / LONG_RUN_ORIGINS) | 1;
    let mut misses = vec![[Misses::default(); LONG_RUN_TRIALS]; roster.expert_count()];
    for back in (spacing..=span).step_by(spacing) {
        experts.trial(back, &leads, |position, expert, miss| {
            misses[expert][groups[position]].add(miss)
        });
    }
    misses
        .into_iter()
        .map(|own| own.map(|misses| f16::from_f64(misses.mean_size())))
        .collect()
}

impl Statistics {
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
        let experts = Experts::new(roster, sources, span);
        let mut coefficients = Vec::new();
        for (family, residuals) in roster.families.iter().zip(&experts.residuals) {
            let learn = |rule: &Rule| autoregression::learn(*rule, residuals, roster.regressed);
            coefficients.extend(family.rules.iter().filter_map(learn));
        }
        let plain = &experts.residuals[0];
        let analogues = Analogues::learn(plain, roster.regressed);
        let Extent { low, high } = Extent::over(plain.values.iter().copied());
        let turns = [
            turns(&plain.values, low, high),
            turns(&plain.values, high, low),
        ];
        let mut bursts = bursts(&plain.values[plain.count_before(grid.detailed_from)..]);

        let steady_excess = steady_excess(&mut bursts);
        let recurring =
            [RECURRING_SHARE, 1.0 - RECURRING_SHARE].map(|level| quantile(&mut bursts, level));

        let unit = grid.ruler.unit;
        Self {
            cycle,
            long_run_errors: long_run_errors(&experts.fitted(&coefficients, &analogues, unit)),
            coefficients,
            analogues,
            unit,
            usual_deviation,
            range: Extent {
                low: grid.ruler.value(low),
                high: grid.ruler.value(high),
            },
            turns,
            steady_excess: steady_excess as f32,
            recurring: recurring.map(|own| own as f32),
        }
    }

    /// The experts of `roster` on the newest slots of the same series.
    pub fn experts<'a>(
        &'a self,
        roster: &'static Roster,
        grid: &'a Grid,
        tables: Tables<'a>,
    ) -> Experts<'a> {
        let sources = Sources {
            grid,
            tables,
            found_period: self.cycle.period,
        };
        Experts::new(roster, sources, roster.lookback).fitted(
            &self.coefficients,
            &self.analogues,
            self.unit,
        )
    }

    /// How far outcomes have spread at three leads after a departure like the newest, in the
    /// experts' unit.
    pub fn analogue_spreads(&self, experts: &Experts<'_>) -> [f64; 3] {
        let plain = &experts.residuals[0];
        let rescale = self.unit / experts.sources.grid.ruler.unit;
        // Values are measured from the newest one.
        let departure = -analogues::base(plain, plain.values.len());
        let spreads = self.analogues.after(departure / rescale, Outcome::Spread);
        spreads.map_or([f64::NAN; 3], |own| own.map(|spread| rescale * spread))
    }
}
