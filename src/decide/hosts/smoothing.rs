//! Moves shares of traffic towards their targets gradually, because the traffic that they steer
//! becomes load.
//!
//! How much load is not known, and on a busy fleet a full move overshoots. So in each round of
//! measurements a share may close only a part of its gap, its pace. The pace falls sharply each
//! time that the gap changes sides, and recovers while the gap stays on one side.

use std::{
    collections::HashMap,
    hash::{BuildHasher, Hash, RandomState},
    time::Duration,
};

use crate::decide::{
    Candidate,
    candidate::{normalized, set_weights},
};

/// The most of the way to their targets that shares go between two answers, however far apart those
/// are.
const MAX_MOVE: f64 = 0.5;
/// A host that joins starts from at most this part of an equal share.
const ENTERING_SHARE: f64 = 0.5;
/// It is idle only because it has had no traffic, so it ramps up over several rounds.
const ENTERING_PACE: f64 = 0.25;
/// How many shares are remembered, over all queries. The queries asked longest ago are forgotten
/// first.
const MAX_REMEMBERED: usize = 200_000;
const MAX_QUERIES: usize = 4096;

/// The factors on the pace after a swing, and after a round without one.
const SLOWER: f64 = 0.25;
const FASTER: f64 = 1.2;
/// Shares that level the load hardly feed back, so their swings are noise and slow them less.
const LEAST_PACE: f64 = 0.02;
const LEAST_LEVELLED_PACE: f64 = 0.4;
/// A gap below this part of the share says nothing about swings.
const NOTABLE_GAP: f64 = 0.1;

/// The measurements that a ranking rests on.
#[derive(Clone, Copy)]
pub struct Round {
    pub(super) origin_ms: i64,
    /// After this long a new round begins even if the origin has not moved.
    pub(super) length_ms: i64,
    pub(super) is_levelled: bool,
}

#[derive(Clone, Copy)]
struct Share {
    now: f64,
    at_start_of_round: f64,
    pace: f64,
    /// Whether its last notable gap was upwards.
    was_rising: Option<bool>,
}

impl Share {
    fn starting_at(share: f64) -> Self {
        Self {
            now: share,
            at_start_of_round: share,
            pace: 1.0,
            was_rising: None,
        }
    }

    fn start_round(&mut self, target: f64, least_pace: f64) {
        self.at_start_of_round = self.now;
        if (target - self.now).abs() <= NOTABLE_GAP * target.max(self.now) {
            return;
        }
        let is_rising = target > self.now;
        let has_swung = self.was_rising.replace(is_rising) == Some(!is_rising);
        self.pace = (self.pace * if has_swung { SLOWER } else { FASTER }).clamp(least_pace, 1.0);
    }
}

struct Remembered {
    given_at_ms: i64,
    round_origin_ms: i64,
    round_began_at_ms: i64,
    /// By the hash of the host's name.
    shares: HashMap<u64, Share>,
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
    pub fn smooth(
        &mut self,
        query: &impl Hash,
        candidates: &mut [Candidate],
        round: Round,
        now_ms: i64,
    ) {
        let query = self.hasher.hash_one(query);
        let names: Vec<u64> = candidates
            .iter()
            .map(|host| self.hasher.hash_one(&host.name))
            .collect();
        let mut shares: Vec<Share> = candidates
            .iter()
            .map(|host| Share::starting_at(host.weight))
            .collect();
        let mut round_began_at_ms = now_ms;
        if let Some(last) = self.by_query.remove(&query) {
            let elapsed =
                (now_ms - last.given_at_ms).max(0) as f64 / self.settling_time.as_millis() as f64;
            let moved = (1.0 - (-elapsed).exp()).min(MAX_MOVE);
            let is_new_round = round.origin_ms != last.round_origin_ms
                || now_ms - last.round_began_at_ms >= round.length_ms;
            if !is_new_round {
                round_began_at_ms = last.round_began_at_ms;
            }
            let least_pace = if round.is_levelled {
                LEAST_LEVELLED_PACE
            } else {
                LEAST_PACE
            };
            let entering = ENTERING_SHARE / candidates.len() as f64;
            for ((share, host), name) in shares.iter_mut().zip(&*candidates).zip(&names) {
                let target = host.weight;
                let Some(known) = last.shares.get(name) else {
                    let start = target.min(entering * host.size.unwrap_or(1.0));
                    *share = Share {
                        pace: ENTERING_PACE,
                        ..Share::starting_at(start)
                    };
                    continue;
                };
                *share = *known;
                if is_new_round {
                    share.start_round(target, least_pace);
                }
                // A silent host's target does not depend on its share, so it cannot swing.
                let pace = if host.sidelined { 1.0 } else { share.pace };
                let goal = share.at_start_of_round + pace * (target - share.at_start_of_round);
                share.now += moved * (goal - share.now);
            }
            set_weights(candidates, normalized(shares.iter().map(|share| share.now)));
            for (share, host) in shares.iter_mut().zip(&*candidates) {
                share.now = host.weight;
            }
        }
        self.make_room(candidates.len());
        let remembered = Remembered {
            given_at_ms: now_ms,
            round_origin_ms: round.origin_ms,
            round_began_at_ms,
            shares: names.into_iter().zip(shares).collect(),
        };
        self.by_query.insert(query, remembered);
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
            let round = Round {
                origin_ms: 0,
                length_ms: 1000,
                is_levelled: false,
            };
            smoother.smooth(&"query", &mut hosts, round, now_ms);
            hosts[0].weight
        };
        let shares = [
            first_share(0.0, 0),
            first_share(1.0, 1000),
            first_share(1.0, 900_000),
        ];
        assert_close(&shares, &[0.0, 0.095_162_6, 0.547_581_3], 1e-6);
    }

    #[test]
    fn idle_host_that_joins_starts_below_the_others_and_ramps_up() {
        let mut smoother = Smoother::new(Duration::from_secs(10));
        let mut last_share = |targets: &[f64], number: i64| {
            let host = |(name, weight): (usize, &f64)| Candidate {
                weight: *weight,
                ..Candidate::unknown(name.to_string())
            };
            let mut hosts: Vec<Candidate> = targets.iter().enumerate().map(host).collect();
            let round = Round {
                origin_ms: number,
                length_ms: 15_000,
                is_levelled: false,
            };
            smoother.smooth(&"pool", &mut hosts, round, number * 15_000);
            hosts[targets.len() - 1].weight
        };
        last_share(&[0.25; 4], 0);
        let shares: Vec<f64> = (1..30)
            .map(|round| last_share(&[0.15, 0.15, 0.15, 0.15, 0.4], round))
            .collect();
        assert!(
            shares[0] < 0.12 && shares[1] < 0.2 && shares.is_sorted() && shares[28] > 0.39,
            "{shares:?}"
        );
    }
}
