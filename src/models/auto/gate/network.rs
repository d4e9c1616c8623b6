//! The gate's network, as `training/gates.py` defines and trains it.
//!
//! One small encoder, shared by all experts, describes each. Together with the series' own features
//! they give the context. For each lead, a query scores each expert, and a softmax makes weights of
//! the scores. These are gathered towards the experts that agree, and their blend is about the median.
//! A last head gives the gaps between the quantiles, whether
//! the series keeps to its range, and how long errors last.
//!
//! The offsets inside `sigmoid` and `exp` only set where training starts: with a term near zero, so
//! that it grows where it helps.

use super::features::{EXPERT_FEATURES, Scales, Situation};
use crate::{
    models::{
        auto::layers::{Rows, positive, relu, sigmoid, softmax, squash},
        distribution::{Distribution, KNOTS, MEDIAN_KNOT},
    },
    stats::{agreed, dot},
};

const EXPERT_WIDTH: usize = 24;
const CONTEXT_WIDTH: usize = 128;
const LEAD_WIDTH: usize = 64;
const HEAD_WIDTH: usize = 64;
const GAPS: usize = KNOTS - 1;

/// Where each group starts among the head's outputs. A gap has a size of its own, a share of the
/// experts' disagreement, and a share of the room that the recent range leaves.
const OWN_GAPS: usize = 0;
const DISAGREEMENT_GAPS: usize = GAPS;
const ROOM_GAPS: usize = 2 * GAPS;
const SHIFT: usize = 3 * GAPS;
const LIMITS: usize = SHIFT + 1;
const PERSISTENCE: usize = LIMITS + 2;
/// Filled up to whole vectors.
const OUTPUTS: usize = 48;

/// Experts that differ by less than about this many units of the series' spread are simply blended.
const LEAST_REACH: f32 = 1.0;
/// The median may leave the blend by this many units, beside the experts' disagreement.
const FREE_SHIFT: f32 = 0.3;

/// A few quantiles trace a bursty tail only roughly, so the series' record may exceed them by this factor.
const TAIL_ALLOWANCE: f64 = 2.0;

/// What the network says of one lead, in the situation's units.
pub struct Verdict {
    pub quantiles: Distribution,
    pub mean: f64,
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

/// The fields are in the order of the file. Loops run along the `EXPERTS`, so that they vectorise.
pub struct Network<const EXPERTS: usize> {
    identities: Rows<EXPERT_WIDTH>,
    expert_in: Rows<EXPERT_WIDTH>,
    expert_out: Rows<EXPERT_WIDTH>,
    context_in: Rows<CONTEXT_WIDTH>,
    context_out: Rows<CONTEXT_WIDTH>,
    context_to_lead: Rows<LEAD_WIDTH>,
    lead_in: Rows<LEAD_WIDTH>,
    /// What a lead adds to each expert's state, and then its query.
    lead_to_expert: Rows<{ 2 * EXPERT_WIDTH }>,
    affinities: Rows<EXPERTS>,
    forecast_in: Rows<EXPERT_WIDTH>,
    head_in: Rows<HEAD_WIDTH>,
    head_out: Rows<OUTPUTS>,
}

/// The experts' forecasts for one lead.
struct Opinions<const EXPERTS: usize> {
    /// Zero where one cannot say.
    forecasts: [f32; EXPERTS],
    /// 1 where one can, and otherwise 0.
    present: [f32; EXPERTS],
}

/// How far the experts lie on one side of their blend, on average.
#[derive(Clone, Copy)]
struct Disagreement {
    weighted: f32,
    unweighted: f32,
}

impl<const EXPERTS: usize> Opinions<EXPERTS> {
    #[inline(always)]
    fn of(row: &[f32; EXPERTS]) -> Self {
        let mut own = Self {
            forecasts: *row,
            present: [1.0; EXPERTS],
        };
        for (forecast, present) in own.forecasts.iter_mut().zip(&mut own.present) {
            if forecast.is_nan() {
                *forecast = 0.0;
                *present = 0.0;
            }
        }
        own
    }

    #[inline(always)]
    fn map(&self, change: impl Fn(f32) -> f32) -> [f32; EXPERTS] {
        let mut changed = self.forecasts;
        for forecast in &mut changed {
            *forecast = change(*forecast);
        }
        changed
    }

    /// Moves weight from the experts that lie far from the blend to those near it. If nine in ten see
    /// a jump coming, the median is at its top, and not nine tenths of the way up.
    #[inline(always)]
    fn gathered(&self, weights: &[f32; EXPERTS]) -> [f32; EXPERTS] {
        let center = dot(weights, &self.forecasts);
        let mut nearer = self.map(|forecast| (forecast - center).abs());
        let reach = dot(weights, &nearer) + LEAST_REACH;
        for (own, weight) in nearer.iter_mut().zip(weights) {
            *own = weight / (1.0 + (*own / reach).powi(2));
        }
        let total = dot(&nearer, &self.present);
        nearer.iter_mut().for_each(|weight| *weight /= total);
        nearer
    }

    /// Above `blend` if `sign` is 1, and below it if that is -1.
    #[inline(always)]
    fn disagreement(&self, weights: &[f32; EXPERTS], blend: f32, sign: f32) -> Disagreement {
        let beyond = self.map(|forecast| positive(sign * (forecast - blend)));
        Disagreement {
            weighted: dot(weights, &beyond),
            unweighted: dot(&self.present, &beyond) / EXPERTS as f32,
        }
    }
}

/// A call of the network, in the form that is compiled once for each width of vector.
struct Judging<'a, const EXPERTS: usize>(&'a Network<EXPERTS>, &'a Situation);

impl<const EXPERTS: usize> pulp::WithSimd for Judging<'_, EXPERTS> {
    type Output = Verdicts;

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) -> Verdicts {
        self.0.judge_inline(self.1)
    }
}

impl<const EXPERTS: usize> Network<EXPERTS> {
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
            head_in: Rows::read(&mut bytes)?,
            head_out: Rows::read(&mut bytes)?,
        };
        bytes.is_empty().then_some(network)
    }

    #[inline(always)]
    fn describe(&self, experts: &[[f32; EXPERT_FEATURES.len()]]) -> Rows<EXPERT_WIDTH> {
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
                means[index] += expert[index] / EXPERTS as f32;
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
        let described = self.describe(&situation.experts);
        let context = self.context(&situation.context.values, &described.0);
        let experts: Rows<EXPERTS> = described.transposed();
        let mut states = Rows(experts.0.clone());
        let mut verdicts = Verdicts {
            by_lead: Vec::with_capacity(situation.leads.len()),
            weights: Vec::with_capacity(situation.forecasts.len()),
        };
        for (features, row) in situation
            .leads
            .iter()
            .zip(situation.forecasts.as_chunks().0)
        {
            let opinions = Opinions::of(row);
            let lead = relu(self.lead_in.add(features, context));
            let weights = self.weigh(&lead, features[0], &experts, &opinions, &mut states);
            let gathered = opinions.gathered(&weights);
            let blend = dot(&gathered, &opinions.forecasts);
            let below = opinions.disagreement(&weights, blend, -1.0);
            let above = opinions.disagreement(&weights, blend, 1.0);

            let mut inputs = [0.0; LEAD_WIDTH + EXPERT_WIDTH + 7];
            inputs[..LEAD_WIDTH].copy_from_slice(&lead);
            for (trusted, states) in inputs[LEAD_WIDTH..].iter_mut().zip(&states.0) {
                *trusted = dot(&weights, states);
            }
            let size = |own: f32| (own + 0.003).ln() / 2.0;
            let [lowest, highest] = situation.scales.whole_range;
            inputs[LEAD_WIDTH + EXPERT_WIDTH..].copy_from_slice(&[
                size(below.weighted),
                size(below.unweighted),
                size(above.weighted),
                size(above.unweighted),
                squash(blend),
                squash(blend - lowest),
                squash(highest - blend),
            ]);
            let outputs = self.head_out.apply(&relu(self.head_in.apply(&inputs)));
            verdicts
                .by_lead
                .push(verdict(&outputs, blend, [below, above], &situation.scales));
            verdicts.weights.extend(gathered);
        }
        verdicts
    }

    /// Each expert's weight at this lead. It leaves their `states` there, a row for each unit.
    #[inline(always)]
    fn weigh(
        &self,
        lead: &[f32; LEAD_WIDTH],
        consensus: f32,
        experts: &Rows<EXPERTS>,
        opinions: &Opinions<EXPERTS>,
        states: &mut Rows<EXPERTS>,
    ) -> [f32; EXPERTS] {
        let shown = opinions.map(squash);
        let of_lead = self.lead_to_expert.apply(lead);
        let (shared, query) = of_lead.split_at(EXPERT_WIDTH);
        for (unit, (states, experts)) in states.0.iter_mut().zip(&experts.0).enumerate() {
            let by_forecast = self.forecast_in.0[0][unit];
            let by_dissent = self.forecast_in.0[1][unit];
            let by_distance = self.forecast_in.0[2][unit];
            for expert in 0..EXPERTS {
                let dissent = shown[expert] - consensus;
                let own = by_forecast * shown[expert]
                    + by_dissent * dissent
                    + by_distance * dissent.abs();
                states[expert] = positive(experts[expert] + shared[unit] + own);
            }
        }
        let mut scores = states.add(query, self.affinities.add(lead, [0.0; EXPERTS]));
        for (score, present) in scores.iter_mut().zip(&opinions.present) {
            if *present == 0.0 {
                *score = f32::NEG_INFINITY;
            }
        }
        softmax(&mut scores);
        scores
    }
}

fn verdict(
    outputs: &[f32; OUTPUTS],
    blend: f32,
    [below, above]: [Disagreement; 2],
    scales: &Scales,
) -> Verdict {
    let freedom = below.weighted + above.weighted + FREE_SHIFT;
    let median = blend + freedom * (2.0 * sigmoid(outputs[SHIFT]) - 1.0);
    let gap = |index: usize, side: Disagreement, room: f32| {
        let own = (outputs[OWN_GAPS + index] - 2.0).clamp(-12.0, 8.0).exp();
        let share = 4.0 * sigmoid(outputs[DISAGREEMENT_GAPS + index] - 4.0);
        let of_room = sigmoid(outputs[ROOM_GAPS + index] - 6.0) * positive(room);
        own + share * (side.weighted + side.unweighted) + of_room
    };
    let [low, high] = scales.recent_range;
    let mut quantiles = [median; KNOTS];
    for distance in 0..MEDIAN_KNOT {
        quantiles[MEDIAN_KNOT - distance - 1] =
            quantiles[MEDIAN_KNOT - distance] - gap(distance, below, median - low);
        quantiles[MEDIAN_KNOT + distance + 1] =
            quantiles[MEDIAN_KNOT + distance] + gap(MEDIAN_KNOT + distance, above, high - median);
    }
    // A series that keeps to its range has what lies beyond it drawn back in.
    let [lowest, highest] = scales.whole_range;
    let floor_holds = sigmoid(outputs[LIMITS] - 3.0);
    let ceiling_holds = sigmoid(outputs[LIMITS + 1] - 3.0);
    let quantiles = Distribution(quantiles.map(|own| {
        f64::from(
            own + floor_holds * positive(lowest - own) - ceiling_holds * positive(own - highest),
        )
    }));

    let trimmed_mean = quantiles.trimmed_mean();
    // Counting the whole tails would count surprises too, which the series may never show. So they
    // count as far as its own bursts have kept adding to its mean.
    let of_tails = TAIL_ALLOWANCE * (quantiles.mean() - trimmed_mean);
    Verdict {
        quantiles,
        mean: trimmed_mean + agreed(of_tails, scales.steady_excess.into()),
        lasting_share: sigmoid(outputs[PERSISTENCE]),
        fading_slots: outputs[PERSISTENCE + 1].clamp(-3.0, 6.0).exp(),
    }
}
