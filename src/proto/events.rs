//! Events as messages.

use super::{
    Event, EventKind, EventSpan,
    time::{timestamp, timestamp_ms},
};
use crate::series::event;

impl Event {
    pub(crate) fn of(event: &event::Event) -> Self {
        let kind = match event.kind {
            event::EventKind::Planned => EventKind::Planned,
            event::EventKind::DayOff => EventKind::DayOff,
            event::EventKind::Ignored => EventKind::Ignored,
        };
        let spans = event.spans_ms.iter().map(|span| EventSpan {
            start: Some(timestamp(span.start)),
            end: Some(timestamp(span.end)),
        });
        let scope = event.scope.clone();
        Self {
            name: event.name.clone(),
            kind: kind.into(),
            spans: spans.collect(),
            factor: event.factor,
            host: scope.host,
            metric: scope.metric,
            client: scope.client,
            provider: scope.provider,
            cache: scope.cache,
            from_settings: false,
        }
    }

    pub(crate) fn checked(self) -> Result<event::Event, String> {
        let kind = match self.kind() {
            EventKind::Planned => event::EventKind::Planned,
            EventKind::DayOff => event::EventKind::DayOff,
            EventKind::Ignored => event::EventKind::Ignored,
            EventKind::Unspecified => {
                return Err("kind is not set; give PLANNED, DAY_OFF or IGNORED".to_owned());
            }
        };
        let span_ms = |span: &EventSpan| Some(timestamp_ms(span.start?)..timestamp_ms(span.end?));
        let spans_ms: Option<Vec<_>> = self.spans.iter().map(span_ms).collect();
        let event = event::Event {
            name: self.name,
            kind,
            spans_ms: spans_ms.ok_or("spans holds one without a start or an end; give both")?,
            factor: self.factor,
            scope: event::Scope {
                host: self.host,
                client: self.client,
                provider: self.provider,
                cache: self.cache,
                metric: self.metric,
            },
        };
        event.checked()
    }
}
