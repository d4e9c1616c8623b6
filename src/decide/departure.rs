//! Whether a series is now far from what was forecast for it.
//!
//! `auto` soon follows a change, so the newest values are held against forecasts from several earlier
//! moments. Once a change is older than all of those, it is the new normal.

use serde::{Deserialize, Serialize};

use crate::{
    models::{Auto, Expectation},
    series::{Bounds, Extent, time::Zone},
};

/// The expected range lies between this quantile and its opposite.
const TAIL: f64 = 0.01;
/// A value within this quantile and its opposite was foreseen, whatever later forecasts said.
const FORESEEN_TAIL: f64 = 0.1;
/// The range is at least this share of the level to each side, and this share of the hours' range.
const LEAST_OF_LEVEL: f64 = 0.03;
const LEAST_OF_RANGE: f64 = 0.05;
/// So many values in a row must have this severity.
const IN_A_ROW: usize = 3;
const LISTED_SEVERITY: f64 = 1.5;
/// One value of this severity is enough if it also sets a record.
const RECORD_SEVERITY: f64 = 1.2;
/// That of any change in a series that has always been zero.
const MOST_SEVERE: f64 = 1000.0;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Departure {
    pub since_ms: i64,
    pub value: f64,
    pub expected: Extent,
    /// How many times as far from the expected middle the value lies as the range's edge does.
    pub severity: f64,
}

struct Judge {
    least_room: f64,
}

impl Judge {
    fn range(&self, expectation: &Expectation) -> Extent {
        let middle = expectation.quantile(0.5);
        let room = self.least_room.max(LEAST_OF_LEVEL * middle.abs());
        Extent {
            low: expectation.quantile(TAIL).min(middle - room),
            high: expectation.quantile(1.0 - TAIL).max(middle + room),
        }
    }

    /// It is negative below the middle.
    fn severity(&self, expectation: &Expectation, value: f64) -> f64 {
        let middle = expectation.quantile(0.5);
        let range = self.range(expectation);
        let edge = if value > middle {
            range.high
        } else {
            range.low
        };
        let room = (edge - middle).abs().max(f64::MIN_POSITIVE);
        ((value - middle) / room).clamp(-MOST_SEVERE, MOST_SEVERE)
    }
}

impl Departure {
    pub fn find(auto: &Auto, bounds: Bounds, zone: &Zone) -> Option<Self> {
        let steps = auto.steps(zone);
        let value = steps.last();
        let before = Extent::over(steps.present().rev().skip(IN_A_ROW));
        let is_record = !(before.low..=before.high).contains(&value);
        let hours = Extent::over(auto.hours(zone).settled().present());
        let judge = Judge {
            least_room: (LEAST_OF_RANGE * (hours.high - hours.low)).max(0.0),
        };
        for rewind in auto.rewinds(zone) {
            let newest = auto.hindcast(rewind, IN_A_ROW, bounds, zone);
            let last = newest.last()?;
            if (last.quantile(FORESEEN_TAIL)..=last.quantile(1.0 - FORESEEN_TAIL)).contains(&value)
            {
                return None;
            }
            let signed = judge.severity(last, value);
            let severity_of =
                |own: &Expectation| signed.signum() * judge.severity(own, own.observed);
            let lasts = newest.len() == IN_A_ROW
                && signed.abs() >= LISTED_SEVERITY
                && newest.iter().all(|own| severity_of(own) >= LISTED_SEVERITY);
            // The first steps of an hour say little about its mean.
            let is_step = last.length_ms == steps.step_ms;
            let is_sudden = is_step && is_record && signed.abs() >= RECORD_SEVERITY;
            if !lasts && !is_sudden {
                continue;
            }
            let all = auto.hindcast(rewind, usize::MAX, bounds, zone);
            let outside = all.iter().rev().take_while(|own| severity_of(own) > 1.0);
            let hourly_since_ms = outside.last().unwrap_or(last).start_ms;
            let range = judge.range(last);
            return Some(Self {
                since_ms: start_of_departure(auto, hourly_since_ms, range, signed > 0.0, zone),
                value,
                expected: Extent {
                    low: bounds.clamp(range.low),
                    high: bounds.clamp(range.high),
                },
                severity: signed.abs(),
            });
        }
        None
    }
}

/// A departure that hours showed from `since_ms` may have begun within the first of them. Its steps say
/// when, as far as they are kept.
fn start_of_departure(
    auto: &Auto,
    since_ms: i64,
    range: Extent,
    is_high: bool,
    zone: &Zone,
) -> i64 {
    let steps = auto.steps(zone);
    let is_outside = |value: f64| {
        if is_high {
            value > range.high
        } else {
            value < range.low
        }
    };
    if since_ms < steps.start() * steps.step_ms {
        return since_ms;
    }
    let mut later = steps.since(since_ms / steps.step_ms).samples();
    let first = later.find(|step| is_outside(step.value));
    first.map_or(since_ms, |step| step.time_ms)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        series::{
            Sample,
            time::{DAY_MS, HOUR_MS, MINUTE_MS},
        },
        testing::gaussian,
    };

    /// Two weeks of a daily cycle with a job at 02:00, until `end_ms`, halved from `drop_ms` on.
    fn departure(end_ms: i64, drop_ms: i64) -> Option<Departure> {
        let mut noise = gaussian(3);
        let sample = |time_ms: i64| {
            let cycle = (std::f64::consts::TAU * time_ms as f64 / DAY_MS as f64).sin();
            let is_job = (120..140).contains(&(time_ms % DAY_MS / MINUTE_MS));
            let usual = 100.0 + 30.0 * cycle + if is_job { 200.0 } else { 0.0 };
            let factor = if time_ms >= drop_ms { 0.5 } else { 1.0 };
            Sample {
                time_ms,
                value: factor * usual + 3.0 * noise(),
            }
        };
        let times_ms = (end_ms - 14 * DAY_MS..end_ms).step_by(MINUTE_MS as usize);
        let samples: Vec<Sample> = times_ms.map(sample).collect();
        let auto = Auto::fit(&samples, MINUTE_MS, &Zone::UTC);
        Departure::find(&auto, Bounds::NONE, &Zone::UTC)
    }

    const MIDNIGHT_MS: i64 = 20_000 * DAY_MS;

    #[test]
    fn nightly_job_and_daily_climb_are_not_unusual() {
        for minute in [60, 121, 125, 139, 141, 150, 600, 1300] {
            let found = departure(MIDNIGHT_MS + minute * MINUTE_MS, i64::MAX);
            assert_eq!(found, None, "at minute {minute}");
        }
    }

    #[test]
    fn drop_is_unusual_for_hours_and_then_the_new_normal() {
        let drop_ms = MIDNIGHT_MS + 6 * HOUR_MS + 10 * MINUTE_MS;
        for minutes in [4, 20, 70, 150, 300] {
            let found = departure(drop_ms + minutes * MINUTE_MS, drop_ms).unwrap();
            let allowed_ms = if minutes > 120 { HOUR_MS } else { 0 };
            assert!(
                (found.since_ms - drop_ms).abs() <= allowed_ms,
                "{minutes}: {found:?}"
            );
            assert!(found.value < found.expected.low, "{minutes}: {found:?}");
        }
        assert_eq!(departure(drop_ms + DAY_MS + 6 * HOUR_MS, drop_ms), None);
    }
}
