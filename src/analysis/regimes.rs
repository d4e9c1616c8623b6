//! Change points, temporary disruptions and permanent shifts (Thio and Karunasekera, section III).
//!
//! Segments whose means lie close together share a state, by quality-threshold clustering. A shift
//! is a change point with another median state in the time after it than in the time before.
//! Between shifts, a disruption is a stay away from the median state.
//!
//! The paper's segments also cut up a steady climb or a slow wander, so only the abrupt changes among
//! them are kept, and growth is taken out first.

use std::ops::Range;

use super::growth::{abrupt_pieces, steady_slope};
use crate::{
    series::{Direction, View},
    stats::{mean, median},
};

/// Means within this many standard deviations of the noise, or this share of the level, can share a
/// state.
const STATE_WIDTH_IN_NOISE: f64 = 2.0;
const STATE_WIDTH_IN_LEVEL: f64 = 0.05;

#[derive(Clone, Debug, PartialEq)]
pub struct Change {
    pub time_ms: i64,
    pub before: f64,
    pub after: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Disruption {
    pub span_ms: Range<i64>,
    pub level: f64,
    pub baseline: f64,
    pub ongoing: bool,
}

#[derive(Debug, Default)]
pub struct Regimes {
    pub change_points: Vec<Change>,
    pub disruptions: Vec<Disruption>,
    pub shifts: Vec<Change>,
    /// How much it grows in a millisecond apart from those, if it does so steadily.
    pub slope: Option<f64>,
}

/// Quality-threshold clustering on a line: takes the fullest group no wider than `width`, again and
/// again.
/// Points are `(value, weight)`. Returns the lowest value of each point's group, which orders the
/// groups.
fn cluster(points: &[(f64, usize)], width: f64) -> Vec<f64> {
    let mut groups = vec![f64::NAN; points.len()];
    loop {
        let members = |low: f64| -> Vec<usize> {
            (0..points.len())
                .filter(|index| {
                    groups[*index].is_nan() && (low..=low + width).contains(&points[*index].0)
                })
                .collect()
        };
        let lows = points
            .iter()
            .zip(&groups)
            .filter(|pair| pair.1.is_nan())
            .map(|pair| pair.0.0);
        let Some(low) = lows.max_by_key(|low| {
            members(*low)
                .iter()
                .map(|index| points[*index].1)
                .sum::<usize>()
        }) else {
            return groups;
        };
        members(low)
            .into_iter()
            .for_each(|index| groups[index] = low);
    }
}

/// The observed values, each with its time and its state.
struct States {
    times_ms: Vec<i64>,
    values: Vec<f64>,
    states: Vec<f64>,
    step_ms: i64,
    slope: Option<f64>,
}

impl States {
    fn of(view: View<'_>) -> Self {
        let (times_ms, values): (Vec<i64>, Vec<f64>) = view
            .observed()
            .map(|(slot, value)| (slot * view.step_ms, value))
            .unzip();
        let mut changes: Vec<f64> = values
            .windows(2)
            .map(|pair| (pair[1] - pair[0]).abs())
            .collect();
        // The median change of white noise is 0.954 standard deviations.
        let noise = median(&mut changes) / 0.954;
        let width = (STATE_WIDTH_IN_NOISE * noise)
            .max(STATE_WIDTH_IN_LEVEL * median(&mut values.clone()).abs());
        let pieces = abrupt_pieces(&values, width / 2.0);
        let slope = steady_slope(&times_ms, &values, &pieces);
        let without_growth = |index: usize| {
            values[index] - slope.unwrap_or(0.0) * (times_ms[index] - times_ms[0]) as f64
        };
        let means: Vec<(f64, usize)> = pieces
            .into_iter()
            .map(|piece| (mean(piece.clone().map(without_growth)), piece.len()))
            .collect();
        let groups = cluster(&means, width);
        let states = groups
            .iter()
            .zip(&means)
            .flat_map(|(group, piece)| std::iter::repeat_n(*group, piece.1))
            .collect();
        Self {
            times_ms,
            values,
            states,
            step_ms: view.step_ms,
            slope,
        }
    }

    fn level(&self, range: Range<usize>) -> f64 {
        median(&mut self.values[range].to_vec())
    }

    fn median_state(&self, range: Range<usize>) -> f64 {
        let mut states = self.states[range].to_vec();
        let middle = states.len() / 2;
        *states.select_nth_unstable_by(middle, f64::total_cmp).1
    }

    /// The stretches of `range` over which `key` stays the same.
    fn runs<K: PartialEq>(&self, range: Range<usize>, key: impl Fn(f64) -> K) -> Vec<Range<usize>> {
        let lengths = self.states[range.clone()]
            .chunk_by(|a, b| key(*a) == key(*b))
            .map(<[f64]>::len);
        lengths
            .scan(range.start, |start, length| {
                Some(std::mem::replace(start, *start + length)..*start)
            })
            .collect()
    }

    /// Describes consecutive stretches by the changes between them.
    fn changes(&self, stretches: &[Range<usize>]) -> Vec<Change> {
        let change = |pair: &[Range<usize>]| Change {
            time_ms: self.times_ms[pair[1].start],
            before: self.level(pair[0].clone()),
            after: self.level(pair[1].clone()),
        };
        stretches.windows(2).map(change).collect()
    }

    /// The stretches between permanent shifts.
    fn eras(&self, runs: &[Range<usize>], shift_ms: i64) -> Vec<Range<usize>> {
        let index_of = |time_ms: i64| self.times_ms.partition_point(|known| *known < time_ms);
        let mut eras = Vec::new();
        let mut start = 0;
        let count = self.values.len();
        for at in runs.iter().skip(1).map(|run| run.start) {
            let time_ms = self.times_ms[at];
            if time_ms - self.times_ms[start] < shift_ms
                || self.times_ms[count - 1] + self.step_ms - time_ms < shift_ms
            {
                continue;
            }
            let earlier = index_of(time_ms - shift_ms).min(at - 1)..at;
            let later = at..index_of(time_ms + shift_ms);
            let before = self.median_state(earlier.clone());
            let after = self.median_state(later.clone());
            // The medians alone would take a disruption of half the length for a shift at each of
            // its ends.
            let mostly = |range: Range<usize>, own: f64, other: f64| {
                let nearer = |state: &&f64| (**state - own).abs() < (**state - other).abs();
                4 * self.states[range.clone()].iter().filter(nearer).count() >= 3 * range.len()
            };
            if self.states[at] == after
                && mostly(earlier, before, after)
                && mostly(later, after, before)
            {
                eras.push(std::mem::replace(&mut start, at)..at);
            }
        }
        eras.push(start..count);
        eras
    }

    fn disruptions(&self, era: Range<usize>, better: Option<Direction>) -> Vec<Disruption> {
        let usual = self.median_state(era.clone());
        let baseline = self.level(era.clone());
        let disrupted = |state: f64| match better {
            Some(Direction::Minimize) => state > usual,
            Some(Direction::Maximize) => state < usual,
            None => state != usual,
        };
        let stays = self
            .runs(era, disrupted)
            .into_iter()
            .filter(|run| disrupted(self.states[run.start]));
        let describe = |run: Range<usize>| Disruption {
            span_ms: self.times_ms[run.start]..self.times_ms[run.end - 1] + self.step_ms,
            ongoing: run.end == self.values.len(),
            level: self.level(run),
            baseline,
        };
        stays.map(describe).collect()
    }
}

impl Regimes {
    /// A change counts as permanent if it holds for `shift_ms`. Only stays on the worse side are
    /// disruptions, where the metric has a `better` direction.
    pub fn find(view: View<'_>, shift_ms: i64, better: Option<Direction>) -> Self {
        if view.present().count() < 2 {
            return Self::default();
        }
        let states = States::of(view);
        let runs = states.runs(0..states.values.len(), |state| state);
        let eras = states.eras(&runs, shift_ms);
        Self {
            slope: states.slope,
            change_points: states.changes(&runs),
            shifts: states.changes(&eras),
            disruptions: eras
                .into_iter()
                .flat_map(|era| states.disruptions(era, better))
                .collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        series::time::{DAY_MS, HOUR_MS},
        testing::{assert_close, gaussian, view},
    };

    #[test]
    fn clustering_takes_the_fullest_group_first() {
        assert_eq!(
            cluster(&[(1.0, 1), (1.9, 1), (2.5, 1), (2.8, 1), (9.0, 1)], 1.0),
            [1.0, 1.9, 1.9, 1.9, 9.0]
        );
    }

    #[test]
    fn climb_and_wander_have_no_events_but_those_that_are_put_in() {
        for seed in 0..10 {
            let mut noise = gaussian(seed);
            let mut drift = 0.0;
            let wander: Vec<f64> = (0..3000)
                .map(|_| {
                    drift = 0.99 * drift + noise();
                    100.0 + drift + 0.5 * noise()
                })
                .collect();
            let climb: Vec<f64> = (0..3000)
                .map(|hour| 100.0 + 0.02 * hour as f64 + noise())
                .collect();
            for (mut values, slope) in [(wander, None), (climb, Some(0.02))] {
                let found = Regimes::find(view(&values), 3 * DAY_MS, None);
                assert_eq!((found.shifts.len(), found.disruptions.len()), (0, 0));
                let each_hour = found
                    .slope
                    .map(|own| (own * HOUR_MS as f64 * 1e3).round() / 1e3);
                assert_eq!(each_hour, slope);

                values[1000..1010].fill(20.0);
                let found = Regimes::find(view(&values), 3 * DAY_MS, None);
                let outage = found.disruptions.first().map(|own| own.span_ms.clone());
                assert_eq!(
                    (outage, found.disruptions.len()),
                    (Some(1000 * HOUR_MS..1010 * HOUR_MS), 1)
                );
            }
        }
    }

    #[test]
    fn dip_is_a_disruption_and_a_lasting_drop_is_a_shift() {
        let mut noise = gaussian(9);
        let level = |hour: i64| match hour {
            100..110 => 40.0,
            150..160 => 130.0,
            300.. => 70.0,
            _ => 100.0,
        };
        let values: Vec<f64> = (0..480).map(|hour| level(hour) + 2.0 * noise()).collect();
        let found = Regimes::find(view(&values), 3 * DAY_MS, Some(Direction::Maximize));
        assert!(
            found
                .change_points
                .iter()
                .map(|change| change.time_ms / HOUR_MS)
                .eq([100, 110, 150, 160, 300])
        );
        assert!(
            found
                .disruptions
                .iter()
                .map(|dip| dip.span_ms.clone())
                .eq(std::iter::once(100 * HOUR_MS..110 * HOUR_MS))
        );
        let [shift] = found.shifts.as_slice() else {
            panic!("{:?}", found.shifts)
        };
        assert_close(
            &[(shift.time_ms / HOUR_MS) as f64, shift.before, shift.after],
            &[300.0, 100.0, 70.0],
            0.01,
        );
    }
}
