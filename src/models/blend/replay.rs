//! Forecasts from past origins. Models only ever hold the slots before an origin, so every error is
//! out of sample.

use std::ops::Range;

use nalgebra::DMatrix;

use super::{lead_groups, predict, volatility::Volatility};
use crate::{
    models::registry::AnyModel,
    series::{Closing, View},
};

const MAX_ORIGINS: usize = 300;
/// For a costly model.
const FEW_ORIGINS: usize = 48;
/// The oldest origin lies at most this many values back.
const MAX_AGE: usize = 4000;
/// An origin's weight falls to 1/e this many origins back.
const RECENCY_ORIGINS: f32 = 250.0;
/// Every origin forecasts at least this far.
const MIN_REACH: usize = 12;
/// Parameters are estimated anew when the past has grown by this factor.
const REFIT_GROWTH: f64 = 1.6;
/// Scaled errors are held within this, so that their squares sum safely in `f32`.
const MAX_ERROR: f32 = 1e6;

/// The whole history on a grid.
#[derive(Clone, Copy)]
pub struct Past<'a> {
    pub view: View<'a>,
    /// One for each slot that holds a value.
    pub closings: &'a [Closing],
    /// How far single observations lie from their mean, which stands in while there are few slots
    /// to judge by.
    pub scatter: f64,
}

/// The forecasts for one group of leads: a case for each origin and lead, in that order.
pub struct Cases {
    pub leads: Range<usize>,
    /// A column for each row of the models, with room to spare at its end: forecast minus outcome
    /// in units of the volatility. Zero where there was no outcome.
    pub errors: DMatrix<f32>,
    /// The case's recency. Zero where there was no outcome.
    pub weights: Vec<f32>,
    /// The volatility, relative to the usual.
    pub scales: Vec<f32>,
    /// Where each origin's cases start, and at the end their number.
    pub starts: Vec<usize>,
}

impl Cases {
    /// Each row's errors.
    pub fn rows(&self) -> impl Iterator<Item = &[f32]> {
        self.errors.as_slice().chunks(self.errors.nrows().max(1))
    }

    pub fn of_origin(&self, origin: usize) -> Range<usize> {
        self.starts[origin]..self.starts[origin + 1]
    }
}

pub struct Replay {
    pub groups: Vec<Cases>,
    /// How many slots lay behind each origin, oldest first.
    pub origins: Vec<usize>,
}

/// Room that one origin after another works in.
#[derive(Default)]
struct Scratch {
    targets: Vec<f64>,
    units: Vec<f64>,
}

/// How many values lie behind each origin, oldest first. Recent origins are dense and old ones
/// sparse.
fn choose_origins(present: usize, min_history: usize, most: usize) -> Vec<usize> {
    let span = present
        .saturating_sub(min_history.max(present / 8))
        .min(MAX_AGE);
    let count = span.min(most);
    (1..=count)
        .rev()
        .map(|age| present - age - (span - count) * age * age / (count * count))
        .collect()
}

/// Neighbouring origins make nearly the same distant errors, so only some look far ahead.
fn reach_at(age: usize, reach: usize) -> usize {
    let sevenths = [0, 1, 3, 7][(age.trailing_zeros() as usize).min(3)];
    (reach * sevenths).div_ceil(7).max(MIN_REACH).min(reach)
}

impl Replay {
    pub fn run(
        models: &mut [AnyModel],
        volatility: &mut Volatility,
        past: Past<'_>,
        reach: usize,
        min_history: usize,
    ) -> Self {
        let rows: usize = models.iter().map(|model| model.get().rows()).sum();
        let ends: Vec<usize> = past
            .view
            .observed()
            .map(|(slot, _)| (slot + 1 - past.view.start()) as usize)
            .collect();
        let few = models.iter().all(|model| model.get().is_costly());
        let chosen = choose_origins(
            ends.len(),
            min_history,
            if few { FEW_ORIGINS } else { MAX_ORIGINS },
        );
        let reach_at = |age: usize, reach: usize| {
            if chosen.len() <= FEW_ORIGINS {
                reach
            } else {
                reach_at(age, reach)
            }
        };
        let ages = || (1..=chosen.len()).rev();
        let empty = |leads: Range<usize>| {
            let room = ages()
                .map(|age| {
                    reach_at(age, reach)
                        .min(leads.end)
                        .saturating_sub(leads.start)
                })
                .sum();
            let errors = DMatrix::zeros(room, rows);
            Cases {
                leads,
                errors,
                weights: Vec::with_capacity(room),
                scales: Vec::with_capacity(room),
                starts: vec![0],
            }
        };
        let mut replay = Self {
            groups: lead_groups(reach).map(empty).collect(),
            origins: Vec::new(),
        };
        let mut forecasts = Vec::new();
        let mut scales = Vec::new();
        let mut scratch = Scratch::default();
        let mut fitted_on = vec![0; models.len()];
        for (age, &present) in ages().zip(&chosen) {
            let known = View {
                closing: past.closings[present - 1],
                ..past.view.head(ends[present - 1])
            };
            let outcomes = &past.view.values[known.values.len()..];
            let outcomes = &outcomes[..reach_at(age, reach).min(outcomes.len())];
            forecasts.resize(rows * outcomes.len(), 0.0);
            let mut unfilled = forecasts.as_mut_slice();
            for (model, fitted_on) in models.iter_mut().zip(&mut fitted_on) {
                let (own, rest) = unfilled.split_at_mut(model.get().rows() * outcomes.len());
                unfilled = rest;
                if present < model.get().min_history() {
                    own.fill(known.last());
                    continue;
                }
                if present as f64 >= *fitted_on as f64 * REFIT_GROWTH {
                    model.get_mut().fit(known);
                    *fitted_on = present;
                }
                model.get_mut().advance(known.settled());
                predict(model, known, own);
            }
            scales.resize(outcomes.len(), 0.0);
            volatility.advance(known.settled());
            volatility.predict(known, &mut scales);
            if scales[0] > 0.0 {
                replay.origins.push(known.values.len());
                replay.record(
                    &forecasts,
                    outcomes,
                    &scales,
                    (-(age as f32) / RECENCY_ORIGINS).exp(),
                    volatility.usual,
                    &mut scratch,
                );
            }
        }
        replay
    }

    fn record(
        &mut self,
        forecasts: &[f64],
        outcomes: &[f64],
        scales: &[f64],
        recency: f32,
        usual: f64,
        scratch: &mut Scratch,
    ) {
        let within =
            |leads: &Range<usize>| leads.start.min(outcomes.len())..leads.end.min(outcomes.len());
        let Scratch { targets, units } = scratch;
        // A missing outcome gets a unit of zero, so that the loop below has no branch.
        targets.clear();
        targets.extend(
            outcomes
                .iter()
                .map(|outcome| if outcome.is_nan() { 0.0 } else { *outcome }),
        );
        units.clear();
        let unit = |(scale, outcome): (&f64, &f64)| {
            if outcome.is_nan() {
                0.0
            } else {
                scale.recip().min(f64::MAX)
            }
        };
        units.extend(scales.iter().zip(outcomes).map(unit));
        for cases in &mut self.groups {
            let leads = within(&cases.leads);
            let room = cases.errors.nrows();
            let first = cases.weights.len();
            for (case, lead) in (first..).zip(leads) {
                let errors = &mut cases.errors.as_mut_slice()[case..];
                let target = targets[lead];
                let unit = units[lead];
                for (error, forecast) in errors
                    .iter_mut()
                    .step_by(room)
                    .zip(forecasts[lead..].iter().step_by(outcomes.len()))
                {
                    *error = (((forecast - target) * unit) as f32).clamp(-MAX_ERROR, MAX_ERROR);
                }
            }
        }
        for cases in &mut self.groups {
            let leads = within(&cases.leads);
            cases.weights.extend(
                outcomes[leads.clone()]
                    .iter()
                    .map(|outcome| if outcome.is_nan() { 0.0 } else { recency }),
            );
            cases
                .scales
                .extend(scales[leads].iter().map(|scale| (scale / usual) as f32));
            cases.starts.push(cases.weights.len());
        }
    }
}
