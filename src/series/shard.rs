//! How series are spread over the nodes of a cluster.
//!
//! A series' host, client or cache picks one of a fixed number of partitions, which keeps a
//! client's providers together. A cluster of N nodes deals the partitions out to N shards, and each
//! shard is held by two nodes.

use serde::{Deserialize, Serialize};

use super::{SeriesKey, cache::stable_hash};

pub const PARTITIONS: u16 = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Shard {
    pub index: u16,
    pub count: u16,
}

impl Shard {
    /// All that a single node holds.
    pub const WHOLE: Self = Self { index: 0, count: 1 };

    pub fn all(count: u16) -> impl Iterator<Item = Self> {
        (0..count).map(move |index| Self { index, count })
    }

    /// `name` is a host, a client or a cache.
    pub fn of(name: &str, count: u16) -> Self {
        let index = if count > 1 {
            (stable_hash(name) % u64::from(PARTITIONS)) as u16 % count
        } else {
            0
        };
        Self { index, count }
    }

    pub fn holds(self, key: &SeriesKey) -> bool {
        self == Self::WHOLE || Self::of(SeriesKey::name_in(key.packed()), self.count) == self
    }

    /// The indexes of its two nodes.
    pub fn holders(self) -> [u16; 2] {
        [self.index, (self.index + 1) % self.count]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::series::Subject;

    /// Stored data depends on these. They are XXH3-64 from Python's `xxhash`, modulo 1,024.
    #[test]
    fn names_keep_their_partitions() {
        assert_eq!(
            ["web-1", "home", "edge"].map(|name| Shard::of(name, PARTITIONS).index),
            [52, 538, 362]
        );
    }

    #[test]
    fn providers_stay_with_their_client() {
        for provider in ["a", "b", "c", "d"] {
            assert!(
                Shard::of("home", 7).holds(
                    &SeriesKey::new(
                        Subject::Pair {
                            client: "home",
                            provider
                        },
                        provider
                    )
                    .unwrap()
                )
            );
        }
    }
}
