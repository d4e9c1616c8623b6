//! What a series did at the same phase of earlier cycles.

use super::grid::Grid;
use crate::{
    series::time::{DAY_MS, HOUR_MS, WEEK_MS},
    stats::median,
};

const MAX_CYCLES: usize = 24;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cycle {
    /// One that was found in the data, such as that of a cron job or a garbage collector.
    Found,
    Hour,
    Day,
    /// The day, with working days kept apart from days off.
    DayOfItsType,
    Week,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Summary {
    Median,
    Mean,
    /// The mean plus the mean distance from it, which shows how much the cycles differ.
    Upper,
}

/// A summary of the same phase in the last few cycles.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Seasonal {
    pub cycle: Cycle,
    pub summary: Summary,
    pub cycles: usize,
}

/// What a profile expects of one slot.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Usual {
    /// NaN if it cannot say.
    pub value: f64,
    /// How many slots older than that slot its evidence is on average. A trend has gone on since.
    pub age: f64,
}

impl Usual {
    pub const UNKNOWN: Self = Self {
        value: f64::NAN,
        age: 0.0,
    };
}

impl Seasonal {
    pub const fn new(cycle: Cycle, summary: Summary, cycles: usize) -> Self {
        Self {
            cycle,
            summary,
            cycles,
        }
    }

    pub fn period(self, grid: &Grid, found_period: usize) -> usize {
        match self.cycle {
            Cycle::Found => found_period,
            Cycle::Hour => grid.slots_in(HOUR_MS),
            Cycle::Day | Cycle::DayOfItsType => grid.slots_in(DAY_MS),
            Cycle::Week => grid.slots_in(WEEK_MS),
        }
    }

    /// It reads only slots before both `time` and `origin`. A `period` of zero means no cycle.
    pub fn at(self, grid: &Grid, period: usize, time: usize, origin: usize) -> Usual {
        let Some(skipped) = time.saturating_sub(origin).checked_div(period) else {
            return Usual::UNKNOWN;
        };
        let is_day_off = (self.cycle == Cycle::DayOfItsType).then(|| grid.is_day_off(time));
        let mut values = [0.0; MAX_CYCLES];
        let mut count = 0;
        let mut total_age = 0;
        for back in skipped + 1..=skipped + self.cycles.min(MAX_CYCLES) {
            let age = back * period;
            if time < grid.detailed_from + age {
                break;
            }
            let value = grid.values[time - age];
            let is_alike = is_day_off.is_none_or(|own| own == grid.is_day_off(time - age));
            if is_alike && !value.is_nan() {
                values[count] = value;
                count += 1;
                total_age += age;
            }
        }
        if count == 0 {
            return Usual::UNKNOWN;
        }
        Usual {
            value: self.summary.of(&mut values[..count]),
            age: total_age as f64 / count as f64,
        }
    }
}

impl Summary {
    fn of(self, values: &mut [f64]) -> f64 {
        let count = values.len() as f64;
        let mean = values.iter().sum::<f64>() / count;
        match self {
            Self::Median if values.len() > 2 => median(values),
            Self::Median | Self::Mean => mean,
            Self::Upper => {
                mean + values.iter().map(|value| (value - mean).abs()).sum::<f64>() / count
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{models::auto::experts::grid::Ruler, testing::view};

    /// Each hour holds the number of its day, from Thursday the first.
    fn days(count: usize) -> Grid {
        let values: Vec<f64> = (0..24 * count).map(|hour| (hour / 24 + 1) as f64).collect();
        Grid::new(
            view(&values),
            Ruler {
                anchor: 0.0,
                unit: 1.0,
            },
        )
    }

    #[test]
    fn profile_reads_nothing_from_its_origin_on() {
        let yesterday = Seasonal::new(Cycle::Day, Summary::Mean, 1);
        let usual = yesterday.at(&days(9), 24, 24 * 8, 24 * 5);
        assert_eq!(
            usual,
            Usual {
                value: 5.0,
                age: 96.0
            }
        );
    }

    #[test]
    fn saturday_takes_after_weekends_alone() {
        let alike = Seasonal::new(Cycle::DayOfItsType, Summary::Median, 14);
        assert_eq!(alike.at(&days(9), 24, 24 * 9, 24 * 9).value, 3.5);
    }
}
