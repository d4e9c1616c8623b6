//! Forecasts from past origins. A model only ever holds the slots before an origin, so every error
//! is out of sample.

use super::volatility::Volatility;
use crate::{
    models::fitted::{Fitted, Unfitted},
    series::View,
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

/// One origin's forecast, lead by lead.
pub struct Trial {
    /// How many slots lay behind it.
    pub origin: usize,
    pub recency: f32,
    /// Outcome minus forecast in units of the volatility. NaN where there was no outcome.
    pub errors: Vec<f32>,
    /// The volatility, relative to the usual.
    pub scales: Vec<f32>,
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

/// The trials, oldest first.
pub fn run(
    model: &Unfitted,
    volatility: &mut Volatility,
    past: View<'_>,
    reach: usize,
) -> Vec<Trial> {
    let ends: Vec<usize> = past
        .observed()
        .map(|(slot, _)| (slot + 1 - past.start()) as usize)
        .collect();
    let most = if model.is_costly() {
        FEW_ORIGINS
    } else {
        MAX_ORIGINS
    };
    let chosen = choose_origins(ends.len(), model.min_history(), most);
    let mut trials = Vec::with_capacity(chosen.len());
    let mut latest: Option<(Fitted, usize)> = None;
    for (age, &present) in (1..=chosen.len()).rev().zip(&chosen) {
        let origin = ends[present - 1];
        let known = past.head(origin);
        let reach = if chosen.len() <= FEW_ORIGINS {
            reach
        } else {
            reach_at(age, reach)
        };
        let outcomes = &past.values[origin..past.values.len().min(origin + reach)];
        latest.take_if(|(_, fitted_on)| present as f64 >= *fitted_on as f64 * REFIT_GROWTH);
        let (fitted, _) = latest.get_or_insert_with(|| (model.fit(known), present));
        volatility.advance(known.settled());
        let scales = volatility.predict(known, outcomes.len());
        if scales[0] <= 0.0 {
            continue;
        }
        let misses = outcomes
            .iter()
            .zip(fitted.predict(known, outcomes.len()))
            .map(|(outcome, forecast)| outcome - forecast);
        trials.push(Trial {
            origin,
            recency: (-(age as f32) / RECENCY_ORIGINS).exp(),
            errors: misses
                .zip(&scales)
                .map(|(miss, scale)| ((miss / scale) as f32).clamp(-MAX_ERROR, MAX_ERROR))
                .collect(),
            scales: scales
                .iter()
                .map(|scale| (scale / volatility.usual) as f32)
                .collect(),
        });
    }
    trials
}
