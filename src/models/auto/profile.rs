//! Exponential averages around seasonal profiles, the main experts of `auto`.
//!
//! Assumes `x(t) = level(t) + S_1(t) + S_2(t) + ... + noise`, with each `S` periodic. Each table
//! learns what the ones before it left over. Every row then forecasts an exponential average of
//! `x - sum S`, at its own span, plus the profiles at the target. With no tables the rows are plain
//! exponential averages.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::cycle::{Cycle, Phase, Table};
use crate::{models::Model, series::View};

const MAX_ROWS: usize = 8;
const MAX_TABLES: usize = 3;
/// The slots whose profiles are looked up together.
const BLOCK: usize = 32;
/// Surprises beyond this many typical ones are cut short, so that an incident does not enter the
/// profile. One that keeps coming back at the same phase is believed.
const SURPRISE_LIMIT: f32 = 2.5;
/// How quickly the typical size of a surprise follows new ones.
const SURPRISE_RATE: f32 = 0.01;

/// Exponential averages that start as plain means, so that the first value does not linger.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Averages {
    levels: [f64; MAX_ROWS],
    count: f64,
}

impl Averages {
    #[inline]
    fn take(&mut self, value: f64, rates: &[f32; MAX_ROWS]) {
        self.count += 1.0;
        let start_rate = self.count.recip();
        for (level, rate) in self.levels.iter_mut().zip(rates) {
            let rate = f64::from(*rate);
            *level += if rate > start_rate { rate } else { start_rate } * (value - *level);
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Profile {
    tables: Vec<Table>,
    /// Tables hold multiples of this, because values can lie beyond the range of `f32`.
    unit: f64,
    /// What the tables are measured from.
    baseline: f64,
    baseline_rate: f64,
    typical_surprise: f32,
    rows: usize,
    rates: [f32; MAX_ROWS],
    averages: Averages,
    next_slot: i64,
}

fn rate_of(span: f64) -> f64 {
    2.0 / (span.max(1.0) + 1.0)
}

impl Profile {
    /// One row for each of `spans`, in steps.
    pub fn new(mut tables: Vec<Table>, baseline_span: f64, spans: &[f64]) -> Self {
        tables.truncate(MAX_TABLES);
        Self {
            tables,
            unit: 0.0,
            baseline: 0.0,
            baseline_rate: rate_of(baseline_span),
            typical_surprise: 0.0,
            rows: spans.len().min(MAX_ROWS),
            rates: std::array::from_fn(|row| {
                spans.get(row).map_or(0.0, |span| rate_of(*span) as f32)
            }),
            averages: Averages::default(),
            next_slot: 0,
        }
    }

    /// Hands `take` the sum of the tables for each of `slots`, a block at a time, with the block's
    /// place among them.
    #[inline]
    fn seasonal(&self, view: &View<'_>, slots: Range<i64>, mut take: impl FnMut(usize, &[f32])) {
        let mut first = slots.start;
        while first < slots.end {
            let local_ms = view.local_ms(first);
            let mut count = (slots.end - first).min(BLOCK as i64);
            // A block ends before a change of the clocks.
            while view.local_ms(first + count - 1) != local_ms + (count - 1) * view.step_ms {
                count /= 2;
            }
            let block = &mut [0.0; BLOCK][..count as usize];
            self.tables.iter().for_each(|table| {
                table.add_along(first * view.step_ms, local_ms, view.step_ms, block)
            });
            take((first - slots.start) as usize, block);
            first += count;
        }
    }

    /// Teaches the tables one value, and returns what they had expected of it.
    #[inline]
    fn learn(&mut self, time_ms: i64, local_ms: i64, value: f64) -> f64 {
        let mut phases = [Phase::default(); MAX_TABLES];
        let mut expected = 0.0;
        for (table, phase) in self.tables.iter().zip(&mut phases) {
            *phase = table.phase(time_ms, local_ms);
            expected += table.at(*phase);
        }
        let seen = self.averages.count + 1.0;
        if seen == 1.0 {
            self.baseline = value;
        }
        if self.unit == 0.0 {
            self.unit = (value - self.baseline).abs();
        }
        let departure = if self.unit > 0.0 {
            ((value - self.baseline) / self.unit).clamp(-1e30, 1e30)
        } else {
            0.0
        };
        let mut surprise = departure as f32 - expected;
        let limit = SURPRISE_LIMIT * self.typical_surprise;
        self.typical_surprise +=
            SURPRISE_RATE.max(seen.recip() as f32) * (surprise.abs() - self.typical_surprise);
        let tables = self.tables.iter_mut().zip(phases);
        let repeats = tables.fold(false, |any, (table, phase)| {
            any | table.repeats(phase, surprise)
        });
        if limit > 0.0 && !repeats && self.tables[0].knows(phases[0]) {
            surprise = surprise.clamp(-limit, limit);
        }
        self.baseline += self.baseline_rate.max(seen.recip())
            * (value - self.unit * f64::from(expected) - self.baseline);
        for (table, phase) in self.tables.iter_mut().zip(phases) {
            let before = table.at(phase);
            table.learn(phase, surprise);
            surprise -= table.at(phase) - before;
        }
        self.unit * f64::from(expected)
    }
}

impl Model for Profile {
    fn name(&self, row: usize) -> &'static str {
        let has = |cycle: Cycle| self.tables.iter().any(|table| table.cycle() == cycle);
        match () {
            () if has(Cycle::Week) || has(Cycle::Workweek) => "weekly-profile",
            () if has(Cycle::Day) => "daily-profile",
            () if has(Cycle::Hour) => "hourly-profile",
            () if has(Cycle::Found) => "short-cycle",
            () if self.rates[row] == 1.0 => "last",
            () => "ema",
        }
    }

    fn rows(&self) -> usize {
        self.rows
    }

    fn fit(&mut self, past: View<'_>) {
        if self
            .tables
            .first_mut()
            .is_some_and(|table| table.find_period(past))
        {
            self.averages = Averages::default();
            self.next_slot = 0;
        }
    }

    fn advance(&mut self, past: View<'_>) {
        let mut unseen = past.since(self.next_slot);
        if self.next_slot == 0 {
            let slowest = self.rates[..self.rows].iter().copied().fold(1.0, f32::min);
            let memory = self
                .tables
                .iter()
                .map(Table::memory_steps)
                .fold((4.0 / slowest) as usize, usize::max);
            unseen = unseen.last_present(memory);
        }
        for (slot, value) in unseen.observed() {
            let seasonal = if self.tables.is_empty() {
                0.0
            } else {
                self.learn(slot * past.step_ms, past.local_ms(slot), value)
            };
            self.averages.take(value - seasonal, &self.rates);
        }
        self.next_slot = past.end;
    }

    fn freeze(&mut self) {
        self.tables.iter_mut().for_each(Table::freeze);
    }

    fn predict(&self, recent: View<'_>, out: &mut [f64]) {
        let mut averages = self.averages;
        let unseen = recent.since(self.next_slot).values;
        let reach = out.len() / self.rows;
        let (first, others) = out.split_at_mut(reach);
        self.seasonal(
            &recent,
            recent.end - unseen.len() as i64..recent.end + reach as i64,
            |start, block| {
                for (index, seasonal) in
                    (start..).zip(block.iter().map(|sum| self.unit * f64::from(*sum)))
                {
                    match unseen.get(index) {
                        Some(value) if value.is_nan() => {}
                        Some(value) => averages.take(value - seasonal, &self.rates),
                        None => first[index - unseen.len()] = seasonal,
                    }
                }
            },
        );
        for (row, level) in others.chunks_mut(reach).zip(&averages.levels[1..]) {
            row.iter_mut()
                .zip(first.iter())
                .for_each(|(out, seasonal)| *out = level + seasonal);
        }
        first.iter_mut().for_each(|out| *out += averages.levels[0]);
    }
}
