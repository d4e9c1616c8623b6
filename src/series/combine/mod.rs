//! Works one series out from the readings of its sources: rates from counters, ratios, and totals
//! over many pods.
//!
//! Readings come late, twice, from several replicas and in any mix of sources. The result depends
//! only on the feeds and their order, so a journal's replay and a shard's two holders agree.

mod lone;
mod source;
mod stepped;
mod tally;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

use self::{lone::Lone, stepped::Stepped};
pub use self::{source::hands_over, stepped::MAX_SOURCES};
use super::{
    Sample, tidy,
    time::{DAY_MS, MINUTE_MS},
};

/// A late reading revises its step for this long, counted back from the series' newest reading.
const REVISABLE_MS: i64 = 75 * MINUTE_MS;
/// A gauge's value stands for this long, as in Prometheus.
const LOOKBACK_MS: i64 = 5 * MINUTE_MS;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Aggregate {
    Sum,
    Mean,
    Min,
    Max,
}

/// How sources make a series.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Recipe {
    /// Without one, the series has one source at a time, and perhaps one divisor.
    pub aggregate: Option<Aggregate>,
    pub has_divisor: bool,
    pub scale: f64,
    pub offset: f64,
}

impl Recipe {
    /// Whether a gauge's readings become observations one by one.
    pub fn is_direct(&self) -> bool {
        self.aggregate.is_none() && !self.has_divisor
    }

    pub fn finish(&self, value: f64) -> f64 {
        self.offset + self.scale * value
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Value {
    Gauge(f64),
    /// What has added up since `start`. Its growth is divided by that of `count`, or else by the
    /// seconds that passed.
    Counter {
        start: u64,
        sum: f64,
        count: Option<f64>,
    },
    /// The source has ended.
    End,
}

/// Marks the `start` of a counter that covers only the time of one reading. A node of the previous
/// release takes it for a counter that was reset, which gives the same rate.
const DELTA: u64 = 1 << 63;

impl Value {
    pub fn counter(start: u64, sum: f64, count: Option<f64>) -> Self {
        let start = start & !DELTA;
        Self::Counter { start, sum, count }
    }

    /// What was counted in the `seconds` up to `time_ms`. Its source sends nothing for a time in which
    /// it counted nothing.
    pub fn delta(time_ms: i64, sum: f64, seconds: f64) -> Self {
        Self::Counter {
            start: time_ms as u64 | DELTA,
            sum,
            count: Some(seconds),
        }
    }

    /// For a delta, the time that it covers.
    fn covered_ms(self) -> Option<i64> {
        match self {
            Self::Counter {
                start,
                count: Some(seconds),
                ..
            } if start & DELTA != 0 => Some(((seconds * 1000.0) as i64).clamp(1, DAY_MS)),
            _ => None,
        }
    }

    /// Its value, if that needs no earlier reading.
    fn by_itself(self) -> Option<f64> {
        match self {
            Self::Gauge(value) => Some(value),
            Self::Counter { sum, count, .. } if self.covered_ms().is_some() => Some(sum / count?),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Reading {
    /// A hash of the source's name and labels, less those that name a replica.
    pub source: u64,
    /// A hash of those that do.
    pub replica: u32,
    pub is_divisor: bool,
    pub time_ms: i64,
    pub value: Value,
}

/// The readings for one series that one request brought, in order of time.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Feed {
    pub recipe: Recipe,
    pub received_at_ms: i64,
    pub readings: Vec<Reading>,
}

impl Feed {
    pub fn has_values(&self) -> bool {
        self.readings
            .iter()
            .any(|reading| reading.value != Value::End)
    }
}

#[derive(Default)]
pub struct Combined {
    /// New and revised values, tidy.
    pub samples: Vec<Sample>,
    /// Readings for steps that can no longer be revised.
    pub too_late: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Method {
    Lone(Lone),
    Stepped(Stepped),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Combiner {
    recipe: Recipe,
    method: Method,
}

impl Combiner {
    /// The series has values up to `newest_ms`. A total leaves them alone, since it has not seen all
    /// of their sources.
    pub fn new(recipe: Recipe, newest_ms: i64) -> Self {
        let method = match recipe.aggregate {
            Some(aggregate) => Method::Stepped(Stepped::new(aggregate, newest_ms)),
            None => Method::Lone(Lone::default()),
        };
        Self { recipe, method }
    }

    pub fn follows(&self, recipe: &Recipe) -> bool {
        self.recipe == *recipe
    }

    /// Taking a feed again changes nothing. `fixed_step_ms` is the step of the metric's rule.
    pub fn take(&mut self, feed: &Feed, fixed_step_ms: Option<i64>) -> Combined {
        let mut combined = Combined::default();
        match &mut self.method {
            Method::Lone(lone) => lone.take(feed, &mut combined),
            Method::Stepped(stepped) => stepped.take(feed, fixed_step_ms, &mut combined),
        }
        for sample in &mut combined.samples {
            sample.value = self.recipe.finish(sample.value);
        }
        // A division by zero has no value.
        combined
            .samples
            .retain(|sample| Sample::checked(sample.time_ms, sample.value, sample.time_ms).is_ok());
        tidy(&mut combined.samples);
        combined
    }
}
