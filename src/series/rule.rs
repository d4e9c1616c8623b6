//! What is known about a metric from its name: direction, bounds, step, retention, time zone and
//! unit.

use std::{collections::HashMap, sync::Arc};

use serde::{Deserialize, Serialize};

use super::{
    Sample,
    time::{DAY_MS, Zone, estimate_step},
};

/// Which way a metric is better.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Direction {
    Minimize,
    Maximize,
}

/// The lowest and highest values that a series has held.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Extent {
    pub low: f64,
    pub high: f64,
}

impl Extent {
    pub const EMPTY: Self = Self {
        low: f64::INFINITY,
        high: f64::NEG_INFINITY,
    };

    pub fn of(samples: &[Sample]) -> Self {
        Self::over(samples.iter().map(|sample| sample.value))
    }

    pub fn over(values: impl Iterator<Item = f64>) -> Self {
        values.fold(Self::EMPTY, Self::with)
    }

    pub fn with(self, value: f64) -> Self {
        Self {
            low: if value < self.low { value } else { self.low },
            high: if value > self.high { value } else { self.high },
        }
    }
}

/// A series' three highest values, highest first. The lowest of them tells its scale, which a stray
/// reading or two therefore cannot change.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Highest([f64; 3]);

impl Highest {
    pub fn of(samples: &[Sample]) -> Self {
        samples
            .iter()
            .fold(Self([f64::MIN; 3]), |own, sample| own.with(sample.value))
    }

    #[inline]
    pub fn with(self, value: f64) -> Self {
        let [first, second, third] = self.0;
        Self([
            first.max(value),
            second.max(value.min(first)),
            third.max(value.min(second)),
        ])
    }

    /// Of two histories that may overlap.
    pub fn or_those_of(self, other: Self) -> Self {
        if other.0[2] > self.0[2] { other } else { self }
    }

    /// With few values, none can be called a stray.
    pub fn among(self, count: u64) -> f64 {
        self.0[if count < FEWEST_FOR_A_STRAY { 0 } else { 2 }]
    }
}

/// The range that a forecast stays in.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bounds {
    pub min: f64,
    pub max: f64,
}

impl Bounds {
    #[cfg_attr(
        not(test),
        allow(dead_code, reason = "the trainer and the tests use it")
    )]
    pub const NONE: Self = Self {
        min: f64::MIN,
        max: f64::MAX,
    };

    pub fn clamp(self, value: f64) -> f64 {
        value.max(self.min).min(self.max)
    }
}

/// Disks and memory give trouble before the last byte is used.
const FULL: f64 = 0.95;
/// A share may read this many times its whole, as a file system with reserved blocks does.
const OVERFULL: f64 = 1.05;
const FEWEST_FOR_A_STRAY: u64 = 20;

#[derive(Clone, Debug, PartialEq)]
pub struct MetricRule {
    pub direction: Option<Direction>,
    pub min: Option<f64>,
    pub max: Option<f64>,
    /// A share of some capacity, as a fraction or in percent: the history tells which.
    pub utilization: bool,
    /// The value at which something has run out.
    pub limit: Option<f64>,
    /// Whether a share has [`FULL`] as its limit, unless one is set.
    pub fills_up: bool,
    pub step_ms: Option<i64>,
    pub retention_ms: i64,
    /// After this long, a lasting change is no longer an anomaly.
    pub new_normal_ms: i64,
    pub zone: Zone,
    /// Only shown, never converted.
    pub unit: String,
}

impl MetricRule {
    pub fn has_limit(&self) -> bool {
        self.limit.is_some() || self.fills_up
    }

    pub fn step_for(&self, samples: &[Sample]) -> i64 {
        self.step_ms.unwrap_or_else(|| estimate_step(samples))
    }

    /// What a full share reads, 1 or 100, going by the values `seen`. Unset if it is no share.
    pub fn full_scale(&self, seen: Extent) -> Option<f64> {
        let is_share = self.utilization || self.fills_up || self.unit == "share";
        [1.0, 100.0]
            .into_iter()
            .find(|whole| is_share && seen.high <= OVERFULL * whole)
    }

    pub fn limit_for(&self, seen: Extent) -> Option<f64> {
        self.limit.or(self
            .full_scale(seen)
            .filter(|_| self.fills_up)
            .map(|whole| FULL * whole))
    }

    pub fn bounds(&self, seen: Extent) -> Bounds {
        let floor = (seen.low >= 0.0).then_some(0.0);
        let cap = self.full_scale(seen).filter(|_| self.utilization);
        let min = self.min.or(floor).unwrap_or(f64::MIN);
        Bounds {
            min,
            max: self.max.or(cap).unwrap_or(f64::MAX).max(min),
        }
    }
}

/// The rule of every metric name.
#[derive(Clone, Debug)]
pub struct Rules {
    named: HashMap<String, Arc<MetricRule>>,
    fallback: Arc<MetricRule>,
}

impl Rules {
    pub fn built_in(retention_ms: i64, zone: Zone) -> Self {
        use Direction::{Maximize, Minimize};
        let fallback = MetricRule {
            direction: None,
            min: None,
            max: None,
            utilization: false,
            limit: None,
            fills_up: false,
            step_ms: None,
            retention_ms,
            new_normal_ms: DAY_MS,
            zone,
            unit: String::new(),
        };
        let named = [
            ("cpu", Minimize, true),
            ("memory", Minimize, true),
            ("disk", Minimize, false),
            ("load", Minimize, false),
            ("latency", Minimize, false),
            ("throughput", Maximize, false),
            ("transfer_rate", Maximize, false),
            ("hit_ratio", Maximize, true),
            ("availability", Maximize, true),
        ]
        .map(|(name, direction, utilization)| {
            let fills_up = matches!(name, "disk" | "memory");
            let unit = if utilization || fills_up { "share" } else { "" }.to_owned();
            (
                name.to_owned(),
                Arc::new(MetricRule {
                    direction: Some(direction),
                    utilization,
                    fills_up,
                    unit,
                    ..fallback.clone()
                }),
            )
        });
        Self {
            named: named.into(),
            fallback: Arc::new(fallback),
        }
    }

    pub fn get(&self, metric: &str) -> &Arc<MetricRule> {
        self.named.get(metric).unwrap_or(&self.fallback)
    }

    pub fn set(&mut self, metric: &str, rule: MetricRule) {
        self.named.insert(metric.to_owned(), Arc::new(rule));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bounds_follow_the_history() {
        let rules = Rules::built_in(1, Zone::UTC);
        let bounds = |metric, low, high| rules.get(metric).bounds(Extent { low, high });
        assert_eq!(bounds("cpu", 0.1, 0.9), Bounds { min: 0.0, max: 1.0 });
        assert_eq!(
            bounds("cpu", 0.1, 42.0),
            Bounds {
                min: 0.0,
                max: 100.0
            }
        );
        assert_eq!(
            bounds("cpu", 0.1, 380.0),
            Bounds {
                min: 0.0,
                max: f64::MAX
            }
        );
        assert_eq!(
            bounds("temperature", -3.0, 0.5),
            Bounds {
                min: f64::MIN,
                max: f64::MAX
            }
        );
    }
}
