//! A forecast, from which the mean and the quantiles of any interval are read.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{
    Levels,
    auto::{self, Auto, Extreme, Futures, Persistence, SlotForecast},
    distribution::Distribution,
    events::{EventState, Stretches, shifted},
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
    Named(named::Path<'a>, Stretches),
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
        events: &EventState,
        span_ms: Range<i64>,
        bounds: Bounds,
        zone: &Zone,
    ) -> Self {
        let seen = named.view(zone);
        let learnt_until_ms = span_ms.start.min(seen.end * seen.step_ms);
        let path = named.path(
            learnt_until_ms..events.needed_until_ms(span_ms.clone()),
            bounds,
            zone,
        );
        let usual = |span_ms: Range<i64>| path.over(&[span_ms]).0;
        let stretches = Stretches::new(
            events,
            span_ms.clone(),
            learnt_until_ms,
            seen.step_ms,
            zone,
            usual,
        );
        Self {
            path: Path::Named(path, stretches),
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
            Path::Named(path, stretches) => stretches.over(spans_ms, |spans_ms, shift_ms| {
                path.over(&shifted(spans_ms, shift_ms))
            }),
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
    /// `near` for up to `near_ms`, and then the hours of `far`.
    pub fn futures<'b>(
        [near, far]: [Option<&named::Named>; 2],
        near_ms: i64,
        auto: &'b Auto,
        horizon_ms: i64,
        extreme: Extreme,
        bounds: Bounds,
        zone: &'b Zone,
    ) -> Futures<'b> {
        let slots = |span_ms: Range<i64>| {
            let usual = |named: &named::Named, end_ms: i64, slot_ms: i64| {
                Outlook::of_named(
                    named,
                    &EventState::default(),
                    span_ms.start..end_ms,
                    bounds,
                    zone,
                )
                .slots(slot_ms)
            };
            let near_end_ms = far.map_or(span_ms.end, |_| span_ms.end.min(span_ms.start + near_ms));
            let steps = near.map(|near| usual(near, near_end_ms, auto.steps(zone).step_ms));
            let hours = far.map(|far| usual(far, span_ms.end, auto.hours(zone).step_ms));
            [steps, hours].map(Option::unwrap_or_default)
        };
        auto.futures_through(slots, horizon_ms, extreme, bounds, zone)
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
            Path::Named(..) => Vec::new(),
        }
    }

    /// Each model's mean weight along the path, largest first.
    pub fn weights(&self) -> Vec<(&'static str, f64)> {
        match &self.path {
            Path::Auto(path) => path.weights(),
            Path::Named(path, _) => vec![(path.name(), 1.0)],
        }
    }
}
