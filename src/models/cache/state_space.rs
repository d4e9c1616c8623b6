//! A linear Gaussian state-space model with inputs, fitted by expectation-maximisation.
//!
//! `x(t) = A x(t-1) + B u(t) + w`, `y(t) = C x(t) + v`, with `w ~ N(0, Q)`, `v ~ N(0, R)` and the
//! state before the first step drawn from `N(mu, Sigma)`. The E-step is a Kalman filter and a
//! Rauch-Tung-Striebel smoother. A ridge on B makes the M-step a maximum a posteriori, so what
//! never falls is the likelihood less that penalty.

use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

/// Variances stay above this, in units of the output's, or a constant output would drive them to
/// zero.
const MIN_VARIANCE: f64 = 1e-8;

#[derive(Clone, Debug)]
pub struct Step {
    pub input: DVector<f64>,
    pub output: Option<f64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Belief {
    pub mean: DVector<f64>,
    pub covariance: DMatrix<f64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StateSpace {
    a: DMatrix<f64>,
    b: DMatrix<f64>,
    c: DVector<f64>,
    q: DMatrix<f64>,
    r: f64,
    pub start: Belief,
}

/// The smoothed state before a sequence and after each of its steps.
struct Smoothed {
    states: Vec<Belief>,
    /// For each step, the covariance of the state after it with the state before.
    lag_covariances: Vec<DMatrix<f64>>,
    log_likelihood: f64,
}

fn symmetric(matrix: DMatrix<f64>) -> DMatrix<f64> {
    (&matrix + matrix.transpose()) / 2.0
        + DMatrix::identity(matrix.nrows(), matrix.ncols()) * MIN_VARIANCE
}

impl StateSpace {
    /// States of different persistence, since EM cannot tell identical ones apart.
    pub fn initial(states: usize, inputs: usize) -> Self {
        let identity = DMatrix::identity(states, states);
        Self {
            a: DMatrix::from_diagonal(&DVector::from_fn(states, |state, _| {
                0.9 - 0.8 * state as f64 / states as f64
            })),
            b: DMatrix::zeros(states, inputs),
            c: DVector::from_element(states, (states as f64).sqrt().recip()),
            q: &identity * 0.3,
            r: 0.3,
            start: Belief {
                mean: DVector::zeros(states),
                covariance: identity,
            },
        }
    }

    pub fn advance(&self, belief: &Belief, input: &DVector<f64>) -> Belief {
        let covariance = &self.a * &belief.covariance * self.a.transpose() + &self.q;
        Belief {
            mean: &self.a * &belief.mean + &self.b * input,
            covariance,
        }
    }

    pub fn output(&self, belief: &Belief) -> f64 {
        self.c.dot(&belief.mean)
    }

    /// Takes an observed output into account, and returns its log-likelihood.
    pub fn correct(&self, belief: &mut Belief, output: f64) -> f64 {
        let shared = &belief.covariance * &self.c;
        let surprise = output - self.output(belief);
        let variance = self.c.dot(&shared) + self.r;
        belief.mean.axpy(surprise / variance, &shared, 1.0);
        belief
            .covariance
            .ger(-1.0 / variance, &shared, &shared, 1.0);
        -0.5 * ((std::f64::consts::TAU * variance).ln() + surprise * surprise / variance)
    }

    fn smooth(&self, steps: &[Step]) -> Option<Smoothed> {
        let mut states = vec![self.start.clone()];
        let mut priors = Vec::new();
        let mut log_likelihood = 0.0;
        for step in steps {
            let mut belief = self.advance(states.last()?, &step.input);
            priors.push(belief.clone());
            log_likelihood += step
                .output
                .map_or(0.0, |output| self.correct(&mut belief, output));
            states.push(belief);
        }
        let mut lag_covariances = Vec::with_capacity(steps.len());
        for (t, prior) in priors.into_iter().enumerate().rev() {
            let gain = &states[t].covariance
                * self.a.transpose()
                * prior.covariance.clone().try_inverse()?;
            let [.., before, after] = &mut states[..t + 2] else {
                return None;
            };
            before.mean += &gain * (&after.mean - prior.mean);
            before.covariance += &gain * (&after.covariance - prior.covariance) * gain.transpose();
            lag_covariances.push(&after.covariance * gain.transpose());
        }
        lag_covariances.reverse();
        Some(Smoothed {
            states,
            lag_covariances,
            log_likelihood,
        })
    }

    /// One EM step over independent sequences. Returns the better model and this one's penalised
    /// log-likelihood, or `None` if the numbers break down.
    pub fn improve(&self, sequences: &[&[Step]], ridge: f64) -> Option<(Self, f64)> {
        let size = self.a.nrows();
        let width = self.a.nrows() + self.b.ncols();
        // Sums of products of the state x, of the state before it joined with the input z, and of
        // the output y.
        let mut xx = DMatrix::zeros(size, size);
        let mut xz = DMatrix::zeros(size, width);
        let mut zz = DMatrix::zeros(width, width);
        let mut seen_xx = DMatrix::zeros(size, size);
        let mut xy = DVector::zeros(size);
        let mut yy = 0.0;
        let mut start_sum = DVector::zeros(size);
        let mut start_squares = DMatrix::zeros(size, size);
        let mut steps = 0.0;
        let mut seen = 0.0;
        let mut log_likelihood = 0.0;
        let square = |belief: &Belief| &belief.covariance + &belief.mean * belief.mean.transpose();
        for sequence in sequences {
            let smoothed = self.smooth(sequence)?;
            log_likelihood += smoothed.log_likelihood;
            start_sum += &smoothed.states[0].mean;
            start_squares += square(&smoothed.states[0]);
            for ((step, pair), lag) in sequence
                .iter()
                .zip(smoothed.states.windows(2))
                .zip(&smoothed.lag_covariances)
            {
                let z =
                    DVector::from_iterator(width, pair[0].mean.iter().chain(&step.input).copied());
                let state_square = square(&pair[1]);
                zz.ger(1.0, &z, &z, 1.0);
                xz.ger(1.0, &pair[1].mean, &z, 1.0);
                zz.view_mut((0, 0), (size, size))
                    .zip_apply(&pair[0].covariance, |sum, part| *sum += part);
                xz.view_mut((0, 0), (size, size))
                    .zip_apply(lag, |sum, part| *sum += part);
                if let Some(output) = step.output {
                    seen_xx += &state_square;
                    xy.axpy(output, &pair[1].mean, 1.0);
                    yy += output * output;
                    seen += 1.0;
                }
                xx += state_square;
                steps += 1.0;
            }
        }
        (size..width).for_each(|input| zz[(input, input)] += ridge);
        let dynamics = zz.cholesky()?.solve(&xz.transpose()).transpose();
        let c = seen_xx.cholesky()?.solve(&xy);
        let mean = start_sum / sequences.len() as f64;
        let improved = Self {
            a: dynamics.columns(0, size).into(),
            b: dynamics.columns(size, width - size).into(),
            q: symmetric((xx - &dynamics * xz.transpose()) / steps),
            r: ((yy - c.dot(&xy)) / seen).max(MIN_VARIANCE),
            c,
            start: Belief {
                covariance: symmetric(
                    start_squares / sequences.len() as f64 - &mean * mean.transpose(),
                ),
                mean,
            },
        };
        let penalty = 0.5 * ridge * (self.q.clone().try_inverse()? * &self.b).dot(&self.b);
        let sound = dynamics
            .iter()
            .chain(&improved.c)
            .chain(&improved.q)
            .all(|number| number.is_finite());
        sound.then_some((improved, log_likelihood - penalty))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, gaussian, reference};

    fn known() -> StateSpace {
        StateSpace {
            a: DMatrix::from_row_slice(2, 2, &[0.8, 0.1, -0.2, 0.5]),
            b: DMatrix::from_row_slice(2, 1, &[0.6, -0.4]),
            c: DVector::from_vec(vec![1.0, 0.5]),
            q: DMatrix::from_diagonal_element(2, 2, 0.09),
            r: 0.04,
            ..StateSpace::initial(2, 1)
        }
    }

    fn generated(count: usize, seed: u64) -> Vec<Step> {
        let model = known();
        let mut noise = gaussian(seed);
        let mut state = model.start.clone();
        let step = |t: usize| {
            let input = DVector::from_element(1, noise());
            state = model.advance(&state, &input);
            state.mean += DVector::from_fn(2, |_, _| 0.3 * noise());
            Step {
                input,
                output: (t % 17 != 5).then(|| model.output(&state) + 0.2 * noise()),
            }
        };
        (0..count).map(step).collect()
    }

    #[test]
    fn smoother_matches_pykalman() {
        let steps = reference("white")
            .into_iter()
            .zip(reference("regimes"))
            .take(30)
            .enumerate();
        let steps: Vec<Step> = steps
            .map(|(t, (u, y))| Step {
                input: DVector::from_element(1, u),
                output: (t != 7).then_some(y),
            })
            .collect();
        let smoothed = known().smooth(&steps).unwrap();
        let figures = smoothed
            .states
            .iter()
            .flat_map(|state| state.mean.iter().chain(&state.covariance).copied());
        assert_close(
            &figures.collect::<Vec<_>>(),
            &reference("smoothed_states"),
            1e-9,
        );
        assert_close(
            &[smoothed.log_likelihood],
            &reference("state_log_likelihood"),
            1e-9,
        );
    }

    #[test]
    fn likelihood_never_falls_with_or_without_a_ridge() {
        for (seed, states, ridge) in [(1, 1, 0.0), (2, 2, 0.0), (3, 3, 0.0), (4, 2, 10.0)] {
            let steps = generated(400, seed);
            let mut model = StateSpace::initial(states, 1);
            let mut reached = Vec::new();
            for _ in 0..40 {
                let (improved, objective) = model
                    .improve(&steps.chunks(50).collect::<Vec<_>>(), ridge)
                    .unwrap();
                model = improved;
                reached.push(objective);
            }
            assert!(
                reached.is_sorted_by(|a, b| *b >= a - 1e-6) && reached[39] > reached[0] + 100.0,
                "{reached:?}"
            );
        }
    }

    #[test]
    fn predictions_of_known_parameters_are_recovered() {
        let training = generated(3000, 5);
        let mut model = StateSpace::initial(2, 1);
        for _ in 0..60 {
            model = model
                .improve(&training.chunks(50).collect::<Vec<_>>(), 0.0)
                .unwrap()
                .0;
        }
        let predictions = |model: &StateSpace| {
            let mut belief = model.start.clone();
            let predict = |step: &Step| {
                belief = model.advance(&belief, &step.input);
                let expected = model.output(&belief);
                step.output.map(|output| model.correct(&mut belief, output));
                expected
            };
            generated(300, 6)
                .iter()
                .map(predict)
                .skip(10)
                .collect::<Vec<f64>>()
        };
        // The true model's own errors are about 0.4.
        let misses = predictions(&model)
            .into_iter()
            .zip(predictions(&known()))
            .map(|(ours, truth)| (ours - truth).powi(2));
        assert!(crate::stats::mean(misses).sqrt() < 0.05);
    }
}
