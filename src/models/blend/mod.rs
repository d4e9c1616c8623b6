//! Blends experts by their out-of-sample errors, and learns how wrong the blend tends to be.
//!
//! `replay` forecasts from many past origins, `weights` turns those errors into weights for each
//! group of leads, and `spread` keeps the quantiles of the errors that remain. A single named model
//! is a blend of one expert.

mod replay;
mod shift;
mod spread;
mod volatility;
mod weights;

use std::ops::Range;

pub use replay::Past;
use serde::{Deserialize, Serialize};
pub use spread::{Knots, Levels, error_quantiles, logistic};

use self::{replay::Replay, shift::KnownLevels, spread::Spread, volatility::Volatility};
use super::{Plan, registry::AnyModel};
use crate::series::View;

/// The least that a live window holds. Averages follow it from where training left them, so
/// training may fall this many steps behind without their missing a value.
const MIN_LOOKBACK: usize = 128;
/// Where groups of leads that share weights end.
const GROUP_ENDS: [usize; 8] = [1, 2, 4, 8, 12, 24, 72, 240];
/// The stored weights of a group sum to this.
const WHOLE: f64 = 4096.0;

pub struct Expert {
    model: AnyModel,
    /// Its share of the weight, relative to the others, before anything is known of the series.
    prior: f64,
}

impl Expert {
    pub fn new(model: impl Into<AnyModel>, prior: f64) -> Self {
        Self {
            model: model.into(),
            prior,
        }
    }
}

/// Forecasts for consecutive slots.
pub struct Path {
    pub mean: Vec<f64>,
    pub median: Vec<f64>,
    /// The unit that the errors of each slot are measured in.
    pub scale: Vec<f64>,
}

impl Path {
    /// Prepends the rest of a newest slot that is only `filled` so far. This path treated that slot
    /// as complete and `without` ignored it, so the two are mixed in that proportion.
    pub fn lead_in(&mut self, without: Option<Self>, filled: f64) {
        let others = without.map(|path| [path.mean, path.median, path.scale]);
        for (index, own) in [&mut self.mean, &mut self.median, &mut self.scale]
            .into_iter()
            .enumerate()
        {
            let mut rest = own[0];
            if let Some(others) = &others {
                let other = &others[index];
                rest = other[0] + filled * (own[0] - other[1]);
                own.iter_mut()
                    .zip(&other[1..])
                    .for_each(|(own, other)| *own = other + filled * (*own - other));
            }
            own.insert(0, rest);
        }
        self.scale[0] = self.scale[0].max(0.5 * self.scale[1]);
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Blend {
    models: Vec<AnyModel>,
    reach: usize,
    lookback: usize,
    /// For each group of leads, each row's weight in the mean and in the median.
    weights: Vec<[u16; 2]>,
    spread: Spread,
    volatility: Volatility,
    /// Only a blend of several follows shifts. A named model does as its paper says.
    known_levels: Option<KnownLevels>,
}

/// The groups of leads below `reach`.
fn lead_groups(reach: usize) -> impl Iterator<Item = Range<usize>> + Clone {
    let ends = GROUP_ENDS
        .into_iter()
        .take_while(move |end| *end < reach)
        .chain([reach]);
    ends.scan(0, |start, end| Some(std::mem::replace(start, end)..end))
}

/// Fills `out` with a model's rows. Where it cannot say, the newest value stands in.
fn predict(model: &AnyModel, recent: View<'_>, out: &mut [f64]) {
    model
        .get()
        .predict(recent.tail(model.get().lookback().max(MIN_LOOKBACK)), out);
    if out
        .iter()
        .fold(false, |any, value| any | !value.is_finite())
    {
        let last = recent.last();
        out.iter_mut()
            .filter(|value| !value.is_finite())
            .for_each(|value| *value = last);
    }
}

/// Rounds weights to whole numbers that sum to [`WHOLE`] exactly.
fn quantize(weights: &[f64]) -> Vec<u16> {
    let mut rounded: Vec<u16> = weights
        .iter()
        .map(|weight| (weight * WHOLE) as u16)
        .collect();
    let missing = (WHOLE as u16).saturating_sub(rounded.iter().sum());
    if let Some(largest) = rounded.iter_mut().max() {
        *largest += missing;
    }
    rounded
}

impl Blend {
    /// Errors are measured only at origins with `min_history` values behind them.
    pub fn fit(experts: Vec<Expert>, plan: &Plan, past: Past<'_>, min_history: usize) -> Self {
        let experts: Vec<Expert> = experts
            .into_iter()
            .filter(|expert| expert.model.get().min_history() <= past.closings.len())
            .collect();
        let priors: Vec<f64> = experts
            .iter()
            .flat_map(|expert| std::iter::repeat_n(expert.prior, expert.model.get().rows()))
            .collect();
        let mut models: Vec<AnyModel> = experts.into_iter().map(|expert| expert.model).collect();
        let known_levels = (models.len() > 1).then(|| KnownLevels::of(past.view));
        let mut volatility = Volatility::new(past.view, past.scatter);
        let replay = Replay::run(&mut models, &mut volatility, past, plan.reach, min_history);
        let fits = weights::fit(&replay, &priors);
        let spread = Spread::measure(&replay, &fits, plan.reach);
        let weights = fits
            .iter()
            .flat_map(|fit| {
                quantize(&fit.mean)
                    .into_iter()
                    .zip(quantize(&fit.median))
                    .map(<[u16; 2]>::from)
            })
            .collect();
        Self {
            models,
            reach: plan.reach,
            lookback: 0,
            weights,
            spread,
            volatility,
            known_levels,
        }
        .pruned()
        .caught_up(past.view)
    }

    /// Drops the models that earned no weight, which then cost neither memory nor time.
    fn pruned(mut self) -> Self {
        let rows = self.rows();
        let mut keep_row = Vec::with_capacity(rows);
        self.models.retain(|model| {
            let own = keep_row.len()..keep_row.len() + model.get().rows();
            let used = self
                .weights
                .chunks(rows)
                .any(|group| group[own.clone()].iter().any(|pair| *pair != [0, 0]));
            keep_row.resize(own.end, used);
            used
        });
        let mut keep = keep_row.iter().cycle();
        self.weights
            .retain(|_| keep.next().is_some_and(|keep| *keep));
        self.weights.shrink_to_fit();
        self.models.shrink_to_fit();
        self
    }

    fn caught_up(mut self, past: View<'_>) -> Self {
        for model in self.models.iter_mut().map(AnyModel::get_mut) {
            model.fit(past);
            model.advance(past.settled());
            model.freeze();
        }
        self.volatility.advance(past.settled());
        self.lookback = self
            .models
            .iter()
            .map(|model| model.get().lookback() + 1)
            .fold(MIN_LOOKBACK, usize::max);
        self
    }

    fn rows(&self) -> usize {
        self.models.iter().map(|model| model.get().rows()).sum()
    }

    pub fn lookback(&self) -> usize {
        self.lookback
    }

    pub fn reach(&self) -> usize {
        self.reach
    }

    pub fn spread(&self) -> &Spread {
        &self.spread
    }

    /// The groups of leads below `reach`, with their weights. The last group of the training runs
    /// on without end.
    fn groups(&self, reach: usize) -> impl Iterator<Item = (Range<usize>, &[[u16; 2]])> + Clone {
        let trained = self.reach;
        lead_groups(trained)
            .map(move |leads| {
                leads.start..if leads.end == trained {
                    reach
                } else {
                    leads.end.min(reach)
                }
            })
            .take_while(|leads| !leads.is_empty())
            .zip(self.weights.chunks(self.rows()))
    }

    pub fn path(&self, recent: View<'_>, reach: usize) -> Path {
        // Summing departures from the newest value keeps a constant exact.
        let anchor = recent.last();
        let mut mean = vec![anchor; reach];
        let mut median = vec![anchor; reach];
        let groups: Vec<_> = self.groups(reach).collect();
        let mut forecasts = Vec::new();
        let mut first_row = 0;
        for model in &self.models {
            let rows = first_row..first_row + model.get().rows();
            first_row = rows.end;
            forecasts.resize(rows.len() * reach, 0.0);
            predict(model, recent, &mut forecasts);
            for (row, forecast) in rows.zip(forecasts.chunks(reach)) {
                for (leads, weights) in groups.iter().filter(|group| group.1[row] != [0, 0]) {
                    let [in_mean, in_median] = weights[row].map(|weight| f64::from(weight) / WHOLE);
                    for lead in leads.clone() {
                        mean[lead] += in_mean * (forecast[lead] - anchor);
                        median[lead] += in_median * (forecast[lead] - anchor);
                    }
                }
            }
        }
        if let Some(known_levels) = &self.known_levels {
            known_levels.follow(recent, &mut mean);
            known_levels.follow(recent, &mut median);
        }
        let mut scale = vec![0.0; reach];
        self.volatility.predict(recent, &mut scale);
        Path {
            mean,
            median,
            scale,
        }
    }

    /// Each name's mean weight over the first `reach` leads, largest first.
    pub fn weights(&self, reach: usize) -> Vec<(&'static str, f64)> {
        let mut by_row = vec![0; self.rows()];
        for (leads, weights) in self.groups(reach) {
            by_row
                .iter_mut()
                .zip(weights)
                .for_each(|(sum, pair)| *sum += usize::from(pair[0]) * leads.len());
        }
        let names = self
            .models
            .iter()
            .flat_map(|model| (0..model.get().rows()).map(|row| model.get().name(row)));
        let mut by_name: Vec<(&'static str, f64)> = Vec::with_capacity(self.models.len() + 1);
        for (name, sum) in names.zip(by_row).filter(|row| row.1 > 0) {
            let weight = sum as f64 / (WHOLE * reach as f64);
            match by_name.iter_mut().find(|known| known.0 == name) {
                Some(known) => known.1 += weight,
                None => by_name.push((name, weight)),
            }
        }
        by_name.sort_by(|a, b| b.1.total_cmp(&a.1));
        by_name
    }
}
