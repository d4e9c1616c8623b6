//! Durations, natural steps and local time. Everything is in milliseconds since the Unix epoch.

use jiff::{Span, SpanRelativeTo, Timestamp, Unit, tz::TimeZone};

use super::Sample;

pub const SECOND_MS: i64 = 1000;
pub const MINUTE_MS: i64 = 60 * SECOND_MS;
pub const HOUR_MS: i64 = 60 * MINUTE_MS;
pub const DAY_MS: i64 = 24 * HOUR_MS;
pub const WEEK_MS: i64 = 7 * DAY_MS;

/// Steps that people sample at, in seconds. Up to a day, each divides the day.
const NATURAL_STEPS_S: [i64; 31] = [
    1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60, 120, 180, 240, 300, 360, 600, 720, 900, 1200, 1800,
    3600, 7200, 10_800, 14_400, 21_600, 28_800, 43_200, 86_400, 604_800,
];

/// The step of a series with one observation.
const DEFAULT_STEP_MS: i64 = MINUTE_MS;
/// Only recent spacings count, so that the step follows a change of sampling rate.
const SPACINGS_CONSIDERED: usize = 512;
/// A century: no sum of a few such durations and a time can overflow.
pub const MAX_DURATION_MS: i64 = 36_500 * DAY_MS;

fn natural_steps() -> impl Iterator<Item = i64> {
    NATURAL_STEPS_S.iter().map(|seconds| seconds * SECOND_MS)
}

/// The median of the recent spacings, rounded by ratio to a natural step.
pub fn estimate_step(samples: &[Sample]) -> i64 {
    let mut spacings: Vec<i64> = samples
        .windows(2)
        .rev()
        .take(SPACINGS_CONSIDERED)
        .map(|pair| pair[1].time_ms - pair[0].time_ms)
        .collect();
    if spacings.is_empty() {
        return DEFAULT_STEP_MS;
    }
    let middle = (spacings.len() - 1) / 2;
    nearest_natural_step(*spacings.select_nth_unstable(middle).1)
}

pub fn nearest_natural_step(spacing_ms: i64) -> i64 {
    let distance = |step: &i64| (*step as f64 / spacing_ms as f64).ln().abs();
    natural_steps()
        .min_by(|a, b| distance(a).total_cmp(&distance(b)))
        .unwrap_or(DEFAULT_STEP_MS)
}

/// The shortest natural step that is at least `span_ms`, or the longest there is.
pub fn natural_step_from(span_ms: i64) -> i64 {
    natural_steps()
        .find(|step_ms| *step_ms >= span_ms)
        .unwrap_or(WEEK_MS)
}

/// The end of the epoch-aligned step that holds `time_ms`.
pub fn step_end(time_ms: i64, step_ms: i64) -> i64 {
    (time_ms.div_euclid(step_ms) + 1) * step_ms
}

/// Of the day with this number since the epoch, which was a Thursday. Monday is 0.
pub fn weekday(day: i64) -> usize {
    (day + 3).rem_euclid(7) as usize
}

/// How many steps it takes to cover `span_ms`.
pub fn steps_covering(span_ms: i64, step_ms: i64) -> usize {
    (span_ms.max(0) as u64).div_ceil(step_ms as u64) as usize
}

/// Parses a positive duration such as `90s`, `5m`, `1h30m` or `7d`.
pub fn parse_duration(text: &str) -> Result<i64, String> {
    text.parse::<Span>()
        .and_then(|span| span.total((Unit::Millisecond, SpanRelativeTo::days_are_24_hours())))
        .ok()
        .map(|ms| ms as i64)
        .filter(|ms| (1..=MAX_DURATION_MS).contains(ms))
        .ok_or_else(|| {
            format!("{text:?} is not a positive duration; write it like 30s, 5m, 12h or 7d")
        })
}

/// Writes a duration in its two largest units, such as `1h30m`.
pub fn format_duration(span_ms: i64) -> String {
    let units = [
        (DAY_MS, "d"),
        (HOUR_MS, "h"),
        (MINUTE_MS, "m"),
        (SECOND_MS, "s"),
        (1, "ms"),
    ];
    let mut rest = span_ms;
    let mut text = String::new();
    for (size, suffix) in units
        .into_iter()
        .skip_while(|(size, _)| span_ms < *size)
        .take(2)
    {
        if rest >= size {
            text += &format!("{}{suffix}", rest / size);
        }
        rest %= size;
    }
    if text.is_empty() {
        "0s".to_owned()
    } else {
        text
    }
}

/// In UTC, to the second.
pub fn format_time(time_ms: i64) -> String {
    Timestamp::from_millisecond(time_ms)
        .map_or_else(|_| "?".to_owned(), |at| at.strftime("%F %T").to_string())
}

/// The time zone that a daily cycle follows.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Zone(Option<TimeZone>);

impl serde::Serialize for Zone {
    fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(self.name())
    }
}

impl<'de> serde::Deserialize<'de> for Zone {
    fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        Self::named(&String::deserialize(from)?).map_err(serde::de::Error::custom)
    }
}

impl Zone {
    pub const UTC: Self = Self(None);

    /// Looks up an IANA name. The empty name is UTC.
    pub fn named(name: &str) -> Result<Self, String> {
        if name.is_empty() || name.eq_ignore_ascii_case("UTC") {
            return Ok(Self::UTC);
        }
        match TimeZone::get(name) {
            Ok(zone) if !zone.is_unknown() => Ok(Self(Some(zone))),
            _ => Err(format!(
                "unknown time zone {name:?}; use an IANA name such as Europe/Berlin"
            )),
        }
    }

    pub fn name(&self) -> &str {
        self.0
            .as_ref()
            .and_then(TimeZone::iana_name)
            .unwrap_or("UTC")
    }

    pub fn rules(&self) -> TimeZone {
        self.0.clone().unwrap_or(TimeZone::UTC)
    }

    /// What the local wall clock shows at `time_ms`, counted from a local 1970-01-01.
    #[inline]
    pub fn local_ms(&self, time_ms: i64) -> i64 {
        let Some(zone) = &self.0 else { return time_ms };
        let offset_s =
            Timestamp::from_millisecond(time_ms).map_or(0, |at| zone.to_offset(at).seconds());
        time_ms + i64::from(offset_s) * SECOND_MS
    }

    /// When the local wall clock shows `local_ms`. A time that it skips or repeats gives one nearby.
    pub fn instant_ms(&self, local_ms: i64) -> i64 {
        let guess_ms = 2 * local_ms - self.local_ms(local_ms);
        local_ms - (self.local_ms(guess_ms) - guess_ms)
    }

    /// When the local wall clock shows `by_ms` more than at `time_ms`.
    pub fn shifted(&self, time_ms: i64, by_ms: i64) -> i64 {
        self.instant_ms(self.local_ms(time_ms) + by_ms)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn step_of(times_s: &[f64]) -> i64 {
        estimate_step(
            &times_s
                .iter()
                .map(|s| Sample {
                    time_ms: (s * 1000.0) as i64,
                    value: 0.0,
                })
                .collect::<Vec<_>>(),
        )
    }

    #[test]
    fn step_ignores_jitter_and_holes() {
        assert_eq!(
            step_of(&[0.0, 301.0, 599.0, 90_000.0, 90_304.0]),
            5 * MINUTE_MS
        );
        assert_eq!(step_of(&[0.0, 238.0, 481.0]), 4 * MINUTE_MS);
        assert_eq!(step_of(&[0.0, 0.01, 0.02]), SECOND_MS);
    }

    #[test]
    fn durations_parse_and_print() {
        assert_eq!(parse_duration("1h30m"), Ok(90 * MINUTE_MS));
        assert_eq!(parse_duration("7d"), Ok(WEEK_MS));
        assert!(
            parse_duration("-5m").is_err()
                && parse_duration("5").is_err()
                && parse_duration("0s").is_err()
        );
        assert_eq!(format_duration(90 * MINUTE_MS + 5), "1h30m");
    }

    #[test]
    fn local_time_follows_daylight_saving() {
        let berlin = Zone::named("Europe/Berlin").unwrap();
        let change = 1_711_846_800_000;
        assert_eq!(berlin.local_ms(change - 1) - (change - 1), HOUR_MS);
        assert_eq!(berlin.local_ms(change) - change, 2 * HOUR_MS);
    }
}
