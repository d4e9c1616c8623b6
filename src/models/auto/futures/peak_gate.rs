//! The network that makes a distribution of the candidates, as `training/peaks.py` defines it.
//!
//! It gives each candidate a weight, and a logistic kernel around its level. A mixture can have two
//! humps, as a peak has when a burst may come or not. Quantiles of single steps cannot say that.

use std::sync::LazyLock;

use super::candidates::{CANDIDATES, Candidates};
use crate::models::auto::{
    layers::{Rows, relu, sigmoid, softmax, split_layout},
    path::FUTURES,
};

pub const WEIGHTS: &[u8] = include_bytes!("../weights/peaks.bin");

const CONTEXT_WIDTH: usize = 96;
const CANDIDATE_WIDTH: usize = 24;
/// A score, three parts of a width and a shift, filled up to a whole vector.
const OUTPUTS: usize = 8;
/// The mixture's distribution function is worked out at these distances from each kernel's center, in
/// its widths, where it has at least the weight beside them. It is interpolated in between.
const NODES: [(f32, f32); 9] = [
    (0.0, 0.0),
    (-2.5, 0.0),
    (2.5, 0.0),
    (-1.1, 0.1),
    (1.1, 0.1),
    (-4.2, 0.05),
    (4.2, 0.02),
    (-7.0, 0.0),
    (7.0, 0.0),
];

/// Unset only if the embedded weights do not fit this code, which a test rules out.
static NETWORK: LazyLock<Option<Network>> =
    LazyLock::new(|| Network::read(split_layout(WEIGHTS).1));

/// The fields are in the order of the file.
struct Network {
    identities: Rows<CANDIDATE_WIDTH>,
    candidate_in: Rows<CANDIDATE_WIDTH>,
    context_in: Rows<CONTEXT_WIDTH>,
    context_out: Rows<CONTEXT_WIDTH>,
    context_to_candidate: Rows<CANDIDATE_WIDTH>,
    affinities: Rows<CANDIDATES>,
    candidate_out: Rows<CANDIDATE_WIDTH>,
    head: Rows<OUTPUTS>,
}

pub struct Kernel {
    weight: f32,
    center: f32,
    width: f32,
}

/// A call of the network, in the form that is compiled once for each width of vector.
struct Judging<'a>(&'a Network, &'a Candidates);

impl pulp::WithSimd for Judging<'_> {
    type Output = Vec<Kernel>;

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) -> Vec<Kernel> {
        self.0.judge(self.1)
    }
}

impl Network {
    fn read(mut bytes: &[u8]) -> Option<Self> {
        let network = Self {
            identities: Rows::read(&mut bytes)?,
            candidate_in: Rows::read(&mut bytes)?,
            context_in: Rows::read(&mut bytes)?,
            context_out: Rows::read(&mut bytes)?,
            context_to_candidate: Rows::read(&mut bytes)?,
            affinities: Rows::read(&mut bytes)?,
            candidate_out: Rows::read(&mut bytes)?,
            head: Rows::read(&mut bytes)?,
        };
        bytes.is_empty().then_some(network)
    }

    #[inline(always)]
    fn judge(&self, candidates: &Candidates) -> Vec<Kernel> {
        let mut described = [[0.0; CANDIDATE_WIDTH]; CANDIDATES];
        let mut pooled = [0.0; CANDIDATE_WIDTH];
        for (index, own) in described.iter_mut().enumerate() {
            *own = self
                .candidate_in
                .add(&candidates.features[index], self.identities.0[index]);
            if !candidates.levels[index].is_nan() {
                pooled
                    .iter_mut()
                    .zip(relu(*own))
                    .for_each(|(sum, unit)| *sum += unit / CANDIDATES as f32);
            }
        }
        let hidden = relu(
            self.context_in
                .apply(&[&candidates.context.values[..], &pooled].concat()),
        );
        let context = relu(self.context_out.apply(&hidden));
        let shared = self.context_to_candidate.apply(&context);
        let mut scores = self.affinities.apply(&context);
        let mut outputs = [[0.0; OUTPUTS]; CANDIDATES];
        for (index, own) in described.iter_mut().enumerate() {
            if candidates.levels[index].is_nan() {
                scores[index] = f32::NEG_INFINITY;
                continue;
            }
            own.iter_mut()
                .zip(shared)
                .for_each(|(unit, shared)| *unit += shared);
            outputs[index] = self
                .head
                .apply(&relu(self.candidate_out.apply(&relu(*own))));
            scores[index] += outputs[index][0];
        }
        softmax(&mut scores);
        let kernel = |((weight, level), outputs): ((f32, f32), [f32; OUTPUTS])| {
            // The offsets only set where training starts: near a third of the unit.
            let width = (outputs[1] - 1.0).clamp(-6.0, 4.0).exp()
                + candidates.range * sigmoid(outputs[2] - 6.0)
                + level.abs() * sigmoid(outputs[3] - 3.0);
            Kernel {
                weight,
                center: level + width * outputs[4],
                width,
            }
        };
        let all = scores.into_iter().zip(candidates.levels).zip(outputs);
        all.filter(|((weight, _), _)| *weight > 0.0)
            .map(kernel)
            .collect()
    }
}

/// Empty if the candidates leave nothing to judge.
pub fn kernels(candidates: &Candidates) -> Vec<Kernel> {
    let network = NETWORK.as_ref().filter(|_| candidates.unit > 0.0);
    network.map_or_else(Vec::new, |network| {
        pulp::Arch::new().dispatch(Judging(network, candidates))
    })
}

/// The chance that the peak stays below `level`.
pub fn chance_below(kernels: &[Kernel], level: f32) -> f32 {
    let of_kernel = |kernel: &Kernel| match (level - kernel.center) / kernel.width {
        // Most kernels are far away, and this saves their exponentials.
        ..-9.0 => 0.0,
        9.0.. => kernel.weight,
        distance => kernel.weight * sigmoid(distance),
    };
    kernels.iter().map(of_kernel).sum()
}

/// The peak in each future, lowest first.
pub fn peaks(candidates: &Candidates) -> [f64; FUTURES] {
    let kernels = kernels(candidates);
    let mut nodes: Vec<(f32, f32)> = Vec::new();
    for kernel in &kernels {
        let own = NODES.iter().filter(|(_, least)| kernel.weight >= *least);
        nodes.extend(
            own.map(|(distance, _)| (kernel.center + distance * kernel.width, kernel.width)),
        );
    }
    nodes.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    // Kernels overlap, and nodes closer than their widths say nothing new.
    nodes.dedup_by(|later, kept| later.0 - kept.0 < 0.6 * later.1.min(kept.1));
    let points: Vec<(f32, f32)> = nodes
        .iter()
        .map(|(level, _)| (*level, chance_below(&kernels, *level)))
        .collect();
    let mut next = 0;
    std::array::from_fn(|future| {
        let chance = (future as f32 + 0.5) / FUTURES as f32;
        while next + 1 < points.len() && points[next].1 < chance {
            next += 1;
        }
        let Some((high, high_chance)) = points.get(next) else {
            return candidates.anchor;
        };
        let (low, low_chance) = points[next.saturating_sub(1)];
        let share = ((chance - low_chance) / (high_chance - low_chance).max(f32::MIN_POSITIVE))
            .clamp(0.0, 1.0);
        candidates.anchor + candidates.unit * f64::from(low + share * (high - low))
    })
}

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;
    use crate::{
        models::auto::{gate::tests::numbers, layers::Inputs},
        testing::assert_close,
    };

    #[test]
    fn inference_matches_the_trainers_and_the_futures_follow_it() {
        let cases: Vec<Value> =
            serde_json::from_str(include_str!("../../../../tests/reference/peaks.json")).unwrap();
        assert!(!cases.is_empty());
        for case in cases {
            let input = |name: &str| -> Vec<f32> {
                numbers(&case[name])
                    .into_iter()
                    .map(|own| own as f32)
                    .collect()
            };
            let mut context = Inputs::default();
            context.add("all", input("context"));
            let candidates = Candidates {
                anchor: 0.0,
                unit: 1.0,
                context,
                levels: input("levels").try_into().unwrap(),
                features: input("features").as_chunks().0.try_into().unwrap(),
                range: input("range")[0],
            };
            let (kernels, peaks) = (kernels(&candidates), peaks(&candidates));
            for (threshold, chance) in input("thresholds")
                .into_iter()
                .zip(numbers(&case["chances"]))
            {
                assert_close(
                    &[1.0 + f64::from(chance_below(&kernels, threshold))],
                    &[1.0 + chance],
                    1e-3,
                );
                let below = peaks
                    .iter()
                    .filter(|peak| **peak < threshold.into())
                    .count();
                assert!(
                    (below as f64 / FUTURES as f64 - chance).abs() < 0.03,
                    "{below} and {chance}"
                );
            }
        }
    }
}
