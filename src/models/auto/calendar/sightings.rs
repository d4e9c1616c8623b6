//! Recognises a schedule's runs as they begin and end, between two trainings.

use serde::{Deserialize, Serialize};

use super::{
    edges::{self, Edge},
    run::{ENDLESS_MS, Run},
    schedule::Schedule,
};
use crate::series::{
    Sample, View,
    time::{HOUR_MS, Zone},
};

/// Edges within so many of the newest steps are sought afresh each time, since the steps after an edge
/// say more about it. Where the steps are hours, only the newest few still show the runs.
fn fresh_steps(step_ms: i64) -> i64 {
    if step_ms < HOUR_MS { 160 } else { 6 }
}

/// The sightings are brought up to date this often, so that each edge is seen with enough steps after it.
pub fn catch_up_ms(step_ms: i64) -> i64 {
    fresh_steps(step_ms) / 3 * step_ms
}

/// A run has begun once it has this share of its typical height.
pub const BEGUN_SHARE: f64 = 0.25;
/// Before its usual starts, or once it is over, it takes this share. Less is a blip of the background,
/// and must not pass for the day's run while that may still come.
const CONVINCING_SHARE: f64 = 0.55;
/// It has ended with a fall by this share of its height. If less than the rest of that is left
/// without any fall, it has faded away.
const ENDED_SHARE: f64 = 0.5;
const FADED_SHARE: f64 = 0.3;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Sighting {
    /// Its position among the schedules.
    pub schedule: usize,
    pub run: Run,
    /// The level that it rose from. It matters only while the run lasts.
    pub before: f64,
}

fn begun_by(
    edge: &Edge,
    sightings: &[Sighting],
    schedules: &[Schedule],
    zone: &Zone,
) -> Option<Sighting> {
    let is_its_run = |(index, schedule): &(usize, &Schedule)| {
        let (day, late_ms) = schedule.day_of(edge.span_ms.start, zone);
        let is_that_days = |own: &Sighting| {
            own.schedule == *index && schedule.day_of(own.run.start_ms, zone).0 == day
        };
        let least_share = if schedule.is_early(late_ms) {
            CONVINCING_SHARE
        } else {
            BEGUN_SHARE
        };
        late_ms.abs() <= schedule.leeway_ms
            && edge.size / schedule.typical.height >= least_share
            && !sightings
                .iter()
                .rev()
                .take(4 * schedules.len())
                .any(is_that_days)
    };
    let lateness =
        |(_, schedule): &(usize, &Schedule)| schedule.day_of(edge.span_ms.start, zone).1.abs();
    let (schedule, _) = schedules
        .iter()
        .enumerate()
        .filter(is_its_run)
        .min_by_key(lateness)?;
    Some(Sighting {
        schedule,
        run: Run::begun_by(edge),
        before: edge.before,
    })
}

/// Goes on from `sightings` with the `edges` among `ticks`. A run that neither ends nor lasts as its
/// schedule's do is dropped, and so becomes a part of the background.
pub fn take_in(
    sightings: &mut Vec<Sighting>,
    edges: &[Edge],
    schedules: &[Schedule],
    ticks: &[Sample],
    zone: &Zone,
) {
    let Some(newest) = ticks.last() else { return };
    let is_in_time = |own: &Sighting, time_ms: i64| {
        time_ms - own.run.start_ms <= schedules[own.schedule].longest_ms()
    };
    for edge in edges {
        let is_ended = |own: &Sighting| {
            !own.run.is_over()
                && edge.span_ms.start > own.run.start_ms
                && -edge.size / own.run.height >= ENDED_SHARE
                && is_in_time(own, edge.span_ms.start)
        };
        let misfit = |own: &Sighting| (edge.size + own.run.height).abs();
        let ended = (0..sightings.len())
            .filter(|index| is_ended(&sightings[*index]))
            .min_by(|a, b| misfit(&sightings[*a]).total_cmp(&misfit(&sightings[*b])));
        let Some(index) = ended else {
            sightings.extend(begun_by(edge, sightings, schedules, zone));
            continue;
        };
        let own = &mut sightings[index];
        own.run = own.run.ended_by(edge);
        let schedule = &schedules[own.schedule];
        let may_still_come =
            schedule.day_of(edge.span_ms.start, zone).1.abs() <= schedule.leeway_ms;
        if may_still_come && own.run.height / schedule.typical.height < CONVINCING_SHARE {
            sightings.remove(index);
        }
    }
    sightings.retain(|own| {
        let left = (newest.value - own.before) / own.run.height;
        own.run.is_over() || (left >= FADED_SHARE && is_in_time(own, newest.time_ms))
    });
}

/// The runs as they were known at the end of `steps`, which may lie before the `known` ones end.
pub fn until_end_of(steps: View<'_>, known: &[Sighting], schedules: &[Schedule]) -> Vec<Sighting> {
    let Some(smallest) = schedules
        .iter()
        .map(|own| own.typical.height.abs())
        .reduce(f64::min)
    else {
        return Vec::new();
    };
    let fresh = fresh_steps(steps.step_ms);
    // An edge on the border of the fresh steps may be placed on either side of it.
    let overlap = fresh / 5;
    let fresh_ms = (steps.end - fresh).max(steps.start() + 1) * steps.step_ms;
    let as_it_was = |own: &Sighting| {
        let run = own.run;
        if run.start_ms + run.length_ms < fresh_ms {
            return *own;
        }
        Sighting {
            run: Run {
                length_ms: ENDLESS_MS,
                fall_ms: 0,
                last_height: run.height,
                ..run
            },
            ..*own
        }
    };
    let mut sightings: Vec<Sighting> = known
        .iter()
        .filter(|own| own.run.start_ms < fresh_ms)
        .map(as_it_was)
        .collect();
    let ticks: Vec<Sample> = steps
        .tail((fresh + 2 * overlap) as usize)
        .samples()
        .collect();
    let mut edges = edges::of_size(&ticks, steps.step_ms, BEGUN_SHARE * smallest);
    edges.retain(|edge| edge.span_ms.end >= fresh_ms - overlap * steps.step_ms);
    take_in(&mut sightings, &edges, schedules, &ticks, steps.zone);
    sightings
}
