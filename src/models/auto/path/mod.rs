//! Joins the two gates into one forecast, from which every call reads its intervals.
//!
//! The step gate speaks alone at first, and then hands over to the hourly one gradually. Its steps
//! also complete the newest hour before the hourly gate sees it. A part of a later hour is that
//! hour's forecast plus the usual detail within it. The calendar's runs come on top of all that.

mod scheduled;
mod stage;
mod within_hours;

use std::{borrow::Cow, ops::Range};

pub use self::{
    scheduled::{FUTURES, Scheduled, independent_score, rank_logits},
    stage::{Mean, Stage},
    within_hours::Hours,
};
use self::{stage::Average, within_hours::NewestHour};
use super::{
    calendar::Agenda,
    experts::mean_deviation,
    fit::{Background, ByStep, steps_before_handover},
    gate::{self, SlotForecast},
};
use crate::{
    models::{
        distribution::unseen_scatter,
        events::{EventState, Stretches, shifted},
    },
    series::{
        Bounds, View,
        time::{HOUR_MS, WEEK_MS, Zone, steps_covering},
    },
    stats::mean,
};

pub struct Path<'a> {
    /// Of the background. Each is unset where the span does not need it.
    pub(super) steps: Option<Stage>,
    pub(super) hours: Option<Hours<'a>>,
    /// Of the usual forecast. Events may make it start before `asked_ms`, and end after it.
    pub(super) span_ms: Range<i64>,
    /// From where the series ends.
    pub(super) asked_ms: Range<i64>,
    pub stretches: Stretches,
    /// The newest steps, where an event has kept some from the model.
    pub(super) set_aside: Option<View<'a>>,
    /// As it was at the origin, with its newest runs and without them.
    pub(super) observed: &'a Background,
    pub(super) background: Cow<'a, Background>,
    pub(super) scheduled: Scheduled<'a>,
    /// Otherwise it holds a named model's forecast.
    pub is_from_the_gates: bool,
    pub(super) zone: &'a Zone,
}

/// What errors are judged by while a gate has too few values.
fn scatter_of(recent: View<'_>) -> f64 {
    mean_deviation(recent).max(unseen_scatter(recent.present()))
}

fn first_steps(by_step: &ByStep, count: usize, bounds: Bounds, zone: &Zone) -> Stage {
    let recent = by_step.window.view(zone);
    let situation = || by_step.situation(zone, &(0..count).collect::<Vec<usize>>());
    let mut forecast =
        gate::BY_STEP.forecast(recent, count, || scatter_of(recent), bounds, situation);
    by_step.allow_for_bursts(&mut forecast.slots, bounds);
    Stage {
        forecast,
        first_slot: recent.end,
        slot_ms: recent.step_ms,
    }
}

/// `fitted` without the runs that the `agenda` has seen in its newest slots.
pub fn background_of<'a>(
    fitted: &'a Background,
    agenda: &Agenda<'_>,
    zone: &Zone,
) -> Cow<'a, Background> {
    if agenda.past.is_empty() {
        Cow::Borrowed(fitted)
    } else {
        Cow::Owned(fitted.without(&agenda.past, zone))
    }
}

impl<'a> Path<'a> {
    /// From the end of the newest step until `until_ms`.
    pub fn new(
        fitted: &'a Background,
        agenda: Agenda<'a>,
        until_ms: i64,
        bounds: Bounds,
        zone: &'a Zone,
    ) -> Self {
        let steps = fitted.steps(zone);
        let span_ms = steps.end * steps.step_ms..until_ms;
        let background = background_of(fitted, &agenda, zone);
        let (steps, hours) = Self::stages(
            &background,
            fitted.by_step.as_ref(),
            span_ms.clone(),
            bounds,
            zone,
        );
        Self {
            steps,
            hours,
            asked_ms: span_ms.clone(),
            span_ms,
            stretches: Stretches::default(),
            set_aside: None,
            observed: fitted,
            background,
            scheduled: Scheduled::new(agenda),
            is_from_the_gates: true,
            zone,
        }
    }

    /// Another model's forecast with this series' detail within hours. `steps` follow each other from
    /// the origin, and `hours` from the one that holds it. Either may be empty.
    pub fn through(
        fitted: &'a Background,
        steps: Vec<SlotForecast>,
        hours: Vec<SlotForecast>,
        until_ms: i64,
        zone: &'a Zone,
    ) -> Self {
        let recent = fitted.steps(zone);
        let origin_ms = recent.end * recent.step_ms;
        let hours = Stage::of(hours, origin_ms, recent.step_ms.max(HOUR_MS));
        Self {
            steps: Stage::of(steps, origin_ms, recent.step_ms),
            hours: hours.map(|stage| Hours::new(stage, fitted.by_step.as_ref(), zone)),
            span_ms: origin_ms..until_ms,
            asked_ms: origin_ms..until_ms,
            stretches: Stretches::default(),
            set_aside: None,
            observed: fitted,
            background: Cow::Borrowed(fitted),
            scheduled: Scheduled::new(Agenda::default()),
            is_from_the_gates: false,
            zone,
        }
    }

    /// `detail` gives the hours their shape.
    fn stages(
        background: &Background,
        detail: Option<&'a ByStep>,
        span_ms: Range<i64>,
        bounds: Bounds,
        zone: &'a Zone,
    ) -> (Option<Stage>, Option<Hours<'a>>) {
        let (by_step, by_hour) = (background.by_step.as_ref(), &background.by_hour);
        let recent = background.steps(zone);
        let until_ms = span_ms.end;

        let count = steps_covering(until_ms - span_ms.start, recent.step_ms).max(1);
        let alone = steps_before_handover(recent.step_ms);
        if let Some(by_step) = by_step.filter(|_| count <= alone) {
            return (Some(first_steps(by_step, count, bounds, zone)), None);
        }
        // All the steps are forecast whatever the span, so that no answer depends on how much was
        // asked.
        let with_handover = alone + alone / 2;
        let mut steps = by_step.map(|by_step| first_steps(by_step, with_handover, bounds, zone));
        let seen = by_hour.view(zone);
        let newest = steps
            .as_ref()
            .zip(by_step)
            .map_or(NewestHour::as_seen(seen), |(steps, by_step)| {
                NewestHour::completed(seen, steps, by_step)
            });
        // Until there are enough hours to judge, the steps know best where the series stands.
        let completed = match &steps {
            Some(steps) if !gate::can_judge(seen) => {
                let unblended = steps.forecast.slots.iter().take(alone);
                vec![mean(unblended.map(|step| step.mean))]
            }
            _ => [seen.settled().values, &[newest.whole]].concat(),
        };
        let known = View {
            values: &completed,
            ..seen
        };

        let handover_end_ms = steps.as_ref().map_or(0, Stage::end_ms);
        // One more, since a part of an hour looks at the next.
        let count = steps_covering(
            until_ms.max(handover_end_ms) - known.end * known.step_ms,
            known.step_ms,
        ) + 1;
        let leads: Vec<usize> = (0..count).collect();
        let forecast = gate::BY_HOUR.forecast(
            known,
            count,
            || scatter_of(recent),
            bounds,
            || by_hour.situation(known, &leads),
        );
        let mut stage = Stage {
            forecast,
            first_slot: known.end,
            slot_ms: known.step_ms,
        };
        stage.start_with(newest.onward);
        let hours = Hours::new(stage, detail, zone);
        if let Some(steps) = &mut steps {
            hand_over(steps, &hours, alone, bounds);
        }
        (steps, Some(hours))
    }

    /// Lays the `events` within `asked_ms` over it.
    pub fn with_events(mut self, events: &'a EventState, asked_ms: Range<i64>) -> Self {
        let step_ms = self.observed.steps(self.zone).step_ms;
        let usual = |span_ms: Range<i64>| self.usual_over(&[span_ms], 0).expected;
        self.stretches = Stretches::new(
            events,
            asked_ms.clone(),
            self.span_ms.start,
            step_ms,
            self.zone,
            usual,
        );
        let days_off = self.stretches.iter().filter(|own| own.shift_ms != 0);
        let shifts: Vec<_> = days_off
            .map(|own| (own.span_ms.clone(), own.shift_ms))
            .collect();
        if !shifts.is_empty() {
            self.scheduled = Scheduled::new(self.scheduled.agenda.with_days_off(&shifts));
        }
        self.set_aside = events
            .observed(self.zone)
            .filter(|_| asked_ms.start > self.span_ms.start);
        self.asked_ms = asked_ms;
        self
    }

    /// The mean over `spans_ms`, which are in order and not empty.
    pub fn over(&self, spans_ms: &[Range<i64>]) -> Mean {
        let (expected, distribution) = self.stretches.over(spans_ms, |spans_ms, shift_ms| {
            let usual = self.usual_over(spans_ms, shift_ms);
            (usual.expected, usual.distribution)
        });
        Mean {
            distribution,
            expected,
        }
    }

    /// The same before any factor, with the background of `shift_ms` later.
    pub fn usual_over(&self, spans_ms: &[Range<i64>], shift_ms: i64) -> Mean {
        let background = self.background_over(&shifted(spans_ms, shift_ms));
        if self.scheduled.agenda.occasions.is_empty() {
            return background;
        }
        self.scheduled
            .on_top_of(background, &self.within_its_span(spans_ms))
    }

    /// What lies beyond its end is moved back by whole weeks, as the background repeats its last one.
    fn within_its_span(&self, spans_ms: &[Range<i64>]) -> Vec<Range<i64>> {
        let end_ms = self.span_ms.end;
        if end_ms - self.span_ms.start < WEEK_MS {
            return spans_ms.to_vec();
        }
        let mut pieces = Vec::with_capacity(spans_ms.len());
        for span in spans_ms {
            let mut start_ms = span.start;
            while start_ms < span.end {
                let back_ms = ((start_ms - end_ms).div_euclid(WEEK_MS) + 1).max(0) * WEEK_MS;
                let until_ms = span.end.min(end_ms + back_ms);
                pieces.push(start_ms - back_ms..until_ms - back_ms);
                start_ms = until_ms;
            }
        }
        pieces
    }

    /// The schedules that it rests on, in words.
    pub fn schedules(&self) -> Vec<String> {
        self.scheduled.agenda.in_words(self.zone)
    }

    /// The same without the runs.
    pub fn background_over(&self, spans_ms: &[Range<i64>]) -> Mean {
        let steps_end_ms = match (&self.steps, &self.hours) {
            (Some(steps), Some(_)) => steps.end_ms(),
            (Some(_), None) => i64::MAX,
            (None, _) => 0,
        };
        let mut near = Average::default();
        let mut far = Average::default();
        for span in spans_ms {
            if let Some(steps) = &self.steps {
                // A time of use may begin before the origin. The first step speaks for all of that.
                let past_ms = span.end.min(self.span_ms.start) - span.start;
                if past_ms > 0 {
                    near.add(steps.slot(steps.first_slot), past_ms);
                }
                for piece in
                    steps.pieces(span.start.max(self.span_ms.start)..span.end.min(steps_end_ms))
                {
                    near.add(
                        steps.slot(piece.start / steps.slot_ms),
                        piece.end - piece.start,
                    );
                }
            }
            if let Some(hours) = &self.hours {
                for piece in hours.stage.pieces(span.start.max(steps_end_ms)..span.end) {
                    far.add(&hours.over(piece.clone()), piece.end - piece.start);
                }
            }
        }
        let of_near = || near.of_mean(self.steps.as_ref().map_or(i64::MAX, |steps| steps.slot_ms));
        let of_far = || {
            far.of_mean(
                self.hours
                    .as_ref()
                    .map_or(i64::MAX, |hours| hours.stage.slot_ms),
            )
        };
        match (near.covered_ms, far.covered_ms) {
            (_, 0) => of_near(),
            (0, _) => of_far(),
            (near_ms, far_ms) => {
                let share = far_ms as f64 / (near_ms + far_ms) as f64;
                Mean {
                    distribution: of_near().distribution.toward(&of_far().distribution, share),
                    expected: near.mean + share * (far.mean - near.mean),
                }
            }
        }
    }

    /// Each kind of expert's mean weight along the span, largest first.
    pub fn weights(&self) -> Vec<(&'static str, f64)> {
        let mut by_name: Vec<(&'static str, f64)> = Vec::new();
        // The gates count as if the steps ended halfway through the handover.
        let handover_ms = match (&self.steps, &self.hours) {
            (Some(steps), Some(_)) => {
                self.span_ms.start + (steps.end_ms() - self.span_ms.start) * 5 / 6
            }
            (Some(_), None) => self.span_ms.end,
            (None, _) => self.span_ms.start,
        };
        let near = self
            .steps
            .as_ref()
            .map(|steps| (steps, self.span_ms.start..handover_ms.min(self.span_ms.end)));
        let far = self
            .hours
            .as_ref()
            .map(|hours| (&hours.stage, handover_ms..self.span_ms.end));
        for (stage, span_ms) in near.into_iter().chain(far) {
            for (name, weight) in stage.forecast.names.iter().zip(stage.weights_over(span_ms)) {
                match by_name.iter_mut().find(|(known, _)| known == name) {
                    Some((_, sum)) => *sum += weight,
                    None => by_name.push((name, weight)),
                }
            }
        }
        let total: f64 = by_name.iter().map(|(_, weight)| weight).sum();
        by_name.retain(|(_, weight)| *weight > 0.0);
        by_name.iter_mut().for_each(|(_, weight)| *weight /= total);
        by_name.sort_by(|(_, a), (_, b)| b.total_cmp(a));
        by_name
    }
}

/// Moves the steps after the first `alone` ever closer to what the hours say of them.
fn hand_over(steps: &mut Stage, hours: &Hours<'_>, alone: usize, bounds: Bounds) {
    let blended = steps.forecast.slots.len() - alone;
    for (lead, step) in steps.forecast.slots.iter_mut().enumerate().skip(alone) {
        let start_ms = (steps.first_slot + lead as i64) * steps.slot_ms;
        let mut by_hours = Average::default();
        for piece in hours.stage.pieces(start_ms..start_ms + steps.slot_ms) {
            by_hours.add(&hours.over(piece.clone()), piece.end - piece.start);
        }
        let share = (lead + 1 - alone) as f64 / (blended + 1) as f64;
        step.distribution = step
            .distribution
            .toward(&by_hours.distribution.within(bounds), share);
        step.mean += share * (bounds.clamp(by_hours.mean) - step.mean);
    }
}
