//! Finds the runs that keep to a time of day more closely than chance would have them.
//!
//! Each candidate is a window of the day. Its evidence is a Bayes factor: the chance of its record
//! under a [`Belief`], against that of bursts at random times, as frequent as those near the window.

use super::{
    belief::Belief,
    habits::{Days, RunRecord},
    run::Run,
    schedule::Schedule,
    sightings::Sighting,
};
use crate::{
    series::{
        Sample, between,
        time::{DAY_MS, HOUR_MS, MINUTE_MS, Zone},
    },
    stats::median,
};

const MOST_SCHEDULES: usize = 12;
/// It bounds the cost on a series with many bursts.
const MOST_CANDIDATES: usize = 24;
/// How far apart a job's starts may lie.
const WINDOWS_MS: [i64; 4] = [
    4 * MINUTE_MS,
    12 * MINUTE_MS,
    36 * MINUTE_MS,
    100 * MINUTE_MS,
];
/// The runs of one job differ by less than this factor from the typical one.
const ALIKE_HEIGHTS: f64 = 3.0;
/// A run that is this many times as long as the typical one was paired with the wrong edge.
const ALIKE_LENGTHS: f64 = 3.0;
/// A day without a run is in doubt if the series still went this share of a run's height then. With
/// more such days than the second share of the runs, the edges are too blurred for a schedule.
const DOUBTFUL_HEIGHT: f64 = 0.4;
const MOST_DOUBTFUL: f64 = 0.12;
/// Runs that come more often than this in a day are left to the gates, which see them in the newest
/// steps and in the table of the hour.
const MOST_A_DAY: f64 = 8.5;
/// The rate of random bursts is also measured within this time of a window, since they come by day.
const NEIGHBOURHOOD_MS: i64 = 3 * HOUR_MS;
/// The natural logarithm of the least Bayes factor, which is about 150.
const LEAST_EVIDENCE: f64 = 5.0;

/// What is known of when the series was observed.
pub struct Evidence<'a> {
    pub ticks: &'a [Sample],
    pub tick_ms: i64,
    pub now_ms: i64,
    /// It speaks for the days before the ticks.
    pub observed: &'a Days,
    pub zone: &'a Zone,
}

#[derive(Clone, Copy)]
struct Seen {
    run: Run,
    local_ms: i64,
    /// It has been part of a candidate that failed, so it starts no other.
    is_tried: bool,
}

/// The runs of about one height that start within a window of the day.
#[derive(Clone, Copy)]
struct Candidate {
    middle_ms: i64,
    width_ms: i64,
    height: f64,
}

impl Candidate {
    fn is_alike(&self, seen: &Seen) -> bool {
        (ALIKE_HEIGHTS.recip()..ALIKE_HEIGHTS).contains(&(seen.run.height / self.height))
    }

    /// The day on which the window is nearest.
    fn day_of(&self, local_ms: i64) -> i64 {
        (local_ms - self.middle_ms + DAY_MS / 2).div_euclid(DAY_MS)
    }

    fn distance_ms(&self, seen: &Seen) -> i64 {
        (seen.local_ms - self.middle_ms - self.day_of(seen.local_ms) * DAY_MS).abs()
    }

    fn holds(&self, seen: &Seen) -> bool {
        self.is_alike(seen) && self.distance_ms(seen) <= self.width_ms / 2
    }
}

impl Evidence<'_> {
    /// Whether a run of `length_ms` in the window on `day` would have been seen to its end.
    fn would_have_seen(&self, candidate: &Candidate, day: i64, length_ms: i64) -> bool {
        let start_ms = self.zone.instant_ms(day * DAY_MS + candidate.middle_ms);
        if self
            .ticks
            .first()
            .is_some_and(|first| start_ms <= first.time_ms)
        {
            return self.observed.contains(day);
        }
        let reach_ms = self.tick_ms.max(10 * MINUTE_MS);
        let has_ticks = |from_ms: i64, length_ms: i64| {
            !between(self.ticks, from_ms..from_ms + length_ms).is_empty()
        };
        start_ms + candidate.width_ms / 2 + length_ms + length_ms / 4 + self.tick_ms < self.now_ms
            && has_ticks(start_ms - reach_ms, reach_ms)
            && has_ticks(start_ms, reach_ms.min(length_ms))
    }

    /// Whether the series moved like the `typical` run in the window on `day`, though none was found.
    fn is_doubtful(&self, candidate: &Candidate, day: i64, typical: &Run) -> bool {
        let middle_ms = self.zone.instant_ms(day * DAY_MS + candidate.middle_ms);
        let start_ms = middle_ms - candidate.width_ms / 2;
        let end_ms = middle_ms + candidate.width_ms / 2 + typical.rise_ms + self.tick_ms;
        if 2 * candidate.width_ms >= DAY_MS {
            return false;
        }
        let before = between(self.ticks, start_ms - 3 * self.tick_ms..start_ms);
        let before = median(&mut before.iter().map(|tick| tick.value).collect::<Vec<f64>>());
        let during = between(self.ticks, start_ms..end_ms);
        during
            .iter()
            .any(|tick| (tick.value - before) / typical.height >= DOUBTFUL_HEIGHT)
    }

    fn level_before(&self, run: &Run) -> f64 {
        between(self.ticks, 0..run.start_ms)
            .last()
            .map_or(0.0, |tick| tick.value)
    }

    fn days(&self) -> f64 {
        self.observed.iter().count().max(1) as f64
    }

    /// The chance that random bursts put one into the window on some day, and how many runs it holds.
    fn chance_at_random(&self, candidate: &Candidate, all: &[Seen], days: f64) -> (f64, usize) {
        let mut counts = [0; 3];
        for seen in all.iter().filter(|seen| candidate.is_alike(seen)) {
            let beyond_ms = candidate.distance_ms(seen) - candidate.width_ms / 2;
            counts[usize::from(beyond_ms > 0) + usize::from(beyond_ms > NEIGHBOURHOOD_MS)] += 1;
        }
        let [inside, near, far] = counts.map(f64::from);
        let expected = if 2 * candidate.width_ms >= DAY_MS {
            // With steps this long there is no time of day, and only the days can tell.
            inside
        } else if near + far > MOST_A_DAY * days {
            f64::INFINITY
        } else {
            // One more than were seen, since seeing none does not make them impossible.
            let per_ms =
                (near / (2 * NEIGHBOURHOOD_MS) as f64).max((near + far + 1.0) / DAY_MS as f64);
            per_ms * candidate.width_ms as f64
        };
        ((expected / days).min(0.999), inside as usize)
    }

    /// The window around an untried run whose runs would be the greatest coincidence.
    fn best_candidate(&self, all: &[Seen]) -> Option<Candidate> {
        let days = self.days();
        let seeds = all.iter().rev().filter(|seen| !seen.is_tried);
        // Each job has many runs, so a sample of them finds it.
        let seeds = seeds.step_by((all.len() / 64) | 1);
        let candidates = seeds.flat_map(|seed| {
            WINDOWS_MS.map(|width_ms| Candidate {
                middle_ms: seed.local_ms.rem_euclid(DAY_MS),
                // Starts are known only to a tick, so they may lie one to each side.
                width_ms: (width_ms + 2 * self.tick_ms).min(DAY_MS),
                height: seed.run.height,
            })
        });
        let surprise = |candidate: Candidate| {
            let (chance, count) = self.chance_at_random(&candidate, all, days);
            let surprise = (count as f64 - 1.0) * (1.0 - chance.ln());
            (count >= 2 && chance < 0.999).then_some((candidate, surprise))
        };
        let best = candidates
            .filter_map(surprise)
            .max_by(|a, b| a.1.total_cmp(&b.1));
        best.map(|(candidate, _)| candidate)
    }

    /// Its schedule and its runs, if the evidence is enough.
    fn judge(&self, candidate: &Candidate, all: &[Seen]) -> Option<(Schedule, Vec<Run>)> {
        let members = all.iter().filter(|seen| candidate.holds(seen));
        let mut runs: Vec<(i64, Run)> = members
            .map(|seen| (candidate.day_of(seen.local_ms), seen.run))
            .collect();
        let typical = Run::middle_of(runs.iter().map(|(_, run)| run));
        let length_ms = typical.length_ms;
        runs.retain(|(_, run)| {
            run.length_ms as f64 <= ALIKE_LENGTHS * (length_ms + self.tick_ms) as f64
        });
        runs.sort_by(|a, b| {
            a.0.cmp(&b.0)
                .then(b.1.height.abs().total_cmp(&a.1.height.abs()))
        });
        runs.dedup_by_key(|(day, _)| *day);

        let record = RunRecord::of(&runs, self.zone);
        let first_day = self
            .observed
            .iter()
            .next()
            .unwrap_or(i64::MAX)
            .min(runs.first()?.0);
        let today = candidate.day_of(self.zone.local_ms(self.now_ms));
        let outcome = |day: i64| {
            let ran = record.days.contains(day);
            (ran || self.would_have_seen(candidate, day, length_ms)).then_some(ran)
        };
        let mut outcomes: Vec<Option<bool>> = (first_day..=today).map(outcome).collect();
        let mut doubtful = 0.0;
        for (day, outcome) in (first_day..).zip(&mut outcomes) {
            if *outcome == Some(false) && self.is_doubtful(candidate, day, &typical) {
                *outcome = None;
                doubtful += 1.0;
            }
        }
        if doubtful > MOST_DOUBTFUL * runs.len() as f64 {
            return None;
        }
        let (belief, log_chance) = Belief::after(first_day, &outcomes);

        let (at_random, _) = self.chance_at_random(candidate, all, self.days());
        let by_chance = |ran: &bool| if *ran { at_random } else { 1.0 - at_random }.ln();
        // The window was picked from all that the day has room for.
        let choices = (DAY_MS as f64 / candidate.width_ms as f64).ln();
        let evidence = log_chance - choices - outcomes.iter().flatten().map(by_chance).sum::<f64>();
        (runs.len() >= 2 && evidence >= LEAST_EVIDENCE).then(|| {
            let schedule = Schedule::new(record.clone(), belief, first_day, &outcomes);
            (schedule, runs.iter().map(|(_, run)| *run).collect())
        })
    }
}

/// The schedules, their runs in order, and the runs that belong to none.
pub fn discover(
    runs: Vec<Run>,
    evidence: &Evidence<'_>,
) -> (Vec<Schedule>, Vec<Sighting>, Vec<Run>) {
    let seen = |run: Run| Seen {
        run,
        local_ms: evidence.zone.local_ms(run.start_ms),
        is_tried: false,
    };
    let mut all: Vec<Seen> = runs.into_iter().map(seen).collect();
    all.sort_by_key(|seen| seen.local_ms);
    let mut schedules = Vec::new();
    let mut sightings = Vec::new();
    for _ in 0..MOST_CANDIDATES {
        let Some(candidate) = evidence
            .best_candidate(&all)
            .filter(|_| schedules.len() < MOST_SCHEDULES)
        else {
            break;
        };
        if let Some((schedule, runs)) = evidence.judge(&candidate, &all) {
            all.retain(|seen| !runs.contains(&seen.run));
            let sighting = |run: Run| Sighting {
                schedule: schedules.len(),
                run,
                before: evidence.level_before(&run),
            };
            sightings.extend(runs.into_iter().map(sighting));
            schedules.push(schedule);
        }
        all.iter_mut()
            .filter(|seen| candidate.holds(seen))
            .for_each(|seen| seen.is_tried = true);
    }
    sightings.sort_by_key(|sighting| sighting.run.start_ms);
    (
        schedules,
        sightings,
        all.into_iter().map(|seen| seen.run).collect(),
    )
}
