//! Remembers where each source's readings go, so that a known source's labels are never decoded or
//! matched again.

use std::{
    collections::HashMap,
    sync::{
        Arc, Weak,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
};

use parking_lot::Mutex;
use xxhash_rust::xxh3::Xxh3;

use super::{Rule, target::Target};
use crate::{
    integrations::labels::Labelled,
    series::{SeriesKey, combine::MAX_SOURCES, time::MINUTE_MS},
};

/// Requests on different threads seldom meet at one of so many locks.
const SHARDS: usize = 32;
/// A source that has sent nothing for this long is forgotten.
const FORGET_MS: i64 = 15 * MINUTE_MS;

pub struct Route {
    pub target: Arc<Target>,
    /// The index of its rule.
    pub rule: usize,
    pub is_divisor: bool,
}

/// What is known of one source, as one replica sends it.
pub struct Routing {
    pub source: u64,
    pub replica: u32,
    pub routes: Box<[Route]>,
    heard_at_ms: i64,
}

/// Why a source gets no route.
pub enum Obstacle {
    /// The rules cannot take it, which is no failure of the sender.
    Rules(String),
    Limit(String),
}

/// By fingerprint: the hash of the labels as they were sent.
type Shard = HashMap<u128, Routing, foldhash::fast::RandomState>;

pub struct RouteTable {
    pub rules: Vec<Rule>,
    replica_labels: Vec<String>,
    max_sources: usize,
    shards: Vec<Mutex<Shard>>,
    /// Only a new source looks here.
    targets: Mutex<HashMap<SeriesKey, Weak<Target>>>,
    /// The sources with a route, and those without. Each count has the same limit.
    routed: AtomicUsize,
    unrouted: AtomicUsize,
}

impl RouteTable {
    pub fn new(rules: Vec<Rule>, replica_labels: Vec<String>, max_sources: usize) -> Self {
        Self {
            rules,
            replica_labels,
            max_sources,
            shards: (0..SHARDS).map(|_| Mutex::default()).collect(),
            targets: Mutex::default(),
            routed: AtomicUsize::new(0),
            unrouted: AtomicUsize::new(0),
        }
    }

    fn shard(&self, fingerprint: u128) -> &Mutex<Shard> {
        &self.shards[fingerprint as usize % SHARDS]
    }

    fn count_of(&self, routing: &Routing) -> &AtomicUsize {
        if routing.routes.is_empty() {
            &self.unrouted
        } else {
            &self.routed
        }
    }

    /// Brings the sources' entries into the processor's cache. Looked up one at a time, each would wait
    /// for memory behind its own lock, which took a sixth of the time of a remote write.
    pub fn warm(&self, fingerprints: impl Iterator<Item = u128>) {
        let mut by_shard: [Vec<u128>; SHARDS] = std::array::from_fn(|_| Vec::new());
        for fingerprint in fingerprints {
            by_shard[fingerprint as usize % SHARDS].push(fingerprint);
        }
        for (shard, own) in self.shards.iter().zip(by_shard) {
            if !own.is_empty() {
                let shard = shard.lock();
                let sources = own.iter().filter_map(|own| Some(shard.get(own)?.source));
                std::hint::black_box(sources.fold(0, u64::wrapping_add));
            }
        }
    }

    #[inline]
    pub fn with_known<T>(
        &self,
        fingerprint: u128,
        now_ms: i64,
        work: impl FnOnce(&Routing) -> T,
    ) -> Option<T> {
        let mut shard = self.shard(fingerprint).lock();
        let routing = shard.get_mut(&fingerprint)?;
        routing.heard_at_ms = now_ms;
        Some(work(routing))
    }

    /// The identities of a source and of its replica. They are stored, and shared between nodes.
    fn identify(&self, series: &Labelled) -> (u64, u32) {
        let mut source = Xxh3::new();
        let mut replica = Xxh3::new();
        source.update(series.name.as_bytes());
        for (name, value) in &series.labels {
            let hasher = if self.replica_labels.contains(name) {
                &mut replica
            } else {
                &mut source
            };
            for text in [name, value] {
                // UTF-8 never holds this byte.
                hasher.update(&[0xff]);
                hasher.update(text.as_bytes());
            }
        }
        (source.digest(), replica.digest() as u32)
    }

    fn target(&self, key: SeriesKey, rule: usize) -> Result<Arc<Target>, Obstacle> {
        let mut targets = self.targets.lock();
        match targets.get(&key).and_then(Weak::upgrade) {
            // Two rules with one recipe, such as one for each of two exporters, can share a series.
            Some(target) if self.rules[target.rule].recipe() != self.rules[rule].recipe() => Err(
                Obstacle::Rules(format!("another [[ingest]] rule already feeds {key}")),
            ),
            Some(target)
                if self.rules[rule].recipe().aggregate.is_some()
                    && Arc::strong_count(&target) > MAX_SOURCES =>
            {
                Err(Obstacle::Limit(format!(
                    "{key} already combines {MAX_SOURCES} source series, which is the limit"
                )))
            }
            Some(target) => Ok(target),
            None => {
                let target = Arc::new(Target::new(key.clone(), rule));
                targets.insert(key, Arc::downgrade(&target));
                Ok(target)
            }
        }
    }

    /// Matches a new source against the rules, and gives whatever stood in its way too.
    pub fn route(&self, series: &Labelled, now_ms: i64) -> (Routing, Option<Obstacle>) {
        let mut routes = Vec::new();
        let mut obstacle = None;
        for (index, rule) in self.rules.iter().enumerate() {
            let Some(is_divisor) = rule.role_of(series) else {
                continue;
            };
            let key = rule.key_of(series).map_err(Obstacle::Rules);
            let target = key.and_then(|key| {
                if self.routed.load(Relaxed) < self.max_sources {
                    return self.target(key, index);
                }
                Err(Obstacle::Limit(format!(
                    "the server follows its limit of {} source series; \
                     narrow the rules, or raise --max-sources",
                    self.max_sources
                )))
            });
            match target {
                Ok(target) => routes.push(Route {
                    target,
                    rule: index,
                    is_divisor,
                }),
                Err(found) => obstacle = Some(found),
            }
        }
        let (source, replica) = self.identify(series);
        let routing = Routing {
            source,
            replica,
            routes: routes.into(),
            heard_at_ms: now_ms,
        };
        (routing, obstacle)
    }

    pub fn remember(&self, fingerprint: u128, routing: Routing) {
        let count = self.count_of(&routing);
        let mut shard = self.shard(fingerprint).lock();
        if count.load(Relaxed) < self.max_sources && !shard.contains_key(&fingerprint) {
            count.fetch_add(1, Relaxed);
            shard.insert(fingerprint, routing);
        }
    }

    pub fn forget(&self, fingerprint: u128) {
        if let Some(routing) = self.shard(fingerprint).lock().remove(&fingerprint) {
            self.count_of(&routing).fetch_sub(1, Relaxed);
        }
    }

    pub fn forget_silent(&self, now_ms: i64) {
        for shard in &self.shards {
            shard.lock().retain(|_, routing| {
                let is_silent = now_ms - routing.heard_at_ms >= FORGET_MS;
                self.count_of(routing).fetch_sub(is_silent.into(), Relaxed);
                !is_silent
            });
        }
        self.targets
            .lock()
            .retain(|_, target| target.strong_count() > 0);
    }
}
