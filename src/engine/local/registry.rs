//! The series in memory, found by key or listed in order.

use std::{
    collections::{BTreeMap, HashMap},
    ops::Bound,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

use parking_lot::{Mutex, RwLock, RwLockReadGuard};

use super::live::Live;
use crate::{
    decide::episodes::Sentry,
    series::{MetricRule, Rules, SeriesKey, Subject},
    store::SeriesId,
};

pub struct Series {
    pub id: SeriesId,
    pub key: SeriesKey,
    pub rule: Arc<MetricRule>,
    pub live: Mutex<Live>,
    /// Held while its stored data is read or changed, so that no sample is between memory and disk
    /// meanwhile.
    pub io: Mutex<()>,
    /// Held through a fit, so that an older fit cannot replace a newer one.
    pub training: Mutex<()>,
    /// Held while its live record is brought up to date.
    pub scoring: Mutex<()>,
    /// Held while its newest steps are judged. It comes before `io` and `live`.
    pub lookout: Mutex<Lookout>,
}

/// What is known of whether a series is unusual.
#[derive(Default)]
pub struct Lookout {
    /// Unset until its stored episodes have been read.
    pub sentry: Option<Sentry>,
    /// The end of its newest step, and when it counts as stopped if none follows that.
    pub stop_ms: Option<(i64, i64)>,
}

impl Series {
    /// The id of a copy of another node's series, of which nothing is kept.
    pub const DETACHED: SeriesId = SeriesId::MAX;

    pub fn new(id: SeriesId, packed_key: &str, rules: &Rules, live: Live) -> Arc<Self> {
        let key = SeriesKey::from_packed(packed_key);
        let rule = Arc::clone(rules.get(key.metric()));
        Arc::new(Self {
            id,
            key,
            rule,
            live: Mutex::new(live),
            io: Mutex::new(()),
            training: Mutex::new(()),
            scoring: Mutex::new(()),
            lookout: Mutex::default(),
        })
    }
}

#[derive(Default)]
pub struct Index {
    pub by_key: HashMap<SeriesKey, Arc<Series>, foldhash::fast::RandomState>,
    ordered: BTreeMap<SeriesKey, Arc<Series>>,
}

impl Index {
    /// Whether requests for the packed `key` would make a new cache, beyond the `room` for caches
    /// that keep windows.
    pub fn lacks_room_for_cache(&self, key: &str, room: usize) -> bool {
        let has_log = |series: &Arc<Series>| series.live.lock().cache.is_some();
        let caches = self
            .ordered
            .values()
            .take_while(|series| matches!(series.key.subject(), Subject::Cache(_)));
        !self.by_key.get(key).is_some_and(has_log)
            && caches.filter(|series| has_log(series)).count() >= room
    }
}

/// Changed only by whoever holds the journal.
pub struct Registry {
    index: RwLock<Index>,
    next_id: AtomicU64,
}

impl Registry {
    pub fn new(next_id: SeriesId) -> Self {
        Self {
            index: RwLock::default(),
            next_id: AtomicU64::new(next_id),
        }
    }

    pub fn read(&self) -> RwLockReadGuard<'_, Index> {
        self.index.read()
    }

    pub fn count(&self) -> usize {
        self.read().by_key.len()
    }

    pub fn next_id(&self) -> SeriesId {
        self.next_id.load(Ordering::Relaxed)
    }

    pub fn take_id(&self) -> SeriesId {
        self.next_id.fetch_add(1, Ordering::Relaxed)
    }

    /// Makes sure that `id` is never given out again.
    pub fn reserve(&self, id: SeriesId) {
        self.next_id.fetch_max(id + 1, Ordering::Relaxed);
    }

    pub fn insert(&self, series: Arc<Series>) {
        self.reserve(series.id);
        let mut index = self.index.write();
        index
            .ordered
            .insert(series.key.clone(), Arc::clone(&series));
        index.by_key.insert(series.key.clone(), series);
    }

    pub fn remove(&self, key: &SeriesKey) {
        let mut index = self.index.write();
        index.ordered.remove(key);
        index.by_key.remove(key);
    }

    pub fn all(&self) -> Vec<Arc<Series>> {
        self.read().ordered.values().cloned().collect()
    }

    /// Up to `limit` series in key order, from `start` on, whose packed keys begin with `prefix`
    /// and pass `keep`.
    pub fn select(
        &self,
        start: Bound<&str>,
        prefix: &str,
        limit: usize,
        keep: impl Fn(&SeriesKey) -> bool,
    ) -> Vec<Arc<Series>> {
        self.read()
            .ordered
            .range::<str, _>((start, Bound::Unbounded))
            .take_while(|(key, _)| key.packed().starts_with(prefix))
            .filter(|(key, _)| keep(key))
            .take(limit)
            .map(|(_, series)| Arc::clone(series))
            .collect()
    }

    pub fn with_prefix(
        &self,
        prefix: &str,
        limit: usize,
        keep: impl Fn(&SeriesKey) -> bool,
    ) -> Vec<Arc<Series>> {
        self.select(Bound::Included(prefix), prefix, limit, keep)
    }
}
