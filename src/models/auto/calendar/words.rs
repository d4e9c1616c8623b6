//! A schedule as a sentence: "rises by 400 at 09:00 on Mondays to Fridays, 24 of 25 times, for 8h".

use super::{
    recurrence::{LAST_WEEK, Pattern, Recurrence},
    schedule::Schedule,
};
use crate::series::{
    number::format_brief,
    time::{DAY_MS, MINUTE_MS, Zone, format_duration, format_time},
};

const WEEKDAYS: [&str; 7] = [
    "Monday",
    "Tuesday",
    "Wednesday",
    "Thursday",
    "Friday",
    "Saturday",
    "Sunday",
];
/// Below the first chance a job has stopped, and below the second it keeps to no recurrence.
const STOPPED_RATE: f32 = 0.01;
const IRREGULAR_RATE: f32 = 0.5;

fn ordinal(number: u32) -> String {
    let ending = match (number / 10, number % 10) {
        (1, _) => "th",
        (_, 1) => "st",
        (_, 2) => "nd",
        (_, 3) => "rd",
        _ => "th",
    };
    format!("{number}{ending}")
}

fn listed(items: impl Iterator<Item = String>) -> String {
    match items.collect::<Vec<String>>().as_slice() {
        [earlier @ .., last] if !earlier.is_empty() => format!("{} and {last}", earlier.join(", ")),
        single => single.concat(),
    }
}

fn weekdays(bits: u8) -> String {
    let is_set = |day: usize| bits >> (day % 7) & 1 == 1;
    let count = bits.count_ones() as usize;
    match (0..7).find(|first| (*first..first + count).all(is_set)) {
        Some(first) if count > 2 => format!(
            "{}s to {}s",
            WEEKDAYS[first],
            WEEKDAYS[(first + count - 1) % 7]
        ),
        _ => listed(
            (0..7)
                .filter(|day| is_set(*day))
                .map(|day| format!("{}s", WEEKDAYS[day])),
        ),
    }
}

fn days(Recurrence { pattern, shift }: Recurrence) -> String {
    let days = match pattern {
        Pattern::Daily => return "every day".to_owned(),
        Pattern::Every { days, .. } => return format!("every {days} days"),
        Pattern::Weekdays(bits) => weekdays(bits),
        Pattern::DaysOfMonth(bits) => {
            let days = (1..32).filter(|day| bits >> day & 1 == 1).map(ordinal);
            format!("the {} of the month", listed(days))
        }
        Pattern::MonthEnd { days: 1, before: 0 } => "the last day of the month".to_owned(),
        Pattern::MonthEnd { days: 1, before } => format!(
            "the {} last day of the month",
            ordinal(u32::from(before) + 1)
        ),
        Pattern::MonthEnd { days, .. } => format!("the last {days} days of the month"),
        Pattern::WeekdayOfMonth { weekday, week } => {
            let week = if week == LAST_WEEK {
                "last".to_owned()
            } else {
                ordinal(u32::from(week) + 1)
            };
            format!(
                "the {week} {} of the month",
                WEEKDAYS[usize::from(weekday) % 7]
            )
        }
        Pattern::FirstWorkingDay => "the first working day of the month".to_owned(),
        Pattern::LastWorkingDay => "the last working day of the month".to_owned(),
        Pattern::QuarterStart => "the first day of the quarter".to_owned(),
        Pattern::QuarterEnd => "the last day of the quarter".to_owned(),
    };
    match shift {
        0 => format!("on {days}"),
        1.. => format!("on the day after {days}"),
        _ => format!("on the day before {days}"),
    }
}

pub fn describe(schedule: &Schedule, zone: &Zone) -> String {
    let Schedule {
        typical,
        belief,
        record,
        kept: (ran, due),
        ..
    } = schedule;
    let minutes = |span_ms: i64| (span_ms + MINUTE_MS / 2).div_euclid(MINUTE_MS);
    // An edge is measured from its foot, which lies a little after its true start.
    let minute = minutes(typical.start_ms - typical.rise_ms / 5).rem_euclid(24 * 60);
    let size = format_brief(typical.height.abs());
    let what = format!("by {size} at {:02}:{:02}", minute / 60, minute % 60);
    let length = format_duration(minutes(typical.length_ms + typical.fall_ms).max(1) * MINUTE_MS);
    let (moves, moved) = if typical.height > 0.0 {
        ("rises", "rose")
    } else {
        ("falls", "fell")
    };
    let state = belief.0[0];
    let zone = zone.name();
    if state.due_rate < STOPPED_RATE {
        let last_ms = record.newest().next().map_or(0, |(day, _)| day * DAY_MS);
        let last = format_time(last_ms);
        let date = last.split(' ').next().unwrap_or_default();
        return format!(
            "{moved} {what} on {ran} days, for {length}, and has not since {date} ({zone})"
        );
    }
    let days = if state.due_rate < IRREGULAR_RATE {
        "on some days".to_owned()
    } else {
        days(state.recurrence)
    };
    format!("{moves} {what} {days}, {ran} of {due} times, for {length} ({zone})")
}
