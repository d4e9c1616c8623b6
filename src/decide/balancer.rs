//! Turns shares of traffic into the whole-number weights that load balancers take.

use std::collections::BTreeMap;

use super::{Candidate, Evidence};

pub const FULL_WEIGHT: u32 = 100;
/// A balancer keeps its last weights while loadcast is away, so none is so low that a host is as
/// good as gone.
const LEAST_WEIGHT: u32 = 5;

/// The best host gets [`FULL_WEIGHT`]. Without any fresh measurement, all do.
pub fn weights(ranking: Vec<Candidate>) -> BTreeMap<String, u32> {
    let is_informed = ranking
        .iter()
        .any(|host| host.evidence == Evidence::Measured);
    let largest = ranking.iter().map(|host| host.weight).fold(0.0, f64::max);
    let weight = |share: f64| {
        if is_informed {
            ((share / largest * f64::from(FULL_WEIGHT)).round() as u32).max(LEAST_WEIGHT)
        } else {
            FULL_WEIGHT
        }
    };
    ranking
        .into_iter()
        .map(|host| (host.name, weight(host.weight)))
        .collect()
}
