//! State-space modelled cache prediction (section III-B).
//!
//! Assumes that a cache has a hidden state which the requests move and which decides the hit ratio.
//! Where hits are seen they correct the state. Where they are not, it runs open loop as in the
//! paper: at the start of each segment the state is pulled towards a seeded draw from its initial
//! distribution, `alpha x_drawn + (1 - alpha) x_last`.
//!
//! The paper explains a window by its own inputs and lets that estimate stand for the next window.
//! By default a window is explained by the inputs of the one before, which fits the model to the
//! question that it is asked.

use nalgebra::DVector;
use serde::{Deserialize, Serialize};

use super::{
    CacheEntry, CacheModel, LOOKBACK,
    inputs::{Standardizer, expanded},
    state_space::{Belief, StateSpace, Step},
};
use crate::{
    models::parameters::{Domain, Parameter},
    series::cache::CacheWindow,
    stats::{argmin, mean, variance},
};

const INPUTS: usize = 16;
const MAX_ITERATIONS: usize = 40;
/// EM ends when a step gains less log-likelihood than this for each window.
const TOLERANCE: f64 = 2e-4;
/// After this many windows with hits, the filter has forgotten where it started.
const FILTER_MEMORY: usize = 40;

pub const SEED: Parameter = Parameter::new(
    "seed",
    "1",
    Domain::Whole(0, u32::MAX as usize),
    "Seeds the random draws",
);
pub const RIDGE: Parameter = Parameter::new(
    "ridge",
    "10",
    Domain::Real(1e-6, 1e6),
    "The penalty on the inputs' coefficients",
);

pub const ENTRIES: &[CacheEntry<Box<Smcp>>] = &[CacheEntry {
    name: "smcp",
    summary: "A linear Gaussian state-space model with inputs, fitted by EM",
    parameters: &[
        Parameter::new("c", "2", Domain::Whole(1, 8), "The size of the state"),
        Parameter::new(
            "segment",
            "50",
            Domain::Whole(5, LOOKBACK),
            "Windows in a training sequence and in an open-loop run",
        ),
        Parameter::new(
            "alpha",
            "0.75",
            Domain::Real(0.0, 1.0),
            "The drawn state's share at the start of an open-loop run",
        ),
        Parameter::new(
            "search",
            "false",
            Domain::Choice(&["true", "false"]),
            "Picks c, segment and alpha on validation data",
        ),
        Parameter::new(
            "loop",
            "closed",
            Domain::Choice(&["closed", "open"]),
            "Whether visible hits correct the state",
        ),
        Parameter::new(
            "inputs",
            "previous",
            Domain::Choice(&["previous", "same"]),
            "The window whose inputs explain a hit ratio",
        ),
        RIDGE,
        SEED,
    ],
    build: |arguments| {
        Box::new(Smcp {
            segment: arguments.get("segment"),
            alpha: arguments.get("alpha"),
            searches: arguments.get("search"),
            open_loop: arguments.text("loop") == "open",
            same_window: arguments.text("inputs") == "same",
            ridge: arguments.get("ridge"),
            seed: arguments.get("seed"),
            standardizer: Standardizer::default(),
            center: 0.0,
            deviation: 0.0,
            model: StateSpace::initial(arguments.get("c"), INPUTS),
        })
    },
}];

/// The same draw for the same seed and index.
pub fn standard_normal(seed: u64, index: u64) -> f64 {
    let mut random = fastrand::Rng::with_seed(seed << 32 ^ index).fork();
    (-2.0 * (1.0 - random.f64()).ln()).sqrt() * (std::f64::consts::TAU * random.f64()).cos()
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Smcp {
    segment: usize,
    alpha: f64,
    searches: bool,
    open_loop: bool,
    same_window: bool,
    ridge: f64,
    seed: u64,
    standardizer: Standardizer,
    /// The hit ratios' mean and standard deviation.
    center: f64,
    deviation: f64,
    model: StateSpace,
}

impl Smcp {
    fn input(&self, window: &CacheWindow) -> DVector<f64> {
        DVector::from_vec(self.standardizer.apply(&expanded(window)))
    }

    /// One for each window, but for the first if inputs come from the window before.
    fn steps<'a>(&'a self, windows: &'a [CacheWindow]) -> impl Iterator<Item = (u64, Step)> + 'a {
        let standard = |ratio: f64| (ratio - self.center) / self.deviation.max(1e-9);
        let explained = windows.iter().skip(usize::from(!self.same_window));
        explained.zip(windows).map(move |(window, source)| {
            (
                window.number,
                Step {
                    input: self.input(source),
                    output: window.hit_ratio().map(standard),
                },
            )
        })
    }

    fn estimate(&mut self, windows: &[CacheWindow], states: usize) {
        let ratios = windows.iter().filter_map(CacheWindow::hit_ratio);
        self.center = mean(ratios.clone());
        self.deviation = variance(ratios).sqrt();
        self.standardizer = Standardizer::fit(&windows.iter().map(expanded).collect::<Vec<_>>());
        let steps: Vec<Step> = self.steps(windows).map(|numbered| numbered.1).collect();
        let sequences: Vec<&[Step]> = steps
            .rchunks(self.segment)
            .filter(|part| part.iter().any(|step| step.output.is_some()))
            .collect();
        self.model = StateSpace::initial(states, INPUTS);
        let mut before = f64::MIN;
        for _ in 0..MAX_ITERATIONS {
            let Some((improved, reached)) = self.model.improve(&sequences, self.ridge) else {
                break;
            };
            self.model = improved;
            if reached - std::mem::replace(&mut before, reached) < TOLERANCE * steps.len() as f64 {
                break;
            }
        }
    }

    /// Tries the settings on the newest quarter of the windows, each fitted to the rest.
    fn searched(&self, windows: &[CacheWindow]) -> Option<Self> {
        let split = windows.len() * 3 / 4;
        let fitted = [1, 2, 3]
            .into_iter()
            .flat_map(|states| [25, 50, 100].map(|segment| (states, segment)))
            .map(|(states, segment)| {
                let mut candidate = Self {
                    segment,
                    ..self.clone()
                };
                candidate.estimate(&windows[..split], states);
                candidate
            });
        let candidates = fitted.flat_map(|fitted| {
            [0.75, 0.25, 0.5, 1.0].map(|alpha| Self {
                alpha,
                ..fitted.clone()
            })
        });
        argmin(candidates, |candidate| {
            let miss = |origin: usize| {
                let mut next = [0.0];
                candidate.predict(&windows[origin.saturating_sub(LOOKBACK)..origin], &mut next);
                Some((next[0] - windows[origin].hit_ratio()?).powi(2))
            };
            (split.max(1)..windows.len())
                .rev()
                .take(100)
                .filter_map(miss)
                .sum()
        })
    }

    fn restart(&self, belief: &mut Belief, number: u64) {
        let Belief { mean, covariance } = &self.model.start;
        let draws = DVector::from_fn(mean.len(), |state, _| {
            standard_normal(self.seed, 8 * number + state as u64)
        });
        let drawn = covariance
            .clone()
            .cholesky()
            .map_or_else(|| mean.clone(), |factor| mean + factor.l() * draws);
        belief.mean.axpy(self.alpha, &drawn, 1.0 - self.alpha);
    }
}

impl CacheModel for Smcp {
    fn min_history(&self) -> usize {
        30
    }

    fn fit(&mut self, windows: &[CacheWindow]) {
        if let Some(best) = self.searches.then(|| self.searched(windows)).flatten() {
            *self = best;
        }
        self.estimate(windows, self.model.start.mean.len());
    }

    fn predict(&self, recent: &[CacheWindow], out: &mut [f64]) {
        let Some(newest) = recent.last() else { return };
        let closed = !self.open_loop && newest.hits.is_some();
        let recent = if closed {
            &recent[recent.len().saturating_sub(FILTER_MEMORY)..]
        } else {
            recent
        };
        let mut belief = self.model.start.clone();
        for (number, step) in self.steps(recent) {
            let output = step.output.filter(|_| !self.open_loop);
            if output.is_none() && number.is_multiple_of(self.segment as u64) {
                self.restart(&mut belief, number);
            }
            belief = self.model.advance(&belief, &step.input);
            if let Some(output) = output {
                self.model.correct(&mut belief, output);
            }
        }
        // Inputs that are not known yet are taken at their mean, which is zero.
        let mut input = self.input(newest);
        for out in out {
            if !self.same_window {
                belief = self.model.advance(&belief, &input);
                input.fill(0.0);
            }
            *out = self.center + self.deviation * self.model.output(&belief);
        }
    }
}
