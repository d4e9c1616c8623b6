//! What users know and no series does: a sale, a holiday, a load test.

use std::{ops::Range, sync::Arc};

use serde::{Deserialize, Serialize};

use super::{SeriesKey, Subject, time::format_time};

pub const MAX_SPANS: usize = 1000;
const MAX_TEXT_BYTES: usize = 256;
pub const MAX_FACTOR: f64 = 1000.0;
/// The end of the year 9999, which is the last that a protobuf time can hold.
const LATEST_MS: i64 = 253_402_300_799_000;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum EventKind {
    Planned,
    DayOff,
    Ignored,
}

/// Whether `name` is `pattern`, or starts as one that ends in `*`. An empty pattern takes every name.
pub fn fits(pattern: &str, name: &str) -> bool {
    match pattern.strip_suffix('*') {
        Some(start) => name.starts_with(start),
        None => pattern.is_empty() || pattern == name,
    }
}

pub fn check_pattern(field: &str, pattern: &str) -> Result<(), String> {
    check_text(field, pattern)?;
    if pattern.strip_suffix('*').unwrap_or(pattern).contains('*') {
        return Err(format!(
            "{field} is {pattern:?}; a pattern is a name, or the start of one followed by *"
        ));
    }
    Ok(())
}

fn check_text(field: &str, text: &str) -> Result<(), String> {
    if text.len() > MAX_TEXT_BYTES {
        let length = text.len();
        return Err(format!(
            "{field} is {length} bytes long; the limit is {MAX_TEXT_BYTES}"
        ));
    }
    if text.chars().any(char::is_control) {
        return Err(format!(
            "{field} {text:?} holds a control character; remove it"
        ));
    }
    Ok(())
}

/// The series that an event is about. Each field is a pattern.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Scope {
    pub host: String,
    pub client: String,
    pub provider: String,
    pub cache: String,
    pub metric: String,
}

impl Scope {
    /// Whether it names hosts, pairs and caches.
    fn kinds_named(&self) -> [bool; 3] {
        [
            !self.host.is_empty(),
            !self.client.is_empty() || !self.provider.is_empty(),
            !self.cache.is_empty(),
        ]
    }

    pub fn holds(&self, key: &SeriesKey) -> bool {
        let [hosts, pairs, caches] = self.kinds_named();
        let is_its_subject = match key.subject() {
            Subject::Host(host) => !pairs && !caches && fits(&self.host, host),
            Subject::Cache(cache) => !hosts && !pairs && fits(&self.cache, cache),
            Subject::Pair { client, provider } => {
                !hosts && !caches && fits(&self.client, client) && fits(&self.provider, provider)
            }
        };
        is_its_subject && fits(&self.metric, key.metric())
    }

    fn check(&self) -> Result<(), String> {
        check_pattern("host", &self.host)?;
        check_pattern("client", &self.client)?;
        check_pattern("provider", &self.provider)?;
        check_pattern("cache", &self.cache)?;
        check_pattern("metric", &self.metric)?;
        if self.kinds_named().iter().filter(|named| **named).count() > 1 {
            return Err(
                "an event is about hosts, pairs or caches; set only host, or client and provider, or cache"
                    .to_owned(),
            );
        }
        Ok(())
    }
}

/// It is stored, so its encoding is part of the store's format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Event {
    pub name: String,
    pub kind: EventKind,
    /// Once checked, they are in order and do not overlap.
    pub spans_ms: Vec<Range<i64>>,
    pub factor: Option<f64>,
    pub scope: Scope,
}

/// Puts spans in order, and joins those that overlap.
pub fn merged(mut spans_ms: Vec<Range<i64>>) -> Vec<Range<i64>> {
    spans_ms.sort_unstable_by_key(|span| span.start);
    spans_ms.dedup_by(|later, kept| {
        let overlaps = later.start < kept.end;
        if overlaps {
            kept.end = kept.end.max(later.end);
        }
        overlaps
    });
    spans_ms
}

impl Event {
    pub fn checked(mut self) -> Result<Self, String> {
        if self.name.trim().is_empty() {
            return Err("name is empty; give the event a name".to_owned());
        }
        check_text("name", &self.name)?;
        self.scope.check()?;
        match self.factor {
            Some(_) if self.kind != EventKind::Planned => {
                return Err("factor is only for a planned event; leave it out".to_owned());
            }
            Some(factor) if !(0.0..=MAX_FACTOR).contains(&factor) => {
                return Err(format!(
                    "factor is {factor}; give a number from 0 to {MAX_FACTOR}"
                ));
            }
            _ => {}
        }
        let count = self.spans_ms.len();
        if !(1..=MAX_SPANS).contains(&count) {
            return Err(format!("spans has {count} entries; give 1 to {MAX_SPANS}"));
        }
        for span in &self.spans_ms {
            if span.start < 0 || span.end > LATEST_MS {
                return Err("spans holds a time outside the years 1970 to 9999".to_owned());
            }
            if span.is_empty() {
                let (start, end) = (format_time(span.start), format_time(span.end));
                return Err(format!(
                    "spans holds one from {start} to {end} UTC; its end must lie after its start"
                ));
            }
        }
        self.spans_ms = merged(self.spans_ms);
        Ok(self)
    }

    /// Whether each series' own effect is to be learnt.
    pub fn is_learnt(&self) -> bool {
        self.kind == EventKind::Planned && self.factor.is_none()
    }

    /// Those that overlap `range_ms`.
    pub fn spans_within(&self, range_ms: &Range<i64>) -> &[Range<i64>] {
        let first = self
            .spans_ms
            .partition_point(|span| span.end <= range_ms.start);
        let later = &self.spans_ms[first..];
        &later[..later.partition_point(|span| span.start < range_ms.end)]
    }
}

/// The events that are about one series. Series that have the same ones share them.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Events(Option<Arc<[Arc<Event>]>>);

impl FromIterator<Arc<Event>> for Events {
    fn from_iter<I: IntoIterator<Item = Arc<Event>>>(events: I) -> Self {
        let events: Arc<[Arc<Event>]> = events.into_iter().collect();
        Self((!events.is_empty()).then_some(events))
    }
}

impl Events {
    pub const NONE: Self = Self(None);

    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Arc<Event>> {
        self.0.as_deref().unwrap_or_default().iter()
    }

    /// Each span that overlaps `range_ms`, with its event.
    pub fn within(&self, range_ms: Range<i64>) -> impl Iterator<Item = (&Event, Range<i64>)> {
        self.iter().flat_map(move |event| {
            let spans = event.spans_within(&range_ms).iter();
            spans.map(move |span| (&**event, span.clone()))
        })
    }

    /// The spans of ignored time that overlap `range_ms`.
    pub fn ignored_within(&self, range_ms: Range<i64>) -> impl Iterator<Item = Range<i64>> {
        self.within(range_ms)
            .filter(|(event, _)| event.kind == EventKind::Ignored)
            .map(|(_, span)| span)
    }

    #[inline]
    pub fn ignores(&self, time_ms: i64) -> bool {
        !self.is_empty() && self.ignored_within(time_ms..time_ms + 1).next().is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scope_keeps_to_one_kind_of_subject() {
        let host = SeriesKey::new(Subject::Host("web-1"), "cpu").unwrap();
        let cache = SeriesKey::new(Subject::Cache("web-1"), "hit_ratio").unwrap();
        let held = |host_pattern: &str, metric: &str| {
            let scope = Scope {
                host: host_pattern.into(),
                metric: metric.into(),
                ..Scope::default()
            };
            [scope.holds(&host), scope.holds(&cache)]
        };
        assert_eq!(held("", ""), [true, true]);
        assert_eq!(held("*", ""), [true, false]);
        assert_eq!(held("web-*", "cpu"), [true, false]);
        assert_eq!(held("web", ""), [false, false]);
        assert_eq!(held("", "hit*"), [false, true]);
    }

    #[test]
    fn overlapping_spans_are_joined_and_touching_ones_stay_apart() {
        assert_eq!(
            merged(vec![5..9, 0..3, 2..4, 4..5, 6..7]),
            [0..4, 4..5, 5..9]
        );
    }
}
