//! What happens within an hour, which the hourly gate cannot see: a job at minute 0, or a short
//! nightly peak.

use std::ops::Range;

use crate::{
    models::{
        auto::experts::{Grid, Table},
        distribution::Distribution,
    },
    series::{
        View,
        time::{HOUR_MS, Zone},
    },
    stats::{mean, median, quantile, weighted_mean},
};

/// The day's table holds the hour's cycle too, so it wins unless it explains this much less.
const DAILY_ALLOWANCE: f64 = 0.1;
/// Among fewer steps, a burst or two would pass for one in a hundred.
const MIN_BURST_STEPS: usize = 300;

/// How well a table has foretold departures from each hour's mean.
#[derive(Clone, Copy, Default)]
pub struct Reliability {
    /// How much of a departure in the table came true, from 0 to 1.
    pub gain: f64,
    /// The share of their variance that this explains.
    explained: f64,
}

impl Reliability {
    /// Over the last `span_ms` of `grid`, whose slots are the table's entries.
    pub fn of(table: &Table, grid: &Grid, span_ms: i64) -> Self {
        let start = grid.now().saturating_sub(grid.slots_in(span_ms));
        let pair_at = |time: usize| {
            let time_ms = (grid.first_slot + time as i64) * grid.step_ms;
            let foretold = grid.ruler.measure(table.at(time_ms));
            let seen = grid.values[time];
            (!(foretold + seen).is_nan()).then_some(Pair {
                hour: time_ms / HOUR_MS,
                foretold,
                seen,
            })
        };
        let pairs: Vec<Pair> = (start..grid.now()).filter_map(pair_at).collect();
        let mut products = 0.0;
        let mut foretold_squares = 0.0;
        let mut seen_squares = 0.0;
        for hour in pairs.chunk_by(|a, b| a.hour == b.hour) {
            let foretold_mean = mean(hour.iter().map(|pair| pair.foretold));
            let seen_mean = mean(hour.iter().map(|pair| pair.seen));
            for pair in hour {
                products += (pair.foretold - foretold_mean) * (pair.seen - seen_mean);
                foretold_squares += (pair.foretold - foretold_mean).powi(2);
                seen_squares += (pair.seen - seen_mean).powi(2);
            }
        }
        if products <= 0.0 {
            return Self::default();
        }
        Self {
            gain: (products / foretold_squares).min(1.0),
            explained: products * products / (foretold_squares * seen_squares),
        }
    }

    pub fn is_as_good_as(self, hourly: Self) -> bool {
        self.explained > 0.0 && self.explained >= hourly.explained - DAILY_ALLOWANCE
    }
}

struct Pair {
    hour: i64,
    foretold: f64,
    seen: f64,
}

#[derive(Clone, Copy)]
pub struct Detail<'a> {
    pub table: &'a Table,
    pub gain: f64,
    pub zone: &'a Zone,
}

impl Detail<'_> {
    /// The table's mean over `span_ms`, as far as it is believed. NaN where it is not known.
    pub fn level(&self, span_ms: Range<i64>) -> f64 {
        let entry_ms = self.table.entry_ms();
        let start_ms = self.zone.local_ms(span_ms.start);
        let end_ms = start_ms + (span_ms.end - span_ms.start);
        let entries = (start_ms / entry_ms..=(end_ms - 1) / entry_ms).map(|entry| {
            let overlap_ms = end_ms.min((entry + 1) * entry_ms) - start_ms.max(entry * entry_ms);
            (self.table.within_hour(entry * entry_ms), overlap_ms as f64)
        });
        self.gain * weighted_mean(entries.filter(|(value, _)| !value.is_nan()))
    }

    /// Its level in the hour with this number since the epoch.
    pub fn level_of_hour(&self, hour: i64) -> f64 {
        self.level(hour * HOUR_MS..(hour + 1) * HOUR_MS)
    }

    /// Each step's hour, and its value with this detail taken out.
    fn rests(&self, steps: View<'_>) -> Vec<(i64, f64)> {
        let rest_of = |(slot, value): (i64, f64)| {
            let start_ms = slot * steps.step_ms;
            let level = self.gain
                * self
                    .table
                    .at(self.zone.local_ms(start_ms + steps.step_ms / 2));
            (
                start_ms / HOUR_MS,
                if level.is_nan() { value } else { value - level },
            )
        };
        steps.observed().map(rest_of).collect()
    }

    /// How far one step in a hundred bursts above its neighbours, other than on schedule.
    pub fn burst_in(&self, steps: View<'_>) -> f64 {
        let above_neighbours = |around: &[(i64, f64); 5]| {
            let mut values = around.map(|(_, rest)| rest);
            values[2] - median(&mut values)
        };
        let mut rises: Vec<f64> = self
            .rests(steps)
            .array_windows()
            .map(above_neighbours)
            .collect();
        if rises.len() < MIN_BURST_STEPS {
            return 0.0;
        }
        quantile(&mut rises, 0.99)
    }

    /// How far `steps` lie from their hours' means once this detail is taken out.
    pub fn noise_in(&self, steps: View<'_>) -> Distribution {
        let rests = self.rests(steps);
        let mut departures = Vec::with_capacity(rests.len());
        for hour in rests.chunk_by(|(a, _), (b, _)| a == b) {
            let center = mean(hour.iter().map(|(_, rest)| *rest));
            departures.extend(hour.iter().map(|(_, rest)| rest - center));
        }
        Distribution::of_sample(&mut departures)
    }
}
