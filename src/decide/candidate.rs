//! What ranking providers and ranking hosts share: candidates, their order and their chances.

use std::sync::LazyLock;

use serde::{Deserialize, Serialize};

use super::{Basis, DEFAULT_LEVELS, Engine, Error, Result};
use crate::{
    analysis::chances,
    models::{Estimate, Levels},
    series::Direction,
};

/// How many providers or hosts one call may compare.
pub const MAX_CANDIDATES: usize = 10_000;

/// The default levels, and then those that chances are worked out from.
pub static LEVEL_LIST: LazyLock<Vec<f64>> =
    LazyLock::new(|| DEFAULT_LEVELS.into_iter().chain(chances::levels()).collect());
pub static LEVELS: LazyLock<Levels> = LazyLock::new(|| Levels::new(&LEVEL_LIST));

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Evidence {
    Measured,
    Stale,
    Inferred,
    None,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Candidate {
    pub name: String,
    /// Its quantiles are at [`LEVELS`] until the ranking is done.
    pub estimate: Option<Estimate>,
    pub probability_best: f64,
    pub probability_meets: Option<f64>,
    pub weight: f64,
    pub evidence: Evidence,
    pub basis: Option<Basis>,
    /// Whether it ranks behind all that are not, whatever its estimate says.
    pub(super) sidelined: bool,
}

impl Candidate {
    pub(super) fn unknown(name: String) -> Self {
        let (probability_best, weight) = (0.0, 0.0);
        Self {
            name,
            estimate: None,
            probability_best,
            probability_meets: None,
            weight,
            evidence: Evidence::None,
            basis: None,
            sidelined: false,
        }
    }

    pub(super) fn warn(&mut self, warning: String) {
        self.basis.iter_mut().for_each(|basis| basis.warnings.push(warning.clone()));
    }

    /// Its outcome as evenly spread quantiles, negated if higher is better.
    pub(super) fn outcome(&self, better: Direction) -> Option<Vec<f64>> {
        let quantiles = self.estimate.as_ref()?.quantiles.get(DEFAULT_LEVELS.len()..)?.iter();
        Some(if better == Direction::Minimize {
            quantiles.copied().collect()
        } else {
            quantiles.rev().map(|value| -value).collect()
        })
    }

    fn class(&self) -> u8 {
        if self.estimate.is_none() { 2 } else { u8::from(self.sidelined) }
    }
}

/// Puts the best first, and gives each of the contenders its chance of turning out best.
pub(super) fn rank(candidates: &mut [Candidate], better: Direction) {
    let sign = if better == Direction::Minimize { 1.0 } else { -1.0 };
    let cost = |candidate: &Candidate| candidate.estimate.as_ref().map_or(0.0, |estimate| sign * estimate.value);
    candidates
        .sort_by(|a, b| a.class().cmp(&b.class()).then(cost(a).total_cmp(&cost(b))).then_with(|| a.name.cmp(&b.name)));
    let leading = candidates.first().map(Candidate::class);
    let contenders = candidates.iter().take_while(|candidate| Some(candidate.class()) == leading);
    let outcomes: Vec<Vec<f64>> = contenders.filter_map(|candidate| candidate.outcome(better)).collect();
    for (candidate, chance) in candidates.iter_mut().zip(chances::of_being_lowest(&outcomes)) {
        candidate.probability_best = chance;
    }
    for estimate in candidates.iter_mut().filter_map(|candidate| candidate.estimate.as_mut()) {
        estimate.quantiles.truncate(DEFAULT_LEVELS.len());
    }
}

pub(super) fn check_count(field: &str, count: usize) -> Result<()> {
    if count > MAX_CANDIDATES {
        return Err(Error::Invalid(format!(
            "there are more than {MAX_CANDIDATES} candidates, which is the limit; name fewer in {field}"
        )));
    }
    Ok(())
}

/// Sorts names and drops repeats.
pub(super) fn distinct(field: &str, mut names: Vec<String>) -> Result<Vec<String>> {
    names.sort_unstable();
    names.dedup();
    check_count(field, names.len()).map(|()| names)
}

impl Engine {
    pub(super) fn direction(&self, metric: &str, objective: Option<Direction>) -> Result<Direction> {
        if metric.is_empty() {
            return Err(Error::Invalid("metric is empty; name the one to compare by".to_owned()));
        }
        objective.or(self.config.rules.get(metric).direction).ok_or_else(|| {
            Error::Invalid(format!(
                "metric {metric:?} has no direction; set objective, or direction in the metric's rule"
            ))
        })
    }
}
