//! One job or rush: on which days it comes, and what a run of it may look like.

use serde::{Deserialize, Serialize};

use super::{belief::Belief, habits::RunRecord, recurrence::Date, run::Run};
use crate::{
    series::time::{DAY_MS, HOUR_MS, MINUTE_MS, Zone},
    stats::{mean, median},
};

/// A coming run is one of so many, each as likely as the next.
pub const VARIANTS: usize = 32;
/// They are drawn from at most so many of the newest runs.
const MODEL_RUNS: usize = 12;
/// A job has changed if so many of its newest runs lie this many times its usual difference from
/// all the earlier ones.
const RUNS_OF_A_CHANGE: usize = 2;
const CHANGE_SIZE: f64 = 3.0;
/// Runs take after their own weekday if those differ by less than this share of what neighbours do.
const WEEKDAY_ADVANTAGE: f64 = 0.4;
/// No start, length or height is known better than this.
const LEAST_START_SPREAD_MS: f64 = 5000.0;
const LEAST_SHARE: f64 = 0.02;
/// An edge this long before the earliest start, or after the latest, is still the job's.
const START_MARGIN_MS: i64 = 20 * MINUTE_MS;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Schedule {
    pub record: RunRecord,
    pub belief: Belief,
    /// On how many days of its likeliest recurrence it ran, and how many those were since its first.
    pub kept: (u16, u16),
    /// The run in the middle of the newest ones, at its time of day.
    pub typical: Run,
    /// How far from that a start may lie.
    pub leeway_ms: i64,
}

/// A run's start, length and height.
fn measures(run: &Run) -> [f64; 3] {
    [run.start_ms as f64, run.length_ms as f64, run.height]
}

/// Differences in each measure that mean nothing.
fn least_differences(run: &Run) -> [f64; 3] {
    [
        LEAST_START_SPREAD_MS,
        LEAST_SHARE * run.length_ms as f64,
        LEAST_SHARE * run.height.abs(),
    ]
}

/// The median difference of neighbours, which a change of the job does not disturb. For normal
/// differences it is about the standard deviation.
fn usual_difference(runs: &[Run], measure: usize) -> f64 {
    let difference =
        |pair: &[Run]| (measures(&pair[0])[measure] - measures(&pair[1])[measure]).abs();
    let usual = median(&mut runs.windows(2).map(difference).collect::<Vec<f64>>());
    usual.max(least_differences(&runs[0])[measure])
}

/// Those of the `runs`, newest first, that came since the job was last moved or resized.
fn since_last_change(runs: &[Run]) -> &[Run] {
    let margins = [0, 1, 2].map(|measure| CHANGE_SIZE * usual_difference(runs, measure));
    let is_change = |count: &usize| {
        let (newer, older) = runs.split_at(*count);
        (0..3).any(|measure| {
            let of = |run: &Run| measures(run)[measure];
            // A longer tail of newer runs makes up for fewer older ones, and the other way round.
            let older = &older[..older.len().min(4)];
            let gaps = || {
                newer
                    .iter()
                    .flat_map(|new| older.iter().map(move |old| of(new) - of(old)))
            };
            gaps().all(|gap| gap > margins[measure]) || gaps().all(|gap| gap < -margins[measure])
        })
    };
    let count = (RUNS_OF_A_CHANGE..runs.len().saturating_sub(2)).find(is_change);
    &runs[..count.unwrap_or(runs.len()).min(MODEL_RUNS)]
}

/// Whether a weekday has runs of its own, such as a shorter Friday.
fn differs_by_weekday(runs: &[(i64, Run)]) -> bool {
    let week_before =
        |(day, run): &(i64, Run)| Some((*run, runs.iter().find(|other| other.0 == day - 7)?.1));
    let weekly: Vec<(Run, Run)> = runs.iter().filter_map(week_before).collect();
    weekly.len() >= 6
        && (0..3).any(|measure| {
            let square = |a: &Run, b: &Run| (measures(a)[measure] - measures(b)[measure]).powi(2);
            let by_week = mean(weekly.iter().map(|(new, old)| square(new, old))).sqrt();
            let by_run = mean(runs.windows(2).map(|pair| square(&pair[0].1, &pair[1].1))).sqrt();
            by_week + least_differences(&runs[0].1)[measure] < WEEKDAY_ADVANTAGE * by_run
        })
}

/// Evenly spread quantiles of Student's t with two degrees of freedom, whose tails allow for a spread
/// that few runs understate. Each odd `stride` gives them in another order.
fn scatter(variant: usize, stride: usize) -> f64 {
    let level = (((variant * stride + stride / 2) % VARIANTS) as f64 + 0.5) / VARIANTS as f64;
    (2.0 * level - 1.0) / (2.0 * level * (1.0 - level)).sqrt()
}

impl Schedule {
    /// `outcomes` say for each day from `first_day` on whether it ran, if that is known.
    pub fn new(
        record: RunRecord,
        belief: Belief,
        first_day: i64,
        outcomes: &[Option<bool>],
    ) -> Self {
        let recurrence = belief.0[0].recurrence;
        let since_first = (first_day..)
            .zip(outcomes)
            .skip_while(|(_, ran)| **ran != Some(true));
        let due = since_first.filter(|(day, _)| recurrence.holds(&Date::around(*day)));
        let due: Vec<bool> = due.filter_map(|(_, ran)| *ran).collect();

        let runs: Vec<Run> = record.newest().map(|(_, run)| run).collect();
        let typical = Run::middle_of(since_last_change(&runs).iter());
        let furthest_ms = runs
            .iter()
            .map(|run| (run.start_ms - typical.start_ms).abs())
            .max();
        Self {
            kept: (
                due.iter().filter(|ran| **ran).count() as u16,
                due.len() as u16,
            ),
            leeway_ms: (furthest_ms.unwrap_or(0) + START_MARGIN_MS).min(11 * HOUR_MS),
            typical,
            record,
            belief,
        }
    }

    pub fn greatest_height(&self) -> f64 {
        let heights = self.record.newest().map(|(_, run)| run.height);
        heights
            .max_by(|a, b| a.abs().total_cmp(&b.abs()))
            .unwrap_or(0.0)
    }

    /// The day whose usual start is nearest to `time_ms`, and how long after that start it lies.
    pub fn day_of(&self, time_ms: i64, zone: &Zone) -> (i64, i64) {
        let late_ms = zone.local_ms(time_ms) - self.typical.start_ms;
        let day = (late_ms + DAY_MS / 2).div_euclid(DAY_MS);
        (day, late_ms - day * DAY_MS)
    }

    /// Whether a start `late_ms` after the usual one lies further before it than any run's has from it.
    pub fn is_early(&self, late_ms: i64) -> bool {
        late_ms < START_MARGIN_MS - self.leeway_ms
    }

    /// A run that lasts longer is taken for a lasting change of the background.
    pub fn longest_ms(&self) -> i64 {
        let longest_ms = self
            .record
            .newest()
            .map(|(_, run)| run.length_ms)
            .max()
            .unwrap_or(0);
        longest_ms + longest_ms.clamp(HOUR_MS, 6 * HOUR_MS)
    }

    /// What a run on `day` may look like, at its time of day. Each is an earlier run with its start,
    /// length and height scattered a little: a smoothed bootstrap.
    pub fn variants(&self, day: i64) -> Vec<Run> {
        let newest: Vec<(i64, Run)> = self.record.newest().collect();
        let is_own_weekday = |(own, _): &&(i64, Run)| (day - own) % 7 == 0;
        let by_weekday =
            newest.iter().any(|run| is_own_weekday(&run)) && differs_by_weekday(&newest);
        let runs = newest
            .iter()
            .filter(|run| !by_weekday || is_own_weekday(run));
        let runs: Vec<Run> = runs.map(|(_, run)| *run).collect();
        let models = since_last_change(&runs);
        // The more runs there are, the more of the spread they show themselves.
        let smoothing = (models.len() as f64).powf(-0.4);
        let [start, length, height] =
            [0, 1, 2].map(|measure| smoothing * usual_difference(&runs, measure));
        let variant = |index: usize| {
            // The newest runs count for a little more.
            let age = ((index as f64 + 0.5) / VARIANTS as f64).powf(1.3);
            let model = models[(age * models.len() as f64) as usize];
            // Sizes are scattered by a factor, which keeps their signs.
            let factor =
                |share: f64, stride: usize| (share * scatter(index, stride)).clamp(-1.0, 1.0).exp();
            let taller = factor(height / self.typical.height.abs(), 7);
            let longer = factor(length / self.typical.length_ms as f64, 19);
            Run {
                start_ms: model.start_ms + (start * scatter(index, 13)) as i64,
                length_ms: ((longer * model.length_ms as f64) as i64).max(model.rise_ms + 1),
                height: taller * model.height,
                last_height: taller * model.last_height,
                ..model
            }
        };
        (0..VARIANTS).map(variant).collect()
    }
}
