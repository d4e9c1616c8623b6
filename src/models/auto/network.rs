//! The gate's network, as `training/network.py` defines and trains it.
//!
//! One small encoder, shared by all experts, describes each. Together with the series' own features
//! they give the context. For each lead a second shared layer scores each expert, and a softmax
//! makes weights of the scores. These are gathered towards the experts that agree, and the weighted
//! forecast is then the median. A last head gives the gaps
//! between the quantiles, partly from how far the experts disagree and the series has ranged, and
//! how long errors last.

use super::situation::{EXPERT_FEATURES, LEAD_FEATURES, Situation, squash};
use crate::{
    models::distribution::{KNOTS, MEDIAN_KNOT},
    stats::dot,
};

const EXPERT_WIDTH: usize = 24;
const CONTEXT_WIDTH: usize = 96;
const LEAD_WIDTH: usize = 48;
const SCORE_WIDTH: usize = 16;
const HEAD_WIDTH: usize = 48;
const GAPS: usize = KNOTS - 1;
/// Each gap's own size, its shares of the disagreement and of the range, and the two figures of
/// persistence.
const OUTPUTS: usize = 3 * GAPS + 2;
/// This is taken off every weight, so that an expert which is far out and ruled out counts for
/// nothing.
const NEGLIGIBLE_WEIGHT: f32 = 0.001;
/// Experts that differ by less than about this many units of the series' spread are simply blended.
const LEAST_REACH: f32 = 1.0;

/// Each row holds what one input adds to the outputs, so that the inner loop runs along a row.
struct Rows<const WIDTH: usize>(Vec<[f32; WIDTH]>);

impl<const WIDTH: usize> Rows<WIDTH> {
    /// Takes the number of rows, the width and the rows off the front of `bytes`.
    fn read(bytes: &mut &[u8]) -> Option<Self> {
        let (&[rows, width], _) = bytes.as_chunks::<4>().0.split_first_chunk()?;
        let size = u32::from_le_bytes(rows) as usize * WIDTH * size_of::<f32>();
        let (numbers, rest) = bytes[8..].split_at_checked(size)?;
        *bytes = rest;
        let numbers: Vec<f32> = numbers
            .as_chunks()
            .0
            .iter()
            .copied()
            .map(f32::from_le_bytes)
            .collect();
        (u32::from_le_bytes(width) as usize == WIDTH).then(|| Self(numbers.as_chunks().0.to_vec()))
    }

    /// Adds each input times its row to `sums`.
    #[inline]
    fn add(&self, inputs: &[f32], mut sums: [f32; WIDTH]) -> [f32; WIDTH] {
        for (input, row) in inputs.iter().zip(&self.0) {
            for (sum, weight) in sums.iter_mut().zip(row) {
                *sum += input * weight;
            }
        }
        sums
    }

    /// The same from the bias, which is the row after those of the inputs.
    #[inline]
    fn apply(&self, inputs: &[f32]) -> [f32; WIDTH] {
        self.add(
            inputs,
            self.0.get(inputs.len()).copied().unwrap_or([0.0; WIDTH]),
        )
    }
}

#[inline]
fn relu<const WIDTH: usize>(mut values: [f32; WIDTH]) -> [f32; WIDTH] {
    for value in &mut values {
        *value = if *value > 0.0 { *value } else { 0.0 };
    }
    values
}

fn sigmoid(value: f32) -> f32 {
    1.0 / (1.0 + (-value).exp())
}

/// What the network says of one lead, in the situation's units.
pub struct Verdict {
    pub quantiles: [f32; KNOTS],
    /// The share of the error's variance that never fades, and in how many slots the rest falls to
    /// 1/e.
    pub lasting_share: f32,
    pub fading_slots: f32,
}

pub struct Verdicts {
    pub by_lead: Vec<Verdict>,
    /// A row for each lead, with each expert's weight.
    pub weights: Vec<f32>,
}

/// The fields are in the order of the file.
pub struct Network {
    identities: Rows<EXPERT_WIDTH>,
    expert_in: Rows<EXPERT_WIDTH>,
    expert_out: Rows<EXPERT_WIDTH>,
    context_in: Rows<CONTEXT_WIDTH>,
    context_out: Rows<CONTEXT_WIDTH>,
    context_to_lead: Rows<LEAD_WIDTH>,
    lead_in: Rows<LEAD_WIDTH>,
    lead_to_expert: Rows<EXPERT_WIDTH>,
    affinities: Rows<LEAD_WIDTH>,
    forecast_in: Rows<EXPERT_WIDTH>,
    score_in: Rows<SCORE_WIDTH>,
    score_out: Rows<SCORE_WIDTH>,
    head_in: Rows<HEAD_WIDTH>,
    head_out: Rows<OUTPUTS>,
}

/// Turns scores into weights that sum to 1. A score of minus infinity gets none.
fn softmax(scores: &mut [f32]) {
    let highest = scores.iter().copied().fold(f32::MIN, f32::max);
    scores
        .iter_mut()
        .for_each(|score| *score = (*score - highest).exp());
    let negligible = NEGLIGIBLE_WEIGHT * scores.iter().sum::<f32>();
    scores
        .iter_mut()
        .for_each(|score| *score = (*score - negligible).max(0.0));
    let total: f32 = scores.iter().sum();
    scores.iter_mut().for_each(|score| *score /= total);
}

/// How far the experts lie on one side of the median, on average.
#[derive(Clone, Copy, Default)]
struct Disagreement {
    weighted: f32,
    unweighted: f32,
}

/// The weighted sum of `term` over the forecasts. An expert that cannot say has no weight.
fn weighted_sum(weights: &[f32], forecasts: &[f32], term: impl Fn(f32) -> f32) -> f32 {
    let counted = weights
        .iter()
        .zip(forecasts)
        .filter(|(weight, _)| **weight > 0.0);
    counted
        .map(|(weight, forecast)| weight * term(*forecast))
        .sum()
}

fn blend(weights: &[f32], forecasts: &[f32]) -> f32 {
    weighted_sum(weights, forecasts, |forecast| forecast)
}

/// Moves weight from the experts that lie far from the blend to those near it. If nine in ten see a
/// jump coming, the median is at its top, and not nine tenths of the way up.
fn gather(weights: &mut [f32], forecasts: &[f32]) {
    let center = blend(weights, forecasts);
    let reach =
        weighted_sum(weights, forecasts, |forecast| (forecast - center).abs()) + LEAST_REACH;
    for (weight, forecast) in weights.iter_mut().zip(forecasts) {
        if *weight > 0.0 {
            *weight /= 1.0 + ((forecast - center) / reach).powi(2);
        }
    }
    let total: f32 = weights.iter().sum();
    weights.iter_mut().for_each(|weight| *weight /= total);
}

impl Network {
    /// `None` unless `bytes` hold layers of the right widths and nothing else.
    pub fn read(mut bytes: &[u8]) -> Option<Self> {
        let network = Self {
            identities: Rows::read(&mut bytes)?,
            expert_in: Rows::read(&mut bytes)?,
            expert_out: Rows::read(&mut bytes)?,
            context_in: Rows::read(&mut bytes)?,
            context_out: Rows::read(&mut bytes)?,
            context_to_lead: Rows::read(&mut bytes)?,
            lead_in: Rows::read(&mut bytes)?,
            lead_to_expert: Rows::read(&mut bytes)?,
            affinities: Rows::read(&mut bytes)?,
            forecast_in: Rows::read(&mut bytes)?,
            score_in: Rows::read(&mut bytes)?,
            score_out: Rows::read(&mut bytes)?,
            head_in: Rows::read(&mut bytes)?,
            head_out: Rows::read(&mut bytes)?,
        };
        bytes.is_empty().then_some(network)
    }

    fn describe(&self, experts: &[[f32; EXPERT_FEATURES]]) -> Vec<[f32; EXPERT_WIDTH]> {
        let describe = |(features, identity): (&[f32; EXPERT_FEATURES], &[f32; EXPERT_WIDTH])| {
            self.expert_out
                .add(&relu(self.expert_in.add(features, *identity)), *identity)
        };
        experts
            .iter()
            .zip(&self.identities.0)
            .map(describe)
            .collect()
    }

    fn context(&self, series: &[f32], experts: &[[f32; EXPERT_WIDTH]]) -> [f32; LEAD_WIDTH] {
        let mut means = [0.0; EXPERT_WIDTH];
        let mut highest = [f32::MIN; EXPERT_WIDTH];
        for expert in experts {
            for index in 0..EXPERT_WIDTH {
                means[index] += expert[index] / experts.len() as f32;
                highest[index] = highest[index].max(expert[index]);
            }
        }
        let hidden = relu(self.context_in.apply(&[series, &means, &highest].concat()));
        self.context_to_lead
            .apply(&relu(self.context_out.apply(&hidden)))
    }

    pub fn judge(&self, situation: &Situation) -> Verdicts {
        let experts = self.describe(&situation.experts);
        let context = self.context(&situation.context, &experts);
        let mut weights = vec![0.0; situation.forecasts.len()];
        let mut states = experts.clone();
        let mut ungathered = vec![0.0; experts.len()];
        let rows = situation
            .forecasts
            .chunks(experts.len())
            .zip(weights.chunks_mut(experts.len()));
        let judge_lead =
            |(features, (forecasts, weights)): (&[f32; LEAD_FEATURES], (&[f32], &mut [f32]))| {
                let lead = relu(self.lead_in.add(features, context));
                self.weigh(
                    &lead,
                    features[0],
                    &experts,
                    forecasts,
                    &mut states,
                    weights,
                );
                ungathered.copy_from_slice(weights);
                gather(weights, forecasts);
                let median = blend(weights, forecasts);
                self.spread(
                    &lead,
                    &states,
                    forecasts,
                    &ungathered,
                    median,
                    situation.range,
                )
            };
        Verdicts {
            by_lead: situation.leads.iter().zip(rows).map(judge_lead).collect(),
            weights,
        }
    }

    /// Fills in each expert's state at this lead, and its weight.
    fn weigh(
        &self,
        lead: &[f32; LEAD_WIDTH],
        consensus: f32,
        experts: &[[f32; EXPERT_WIDTH]],
        forecasts: &[f32],
        states: &mut [[f32; EXPERT_WIDTH]],
        weights: &mut [f32],
    ) {
        let shared = self.lead_to_expert.add(lead, [0.0; EXPERT_WIDTH]);
        for (weight, forecast) in weights.iter_mut().zip(forecasts) {
            *weight = squash(*forecast);
        }
        for (index, affinity) in self.affinities.0.iter().enumerate().take(experts.len()) {
            let forecast = weights[index];
            if forecast.is_nan() {
                weights[index] = f32::NEG_INFINITY;
                continue;
            }
            let start = std::array::from_fn(|unit| experts[index][unit] + shared[unit]);
            let dissent = forecast - consensus;
            states[index] = relu(
                self.forecast_in
                    .add(&[forecast, dissent, dissent.abs()], start),
            );
            let hidden = relu(self.score_in.apply(&states[index]));
            weights[index] = dot(&hidden, &self.score_out.0[0]) + dot(lead, affinity);
        }
        softmax(weights);
    }

    fn spread(
        &self,
        lead: &[f32; LEAD_WIDTH],
        states: &[[f32; EXPERT_WIDTH]],
        forecasts: &[f32],
        weights: &[f32],
        median: f32,
        [lowest, highest]: [f32; 2],
    ) -> Verdict {
        let mut trusted = [0.0; EXPERT_WIDTH];
        for (weight, state) in weights.iter().zip(states) {
            if *weight > 0.0 {
                trusted
                    .iter_mut()
                    .zip(state)
                    .for_each(|(sum, part)| *sum += weight * part);
            }
        }
        let mut below = Disagreement::default();
        let mut above = Disagreement::default();
        for (weight, forecast) in weights.iter().zip(forecasts) {
            // The larger of NaN and zero is zero.
            let under = (median - forecast).max(0.0);
            let over = (forecast - median).max(0.0);
            below.weighted += weight * under;
            below.unweighted += under / forecasts.len() as f32;
            above.weighted += weight * over;
            above.unweighted += over / forecasts.len() as f32;
        }
        let sizes = [
            below.weighted,
            below.unweighted,
            above.weighted,
            above.unweighted,
        ]
        .map(|size| (size + 0.003).ln() / 2.0);
        let inputs = [&lead[..], &trusted, &sizes, &[squash(median)]].concat();
        let outputs = self.head_out.apply(&relu(self.head_in.apply(&inputs)));

        let gap = |index: usize, side: Disagreement, room: f32| {
            let own = (outputs[index] - 2.0).clamp(-12.0, 8.0).exp();
            let share = 4.0 * sigmoid(outputs[GAPS + index] - 4.0);
            let of_room = sigmoid(outputs[2 * GAPS + index] - 6.0) * room.max(0.0);
            own + share * (side.weighted + side.unweighted) + of_room
        };
        let mut quantiles = [median; KNOTS];
        for distance in 0..MEDIAN_KNOT {
            quantiles[MEDIAN_KNOT - distance - 1] =
                quantiles[MEDIAN_KNOT - distance] - gap(distance, below, median - lowest);
            quantiles[MEDIAN_KNOT + distance + 1] = quantiles[MEDIAN_KNOT + distance]
                + gap(MEDIAN_KNOT + distance, above, highest - median);
        }
        Verdict {
            quantiles,
            lasting_share: sigmoid(outputs[3 * GAPS]),
            fading_slots: outputs[3 * GAPS + 1].clamp(-3.0, 6.0).exp(),
        }
    }
}
