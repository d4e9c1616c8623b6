//! Which two days of the week are unlike the other five, and at which hour they begin.
//!
//! The weekend is Friday and Saturday in some countries, and begins in the afternoon on the clock
//! of another continent. So it is learnt, from how well different weeks agree on it.

use serde::{Deserialize, Serialize};

use crate::{
    series::{
        View,
        time::{HOUR_MS, weekday},
    },
    stats::mean,
};

const HOURS_OF_A_WEEK: usize = 168;
const HOURS_OFF: usize = 48;
const SATURDAY_MIDNIGHT: u8 = 120;
/// Other days must explain this many times as much as Saturday and Sunday, so that noise does not
/// move the weekend from one training to the next.
const ADVANTAGE: f64 = 1.2;
/// They must also explain this share of how the days differ.
const LEAST_EXPLAINED: f64 = 0.25;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct DaysOff {
    /// In hours from Monday at midnight.
    first_hour: u8,
}

impl Default for DaysOff {
    fn default() -> Self {
        Self {
            first_hour: SATURDAY_MIDNIGHT,
        }
    }
}

fn hour_of_week(local_ms: i64) -> usize {
    let hour = local_ms.div_euclid(HOUR_MS);
    24 * weekday(hour.div_euclid(24)) + hour.rem_euclid(24) as usize
}

/// For each hour of one week, how far it lay from that week's mean at the same time of day.
fn departures(week: View<'_>) -> [f64; HOURS_OF_A_WEEK] {
    let mut hours = [f64::NAN; HOURS_OF_A_WEEK];
    for (slot, value) in week.observed() {
        hours[hour_of_week(week.local_ms(slot))] = value;
    }
    let usual: [f64; 24] = std::array::from_fn(|hour| {
        let days = hours[hour..].iter().step_by(24).copied();
        mean(days.filter(|value| !value.is_nan()))
    });
    std::array::from_fn(|hour| match hours[hour] - usual[hour % 24] {
        departure if departure.is_nan() => 0.0,
        departure => departure,
    })
}

/// The mean product of the values of two different weeks. What only one week shows, such as an
/// outage, adds nothing to it on average.
fn agreement(values: impl Iterator<Item = f64> + Clone) -> f64 {
    let count = values.clone().count() as f64;
    let sum: f64 = values.clone().sum();
    let squares: f64 = values.map(|value| value * value).sum();
    (sum * sum - squares) / (count * (count - 1.0))
}

impl DaysOff {
    /// From slots of an hour or more. Less than two weeks say nothing, and give Saturday and Sunday.
    pub fn learn(slots: View<'_>) -> Self {
        let per_week = (HOURS_OF_A_WEEK as i64 * HOUR_MS / slots.step_ms) as usize;
        // A week that lacks only its first day still counts.
        let count = (slots.values.len() + per_week / 7) / per_week;
        if count < 2 {
            return Self::default();
        }
        let week = |back: usize| {
            slots
                .head(slots.values.len() - back * per_week)
                .tail(per_week)
        };
        let weeks: Vec<_> = (0..count).map(week).map(departures).collect();
        let explained_from = |first: usize| {
            let of_hour = |hour: usize| {
                let off = [hour, hour + 24].map(|own| own % HOURS_OF_A_WEEK);
                agreement(weeks.iter().map(|week| week[off[0]] + week[off[1]]))
            };
            // Two days of seven that lie `d` from the mean in sum explain 0.7 d².
            0.7 * (first..first + 24).map(of_hour).sum::<f64>()
        };
        let squares = weeks.iter().flatten().map(|departure| departure.powi(2));
        let total = squares.sum::<f64>() / count as f64;
        let mut most =
            (ADVANTAGE * explained_from(SATURDAY_MIDNIGHT.into())).max(LEAST_EXPLAINED * total);
        let mut best = Self::default();
        for first in 0..HOURS_OF_A_WEEK {
            let explained = explained_from(first);
            if explained > most {
                most = explained;
                best.first_hour = first as u8;
            }
        }
        best
    }

    pub fn hold(self, local_ms: i64) -> bool {
        let since = hour_of_week(local_ms) + HOURS_OF_A_WEEK - usize::from(self.first_hour);
        since % HOURS_OF_A_WEEK < HOURS_OFF
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{gaussian, view};

    fn learnt(is_quiet: impl Fn(usize) -> bool) -> DaysOff {
        let mut noise = gaussian(1);
        let load = |hour: usize| if is_quiet(hour) { 2.0 } else { 10.0 } + noise();
        let values: Vec<f64> = (0..3 * HOURS_OF_A_WEEK).map(load).collect();
        DaysOff::learn(view(&values))
    }

    #[test]
    fn weekend_is_found_at_any_day_and_hour() {
        for first_hour in [96, 137, 160] {
            let days_off = DaysOff { first_hour };
            assert_eq!(
                learnt(|hour| days_off.hold(hour as i64 * HOUR_MS)),
                days_off
            );
        }
    }

    #[test]
    fn one_outage_is_no_weekend() {
        assert_eq!(
            learnt(|hour| (300..348).contains(&hour)),
            DaysOff::default()
        );
    }
}
