//! The hours of each day in which something is used, on a local clock.

use std::ops::Range;

use jiff::{
    Timestamp, ToSpan,
    civil::{Date, Time},
};

use serde::{Deserialize, Serialize};

use super::time::Zone;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DailyWindow {
    start: Time,
    /// At or before `start` where the window runs past midnight.
    end: Time,
    zone: Zone,
}

fn time_of_day(field: &str, text: &str) -> Result<Time, String> {
    let parsed = text.split_once(':').and_then(|(hour, minute)| {
        match (hour.parse().ok()?, minute.parse().ok()?) {
            (24, 0) => Some(Time::midnight()),
            (hour, minute) => Time::new(hour, minute, 0, 0).ok(),
        }
    });
    parsed.ok_or_else(|| {
        format!("usage_window.{field} is {text:?}; write it as HH:MM, such as 18:30")
    })
}

impl DailyWindow {
    pub fn whole_day(zone: Zone) -> Self {
        Self {
            start: Time::midnight(),
            end: Time::midnight(),
            zone,
        }
    }

    pub fn new(start: &str, end: &str, zone: &str) -> Result<Self, String> {
        let zone = Zone::named(zone).map_err(|error| format!("usage_window.time_zone: {error}"))?;
        let window = Self {
            start: time_of_day("start", start)?,
            end: time_of_day("end", end)?,
            zone,
        };
        if window.start == window.end && (end != "24:00" || start == end) {
            return Err(format!(
                "usage_window from {start} to {end} is empty; leave it out to use the whole day"
            ));
        }
        Ok(window)
    }

    /// The parts of `span_ms` that lie in the window, in order, each with the date on which its window
    /// opens. `weekdays` run from 1 for Monday, and none means all.
    pub fn within(&self, span_ms: Range<i64>, weekdays: &[u8]) -> Vec<(Date, Range<i64>)> {
        let rules = self.zone.rules();
        let Ok(first) = Timestamp::from_millisecond(span_ms.start) else {
            return Vec::new();
        };
        let days = rules
            .to_datetime(first)
            .date()
            .saturating_sub(1.day())
            .series(1.day());
        let occurrences = days.map_while(|day| {
            let last_day = if self.end <= self.start {
                day.tomorrow().ok()?
            } else {
                day
            };
            let [start, end] = [day.to_datetime(self.start), last_day.to_datetime(self.end)]
                .map(|civil| rules.to_timestamp(civil).ok());
            Some((day, start?.as_millisecond()..end?.as_millisecond()))
        });
        let is_chosen = |day: &Date| {
            weekdays.is_empty()
                || weekdays.contains(&day.weekday().to_monday_one_offset().unsigned_abs())
        };
        let clipped = occurrences
            .take_while(|(_, part)| part.start < span_ms.end)
            .map(|(day, part)| {
                (
                    day,
                    part.start.max(span_ms.start)..part.end.min(span_ms.end),
                )
            });
        clipped
            .filter(|(day, part)| is_chosen(day) && !part.is_empty())
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::series::time::HOUR_MS;

    #[test]
    fn window_wraps_past_midnight_and_follows_daylight_saving() {
        // Berlin's clocks go forward in the first of these nights, which is then an hour shorter.
        let saturday = 1_711_756_800_000;
        let nights = DailyWindow::new("22:00", "06:00", "Europe/Berlin")
            .unwrap()
            .within(saturday..saturday + 48 * HOUR_MS, &[]);
        let hours: Vec<_> = nights
            .iter()
            .map(|(_, night)| (night.start - saturday) / HOUR_MS..(night.end - saturday) / HOUR_MS)
            .collect();
        assert_eq!(hours, [0..5, 21..28, 44..48]);
    }

    #[test]
    fn night_belongs_to_the_local_weekday_on_which_it_opens() {
        let saturday = 1_711_756_800_000;
        let window = DailyWindow::new("22:00", "06:00", "America/Los_Angeles").unwrap();
        let fridays = window.within(saturday..saturday + 48 * HOUR_MS, &[5]);
        let night = saturday + 5 * HOUR_MS..saturday + 13 * HOUR_MS;
        assert_eq!(fridays, [(jiff::civil::date(2024, 3, 29), night)]);
    }
}
