//! What has run until a forecast's origin, and what may run after it.

use std::ops::Range;

use super::{
    belief::State,
    habits::on_day,
    recurrence::{Date, Pattern},
    run::Run,
    schedule::{Schedule, VARIANTS},
    sightings::{BEGUN_SHARE, Sighting},
    words,
};
use crate::series::{
    View,
    time::{DAY_MS, Zone},
};

/// A less likely run is left out. No quantile that the gates know would show it.
const LEAST_CHANCE: f64 = 0.004;
/// A forecast is said to rest on a schedule if one of its runs has this chance.
const TELLING_CHANCE: f64 = 0.1;

/// A day on which a schedule may run.
#[derive(Clone)]
pub struct Occasion {
    /// Its schedule's position, and its day.
    pub schedule: usize,
    pub day: i64,
    pub chance: f64,
    /// For each state of the schedule's belief, its weight and the chance in it.
    pub by_state: Vec<(f64, f64)>,
    /// What the run may look like. There is at least one.
    pub variants: Vec<Run>,
    /// All that they cover.
    pub span_ms: Range<i64>,
}

#[derive(Default)]
pub struct Agenda<'a> {
    schedules: &'a [Schedule],
    /// The newest runs, of which the last may not be over.
    pub past: Vec<Run>,
    /// In the order of their starts.
    pub occasions: Vec<Occasion>,
    /// The schedules that would have an occasion in the span, were it one of their days.
    resting: Vec<usize>,
}

impl Occasion {
    fn new(
        schedule: usize,
        day: i64,
        by_state: Vec<(f64, f64)>,
        variants: Vec<Run>,
    ) -> Option<Self> {
        let start_ms = variants.iter().map(|run| run.start_ms).min()?;
        let end_ms = variants.iter().map(Run::end_ms).max()?;
        let chance = by_state
            .iter()
            .map(|(weight, chance)| weight * chance)
            .sum();
        Some(Self {
            schedule,
            day,
            chance,
            by_state,
            variants,
            span_ms: start_ms..end_ms,
        })
    }
}

/// How a run that has `begun` may go on: as long as those of the `variants` that are not over yet.
fn continuations(begun: &Run, variants: &[Run], now_ms: i64, step_ms: i64) -> Vec<Run> {
    let age_ms = now_ms - begun.start_ms;
    let continued = |variant: &Run, length_ms: i64| {
        // A rise that reaches the newest step and is still short of the usual height goes on.
        let is_rising = begun.rise_ms + step_ms >= age_ms
            && age_ms <= variant.rise_ms + variant.rise_ms / 2 + step_ms
            && variant.height / begun.height > 1.0;
        let (height, rise_ms) = if is_rising {
            (variant.height, variant.rise_ms.max(age_ms))
        } else {
            (begun.height, begun.rise_ms)
        };
        let length_ms = length_ms.max(rise_ms + 1);
        Run {
            start_ms: begun.start_ms,
            rise_ms,
            length_ms,
            height,
            last_height: height,
            ..*variant
        }
    };
    // One that would have ended within the newest step does not show it yet.
    let lasting = variants
        .iter()
        .filter(|variant| variant.length_ms + variant.fall_ms / 2 + step_ms / 2 > age_ms);
    let lasting: Vec<Run> = lasting
        .map(|variant| continued(variant, variant.length_ms))
        .collect();
    if !lasting.is_empty() {
        return lasting;
    }
    // It has outlasted all earlier runs, and may go on for up to half as long again.
    let overdue = |(index, variant): (usize, &Run)| {
        continued(
            variant,
            age_ms + age_ms * index as i64 / (2 * VARIANTS) as i64,
        )
    };
    variants.iter().enumerate().map(overdue).collect()
}

fn occasion(
    index: usize,
    schedule: &Schedule,
    day: i64,
    sightings: &[Sighting],
    steps: View<'_>,
) -> Option<Occasion> {
    let zone = steps.zone;
    let now_ms = steps.end * steps.step_ms;
    let is_its_own =
        |own: &&Sighting| own.schedule == index && schedule.day_of(own.run.start_ms, zone).0 == day;
    if let Some(Sighting { run, .. }) = sightings.iter().rfind(is_its_own) {
        let variants = (!run.is_over())
            .then(|| continuations(run, &schedule.variants(day), now_ms, steps.step_ms))?;
        return Occasion::new(index, day, vec![(1.0, 1.0)], variants);
    }
    let around = Date::around(day);
    if schedule.belief.chance(&around) < LEAST_CHANCE {
        return None;
    }
    let midnight_ms = on_day(schedule.typical, day, zone).start_ms - schedule.typical.start_ms;
    let mut variants = schedule.variants(day);
    variants
        .iter_mut()
        .for_each(|run| run.start_ms += midnight_ms);
    // A run that would have been seen by now is ruled out, which makes a day without one likelier.
    let newest_ms = steps
        .observed()
        .next_back()
        .map_or(now_ms, |(slot, _)| (slot + 1) * steps.step_ms);
    let unseen_ms = |run: &Run| (2.0 * BEGUN_SHARE * (run.rise_ms + steps.step_ms) as f64) as i64;
    variants.retain(|run| run.start_ms + unseen_ms(run) > newest_ms);
    let left = variants.len() as f64 / VARIANTS as f64;
    let given_none_yet = |state: &State| {
        let chance = state.chance(&around);
        (
            f64::from(state.weight),
            chance * left / (chance * left + 1.0 - chance),
        )
    };
    Occasion::new(
        index,
        day,
        schedule.belief.0.iter().map(given_none_yet).collect(),
        variants,
    )
}

impl<'a> Agenda<'a> {
    pub(super) fn new(
        schedules: &'a [Schedule],
        sightings: &[Sighting],
        steps: View<'_>,
        until_ms: i64,
    ) -> Self {
        let now_ms = steps.end * steps.step_ms;
        let mut agenda = Self {
            schedules,
            past: sightings.iter().map(|own| own.run).collect(),
            ..Self::default()
        };
        for (index, schedule) in schedules.iter().enumerate() {
            let day_from = |time_ms: i64| {
                (steps.zone.local_ms(time_ms) - schedule.typical.start_ms).div_euclid(DAY_MS)
            };
            let lasting = sightings
                .iter()
                .filter(|own| own.schedule == index && !own.run.is_over());
            let first_day = lasting
                .map(|own| schedule.day_of(own.run.start_ms, steps.zone).0)
                .fold(
                    day_from(now_ms - schedule.leeway_ms - steps.step_ms) + 1,
                    i64::min,
                );
            let days = first_day..=day_from(until_ms + schedule.leeway_ms);
            let count = agenda.occasions.len();
            let occasions = days.filter_map(|day| occasion(index, schedule, day, sightings, steps));
            agenda
                .occasions
                .extend(occasions.filter(|own| own.span_ms.start < until_ms));
            let is_likely = agenda.occasions[count..]
                .iter()
                .any(|own| own.chance >= TELLING_CHANCE);
            if is_likely || day_from(until_ms) > day_from(now_ms) {
                agenda.resting.push(index);
            }
        }
        agenda.occasions.sort_by_key(|own| own.span_ms.start);
        agenda
    }

    /// Gives each span the weekly runs of the time that lies its shift later. Those that keep to dates,
    /// such as a month-end batch, stay where they are.
    pub fn with_days_off(mut self, shifts_ms: &[(Range<i64>, i64)]) -> Self {
        let is_weekly = |own: &Occasion| {
            let likeliest = self.schedules[own.schedule].belief.0.first();
            likeliest.is_some_and(|state| {
                matches!(
                    state.recurrence.pattern,
                    Pattern::Daily | Pattern::Weekdays(_)
                )
            })
        };
        let start_ms = |own: &Occasion| {
            let starts_ms = own.variants.iter().map(|run| run.start_ms);
            starts_ms.sum::<i64>() / own.variants.len() as i64
        };
        let mut moved = Vec::new();
        for own in self.occasions.iter().filter(|own| is_weekly(own)) {
            let places = shifts_ms
                .iter()
                .filter(|(span, shift_ms)| span.contains(&(start_ms(own) - shift_ms)));
            for (_, shift_ms) in places {
                let mut copy = own.clone();
                copy.span_ms = own.span_ms.start - shift_ms..own.span_ms.end - shift_ms;
                copy.variants
                    .iter_mut()
                    .for_each(|run| run.start_ms -= shift_ms);
                moved.push(copy);
            }
        }
        let is_off = |own: &Occasion| {
            shifts_ms
                .iter()
                .any(|(span, _)| span.contains(&start_ms(own)))
        };
        self.occasions
            .retain(|own| !(is_weekly(own) && is_off(own)));
        self.occasions.append(&mut moved);
        self.occasions.sort_by_key(|own| own.span_ms.start);
        self
    }

    /// The schedules that the forecast rests on, whether it expects their runs or knows to expect none.
    pub fn in_words(&self, zone: &Zone) -> Vec<String> {
        self.resting
            .iter()
            .map(|index| words::describe(&self.schedules[*index], zone))
            .collect()
    }
}
