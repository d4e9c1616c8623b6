//! How a slot looks part of the way through, beside how it ends.
//!
//! The hourly experts learn from whole hours, yet the newest hour is seldom whole. Where a series
//! has a cycle within the hour, such as a job at minute 0, that hour's mean and closing values so
//! far are off by much the same amount every time. Those amounts are measured, and taken out before
//! the experts see the newest hour.

use serde::{Deserialize, Serialize};

use super::rounded;
use crate::{
    series::{
        Closing, GlitchFilter, Sample, View, Window, between,
        time::{Zone, estimate_step},
    },
    stats::{mean, variance},
};

const MAX_PARTS: i64 = 60;
/// The newest slots that are learnt from, and the fewest.
const SLOTS: i64 = 168;
const MIN_SLOTS: usize = 6;
/// An amount counts only beyond this many standard errors.
const SIGNIFICANCE: f64 = 3.0;
/// A slot's mean and its two closing values.
const FIGURES: usize = 3;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PartialSlot {
    unit: f64,
    /// The figures' amounts at the end of each equal part of a slot, in multiples of `unit`.
    #[serde(with = "rounded")]
    amounts: Vec<f32>,
}

fn part_of(time_ms: i64, step_ms: i64, parts: usize) -> usize {
    (time_ms % step_ms * parts as i64 / step_ms) as usize
}

fn shrunk_mean(amounts: &[f64]) -> f64 {
    let average = mean(amounts.iter().copied());
    let doubt = SIGNIFICANCE.powi(2) * variance(amounts.iter().copied())
        / amounts.len() as f64
        / average.powi(2);
    if amounts.len() >= MIN_SLOTS && doubt < 1.0 {
        average * (1.0 - doubt)
    } else {
        0.0
    }
}

impl PartialSlot {
    /// `None` if no part of a slot is reliably off.
    pub fn fit(samples: &[Sample], step_ms: i64, filter: Option<GlitchFilter>) -> Option<Self> {
        let recent = between(
            samples,
            (samples.last()?.time_ms / step_ms - SLOTS) * step_ms..i64::MAX,
        );
        let parts = Some((step_ms / estimate_step(recent)).min(MAX_PARTS) as usize)
            .filter(|parts| *parts > 1)?;
        let mut window = Window::new(step_ms, 1, filter);
        let mut seen = vec![Vec::new(); parts * FIGURES];
        for slot in recent.chunk_by(|a, b| a.time_ms / step_ms == b.time_ms / step_ms) {
            let mut states = vec![None; parts];
            for sample in slot {
                window.push(*sample);
                let view = window.view(&Zone::UTC);
                states[part_of(sample.time_ms, step_ms, parts)] =
                    Some([view.last(), view.closing[0], view.closing[1]]);
            }
            let Some(end) = states[parts - 1] else {
                continue;
            };
            for (own, state) in seen.chunks_mut(FIGURES).zip(states) {
                let amounts = state
                    .into_iter()
                    .flatten()
                    .zip(end)
                    .map(|(so_far, in_the_end)| so_far - in_the_end);
                own.iter_mut()
                    .zip(amounts)
                    .for_each(|(own, amount)| own.push(amount));
            }
        }
        let amounts: Vec<f64> = seen.iter().map(|amounts| shrunk_mean(amounts)).collect();
        let unit = Some(
            amounts
                .iter()
                .fold(0.0, |most, amount| amount.abs().max(most)),
        )
        .filter(|unit| *unit > 0.0)?;
        let mut amounts: Vec<f32> = amounts
            .iter()
            .map(|amount| (amount / unit) as f32)
            .collect();
        rounded::in_place(&mut amounts);
        Some(Self { unit, amounts })
    }

    /// The values and closing values of `view`, whose newest slot is filled until `origin_ms`, with
    /// the amounts taken out. `None` if that leads away from the slot before, as when the job has
    /// moved or stopped.
    pub fn corrected(&self, view: View<'_>, origin_ms: i64) -> Option<(Vec<f64>, Closing)> {
        let first = FIGURES * part_of(origin_ms - 1, view.step_ms, self.amounts.len() / FIGURES);
        let [in_mean, in_last, in_average] =
            std::array::from_fn(|figure| self.unit * f64::from(self.amounts[first + figure]));
        let newest = *view.values.last()?;
        let before = view.settled().last();
        let values = || [view.settled().values, &[newest - in_mean]].concat();
        ((newest - in_mean - before).abs() < (newest - before).abs()).then(|| {
            (
                values(),
                [view.closing[0] - in_last, view.closing[1] - in_average],
            )
        })
    }
}
