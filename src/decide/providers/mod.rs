//! Chooses among providers: which to set aside, how likely each is to be best, and how to split
//! traffic.

mod joint;
mod luck;
mod newcomers;
mod past_uses;
mod prices;
mod reasons;
mod shares;

use serde::{Deserialize, Serialize};

pub use self::{
    joint::loadings,
    luck::{CALLS_READ, allow_for_luck},
    newcomers::{Calls, allow_for_newcomers},
    past_uses::hold_to_past_uses,
    prices::Prices,
};
use super::{
    Candidate, Evidence, availability,
    candidate::{rank, set_weights},
    chances,
};
use crate::{
    models::Estimate,
    series::{
        Bounds, Direction, Extent,
        time::{SECOND_MS, format_duration},
    },
};

/// A provider is silent after this many of its usual intervals without a measurement, and this long
/// at least.
const SILENT_INTERVALS: i64 = 10;
const MIN_SILENT_MS: i64 = 15 * SECOND_MS;
/// A mean over the time of use may pass the highest measurement ever by this share of it.
const BEYOND_THE_SEEN: f64 = 0.25;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Requirement {
    AtLeast(f64),
    AtMost(f64),
}

impl Requirement {
    fn chance_for(self, candidate: &Candidate) -> Option<f64> {
        Some(match self {
            Self::AtMost(limit) => {
                chances::of_at_most(&candidate.outcome(Direction::Minimize)?, limit)
            }
            Self::AtLeast(limit) => {
                chances::of_at_most(&candidate.outcome(Direction::Maximize)?, -limit)
            }
        })
    }
}

/// How long a provider may go without a measurement while others have some.
pub fn patience_ms(usual_interval_ms: i64) -> i64 {
    (SILENT_INTERVALS * usual_interval_ms).max(MIN_SILENT_MS)
}

/// Whether a newcomer's silence may only come from its small share. A trial must have had the time to
/// bring it as many calls as a settled provider may miss.
pub fn may_be_starved(calls: u64, silence_ms: i64, client_interval_ms: i64) -> bool {
    let trial_interval_ms = client_interval_ms as f64 / shares::TRIAL;
    (calls as f64) < newcomers::SETTLED_CALLS && silence_ms <= patience_ms(trial_interval_ms as i64)
}

pub fn sideline_as_silent(candidate: &mut Candidate, silence_ms: i64) {
    candidate.evidence = Evidence::Stale;
    candidate.sidelined = true;
    candidate.warn(format!(
        "silent: its measurements stopped {} before the others'",
        format_duration(silence_ms)
    ));
}

/// Keeps an estimate near what has been possible, such as a probe's timeout.
pub fn hold_to_the_possible(estimate: &mut Estimate, seen: Extent, bounds: Bounds) {
    let highest = seen.high + BEYOND_THE_SEEN * seen.high.abs();
    for value in estimate.quantiles.iter_mut().chain([&mut estimate.value]) {
        *value = bounds.clamp(value.min(highest));
    }
}

/// What a client asks of its providers.
pub struct Wishes<'a> {
    pub metric: &'a str,
    pub better: Direction,
    pub requirement: Option<Requirement>,
    pub min_availability: Option<f64>,
    /// The estimates are of this percentile of single calls, and otherwise of their mean.
    pub percentile: Option<f64>,
    pub prices: &'a Prices,
}

/// Ranks the candidates, and gives each its chances, its share and its reason.
pub fn conclude(candidates: &mut [Candidate], wishes: &Wishes<'_>) {
    let failing: Vec<String> = candidates
        .iter()
        .filter(|own| own.sidelined && own.evidence != Evidence::Stale)
        .map(|own| own.name.clone())
        .collect();
    let floor = wishes
        .min_availability
        .unwrap_or_else(|| availability::default_floor(candidates));
    for candidate in candidates.iter_mut() {
        candidate.probability_meets = wishes
            .requirement
            .and_then(|requirement| requirement.chance_for(candidate));
        availability::sideline_if_below(candidate, floor);
    }
    rank(candidates, wishes.better);
    let merits = if wishes.prices.is_empty() {
        shares::merits(candidates, wishes.better)
    } else {
        wishes.prices.reorder(candidates);
        prices::merits(candidates)
    };
    let weights = shares::of_traffic(candidates, &merits, &failing, wishes.better);
    set_weights(candidates, weights);
    for place in 0..candidates.len() {
        if candidates[place].reason.is_empty() {
            candidates[place].reason = reasons::for_place(candidates, place, wishes);
        }
    }
}
