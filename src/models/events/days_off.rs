//! Which of a series' coming days is one of its days off, going by the forecast of its usual week.
//!
//! A day off is the day that differs most from the middle one. Nothing is assumed about the weekday or
//! the zone, since whole days are compared from whatever time the holiday begins.

use std::ops::Range;

use crate::{
    series::time::{DAY_MS, HOUR_MS, Zone},
    stats::{mean, median},
};

/// A week, and the first day's weekday again, which shows the trend.
pub const COMPARED_DAYS: usize = 8;
const WEEK: usize = 7;
/// A day differs if it lies this share of the level from the middle day, for this share of its hours.
/// A weekly job takes fewer.
const LEAST_DIFFERENCE: f64 = 0.04;
const LEAST_HOURS: f64 = 0.12;
/// A day that differs this much, as a share of the most, is a day off too.
const ALIKE: f64 = 0.6;

/// Where the usual forecast of a day off is found.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct StandIn {
    pub shift_ms: i64,
    /// It takes the trend over that shift out again.
    pub offset: f64,
}

impl StandIn {
    pub fn moved(self, span_ms: &Range<i64>) -> Range<i64> {
        span_ms.start + self.shift_ms..span_ms.end + self.shift_ms
    }
}

/// For the day from `start_ms`. `usual` gives the expected mean over a span.
pub fn stand_in(
    start_ms: i64,
    step_ms: i64,
    zone: &Zone,
    usual: &impl Fn(Range<i64>) -> f64,
) -> StandIn {
    let slot_ms = step_ms.max(HOUR_MS);
    let slots = (DAY_MS / slot_ms) as usize;
    if slots == 0 {
        return StandIn::default();
    }
    let shift_ms = |day: usize| zone.shifted(start_ms, day as i64 * DAY_MS) - start_ms;
    let days: [Vec<f64>; COMPARED_DAYS] = std::array::from_fn(|day| {
        let starts_ms = (0..slots as i64).map(|slot| start_ms + shift_ms(day) + slot * slot_ms);
        starts_ms
            .map(|own_ms| usual(own_ms..own_ms + slot_ms))
            .collect()
    });
    let mut weekly: Vec<f64> = (0..slots)
        .map(|slot| days[WEEK][slot] - days[0][slot])
        .collect();
    let daily_trend = median(&mut weekly) / WEEK as f64;
    let level_at = |day: usize, slot: usize| days[day][slot] - daily_trend * day as f64;
    let middle: Vec<f64> = (0..slots)
        .map(|slot| {
            median(&mut std::array::from_fn::<_, WEEK, _>(|day| {
                level_at(day, slot)
            }))
        })
        .collect();
    let least = LEAST_DIFFERENCE * mean(middle.iter().map(|level| level.abs()));

    // Roots let many hours count for more than a few high ones. The sign is that of the difference.
    let oddness: [f64; WEEK] = std::array::from_fn(|day| {
        let differences = (0..slots).map(|slot| level_at(day, slot) - middle[slot]);
        let clear: Vec<f64> = differences.filter(|own| own.abs() > least).collect();
        if (clear.len() as f64) < LEAST_HOURS * slots as f64 {
            return 0.0;
        }
        clear
            .iter()
            .map(|own| own.abs().sqrt().copysign(*own))
            .sum()
    });
    // One busy day alone is a weekly or monthly job. Two in a row are a weekend.
    let is_day_off = |day: &usize| {
        let neighbours = [1, WEEK - 1].map(|apart| oddness[(day + apart) % WEEK]);
        oddness[*day] < 0.0 || neighbours.iter().any(|own| *own > ALIKE * oddness[*day])
    };
    let oddest = (0..WEEK)
        .filter(|day| oddness[*day] != 0.0)
        .filter(is_day_off)
        .max_by(|a, b| oddness[*a].abs().total_cmp(&oddness[*b].abs()));
    match oddest {
        Some(day) if oddness[0] / oddness[day] < ALIKE => StandIn {
            shift_ms: shift_ms(day),
            offset: -daily_trend * day as f64,
        },
        _ => StandIn::default(),
    }
}
