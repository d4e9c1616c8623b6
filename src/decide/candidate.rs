//! What ranking providers and ranking hosts share: candidates, their order and their chances.

use std::sync::LazyLock;

use serde::{Deserialize, Serialize};

use super::chances;
use crate::{
    analysis::{Basis, Grounds},
    models::{DEFAULT_LEVELS, Estimate, Levels},
    series::Direction,
};

/// The default levels, and then those that chances are worked out from.
pub static LEVEL_LIST: LazyLock<Vec<f64>> = LazyLock::new(|| {
    DEFAULT_LEVELS
        .into_iter()
        .chain(chances::levels())
        .collect()
});
pub static LEVELS: LazyLock<Levels> = LazyLock::new(|| Levels::new(&LEVEL_LIST));
/// A share that moved by less than this part of itself is no news.
const NOTABLE_MOVE: f64 = 0.005;
/// Candidates that hardly ever answer still keep their order.
const LEAST_AVAILABILITY: f64 = 0.01;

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
    pub sidelined: bool,
    /// The share of its calls that are expected to succeed, where that is measured.
    #[serde(skip)]
    pub availability: Option<f64>,
    /// How far its errors go with those that all candidates share, from 0 to 1.
    #[serde(skip)]
    pub loading: f64,
    /// What it is ranked by, where its own few measurements are not believed in full.
    #[serde(skip)]
    pub believed_value: Option<f64>,
    /// From 0 for a provider that was never measured, to 1 once it is no newcomer.
    #[serde(skip, default = "full_maturity")]
    pub maturity: f64,
    /// A host's capacity as a multiple of the mean, where hosts are known to differ.
    #[serde(skip)]
    pub size: Option<f64>,
    /// One sentence that says why it stands where it does.
    #[serde(skip)]
    pub reason: String,
}

/// Candidates rank by this first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Tier {
    Contender,
    Sidelined,
    Unknown,
}

fn full_maturity() -> f64 {
    1.0
}

impl Candidate {
    pub fn unknown(name: String) -> Self {
        Self {
            name,
            estimate: None,
            probability_best: 0.0,
            probability_meets: None,
            weight: 0.0,
            evidence: Evidence::None,
            basis: None,
            sidelined: false,
            availability: None,
            loading: 0.0,
            believed_value: None,
            maturity: full_maturity(),
            size: None,
            reason: String::new(),
        }
    }

    pub fn warn(&mut self, warning: String) {
        if let Some(basis) = &mut self.basis {
            basis.warnings.push(warning);
        }
    }

    pub fn grounds(&self) -> Grounds {
        self.basis.as_ref().map(Basis::grounds).unwrap_or_default()
    }

    pub fn rest_on(&mut self, grounds: Grounds) {
        if let Some(basis) = &mut self.basis {
            basis.rest_on(grounds);
        }
    }

    pub(super) fn value(&self) -> Option<f64> {
        self.estimate.as_ref().map(|estimate| estimate.value)
    }

    /// Its outcome as evenly spread quantiles, negated if higher is better.
    pub(super) fn outcome(&self, better: Direction) -> Option<Vec<f64>> {
        let quantiles = self
            .estimate
            .as_ref()?
            .quantiles
            .get(DEFAULT_LEVELS.len()..)?;
        Some(match better {
            Direction::Minimize => quantiles.to_vec(),
            Direction::Maximize => quantiles.iter().rev().map(|value| -value).collect(),
        })
    }

    /// Makes a value that is better when lower worse by the calls that have to be repeated.
    fn with_retries(&self, cost: f64) -> f64 {
        let availability = self.availability.unwrap_or(1.0).max(LEAST_AVAILABILITY);
        if cost > 0.0 {
            cost / availability
        } else {
            cost * availability
        }
    }

    pub(super) fn is_contender(&self) -> bool {
        self.tier() == Tier::Contender
    }

    fn tier(&self) -> Tier {
        match self.estimate {
            None => Tier::Unknown,
            Some(_) if self.sidelined => Tier::Sidelined,
            Some(_) => Tier::Contender,
        }
    }
}

/// Puts the best first, and gives each of the contenders its chance of turning out best.
pub fn rank(candidates: &mut [Candidate], better: Direction) {
    let sign = if better == Direction::Minimize {
        1.0
    } else {
        -1.0
    };
    let cost = |candidate: &Candidate| {
        let value = candidate.believed_value.or(candidate.value());
        candidate.with_retries(sign * value.unwrap_or(0.0))
    };
    candidates.sort_by(|a, b| {
        a.tier()
            .cmp(&b.tier())
            .then(cost(a).total_cmp(&cost(b)))
            .then_with(|| a.name.cmp(&b.name))
    });
    let leading = candidates.first().map(Candidate::tier);
    let contenders = candidates
        .iter()
        .take_while(|candidate| Some(candidate.tier()) == leading);
    let with_loading = |candidate: &Candidate| {
        let mut quantiles = candidate.outcome(better)?;
        for quantile in &mut quantiles {
            *quantile = candidate.with_retries(*quantile);
        }
        Some((quantiles, candidate.loading))
    };
    let (outcomes, loadings): (Vec<Vec<f64>>, Vec<f64>) =
        contenders.filter_map(with_loading).unzip();
    for (candidate, chance) in candidates
        .iter_mut()
        .zip(chances::of_being_lowest_together(&outcomes, &loadings))
    {
        // Rounding can take a sum of chances just past 1.
        candidate.probability_best = chance.min(1.0);
    }
    for estimate in candidates
        .iter_mut()
        .filter_map(|candidate| candidate.estimate.as_mut())
    {
        estimate.quantiles.truncate(DEFAULT_LEVELS.len());
    }
}

/// Scaled to sum to 1.
pub(super) fn normalized(parts: impl Iterator<Item = f64> + Clone) -> Vec<f64> {
    let total: f64 = parts.clone().sum();
    parts.map(|part| part / total).collect()
}

pub(super) fn set_weights(candidates: &mut [Candidate], weights: Vec<f64>) {
    for (candidate, weight) in candidates.iter_mut().zip(weights) {
        candidate.weight = weight;
    }
}

/// Whether a watcher who was `sent` one ranking should hear of the `newer` one.
pub fn is_news(sent: &[Candidate], newer: &[Candidate]) -> bool {
    let differs = |(old, new): (&Candidate, &Candidate)| {
        old.name != new.name
            || old.evidence != new.evidence
            || old.value() != new.value()
            || (old.weight - new.weight).abs() > NOTABLE_MOVE * old.weight
    };
    sent.len() != newer.len() || sent.iter().zip(newer).any(differs)
}
