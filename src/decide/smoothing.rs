//! Moves shares of traffic towards their targets gradually, because the traffic that they steer
//! becomes load.

use std::{
    collections::HashMap,
    hash::{BuildHasher, Hash, RandomState},
    time::Duration,
};

use super::{Candidate, candidate::set_weights, shares};

/// The most of the way to their targets that shares go between two answers, however far apart those
/// are.
const MAX_MOVE: f64 = 0.5;
/// A host that joins starts from at most this part of an equal share.
const ENTERING_SHARE: f64 = 0.5;
/// How many shares are remembered, over all queries. The queries asked longest ago are forgotten
/// first.
const MAX_REMEMBERED: usize = 200_000;
const MAX_QUERIES: usize = 4096;

struct Remembered {
    given_at_ms: i64,
    /// By the hash of the host's name.
    shares: HashMap<u64, f64>,
}

/// The shares last given for each query, so that all its callers see one smooth movement.
pub struct Smoother {
    /// How long shares take to go two thirds of the way.
    settling_time: Duration,
    /// By the hash of the query.
    by_query: HashMap<u64, Remembered>,
    hasher: RandomState,
}

impl Smoother {
    pub fn new(settling_time: Duration) -> Self {
        Self {
            settling_time,
            by_query: HashMap::new(),
            hasher: RandomState::new(),
        }
    }

    /// Moves the candidates' weights, which hold their targets, only part of the way from where
    /// they were.
    /// `now_ms` may be on any clock that does not jump.
    pub fn smooth(&mut self, query: &impl Hash, candidates: &mut [Candidate], now_ms: i64) {
        let query = self.hasher.hash_one(query);
        if let Some(last) = self.by_query.remove(&query) {
            let elapsed =
                (now_ms - last.given_at_ms).max(0) as f64 / self.settling_time.as_millis() as f64;
            let moved = (1.0 - (-elapsed).exp()).min(MAX_MOVE);
            let entering = ENTERING_SHARE / candidates.len() as f64;
            let toward_target = |candidate: &Candidate| {
                let remembered = last.shares.get(&self.hasher.hash_one(&candidate.name));
                let before = remembered
                    .copied()
                    .unwrap_or(entering.min(candidate.weight));
                before + moved * (candidate.weight - before)
            };
            let weights = shares::normalized(candidates.iter().map(toward_target));
            set_weights(candidates, weights);
        }
        self.make_room(candidates.len());
        let shares = candidates
            .iter()
            .map(|candidate| (self.hasher.hash_one(&candidate.name), candidate.weight))
            .collect();
        self.by_query.insert(
            query,
            Remembered {
                given_at_ms: now_ms,
                shares,
            },
        );
    }

    fn make_room(&mut self, new_shares: usize) {
        let mut held: usize = self.by_query.values().map(|last| last.shares.len()).sum();
        while (self.by_query.len() >= MAX_QUERIES || held + new_shares > MAX_REMEMBERED)
            && let Some((&oldest, last)) = self
                .by_query
                .iter()
                .min_by_key(|(_, last)| last.given_at_ms)
        {
            held -= last.shares.len();
            self.by_query.remove(&oldest);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    #[test]
    fn shares_move_by_the_time_that_has_passed_and_never_more_than_halfway() {
        let mut smoother = Smoother::new(Duration::from_secs(10));
        let mut first_share = |target: f64, now_ms: i64| {
            let host = |name: &str, weight| Candidate {
                weight,
                ..Candidate::unknown(name.into())
            };
            let mut hosts = [host("a", target), host("b", 1.0 - target)];
            smoother.smooth(&"query", &mut hosts, now_ms);
            hosts[0].weight
        };
        let shares = [
            first_share(0.0, 0),
            first_share(1.0, 1000),
            first_share(1.0, 900_000),
        ];
        assert_close(&shares, &[0.0, 0.095_162_6, 0.547_581_3], 1e-6);
    }
}
