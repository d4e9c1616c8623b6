//! Turns labelled source series into a batch, by the rules.
//!
//! A gauge that is a series of its own becomes observations here. All else needs memory of earlier
//! readings, so it travels as a feed to the node that holds its series; see [`crate::series::combine`].

mod routes;
mod rules;
mod target;
#[cfg(test)]
mod tests;

use std::{
    collections::{HashMap, HashSet},
    sync::atomic::{AtomicI64, AtomicU64, Ordering::Relaxed},
};

use parking_lot::Mutex;
use xxhash_rust::xxh3::xxh3_64;

pub use self::rules::{Rule, node_exporter_rules};
use self::{
    routes::{Obstacle, Route, RouteTable, Routing},
    target::Claim,
};
use super::labels::Labelled;
use crate::{
    engine::Batch,
    series::{
        Sample, SeriesKey,
        combine::{Feed, Reading, Value},
        time::MINUTE_MS,
    },
};

/// The log names at most this many metrics that are left out.
const MAX_MENTIONS: usize = 1000;

/// One point of a source, as its protocol gives it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Point {
    /// A gauge, unless the rule says that it is a counter.
    Untyped(f64),
    /// What was counted in the last `seconds`.
    Delta {
        seconds: f64,
        sum: f64,
    },
    Counter {
        start: u64,
        sum: f64,
    },
    /// All that it took in since `start`.
    Histogram {
        start: u64,
        count: f64,
        sum: Option<f64>,
    },
    /// What it took in during the last `seconds`.
    DeltaHistogram {
        seconds: f64,
        count: f64,
        sum: Option<f64>,
    },
    End,
}

pub struct Mapper {
    table: RouteTable,
    swept_at_ms: AtomicI64,
    /// The hashes of the metric names that the log has spoken of.
    mentioned: Mutex<HashSet<u64, foldhash::fast::RandomState>>,
    left_out: AtomicU64,
}

impl Mapper {
    pub fn new(mut rules: Vec<Rule>, replica_labels: Vec<String>, max_sources: usize) -> Self {
        if rules.is_empty() {
            rules.push(Rule::default());
        }
        Self {
            table: RouteTable::new(rules, replica_labels, max_sources),
            swept_at_ms: AtomicI64::new(0),
            mentioned: Mutex::default(),
            left_out: AtomicU64::new(0),
        }
    }

    /// How many points no rule could take.
    pub fn left_out(&self) -> u64 {
        self.left_out.load(Relaxed)
    }

    pub fn start(&self, now_ms: i64) -> Mapping<'_> {
        if now_ms - self.swept_at_ms.load(Relaxed) > MINUTE_MS {
            self.swept_at_ms.store(now_ms, Relaxed);
            self.table.forget_silent(now_ms);
        }
        Mapping {
            mapper: self,
            now_ms,
            batch: Batch::new(now_ms),
            feeds: HashMap::default(),
            samples: Vec::new(),
            left_out: 0,
        }
    }

    fn is_first_mention(&self, name: &str) -> bool {
        let mut mentioned = self.mentioned.lock();
        mentioned.len() < MAX_MENTIONS && mentioned.insert(xxh3_64(name.as_bytes()))
    }

    fn mention(&self, series: &Labelled, cause: &str, remedy: &str) {
        if !self.is_first_mention(&series.name) {
            return;
        }
        let name = &series.name;
        let rate = if name.ends_with("_total") {
            ", rate = true"
        } else {
            ""
        };
        let switch = if name.starts_with("node_") {
            "; --node-exporter gives cpu, memory and disk"
        } else {
            ""
        };
        tracing::info!(
            "leaving out {series}, since {cause}; to take it, add an [[ingest]] rule with \
             source = \"{name:.200}\"{rate}{remedy}{switch}"
        );
    }
}

/// What became of a source's points, where that needs its labels to be told.
#[derive(Default)]
struct Trouble {
    is_contested: bool,
    rejected: usize,
    cause: Option<String>,
}

impl Trouble {
    fn reject(&mut self, cause: &dyn ToString) {
        self.rejected += 1;
        self.cause.get_or_insert_with(|| cause.to_string());
    }
}

/// One request on its way into a batch.
pub struct Mapping<'a> {
    mapper: &'a Mapper,
    now_ms: i64,
    batch: Batch,
    feeds: HashMap<SeriesKey, Feed, foldhash::fast::RandomState>,
    /// One source's observations. It is kept to save allocations.
    samples: Vec<Sample>,
    left_out: u64,
}

impl Mapping<'_> {
    /// Says which sources come next, which makes adding them faster.
    pub fn expect(&self, fingerprints: impl Iterator<Item = u128>) {
        self.mapper.table.warm(fingerprints);
    }

    /// Takes one source's points, each with its time. `fingerprint` is a hash of its name and
    /// labels, which are only asked for when it is new or in trouble.
    pub fn add<E>(
        &mut self,
        fingerprint: u128,
        points: &[(i64, Point)],
        labels: impl Fn() -> Result<Labelled, E>,
    ) -> Result<(), E> {
        let mapper = self.mapper;
        let Some(&(_, last)) = points.last() else {
            return Ok(());
        };
        let known = mapper
            .table
            .with_known(fingerprint, self.now_ms, |routing| {
                self.send(routing, points)
            });
        let trouble = match known {
            Some(trouble) => trouble,
            None => self.add_new(fingerprint, points, &labels()?),
        };
        if last == Point::End {
            mapper.table.forget(fingerprint);
        }
        if trouble.is_contested {
            let cause = "another source series already feeds its host and metric";
            let remedy = " and combine = \"sum\", or a host that tells them apart";
            mapper.mention(&labels()?, cause, remedy);
        }
        if let Some(cause) = trouble.cause {
            let series = labels()?;
            self.batch
                .receipt
                .reject(trouble.rejected, || format!("{series}: {cause}"));
        }
        Ok(())
    }

    #[cold]
    fn add_new(
        &mut self,
        fingerprint: u128,
        points: &[(i64, Point)],
        series: &Labelled,
    ) -> Trouble {
        let mapper = self.mapper;
        let (routing, obstacle) = mapper.table.route(series, self.now_ms);
        match obstacle {
            Some(Obstacle::Limit(cause)) => {
                return Trouble {
                    is_contested: false,
                    rejected: points.len(),
                    cause: Some(cause),
                };
            }
            Some(Obstacle::Rules(cause)) => {
                mapper.mention(series, &cause, " and a host of its own")
            }
            None if routing.routes.is_empty() => mapper.mention(series, "no rule matches it", ""),
            None => {}
        }
        let trouble = self.send(&routing, points);
        mapper.table.remember(fingerprint, routing);
        trouble
    }

    #[inline]
    fn send(&mut self, routing: &Routing, points: &[(i64, Point)]) -> Trouble {
        let mut trouble = Trouble::default();
        if routing.routes.is_empty() {
            self.left_out += points.len() as u64;
        }
        for route in &routing.routes {
            self.samples.clear();
            for &(time_ms, point) in points {
                let Some(value) = self.mapper.table.rules[route.rule].read(time_ms, point) else {
                    continue;
                };
                let reading = Reading {
                    source: routing.source,
                    replica: routing.replica,
                    is_divisor: route.is_divisor,
                    time_ms,
                    value,
                };
                self.take(route, reading, &mut trouble);
            }
            self.batch
                .add_packed(route.target.key.packed(), &self.samples);
        }
        trouble
    }

    #[inline]
    fn take(&mut self, route: &Route, reading: Reading, trouble: &mut Trouble) {
        let Reading { time_ms, value, .. } = reading;
        let recipe = self.mapper.table.rules[route.rule].recipe();
        let is_direct = recipe.is_direct() && matches!(value, Value::Gauge(_));
        let number = match value {
            Value::Gauge(number) if is_direct => recipe.finish(number),
            Value::Gauge(number) | Value::Counter { sum: number, .. } => number,
            Value::End => 0.0,
        };
        // Exporters use NaN for "no value just now", as an idle summary does.
        if number.is_nan() {
            return;
        }
        // A ratio or a quantile is infinite now and then, which is no fault of the sender's.
        if number.is_infinite() {
            return self.leave_out(1);
        }
        let sample = match Sample::checked(time_ms, number, self.now_ms) {
            Ok(sample) => sample,
            Err(cause) => return trouble.reject(&cause),
        };
        if recipe.aggregate.is_none() {
            match route.target.claim(&reading) {
                Claim::Held if is_direct => return self.samples.push(sample),
                Claim::Held if value != Value::End => {}
                Claim::Held | Claim::Standby => return,
                Claim::Contested => {
                    self.left_out += 1;
                    trouble.is_contested = true;
                    return;
                }
            }
        }
        match self.feeds.get_mut(&route.target.key) {
            Some(feed) => feed.readings.push(reading),
            None => {
                let feed = Feed {
                    recipe,
                    received_at_ms: self.now_ms,
                    readings: vec![reading],
                };
                self.feeds.insert(route.target.key.clone(), feed);
            }
        }
    }

    /// Counts points of a kind that no rule can take.
    pub fn leave_out(&mut self, points: u64) {
        self.left_out += points;
    }

    pub fn finish(mut self) -> Batch {
        self.mapper.left_out.fetch_add(self.left_out, Relaxed);
        for (key, feed) in self.feeds {
            self.batch.add_feed(key, feed);
        }
        self.batch
    }
}
