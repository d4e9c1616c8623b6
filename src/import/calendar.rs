//! Reads the entries of an iCalendar file, as holiday calendars are published.

use std::{collections::BTreeMap, ops::Range};

use anyhow::{Context, Result, anyhow, bail, ensure};
use calcard::{
    Entry, Parser,
    common::timezone::Tz,
    icalendar::{
        ICalendar, ICalendarComponent, ICalendarComponentType, ICalendarProperty, ICalendarStatus,
        dates::TimeOrDelta,
    },
};

use crate::series::time::{DAY_MS, Zone};

/// A recurrence is followed for so many occurrences from its start: one a day since 1970, and more.
const MOST_OCCURRENCES: usize = 30_000;
const UNTITLED: &str = "untitled";

/// By their title, when entries take place.
pub type Entries = BTreeMap<String, Vec<Range<i64>>>;

fn text_of<'a>(component: &'a ICalendarComponent, property: &ICalendarProperty) -> Option<&'a str> {
    component.property(property)?.values.first()?.as_text()
}

fn title_of(entry: &ICalendarComponent) -> String {
    let title = text_of(entry, &ICalendarProperty::Summary).unwrap_or_default();
    let words: Vec<&str> = title.split_whitespace().collect();
    if words.is_empty() {
        UNTITLED.to_owned()
    } else {
        words.join(" ")
    }
}

/// Adds the occurrences of `entries`, which share one id, and so are a recurrence and its exceptions.
fn expand(
    entries: Vec<&ICalendarComponent>,
    zones: &[ICalendarComponent],
    zone: &Zone,
    within_ms: &Range<i64>,
    found: &mut Entries,
) -> Result<()> {
    let components = entries.iter().copied().chain(zones).cloned().collect();
    let calendar = ICalendar { components };
    let resolver = calendar.build_tz_resolver();
    for entry in &entries {
        let mut names = entry.entries.iter().filter_map(|line| line.tz_id());
        if let Some(name) = names.find(|name| resolver.resolve(name).is_none()) {
            bail!(
                "the entry {:?} is in the unknown time zone {name:?}",
                title_of(entry)
            );
        }
    }
    let default_zone: Tz = zone
        .name()
        .parse()
        .map_err(|()| anyhow!("unknown time zone {}", zone.name()))?;
    let expanded = calendar.expand_dates(default_zone, MOST_OCCURRENCES);
    let entry_at = |id: u32| entries.get(id as usize).copied();
    if let Some(failure) = expanded.errors.first() {
        let title = entry_at(failure.comp_id).map(title_of).unwrap_or_default();
        bail!(
            "cannot read the times of the entry {title:?}: {}",
            failure.error
        );
    }
    let mut reached_ms = i64::MIN;
    for occurrence in &expanded.events {
        let Some(entry) = entry_at(occurrence.comp_id) else {
            continue;
        };
        let mut start_ms = occurrence.start.timestamp_millis();
        reached_ms = reached_ms.max(start_ms);
        let length_ms = match occurrence.end {
            TimeOrDelta::Time(end) => end.timestamp_millis() - start_ms,
            TimeOrDelta::Delta(length) => length.num_milliseconds(),
        };
        let mut end_ms = start_ms + length_ms;
        let start = entry
            .property(&ICalendarProperty::Dtstart)
            .and_then(|line| line.values.first());
        if start
            .and_then(|value| value.as_partial_date_time())
            .is_some_and(|own| !own.has_time())
        {
            // Whole days run from midnight to midnight, also where the clocks change.
            let midnight_ms = occurrence.start.naive_local().and_utc().timestamp_millis();
            let days = ((length_ms + DAY_MS / 2) / DAY_MS).max(1);
            start_ms = zone.instant_ms(midnight_ms);
            end_ms = zone.instant_ms(midnight_ms + days * DAY_MS);
        }
        let takes_place = entry.status() != Some(&ICalendarStatus::Cancelled) && end_ms > start_ms;
        if takes_place && start_ms < within_ms.end && end_ms > within_ms.start {
            found
                .entry(title_of(entry))
                .or_default()
                .push(start_ms..end_ms);
        }
    }
    ensure!(
        expanded.events.len() < MOST_OCCURRENCES || reached_ms >= within_ms.end,
        "the entry {:?} recurs more than {MOST_OCCURRENCES} times",
        title_of(entries[0])
    );
    Ok(())
}

/// The occurrences that overlap `within_ms`, and the zone that was taken for whole days and for times
/// without one. That is `zone`, or else the calendar's own, or else UTC.
pub fn read(text: &str, zone: Option<&Zone>, within_ms: Range<i64>) -> Result<(Entries, Zone)> {
    // Only a title may end in a space, where it is folded.
    let is_title = |line: &str| line.starts_with("SUMMARY") || line.starts_with([' ', '\t']);
    let lines = text.lines().map(|line| {
        if is_title(line) {
            line
        } else {
            line.trim_end()
        }
    });
    let text: String = lines.flat_map(|line| [line, "\r\n"]).collect();
    let mut parser = Parser::new(&text);
    let mut components = Vec::new();
    loop {
        match parser.entry() {
            Entry::ICalendar(calendar) => components.extend(calendar.components),
            Entry::Eof if !components.is_empty() => break,
            Entry::InvalidLine(line) if !components.is_empty() && line.trim().is_empty() => {}
            Entry::UnterminatedComponent(_) | Entry::UnexpectedComponentEnd { .. } => {
                bail!("it is cut short")
            }
            _ => bail!("it is no iCalendar file, which starts with BEGIN:VCALENDAR"),
        }
    }
    ensure!(
        text.to_ascii_uppercase().contains("END:VCALENDAR"),
        "it is cut short"
    );
    let lines = components.iter().flat_map(|component| &component.entries);
    let own_zone = lines
        .filter(|line| line.name.as_str().eq_ignore_ascii_case("X-WR-TIMEZONE"))
        .find_map(|line| Zone::named(line.values.first()?.as_text()?).ok());
    let zone = zone.cloned().or(own_zone).unwrap_or_default();

    let zones: Vec<ICalendarComponent> = components
        .iter()
        .filter(|own| own.component_type == ICalendarComponentType::VTimezone)
        .cloned()
        .collect();
    let mut by_id: BTreeMap<String, Vec<&ICalendarComponent>> = BTreeMap::new();
    for (index, entry) in components.iter().enumerate() {
        if entry.component_type == ICalendarComponentType::VEvent {
            by_id
                .entry(entry.uid().map_or(format!("#{index}"), str::to_owned))
                .or_default()
                .push(entry);
        }
    }
    by_id.first_key_value().context("it holds no entry")?;
    let mut found = Entries::new();
    for entries in by_id.into_values() {
        expand(entries, &zones, &zone, &within_ms, &mut found)?;
    }
    Ok((found, zone))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::series::time::format_time;

    /// The occurrences in 2026, in UTC.
    fn in_2026(entries: &str) -> Result<Vec<String>> {
        let text =
            format!("BEGIN:VCALENDAR\nX-WR-TIMEZONE:Europe/Berlin\n{entries}END:VCALENDAR\n");
        let (found, _) = read(&text, None, 1_767_225_600_000..1_798_761_600_000)?;
        let lines = found.iter().flat_map(|(title, spans)| {
            spans.iter().map(move |span| {
                format!(
                    "{title} {} {}",
                    format_time(span.start),
                    format_time(span.end)
                )
            })
        });
        Ok(lines.collect())
    }

    #[test]
    fn endless_recurrences_of_whole_days_all_follow_the_calendars_zone() {
        let entries = "BEGIN:VEVENT\nUID:a\nSUMMARY:Christmas\nDTSTART;VALUE=DATE:19701225\nRRULE:FREQ=YEARLY\nEND:VEVENT\n\
             BEGIN:VEVENT\nUID:b\nSUMMARY:Clocks\nDTSTART;VALUE=DATE:20000326\nDTEND;VALUE=DATE:20000327\n\
             RRULE:FREQ=YEARLY;BYMONTH=3;BYDAY=-1SU\nEND:VEVENT\n";
        assert_eq!(
            in_2026(entries).unwrap(),
            [
                "Christmas 2026-12-24 23:00:00 2026-12-25 23:00:00",
                "Clocks 2026-03-28 23:00:00 2026-03-29 22:00:00"
            ]
        );
    }

    #[test]
    fn exceptions_moves_and_cancellations_count() {
        let entries = "BEGIN:VEVENT\nUID:a\nSUMMARY:Mail\nDTSTART;TZID=America/New_York:20260302T090000\nDURATION:PT2H\n\
             RRULE:FREQ=WEEKLY;COUNT=4\nEXDATE;TZID=America/New_York:20260316T090000\nEND:VEVENT\n\
             BEGIN:VEVENT\nUID:a\nSUMMARY:Mail\nRECURRENCE-ID;TZID=America/New_York:20260323T090000\n\
             DTSTART:20260324T100000Z\nDTEND:20260324T110000Z\nEND:VEVENT\n\
             BEGIN:VEVENT\nUID:b\nSUMMARY:Off\nSTATUS:CANCELLED\nDTSTART;VALUE=DATE:20260501\nEND:VEVENT\n";
        assert_eq!(
            in_2026(entries).unwrap(),
            [
                "Mail 2026-03-02 14:00:00 2026-03-02 16:00:00",
                "Mail 2026-03-09 13:00:00 2026-03-09 15:00:00",
                "Mail 2026-03-24 10:00:00 2026-03-24 11:00:00"
            ]
        );
    }

    #[test]
    fn unknown_zone_is_refused() {
        let entries = "BEGIN:VEVENT\nSUMMARY:Sale\nDTSTART;TZID=Mars/Olympus:20260302T090000\nDURATION:PT2H\nEND:VEVENT\n";
        assert!(
            in_2026(entries)
                .unwrap_err()
                .to_string()
                .contains("Mars/Olympus")
        );
    }
}
