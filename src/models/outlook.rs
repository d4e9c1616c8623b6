//! A forecast, from which the mean and the quantiles of any interval are read.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{Levels, auto, named};
use crate::series::{Bounds, time::Zone};

/// The forecast of a series' mean over an interval.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Estimate {
    pub span_ms: Range<i64>,
    pub value: f64,
    pub quantiles: Vec<f64>,
}

enum Path<'a> {
    Auto(auto::Path<'a>),
    Named(named::Path<'a>),
}

pub struct Outlook<'a> {
    path: Path<'a>,
    span_ms: Range<i64>,
    bounds: Bounds,
}

impl<'a> Outlook<'a> {
    /// `span_ms` starts where the series ends.
    pub fn of_auto(
        auto: &'a auto::Auto,
        span_ms: Range<i64>,
        bounds: Bounds,
        zone: &'a Zone,
    ) -> Self {
        Self {
            path: Path::Auto(auto.path(span_ms.end, bounds, zone)),
            span_ms,
            bounds,
        }
    }

    pub fn of_named(
        named: &'a named::Named,
        span_ms: Range<i64>,
        bounds: Bounds,
        zone: &Zone,
    ) -> Self {
        Self {
            path: Path::Named(named.path(span_ms.clone(), bounds, zone)),
            span_ms,
            bounds,
        }
    }

    pub fn estimate(&self, span_ms: Range<i64>, levels: &Levels) -> Estimate {
        self.estimate_union(std::slice::from_ref(&span_ms), levels)
    }

    /// The mean over several intervals together, such as the evenings of three days. They must be
    /// in order.
    pub fn estimate_union(&self, spans_ms: &[Range<i64>], levels: &Levels) -> Estimate {
        let (value, distribution) = match &self.path {
            Path::Auto(path) => {
                let distribution = path.over(spans_ms);
                (distribution.mean(), distribution)
            }
            Path::Named(path) => path.over(spans_ms),
        };
        Estimate {
            span_ms: spans_ms.first().map_or(0, |span| span.start)
                ..spans_ms.last().map_or(0, |span| span.end),
            value: self.bounds.clamp(value),
            quantiles: levels
                .read(&distribution.0)
                .map(|quantile| self.bounds.clamp(quantile))
                .collect(),
        }
    }

    /// Consecutive estimates of `length_ms` each, from the origin.
    pub fn estimates(&self, length_ms: i64, count: usize, levels: &Levels) -> Vec<Estimate> {
        let starts = (0..count as i64).map(|index| self.span_ms.start + index * length_ms);
        starts
            .map(|start| self.estimate(start..start + length_ms, levels))
            .collect()
    }

    pub fn span_ms(&self) -> i64 {
        self.span_ms.end - self.span_ms.start
    }

    /// Each model's mean weight along the path, largest first.
    pub fn weights(&self) -> Vec<(&'static str, f64)> {
        match &self.path {
            Path::Auto(path) => path.weights(),
            Path::Named(path) => vec![(path.name(), 1.0)],
        }
    }
}
