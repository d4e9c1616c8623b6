//! What is in memory for one series, and how a new observation changes it.

use std::time::Duration;

use super::{
    cache::CacheState,
    fit::{Fit, Staleness},
    scoring::{Scoring, ScoringQueue},
};
use crate::{
    engine::clock::Uptime,
    series::{
        MetricRule, Sample,
        cache::{CacheLog, CacheRequest},
        combine::{Combiner, Feed},
        merge,
    },
};

/// A series that gets no readings for this long forgets its sources.
const SOURCES_KEPT: Duration = Duration::from_secs(2 * 3600);

/// How a series that is worked out from sources stands.
pub struct Sources {
    pub combiner: Combiner,
    /// Whether it has changed since it was last sealed.
    pub unsealed: bool,
}

#[derive(Default)]
pub struct Live {
    /// The samples that are only in the journal so far, tidy.
    pub head: Vec<Sample>,
    /// Chunks may hold times up to this.
    pub sealed_until_ms: i64,
    pub newest_ms: i64,
    /// How many samples it has taken, replaced ones included.
    pub changes: u64,
    pub written_at: Uptime,
    /// In a cluster, the number of the last message of the log that wrote to it since this node started.
    pub written_by_message: u64,
    /// It is not retrained before this.
    pub rest_until: Uptime,
    /// The earliest time that a late sample has had since the last training began.
    pub late_from_ms: Option<i64>,
    /// How many trainings have read only the recent history since one read it all.
    pub continuations: u16,
    pub deleted: bool,
    pub fit: Option<Fit>,
    pub scoring: Scoring,
    pub cache: Option<Box<CacheState>>,
    pub sources: Option<Box<Sources>>,
}

impl Live {
    /// Takes in tidy `samples`.
    #[inline]
    pub fn take(&mut self, samples: &[Sample], now: Uptime, queue: &ScoringQueue) {
        self.written_at = now;
        let first_fresh = samples.partition_point(|sample| sample.time_ms <= self.newest_ms);
        let (late, fresh) = samples.split_at(first_fresh);
        if !late.is_empty() {
            self.take_late(late);
        }
        let Some(newest) = fresh.last() else { return };
        self.newest_ms = newest.time_ms;
        self.changes += fresh.len() as u64;
        self.head.extend_from_slice(fresh);
        if let Some(fit) = &mut self.fit {
            self.scoring.follow(fit, fresh, queue);
        }
    }

    #[cold]
    fn take_late(&mut self, late: &[Sample]) {
        let is_known = |sample: &Sample| {
            let found = self
                .head
                .binary_search_by_key(&sample.time_ms, |known| known.time_ms);
            found.is_ok_and(|index| self.head[index].value.to_bits() == sample.value.to_bits())
        };
        let late: Vec<Sample> = late
            .iter()
            .copied()
            .filter(|sample| !is_known(sample))
            .collect();
        merge(&mut self.head, &late);
        self.changes += late.len() as u64;
        let earliest_ms = late.first().map(|first| first.time_ms);
        self.late_from_ms = self.late_from_ms.into_iter().chain(earliest_ms).min();
        let Some(fit) = &mut self.fit else { return };
        for sample in &late {
            fit.note_value(sample.value);
            if sample.time_ms == fit.followed_until_ms {
                fit.newest_value = sample.value;
            }
        }
        // A slot that is partly on disk waits for the next training, which the late sample brings
        // forward.
        fit.revise(&late, &self.head, self.sealed_until_ms);
    }

    /// Takes in readings of its sources, and returns how many were too late to count.
    pub fn take_feed(
        &mut self,
        feed: &Feed,
        rule: &MetricRule,
        now: Uptime,
        queue: &ScoringQueue,
    ) -> u64 {
        self.sources
            .take_if(|sources| !sources.combiner.follows(&feed.recipe));
        let sources = self.sources.get_or_insert_with(|| {
            Box::new(Sources {
                combiner: Combiner::new(feed.recipe, self.newest_ms),
                unsealed: false,
            })
        });
        sources.unsealed = true;
        let combined = sources.combiner.take(feed, rule.step_ms);
        self.take(&combined.samples, now, queue);
        combined.too_late
    }

    pub fn has_recent_sources(&self, now: Uptime) -> bool {
        now - self.written_at <= SOURCES_KEPT
    }

    /// Takes over a cache's log from another store, unless its own has seen as many batches.
    pub fn adopt_log(&mut self, log: &CacheLog, now: Uptime) {
        self.written_at = now;
        if self
            .cache
            .as_ref()
            .is_none_or(|cache| cache.log.batches < log.batches)
        {
            self.cache.insert(CacheState::new(log.clone())).unsealed = true;
        }
    }

    /// Takes in a batch of requests. Each window that it completes adds its hit ratio to the
    /// series' history.
    pub fn take_requests(
        &mut self,
        window_size: usize,
        batch_id: Option<u64>,
        requests: &[CacheRequest],
        now: Uptime,
        queue: &ScoringQueue,
    ) {
        let cache = self
            .cache
            .get_or_insert_with(|| CacheState::new(CacheLog::new(window_size)));
        cache.unsealed = true;
        self.written_at = now;
        let completed = cache.log.take(batch_id, requests);
        self.scoring.has_work |= !completed.is_empty();
        for window in completed {
            // Several windows can end within one tick of a log's clock.
            let time_ms = window.end_ms.max(self.newest_ms + 1);
            let sample = window.hit_ratio().map(|value| Sample { time_ms, value });
            self.take(sample.as_slice(), now, queue);
        }
    }

    /// Whether anything of it is only in the journal.
    pub fn has_unsealed(&self) -> bool {
        !self.head.is_empty()
            || self.cache.as_ref().is_some_and(|cache| cache.unsealed)
            || self
                .sources
                .as_ref()
                .is_some_and(|sources| sources.unsealed)
    }

    pub fn staleness(&self) -> Staleness {
        self.fit
            .as_ref()
            .map(|fit| fit.staleness)
            .unwrap_or_default()
    }

    /// The fit, unless it was made from so little that the series has outgrown it, or events have misled it.
    pub fn usable_fit(&self) -> Option<&Fit> {
        self.fit
            .as_ref()
            .filter(|fit| !fit.is_outgrown(self.changes) && fit.staleness != Staleness::Misled)
    }
}
