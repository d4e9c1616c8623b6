//! What the network is shown of a series at one moment. The trainer's examples are made by this
//! code too.
//!
//! Values are measured from the newest one, in units of the series' own spread. Divisors only bring
//! a feature near the size of the others.

use crate::{
    models::auto::{
        experts::{
            Experts, Grid, Misses, Ruler, Statistics, Sums, Tables,
            roster::{LONG_RUN_TRIALS, RECENT_TRIALS, Roster},
        },
        layers::{Inputs, limited, log_size, signed, sized},
    },
    series::{Extent, time::HOUR_MS},
    stats::mean,
};

const TRIALS: usize = RECENT_TRIALS + LONG_RUN_TRIALS;
/// The trials whose bias is shown too.
const SIGNED_TRIALS: [usize; 2] = [1, 3];
pub const EXPERT_FEATURES: [&str; TRIALS + 5] = [
    "recent error 1",
    "recent error 2",
    "recent error 3",
    "recent error 4",
    "recent error 5",
    "near error",
    "middle error",
    "far error",
    "bias 2",
    "bias 4",
    "next forecast",
    "typical forecast",
    "share of trials",
];
const NEXT_FORECAST: usize = TRIALS + SIGNED_TRIALS.len();
const SHARE_OF_TRIALS: usize = NEXT_FORECAST + 2;
pub const LEAD_FEATURES: [&str; 12] = [
    "consensus",
    "log lead",
    "inverse lead",
    "lead within 24",
    "lead within 168",
    "lead by history",
    "variation between cycles",
    "steepness of the profile",
    "calendar 1",
    "calendar 2",
    "calendar 3",
    "calendar 4",
];
/// What a gate knows of each lead's place in the day and the week.
pub type CalendarFeatures = [f32; 4];

const LEADS_IN_A_TRIAL: usize = 4;
const OUTGROWN_RANGE: f64 = 1.5;
const NEWEST_SHOWN: usize = 24;
const RECENT_VALUES: usize = 288;
/// Changes are summarised over so many of the newest values.
const CHANGE_SPANS: [usize; 4] = [4, 12, 48, RECENT_VALUES];

/// Sizes that the network takes shares of, since it could not put out large numbers exactly.
#[derive(Default)]
pub struct Scales {
    /// The lowest and the highest of the recent values, which rare bursts may reach again.
    pub recent_range: [f32; 2],
    /// The same of all that is known.
    pub whole_range: [f32; 2],
    /// What recurring bursts and dips add to the mean.
    pub steady_excess: f32,
}

pub struct Situation {
    pub ruler: Ruler,
    /// The series as a whole.
    pub context: Inputs,
    pub scales: Scales,
    pub experts: Vec<[f32; EXPERT_FEATURES.len()]>,
    pub leads: Vec<[f32; LEAD_FEATURES.len()]>,
    /// A row for each lead, with each expert's forecast. It is NaN where one cannot say.
    pub forecasts: Vec<f32>,
}

/// Each expert's misses since `back` slots ago, at a few leads.
fn recent_trial(experts: &Experts<'_>, back: usize) -> Vec<Misses> {
    let reach = back.min(experts.roster.trial_reach);
    let count = reach.min(LEADS_IN_A_TRIAL);
    let leads: Vec<usize> = (1..=count).map(|part| part * reach / count - 1).collect();
    let mut misses = vec![Misses::default(); experts.roster.expert_count()];
    experts.trial(back, &leads, |_, expert, miss| misses[expert].add(miss));
    misses
}

/// A whole number that is ordered as `value` is, in single precision. Such sort several times as fast.
fn rank_key(value: f64) -> i32 {
    let bits = (value as f32).to_bits() as i32;
    bits ^ ((bits >> 31) & i32::MAX)
}

fn value_of(key: i32) -> f64 {
    f32::from_bits((key ^ ((key >> 31) & i32::MAX)) as u32).into()
}

impl Situation {
    pub fn new(
        roster: &'static Roster,
        grid: &Grid,
        tables: Tables<'_>,
        statistics: &Statistics,
        leads: &[usize],
        calendar: impl FnMut(usize) -> CalendarFeatures,
    ) -> Self {
        let experts = statistics.experts(roster, grid, tables);
        let count = roster.expert_count();
        let mut situation = Self {
            ruler: grid.ruler,
            context: Inputs::with_room(),
            scales: Scales::default(),
            experts: vec![[0.0; EXPERT_FEATURES.len()]; count],
            leads: Vec::with_capacity(leads.len()),
            forecasts: Vec::new(),
        };
        situation.show_trials(&experts, statistics);
        situation.show_recent_values(&experts);
        situation.show_statistics(&experts, statistics);

        let forecasts = experts.forecasts(grid.now(), &[&[0, roster.typical_lead], leads].concat());
        let (shown, asked) = forecasts.split_at(2 * count);
        for (expert, features) in situation.experts.iter_mut().enumerate() {
            features[NEXT_FORECAST] = signed(shown[expert]);
            features[NEXT_FORECAST + 1] = signed(shown[count + expert]);
        }
        let held = |forecast: &f64| {
            if forecast.is_finite() {
                limited(*forecast)
            } else {
                f32::NAN
            }
        };
        situation.forecasts = asked.iter().map(held).collect();
        situation.show_leads(&experts, leads, calendar);
        situation
    }

    /// The hash that weights for this situation carry.
    #[cfg_attr(not(test), allow(dead_code, reason = "the trainer and a test use it"))]
    pub fn layout(&self, roster: &Roster) -> u64 {
        self.context
            .layout((roster, EXPERT_FEATURES, LEAD_FEATURES))
    }

    /// Raises the experts that lie below the series' `floor` to it. An idle series is then forecast
    /// at exactly its floor, and not by a balance of experts on both sides.
    pub fn above(mut self, floor: f64) -> Self {
        let floor = limited(self.ruler.measure(floor));
        for forecast in self
            .forecasts
            .iter_mut()
            .filter(|forecast| **forecast < floor)
        {
            *forecast = floor;
        }
        self
    }

    fn show_trials(&mut self, experts: &Experts<'_>, statistics: &Statistics) {
        for (trial, back) in experts.roster.trial_origins.into_iter().enumerate() {
            let misses = recent_trial(experts, back);
            self.show_errors(trial, misses.iter().map(|misses| misses.mean_size()));
            if let Some(position) = SIGNED_TRIALS.iter().position(|signed| *signed == trial) {
                for (features, misses) in self.experts.iter_mut().zip(&misses) {
                    features[TRIALS + position] = signed(misses.bias());
                }
            }
        }
        let rescale = statistics.unit / self.ruler.unit;
        for group in 0..LONG_RUN_TRIALS {
            let errors = statistics.long_run_errors.iter();
            self.show_errors(
                RECENT_TRIALS + group,
                errors.map(|errors| rescale * errors[group].to_f64()),
            );
        }
    }

    /// Shows each expert's error relative to the typical one, and that and the least as context.
    fn show_errors(&mut self, trial: usize, errors: impl Iterator<Item = f64>) {
        let logs: Vec<f32> = errors.map(log_size).collect();
        let known = || logs.iter().copied().filter(|log| !log.is_nan());
        let Some(least) = known().reduce(f32::min) else {
            return self.context.add("errors of a trial", [0.0; 3]);
        };
        let typical = known().sum::<f32>() / known().count() as f32;
        self.context
            .add("errors of a trial", [1.0, typical / 2.0, least / 2.0]);
        for (features, log) in self
            .experts
            .iter_mut()
            .zip(&logs)
            .filter(|(_, log)| !log.is_nan())
        {
            features[trial] = log - typical;
            features[SHARE_OF_TRIALS] += 1.0 / TRIALS as f32;
        }
    }

    fn show_recent_values(&mut self, experts: &Experts<'_>) {
        let plain = &experts.residuals[0];
        let count = plain.values.len();
        let recent = count.saturating_sub(RECENT_VALUES)..count;
        let values = &plain.values[recent.clone()];
        let extent = Extent::over(values.iter().copied());
        self.scales.recent_range = [extent.low, extent.high].map(limited);

        let newest_first = values
            .iter()
            .rev()
            .copied()
            .chain(std::iter::repeat(f64::NAN));
        self.context.add(
            "newest values",
            newest_first.skip(1).take(NEWEST_SHOWN).map(signed),
        );
        let changes: Vec<f64> = values
            .windows(2)
            .rev()
            .map(|pair| (pair[1] - pair[0]).abs())
            .collect();
        let mean_change = |span: usize| sized(mean(changes.iter().copied().take(span)));
        self.context
            .add("mean changes", CHANGE_SPANS.map(mean_change));
        let unchanged = changes.iter().filter(|change| **change == 0.0).count();
        self.context
            .add("share unchanged", [unchanged as f32 / values.len() as f32]);
        let mut ordered: Vec<i32> = changes.iter().map(|change| rank_key(*change)).collect();
        let middle = ordered.len() / 2;
        let median_change = (middle > 0).then(|| value_of(*ordered.select_nth_unstable(middle).1));
        self.context
            .add("median change", [sized(median_change.unwrap_or(f64::NAN))]);
        let lately = Extent::over(values.iter().rev().take(CHANGE_SPANS[2]).copied());
        self.context
            .add("range of 48", [lately.low, lately.high].map(signed));

        ordered.clear();
        ordered.extend(values.iter().map(|value| rank_key(*value)));
        ordered.sort_unstable();
        let percentile =
            |percent: usize| signed(value_of(ordered[percent * (ordered.len() - 1) / 100]));
        self.context.add(
            "percentiles",
            [100, 98, 90, 75, 50, 25, 10, 0].map(percentile),
        );

        let since_break = plain.since_break(recent, 1, Sums::explained_by_mean).len();
        let grid = experts.sources.grid;
        let in_newest_slots = count - plain.count_before(grid.now().saturating_sub(24));
        self.context
            .add("values since a break", [(since_break as f32).ln() / 3.0]);
        self.context.add(
            "values known",
            [
                (count.min(2048) as f32).ln() / 4.0,
                in_newest_slots as f32 / 24.0,
            ],
        );
        self.context.add("zero", [signed(grid.zero()) / 3.0]);
        self.context.add(
            "hours in a slot",
            [(grid.step_ms.max(HOUR_MS) as f32 / HOUR_MS as f32).ln() / 2.0],
        );
    }

    fn show_statistics(&mut self, experts: &Experts<'_>, statistics: &Statistics) {
        let rescale = statistics.unit / self.ruler.unit;
        let [low, high] = self.scales.recent_range;
        self.scales.whole_range = [
            limited(self.ruler.measure(statistics.range.low)).min(low),
            limited(self.ruler.measure(statistics.range.high)).max(high),
        ];

        self.scales.steady_excess = limited(rescale * f64::from(statistics.steady_excess));
        let Self {
            context,
            scales,
            ruler,
            ..
        } = self;
        let cycle = statistics.cycle;
        // A series that has gone far beyond its range since the training no longer turns back there.
        let known_range = (statistics.range.high - statistics.range.low) / ruler.unit;
        let is_outgrown =
            f64::from(scales.whole_range[1] - scales.whole_range[0]) > OUTGROWN_RANGE * known_range;
        let turns = if is_outgrown {
            [0; 2]
        } else {
            statistics.turns
        };
        context.add(
            "usual deviation",
            [sized(statistics.usual_deviation / ruler.unit)],
        );
        context.add(
            "found cycle",
            [cycle.strength as f32, (cycle.period as f32).ln_1p() / 3.0],
        );
        context.add(
            "whole range",
            scales.whole_range.map(|end| signed(end.into()) / 2.0),
        );
        context.add("turns", turns.map(|count| f32::from(count).ln_1p() / 2.0));
        context.add(
            "recurring extremes",
            statistics
                .recurring
                .map(|own| signed(rescale * f64::from(own))),
        );
        context.add(
            "steady excess",
            [signed(4.0 * f64::from(scales.steady_excess))],
        );
        context.add(
            "spreads of analogues",
            statistics.analogue_spreads(experts).map(sized),
        );
    }

    fn show_leads(
        &mut self,
        experts: &Experts<'_>,
        leads: &[usize],
        mut calendar: impl FnMut(usize) -> CalendarFeatures,
    ) {
        let grid = experts.sources.grid;
        let [usual_at, upper_at] = experts
            .roster
            .variation
            .map(|profile| experts.sources.reader(profile, grid.now()));
        let mut answered: Vec<i32> = Vec::with_capacity(self.experts.len());
        for (lead, row) in leads
            .iter()
            .copied()
            .zip(self.forecasts.chunks(self.experts.len()))
        {
            answered.clear();
            answered.extend(
                row.iter()
                    .filter(|forecast| !forecast.is_nan())
                    .map(|own| rank_key((*own).into())),
            );
            if answered.is_empty() {
                answered.push(0);
            }
            let middle = answered.len() / 2;
            let consensus = value_of(*answered.select_nth_unstable(middle).1);
            let time = grid.now() + lead;
            let distance = (lead + 1) as f32;
            let usual = usual_at(time).value;
            let [first, second, third, fourth] = calendar(lead);
            self.leads.push([
                signed(consensus),
                distance.ln() / 3.0,
                1.0 / distance,
                distance.min(24.0) / 24.0,
                distance.min(168.0) / 168.0,
                (distance / grid.now() as f32).ln_1p().min(4.0),
                sized(upper_at(time).value - usual),
                sized((usual - usual_at(time - 1).value).abs()),
                first,
                second,
                third,
                fourth,
            ]);
        }
    }
}
