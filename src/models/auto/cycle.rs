//! A table of what a series does at each phase of a cycle, learnt one value at a time.

use serde::{Deserialize, Serialize};

use super::rounded;
use crate::{
    series::{
        View,
        time::{DAY_MS, HOUR_MS, WEEK_MS, steps_covering},
    },
    stats::autocorrelations,
};

/// The longest period, in steps, that is looked for in the data.
const MAX_FOUND_STEPS: usize = 128;
/// Steps that the search looks at.
const SEARCH_STEPS: usize = 8 * MAX_FOUND_STEPS;
/// Surprises are alike within this factor.
const ALIKE: f32 = 1.5;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Cycle {
    /// A short period found in the data, such as that of a cron job or a garbage collector.
    Found,
    Hour,
    Day,
    /// One daily shape for Monday to Friday and another for the weekend.
    Workweek,
    Week,
}

/// A place between two neighbouring entries of a table.
#[derive(Clone, Copy, Default)]
pub struct Phase {
    before: usize,
    after: usize,
    toward_after: f32,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Table {
    cycle: Cycle,
    period_ms: i64,
    entry_ms: i64,
    /// The lowest rate at which an entry takes in a new value.
    min_rate: f32,
    #[serde(with = "rounded")]
    entries: Vec<f32>,
    #[serde(skip)]
    visits: Vec<f32>,
    /// Each entry's last two surprises. Kept only for the clock's cycles, where an entry is one
    /// step below an hour.
    #[serde(skip)]
    surprises: Vec<[f32; 2]>,
}

impl Table {
    /// A table with an entry every `entry_ms`, or every step if that is longer, that remembers
    /// about `memory` cycles.
    pub fn new(cycle: Cycle, step_ms: i64, entry_ms: i64, memory: f32) -> Self {
        let period_ms = match cycle {
            Cycle::Found => step_ms,
            Cycle::Hour => HOUR_MS,
            Cycle::Day => DAY_MS,
            Cycle::Workweek => 2 * DAY_MS,
            Cycle::Week => WEEK_MS,
        };
        let entry_ms = entry_ms.max(step_ms);
        let min_rate = step_ms as f32 / entry_ms as f32 / memory;
        Self {
            cycle,
            period_ms,
            entry_ms,
            min_rate,
            entries: Vec::new(),
            visits: Vec::new(),
            surprises: Vec::new(),
        }
        .emptied(step_ms)
    }

    fn emptied(self, step_ms: i64) -> Self {
        let size = (self.period_ms as u64).div_ceil(self.entry_ms as u64) as usize;
        let surprises =
            if self.entry_ms == step_ms && step_ms < HOUR_MS && self.cycle != Cycle::Found {
                vec![[0.0; 2]; size]
            } else {
                Vec::new()
            };
        Self {
            entries: vec![0.0; size],
            visits: vec![0.0; size],
            surprises,
            ..self
        }
    }

    pub fn cycle(&self) -> Cycle {
        self.cycle
    }

    /// How many steps it takes for what came before to be forgotten.
    pub fn memory_steps(&self) -> usize {
        let revisit = if self.cycle == Cycle::Workweek { 2 } else { 1 };
        (4.0 / self.min_rate) as usize * self.entries.len() * revisit
    }

    /// Looks for the period of a [`Cycle::Found`]. If it changed, the table starts over and this
    /// returns true.
    pub fn find_period(&mut self, past: View<'_>) -> bool {
        if self.cycle != Cycle::Found {
            return false;
        }
        let period_ms = strongest_period(past.tail(SEARCH_STEPS).values) as i64 * past.step_ms;
        let changed = period_ms != self.period_ms;
        if changed {
            *self = Self {
                period_ms,
                ..self.clone()
            }
            .emptied(past.step_ms);
        }
        changed
    }

    #[inline]
    fn offset_ms(&self, time_ms: i64, local_ms: i64) -> i64 {
        match self.cycle {
            Cycle::Found => time_ms % self.period_ms,
            Cycle::Hour => time_ms % HOUR_MS,
            Cycle::Day => local_ms % DAY_MS,
            // Day 0 was a Thursday.
            Cycle::Workweek => {
                local_ms % DAY_MS + DAY_MS * i64::from(matches!(local_ms / DAY_MS % 7, 2 | 3))
            }
            Cycle::Week => local_ms % WEEK_MS,
        }
    }

    /// Adds the table's value at times `step_ms` apart, between which the local clock is not
    /// changed, to `out`.
    pub fn add_along(
        &self,
        mut time_ms: i64,
        mut local_ms: i64,
        step_ms: i64,
        mut out: &mut [f32],
    ) {
        let lap_ms = if self.cycle == Cycle::Workweek {
            DAY_MS
        } else {
            self.period_ms
        };
        let per_ms = (self.entry_ms as f32).recip();
        while !out.is_empty() {
            // Within one lap the phase only moves forward, by one entry at most, which takes no
            // division.
            let offset_ms = self.offset_ms(time_ms, local_ms);
            let count = steps_covering(lap_ms - offset_ms % lap_ms, step_ms).min(out.len());
            let mut before = (offset_ms / self.entry_ms) as usize;
            let mut into_ms = offset_ms % self.entry_ms;
            let lap;
            (lap, out) = out.split_at_mut(count);
            for out in lap {
                let after = if before + 1 == self.entries.len() {
                    0
                } else {
                    before + 1
                };
                *out += self.at(Phase {
                    before,
                    after,
                    toward_after: into_ms as f32 * per_ms,
                });
                into_ms += step_ms;
                if into_ms >= self.entry_ms {
                    before = after;
                    into_ms = into_ms - self.entry_ms;
                }
            }
            time_ms += count as i64 * step_ms;
            local_ms += count as i64 * step_ms;
        }
    }

    #[inline]
    pub fn phase(&self, time_ms: i64, local_ms: i64) -> Phase {
        let position = self.offset_ms(time_ms, local_ms) as f64 / self.entry_ms as f64;
        let before = (position as u32 as usize).min(self.entries.len() - 1);
        let after = if before + 1 == self.entries.len() {
            0
        } else {
            before + 1
        };
        Phase {
            before,
            after,
            toward_after: (position - f64::from(before as u32)) as f32,
        }
    }

    #[inline]
    pub fn at(&self, phase: Phase) -> f32 {
        let before = self.entries[phase.before];
        before + phase.toward_after * (self.entries[phase.after] - before)
    }

    /// Whether the table has seen this phase in an earlier cycle.
    #[inline]
    pub fn knows(&self, phase: Phase) -> bool {
        self.visits[phase.before] >= 1.0
    }

    /// Notes a surprise, and says whether this phase had one like it in each of the two cycles
    /// before.
    #[inline]
    pub fn repeats(&mut self, phase: Phase, surprise: f32) -> bool {
        let is_alike = |earlier: &f32| (1.0 / ALIKE..ALIKE).contains(&(earlier / surprise));
        self.surprises.get_mut(phase.before).is_some_and(|kept| {
            std::mem::replace(kept, [surprise, kept[0]])
                .iter()
                .all(is_alike)
        })
    }

    /// Moves the entries around `phase` towards a value that lay `surprise` above them.
    #[inline]
    pub fn learn(&mut self, phase: Phase, surprise: f32) {
        for (index, share) in [
            (phase.before, 1.0 - phase.toward_after),
            (phase.after, phase.toward_after),
        ] {
            if share > 0.0 {
                self.visits[index] += share;
                self.entries[index] += share
                    * surprise
                    * self.visits[index]
                        .recip()
                        .clamp(self.min_rate.min(1.0), 1.0);
            }
        }
    }

    pub fn freeze(&mut self) {
        self.visits = Vec::new();
        self.surprises = Vec::new();
        rounded::in_place(&mut self.entries);
    }
}

/// The lag at which changes repeat best, or 1 if none stands out. Of a period and its multiples,
/// the period wins.
fn strongest_period(values: &[f64]) -> usize {
    let changes: Vec<f64> = values.windows(2).map(|pair| pair[1] - pair[0]).collect();
    let correlations = autocorrelations(&changes, MAX_FOUND_STEPS.min(changes.len() / 3));
    let best = correlations.iter().skip(2).copied().fold(0.0, f64::max);
    let by_chance = 3.0 / (changes.len() as f64).sqrt();
    (2..correlations.len())
        .find(|lag| correlations[*lag] >= (0.9 * best).max(by_chance))
        .unwrap_or(1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn period_of_a_spike_train_is_found() {
        let mut noise = fastrand::Rng::with_seed(1);
        let values: Vec<f64> = (0..500)
            .map(|t| noise.f64() + if t % 7 == 0 { 3.0 } else { 0.0 })
            .collect();
        assert_eq!(strongest_period(&values), 7);
        assert_eq!(strongest_period(&[4.0; 500]), 1);
    }

    #[test]
    fn workweek_keeps_saturday_and_sunday_apart() {
        let table = Table::new(Cycle::Workweek, HOUR_MS, HOUR_MS, 4.0);
        let friday_noon = 1_704_456_000_000;
        let entries = [0, 1, 2, 3].map(|day| table.phase(0, friday_noon + day * DAY_MS).before);
        assert_eq!(entries, [12, 36, 36, 12]);
    }

    #[test]
    fn stepping_along_a_table_agrees_with_looking_each_time_up() {
        let mut random = fastrand::Rng::with_seed(2);
        for cycle in [
            Cycle::Found,
            Cycle::Hour,
            Cycle::Day,
            Cycle::Workweek,
            Cycle::Week,
        ] {
            for (step_ms, entry_ms) in [
                (7000, 10_000),
                (240_000, 1_800_000),
                (420_000, 1),
                (HOUR_MS, 6 * HOUR_MS),
                (DAY_MS, 1),
            ] {
                let mut table = Table::new(cycle, step_ms, entry_ms, 4.0);
                table.entries.fill_with(|| random.f32());
                let start_ms = random.i64(1..1 << 40) / step_ms * step_ms;
                let mut along = [0.0; 700];
                table.add_along(start_ms, start_ms + 19_800_000, step_ms, &mut along);
                for (time_ms, value) in (0..).map(|step| start_ms + step * step_ms).zip(along) {
                    assert!(
                        (value - table.at(table.phase(time_ms, time_ms + 19_800_000))).abs() < 1e-5,
                        "{cycle:?} {step_ms}"
                    );
                }
            }
        }
    }
}
