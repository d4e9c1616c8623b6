//! A cache of a given size and eviction policy, which tells what each request would have met.
//!
//! An object keeps the size that it was admitted with, and LFU counts its uses only while it is
//! held.

use std::collections::{BTreeMap, HashMap};

/// Bounds the memory when objects are tiny. Beyond it they are evicted as if the cache were full.
const MAX_OBJECTS: usize = 20_000_000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Policy {
    Lru,
    Lfu,
    Random,
}

impl Policy {
    pub const ALL: [Self; 3] = [Self::Lru, Self::Lfu, Self::Random];

    pub fn name(self) -> &'static str {
        match self {
            Self::Lru => "lru",
            Self::Lfu => "lfu",
            Self::Random => "random",
        }
    }
}

/// The object with the lowest rank is evicted first.
type Rank = (u64, u64);

pub struct Simulator {
    policy: Policy,
    capacity_bytes: u64,
    held_bytes: u64,
    held: HashMap<u64, (Rank, u64), foldhash::fast::RandomState>,
    by_rank: BTreeMap<Rank, u64>,
    /// The objects that a random policy draws from.
    pool: Vec<u64>,
    random: fastrand::Rng,
    clock: u64,
}

impl Simulator {
    pub fn new(policy: Policy, capacity_bytes: u64) -> Self {
        let held = HashMap::default();
        let by_rank = BTreeMap::new();
        let random = fastrand::Rng::with_seed(1);
        Self {
            policy,
            capacity_bytes,
            held_bytes: 0,
            held,
            by_rank,
            pool: Vec::new(),
            random,
            clock: 0,
        }
    }

    fn evict(&mut self) -> Option<()> {
        let object = match self.policy {
            Policy::Random if self.pool.is_empty() => return None,
            Policy::Random => self.pool.swap_remove(self.random.usize(..self.pool.len())),
            Policy::Lru | Policy::Lfu => self.by_rank.pop_first()?.1,
        };
        self.held_bytes -= self.held.remove(&object)?.1;
        Some(())
    }

    /// Whether the request hits. A miss is admitted if it has a `size_bytes` that fits.
    pub fn request(&mut self, object: u64, size_bytes: Option<u64>) -> bool {
        self.clock += 1;
        if let Some((rank, _)) = self.held.get_mut(&object) {
            if self.by_rank.remove(rank).is_some() {
                *rank = (rank.0 + u64::from(self.policy == Policy::Lfu), self.clock);
                self.by_rank.insert(*rank, object);
            }
            return true;
        }
        let Some(size_bytes) = size_bytes.filter(|size| *size <= self.capacity_bytes) else {
            return false;
        };
        while (size_bytes > self.capacity_bytes - self.held_bytes || self.held.len() >= MAX_OBJECTS)
            && self.evict().is_some()
        {}
        self.held_bytes += size_bytes;
        self.held.insert(object, ((0, self.clock), size_bytes));
        if self.policy == Policy::Random {
            self.pool.push(object);
        } else {
            self.by_rank.insert((0, self.clock), object);
        }
        false
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn outcomes(policy: Policy, objects: &str) -> String {
        let mut cache = Simulator::new(policy, 2);
        objects
            .bytes()
            .map(|object| {
                if cache.request(object.into(), Some(1)) {
                    'H'
                } else {
                    '.'
                }
            })
            .collect()
    }

    #[test]
    fn lru_drops_the_least_recent_and_lfu_the_least_used() {
        assert_eq!(outcomes(Policy::Lru, "aabcab"), ".H....");
        assert_eq!(outcomes(Policy::Lfu, "aabcab"), ".H..H.");
    }

    #[test]
    fn object_larger_than_the_cache_evicts_nothing() {
        let mut cache = Simulator::new(Policy::Lru, 10);
        let requests = [(1, 10), (2, u64::MAX), (1, 10), (2, u64::MAX)];
        assert_eq!(
            requests.map(|(object, size)| cache.request(object, Some(size))),
            [false, false, true, false]
        );
    }

    #[test]
    fn uniform_requests_hit_by_the_share_that_fits() {
        let mut cache = Simulator::new(Policy::Random, 250);
        let mut random = fastrand::Rng::with_seed(9);
        let hits = (0..100_000)
            .filter(|_| cache.request(random.u64(..1000), Some(1)))
            .count();
        assert!((24_400..25_400).contains(&hits), "{hits}");
    }
}
