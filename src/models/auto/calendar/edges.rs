//! Sharp rises and falls, found by cumulative sums of the changes (Page's CUSUM).

use std::ops::Range;

use crate::{
    series::{Sample, time::MINUTE_MS},
    stats::{median, quantile},
};

/// An edge is at least this share of the range in which nearly all values lie.
const LEAST_OF_RANGE: f64 = 0.15;
const RANGE_TAIL: f64 = 0.005;
/// It is also so many times the median change, in all and on each of its sides. For normal noise
/// that is four standard deviations of a change.
const LEAST_CHANGES: f64 = 6.0;
const SIDE_TICKS: usize = 24;
/// The range and the median change are read from about this many ticks.
const SAMPLED_TICKS: usize = 4096;
/// A climb ends where it is slower than the least size in this time.
const SLOWEST_MS: i64 = 40 * MINUTE_MS;
/// An edge takes from this share of its size to the rest, within this time. A slower rise is left to
/// the gates' profiles, which follow a curve better.
const FOOT: f64 = 0.15;
const LONGEST_RAMP_MS: i64 = 30 * MINUTE_MS;
/// The level on each side is the median of at most so many ticks.
const LEVEL_TICKS: usize = 5;
/// Across a longer gap it is not known when the series changed.
const LONGEST_GAP_MS: i64 = 20 * MINUTE_MS;

#[derive(Clone, Debug, PartialEq)]
pub struct Edge {
    /// Empty if it went all the way from one tick to the next.
    pub span_ms: Range<i64>,
    pub before: f64,
    /// Negative for a fall.
    pub size: f64,
    /// The ticks between its two levels.
    pub ticks: Range<usize>,
}

/// The first and the last tick of each climb by at least `least`, upwards if `sign` is 1.
fn climbs(ticks: &[Sample], tick_ms: i64, sign: f64, least: f64, found: &mut Vec<(usize, usize)>) {
    let allowance = least * (tick_ms as f64 / SLOWEST_MS as f64).min(0.25);
    let longest_gap_ms = LONGEST_GAP_MS.max(tick_ms);
    let mut first = 0;
    let mut last = 0;
    let mut sum = 0.0;
    let mut highest = 0.0;
    for index in 1..=ticks.len() {
        let earlier = ticks[index - 1];
        let next = ticks
            .get(index)
            .filter(|next| next.time_ms - earlier.time_ms <= longest_gap_ms);
        sum += next.map_or(f64::NEG_INFINITY, |next| {
            sign * (next.value - earlier.value) - allowance
        });
        if sum > highest {
            highest = sum;
            last = index;
        }
        if sum <= 0.0 || highest - sum > least / 2.0 {
            if highest > 0.0 && sign * (ticks[last].value - ticks[first].value) >= least {
                found.push((first, last));
            }
            first = index;
            sum = 0.0;
            highest = 0.0;
        }
    }
}

fn level(ticks: &[Sample]) -> f64 {
    median(&mut ticks.iter().map(|tick| tick.value).collect::<Vec<f64>>())
}

/// Of at most `SAMPLED_TICKS` pairs of neighbours. Zero if there are none.
pub fn median_change(ticks: &[Sample]) -> f64 {
    let pairs = ticks.windows(2).step_by(ticks.len() / SAMPLED_TICKS + 1);
    let mut changes: Vec<f64> = pairs
        .map(|pair| (pair[1].value - pair[0].value).abs())
        .collect();
    median(&mut changes).max(0.0)
}

/// All sharp edges of at least the size `least`, in order.
pub fn of_size(ticks: &[Sample], tick_ms: i64, least: f64) -> Vec<Edge> {
    let mut found = Vec::new();
    climbs(ticks, tick_ms, 1.0, least, &mut found);
    climbs(ticks, tick_ms, -1.0, least, &mut found);
    found.sort_unstable();
    let edge = |index: usize| {
        let (first, last) = found[index];
        // A level is read only up to the neighbouring climb, since a run may last a single tick.
        let since = index.checked_sub(1).map_or(0, |earlier| found[earlier].1);
        let until = found
            .get(index + 1)
            .map_or(ticks.len() - 1, |later| later.0);
        let before = level(
            &ticks[since
                .max((first + 1).saturating_sub(LEVEL_TICKS))
                .min(first)..=first],
        );
        let size = level(&ticks[last..=until.min(last + LEVEL_TICKS - 1).max(last)]) - before;
        if size * (ticks[last].value - ticks[first].value).signum() < least {
            return None;
        }
        let progress = |tick: &usize| (ticks[*tick].value - before) / size;
        let top = (first + 1..=last)
            .find(|tick| progress(tick) >= 1.0 - FOOT)
            .unwrap_or(last);
        let foot = (first..top)
            .rfind(|tick| progress(tick) <= FOOT)
            .unwrap_or(first);
        let span_ms = ticks[foot].time_ms + tick_ms..ticks[top].time_ms;
        (span_ms.end - span_ms.start <= LONGEST_RAMP_MS.max(tick_ms)).then_some(Edge {
            span_ms,
            before,
            size,
            ticks: foot + 1..top,
        })
    };
    (0..found.len()).filter_map(edge).collect()
}

/// The edges that stand out from the series' range and from its noise.
pub fn distinct(ticks: &[Sample], tick_ms: i64) -> Vec<Edge> {
    // An odd stride does not fall in step with the hour or the day.
    let sampled = ticks.iter().step_by((ticks.len() / SAMPLED_TICKS) | 1);
    let mut values: Vec<f64> = sampled.map(|tick| tick.value).collect();
    let range = quantile(&mut values, 1.0 - RANGE_TAIL) - quantile(&mut values, RANGE_TAIL);
    let least = (LEAST_OF_RANGE * range)
        .max(LEAST_CHANGES * median_change(ticks))
        .max(f64::MIN_POSITIVE);
    let mut edges = of_size(ticks, tick_ms, least);
    edges.retain(|edge| {
        let before = &ticks[edge.ticks.start.saturating_sub(SIDE_TICKS)..edge.ticks.start];
        let after = &ticks[edge.ticks.end..ticks.len().min(edge.ticks.end + SIDE_TICKS)];
        edge.size.abs() >= LEAST_CHANGES * median_change(before).max(median_change(after))
    });
    edges
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::gaussian;

    fn edges_of(shape: impl Fn(f64) -> f64) -> Vec<(i64, i64, f64)> {
        let mut noise = gaussian(3);
        let tick = |minute: i64| Sample {
            time_ms: minute * MINUTE_MS,
            value: shape(minute as f64) + 0.01 * noise(),
        };
        let ticks: Vec<Sample> = (0..1440).map(tick).collect();
        let in_minutes = |edge: &Edge| {
            (
                edge.span_ms.start / MINUTE_MS,
                edge.span_ms.end / MINUTE_MS,
                edge.size.round(),
            )
        };
        distinct(&ticks, MINUTE_MS).iter().map(in_minutes).collect()
    }

    #[test]
    fn jumps_ramps_and_single_spikes_are_edges_and_a_wave_has_none() {
        assert_eq!(
            edges_of(|minute| 5.0 * f64::from(minute >= 600.0)),
            [(600, 600, 5.0)]
        );
        assert_eq!(
            edges_of(|minute| (minute - 599.0).clamp(0.0, 10.0)),
            [(601, 608, 10.0)]
        );
        assert_eq!(
            edges_of(|minute| -3.0 * f64::from(minute == 77.0)),
            [(77, 77, -3.0), (78, 78, 3.0)]
        );
        assert_eq!(edges_of(|minute| (minute / 60.0).sin()), []);
    }
}
