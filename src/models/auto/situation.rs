//! What the network is shown of a series at one moment. The trainer's examples are made by this
//! code too.
//!
//! Values are measured from the newest one, in units of the series' own spread.

use super::{
    grid::{Grid, Ruler},
    panel::{Misses, Panel, Sources, Tables},
    profile::is_weekend,
    roster::{LONG_RUN_TRIALS, Profile, RECENT_TRIALS, Roster},
    track::Sums,
    traits::Traits,
};
use crate::{
    series::{Extent, time::HOUR_MS},
    stats::{mean, median},
};

const TRIALS: usize = RECENT_TRIALS + LONG_RUN_TRIALS;
/// The trials whose bias is shown too.
const SIGNED_TRIALS: [usize; 2] = [2, 4];
/// An expert's errors, its biases, its forecasts for two leads, and how many trials it took part
/// in.
pub const EXPERT_FEATURES: usize = TRIALS + SIGNED_TRIALS.len() + 3;
pub const LEAD_FEATURES: usize = 8;
const LEADS_IN_A_TRIAL: usize = 6;
const NEWEST_SHOWN: usize = 16;
const RECENT_VALUES: usize = 288;
/// Sizes below this count as zero.
const NEGLIGIBLE: f64 = 0.003;
/// No forecast lies further out, so that the network's sums stay finite.
const MAX_FORECAST: f64 = 1e5;

pub struct Situation {
    pub ruler: Ruler,
    /// The series as a whole.
    pub context: Vec<f32>,
    /// The lowest and the highest of its recent values, which rare bursts may reach again.
    pub range: [f32; 2],
    pub experts: Vec<[f32; EXPERT_FEATURES]>,
    pub leads: Vec<[f32; LEAD_FEATURES]>,
    /// A row for each lead, with each expert's forecast. It is NaN where one cannot say.
    pub forecasts: Vec<f32>,
}

/// Near zero it is the value itself, and far out it grows like a logarithm. Roots vectorise.
#[inline]
pub fn squash(value: f32) -> f32 {
    (8.0 * ((1.0 + value.abs()).sqrt().sqrt().sqrt() - 1.0)).copysign(value)
}

/// A signed measure as a feature. An unknown one is zero.
fn signed(measure: f64) -> f32 {
    if measure.is_finite() {
        squash(measure.clamp(-MAX_FORECAST, MAX_FORECAST) as f32)
    } else {
        0.0
    }
}

/// NaN stays NaN.
fn log_size(size: f64) -> f32 {
    ((size + NEGLIGIBLE).clamp(NEGLIGIBLE, MAX_FORECAST) as f32).ln()
}

/// A size as a feature. An unknown one is zero.
pub(super) fn sized(size: f64) -> f32 {
    if size.is_nan() {
        0.0
    } else {
        log_size(size) / 2.0
    }
}

/// Each expert's misses since `back` slots ago, at a few leads.
fn recent_trial(panel: &Panel<'_>, back: usize) -> Vec<Misses> {
    let reach = back.min(panel.roster.trial_reach);
    let count = reach.min(LEADS_IN_A_TRIAL);
    let leads: Vec<usize> = (1..=count).map(|part| part * reach / count - 1).collect();
    let mut misses = vec![Misses::default(); panel.roster.expert_count()];
    panel.trial(back, &leads, |_, expert, miss| misses[expert].add(miss));
    misses
}

impl Situation {
    pub(super) fn new(
        roster: &'static Roster,
        grid: &Grid,
        tables: Tables<'_>,
        traits: &Traits,
        leads: &[usize],
    ) -> Self {
        let sources = Sources {
            grid,
            tables,
            found_period: traits.cycle.period,
        };
        let panel = Panel::new(roster, sources, roster.lookback, &traits.coefficients);
        let experts = roster.expert_count();
        let mut situation = Self {
            ruler: grid.ruler,
            context: Vec::with_capacity(96),
            range: [0.0; 2],
            experts: vec![[0.0; EXPERT_FEATURES]; experts],
            leads: Vec::with_capacity(leads.len()),
            forecasts: Vec::new(),
        };
        situation.show_trials(&panel, traits);
        situation.show_series(&panel, traits);

        let forecasts = panel.forecasts(grid.now(), &[&[0, roster.typical_lead], leads].concat());
        let (shown, asked) = forecasts.split_at(2 * experts);
        for (expert, features) in situation.experts.iter_mut().enumerate() {
            features[EXPERT_FEATURES - 3] = signed(shown[expert]);
            features[EXPERT_FEATURES - 2] = signed(shown[experts + expert]);
        }
        let held = |forecast: &f64| {
            if forecast.is_finite() {
                forecast.clamp(-MAX_FORECAST, MAX_FORECAST) as f32
            } else {
                f32::NAN
            }
        };
        situation.forecasts = asked.iter().map(held).collect();
        situation.show_leads(&panel, leads, asked);
        situation
    }

    /// Raises the experts that lie below the series' `floor` to it. An idle series is then forecast
    /// at exactly its floor, and not by a balance of experts on both sides.
    pub fn above(mut self, floor: f64) -> Self {
        let floor = self.ruler.measure(floor).min(MAX_FORECAST) as f32;
        for forecast in self
            .forecasts
            .iter_mut()
            .filter(|forecast| **forecast < floor)
        {
            *forecast = floor;
        }
        self
    }

    fn show_trials(&mut self, panel: &Panel<'_>, traits: &Traits) {
        for (trial, back) in panel.roster.trial_origins.into_iter().enumerate() {
            let misses = recent_trial(panel, back);
            self.show_errors(trial, misses.iter().map(|misses| misses.mean_size()));
            if let Some(position) = SIGNED_TRIALS.iter().position(|signed| *signed == trial) {
                for (features, misses) in self.experts.iter_mut().zip(&misses) {
                    features[TRIALS + position] = signed(misses.bias());
                }
            }
        }
        let rescale = traits.unit / self.ruler.unit;
        for group in 0..LONG_RUN_TRIALS {
            let errors = traits
                .long_run_errors
                .iter()
                .map(|errors| rescale * f64::from(errors[group]));
            self.show_errors(RECENT_TRIALS + group, errors);
        }
    }

    /// Shows each expert's error relative to the typical one, and that and the least as context.
    fn show_errors(&mut self, trial: usize, errors: impl Iterator<Item = f64>) {
        let logs: Vec<f32> = errors.map(log_size).collect();
        let known = || logs.iter().copied().filter(|log| !log.is_nan());
        let Some(least) = known().reduce(f32::min) else {
            return self.context.extend([0.0; 3]);
        };
        let typical = known().sum::<f32>() / known().count() as f32;
        self.context.extend([1.0, typical / 2.0, least / 2.0]);
        for (features, log) in self
            .experts
            .iter_mut()
            .zip(&logs)
            .filter(|(_, log)| !log.is_nan())
        {
            features[trial] = log - typical;
            features[EXPERT_FEATURES - 1] += 1.0 / TRIALS as f32;
        }
    }

    fn show_series(&mut self, panel: &Panel<'_>, traits: &Traits) {
        let grid = panel.sources.grid;
        let plain = &panel.tracks[0];
        let count = plain.residuals.len();
        let recent = count.saturating_sub(RECENT_VALUES)..count;
        let mut values = plain.residuals[recent.clone()].to_vec();
        let extent = Extent::over(values.iter().copied());
        self.range =
            [extent.low, extent.high].map(|end| end.clamp(-MAX_FORECAST, MAX_FORECAST) as f32);
        let newest_first = values
            .iter()
            .rev()
            .copied()
            .chain(std::iter::repeat(f64::NAN));
        self.context
            .extend(newest_first.skip(1).take(NEWEST_SHOWN).map(signed));

        let mut changes: Vec<f64> = values
            .windows(2)
            .rev()
            .map(|pair| (pair[1] - pair[0]).abs())
            .collect();
        for span in [4, 12, 48, RECENT_VALUES] {
            self.context
                .push(sized(mean(changes.iter().copied().take(span))));
        }
        let unchanged = changes.iter().filter(|change| **change == 0.0).count();
        self.context.push(unchanged as f32 / values.len() as f32);
        self.context.push(sized(median(&mut changes)));

        let mut below = values.as_mut_slice();
        for percent in [100, 98, 90, 75, 50, 25, 10, 0] {
            let rank = percent * (recent.len() - 1) / 100;
            self.context.push(signed(
                *below.select_nth_unstable_by(rank, f64::total_cmp).1,
            ));
            below = &mut below[..=rank];
        }

        let since_break = plain.since_break(recent, 1, Sums::explained_by_mean).len();
        let in_newest_slots = count - plain.count_before(grid.now().saturating_sub(24));
        self.context.extend([
            (since_break as f32).ln() / 3.0,
            (count.min(2048) as f32).ln() / 4.0,
            in_newest_slots as f32 / 24.0,
            signed(grid.zero()) / 3.0,
            sized(traits.usual_deviation / self.ruler.unit),
            traits.cycle.strength as f32,
            (traits.cycle.period as f32).ln_1p() / 3.0,
            (grid.step_ms.max(HOUR_MS) as f32 / HOUR_MS as f32).ln() / 2.0,
        ]);
    }

    fn show_leads(&mut self, panel: &Panel<'_>, leads: &[usize], forecasts: &[f64]) {
        let grid = panel.sources.grid;
        let [usual_at, upper_at] = panel
            .roster
            .variation
            .map(|profile| panel.sources.reader(profile, grid.now()));
        // A grid with tables is not on the local clock.
        let knows_weekdays = matches!(panel.roster.variation[0], Profile::Seasonal(_));
        let mut answered = Vec::with_capacity(self.experts.len());
        for (lead, row) in leads
            .iter()
            .copied()
            .zip(forecasts.chunks(self.experts.len()))
        {
            answered.clear();
            answered.extend(row.iter().filter(|forecast| forecast.is_finite()));
            let time = grid.now() + lead;
            let distance = (lead + 1) as f32;
            self.leads.push([
                // The network also compares each expert with this, their consensus.
                signed(median(&mut answered)),
                distance.ln() / 3.0,
                1.0 / distance,
                distance.min(24.0) / 24.0,
                distance.min(168.0) / 168.0,
                (distance / grid.now() as f32).ln_1p().min(4.0),
                sized(upper_at(time).value - usual_at(time).value),
                f32::from(knows_weekdays && is_weekend(grid.weekday(time))),
            ]);
        }
    }
}
