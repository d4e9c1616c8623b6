//! A forecast, from which the mean and the quantiles of any interval are read.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{
    Levels,
    auto::{self, Auto, Extreme, Futures, Persistence, SlotForecast},
    distribution::Distribution,
    named,
};
use crate::series::{Bounds, time::Zone};

/// The forecast of a series' mean over an interval.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Estimate {
    pub span_ms: Range<i64>,
    pub value: f64,
    pub quantiles: Vec<f64>,
}

#[allow(
    clippy::large_enum_variant,
    reason = "it lives on the stack for one call, and is mostly auto's"
)]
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
    pub fn of_auto(auto: &'a Auto, span_ms: Range<i64>, bounds: Bounds, zone: &'a Zone) -> Self {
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

    /// The expected value and the distribution of the mean over `spans_ms`.
    fn over(&self, spans_ms: &[Range<i64>]) -> (f64, Distribution) {
        match &self.path {
            Path::Auto(path) => {
                let mean = path.over(spans_ms);
                (mean.expected, mean.distribution)
            }
            Path::Named(path) => path.over(spans_ms),
        }
    }

    /// Its slots of `slot_ms`, from the one that holds the origin. Errors of the first one's size are
    /// taken to be noise, and the rest to last.
    fn slots(&self, slot_ms: i64) -> Vec<SlotForecast> {
        let Range { start, end } = self.span_ms;
        let mut noise_width = None;
        let of_slot = |slot: i64| {
            let span_ms = start.max(slot * slot_ms)..(slot + 1) * slot_ms;
            let (mean, distribution) = self.over(&[span_ms]);
            let distribution = distribution.within(self.bounds);
            let width = distribution.width();
            let noise_share = (*noise_width.get_or_insert(width) / width).powi(2);
            SlotForecast {
                distribution,
                mean: self.bounds.clamp(mean),
                persistence: Persistence {
                    lasting_share: 1.0 - noise_share.min(1.0),
                    fading_slots: 1.0,
                },
            }
        };
        (start / slot_ms..=(end - 1) / slot_ms)
            .map(of_slot)
            .collect()
    }

    /// The futures of a series that `auto` was fitted to, by a named model. They follow the steps of
    /// `near` while those last, and then the hours of `far`.
    pub fn futures<'b>(
        near: Option<&Self>,
        far: Option<&Self>,
        auto: &'b Auto,
        horizon_ms: i64,
        extreme: Extreme,
        zone: &'b Zone,
    ) -> Futures<'b> {
        let bounds = near.or(far).map_or(Bounds::NONE, |outlook| outlook.bounds);
        let steps = near.map(|near| near.slots(auto.steps(zone).step_ms));
        let hours = far.map(|far| far.slots(auto.hours(zone).step_ms));
        auto.futures_through(
            [steps, hours].map(Option::unwrap_or_default),
            horizon_ms,
            extreme,
            bounds,
            zone,
        )
    }

    pub fn estimate(&self, span_ms: Range<i64>, levels: &Levels) -> Estimate {
        self.estimate_union(std::slice::from_ref(&span_ms), levels)
    }

    /// The mean over several intervals together, such as the evenings of three days. They must be
    /// in order.
    pub fn estimate_union(&self, spans_ms: &[Range<i64>], levels: &Levels) -> Estimate {
        let (value, distribution) = self.over(spans_ms);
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

    /// The schedules that it rests on, in words.
    pub fn schedules(&self) -> Vec<String> {
        match &self.path {
            Path::Auto(path) => path.schedules(),
            Path::Named(_) => Vec::new(),
        }
    }

    /// Each model's mean weight along the path, largest first.
    pub fn weights(&self) -> Vec<(&'static str, f64)> {
        match &self.path {
            Path::Auto(path) => path.weights(),
            Path::Named(path) => vec![(path.name(), 1.0)],
        }
    }
}
