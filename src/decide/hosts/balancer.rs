//! Turns shares of traffic into the whole-number weights that load balancers take.

use std::collections::BTreeMap;

use crate::decide::{Candidate, Evidence};

pub const FULL_WEIGHT: u32 = 100;
/// A balancer keeps its last weights while loadcast is away, so none is so low that a host is as
/// good as gone. This share of what a host's size would give it is the least.
const LEAST_SHARE: f64 = 0.05;

/// The best host gets [`FULL_WEIGHT`]. Without any fresh measurement, weights go by size alone.
pub fn weights(ranking: Vec<Candidate>) -> BTreeMap<String, u32> {
    let is_informed = ranking
        .iter()
        .any(|host| host.evidence == Evidence::Measured);
    let size = |host: &Candidate| host.size.unwrap_or(1.0);
    let largest_size = ranking.iter().map(size).fold(0.0, f64::max);
    let largest_share = ranking.iter().map(|host| host.weight).fold(0.0, f64::max);
    let weighed = |host: Candidate| {
        let by_size = size(&host) / largest_size;
        let relative = if is_informed {
            (host.weight / largest_share).max(LEAST_SHARE * by_size)
        } else {
            by_size
        };
        (
            host.name,
            ((relative * f64::from(FULL_WEIGHT)).round() as u32).max(1),
        )
    };
    ranking.into_iter().map(weighed).collect()
}
