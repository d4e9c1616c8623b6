//! The events that were put through the API, in a form that nodes can merge in any order.
//!
//! Each name has its latest change, which may be a deletion. The later stamp wins.

use std::{collections::BTreeMap, sync::Arc};

use serde::{Deserialize, Serialize};

use crate::series::event::Event;

/// A node that misses more deletions than this while it is away may bring the oldest events back.
const REMEMBERED_DELETIONS: usize = 4096;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Change {
    /// Later than all that its node knew of, and then that node's index.
    pub stamp: (i64, u16),
    /// Unset for a deletion.
    pub event: Option<Arc<Event>>,
}

/// It is stored, so its encoding is part of the store's format.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Ledger(pub BTreeMap<String, Change>);

impl Ledger {
    pub fn events(&self) -> impl Iterator<Item = &Arc<Event>> {
        self.0.values().filter_map(|change| change.event.as_ref())
    }

    pub fn has(&self, name: &str) -> bool {
        self.0
            .get(name)
            .is_some_and(|change| change.event.is_some())
    }

    pub fn next_stamp(&self, now_ms: i64, node: u16) -> (i64, u16) {
        let latest_ms = self.0.values().map(|change| change.stamp.0 + 1);
        (latest_ms.fold(now_ms, i64::max), node)
    }

    /// Equal for ledgers that have taken the same changes.
    pub fn digest(&self) -> u64 {
        let stamps: Vec<_> = self
            .0
            .iter()
            .map(|(name, change)| (name, change.stamp))
            .collect();
        xxhash_rust::xxh3::xxh3_64(&postcard::to_stdvec(&stamps).unwrap_or_default())
    }

    pub fn merged(mut self, other: Self) -> Self {
        for (name, change) in other.0 {
            if self
                .0
                .get(&name)
                .is_none_or(|known| known.stamp < change.stamp)
            {
                self.0.insert(name, change);
            }
        }
        let deletions = self.0.values().filter(|change| change.event.is_none());
        let mut stamps: Vec<_> = deletions.map(|change| change.stamp).collect();
        stamps.sort_unstable();
        if let Some(oldest_kept) = stamps.iter().nth_back(REMEMBERED_DELETIONS - 1) {
            self.0
                .retain(|_, change| change.event.is_some() || change.stamp >= *oldest_kept);
        }
        self
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::series::event::{EventKind, Scope};

    fn change(time_ms: i64, factor: Option<f64>) -> Ledger {
        let event = factor.map(|factor| Event {
            name: "sale".into(),
            kind: EventKind::Planned,
            spans_ms: vec![1..2, 3..4],
            factor: Some(factor),
            scope: Scope::default(),
        });
        let change = Change {
            stamp: (time_ms, 0),
            event: event.map(Arc::new),
        };
        Ledger([("sale".to_owned(), change)].into())
    }

    #[test]
    fn latest_change_wins_in_either_order() {
        for later in [change(2, None), change(2, Some(3.0))] {
            assert_eq!(change(1, Some(2.0)).merged(later.clone()), later);
            assert_eq!(later.clone().merged(change(1, Some(2.0))), later);
        }
        assert_eq!(change(50, None).next_stamp(7, 1), (51, 1));
    }

    #[test]
    fn stored_events_keep_their_encoding() {
        crate::testing::pins::check::<Ledger>("events");
    }
}
