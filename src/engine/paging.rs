//! Pages of a list that is sorted over all shards.

use serde::{Deserialize, Serialize};

/// Where an item stands in its list. A page continues after a place, so it is not thrown off by items
/// that come or go meanwhile.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Place {
    pub rank: i64,
    /// Sets items of equal rank apart.
    pub name: String,
}

impl Place {
    /// A rank that rises with `value`.
    pub fn rank_of(value: f64) -> i64 {
        let bits = value.to_bits() as i64;
        if bits < 0 { bits ^ i64::MAX } else { bits }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Paging {
    pub after: Option<Place>,
    pub size: usize,
}

#[derive(Serialize, Deserialize)]
pub struct Page<T> {
    pub items: Vec<(Place, T)>,
    /// The items on all pages.
    pub total: u64,
    pub has_more: bool,
}

impl Paging {
    pub fn page_of<T>(&self, mut items: Vec<(Place, T)>) -> Page<T> {
        let total = items.len() as u64;
        items.retain(|(place, _)| Some(place) > self.after.as_ref());
        items.sort_unstable_by(|(a, _), (b, _)| a.cmp(b));
        let has_more = items.len() > self.size;
        items.truncate(self.size);
        Page {
            items,
            total,
            has_more,
        }
    }

    /// The page of the whole, from that of each shard.
    pub fn merge<T>(&self, pages: Vec<Page<T>>) -> Page<T> {
        let total = pages.iter().map(|page| page.total).sum();
        let has_more = pages.iter().any(|page| page.has_more);
        let merged = self.page_of(pages.into_iter().flat_map(|page| page.items).collect());
        Page {
            total,
            has_more: has_more || merged.has_more,
            ..merged
        }
    }
}

impl<T> Page<T> {
    pub fn continues_after(&self) -> Option<&Place> {
        let last = self.items.last().filter(|_| self.has_more);
        last.map(|(place, _)| place)
    }
}
