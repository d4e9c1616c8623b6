//! A series' calendar: the jobs and rushes that come at a time of day, on some days.
//!
//! A series is taken to be a background plus such runs. The gates forecast the background, and the
//! calendar says which runs may come on top of it, and how likely each is.
//!
//! Sharp `edges` are paired into runs. `discovery` groups those that keep to a time of day, and
//! `belief` weighs every `recurrence` of days by each group's record, which makes a `schedule`.
//! `sightings` follows the runs between trainings, and `agenda` lays out those to come. `habits`
//! keeps the records for longer than the history lasts.

mod agenda;
mod belief;
mod discovery;
mod edges;
mod habits;
mod recurrence;
mod run;
mod schedule;
mod sightings;
mod words;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub use self::{
    agenda::{Agenda, Occasion},
    habits::Habits,
    run::Run,
};
use self::{
    discovery::Evidence,
    habits::{Days, REMEMBERED_DAYS, Stray},
    schedule::Schedule,
    sightings::Sighting,
};
use crate::series::{
    Extent, Sample, View, Window, between,
    time::{DAY_MS, HOUR_MS, MINUTE_MS, Zone},
};

/// Runs are kept while the newest steps or the unpacked hours may show them.
const KEPT_STEPS: i64 = 320;
const KEPT_MS: i64 = 40 * HOUR_MS;

#[derive(Debug, Default, Serialize, Deserialize)]
struct Learnt {
    schedules: Vec<Schedule>,
    strays: Vec<Stray>,
    observed: Days,
    /// The clock that the schedules follow.
    zone: Zone,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Calendar {
    learnt: Arc<Learnt>,
    /// The newest runs, oldest first.
    sightings: Vec<Sighting>,
    /// When they were last brought up to date.
    sighted_ms: i64,
}

impl Calendar {
    /// From tidy `samples`, and from what `habits` know of the time before them. It also gives the
    /// samples' background.
    pub fn learn(
        samples: &[Sample],
        step_ms: i64,
        habits: &Habits,
        zone: &Zone,
    ) -> (Self, Vec<Sample>) {
        // Shorter steps only add noise, since schedules are set in minutes.
        let tick_ms = step_ms.max(MINUTE_MS);
        let ticks = Window::of(
            samples,
            tick_ms,
            (REMEMBERED_DAYS * DAY_MS / tick_ms) as usize,
        );
        let ticks: Vec<Sample> = ticks.view(zone).samples().collect();
        let first_ms = ticks.first().map_or(0, |first| first.time_ms);
        let now_ms = ticks.last().map_or(0, |last| last.time_ms) + tick_ms;

        let (found, unpaired) = run::pair(&edges::distinct(&ticks, tick_ms), &ticks);
        // An edge at the very start cannot be seen, since nothing comes before it.
        let known_from_ms = first_ms + tick_ms;
        let mut runs = habits.runs(now_ms - REMEMBERED_DAYS * DAY_MS..known_from_ms, zone);
        runs.extend(found);

        let observed = habits.observed_with(&ticks, tick_ms, zone);
        let evidence = Evidence {
            ticks: &ticks,
            tick_ms,
            now_ms,
            observed: &observed,
            zone,
        };
        let (schedules, mut sightings, strays) = discovery::discover(runs, &evidence);
        sightings::take_in(&mut sightings, &unpaired, &schedules, &ticks, zone);

        let mut background = samples.to_vec();
        for Sighting { run, .. } in &sightings {
            if run.start_ms < known_from_ms {
                // Only roughly remembered, so it cannot be taken out.
                let inside = between(&background, 0..run.end_ms() + tick_ms).len();
                background.drain(..inside.min(background.len() - 1));
            } else {
                run.remove_from(&mut background, tick_ms);
            }
        }
        let learnt = Learnt {
            strays: Stray::largest(&strays, now_ms, zone),
            schedules,
            observed,
            zone: zone.clone(),
        };
        let mut calendar = Self {
            learnt: Arc::new(learnt),
            sightings,
            sighted_ms: now_ms,
        };
        calendar.forget_old_runs(step_ms);
        (calendar, background)
    }

    fn forget_old_runs(&mut self, step_ms: i64) {
        let since_ms = self.sighted_ms
            - KEPT_MS
                .max(KEPT_STEPS * step_ms.min(HOUR_MS))
                .max(16 * step_ms);
        self.sightings
            .retain(|sighting| sighting.run.end_ms() > since_ms);
        self.sightings.shrink_to_fit();
    }

    pub fn is_empty(&self) -> bool {
        self.learnt.schedules.is_empty()
    }

    /// Whether [`Self::catch_up`] is due, lest an edge pass out of the newest steps unseen.
    #[inline]
    pub fn is_behind(&self, time_ms: i64, step_ms: i64) -> bool {
        time_ms > self.sighted_ms + sightings::catch_up_ms(step_ms) && !self.is_empty()
    }

    pub fn catch_up(&mut self, steps: View<'_>) {
        let steps = View {
            zone: &self.learnt.zone,
            ..steps
        };
        self.sightings = sightings::until_end_of(steps, &self.sightings, &self.learnt.schedules);
        self.sighted_ms = steps.end * steps.step_ms;
        let step_ms = steps.step_ms;
        self.forget_old_runs(step_ms);
    }

    /// What has run until the end of `steps`, and what may run from then until `until_ms`.
    pub fn agenda<'a>(&'a self, steps: View<'_>, until_ms: i64) -> Agenda<'a> {
        let schedules = &self.learnt.schedules;
        let sightings = sightings::until_end_of(steps, &self.sightings, schedules);
        Agenda::new(schedules, &sightings, steps, until_ms)
    }

    /// How far all runs together may take the series below and above its background.
    pub fn reach(&self) -> Extent {
        let heights = || self.learnt.schedules.iter().map(Schedule::greatest_height);
        Extent {
            low: heights().map(|height| height.min(0.0)).sum(),
            high: heights().map(|height| height.max(0.0)).sum(),
        }
    }

    pub fn habits(&self) -> Habits {
        let Learnt {
            schedules,
            strays,
            observed,
            ..
        } = &*self.learnt;
        let records = schedules.iter().map(|schedule| schedule.record.clone());
        Habits::new(records.collect(), strays.clone(), observed.clone())
    }

    /// One sentence for each schedule.
    pub fn in_words(&self, zone: &Zone) -> Vec<String> {
        self.learnt
            .schedules
            .iter()
            .map(|schedule| words::describe(schedule, zone))
            .collect()
    }
}
