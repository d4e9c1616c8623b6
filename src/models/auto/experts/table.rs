//! A profile worked out ahead of time, since a series' memory holds only its newest steps.

use serde::{Deserialize, Serialize};

use super::{
    grid::{Grid, Ruler},
    profile::{Seasonal, Summary},
};
use crate::{
    series::time::HOUR_MS,
    stats::{agreed, median},
};

/// Entries run from minus this to this, which postcard still writes in two bytes.
const ENTRY_RANGE: f64 = 8191.0;
/// A sample of the changes is enough for their median. A prime does not fall in step with a cycle.
const DRIFT_STRIDE: usize = 7;
const UNKNOWN: i16 = i16::MIN;

/// A profile from some time before a training until one period after it. It repeats from there.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Table {
    entry_ms: i64,
    /// The number of the first entry since the epoch, on the grid's clock.
    first_entry: i64,
    period: i64,
    ruler: Ruler,
    /// Without the drift.
    entries: Vec<i16>,
    /// How much the series grows from one entry to the next, from the first entry on.
    drift: f64,
}

/// The steady growth of a counter or a disk for each slot, or zero. It must show both from cycle to
/// cycle and within cycles, which a lasting shift does not.
fn drift(grid: &Grid, period: usize) -> f64 {
    let median_change = |lag: usize| {
        let pairs = grid.values.iter().skip(lag).zip(&grid.values);
        let changes = pairs.step_by(DRIFT_STRIDE).map(|(new, old)| new - old);
        let mut changes: Vec<f64> = changes.filter(|change| !change.is_nan()).collect();
        median(&mut changes) / lag as f64
    };
    let by_cycle = median_change(period);
    let is_steady = agreed(by_cycle, median_change(period.div_ceil(8))) / by_cycle > 0.5;
    if is_steady { by_cycle } else { 0.0 }
}

impl Table {
    /// It starts `lookback_ms` before the grid ends, or where the profile does.
    ///
    /// A median of the values themselves would echo a lasting shift as a jump, once half of its cycles
    /// lie after it. So the cycles' levels and their shapes each get their own median.
    pub fn new(grid: &Grid, seasonal: Seasonal, lookback_ms: i64) -> Self {
        let period = seasonal.period(grid, 0);
        // The newest slot may still be filling.
        let origin = grid.now().saturating_sub(1);
        let start = origin
            .saturating_sub(grid.slots_in(lookback_ms) + 1)
            .max(period.min(origin));
        let drift = drift(grid, period);
        let without_drift =
            |(time, value): (usize, &f64)| value - drift * (time as f64 - start as f64);
        let grid = &Grid {
            values: grid.values.iter().enumerate().map(without_drift).collect(),
            ..*grid
        };
        let parts = (seasonal.summary == Summary::Median).then(|| grid.levels_and_shapes(period));
        let usual = |time: usize| {
            let of = |grid: &Grid| seasonal.at(grid, period, time, origin).value;
            let measured = match &parts {
                Some([levels, shapes]) => of(levels) + of(shapes),
                None => of(grid),
            };
            grid.ruler.value(measured)
        };
        let mut values: Vec<f64> = (start..origin + period).map(usual).collect();
        if values.iter().all(|value| value.is_nan()) {
            values.clear();
        }
        let ruler = Ruler::spanning(values.iter().copied());
        let entry = |value: &f64| {
            if value.is_nan() {
                UNKNOWN
            } else {
                (ruler.measure(*value) * ENTRY_RANGE).round() as i16
            }
        };
        Self {
            entry_ms: grid.step_ms,
            first_entry: grid.first_slot + start as i64,
            period: period as i64,
            ruler,
            entries: values.iter().map(entry).collect(),
            drift: drift * grid.ruler.unit,
        }
    }

    /// In entries.
    pub fn period(&self) -> usize {
        self.period as usize
    }

    pub fn entry_ms(&self) -> i64 {
        self.entry_ms
    }

    /// From now on it knows nothing.
    pub fn clear(&mut self) {
        self.entries.clear();
    }

    /// Drops the entries that only the training needed.
    pub fn keep_from(&mut self, time_ms: i64) {
        let spare = self.entries.len() as i64 - self.period;
        let dropped = (time_ms / self.entry_ms - 1 - self.first_entry)
            .min(spare)
            .max(0);
        self.entries = self.entries.split_off(dropped as usize);
        self.first_entry += dropped;
        self.ruler.anchor += self.drift * dropped as f64;
    }

    fn entry(&self, number: i64) -> f64 {
        let since_first = number - self.first_entry;
        let beyond = since_first - self.entries.len() as i64;
        let repeats = if beyond < 0 {
            0
        } else {
            beyond / self.period + 1
        };
        match usize::try_from(since_first - repeats * self.period).map(|index| self.entries[index])
        {
            Err(_) | Ok(UNKNOWN) => f64::NAN,
            Ok(entry) => {
                self.ruler.value(f64::from(entry) / ENTRY_RANGE) + self.drift * since_first as f64
            }
        }
    }

    /// The entry that holds `time_ms`. NaN if it is not known.
    pub fn at(&self, time_ms: i64) -> f64 {
        self.entry(time_ms / self.entry_ms)
    }

    /// Like [`Self::at`], for comparing times within one hour. Where a day's table starts over, a
    /// trend makes it jump back, which is no part of that hour's shape.
    pub fn within_hour(&self, time_ms: i64) -> f64 {
        let seam = self.first_entry + self.entries.len() as i64;
        let beyond = time_ms / self.entry_ms - seam;
        let repeats_daily = self.period * self.entry_ms > HOUR_MS;
        if !repeats_daily || beyond < 0 || beyond % self.period >= time_ms % HOUR_MS / self.entry_ms
        {
            return self.at(time_ms);
        }
        // The edge of a job may lie there too, but it does not show further out.
        let jump = |distance: i64| self.entry(seam + distance) - self.entry(seam - 1 - distance);
        self.at(time_ms) - agreed(jump(0), jump(HOUR_MS / 2 / self.entry_ms))
    }

    /// On the straight line between the middles of the two nearest entries.
    pub fn interpolated(&self, time_ms: i64) -> f64 {
        let from_middle_ms = time_ms - self.entry_ms / 2;
        let before = self.entry(from_middle_ms / self.entry_ms);
        let after = self.entry(from_middle_ms / self.entry_ms + 1);
        before + (after - before) * (from_middle_ms % self.entry_ms) as f64 / self.entry_ms as f64
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        models::auto::experts::profile::Cycle,
        series::time::DAY_MS,
        testing::{assert_close, view},
    };

    #[test]
    fn lasting_shift_leaves_no_jump_in_a_median_of_days() {
        let shifted_at = 6 * 24 + 12;
        let values: Vec<f64> = (0..10 * 24)
            .map(|hour| if hour < shifted_at { 10.0 } else { 34.0 })
            .collect();
        let grid = Grid::new(view(&values), Ruler::spanning(values.iter().copied()));
        let table = Table::new(&grid, Seasonal::new(Cycle::Day, Summary::Median, 7), DAY_MS);
        for hour in 240..262 {
            let rise = table.at((hour + 1) * HOUR_MS) - table.at(hour * HOUR_MS);
            assert!(rise.abs() < 1.1, "{rise} at {hour}");
        }
    }

    #[test]
    fn counter_goes_on_where_the_table_starts_over() {
        let values: Vec<f64> = (0..48).map(|hour| 600.0 * f64::from(hour)).collect();
        let grid = Grid::new(view(&values), Ruler::spanning(values.iter().copied()));
        let mut table = Table::new(&grid, Seasonal::new(Cycle::Day, Summary::Median, 7), DAY_MS);
        table.keep_from(40 * HOUR_MS);
        let read = [47, 48, 100].map(|hour| table.at(hour * HOUR_MS));
        assert_close(&read, &[28_200.0, 28_800.0, 60_000.0], 1e-6);
    }

    #[test]
    fn table_repeats_its_last_period_and_keeps_it_when_trimmed() {
        let values: Vec<f64> = (0..100).map(|hour| f64::from(hour % 24)).collect();
        let grid = Grid::new(view(&values), Ruler::spanning(values.iter().copied()));
        let mut table = Table::new(&grid, Seasonal::new(Cycle::Day, Summary::Median, 7), DAY_MS);
        table.keep_from(500 * HOUR_MS);
        let read = [
            table.at(101 * HOUR_MS),
            table.at(2407 * HOUR_MS),
            table.interpolated(104 * HOUR_MS),
        ];
        assert_close(&read, &[5.0, 7.0, 7.5], 1e-3);
        assert!(table.at(HOUR_MS).is_nan());
    }
}
