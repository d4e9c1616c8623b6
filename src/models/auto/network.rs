//! The gate's network, as `training/network.py` defines and trains it.
//!
//! One small encoder, shared by all experts, describes each. Together with the series' own features
//! they give the context. For each lead a second shared layer scores each expert, and a softmax
//! makes weights of the scores. These are gathered towards the experts that agree, and the weighted
//! forecast is then the median. A last head gives the gaps
//! between the quantiles, partly from how far the experts disagree and the series has ranged, and
//! how long errors last.

use super::situation::{EXPERT_FEATURES, Situation, squash};
use crate::{
    models::distribution::{KNOTS, MEDIAN_KNOT},
    stats::dot,
};

const EXPERT_WIDTH: usize = 24;
const CONTEXT_WIDTH: usize = 96;
const LEAD_WIDTH: usize = 48;
const SCORE_WIDTH: usize = 16;
const HEAD_WIDTH: usize = 48;
/// No roster has more experts.
const MOST_EXPERTS: usize = 64;
/// One number for each expert. Loops along these vectorise.
type ByExpert = [f32; MOST_EXPERTS];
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

    /// Its columns as rows, filled up with zeros.
    fn transposed<const HEIGHT: usize>(&self) -> Rows<HEIGHT> {
        let at = |row: usize, column: usize| self.0.get(row).map_or(0.0, |row| row[column]);
        let columns = (0..WIDTH).map(|column| std::array::from_fn(|row| at(row, column)));
        Rows(columns.collect())
    }

    /// Adds each input times its row to `sums`.
    #[inline(always)]
    fn add(&self, inputs: &[f32], mut sums: [f32; WIDTH]) -> [f32; WIDTH] {
        let mut done = self.add_in_blocks::<32>(inputs, &mut sums, 0);
        done = self.add_in_blocks::<24>(inputs, &mut sums, done);
        done = self.add_in_blocks::<16>(inputs, &mut sums, done);
        self.add_in_blocks::<1>(inputs, &mut sums, done);
        sums
    }

    /// Takes as many whole blocks of columns as follow `start`, and returns where they end. The sums
    /// of a block stay in registers, which those of a whole row would not.
    #[inline(always)]
    fn add_in_blocks<const BLOCK: usize>(
        &self,
        inputs: &[f32],
        sums: &mut [f32; WIDTH],
        mut start: usize,
    ) -> usize {
        while start + BLOCK <= WIDTH {
            let mut block: [f32; BLOCK] = std::array::from_fn(|column| sums[start + column]);
            for (input, row) in inputs.iter().zip(&self.0) {
                let row = &row[start..start + BLOCK];
                for column in 0..BLOCK {
                    block[column] += input * row[column];
                }
            }
            sums[start..start + BLOCK].copy_from_slice(&block);
            start += BLOCK;
        }
        start
    }

    /// The same from the bias, which is the row after those of the inputs.
    #[inline(always)]
    fn apply(&self, inputs: &[f32]) -> [f32; WIDTH] {
        self.add(
            inputs,
            self.0.get(inputs.len()).copied().unwrap_or([0.0; WIDTH]),
        )
    }
}

#[inline(always)]
fn positive(value: f32) -> f32 {
    if value > 0.0 { value } else { 0.0 }
}

#[inline(always)]
fn relu<const WIDTH: usize>(mut values: [f32; WIDTH]) -> [f32; WIDTH] {
    for value in &mut values {
        *value = positive(*value);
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
    affinities: Rows<MOST_EXPERTS>,
    forecast_in: Rows<EXPERT_WIDTH>,
    /// A row for each hidden unit, with its bias last.
    score_in: Rows<{ EXPERT_WIDTH + 1 }>,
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

/// A call of the network, in the form that is compiled once for each width of vector.
struct Judging<'a>(&'a Network, &'a Situation);

impl pulp::WithSimd for Judging<'_> {
    type Output = Verdicts;

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) -> Verdicts {
        self.0.judge_inline(self.1)
    }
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
            affinities: Rows::<LEAD_WIDTH>::read(&mut bytes)?.transposed(),
            forecast_in: Rows::read(&mut bytes)?,
            score_in: Rows::<SCORE_WIDTH>::read(&mut bytes)?.transposed(),
            score_out: Rows::read(&mut bytes)?,
            head_in: Rows::read(&mut bytes)?,
            head_out: Rows::read(&mut bytes)?,
        };
        bytes.is_empty().then_some(network)
    }

    #[inline(always)]
    fn describe(&self, experts: &[[f32; EXPERT_FEATURES]]) -> Rows<EXPERT_WIDTH> {
        let mut described = Vec::with_capacity(experts.len());
        for (features, identity) in experts.iter().zip(&self.identities.0) {
            let hidden = relu(self.expert_in.add(features, *identity));
            described.push(self.expert_out.add(&hidden, *identity));
        }
        Rows(described)
    }

    #[inline(always)]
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

    /// It uses the widest vectors that the processor has, which reach only the code that is inlined
    /// here. The result is the same on all of them.
    pub fn judge(&self, situation: &Situation) -> Verdicts {
        pulp::Arch::new().dispatch(Judging(self, situation))
    }

    #[inline(always)]
    fn judge_inline(&self, situation: &Situation) -> Verdicts {
        let count = situation.experts.len();
        let described = self.describe(&situation.experts);
        let context = self.context(&situation.context, &described.0);
        let experts: Rows<MOST_EXPERTS> = described.transposed();
        let mut states = Rows(experts.0.clone());
        let mut verdicts = Verdicts {
            by_lead: Vec::with_capacity(situation.leads.len()),
            weights: Vec::with_capacity(situation.forecasts.len()),
        };
        for (features, forecasts) in situation
            .leads
            .iter()
            .zip(situation.forecasts.chunks(count))
        {
            let lead = relu(self.lead_in.add(features, context));
            self.set_states(&lead, features[0], &experts, forecasts, &mut states);
            let mut weights = self.scores(&lead, &states, forecasts);
            let weights = &mut weights[..count];
            softmax(weights);
            let mut gathered = weights.to_vec();
            gather(&mut gathered, forecasts);
            let median = blend(&gathered, forecasts);
            verdicts.by_lead.push(self.spread(
                &lead,
                &states,
                forecasts,
                weights,
                median,
                situation.range,
            ));
            verdicts.weights.extend(gathered);
        }
        verdicts
    }

    /// Each expert's state at this lead. There is a row for each unit, as in `experts`.
    #[inline(always)]
    fn set_states(
        &self,
        lead: &[f32; LEAD_WIDTH],
        consensus: f32,
        experts: &Rows<MOST_EXPERTS>,
        forecasts: &[f32],
        states: &mut Rows<MOST_EXPERTS>,
    ) {
        let mut shown: ByExpert = [0.0; MOST_EXPERTS];
        for (shown, forecast) in shown.iter_mut().zip(forecasts) {
            *shown = squash(if forecast.is_nan() { 0.0 } else { *forecast });
        }
        let shared = self.lead_to_expert.add(lead, [0.0; EXPERT_WIDTH]);
        for (unit, (states, experts)) in states.0.iter_mut().zip(&experts.0).enumerate() {
            let [by_forecast, by_dissent, by_distance] =
                [0, 1, 2].map(|input| self.forecast_in.0[input][unit]);
            let shared = shared[unit];
            for expert in 0..MOST_EXPERTS {
                let dissent = shown[expert] - consensus;
                let own = by_forecast * shown[expert]
                    + by_dissent * dissent
                    + by_distance * dissent.abs();
                states[expert] = positive(experts[expert] + shared + own);
            }
        }
    }

    /// Minus infinity for an expert that cannot say.
    #[inline(always)]
    fn scores(
        &self,
        lead: &[f32; LEAD_WIDTH],
        states: &Rows<MOST_EXPERTS>,
        forecasts: &[f32],
    ) -> ByExpert {
        let mut scores = self.affinities.add(lead, [0.0; MOST_EXPERTS]);
        for ([inputs @ .., bias], weight) in self.score_in.0.iter().zip(self.score_out.0[0]) {
            let hidden = states.add(inputs, [*bias; MOST_EXPERTS]);
            for (score, hidden) in scores.iter_mut().zip(&hidden) {
                *score += weight * positive(*hidden);
            }
        }
        for (score, forecast) in scores.iter_mut().zip(forecasts) {
            if forecast.is_nan() {
                *score = f32::NEG_INFINITY;
            }
        }
        scores
    }

    #[inline(always)]
    fn spread(
        &self,
        lead: &[f32; LEAD_WIDTH],
        states: &Rows<MOST_EXPERTS>,
        forecasts: &[f32],
        weights: &[f32],
        median: f32,
        [lowest, highest]: [f32; 2],
    ) -> Verdict {
        let mut trusted = [0.0; EXPERT_WIDTH];
        let mut padded: ByExpert = [0.0; MOST_EXPERTS];
        padded[..weights.len()].copy_from_slice(weights);
        for (sum, states) in trusted.iter_mut().zip(&states.0) {
            *sum = dot(&padded, states);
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
