//! Scores the forecasts that a series would have been given, as their outcomes arrive, in constant
//! memory.
//!
//! For each horizon one forecast is under test at a time, at a few probes spread along it. When the
//! last probe has its outcome, the next forecast is made.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::series::Sample;

/// Outcomes fade from a record over about this many.
const MEMORY: f64 = 500.0;
/// A record needs this many outcomes before it is held against the forecasts.
const TELLING_OUTCOMES: u64 = 40;
/// This many outcomes in a row outside the 80% interval are drift. By chance it would happen once
/// in 400,000.
const DRIFT_RUN: u32 = 8;

/// A forecast of one interval's mean, beside the naive forecast of it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Probe {
    pub span_ms: Range<i64>,
    pub value: f64,
    /// The quantiles 0.1 and 0.9.
    pub interval: [f64; 2],
    pub naive: f64,
}

/// Fading means over the outcomes so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Record {
    pub outcomes: u64,
    squared_error: f64,
    naive_squared_error: f64,
    pub mean_absolute_error: f64,
    pub coverage: f64,
    misses_in_a_row: u32,
}

impl Record {
    pub fn score(&mut self, probe: &Probe, outcome: f64) {
        self.outcomes += 1;
        let rate = (self.outcomes as f64).min(MEMORY).recip();
        let inside = (probe.interval[0]..=probe.interval[1]).contains(&outcome);
        for (mean, value) in [
            (&mut self.squared_error, (probe.value - outcome).powi(2)),
            (
                &mut self.naive_squared_error,
                (probe.naive - outcome).powi(2),
            ),
            (&mut self.mean_absolute_error, (probe.value - outcome).abs()),
            (&mut self.coverage, f64::from(inside)),
        ] {
            *mean += rate * (value - *mean);
        }
        self.misses_in_a_row = if inside {
            0
        } else {
            self.misses_in_a_row.saturating_add(1)
        };
    }

    pub fn rmse(&self) -> f64 {
        self.squared_error.sqrt()
    }

    pub fn naive_rmse(&self) -> f64 {
        self.naive_squared_error.sqrt()
    }

    /// The share of the naive forecast's RMSE that was saved. 0 where that made no error.
    pub fn skill(&self) -> f64 {
        if self.naive_squared_error > 0.0 {
            1.0 - self.rmse() / self.naive_rmse()
        } else {
            0.0
        }
    }

    pub fn warning(&self) -> Option<String> {
        let beaten =
            self.outcomes >= TELLING_OUTCOMES && self.squared_error > 0.0 && self.skill() <= 0.0;
        beaten.then(|| {
            format!(
                "no better than naive: over {} outcomes, repeating the past did as well",
                self.outcomes
            )
        })
    }

    pub fn has_drifted(&self) -> bool {
        self.misses_in_a_row >= DRIFT_RUN
    }

    /// Called when a new model takes over, which the misses say nothing about.
    pub fn forgive(&mut self) {
        self.misses_in_a_row = 0;
    }
}

/// One horizon's record, and the forecast that is under test.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Scorecard {
    pub record: Record,
    /// The latest first.
    probes: Vec<Probe>,
    /// The mean and the count of the samples in the earliest probe so far.
    outcome: (f64, f64),
    /// No new forecast is tested before this.
    rest_until_ms: i64,
}

impl Scorecard {
    /// Samples before this time are of no interest to it.
    pub fn quiet_until_ms(&self) -> i64 {
        self.probes
            .last()
            .map_or(self.rest_until_ms, |probe| probe.span_ms.start)
    }

    /// Scores the probes that end by `time_ms`, and returns whether it then wants a new forecast.
    pub fn reach(&mut self, time_ms: i64) -> bool {
        while let Some(probe) = self.probes.pop_if(|probe| probe.span_ms.end <= time_ms) {
            if let (outcome, 1.0..) = std::mem::take(&mut self.outcome) {
                self.record.score(&probe, outcome);
            }
        }
        self.probes.is_empty() && time_ms >= self.rest_until_ms
    }

    /// `probes` are in order and do not overlap.
    pub fn test(&mut self, probes: impl DoubleEndedIterator<Item = Probe>, rest_until_ms: i64) {
        self.probes.extend(probes.rev());
        self.rest_until_ms = rest_until_ms;
    }

    pub fn abandon_test(&mut self) {
        self.probes.clear();
        self.outcome = Default::default();
    }

    pub fn take(&mut self, sample: Sample) {
        if self
            .probes
            .last()
            .is_some_and(|probe| probe.span_ms.contains(&sample.time_ms))
        {
            let (mean, count) = self.outcome;
            self.outcome = (mean + (sample.value - mean) / (count + 1.0), count + 1.0);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn probes_are_scored_on_their_means_and_an_empty_one_is_not() {
        let probe = |span_ms| Probe {
            span_ms,
            value: 5.0,
            interval: [4.0, 6.0],
            naive: 8.0,
        };
        let mut card = Scorecard::default();
        card.test([probe(0..10), probe(20..30), probe(40..50)].into_iter(), 0);
        for (time_ms, value) in [(1, 3.0), (9, 5.0), (15, 99.0), (45, 12.0)] {
            assert!(!card.reach(time_ms));
            card.take(Sample { time_ms, value });
        }
        assert!(card.reach(50));
        let record = card.record;
        assert_eq!(
            (
                record.outcomes,
                record.rmse(),
                record.naive_rmse(),
                record.coverage
            ),
            (2, 5.0, 4.0, 0.5)
        );
        assert_eq!((record.mean_absolute_error, record.skill()), (4.0, -0.25));
    }
}
