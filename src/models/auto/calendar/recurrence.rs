//! The sets of days that people schedule things for, and how common each is.

use std::sync::LazyLock;

use jiff::{Timestamp, tz::TimeZone};
use serde::{Deserialize, Serialize};

use crate::series::time::{DAY_MS, weekday};

/// A day on the local clock.
#[derive(Clone, Copy)]
pub struct Date {
    /// Since the epoch.
    number: i64,
    /// Monday is 0.
    weekday: u8,
    month: u8,
    /// The first is 1.
    of_month: u8,
    /// The last is 0.
    to_month_end: u8,
}

impl Date {
    fn numbered(number: i64) -> Self {
        let at = Timestamp::from_millisecond(number.saturating_mul(DAY_MS)).unwrap_or_default();
        let date = TimeZone::UTC.to_datetime(at).date();
        Self {
            number,
            weekday: weekday(number) as u8,
            month: date.month() as u8,
            of_month: date.day() as u8,
            to_month_end: (date.days_in_month() - date.day()) as u8,
        }
    }

    /// The day before, the day itself and the day after.
    pub fn around(number: i64) -> [Self; 3] {
        [-1, 0, 1].map(|shift| Self::numbered(number + shift))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Pattern {
    Daily,
    /// A bit for each weekday.
    Weekdays(u8),
    Every {
        days: u8,
        phase: u8,
    },
    /// A bit for each day of the month, from bit 1 for the first.
    DaysOfMonth(u32),
    /// So many days in a row, the last of them `before` the month's last day.
    MonthEnd {
        days: u8,
        before: u8,
    },
    /// The first is `week` 0, and [`LAST_WEEK`] is the month's last.
    WeekdayOfMonth {
        weekday: u8,
        week: u8,
    },
    /// Working days are Monday to Friday here, since a month shows too few of them to learn others.
    FirstWorkingDay,
    LastWorkingDay,
    QuarterStart,
    QuarterEnd,
}

pub const LAST_WEEK: u8 = 4;
const FRIDAY: u8 = 4;

impl Pattern {
    #[inline]
    fn holds(self, date: Date) -> bool {
        match self {
            Self::Daily => true,
            Self::Weekdays(bits) => bits >> date.weekday & 1 == 1,
            Self::Every { days, phase } => date.number.rem_euclid(days.into()) == i64::from(phase),
            Self::DaysOfMonth(bits) => bits >> date.of_month & 1 == 1,
            Self::MonthEnd { days, before } => (before..before + days).contains(&date.to_month_end),
            Self::WeekdayOfMonth {
                weekday,
                week: LAST_WEEK,
            } => date.weekday == weekday && date.to_month_end < 7,
            Self::WeekdayOfMonth { weekday, week } => {
                date.weekday == weekday && (date.of_month - 1) / 7 == week
            }
            Self::FirstWorkingDay => {
                date.weekday <= FRIDAY && date.of_month <= if date.weekday == 0 { 3 } else { 1 }
            }
            Self::LastWorkingDay => {
                date.weekday <= FRIDAY
                    && date.to_month_end <= if date.weekday == FRIDAY { 2 } else { 0 }
            }
            Self::QuarterStart => date.of_month == 1 && date.month % 3 == 1,
            Self::QuarterEnd => date.to_month_end == 0 && date.month.is_multiple_of(3),
        }
    }

    /// Such days are at times holidays.
    pub fn is_working_week(self) -> bool {
        matches!(self, Self::Weekdays(bits) if bits.count_ones() >= 5)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Recurrence {
    pub pattern: Pattern,
    /// It comes so many days after the pattern's, from -1 to 1, where it was set on another clock.
    pub shift: i8,
}

impl Recurrence {
    /// Of the middle one of the dates.
    #[inline]
    pub fn holds(self, around: &[Date; 3]) -> bool {
        self.pattern
            .holds(around[(1 - self.shift).clamp(0, 2) as usize])
    }
}

/// So many weekdays in a row, from each day of the week.
fn weekdays_in_a_row(count: u32) -> Vec<Pattern> {
    let bits = (1u16 << count) - 1;
    let from = |first: u32| Pattern::Weekdays(((bits << first | bits >> (7 - first)) & 0x7f) as u8);
    (0..7).map(from).collect()
}

fn every(periods: impl IntoIterator<Item = u8>) -> Vec<Pattern> {
    let phases = |days: u8| (0..days).map(move |phase| Pattern::Every { days, phase });
    periods.into_iter().flat_map(phases).collect()
}

fn days_of_month(days: impl IntoIterator<Item = u32>) -> Pattern {
    Pattern::DaysOfMonth(days.into_iter().map(|day| 1 << day).sum())
}

/// Each recurrence with its prior chance, and they sum to 1. These are judgements of what crontabs
/// hold, and a few runs outweigh them.
pub static RECURRENCES: LazyLock<Vec<(Recurrence, f32)>> = LazyLock::new(|| {
    use Pattern::*;
    let by_weekday = |weekday| (0..=LAST_WEEK).map(move |week| WeekdayOfMonth { weekday, week });
    let on_any_clock: [(f32, Vec<Pattern>); 9] = [
        (0.42, vec![Daily]),
        (0.05, vec![Weekdays(0b001_1111)]),
        (0.07, weekdays_in_a_row(5)),
        (0.12, weekdays_in_a_row(1)),
        (0.03, [weekdays_in_a_row(6), weekdays_in_a_row(2)].concat()),
        (0.06, (1..0x7f).map(Weekdays).collect()),
        (0.04, every([2, 3, 14])),
        (0.025, every([4, 5, 6, 8, 9, 10, 12, 15, 21, 28, 30])),
        (0.03, (2..32).map(|day| days_of_month([day])).collect()),
    ];
    let on_its_own_clock: [(f32, Vec<Pattern>); 6] = [
        (
            0.075,
            vec![days_of_month([1]), MonthEnd { days: 1, before: 0 }],
        ),
        (0.02, vec![FirstWorkingDay, LastWorkingDay]),
        (0.025, (0..7).flat_map(by_weekday).collect()),
        (
            0.015,
            [(1, 15), (1, 16), (5, 20), (10, 25), (10, 20), (14, 28)]
                .map(|(a, b)| days_of_month([a, b]))
                .to_vec(),
        ),
        (0.005, vec![QuarterStart, QuarterEnd]),
        (
            0.015,
            [2, 3, 4, 5, 7, 10]
                .into_iter()
                .flat_map(|days| {
                    [
                        days_of_month(1..=days),
                        // Cron's "every so many days" starts again with each month.
                        days_of_month((1..32).step_by(days as usize)),
                        MonthEnd {
                            days: days as u8,
                            before: 0,
                        },
                        MonthEnd {
                            days: 1,
                            before: days as u8,
                        },
                    ]
                })
                .collect(),
        ),
    ];
    let mut all = Vec::new();
    let mut add = |(prior, patterns): &(f32, Vec<Pattern>), shift: i8, share: f32| {
        let each = share * prior / patterns.len() as f32;
        all.extend(patterns.iter().map(|pattern| {
            (
                Recurrence {
                    pattern: *pattern,
                    shift,
                },
                each,
            )
        }));
    };
    on_any_clock.iter().for_each(|group| add(group, 0, 1.0));
    for (shift, share) in [(0, 0.8), (-1, 0.12), (1, 0.08)] {
        on_its_own_clock
            .iter()
            .for_each(|group| add(group, shift, share));
    }
    // A pattern in several groups is one recurrence with all their shares.
    let mut merged: Vec<(Recurrence, f32)> = Vec::new();
    for (recurrence, prior) in all {
        match merged.iter_mut().find(|(known, _)| *known == recurrence) {
            Some((_, sum)) => *sum += prior,
            None => merged.push((recurrence, prior)),
        }
    }
    merged
});

#[cfg(test)]
mod tests {
    use super::*;

    /// The days of May 2026, which begins on a Friday and ends on a Sunday.
    fn in_may(pattern: Pattern, shift: i8) -> Vec<i64> {
        let holds = |day: &i64| Recurrence { pattern, shift }.holds(&Date::around(20_573 + day));
        (1..=31).filter(holds).collect()
    }

    #[test]
    fn patterns_name_the_days_that_a_wall_calendar_shows() {
        assert_eq!(in_may(Pattern::LastWorkingDay, 0), [29]);
        assert_eq!(in_may(Pattern::FirstWorkingDay, -1), [31]);
        assert_eq!(
            in_may(
                Pattern::WeekdayOfMonth {
                    weekday: 1,
                    week: 1
                },
                0
            ),
            [12]
        );
        assert_eq!(
            in_may(
                Pattern::WeekdayOfMonth {
                    weekday: 3,
                    week: LAST_WEEK
                },
                1
            ),
            [1, 29]
        );
        assert_eq!(
            in_may(Pattern::MonthEnd { days: 2, before: 0 }, 0),
            [30, 31]
        );
    }

    #[test]
    fn priors_sum_to_one() {
        let sum: f32 = RECURRENCES.iter().map(|(_, prior)| prior).sum();
        assert!((sum - 1.0).abs() < 1e-4, "{sum}");
    }
}
