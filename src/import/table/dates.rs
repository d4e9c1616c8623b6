//! Dates and times written as text, in any common order and with any common punctuation.

use jiff::{
    civil::{Date, DateTime, Time},
    tz::{Offset, TimeZone},
};

/// Smaller numbers are relative times. As epoch seconds this is March 1973.
pub const EPOCH_FROM: f64 = 1e8;

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
}

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = [
    "monday",
    "tuesday",
    "wednesday",
    "thursday",
    "friday",
    "saturday",
    "sunday",
];

/// A written time, before the order of day and month and the time zone are applied.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Written {
    /// The date if the day comes first, and if the month does. They are equal where the text is
    /// clear.
    pub day_first: Option<Date>,
    pub month_first: Option<Date>,
    pub time: Time,
    pub offset: Option<Offset>,
    pub dotted: bool,
    /// It ends in an abbreviation such as CST, which names several zones.
    pub unclear_zone: bool,
}

fn position_of(word: &str, names: &[&str]) -> Option<usize> {
    names.iter().position(|name| {
        word.len() >= 3
            && name
                .get(..word.len())
                .is_some_and(|start| start.eq_ignore_ascii_case(word))
    })
}

/// Splits off the digits that `text` starts with.
fn digits(text: &str) -> (&str, &str) {
    text.split_at(
        text.find(|c: char| !c.is_ascii_digit())
            .unwrap_or(text.len()),
    )
}

fn year_of(text: &str) -> Option<i16> {
    match (text.len(), text.parse::<i16>().ok()?) {
        (4, year) => Some(year),
        (2, year) => Some(year + if year < 70 { 2000 } else { 1900 }),
        _ => None,
    }
}

/// The day-first and month-first readings of a date's three parts.
fn dates(parts: &[&str]) -> Option<[Option<Date>; 2]> {
    let date =
        |year: &str, month: i8, day: &str| Date::new(year_of(year)?, month, day.parse().ok()?).ok();
    let named = |word: &str| position_of(word, &MONTHS).map(|index| index as i8 + 1);
    let clear = |date: Option<Date>| date.map(|date| [Some(date); 2]);
    match *parts {
        [year, month, day] if year.len() == 4 && year_of(year).is_some() => {
            clear(date(year, named(month).or(month.parse().ok())?, day))
        }
        [day, month, year] | [month, day, year] if named(month).is_some() => {
            clear(date(year, named(month)?, day))
        }
        [first, second, year] => {
            let readings = [
                date(year, second.parse().ok()?, first),
                date(year, first.parse().ok()?, second),
            ];
            readings.iter().any(Option::is_some).then_some(readings)
        }
        _ => None,
    }
}

/// Reads `H:MM[:SS[.fraction]] [AM|PM]`, and returns what follows.
fn clock(text: &str) -> Option<(Time, &str)> {
    let (hour, rest) = digits(text);
    let (minute, rest) = digits(rest.strip_prefix(':')?);
    let (second, rest) = rest.strip_prefix(':').map_or(("0", rest), digits);
    let (fraction, rest) = rest.strip_prefix(['.', ',']).map_or(("", rest), digits);
    let nanos = fraction
        .bytes()
        .chain(std::iter::repeat(b'0'))
        .take(9)
        .fold(0, |sum, digit| sum * 10 + i32::from(digit - b'0'));
    let mut hour = hour.parse::<i8>().ok()?;
    let mut rest = rest.trim_start();
    for (marker, added) in [("am", 0), ("pm", 12), ("a.m.", 0), ("p.m.", 12)] {
        if let Some((_, after)) = rest
            .split_at_checked(marker.len())
            .filter(|(start, _)| start.eq_ignore_ascii_case(marker) && hour <= 12)
        {
            hour = hour % 12 + added;
            rest = after.trim_start();
        }
    }
    Some((
        Time::new(hour, minute.parse().ok()?, second.parse().ok()?, nanos).ok()?,
        rest,
    ))
}

pub fn time_of_day(text: &str) -> Option<Time> {
    clock(text).map(|(time, _)| time)
}

pub fn is_clock(text: &str) -> bool {
    clock(text).is_some_and(|(_, rest)| rest.is_empty() || offset(rest).is_some())
}

/// Reads `Z`, `UTC`, `+02`, `-0400` or `GMT+05:30`. A zone's name may follow.
fn offset(text: &str) -> Option<Offset> {
    let text = text.split([' ', '[', '(']).next()?;
    let signed = text.trim_start_matches(|c: char| c.is_ascii_alphabetic());
    let word = &text[..text.len() - signed.len()];
    ["", "z", "utc", "gmt"]
        .iter()
        .find(|known| known.eq_ignore_ascii_case(word))?;
    if signed.is_empty() {
        return (!word.is_empty()).then_some(Offset::UTC);
    }
    let size = signed.strip_prefix(['+', '-'])?.replace(':', "");
    let number = i32::from(size.parse::<u16>().ok()?);
    let minutes = if size.len() <= 2 {
        number * 60
    } else {
        number / 100 * 60 + number % 100
    };
    Offset::from_seconds(if signed.starts_with('-') { -60 } else { 60 } * minutes).ok()
}

/// Spells out `20240301`, `202403011200`, `20240301120000` and `20240301T120000Z`.
fn expand_compact(text: &str) -> Option<String> {
    let (date, rest) = text
        .split_at_checked(8)
        .filter(|(date, _)| digits(date).1.is_empty())?;
    let (time, zone) = digits(rest.strip_prefix(['T', 't']).unwrap_or(rest));
    let plausible = (1990..2100).contains(&year_of(&date[..4])?) && matches!(time.len(), 0 | 4 | 6);
    let time = format!("{time:0<6}");
    plausible.then(|| {
        format!(
            "{}-{}-{} {}:{}:{}{zone}",
            &date[..4],
            &date[4..6],
            &date[6..],
            &time[..2],
            &time[2..4],
            &time[4..6]
        )
    })
}

impl Written {
    pub fn parse(text: &str) -> Option<Self> {
        if let Some(expanded) = expand_compact(text) {
            return Self::parse(&expanded);
        }
        // The date is the first three runs of digits or letters, a weekday aside.
        let mut parts = Vec::with_capacity(3);
        let mut rest = text;
        let mut time = None;
        while parts.len() < 3 {
            rest = rest.trim_start_matches([' ', '\u{a0}', '-', '/', '.', ',', '[']);
            if let (2, None, Some((found, after))) = (parts.len(), time, clock(rest)) {
                // The form of `date` and `ctime` has the time and the zone before the year.
                let (zone, year) = after.rsplit_once(' ').unwrap_or(("", after));
                time = Some(found);
                rest = zone;
                parts.push(year);
                break;
            }
            let letters = || {
                rest.split_at(
                    rest.find(|c: char| !c.is_ascii_alphabetic())
                        .unwrap_or(rest.len()),
                )
            };
            let (part, after) = Some(digits(rest))
                .filter(|split| !split.0.is_empty())
                .unwrap_or_else(letters);
            if part.is_empty() {
                return None;
            }
            parts.extend(position_of(part, &WEEKDAYS).is_none().then_some(part));
            rest = after;
        }
        let [day_first, month_first] = dates(&parts)?;
        if time.is_none() && !rest.is_empty() {
            let (found, after) =
                clock(rest.trim_start_matches([' ', '\u{a0}', 'T', 't', ',', ':', '_', '.', '@']))?;
            time = Some(found);
            rest = after.trim_end_matches(']');
        }
        let offset = offset(rest);
        let unclear_zone = offset.is_none()
            && (3..=5).contains(&rest.len())
            && rest.bytes().all(|byte| byte.is_ascii_alphabetic());
        let dotted = digits(text).1.starts_with('.');
        let understood = offset.is_some() || unclear_zone || rest.is_empty();
        understood.then_some(Self {
            day_first,
            month_first,
            time: time.unwrap_or_default(),
            offset,
            dotted,
            unclear_zone,
        })
    }

    pub fn date(&self, order: DateOrder) -> Option<Date> {
        if order == DateOrder::DayFirst {
            self.day_first
        } else {
            self.month_first
        }
    }

    /// Its two possible instants in Unix milliseconds. They differ only in the hour that a clock
    /// change repeats.
    pub fn instants_ms(&self, order: DateOrder, zone: &TimeZone) -> Option<[i64; 2]> {
        let civil = DateTime::from_parts(self.date(order)?, self.time);
        let possible = self
            .offset
            .map_or_else(|| zone.clone(), TimeZone::fixed)
            .to_ambiguous_timestamp(civil);
        Some(
            [possible.compatible().ok()?, possible.later().ok()?]
                .map(|instant| instant.as_millisecond()),
        )
    }
}

/// Parses a flag's time: a date with an optional time and offset, UTC by default, or Unix seconds.
pub fn parse_instant(text: &str) -> Result<i64, String> {
    let clear = Written::parse(text)
        .filter(|written| written.day_first == written.month_first && !written.unclear_zone);
    let written = clear
        .and_then(|written| written.instants_ms(DateOrder::DayFirst, &TimeZone::UTC))
        .map(|instants| instants[0]);
    let epoch = || {
        text.parse::<u32>()
            .ok()
            .map(|seconds| i64::from(seconds) * 1000)
    };
    written
        .or_else(epoch)
        .ok_or_else(|| "write it like 2024-03-01T12:00:00Z, or as Unix seconds".to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_gives_the_same_instant() {
        for text in [
            "2024-03-21T15:04:00Z",
            "2024-03-21 15:04",
            "2024/3/21 17:04:00.000+02:00",
            "2024-03-21t15:04:00z",
            "21.03.2024 15:04:00",
            "3/21/24 3:04 PM",
            "21/Mar/2024:11:04:00 -0400",
            "Thu, 21 Mar 2024 15:04:00 GMT",
            "March 21, 2024 3:04:00\u{202f}pm",
            "Thu Mar 21 15:04:00 UTC 2024",
            "21-MAR-24 15:04",
            "20240321150400",
            "20240321T203400+0530",
            "2024-03-21 15:04:00 +0000 UTC",
        ] {
            let written = Written::parse(text).expect(text);
            let order = if written.day_first.is_some() {
                DateOrder::DayFirst
            } else {
                DateOrder::MonthFirst
            };
            assert_eq!(
                written.instants_ms(order, &TimeZone::UTC),
                Some([1_711_033_440_000; 2]),
                "{text}"
            );
        }
    }

    #[test]
    fn other_text_is_no_date() {
        for text in [
            "1711033440",
            "1711033440000",
            "10.0.0.1",
            "2024-13-01",
            "vm-10/cpu",
            "12.5",
            "2024-03-21 25:00",
            "",
        ] {
            assert_eq!(Written::parse(text), None, "{text}");
        }
    }
}
