//! The rivals of the state-space model (section IV-B): a random draw, the last value, and a
//! regression of each window's hit ratio on its own 16 inputs, whose newest estimate stands for the
//! next window.

use serde::{Deserialize, Serialize};

use super::{
    CacheEntry, CacheModel,
    inputs::{Ridge, expanded},
    smcp::{RIDGE, SEED, standard_normal},
};
use crate::{
    series::cache::CacheWindow,
    stats::{mean, variance},
};

pub const ENTRIES: &[CacheEntry<Rival>] = &[
    CacheEntry {
        name: "random",
        summary: "A normal draw with the mean and variance of past hit ratios",
        parameters: &[SEED],
        build: |arguments| Rival::Random {
            seed: arguments.get("seed"),
            mean: 0.0,
            deviation: 0.0,
        },
    },
    CacheEntry {
        name: "last",
        summary: "Holds the newest hit ratio that was seen",
        parameters: &[],
        build: |_| Rival::Last(f64::NAN),
    },
    CacheEntry {
        name: "regression",
        summary: "Linear regression on the newest window's features",
        parameters: &[RIDGE],
        build: |arguments| Rival::Regression {
            penalty: arguments.get("ridge"),
            fitted: Ridge::default(),
        },
    },
];

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Rival {
    Random {
        seed: u64,
        mean: f64,
        deviation: f64,
    },
    /// With the newest ratio of the training, for when no recent window has one.
    Last(f64),
    Regression {
        penalty: f64,
        fitted: Ridge,
    },
}

impl CacheModel for Rival {
    fn min_history(&self) -> usize {
        if let Self::Regression { .. } = self {
            20
        } else {
            1
        }
    }

    fn fit(&mut self, windows: &[CacheWindow]) {
        let mut ratios = windows.iter().filter_map(CacheWindow::hit_ratio);
        match self {
            Self::Random {
                mean: center,
                deviation,
                ..
            } => (*center, *deviation) = (mean(ratios.clone()), variance(ratios).sqrt()),
            Self::Last(newest) => *newest = ratios.next_back().unwrap_or(f64::NAN),
            Self::Regression { penalty, fitted } => {
                let examples = windows
                    .iter()
                    .filter_map(|window| Some((expanded(window), window.hit_ratio()?)));
                *fitted = Ridge::fit(examples, *penalty).unwrap_or_default();
            }
        }
    }

    fn predict(&self, recent: &[CacheWindow], out: &mut [f64]) {
        let Some(newest) = recent.last() else { return };
        match self {
            Self::Random {
                seed,
                mean,
                deviation,
            } => {
                (newest.number + 1..).zip(out).for_each(|(number, out)| {
                    *out = mean + deviation * standard_normal(*seed, number)
                });
            }
            Self::Last(trained) => out.fill(
                recent
                    .iter()
                    .rev()
                    .find_map(CacheWindow::hit_ratio)
                    .unwrap_or(*trained),
            ),
            Self::Regression { fitted, .. } => out.fill(fitted.predict(&expanded(newest))),
        }
    }
}
