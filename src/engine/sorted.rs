//! Lists series in another order than that of their keys.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{
    Result,
    local::{LocalStore, Series, Summary},
    paging::{Page, Paging, Place},
    sharding::Query,
};
use crate::series::{SeriesKey, Shard};

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Order {
    Metric,
    StalestFirst,
    FreshestFirst,
    HighestFirst,
    LowestFirst,
}

impl Order {
    fn place_of(self, series: &Series) -> Place {
        let live = series.live.lock();
        let newest_value = live
            .head
            .last()
            .filter(|last| last.time_ms == live.newest_ms);
        let newest_value = newest_value
            .map(|last| last.value)
            .or(live.fit.as_ref().map(|fit| fit.newest_value));
        let by_value = |sign: f64| newest_value.map_or(i64::MAX, |own| Place::rank_of(sign * own));
        let rank = match self {
            Self::Metric => 0,
            Self::StalestFirst => live.newest_ms,
            Self::FreshestFirst => -live.newest_ms,
            Self::HighestFirst => by_value(-1.0),
            Self::LowestFirst => by_value(1.0),
        };
        Place {
            rank,
            name: format!("{}\0{}", series.key.metric(), series.key.packed()),
        }
    }
}

/// The series whose packed keys start with `prefix` and mention `filter`.
#[derive(Clone, Serialize, Deserialize)]
pub struct SortedList {
    pub prefix: String,
    pub filter: String,
    pub order: Order,
    pub paging: Paging,
}

impl Query for SortedList {
    type Part = LocalStore;
    /// A series that is deleted while the list is put together has no summary.
    type Answer = Page<Option<Summary>>;
    const NAME: &'static str = "sorted list";

    async fn answer(self, local: Arc<LocalStore>, shard: Shard) -> Result<Self::Answer> {
        // Placing and sorting a series takes several times as long as looking at it.
        let estimate = 4 * local.time_to_scan();
        local
            .inform(estimate, move |local| {
                let keep = |key: &SeriesKey| key.mentions(&self.filter) && shard.holds(key);
                let found = local.registry.with_prefix(&self.prefix, usize::MAX, keep);
                let placed = found.iter().map(|own| (self.order.place_of(own), own));
                let page = self.paging.page_of(placed.collect());
                let summarize = |(place, series): (Place, &Arc<Series>)| {
                    Ok((place, local.summary_if_kept(series)?))
                };
                Ok(Page {
                    items: page
                        .items
                        .into_iter()
                        .map(summarize)
                        .collect::<Result<_>>()?,
                    total: page.total,
                    has_more: page.has_more,
                })
            })
            .await
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn query_keeps_its_encoding() {
        crate::engine::sharding::check_pins::<super::SortedList>();
    }
}
