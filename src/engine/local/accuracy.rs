//! A series' live record: which forecasts are put to the test, and when.

use std::{ops::Range, sync::Arc};

use serde::{Deserialize, Serialize};

use super::{Engine, Needs, Result, fit::Fit, query::Query};
use crate::{
    analysis::{Probe, Record, Scorecard},
    models::{Levels, Want, stats::mean},
    series::{
        MetricRule, Sample, SeriesKey, Shard,
        time::{DAY_MS, HOUR_MS, step_end},
    },
};

/// Once the short-term record has this many outcomes, it rests between forecasts, which keeps ingest cheap.
const SETTLED_OUTCOMES: u64 = 100;
const SETTLED_INTERVAL_STEPS: i64 = 60;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Scored {
    ShortTerm,
    Pattern,
    Day,
    Week,
    HitRatio,
}

impl Scored {
    const OF_SERIES: [Self; 4] = [Self::ShortTerm, Self::Pattern, Self::Day, Self::Week];

    /// The record that speaks for a forecast over `span_ms`.
    pub(super) fn of(want: Want, span_ms: i64) -> Self {
        match want {
            Want::Short => Self::ShortTerm,
            Want::Pattern { .. } => Self::Pattern,
            Want::Medium if span_ms <= DAY_MS => Self::Day,
            Want::Medium => Self::Week,
        }
    }

    /// A unit of time, and where the probes lie in it.
    fn probes(self, step_ms: i64) -> (i64, [Range<i64>; 4]) {
        match self {
            Self::ShortTerm | Self::HitRatio => (step_ms, [0..1, 3..4, 7..8, 11..12]),
            Self::Pattern => (HOUR_MS, [0..1, 2..4, 4..8, 8..16]),
            Self::Day => (HOUR_MS, [2..3, 9..10, 16..17, 22..23]),
            Self::Week => (DAY_MS, [0..1, 2..3, 4..5, 6..7]),
        }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Accuracy {
    /// The earliest time that any card is interested in. Most samples only need comparing with it.
    pub quiet_until_ms: i64,
    cards: Box<[Scorecard; 4]>,
}

impl Accuracy {
    pub fn records(&self) -> [Record; 4] {
        self.cards.each_ref().map(|card| card.record)
    }

    pub fn has_drifted(&self) -> bool {
        self.cards.iter().any(|card| card.record.has_drifted())
    }

    pub fn forgive(&mut self) {
        self.cards.iter_mut().for_each(|card| card.record.forgive());
    }

    pub fn take(&mut self, sample: Sample) {
        self.cards.iter_mut().for_each(|card| card.take(sample));
        self.quiet_until_ms = self.cards.iter().map(Scorecard::quiet_until_ms).min().unwrap_or(0);
    }
}

impl Fit {
    /// Scores what has ended by `time_ms`, and puts new forecasts to the test. A sample of that time comes next.
    pub(super) fn test_forecasts(&mut self, time_ms: i64, rule: &MetricRule) {
        let origin_ms = step_end(self.followed_until_ms, self.step_ms);
        for (index, scored) in Scored::OF_SERIES.into_iter().enumerate() {
            if self.accuracy.cards[index].reach(time_ms) && time_ms >= origin_ms {
                let probes = self.probes(scored, origin_ms, rule);
                let card = &mut self.accuracy.cards[index];
                let rests = scored == Scored::ShortTerm && card.record.outcomes >= SETTLED_OUTCOMES;
                card.test(
                    probes.into_iter(),
                    origin_ms + if rests { SETTLED_INTERVAL_STEPS * self.step_ms } else { 0 },
                );
                card.reach(time_ms);
            }
        }
    }

    fn probes(&self, scored: Scored, origin_ms: i64, rule: &MetricRule) -> [Probe; 4] {
        let (unit_ms, spans) = scored.probes(self.step_ms);
        let forecaster = if scored == Scored::ShortTerm { &self.short } else { &self.hourly };
        let outlook =
            forecaster.outlook(origin_ms, origin_ms + spans[3].end * unit_ms, rule.bounds(self.extent), &rule.zone);
        let (last, hours, levels) =
            (self.short.view(&rule.zone).last(), self.hourly.view(&rule.zone), Levels::new(&[0.1, 0.9]));
        spans.map(|span| {
            let estimate = outlook.estimate(origin_ms + span.start * unit_ms..origin_ms + span.end * unit_ms, &levels);
            // Beyond the pattern, the naive forecast is the same hours of the last day.
            let slot_of = |units: i64| (origin_ms - DAY_MS + units * unit_ms) / hours.step_ms;
            let yesterday = match scored {
                Scored::Day => mean(hours.since(slot_of(span.start)).head(1).present()),
                Scored::Week => mean(hours.since(slot_of(0)).present()),
                _ => f64::NAN,
            };
            let interval = [estimate.quantiles[0], estimate.quantiles[1]];
            Probe {
                span_ms: estimate.span_ms,
                value: estimate.value,
                interval,
                naive: if yesterday.is_nan() { last } else { yesterday },
            }
        })
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Records(SeriesKey);

impl Query for Records {
    type Answer = Vec<(Scored, Record)>;
    const NAME: &'static str = "records";
    const NEEDS: Needs = Needs::WhatThereIs;

    async fn answer(self, engine: Arc<Engine>, _: Shard) -> Result<Self::Answer> {
        let series = engine.series(&self.0)?;
        let live = series.live.lock();
        let records = live.fit.as_ref().map(|fit| fit.accuracy.records()).unwrap_or_default();
        let windows = live.cache.as_ref().map(|cache| (Scored::HitRatio, cache.fit.record));
        Ok(windows.into_iter().chain(Scored::OF_SERIES.into_iter().zip(records)).collect())
    }
}

impl Engine {
    /// The record of each horizon, whether it has outcomes yet or not.
    pub async fn accuracy(self: &Arc<Self>, key: &SeriesKey) -> Result<Vec<(Scored, Record)>> {
        self.ask(self.shard_of(key), Records(key.clone())).await
    }
}
