//! Everything that a training produces for one series. It follows new observations in memory.
//!
//! The stored copy is only a cache. One of another version is trained again.

use std::{
    hash::{Hash, Hasher},
    ops::Range,
};

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3;

use crate::{
    analysis::Noise,
    models::{Auto, Choice, ForecastSpec, Habits, Named, Plan},
    series::{
        Extent, GlitchFilter, Highest, MetricRule, Sample, Window, between,
        event::{Event, Events},
        time::{DAY_MS, WEEK_MS},
    },
    stats::mean,
};

/// A hash of the names and the nesting of a fit's fields, which a test works out. Change it by hand
/// too if what a field means changes, or the stored form of a named model does.
const SHAPE: u64 = 14_815_848_878_820_114_879;

/// How many named models a series keeps fitted. A further one displaces the one unused for longest.
const MAX_NAMED: usize = 4;
/// A fit from fewer samples than this may have even the step wrong.
const RELIABLE_SAMPLES: u64 = 256;

/// Where an event covers this much of the newest history, a fit that learnt from it is misled.
const DECISIVE_MS: i64 = 2 * DAY_MS;

/// A model that a caller asked for by name.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NamedFit {
    pub choice: Choice,
    pub plan: Plan,
    pub model: Named,
    pub trained_at_ms: i64,
    pub used_at_ms: i64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Fit {
    pub auto: Auto,
    pub named: Vec<NamedFit>,
    pub extent: Extent,
    pub highest: Highest,
    /// The newest time that the windows hold.
    pub followed_until_ms: i64,
    /// The value at that time, as it was sent.
    pub newest_value: f64,
    /// How many samples have come in order since the training.
    pub followed: u64,

    pub step_ms: i64,
    pub noise: Noise,
    /// The mean of the history, by which clients are compared.
    pub typical: f64,
    pub source: Source,
    pub staleness: Staleness,
    /// How often its events have changed. What was worked out from it before is void.
    #[serde(skip)]
    pub revision: u32,
}

/// What a change of the events has done to a fit.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd, Serialize, Deserialize)]
pub enum Staleness {
    #[default]
    Fresh,
    /// It set other times aside than it now would, but none of late. It is good enough to steer by.
    Outdated,
    /// It would count an event twice, or lacks its effect.
    Misled,
}

/// What a training saw, and when.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Source {
    pub trained_at_ms: i64,
    pub first_ms: i64,
    pub newest_ms: i64,
    pub samples: u64,
    /// The series' count of changes then.
    pub changes: u64,
    /// The settings that the fit depends on.
    pub rule: (Option<i64>, String),
}

/// A fit as it is stored.
#[derive(Serialize, Deserialize)]
pub struct StoredFit {
    version: u64,
    /// Of the events that it was made under.
    events_digest: u64,
    encoded: Vec<u8>,
}

impl StoredFit {
    fn version() -> u64 {
        SHAPE ^ Auto::layout()
    }

    pub fn of(fit: &Fit) -> Self {
        Self {
            version: Self::version(),
            events_digest: fit.digest_of(fit.auto.events.events(), 0),
            // Writing to a vector cannot fail.
            encoded: postcard::to_stdvec(fit).unwrap_or_default(),
        }
    }

    /// Unset if another build made it, or its past had other `events`.
    pub fn open(&self, events: Events) -> Option<Fit> {
        let mut fit: Fit = (self.version == Self::version())
            .then(|| postcard::from_bytes(&self.encoded).ok())??;
        (fit.digest_of(&events, 0) == self.events_digest).then_some(())?;
        fit.auto.events.adopt(events);
        Some(fit)
    }
}

/// The mean of the last four weeks, glitches aside.
pub fn typical_level(samples: &[Sample]) -> f64 {
    let recent = between(
        samples,
        samples.last().map_or(0, |last| last.time_ms - 4 * WEEK_MS)..i64::MAX,
    );
    let filter = GlitchFilter::for_history(recent);
    mean(recent.iter().map(|sample| filter.peek(sample.value)))
}

impl Fit {
    /// Fits `auto` to tidy `samples`, of which there is at least one. The `habits` speak for the time
    /// before them.
    pub fn new(
        samples: &[Sample],
        habits: &Habits,
        events: &Events,
        rule: &MetricRule,
        changes: u64,
        now_ms: i64,
    ) -> Self {
        let step_ms = rule.step_for(samples);
        let auto = Auto::fit_with(habits, events, samples, step_ms, &rule.zone);
        Self::around(auto, step_ms, samples, rule, changes, now_ms)
    }

    /// Like [`Self::new`] from the `recent` samples alone. This one stands in for those before them.
    pub fn continued(
        &self,
        recent: &[Sample],
        rule: &MetricRule,
        changes: u64,
        now_ms: i64,
    ) -> Option<Self> {
        let keep_ms = recent.last().map_or(0, |last| last.time_ms) - rule.retention_ms;
        let auto = self
            .auto
            .continued(recent, self.step_ms, keep_ms, &rule.zone)?;
        let mut fit = Self::around(auto, self.step_ms, recent, rule, changes, now_ms);
        fit.extent = fit.extent.with(self.extent.low).with(self.extent.high);
        fit.highest = fit.highest.or_those_of(self.highest);
        fit.source.first_ms = self.source.first_ms.max(keep_ms);
        let span_ms = |first_ms: i64| (fit.source.newest_ms - first_ms).max(1) as f64;
        let retained = span_ms(fit.source.first_ms) / span_ms(self.source.first_ms);
        fit.source.samples = ((self.source.samples + self.followed) as f64 * retained) as u64;
        Some(fit)
    }

    fn around(
        auto: Auto,
        step_ms: i64,
        samples: &[Sample],
        rule: &MetricRule,
        changes: u64,
        now_ms: i64,
    ) -> Self {
        let first_ms = samples.first().map_or(0, |first| first.time_ms);
        let newest_ms = samples.last().map_or(0, |last| last.time_ms);
        Self {
            noise: Noise::fit(auto.usual_steps(&rule.zone)),
            typical: typical_level(&auto.events.usual(samples)),
            auto,
            staleness: Staleness::Fresh,
            revision: 0,
            named: Vec::new(),
            extent: Extent::of(samples),
            highest: Highest::of(samples),
            followed_until_ms: newest_ms,
            newest_value: samples.last().map_or(0.0, |last| last.value),
            followed: 0,

            step_ms,
            source: Source {
                trained_at_ms: now_ms,
                first_ms,
                newest_ms,
                samples: samples.len() as u64,
                changes,
                rule: (rule.step_ms, rule.zone.name().to_owned()),
            },
        }
    }

    #[inline]
    pub fn note_value(&mut self, value: f64) {
        self.extent = self.extent.with(value);
        self.highest = self.highest.with(value);
    }

    /// Its extent without stray highs, from which its bounds, its limit and its display follow.
    pub fn scale(&self) -> Extent {
        Extent {
            high: self.highest.among(self.source.samples + self.followed),
            ..self.extent
        }
    }

    pub fn suits(&self, rule: &MetricRule) -> bool {
        self.source.rule.0 == rule.step_ms && self.source.rule.1 == rule.zone.name()
    }

    /// Works out again the slots of the `late` samples that start after `sealed_until_ms`, from the `head`.
    pub fn revise(&mut self, late: &[Sample], head: &[Sample], sealed_until_ms: i64) {
        let revise = |window: &mut Window, samples: &[Sample]| {
            let mut revised_until_ms = sealed_until_ms + 1;
            for sample in late {
                let slot = window.slot_around(sample.time_ms);
                if slot.start >= revised_until_ms {
                    revised_until_ms = slot.end;
                    window.revise(between(samples, slot));
                }
            }
        };
        if let Some(observed) = self.auto.events.observed_mut() {
            revise(observed, head);
        }
        let usual = self.auto.events.usual(head);
        let of_named = self.named.iter_mut().map(|named| &mut named.model.window);
        for window in self.auto.windows().chain(of_named) {
            revise(window, &usual);
        }
    }

    /// It tells apart `events` that set aside other parts of what it has seen from `since_ms` on, or
    /// whose effects are learnt from other spans at any time.
    fn digest_of(&self, events: &Events, since_ms: i64) -> u64 {
        let seen_ms = self.source.first_ms..self.followed_until_ms + 1;
        let counts =
            |(event, span): &(&Event, Range<i64>)| span.end > since_ms || event.is_learnt();
        let mut hasher = Xxh3::new();
        for (event, span) in events.within(seen_ms.clone()).filter(counts) {
            (span.start, span.end.min(seen_ms.end), event.is_learnt()).hash(&mut hasher);
        }
        hasher.finish()
    }

    /// Lets `events` count from now on. Says whether they are others.
    pub fn adopt(&mut self, events: Events) -> bool {
        let known = self.auto.events.events();
        if *known == events {
            return false;
        }
        let differ_since =
            |since_ms: i64| self.digest_of(known, since_ms) != self.digest_of(&events, since_ms);
        if differ_since(self.followed_until_ms - DECISIVE_MS) {
            self.staleness = Staleness::Misled;
        } else if self.staleness == Staleness::Fresh && differ_since(0) {
            self.staleness = Staleness::Outdated;
        }
        self.auto.events.adopt(events);
        self.revision += 1;
        true
    }

    /// Takes in a sample that is newer than all before it, and returns its value with a glitch held back.
    #[inline]
    pub fn follow(&mut self, sample: Sample) -> f64 {
        if !self.named.is_empty() && !self.auto.events.touches(sample.time_ms..sample.time_ms + 1) {
            for named in &mut self.named {
                named.model.window.push(sample);
            }
        }
        self.note_value(sample.value);
        self.followed_until_ms = sample.time_ms;
        self.newest_value = sample.value;
        self.followed += 1;
        self.auto.follow(sample)
    }

    pub fn is_outgrown(&self, changes: u64) -> bool {
        self.source.samples < RELIABLE_SAMPLES
            && changes.saturating_sub(self.source.changes) >= self.source.samples
    }

    /// Where among the named models this one is, if it is fitted.
    pub fn position_of(&self, choice: &Choice, spec: ForecastSpec) -> Option<usize> {
        let plan = spec.plan(self.step_ms);
        self.named
            .iter()
            .position(|named| named.choice == *choice && named.plan == plan)
    }

    pub fn keep_named(&mut self, named: NamedFit) {
        self.named
            .retain(|kept| (&kept.choice, kept.plan) != (&named.choice, named.plan));
        self.named
            .sort_by_key(|kept| std::cmp::Reverse(kept.used_at_ms));
        self.named.truncate(MAX_NAMED - 1);
        self.named.push(named);
    }
}

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;
    use crate::{
        engine::testing::T0,
        series::{Rules, time::Zone},
    };

    /// Three weeks of a nightly job, which fill every part of a fit.
    fn fit() -> Fit {
        let sample = |step: i64| Sample {
            time_ms: T0 + step * 300_000,
            value: if step % 288 < 12 { 500.0 } else { 100.0 } + (step * 37 % 11) as f64,
        };
        let samples: Vec<Sample> = (0..21 * 288).map(sample).collect();
        let rules = Rules::built_in(90 * DAY_MS, Zone::UTC);
        Fit::new(
            &samples,
            &Habits::default(),
            &Events::NONE,
            rules.get("load"),
            0,
            0,
        )
    }

    fn shape_of(value: &Value) -> String {
        match value {
            Value::Object(fields) => {
                let field = |(name, own): (&String, &Value)| format!("{name}({})", shape_of(own));
                fields.iter().map(field).collect()
            }
            Value::Array(items) => format!("[{}]", items.first().map(shape_of).unwrap_or_default()),
            _ => String::new(),
        }
    }

    #[test]
    fn version_follows_the_fields() {
        let shape = shape_of(&serde_json::to_value(fit()).unwrap());
        assert_eq!(
            SHAPE,
            xxhash_rust::xxh3::xxh3_64(shape.as_bytes()),
            "set SHAPE to the right-hand number"
        );
    }

    #[test]
    fn stored_fit_of_another_version_is_not_used() {
        let mut stored = StoredFit::of(&fit());
        assert_eq!(stored.open(Events::NONE).unwrap().step_ms, 300_000);
        stored.version += 1;
        assert!(stored.open(Events::NONE).is_none());
    }
}
