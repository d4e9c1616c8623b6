//! The highest level of one future, given its runs and the peaks of its background.

use super::candidates::Survey;
use crate::models::auto::{calendar::Run, path::Path};

/// A run is looked at so many times while it rises, and as often on its top.
const LOOKS: i64 = 4;

pub struct Runs {
    /// Upright, and those before the origin too.
    runs: Vec<Run>,
    /// For each run, when it and all that began before it are over.
    over_ms: Vec<i64>,
    step_ms: i64,
    hold_ms: i64,
    /// Each new highest level that they bring, after the end of the step that brings it.
    records: Vec<(i64, f64)>,
}

/// About how many standard deviations the highest of so many normal values lies above their mean.
fn expected_highest(count: f64) -> f64 {
    0.85 * (2.0 * count.max(1.0).ln()).sqrt()
}

impl Runs {
    /// Those from `from_ms` on. For a step's end, `peak` gives the background's highest level so far, and `level` its level.
    pub fn new(
        mut runs: Vec<Run>,
        from_ms: i64,
        path: &Path<'_>,
        survey: &Survey,
        peak: impl Fn(i64) -> f64,
        level: impl Fn(i64) -> f64,
    ) -> Self {
        let &Survey {
            step_ms, hold_ms, ..
        } = survey;
        let first_ms = from_ms + step_ms;
        let within_hold = |run: &&Run| run.is_over() && run.end_ms() > first_ms - hold_ms;
        runs.extend(path.scheduled.agenda.past.iter().filter(within_hold));
        for run in &mut runs {
            run.height *= survey.extreme.side.sign();
            run.last_height *= survey.extreme.side.sign();
        }
        runs.sort_unstable_by_key(|run| run.start_ms);
        let over_ms = runs.iter().scan(i64::MIN, |latest_ms, run| {
            *latest_ms = run.end_ms().max(*latest_ms);
            Some(*latest_ms)
        });
        let mut own = Self {
            over_ms: over_ms.collect(),
            runs,
            step_ms,
            hold_ms,
            records: Vec::new(),
        };

        let held_steps = (hold_ms / step_ms) as f64;
        let lowest_held = expected_highest(held_steps);
        let mut looks = Vec::new();
        let step_end = |time_ms: i64| (time_ms + step_ms - 1).div_euclid(step_ms) * step_ms;
        for run in &own.runs {
            if run.height < 0.0 {
                // What the background reached before a dip still counts within it.
                let before_ms = run.start_ms.div_euclid(step_ms) * step_ms;
                looks.extend(
                    (before_ms >= first_ms)
                        .then(|| (before_ms, peak(before_ms) + own.added(before_ms).min(0.0))),
                );
                continue;
            }
            let top_ms = (run.start_ms + run.rise_ms + hold_ms).max(first_ms);
            let last_ms = (run.start_ms + run.length_ms - step_ms + 1).max(top_ms);
            let rising = (0..LOOKS)
                .map(|look| run.start_ms + hold_ms - step_ms + 1 + run.rise_ms * look / LOOKS);
            // The looks at the top lie closer together at first, where noise adds most.
            let on_top =
                (0..=LOOKS).map(|look| top_ms + (last_ms - top_ms) * look * look / (LOOKS * LOOKS));
            let mut previous_ms = i64::MIN;
            for end_ms in rising.chain(on_top).map(step_end) {
                // Most looks at a short run fall into the same step.
                if std::mem::replace(&mut previous_ms, end_ms) == end_ms || end_ms < first_ms {
                    continue;
                }
                let tries = expected_highest(((end_ms - top_ms) / hold_ms + 1) as f64);
                let noise = run.noise * (tries / held_steps.sqrt() - lowest_held);
                let added = own.added(end_ms);
                looks.extend((added > 0.0).then(|| (end_ms, level(end_ms) + added + noise)));
            }
        }
        looks.sort_unstable_by_key(|(end_ms, _)| *end_ms);
        looks.dedup_by(|later, record| later.1 <= record.1);
        own.records = looks;
        own
    }

    /// What they add throughout the hold that ends at `end_ms`, going by its first and its last step.
    fn added(&self, end_ms: i64) -> f64 {
        let in_step = |end_ms: i64| {
            let span_ms = end_ms - self.step_ms..end_ms;
            let begun = self.runs.partition_point(|run| run.start_ms < end_ms);
            let newest_first = self.runs[..begun].iter().zip(&self.over_ms).rev();
            let under_way = newest_first.take_while(|(_, over_ms)| **over_ms > span_ms.start);
            under_way
                .map(|(run, _)| run.mean_over(span_ms.clone()))
                .sum::<f64>()
        };
        if self.hold_ms == self.step_ms {
            return in_step(end_ms);
        }
        in_step(end_ms).min(in_step(end_ms - self.hold_ms + self.step_ms))
    }

    /// Until `end_ms`, by when the background has reached `background_peak`.
    pub fn peak(&self, end_ms: i64, background_peak: f64) -> f64 {
        if self.runs.is_empty() {
            return background_peak;
        }
        let records = &self.records[..self
            .records
            .partition_point(|(own_ms, _)| *own_ms <= end_ms)];
        let outside = background_peak + self.added(end_ms).min(0.0);
        records
            .last()
            .map_or(outside, |(_, record)| record.max(outside))
    }
}
