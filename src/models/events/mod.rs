//! How events change a forecast, whichever model makes it.
//!
//! A model learns only a series' usual time: what is observed during any event is set aside, and is a
//! gap to it. So an event is never counted twice, and leaves no trace in a profile. The model then
//! forecasts the usual, across that gap if need be, and `stretches` lay the events over that.

mod days_off;
mod effects;
mod evidence;
mod stretches;
#[cfg(test)]
mod tests;

use std::{borrow::Cow, ops::Range};

use serde::{Deserialize, Serialize};

use self::effects::Effect;
pub use self::stretches::{Stretch, Stretches, shifted};
use crate::series::{
    Sample, View, Window,
    event::{Event, EventKind, Events, merged},
    time::{DAY_MS, Zone},
};

/// So many of the newest steps are kept as they were observed, while some of them are set aside.
const OBSERVED_STEPS: usize = 300;
/// With fewer samples outside its events, a series has no usual to lay them over.
const FEWEST_USUAL: usize = 24;

/// What one series' model knows of its events.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct EventState {
    #[serde(skip)]
    events: Events,
    /// Spans that began before this are taken as usual, since the series has known little else.
    exempt_before_ms: i64,
    /// Of past spans of the events that have no factor.
    effects: Vec<Effect>,
    observed: Option<Box<Window>>,
    /// From the newest sample until this, no span begins. It spares most samples a search.
    #[serde(skip)]
    usual_until_ms: i64,
}

/// The tidy `samples` that lie outside `spans_ms`, which are in order.
fn outside<'a>(samples: &'a [Sample], spans_ms: &[Range<i64>]) -> Cow<'a, [Sample]> {
    if spans_ms.is_empty() {
        return Cow::Borrowed(samples);
    }
    let is_outside = |sample: &&Sample| {
        let next = spans_ms.partition_point(|span| span.end <= sample.time_ms);
        spans_ms
            .get(next)
            .is_none_or(|span| sample.time_ms < span.start)
    };
    Cow::Owned(samples.iter().filter(is_outside).copied().collect())
}

fn range_of(samples: &[Sample]) -> Range<i64> {
    let ends = samples.first().zip(samples.last());
    ends.map_or(0..0, |(first, last)| first.time_ms..last.time_ms + 1)
}

impl EventState {
    /// The state after tidy `samples`, and those of them that are usual. These are empty only if
    /// `samples` are.
    pub fn learn<'a>(
        events: &Events,
        samples: &'a [Sample],
        step_ms: i64,
        zone: &Zone,
    ) -> (Self, Cow<'a, [Sample]>) {
        let mut state = Self {
            events: events.clone(),
            ..Self::default()
        };
        let usual = state.usual(samples);
        let end_ms = range_of(samples).end;
        if usual.len() < FEWEST_USUAL.min(samples.len().div_ceil(2)) {
            state.exempt_before_ms = end_ms;
            return (state, Cow::Borrowed(samples));
        }
        state.effects = effects::measure(events, samples, &usual, zone);
        if state.touches(end_ms - OBSERVED_STEPS as i64 * step_ms..end_ms) {
            state.observed = Some(Box::new(Window::of(samples, step_ms, OBSERVED_STEPS)));
        }
        (state, usual)
    }

    /// Keeps what an `earlier` state has measured, since it saw more of the history than this one, whose
    /// samples start at `since_ms`.
    pub fn remember(&mut self, earlier: &Self, since_ms: i64) {
        let is_new = |own: &Effect| {
            earlier
                .effects
                .iter()
                .all(|known| known.span_ms != own.span_ms)
        };
        self.effects
            .retain(|own| own.span_ms.start >= since_ms && is_new(own));
        self.effects.splice(..0, earlier.effects.iter().cloned());
    }

    pub fn has_exemptions(&self) -> bool {
        self.exempt_before_ms > 0
    }

    pub fn events(&self) -> &Events {
        &self.events
    }

    /// From now on these count. What was learnt under others stays until the next fit.
    pub fn adopt(&mut self, events: Events) {
        self.events = events;
        self.usual_until_ms = 0;
    }

    /// The spans that count for this series and overlap `range_ms`, each with its event.
    fn within(&self, range_ms: Range<i64>) -> impl Iterator<Item = (&Event, Range<i64>)> {
        self.events
            .within(range_ms)
            .filter(|(_, span)| span.start >= self.exempt_before_ms)
    }

    pub fn touches(&self, range_ms: Range<i64>) -> bool {
        self.within(range_ms).next().is_some()
    }

    pub fn has_planned(&self, range_ms: Range<i64>) -> bool {
        self.within(range_ms)
            .any(|(event, _)| event.kind == EventKind::Planned)
    }

    /// Those of tidy `samples` that a model may learn from.
    pub fn usual<'a>(&self, samples: &'a [Sample]) -> Cow<'a, [Sample]> {
        let spans_ms = self.within(range_of(samples)).map(|(_, span)| span);
        outside(samples, &merged(spans_ms.collect()))
    }

    /// Takes in a sample that is newer than all before it, and says whether it is usual. `learnt` gives
    /// the steps that the model has seen.
    #[inline]
    pub fn follow<'a>(&mut self, sample: Sample, learnt: impl FnOnce() -> View<'a>) -> bool {
        if sample.time_ms >= self.usual_until_ms {
            let starts_ms = self.events.iter().filter_map(|event| {
                let coming = event.spans_within(&(sample.time_ms..i64::MAX)).iter();
                coming
                    .map(|span| span.start)
                    .find(|start_ms| *start_ms >= self.exempt_before_ms)
            });
            self.usual_until_ms = starts_ms.min().unwrap_or(i64::MAX);
        }
        let is_usual = sample.time_ms < self.usual_until_ms;
        if !is_usual && self.observed.is_none() {
            let steps = learnt();
            let earlier: Vec<Sample> = steps.samples().collect();
            let window = Window::of(&earlier, steps.step_ms, OBSERVED_STEPS);
            self.observed = Some(Box::new(window));
        }
        if let Some(observed) = &mut self.observed {
            observed.push(sample);
        }
        is_usual
    }

    /// The newest steps with those that were set aside. Unset while the model has seen them all.
    pub fn observed<'a>(&'a self, zone: &'a Zone) -> Option<View<'a>> {
        Some(self.observed.as_ref()?.view(zone))
    }

    pub fn observed_mut(&mut self) -> Option<&mut Window> {
        self.observed.as_deref_mut()
    }

    /// Forgets the steps from `end_ms` on.
    pub fn rewind_to(&mut self, end_ms: i64) {
        self.usual_until_ms = 0;
        if let Some(observed) = &mut self.observed {
            observed.rewind_to(end_ms);
        }
        self.observed
            .take_if(|observed| observed.view(&Zone::UTC).values.is_empty());
    }

    /// How far the usual must be forecast for an answer about `span_ms`. A day off needs the week after it.
    pub fn needed_until_ms(&self, span_ms: Range<i64>) -> i64 {
        let end_ms = span_ms.end;
        let days_off = self
            .within(span_ms)
            .filter(|(event, _)| event.kind == EventKind::DayOff);
        days_off
            .map(|(_, span)| span.end.min(end_ms) + days_off::COMPARED_DAYS as i64 * DAY_MS)
            .fold(end_ms, i64::max)
    }

    /// The events that a forecast over `span_ms` rests on: those that lie in it or are under way.
    fn relevant(&self, span_ms: &Range<i64>) -> impl Iterator<Item = &Event> {
        let origin_ms = span_ms.start;
        let mut events: Vec<&Event> = self
            .events
            .within(origin_ms - 1..span_ms.end)
            .filter(|(event, span)| event.kind != EventKind::Ignored || span.start < origin_ms)
            .map(|(event, _)| event)
            .collect();
        events.dedup_by(|a, b| a.name == b.name);
        events.into_iter()
    }

    pub fn names(&self, span_ms: &Range<i64>) -> Vec<String> {
        let events = self.relevant(span_ms);
        events.map(|event| event.name.clone()).collect()
    }

    pub fn warnings(&self, span_ms: &Range<i64>) -> Vec<String> {
        let warning = |event: &Event| {
            let name = &event.name;
            let first = event
                .spans_within(&(span_ms.start - 1..span_ms.end))
                .first()?;
            if first.start < self.exempt_before_ms {
                return Some(format!(
                    "event not applied: the series has too little history from before {name:?}"
                ));
            }
            (event.is_learnt() && effects::learnt(event, &self.effects).is_none()).then(|| {
                format!(
                    "unknown effect: the event {name:?} has no factor and no earlier span \
                     to learn from, so the forecast cannot know its load"
                )
            })
        };
        self.relevant(span_ms).filter_map(warning).collect()
    }
}
