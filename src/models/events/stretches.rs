//! The parts of a forecast that events change, and how.
//!
//! Where events overlap, a day off applies first and once, and the planned factors then multiply.

use std::{borrow::Cow, ops::Range};

use super::{
    EventState,
    days_off::{self, StandIn},
    effects::{Factor, MOST_DOUBT},
    evidence::Evidence,
};
use crate::{
    models::distribution::Distribution,
    series::{
        event::{EventKind, merged},
        time::{DAY_MS, MINUTE_MS, Zone},
    },
};

/// The newest steps speak for so many after them, and this long at least.
const NEAR_STEPS: i64 = 12;
const NEAR_MS: i64 = 15 * MINUTE_MS;

/// During it, the series is `factor` times what is usual `shift_ms` later, plus `offset`.
#[derive(Clone, Debug)]
pub struct Stretch {
    pub span_ms: Range<i64>,
    pub shift_ms: i64,
    pub offset: f64,
    pub factor: f64,
    /// The standard deviation of the factor's logarithm.
    pub doubt: f64,
}

impl Stretch {
    pub fn usual(span_ms: Range<i64>) -> Self {
        Self::of(span_ms, StandIn::default(), Factor::ONE)
    }

    fn of(span_ms: Range<i64>, stand_in: StandIn, factor: Factor) -> Self {
        Self {
            span_ms,
            shift_ms: stand_in.shift_ms,
            offset: stand_in.offset,
            factor: factor.value,
            doubt: factor.doubt,
        }
    }

    /// Whether the load may be anything.
    pub fn is_unknown(&self) -> bool {
        self.doubt >= MOST_DOUBT && self.factor == 1.0
    }

    /// The factor in a future with this standard normal `score`. Its mean stays the same.
    pub fn factor_at(&self, score: f64) -> f64 {
        self.factor * (self.doubt * (score - self.doubt / 2.0)).exp()
    }

    pub fn applied_to(&self, usual: f64) -> f64 {
        self.factor * (usual + self.offset)
    }

    fn apply(&self, (expected, usual): (f64, Distribution)) -> (f64, Distribution) {
        let expected = self.applied_to(expected);
        let scaled = usual.map(|knot| self.applied_to(knot));
        if self.doubt == 0.0 {
            return (expected, scaled);
        }
        let errors =
            Distribution::logistic(0.0, self.doubt).map(|own| expected.abs() * own.exp_m1());
        (expected, scaled.with_noise(&errors))
    }
}

pub fn shifted(spans_ms: &[Range<i64>], shift_ms: i64) -> Cow<'_, [Range<i64>]> {
    if shift_ms == 0 {
        return Cow::Borrowed(spans_ms);
    }
    let later = |span: &Range<i64>| span.start + shift_ms..span.end + shift_ms;
    spans_ms.iter().map(later).collect()
}

/// In order, and apart from each other. All other time is usual.
#[derive(Default)]
pub struct Stretches(Vec<Stretch>);

/// What a series' coming time is worked out from.
struct Setting<'a, U> {
    state: &'a EventState,
    /// From where the series ends.
    span_ms: Range<i64>,
    /// Where the usual forecast starts.
    learnt_until_ms: i64,
    step_ms: i64,
    zone: &'a Zone,
    usual: U,
}

impl<U: Fn(Range<i64>) -> f64> Setting<'_, U> {
    fn evidence_since(&self, since_ms: i64) -> Evidence {
        let since_ms = since_ms.max(self.learnt_until_ms);
        Evidence::since(since_ms, self.state.observed(self.zone), &self.state.events)
    }

    /// Each day of the days off, counted from the start of its span.
    fn days_off(&self) -> Vec<(Range<i64>, StandIn)> {
        let spans_ms = self
            .state
            .within(self.span_ms.clone())
            .filter(|(event, _)| event.kind == EventKind::DayOff)
            .map(|(_, span)| span);
        let mut days = Vec::new();
        for span_ms in merged(spans_ms.collect()) {
            let start_of = |day: i64| self.zone.shifted(span_ms.start, day * DAY_MS);
            let first = ((self.span_ms.start - span_ms.start) / DAY_MS - 1).max(0);
            let own = (first..)
                .map(|day| start_of(day).max(span_ms.start)..start_of(day + 1).min(span_ms.end))
                .take_while(|day_ms| day_ms.start < span_ms.end.min(self.span_ms.end))
                .filter(|day_ms| day_ms.end > self.span_ms.start);
            for day_ms in own {
                let start_ms = day_ms.start.max(self.learnt_until_ms);
                let stand_in = days_off::stand_in(start_ms, self.step_ms, self.zone, &self.usual);
                let is_refuted = day_ms.start < self.span_ms.start
                    && self
                        .evidence_since(day_ms.start)
                        .refutes(stand_in, &self.usual);
                days.push((
                    day_ms,
                    if is_refuted {
                        StandIn::default()
                    } else {
                        stand_in
                    },
                ));
            }
        }
        days
    }

    /// `today` is the day off that is under way.
    fn factors(&self, today: Option<&(Range<i64>, StandIn)>) -> Vec<(Range<i64>, Factor)> {
        let origin_ms = self.span_ms.start;
        let mut factors: Vec<(Range<i64>, Factor)> = self
            .state
            .within(self.span_ms.clone())
            .filter(|(event, _)| event.kind == EventKind::Planned)
            .map(|(event, span)| (span, Factor::of(event, &self.state.effects)))
            .collect();
        // All that is under way is revised as one, until the first part of it ends.
        let under_way = || factors.iter().filter(|(span, _)| span.start < origin_ms);
        let is_planned = under_way().next().is_some();
        let spans_ms = under_way()
            .map(|(span, _)| span)
            .chain(today.map(|(day, _)| day));
        let Some(common_ms) = spans_ms
            .cloned()
            .reduce(|a, b| a.start.max(b.start)..a.end.min(b.end))
        else {
            return factors;
        };
        let declared = under_way().fold(Factor::ONE, |all, (_, own)| all.times(*own));
        let stand_in = today.map(|(_, stand_in)| *stand_in).unwrap_or_default();
        let [near, far] =
            self.evidence_since(common_ms.start)
                .revise(declared, stand_in, &self.usual);
        for (span, _) in factors
            .iter_mut()
            .filter(|(span, _)| span.start < origin_ms)
        {
            span.start = common_ms.end;
        }
        let near_end_ms = (origin_ms + NEAR_MS.max(NEAR_STEPS * self.step_ms)).min(common_ms.end);
        factors.push((origin_ms..near_end_ms, near));
        // A day off has no factor, and how its night went says little about its day.
        if is_planned {
            factors.push((near_end_ms..common_ms.end, far));
        }
        factors
    }
}

impl Stretches {
    /// Those within `span_ms`, which starts where the series ends. `usual` gives the expected mean over
    /// any time from `learnt_until_ms` to [`EventState::needed_until_ms`].
    pub fn new(
        state: &EventState,
        span_ms: Range<i64>,
        learnt_until_ms: i64,
        step_ms: i64,
        zone: &Zone,
        usual: impl Fn(Range<i64>) -> f64,
    ) -> Self {
        if !state.touches(span_ms.clone()) {
            return Self::default();
        }
        let origin_ms = span_ms.start;
        let setting = Setting {
            state,
            span_ms,
            learnt_until_ms,
            step_ms,
            zone,
            usual,
        };
        let days_off = setting.days_off();
        let factors = setting.factors(days_off.first().filter(|(day, _)| day.start < origin_ms));

        let spans_ms = days_off
            .iter()
            .map(|own| &own.0)
            .chain(factors.iter().map(|own| &own.0));
        let mut cuts_ms: Vec<i64> = spans_ms.flat_map(|span| [span.start, span.end]).collect();
        cuts_ms.sort_unstable();
        cuts_ms.dedup();
        let stretch = |ends: &[i64]| {
            let stand_in = days_off.iter().find(|(day, _)| day.contains(&ends[0]));
            let factor = factors
                .iter()
                .filter(|(span, _)| span.contains(&ends[0]))
                .map(|(_, factor)| *factor)
                .reduce(Factor::times);
            (stand_in.is_some() || factor.is_some()).then(|| {
                Stretch::of(
                    ends[0]..ends[1],
                    stand_in.map(|(_, own)| *own).unwrap_or_default(),
                    factor.unwrap_or(Factor::ONE),
                )
            })
        };
        Self(cuts_ms.windows(2).filter_map(stretch).collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Stretch> {
        self.0.iter()
    }

    /// All of `span_ms` in stretches, usual ones included.
    pub fn covering(&self, span_ms: Range<i64>) -> Vec<Stretch> {
        let first = self
            .0
            .partition_point(|own| own.span_ms.end <= span_ms.start);
        let mut parts = Vec::new();
        let mut reached_ms = span_ms.start;
        for own in self.0[first..]
            .iter()
            .take_while(|own| own.span_ms.start < span_ms.end)
        {
            parts.push(Stretch::usual(reached_ms..own.span_ms.start));
            let start_ms = own.span_ms.start.max(span_ms.start);
            reached_ms = own.span_ms.end.min(span_ms.end);
            parts.push(Stretch {
                span_ms: start_ms..reached_ms,
                ..*own
            });
        }
        parts.push(Stretch::usual(reached_ms..span_ms.end));
        parts.retain(|part| !part.span_ms.is_empty());
        parts
    }

    /// The expected value and the distribution of the mean over `spans_ms`. `usual` gives both for some
    /// spans, read so much later.
    pub fn over(
        &self,
        spans_ms: &[Range<i64>],
        usual: impl Fn(&[Range<i64>], i64) -> (f64, Distribution),
    ) -> (f64, Distribution) {
        if self.is_empty() {
            return usual(spans_ms, 0);
        }
        let (plain, changed): (Vec<Stretch>, Vec<Stretch>) = spans_ms
            .iter()
            .flat_map(|span_ms| self.covering(span_ms.clone()))
            .partition(|part| part.shift_ms == 0 && part.factor == 1.0 && part.doubt == 0.0);
        if changed.is_empty() {
            return usual(spans_ms, 0);
        }
        let plain: Vec<Range<i64>> = plain.into_iter().map(|part| part.span_ms).collect();
        let mut covered_ms: i64 = plain.iter().map(|span| span.end - span.start).sum();
        let mut all = if plain.is_empty() {
            Default::default()
        } else {
            usual(&plain, 0)
        };
        for part in changed {
            let own = part.apply(usual(std::slice::from_ref(&part.span_ms), part.shift_ms));
            let length_ms = part.span_ms.end - part.span_ms.start;
            covered_ms += length_ms;
            let share = length_ms as f64 / covered_ms as f64;
            all = (all.0 + share * (own.0 - all.0), all.1.toward(&own.1, share));
        }
        all
    }
}
