//! The record of a series' runs, which outlasts its history.
//!
//! [`Habits`] are stored, so their encoding is part of the store's format. They hold only what was
//! seen, and nothing that was concluded from it, so the calendar can change without a migration.

use std::ops::Range;

use half::f16;
use serde::{Deserialize, Serialize};

use super::run::Run;
use crate::series::{
    Sample,
    time::{DAY_MS, SECOND_MS, Zone},
};

/// Fourteen months, so that a yearly comparison has both its ends.
pub const REMEMBERED_DAYS: i64 = 428;
/// So many of a job's newest runs are kept in detail: three of each weekday, for a daily job.
const DETAILED_RUNS: usize = 21;
/// Runs that belong to no schedule are kept for half a year, since the next may come in a quarter.
const MOST_STRAYS: usize = 12;
const STRAY_DAYS: i64 = 190;

/// A set of days on the local clock, by their numbers since the epoch.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Days {
    first: i64,
    bits: Vec<u8>,
}

impl Days {
    /// `days` are in order.
    pub fn of(days: impl IntoIterator<Item = i64>) -> Self {
        let mut days = days.into_iter().peekable();
        let mut set = Self {
            first: days.peek().copied().unwrap_or(0),
            bits: Vec::new(),
        };
        for index in days.filter_map(|day| usize::try_from(day - set.first).ok()) {
            set.bits.resize(set.bits.len().max(index / 8 + 1), 0);
            set.bits[index / 8] |= 1 << (index % 8);
        }
        set.bits.shrink_to_fit();
        set
    }

    pub fn contains(&self, day: i64) -> bool {
        let index = usize::try_from(day - self.first).ok();
        index.is_some_and(|index| {
            self.bits
                .get(index / 8)
                .is_some_and(|byte| byte >> (index % 8) & 1 == 1)
        })
    }

    pub fn iter(&self) -> impl Iterator<Item = i64> + '_ {
        (self.first..self.first + 8 * self.bits.len() as i64).filter(|day| self.contains(*day))
    }
}

/// A run in twenty bytes. Its times are in seconds, and its sizes in the unit of its record.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct PastRun {
    day: u16,
    /// From that day's midnight. A job around midnight may start before it, or after the next.
    start_s: i32,
    length_s: u32,
    /// In tens of seconds, since with daily steps an edge may take a day.
    ramps: [u16; 2],
    /// The height, the last height and the noise.
    sizes: [f16; 3],
}

const RAMP_UNIT_MS: i64 = 10 * SECOND_MS;

impl PastRun {
    fn of(run: &Run, day: i64, unit: f64, zone: &Zone) -> Self {
        Self {
            day: day as u16,
            start_s: ((zone.local_ms(run.start_ms) - day * DAY_MS) / SECOND_MS) as i32,
            length_s: (run.length_ms / SECOND_MS) as u32,
            ramps: [run.rise_ms, run.fall_ms]
                .map(|ramp_ms| (ramp_ms / RAMP_UNIT_MS).min(u16::MAX.into()) as u16),
            sizes: [run.height, run.last_height, run.noise].map(|size| f16::from_f64(size / unit)),
        }
    }

    /// It starts as long after the epoch as it did after its day's midnight.
    fn at_time_of_day(&self, unit: f64) -> Run {
        let [height, last_height, noise] = self.sizes.map(|size| unit * size.to_f64());
        let [rise_ms, fall_ms] = self.ramps.map(|ramp| i64::from(ramp) * RAMP_UNIT_MS);
        Run {
            start_ms: i64::from(self.start_s) * SECOND_MS,
            rise_ms,
            length_ms: (i64::from(self.length_s) * SECOND_MS).max(rise_ms + 1),
            fall_ms,
            height,
            last_height,
            noise,
        }
    }
}

/// A run at a time of day, moved to that time on `day`.
pub fn on_day(run: Run, day: i64, zone: &Zone) -> Run {
    Run {
        start_ms: zone.instant_ms(day * DAY_MS + run.start_ms),
        ..run
    }
}

/// The runs of one job.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RunRecord {
    pub days: Days,
    unit: f64,
    /// Newest first, and at least one.
    newest: Vec<PastRun>,
}

impl RunRecord {
    /// From each run with its day, in order.
    pub fn of(runs: &[(i64, Run)], zone: &Zone) -> Self {
        let newest = || runs.iter().rev().take(DETAILED_RUNS);
        let unit = newest()
            .map(|(_, run)| run.height.abs())
            .fold(f64::MIN_POSITIVE, f64::max);
        Self {
            days: Days::of(runs.iter().map(|(day, _)| *day)),
            unit,
            newest: newest()
                .map(|(day, run)| PastRun::of(run, *day, unit, zone))
                .collect(),
        }
    }

    /// Newest first, each with its day and at its time of day.
    pub fn newest(&self) -> impl Iterator<Item = (i64, Run)> + Clone + '_ {
        self.newest
            .iter()
            .map(|run| (run.day.into(), run.at_time_of_day(self.unit)))
    }

    /// A run whose detail is gone is taken to have been like the oldest one that is kept.
    fn runs<'a>(&'a self, zone: &'a Zone) -> impl Iterator<Item = Run> + 'a {
        self.days.iter().filter_map(move |day| {
            let own = self.newest.iter().find(|run| i64::from(run.day) == day);
            Some(on_day(
                own.or(self.newest.last())?.at_time_of_day(self.unit),
                day,
                zone,
            ))
        })
    }
}

/// A run that belongs to no schedule yet.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Stray {
    unit: f64,
    run: PastRun,
}

impl Stray {
    pub fn largest(runs: &[Run], now_ms: i64, zone: &Zone) -> Vec<Self> {
        let is_recent = |run: &&Run| run.start_ms > now_ms - STRAY_DAYS * DAY_MS;
        let mut runs: Vec<&Run> = runs.iter().filter(is_recent).collect();
        runs.sort_by(|a, b| b.height.abs().total_cmp(&a.height.abs()));
        let stray = |run: &&Run| {
            let unit = run.height.abs();
            let day = zone.local_ms(run.start_ms).div_euclid(DAY_MS);
            Self {
                unit,
                run: PastRun::of(run, day, unit, zone),
            }
        };
        runs.iter().take(MOST_STRAYS).map(stray).collect()
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Habits {
    records: Vec<RunRecord>,
    strays: Vec<Stray>,
    /// The days on which a run would have been seen.
    observed: Days,
}

impl Habits {
    pub(super) fn new(records: Vec<RunRecord>, strays: Vec<Stray>, observed: Days) -> Self {
        Self {
            records,
            strays,
            observed,
        }
    }

    /// Whether no run is remembered, so that nothing need be stored.
    pub fn is_empty(&self) -> bool {
        self.records.is_empty() && self.strays.is_empty()
    }

    /// Those that started within `span_ms`.
    pub(super) fn runs(&self, span_ms: Range<i64>, zone: &Zone) -> Vec<Run> {
        let stray = |stray: &Stray| {
            on_day(
                stray.run.at_time_of_day(stray.unit),
                stray.run.day.into(),
                zone,
            )
        };
        let scheduled = self.records.iter().flat_map(|record| record.runs(zone));
        let all = scheduled.chain(self.strays.iter().map(stray));
        all.filter(|run| span_ms.contains(&run.start_ms)).collect()
    }

    /// The days that it knows to be observed, and those on which `ticks` cover half of the time.
    pub(super) fn observed_with(&self, ticks: &[Sample], tick_ms: i64, zone: &Zone) -> Days {
        let day_of = |tick: Option<&Sample>| {
            zone.local_ms(tick.map_or(0, |tick| tick.time_ms))
                .div_euclid(DAY_MS)
        };
        let is_covered = |day: i64| {
            let span_ms = zone.instant_ms(day * DAY_MS)..zone.instant_ms((day + 1) * DAY_MS);
            2 * crate::series::between(ticks, span_ms).len() as i64 * tick_ms >= DAY_MS
        };
        let last = day_of(ticks.last());
        Days::of(
            (last - REMEMBERED_DAYS..=last)
                .filter(|day| self.observed.contains(*day) || is_covered(*day)),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn habits_keep_their_encoding() {
        crate::testing::pins::check::<Habits>("habits");
    }
}
