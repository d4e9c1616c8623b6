//! A series that many sources make up. It has one value for each step.
//!
//! A reading speaks for the steps that began since its source's previous one. A step is complete
//! once every source has spoken for it. Until then nobody can tell whether a silent source lags or
//! has gone, so the total lies between what is known and that plus the silent sources' last values.
//! Within those bounds, the series keeps the level that it had when they fell silent. So a lagging
//! queue makes no dip, and a rollout no bump. Each step is revised as the doubt clears.

use std::{
    collections::{BTreeMap, VecDeque},
    ops::Range,
};

use serde::{Deserialize, Serialize};

use super::{
    Aggregate, Combined, Feed, LOOKBACK_MS, REVISABLE_MS, Reading, Value,
    source::{Mark, Source, Span},
    tally::Tally,
};
use crate::series::{
    Sample,
    time::{MINUTE_MS, nearest_natural_step},
};

/// The sources that one series remembers. Beyond that, the longest silent one is forgotten.
pub const MAX_SOURCES: usize = 8192;
/// The gaps in one source's readings that can still be filled.
const MAX_GAPS: usize = 4;
/// An incomplete step is given a value once the newest reading is this many steps further.
const PATIENCE_STEPS: i64 = 2;
/// A source has gone once it is [`LOOKBACK_MS`] behind and has missed this many feeds that moved
/// the series on. A single request with much history proves nothing.
const MISSED_ADVANCES: u64 = 8;
/// The steps of the last minute steer scaling. For them, a source has not gone until it has also
/// been silent for [`GRACE_MS`] by the clock, since a queue that catches up passes the others.
const LIVE_EDGE_MS: i64 = MINUTE_MS;
const GRACE_MS: i64 = 2 * MINUTE_MS;
/// The step changes only when the sources' interval differs from it by this factor.
const STEP_CHANGE: f64 = 1.8;

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Member {
    source: Source,
    is_divisor: bool,
    first: Mark,
    /// Spans that skipped readings, which may still come.
    gaps: Vec<Span>,
    /// [`Stepped::listened_ms`] and [`Stepped::advances`] when it was last heard.
    heard_at_ms: i64,
    heard_at_advance: u64,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Step {
    tally: Tally,
    /// What the series was last given for it.
    given: Option<f64>,
}

/// Steps are numbered from the Unix epoch.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Stepped {
    aggregate: Aggregate,
    members: BTreeMap<u64, Member>,
    /// Zero until a source has had a second reading.
    step_ms: i64,
    first_step: i64,
    steps: VecDeque<Step>,
    /// The steps before this one need no new look.
    settled_until: i64,
    /// The series had values up to here already.
    kept_until_ms: i64,
    /// The time of the first reading, which is also that of the first step's value.
    opened_ms: i64,
    newest_ms: i64,
    /// How many feeds have moved the newest step on.
    advances: u64,
    /// The time that has passed while feeds came. An outage that held up all of them is left out.
    listened_ms: i64,
    received_at_ms: i64,
}

impl Stepped {
    pub fn new(aggregate: Aggregate, kept_until_ms: i64) -> Self {
        Self {
            aggregate,
            members: BTreeMap::new(),
            step_ms: 0,
            first_step: 0,
            steps: VecDeque::new(),
            settled_until: 0,
            kept_until_ms,
            opened_ms: 0,
            newest_ms: 0,
            advances: 0,
            listened_ms: 0,
            received_at_ms: 0,
        }
    }

    pub fn take(&mut self, feed: &Feed, fixed_step_ms: Option<i64>, combined: &mut Combined) {
        let end_before = self.end_step();
        let pause_ms = feed.received_at_ms - self.received_at_ms;
        self.listened_ms += pause_ms.clamp(0, self.step_ms);
        self.received_at_ms = self.received_at_ms.max(feed.received_at_ms);
        for reading in &feed.readings {
            if self.step_ms == 0 {
                self.open(reading, fixed_step_ms);
            }
            if self.step_ms > 0 && self.step_of(reading.time_ms) >= self.end_step() {
                self.extend_to(reading.time_ms, feed, fixed_step_ms, combined);
            }
            if reading.time_ms < self.newest_ms - REVISABLE_MS {
                combined.too_late += 1;
            }
            self.newest_ms = self.newest_ms.max(reading.time_ms);
            self.hear(reading);
        }
        self.advances += u64::from(self.end_step() != end_before);
        match self.step_ms {
            0 => self.give_opening_value(feed, combined),
            _ => self.settle(feed, combined),
        }
    }

    fn step_of(&self, time_ms: i64) -> i64 {
        time_ms.div_euclid(self.step_ms.max(1))
    }

    fn end_step(&self) -> i64 {
        self.first_step + self.steps.len() as i64
    }

    /// Starts the steps once the sources' pace is known, which is after one round of them.
    fn open(&mut self, reading: &Reading, fixed_step_ms: Option<i64>) {
        if self.members.is_empty() {
            self.opened_ms = reading.time_ms;
        }
        let Some(member) = self.members.get(&reading.source) else {
            return;
        };
        let mut source = member.source.clone();
        if !source.hear(reading) || source.interval_ms == 0 {
            return;
        }
        self.step_ms = fixed_step_ms.unwrap_or_else(|| nearest_natural_step(source.interval_ms));
        let newest_ms = self.newest_ms.max(reading.time_ms);
        self.first_step = self.step_of(self.opened_ms.max(newest_ms - self.revisable_ms()));
        let count = self.step_of(newest_ms) + 1 - self.first_step;
        self.steps.resize(count as usize, Step::default());
        let openings: Vec<(bool, Mark)> = self
            .members
            .values()
            .map(|member| (member.is_divisor, member.first))
            .collect();
        for (is_divisor, first) in openings {
            self.add_first(is_divisor, first);
        }
    }

    /// Gauges have a total before their pace is known.
    fn give_opening_value(&self, feed: &Feed, combined: &mut Combined) {
        let mut tally = Tally::default();
        for member in self.members.values() {
            if let Some(value) = member.source.value {
                tally.add(self.aggregate, member.is_divisor, value);
            }
        }
        let value = tally.result(self.aggregate, feed.recipe.has_divisor);
        // After earlier values, a part of the first round would look like a fall.
        if let Some(value) = value.filter(|_| self.kept_until_ms == 0) {
            let time_ms = self.opened_ms;
            combined.samples.push(Sample { time_ms, value });
        }
    }

    fn revisable_ms(&self) -> i64 {
        REVISABLE_MS.max(4 * self.step_ms)
    }

    /// The step that suits the sources, if it is no longer the present one.
    fn better_step_ms(&self, fixed_step_ms: Option<i64>) -> Option<i64> {
        if let Some(step_ms) = fixed_step_ms {
            return (step_ms != self.step_ms).then_some(step_ms);
        }
        let mut intervals_ms: Vec<i64> = self
            .members
            .values()
            .map(|member| &member.source)
            .filter(|source| {
                source.interval_ms > 0 && self.newest_ms - source.seen_ms <= 2 * source.interval_ms
            })
            .map(|source| source.interval_ms)
            .collect();
        intervals_ms.sort_unstable();
        let interval_ms = *intervals_ms.get(intervals_ms.len() / 2)?;
        let ratio = interval_ms as f64 / self.step_ms as f64;
        Some(nearest_natural_step(interval_ms))
            .filter(|step_ms| ratio.max(1.0 / ratio) >= STEP_CHANGE && *step_ms != self.step_ms)
    }

    /// Adds the steps up to that of `time_ms`, and drops what is too old to revise.
    fn extend_to(
        &mut self,
        time_ms: i64,
        feed: &Feed,
        fixed_step_ms: Option<i64>,
        combined: &mut Combined,
    ) {
        if let Some(step_ms) = self.better_step_ms(fixed_step_ms) {
            self.settle(feed, combined);
            self.step_ms = step_ms;
            self.first_step = self.step_of(self.newest_ms) + 1;
            self.settled_until = self.first_step;
            self.steps.clear();
            for member in self.members.values_mut() {
                member.gaps.clear();
            }
        }
        let oldest_ms = time_ms - self.revisable_ms();
        let first_step = self.step_of(oldest_ms).max(self.first_step);
        if first_step > self.settled_until {
            self.settle(feed, combined);
        }
        let outdated = ((first_step - self.first_step) as usize).min(self.steps.len());
        self.steps.drain(..outdated);
        self.first_step = first_step;
        let count = (self.step_of(time_ms) + 1 - first_step).max(0);
        self.steps.resize(count as usize, Step::default());
        self.members
            .retain(|_, member| member.source.seen_ms >= oldest_ms);
    }

    fn hear(&mut self, reading: &Reading) {
        let step_ms = self.step_ms.max(1);
        let Some(member) = self.members.get_mut(&reading.source) else {
            return self.admit(reading);
        };
        if reading.time_ms < member.source.last.time_ms {
            return self.fill_gap(reading);
        }
        if !member.source.hear(reading) {
            return;
        }
        member.heard_at_ms = self.listened_ms;
        member.heard_at_advance = self.advances;
        let steps_on = reading.time_ms / step_ms - member.source.last.time_ms / step_ms;
        if steps_on == 0 {
            if reading.value == Value::End {
                member.source.last.value = Value::End;
            }
            return;
        }
        let Some(span) = member.source.advance(Mark::of(reading)) else {
            return;
        };
        let is_divisor = member.is_divisor;
        if is_gap(&span, step_ms.max(member.source.interval_ms)) {
            remember(&mut member.gaps, span);
        }
        self.count_span(&span, is_divisor, Tally::add);
    }

    fn admit(&mut self, reading: &Reading) {
        if reading.value == Value::End {
            return;
        }
        if self.members.len() >= MAX_SOURCES {
            let longest_silent = self
                .members
                .iter()
                .min_by_key(|(_, member)| member.source.seen_ms)
                .map(|(id, _)| *id);
            self.members.remove(&longest_silent.unwrap_or_default());
        }
        let member = Member {
            source: Source::new(reading),
            is_divisor: reading.is_divisor,
            first: Mark::of(reading),
            gaps: Vec::new(),
            heard_at_ms: self.listened_ms,
            heard_at_advance: self.advances,
        };
        self.members.insert(reading.source, member);
        if self.step_ms > 0 {
            self.add_first(reading.is_divisor, Mark::of(reading));
        }
    }

    /// The step from which on a source is there. One of the first round was there from the start.
    fn joining_step(&self, first: Mark) -> i64 {
        if first.time_ms < self.opened_ms + self.step_ms {
            self.step_of(first.time_ms.min(self.opened_ms))
        } else {
            self.step_of(first.time_ms)
        }
    }

    fn add_first(&mut self, is_divisor: bool, first: Mark) {
        if let Some(value) = first.value.by_itself() {
            let steps = self.joining_step(first)..self.step_of(first.time_ms) + 1;
            self.count(steps, is_divisor, value, Tally::add);
        }
    }

    /// Takes a reading that its source's later ones have overtaken, unless it is a repeat.
    fn fill_gap(&mut self, reading: &Reading) {
        let step_ms = self.step_ms.max(1);
        let mark = Mark::of(reading);
        let step = mark.time_ms / step_ms;
        let Some(member) = self.members.get_mut(&reading.source) else {
            return;
        };
        let holds =
            |gap: &Span| gap.from.time_ms / step_ms < step && step < gap.to.time_ms / step_ms;
        let Some(index) = member.gaps.iter().position(holds) else {
            return;
        };
        let gap = member.gaps[index];
        let (Ok(before), Ok(after)) = (
            Span::between(gap.from, mark, gap.value),
            Span::between(mark, gap.to, gap.value),
        ) else {
            return;
        };
        member.gaps.remove(index);
        for part in [before, after] {
            if is_gap(&part, step_ms) {
                remember(&mut member.gaps, part);
            }
        }
        let is_divisor = member.is_divisor;
        self.count_span(&gap, is_divisor, Tally::remove);
        self.count_span(&before, is_divisor, Tally::add);
        self.count_span(&after, is_divisor, Tally::add);
    }

    fn count_span(&mut self, span: &Span, is_divisor: bool, change: Change) {
        let end = self.step_of(span.to.time_ms) + 1;
        let start = (self.step_of(span.known_after_ms(self.step_ms)) + 1).min(end - 1);
        if span.silent_until_ms().is_some() {
            let silent = self.step_of(span.from.time_ms) + 1..start;
            self.count(silent, is_divisor, 0.0, change);
        }
        if let Some(value) = span.value {
            self.count(start..end, is_divisor, value, change);
        }
    }

    fn count(&mut self, steps: Range<i64>, is_divisor: bool, value: f64, change: Change) {
        let start = steps.start.max(self.first_step);
        for number in start..steps.end.min(self.end_step()) {
            let step = &mut self.steps[(number - self.first_step) as usize];
            change(&mut step.tally, self.aggregate, is_divisor, value);
        }
        self.settled_until = self.settled_until.min(start);
    }

    /// Whether a step still waits for a source.
    fn awaits(&self, member: &Member, step: i64) -> bool {
        let source = &member.source;
        if source.last.time_ms >= step * self.step_ms
            || source.has_ended()
            || source.is_idle_at(self.newest_ms)
        {
            return false;
        }
        let has_gone = self.newest_ms - source.seen_ms > LOOKBACK_MS.max(3 * source.interval_ms)
            && self.advances - member.heard_at_advance >= MISSED_ADVANCES;
        let is_live_edge = (step + 1) * self.step_ms > self.received_at_ms - LIVE_EDGE_MS;
        !has_gone || (is_live_edge && self.listened_ms - member.heard_at_ms < GRACE_MS)
    }

    /// Whether a counter of the first round began too late to speak for a step.
    fn lacks_first_round(&self, step: i64) -> bool {
        step * self.step_ms < self.opened_ms + self.step_ms
            && self.members.values().any(|member| {
                member.first.value.by_itself().is_none()
                    && self.joining_step(member.first) < step
                    && step <= self.step_of(member.first.time_ms)
            })
    }

    /// The value of a step that lacks the `missing` sources.
    fn estimate(&self, mut known: Tally, missing: &[&Member], has_divisor: bool) -> Option<f64> {
        let mut with_held = known;
        let mut silent_from_ms = self.newest_ms;
        let mut has_newcomer = false;
        for member in missing {
            let source = &member.source;
            let Some(value) = source.value else {
                has_newcomer = true;
                silent_from_ms = silent_from_ms.min(source.last.time_ms);
                continue;
            };
            with_held.add(self.aggregate, member.is_divisor, value);
            if self.newest_ms - source.seen_ms <= source.interval_ms * 3 / 2 {
                known.add(self.aggregate, member.is_divisor, value);
            } else {
                silent_from_ms = silent_from_ms.min(source.last.time_ms);
            }
        }
        let with_held = with_held.result(self.aggregate, has_divisor)?;
        let known = known
            .result(self.aggregate, has_divisor)
            .unwrap_or(with_held);
        let index = (self.step_of(silent_from_ms) - self.first_step).max(0);
        let earlier = self.steps.iter().take(index as usize + 1);
        let Some(level) = earlier.rev().find_map(|step| step.given) else {
            return (!has_newcomer).then_some(with_held);
        };
        let highest = if has_newcomer {
            f64::MAX
        } else {
            known.max(with_held)
        };
        Some(level.max(known.min(with_held)).min(highest))
    }

    /// Gives the series the steps whose values are new or have changed.
    fn settle(&mut self, feed: &Feed, combined: &mut Combined) {
        let has_divisor = feed.recipe.has_divisor;
        let end_step = self.end_step();
        let mut first_incomplete = end_step;
        for number in self.settled_until.max(self.first_step)..end_step {
            let index = (number - self.first_step) as usize;
            let tally = self.steps[index].tally;
            let mut missing = self
                .members
                .values()
                .filter(|member| self.awaits(member, number))
                .peekable();
            let value = if missing.peek().is_none() {
                tally.result(self.aggregate, has_divisor)
            } else {
                first_incomplete = first_incomplete.min(number);
                if number + PATIENCE_STEPS >= end_step {
                    break;
                }
                self.estimate(tally, &missing.collect::<Vec<_>>(), has_divisor)
            };
            let time_ms = (number * self.step_ms).max(self.opened_ms);
            if let Some(value) = value
                && self.steps[index].given != Some(value)
                && time_ms > self.kept_until_ms
                && !self.lacks_first_round(number)
            {
                self.steps[index].given = Some(value);
                combined.samples.push(Sample { time_ms, value });
            }
        }
        self.settled_until = first_incomplete;
    }
}

/// [`Tally::add`] or [`Tally::remove`].
type Change = fn(&mut Tally, Aggregate, bool, f64);

fn is_gap(span: &Span, interval_ms: i64) -> bool {
    span.to.time_ms - span.from.time_ms > interval_ms * 3 / 2
}

fn remember(gaps: &mut Vec<Span>, gap: Span) {
    if gaps.len() == MAX_GAPS {
        gaps.remove(0);
    }
    gaps.push(gap);
}
