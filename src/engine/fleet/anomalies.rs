//! What is unusual now, and what was.

use std::{collections::BTreeMap, sync::Arc};

use serde::{Deserialize, Serialize};

use super::{
    Fleet, Selection, Tally, Turn, Unjudged,
    lookout::{self, Reporting},
};
use crate::{
    decide::episodes::{AnomalyKind, Episode},
    engine::{
        Result,
        local::Series,
        paging::{Page, Paging, Place},
        sharding::{Consistency, Query},
    },
    series::{SeriesKey, Shard, time::MINUTE_MS},
};

/// Episodes of one kind began together if they did within so many minutes, and are at least so many.
const GROUP_MINUTES: i64 = 5;
const SMALLEST_GROUP: u64 = 3;
const MOST_GROUPS: usize = 20;

#[derive(Serialize, Deserialize)]
pub struct Anomaly {
    pub key: SeriesKey,
    pub unit: String,
    /// What a full share reads, if it is one.
    pub full_scale: Option<f64>,
    pub episode: Episode,
}

impl Anomaly {
    /// The open ones come first, the most severe at the top, and then the others, newest first.
    pub(super) fn place(&self) -> Place {
        let Episode {
            since_ms,
            until_ms,
            reading,
            ..
        } = self.episode;
        let name = self.key.packed();
        match until_ms {
            None => Place {
                rank: Place::rank_of(-reading.severity),
                name: name.to_owned(),
            },
            Some(_) => Place {
                rank: i64::MAX - since_ms.max(0),
                name: name.to_owned(),
            },
        }
    }
}

/// Episodes that began together.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Group {
    /// As [`AnomalyKind::sign`] has it.
    pub sign: i8,
    pub since_ms: i64,
    pub count: u64,
}

impl Group {
    pub fn holds(&self, episode: &Episode) -> bool {
        let (sign, minute) = onset(episode);
        sign == self.sign && (0..GROUP_MINUTES).contains(&(minute - self.since_ms / MINUTE_MS))
    }
}

fn onset(episode: &Episode) -> (i8, i64) {
    (
        AnomalyKind::sign(episode.reading.kind) as i8,
        episode.since_ms / MINUTE_MS,
    )
}

#[derive(Serialize, Deserialize)]
pub struct Anomalies {
    pub page: Page<Anomaly>,
    pub tally: Tally,
    /// How many on all pages began in each minute, by their kind's sign.
    onsets: BTreeMap<(i8, i64), u64>,
}

impl Anomalies {
    pub(super) fn new(page: Page<Anomaly>, tally: Tally) -> Self {
        let onsets = onsets_of(page.items.iter());
        Self {
            page,
            tally,
            onsets,
        }
    }

    pub(super) fn merge(of_shards: Vec<Self>, paging: &Paging) -> Self {
        let mut onsets = BTreeMap::new();
        for (onset, count) in of_shards.iter().flat_map(|own| &own.onsets) {
            *onsets.entry(*onset).or_default() += count;
        }
        Self {
            onsets,
            tally: Tally::sum(of_shards.iter().map(|own| own.tally)),
            page: paging.merge(of_shards.into_iter().map(|own| own.page).collect()),
        }
    }

    /// The largest first.
    pub fn groups(&self) -> Vec<Group> {
        let mut left = self.onsets.clone();
        let mut groups = Vec::new();
        while groups.len() < MOST_GROUPS {
            let from = |&(sign, minute): &(i8, i64)| {
                let count = left
                    .range((sign, minute)..(sign, minute + GROUP_MINUTES))
                    .map(|own| own.1)
                    .sum();
                Group {
                    sign,
                    since_ms: minute * MINUTE_MS,
                    count,
                }
            };
            let Some(group) = left
                .keys()
                .map(from)
                .max_by_key(|own| own.count)
                .filter(|own| own.count >= SMALLEST_GROUP)
            else {
                break;
            };
            for minute in (group.since_ms / MINUTE_MS..).take(GROUP_MINUTES as usize) {
                left.remove(&(group.sign, minute));
            }
            groups.push(group);
        }
        groups
    }
}

fn onsets_of<'a>(listed: impl Iterator<Item = &'a (Place, Anomaly)>) -> BTreeMap<(i8, i64), u64> {
    let mut onsets = BTreeMap::new();
    for (_, anomaly) in listed {
        *onsets.entry(onset(&anomaly.episode)).or_default() += 1;
    }
    onsets
}

#[derive(Clone, Serialize, Deserialize)]
pub struct ListEpisodes {
    pub selection: Selection,
    /// Those that ended after this are listed too.
    pub since_ms: Option<i64>,
    pub paging: Paging,
}

impl ListEpisodes {
    /// Adds a series' episodes to `listed`, and says why if it cannot be judged now.
    fn list(
        &self,
        series: &Series,
        now_ms: i64,
        listed: &mut Vec<(Place, Anomaly)>,
    ) -> Option<Unjudged> {
        let reporting = lookout::reporting(series, now_ms);
        let lookout = series.lookout.lock();
        let sentry = lookout.sentry.as_ref();
        let (newest, unjudged) = match reporting {
            Err(reason) => (None, Some(reason)),
            Ok(Reporting::Retired(stop)) => (
                Some(stop).filter(|own| self.since_ms.is_some() && own.until_ms > self.since_ms),
                Some(Unjudged::Ended),
            ),
            Ok(Reporting::Stopped(stop)) => (Some(stop), None),
            Ok(Reporting::Current) => sentry.map_or((None, Some(Unjudged::Waiting)), |sentry| {
                (sentry.open(), None)
            }),
        };
        let ended = sentry
            .zip(self.since_ms)
            .into_iter()
            .flat_map(|(sentry, since_ms)| sentry.ended_after(since_ms, now_ms));
        for episode in newest.into_iter().chain(ended) {
            let live = series.live.lock();
            let scale = live.fit.as_ref().map(|fit| fit.scale());
            // An open episode is acknowledged by ignoring the present, and an ended one by ignoring its start.
            let decisive_ms = episode.until_ms.map_or(now_ms, |_| episode.since_ms);
            if live
                .fit
                .as_ref()
                .is_some_and(|fit| fit.auto.events.events().ignores(decisive_ms))
            {
                continue;
            }
            let anomaly = Anomaly {
                key: series.key.clone(),
                unit: series.rule.unit.clone(),
                full_scale: scale.and_then(|scale| series.rule.full_scale(scale)),
                episode,
            };
            listed.push((anomaly.place(), anomaly));
        }
        unjudged
    }
}

impl Query for ListEpisodes {
    type Part = Fleet;
    type Answer = Anomalies;
    const NAME: &'static str = "episodes";
    const CONSISTENCY: Consistency = Consistency::BestEffort;

    async fn answer(self, fleet: Arc<Fleet>, shard: Shard) -> Result<Anomalies> {
        fleet
            .survey(Turn::Anomalies, move |fleet, asked_at| {
                let mut chosen = fleet.local.registry.all();
                chosen.retain(|series| self.selection.holds(series) && shard.holds(&series.key));
                lookout::look_for_call(&chosen, &fleet.local, asked_at);
                let now_ms = fleet.local.present_ms();
                let mut listed = Vec::new();
                let tally = Tally::of(
                    chosen
                        .iter()
                        .map(|series| self.list(series, now_ms, &mut listed)),
                );
                Anomalies {
                    onsets: onsets_of(listed.iter()),
                    page: self.paging.page_of(listed),
                    tally,
                }
            })
            .await
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn episodes_of_one_kind_that_begin_within_minutes_are_a_group() {
        let onsets = [
            ((-1, 95), 1),
            ((-1, 100), 12),
            ((-1, 103), 8),
            ((1, 101), 2),
            ((0, 500), 3),
        ]
        .into();
        let page = Page {
            items: Vec::new(),
            total: 0,
            has_more: false,
        };
        let groups = Anomalies {
            page,
            tally: Tally::default(),
            onsets,
        }
        .groups();
        let found: Vec<_> = groups
            .iter()
            .map(|own| (own.sign, own.since_ms / MINUTE_MS, own.count))
            .collect();
        assert_eq!(found, [(-1, 100, 20), (0, 500, 3)]);
    }
}
