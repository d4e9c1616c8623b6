//! A hidden Markov model with two Gaussian states, fitted by Baum-Welch and decoded by Viterbi.

use super::{mean, variance};

const MAX_ITERATIONS: usize = 25;
/// Fitting ends when an iteration gains less log-likelihood than this for each value.
const TOLERANCE: f64 = 1e-4;
/// A state's variance stays above this share of the whole, or it would collapse onto repeated
/// values.
const MIN_VARIANCE_SHARE: f64 = 1e-4;
/// Probabilities stay above this, so that one far outlier does not make a sequence impossible.
const TINY: f64 = 1e-150;

type Pair = [f64; 2];

#[derive(Clone, Copy, Debug)]
pub struct Hmm {
    means: Pair,
    variances: Pair,
    start: Pair,
    transitions: [Pair; 2],
}

fn normalized(pair: Pair) -> (Pair, f64) {
    let sum = (pair[0] + pair[1]).max(f64::MIN_POSITIVE);
    (pair.map(|part| part / sum), sum)
}

impl Hmm {
    /// Two sticky states on either side of the mean. They differ in variance too, so that a change
    /// of variance alone can separate them.
    fn initial(values: &[f64]) -> Self {
        let center = mean(values.iter().copied());
        let spread = variance(values.iter().copied());
        let means = [-0.5, 0.5].map(|side| center + side * spread.sqrt());
        Self {
            means,
            variances: [0.5 * spread, spread],
            start: [0.5; 2],
            transitions: [[0.95, 0.05], [0.05, 0.95]],
        }
    }

    /// Each value's density in each state, without the constant factor.
    fn densities(&self, values: &[f64]) -> Vec<Pair> {
        let heights = self.variances.map(|variance| variance.sqrt().recip());
        let at = |value: f64, state: usize| {
            (heights[state] * (-0.5 * ((value - self.means[state]) * heights[state]).powi(2)).exp())
                .max(TINY)
        };
        values
            .iter()
            .map(|value| [at(*value, 0), at(*value, 1)])
            .collect()
    }

    /// One Baum-Welch step. Returns the log-likelihood before it.
    fn improve(&mut self, values: &[f64], min_variance: f64) -> f64 {
        let densities = self.densities(values);
        let moves = self.transitions;
        let mut beliefs = Vec::with_capacity(values.len());
        let mut prior = self.start;
        let mut log_likelihood = 0.0;
        for density in &densities {
            let (belief, evidence) = normalized([prior[0] * density[0], prior[1] * density[1]]);
            log_likelihood += evidence.ln();
            prior = [0, 1].map(|to| belief[0] * moves[0][to] + belief[1] * moves[1][to]);
            beliefs.push(belief);
        }
        let mut future = [1.0; 2];
        let mut counts = [[TINY; 2]; 2];
        for t in (1..values.len()).rev() {
            let onward =
                [0, 1].map(|from| [0, 1].map(|to| moves[from][to] * densities[t][to] * future[to]));
            future = normalized(onward.map(|row| row[0] + row[1])).0;
            let joint = [0, 1].map(|from| onward[from].map(|part| part * beliefs[t - 1][from]));
            let (smoothed, total) = normalized(joint.map(|row| row[0] + row[1]));
            beliefs[t - 1] = smoothed;
            (0..4).for_each(|cell| counts[cell / 2][cell % 2] += joint[cell / 2][cell % 2] / total);
        }
        for state in 0..2 {
            let weighted = || {
                values
                    .iter()
                    .zip(&beliefs)
                    .map(|(value, belief)| (*value, belief[state]))
            };
            let total = weighted().map(|pair| pair.1).sum::<f64>().max(TINY);
            let center = weighted()
                .map(|(value, weight)| value * weight)
                .sum::<f64>()
                / total;
            let spread = weighted()
                .map(|(value, weight)| (value - center).powi(2) * weight)
                .sum::<f64>()
                / total;
            self.means[state] = center;
            self.variances[state] = spread.max(min_variance);
        }
        self.start = beliefs[0];
        self.transitions = counts.map(|row| normalized(row).0);
        log_likelihood
    }

    /// `values` must vary, and be of a size whose squares are safe: standardise them first.
    pub fn fit(values: &[f64]) -> Self {
        let mut model = Self::initial(values);
        let min_variance = MIN_VARIANCE_SHARE * model.variances[1];
        let mut before = f64::MIN;
        for _ in 0..MAX_ITERATIONS {
            let reached = model.improve(values, min_variance);
            if reached - std::mem::replace(&mut before, reached) < TOLERANCE * values.len() as f64 {
                break;
            }
        }
        model
    }

    /// The likeliest sequence of states.
    pub fn decode(&self, values: &[f64]) -> Vec<usize> {
        let mut prior = self.start;
        let mut best = self.start;
        let mut came_from = Vec::with_capacity(values.len());
        for density in self.densities(values) {
            best = normalized([prior[0] * density[0], prior[1] * density[1]]).0;
            let via = |from: usize, to: usize| best[from] * self.transitions[from][to];
            let sources = [0, 1].map(|to| usize::from(via(1, to) > via(0, to)));
            prior = [0, 1].map(|to| via(sources[to], to));
            came_from.push(sources);
        }
        let mut states = vec![usize::from(best[1] > best[0]); values.len()];
        (1..values.len())
            .rev()
            .for_each(|t| states[t - 1] = came_from[t - 1][states[t]]);
        states
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, reference};

    #[test]
    fn baum_welch_and_viterbi_match_hmmlearn() {
        let values = reference("regimes");
        let mut model = Hmm::initial(&values);
        for _ in 0..5 {
            model.improve(&values, 0.0);
        }
        let ours = [
            model.means,
            model.variances,
            model.transitions[0],
            model.transitions[1],
        ]
        .concat();
        assert_close(&ours, &reference("hmm_parameters"), 1e-6);
        assert!(
            model
                .decode(&values)
                .into_iter()
                .map(|state| state as f64)
                .eq(reference("hmm_states"))
        );
    }
}
