//! A series' live record: which forecasts are put to the test, and when.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::{
    analysis::{Probe, Record, Scorecard},
    models::{Auto, ForecastSpec, Levels, Outlook},
    series::{
        Bounds, Sample,
        time::{DAY_MS, HOUR_MS, Zone},
    },
    stats::mean,
};

/// Once the short-term record has this many outcomes, it rests between forecasts, which keeps
/// scoring cheap.
const SETTLED_OUTCOMES: u64 = 100;
const SETTLED_INTERVAL_STEPS: i64 = 60;
/// A forecast that there is no room for is put off by this many steps, hours or days.
const POSTPONED_UNITS: i64 = 5;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Scored {
    ShortTerm,
    Pattern,
    Day,
    Week,
    HitRatio,
}

impl Scored {
    pub const OF_SERIES: [Self; 4] = [Self::ShortTerm, Self::Pattern, Self::Day, Self::Week];

    /// The record that speaks for a forecast over `span_ms`.
    pub fn of(spec: ForecastSpec, span_ms: i64) -> Self {
        match spec {
            ForecastSpec::Short => Self::ShortTerm,
            ForecastSpec::Pattern { .. } => Self::Pattern,
            ForecastSpec::Medium if span_ms <= DAY_MS => Self::Day,
            ForecastSpec::Medium => Self::Week,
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

    /// Scores what has ended by `time_ms`, and says whether a new forecast is then wanted.
    pub fn reach(&mut self, time_ms: i64) -> bool {
        let wishes = self.cards.each_mut().map(|card| card.reach(time_ms));
        wishes.contains(&true)
    }

    /// Puts off the forecasts that are wanted at `time_ms`.
    pub fn postpone(&mut self, time_ms: i64, step_ms: i64) {
        for (card, scored) in self.cards.iter_mut().zip(Scored::OF_SERIES) {
            if card.reach(time_ms) {
                let (unit_ms, _) = scored.probes(step_ms);
                card.test(std::iter::empty(), time_ms + POSTPONED_UNITS * unit_ms);
            }
        }
    }

    /// For when some samples went unseen, so that the forecasts under test would get wrong outcomes.
    pub fn abandon_tests(&mut self) {
        self.cards.iter_mut().for_each(Scorecard::abandon_test);
        self.quiet_until_ms = 0;
    }

    pub fn take(&mut self, sample: Sample) {
        self.cards.iter_mut().for_each(|card| card.take(sample));
        self.quiet_until_ms = self
            .cards
            .iter()
            .map(Scorecard::quiet_until_ms)
            .min()
            .unwrap_or(0);
    }
}

/// What a series would be told at this moment.
pub struct Standpoint<'a> {
    pub auto: &'a Auto,
    pub origin_ms: i64,
    pub step_ms: i64,
    pub bounds: Bounds,
    pub zone: &'a Zone,
}

impl Accuracy {
    /// Scores what has ended by `time_ms`, and puts new forecasts to the test. A sample of that
    /// time comes next.
    pub fn test_forecasts(&mut self, time_ms: i64, now: &Standpoint<'_>) {
        for (card, scored) in self.cards.iter_mut().zip(Scored::OF_SERIES) {
            if card.reach(time_ms) && time_ms >= now.origin_ms {
                let rests = scored == Scored::ShortTerm && card.record.outcomes >= SETTLED_OUTCOMES;
                let rest_ms = if rests {
                    SETTLED_INTERVAL_STEPS * now.step_ms
                } else {
                    0
                };
                card.test(now.probes(scored).into_iter(), now.origin_ms + rest_ms);
                card.reach(time_ms);
            }
        }
    }
}

impl Standpoint<'_> {
    fn probes(&self, scored: Scored) -> [Probe; 4] {
        let origin_ms = self.origin_ms;
        let (unit_ms, spans) = scored.probes(self.step_ms);
        let span_ms = origin_ms..origin_ms + spans[3].end * unit_ms;
        let outlook = Outlook::of_auto(self.auto, span_ms, self.bounds, self.zone);
        let last = self.auto.steps(self.zone).last();
        let hours = self.auto.hours(self.zone);
        let levels = Levels::new(&[0.1, 0.9]);
        spans.map(|span| {
            let estimate = outlook.estimate(
                origin_ms + span.start * unit_ms..origin_ms + span.end * unit_ms,
                &levels,
            );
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        engine::local::NamedFit,
        store::{Format1FitStart, Format2FitStart},
        testing::pins,
    };

    #[test]
    fn live_record_is_found_in_a_fit_of_format_2() {
        for (bytes, fields) in pins::with_fields("format 2 fit") {
            let (_, accuracy): (Format2FitStart<NamedFit>, Accuracy) =
                postcard::from_bytes(bytes).unwrap();
            assert_eq!(serde_json::to_value(accuracy).unwrap(), fields["accuracy"]);
        }
    }

    #[test]
    fn live_record_is_found_in_a_fit_of_format_1() {
        let (_, accuracy): (Format1FitStart, Accuracy) =
            postcard::from_bytes(pins::bytes(|name| name == "fit")[0]).unwrap();
        let answer = pins::bytes(|name| name == "answer records")[1];
        let served: crate::engine::Result<Vec<(Scored, Record)>> =
            postcard::from_bytes(answer).unwrap();
        assert!(
            served
                .unwrap()
                .into_iter()
                .map(|(_, record)| record)
                .eq(accuracy.records())
        );
        assert!(accuracy.records()[0].outcomes > 0);
    }
}
