//! Events as people write them: on the command line, in the settings, and in a file for `--events`.

use std::{ops::Range, path::Path};

use anyhow::{Context, Result, anyhow, bail, ensure};
use jiff::Timestamp;
use serde::Deserialize;

use super::{render::output::note, settings::File};
use crate::{
    engine::now_ms,
    import::{calendar, input::read_text},
    series::{
        event::{Event, EventKind, Scope},
        time::{DAY_MS, Zone, parse_duration},
    },
};

/// A calendar's recurrences are followed this far ahead.
pub const CALENDAR_AHEAD_MS: i64 = 3 * 366 * DAY_MS;

#[derive(Clone, Copy, Debug, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    /// The load is --factor times the usual, or as in the event's earlier spans
    #[serde(alias = "PLANNED")]
    Planned,
    /// Each series behaves as on its own days off
    #[serde(alias = "day_off", alias = "DAY_OFF")]
    DayOff,
    /// The time is not learnt from or scored, and raises no anomaly
    #[serde(alias = "IGNORED")]
    Ignored,
}

impl From<Kind> for EventKind {
    fn from(kind: Kind) -> Self {
        match kind {
            Kind::Planned => Self::Planned,
            Kind::DayOff => Self::DayOff,
            Kind::Ignored => Self::Ignored,
        }
    }
}

/// A time such as `2026-11-27 18:00`, `tomorrow 9am` or `2 hours ago`, seen from `from_ms`.
fn time_ms(text: &str, from_ms: i64, zone: &Zone) -> Result<i64> {
    let from = Timestamp::from_millisecond(from_ms)?.to_zoned_datetime(zone.rules());
    let parsed = parse_datetime::parse_datetime_at_date(from, text)
        .ok()
        .filter(|_| !text.trim().is_empty());
    let time = parsed.and_then(|own| own.into_zoned()).with_context(|| {
        format!("{text:?} is not a time; write it like 2026-11-27, \"2026-11-27 18:00\", \"friday 9am\" or now")
    })?;
    Ok(time.timestamp().as_millisecond())
}

fn is_date(text: &str) -> bool {
    !text.contains(':') && text.trim().parse::<jiff::civil::Date>().is_ok()
}

/// `end` is a time or a duration. Without one, `start` must be a date, and the span is that day. A date
/// as the end includes its day.
pub fn span_ms(start: &str, end: Option<&str>, zone: &Zone) -> Result<Range<i64>> {
    let now_ms = now_ms();
    let start_ms = time_ms(start, now_ms, zone)?;
    let end_ms = match end {
        None if is_date(start) => zone.shifted(start_ms, DAY_MS),
        None => bail!("the span from {start:?} has no end; give one, or its length"),
        Some(end) if is_date(end) => zone.shifted(time_ms(end, now_ms, zone)?, DAY_MS),
        // A bare time of day belongs to the day of the start.
        Some(end)
            if end.trim().parse::<jiff::civil::Time>().is_ok() && end.len() <= "18:00:00".len() =>
        {
            let end_ms = time_ms(end, start_ms, zone)?;
            if end_ms > start_ms {
                end_ms
            } else {
                zone.shifted(end_ms, DAY_MS)
            }
        }
        Some(end) => match parse_duration(end) {
            Ok(length_ms) => start_ms + length_ms,
            Err(_) => time_ms(end, now_ms, zone)?,
        },
    };
    Ok(start_ms..end_ms)
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct DeclaredSpan {
    start: toml::Value,
    end: Option<toml::Value>,
}

/// An `[[event]]` table.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Declared {
    name: String,
    kind: Kind,
    start: Option<toml::Value>,
    end: Option<toml::Value>,
    #[serde(default)]
    spans: Vec<DeclaredSpan>,
    factor: Option<f64>,
    time_zone: Option<String>,
    host: Option<String>,
    client: Option<String>,
    provider: Option<String>,
    cache: Option<String>,
    metric: Option<String>,
}

fn text_of(time: &toml::Value) -> Result<String> {
    match time {
        toml::Value::String(text) => Ok(text.clone()),
        toml::Value::Datetime(time) => Ok(time.to_string()),
        _ => bail!("a time is written like \"2026-11-27 18:00\""),
    }
}

impl DeclaredSpan {
    fn span_ms(&self, zone: &Zone) -> Result<Range<i64>> {
        let start = text_of(&self.start)?;
        let end = self.end.as_ref().map(text_of).transpose()?;
        // "Tomorrow" would mean another day after each restart.
        let is_fixed = |text: &str| text.get(..10).is_some_and(is_date);
        ensure!(
            is_fixed(&start),
            "start is {start:?}; in a file it must begin with a date such as 2026-11-27"
        );
        if let Some(end) = end.as_deref() {
            let is_from_start =
                parse_duration(end).is_ok() || end.parse::<jiff::civil::Time>().is_ok();
            ensure!(
                is_fixed(end) || is_from_start,
                "end is {end:?}; give a date, a time or a duration"
            );
        }
        span_ms(&start, end.as_deref(), zone)
    }
}

impl Declared {
    fn event(self, zone: &Zone) -> Result<Event> {
        let own_zone = self
            .time_zone
            .as_deref()
            .map(Zone::named)
            .transpose()
            .map_err(|error| anyhow!(error))?;
        ensure!(
            self.start.is_some() || self.end.is_none(),
            "it has an end and no start"
        );
        let own_span = self.start.map(|start| DeclaredSpan {
            start,
            end: self.end,
        });
        let spans = own_span.iter().chain(&self.spans);
        let event = Event {
            name: self.name,
            kind: self.kind.into(),
            spans_ms: spans
                .map(|span| span.span_ms(own_zone.as_ref().unwrap_or(zone)))
                .collect::<Result<_>>()?,
            factor: self.factor,
            scope: Scope {
                host: self.host.unwrap_or_default(),
                client: self.client.unwrap_or_default(),
                provider: self.provider.unwrap_or_default(),
                cache: self.cache.unwrap_or_default(),
                metric: self.metric.unwrap_or_default(),
            },
        };
        event.checked().map_err(|error| anyhow!(error))
    }
}

/// Times without a zone of their own are in `zone`.
pub fn events_of(tables: &[Declared], zone: &Zone) -> Result<Vec<Event>> {
    let mut events: Vec<Event> = Vec::new();
    for table in tables {
        let name = &table.name;
        ensure!(
            events.iter().all(|event| event.name != *name),
            "two events are named {name:?}"
        );
        events.push(
            table
                .clone()
                .event(zone)
                .with_context(|| format!("in the [[event]] {name:?}"))?,
        );
    }
    Ok(events)
}

/// One event for each title of an iCalendar file, from `since_ms` on. Each is like `template`.
pub fn events_of_calendar(
    path: &Path,
    zone: Option<&Zone>,
    since_ms: i64,
    template: &Event,
) -> Result<Vec<Event>> {
    let (entries, zone) = calendar::read(
        &read_text(path)?,
        zone,
        since_ms..now_ms() + CALENDAR_AHEAD_MS,
    )
    .with_context(|| format!("cannot read {}", path.display()))?;
    note(format!(
        "Whole days, and times without a zone, are taken as {}.",
        zone.name()
    ));
    let event = |(name, spans_ms)| Event {
        name,
        spans_ms,
        ..template.clone()
    };
    Ok(entries.into_iter().map(event).collect())
}

/// Those of a calendar are days off. Any other file has `[[event]]` tables.
pub fn read(path: &Path, zone: Option<&Zone>) -> Result<Vec<Event>> {
    if !read_text(path)?
        .trim_start()
        .to_ascii_uppercase()
        .starts_with("BEGIN:")
    {
        let events = events_of(
            &File::read(path)?.tables.event,
            &zone.cloned().unwrap_or_default(),
        )?;
        ensure!(
            !events.is_empty(),
            "{} has no [[event]] table",
            path.display()
        );
        return Ok(events);
    }
    let day_off = Event {
        name: String::new(),
        kind: EventKind::DayOff,
        spans_ms: Vec::new(),
        factor: None,
        scope: Scope::default(),
    };
    events_of_calendar(path, zone, 0, &day_off)?
        .into_iter()
        .map(checked)
        .collect()
}

pub fn checked(event: Event) -> Result<Event> {
    let name = event.name.clone();
    event
        .checked()
        .map_err(|error| anyhow!("the event {name:?}: {error}"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::series::time::format_time;

    #[test]
    fn spans_are_read_in_the_zone_and_a_date_is_its_whole_day() {
        let berlin = Zone::named("Europe/Berlin").unwrap();
        for (start, end, right) in [
            (
                "2026-03-29",
                None,
                "2026-03-28 23:00:00 2026-03-29 22:00:00",
            ),
            (
                "2026-12-24",
                Some("2026-12-26"),
                "2026-12-23 23:00:00 2026-12-26 23:00:00",
            ),
            (
                "2026-07-01 18:00",
                Some("90m"),
                "2026-07-01 16:00:00 2026-07-01 17:30:00",
            ),
            (
                "2026-07-01 22:00",
                Some("02:00"),
                "2026-07-01 20:00:00 2026-07-02 00:00:00",
            ),
            (
                "2026-07-01T10:00:00Z",
                Some("1 July 2026 3pm"),
                "2026-07-01 10:00:00 2026-07-01 13:00:00",
            ),
        ] {
            let span = span_ms(start, end, &berlin).unwrap();
            assert_eq!(
                format!("{} {}", format_time(span.start), format_time(span.end)),
                right
            );
        }
        assert!(span_ms("soon", Some("1h"), &berlin).is_err());
    }
}
