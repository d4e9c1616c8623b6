//! How single calls lie around the level of their time, in the past hours that resemble a time of use.

use std::ops::Range;

use super::sketch::{CallSketch, Hour};
use crate::{
    series::{
        Extent,
        time::{DAY_MS, HOUR_MS, WEEK_MS},
    },
    stats::weighted_mean,
};

/// Hours are joined until they have this many calls, so that their median is steady.
const CALLS_IN_A_BLOCK: usize = 20;
/// A block's level is the median of itself and so many blocks on each side. That follows a shift at
/// once, and leaves a bad hour in the tail.
const NEIGHBOURS: usize = 2;
/// An hour counts half after this long, or after this many later calls if those take longer.
const HALF_LIFE_MS: f64 = 2.0 * DAY_MS as f64;
const HALF_LIFE_CALLS: f64 = 200.0;
/// The hour just before the use, beside the same hour of yesterday.
const JUST_BEFORE_WEIGHT: f64 = 4.0;
/// Any other hour, which speaks only where none is comparable.
const OTHER_WEIGHT: f64 = 1e-4;
/// Calls beyond this level count as if they lay on it in the mean, as glitches do in a forecast.
const GLITCH_LEVEL: f64 = 0.998;

/// Values in rising order, each with the share of all that is at most that value.
pub struct Shares(Vec<(f64, f64)>);

impl Shares {
    fn of(mut weighted: Vec<(f64, f64)>) -> Self {
        weighted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let total: f64 = weighted.iter().map(|(_, weight)| weight).sum();
        let mut below = 0.0;
        for (_, weight) in &mut weighted {
            below += *weight / total;
            *weight = below;
        }
        Self(weighted)
    }

    pub fn quantile(&self, level: f64) -> f64 {
        let place = self.0.partition_point(|(_, share)| *share < level);
        self.0
            .get(place)
            .or(self.0.last())
            .map_or(0.0, |(value, _)| *value)
    }

    pub fn at_most(&self, limit: f64) -> f64 {
        let count = self.0.partition_point(|(value, _)| *value <= limit);
        count.checked_sub(1).map_or(0.0, |last| self.0[last].1)
    }
}

/// The hours of use, and how those of the past are matched to them.
pub struct Use<'a> {
    pub spans_ms: &'a [Range<i64>],
    /// Whether only the same weekdays resemble it.
    pub keeps_to_weekdays: bool,
}

impl Use<'_> {
    pub fn length_ms(&self) -> i64 {
        self.spans_ms.iter().map(|span| span.end - span.start).sum()
    }

    fn resemblance(&self, hour: &Hour) -> f64 {
        let period_ms = if self.keeps_to_weekdays {
            WEEK_MS
        } else {
            DAY_MS
        };
        let recurs_in = |span: &Range<i64>| {
            (hour.start_ms + HOUR_MS - 1 - span.start).rem_euclid(period_ms)
                < span.end - span.start + HOUR_MS - 1
        };
        let same_time = if self.spans_ms.iter().any(recurs_in) {
            1.0
        } else {
            OTHER_WEIGHT
        };
        // What is happening now lasts for an hour or two, which is little of a long use.
        let start_ms = self.spans_ms.first().map_or(0, |span| span.start);
        let hours_between = (start_ms - hour.start_ms - HOUR_MS).max(0) as f64 / HOUR_MS as f64;
        let first_hour_share = (HOUR_MS as f64 / self.length_ms() as f64).min(1.0);
        same_time + JUST_BEFORE_WEIGHT * first_hour_share * 0.5_f64.powf(hours_between)
    }
}

pub struct Shape {
    /// Calls as multiples of their time's level.
    pub ratios: Shares,
    pub mean_ratio: f64,
    /// Their standard deviation over their mean.
    pub scatter: f64,
    /// The level in the comparable hours.
    pub level: f64,
    /// What was added to every value to make the levels positive.
    pub offset: f64,
    /// How many equally weighted calls it is worth.
    pub calls: f64,
    pub calls_an_hour: f64,
}

fn blocks(sketch: &CallSketch) -> Vec<Vec<&Hour>> {
    let mut blocks = vec![Vec::new()];
    let mut calls = 0;
    // From the newest, so that a block which is short of calls is the one that counts least.
    for hour in sketch.hours.iter().rev() {
        if calls >= CALLS_IN_A_BLOCK {
            blocks.push(Vec::new());
            calls = 0;
        }
        calls += hour.count;
        blocks
            .last_mut()
            .into_iter()
            .for_each(|block| block.push(hour));
    }
    blocks
}

fn levels_of(blocks: &[Vec<&Hour>]) -> Vec<f64> {
    let median_of = |block: &Vec<&Hour>| {
        Shares::of(block.iter().flat_map(|hour| hour.calls()).collect()).quantile(0.5)
    };
    let medians: Vec<f64> = blocks.iter().map(median_of).collect();
    let running = |place: usize| {
        let reach = NEIGHBOURS.min(place).min(medians.len() - 1 - place);
        let mut around = medians[place - reach..=place + reach].to_vec();
        around.sort_unstable_by(f64::total_cmp);
        around[reach]
    };
    (0..medians.len()).map(running).collect()
}

impl Shape {
    /// Unset if the sketch is empty.
    pub fn of(sketch: &CallSketch, time_of_use: &Use<'_>) -> Option<Self> {
        let oldest_ms = sketch.hours.front()?.start_ms;
        let newest_ms = sketch.hours.back()?.start_ms;
        let all_calls: usize = sketch.hours.iter().map(|hour| hour.count).sum();
        let calls_an_hour = all_calls as f64 / ((newest_ms - oldest_ms) / HOUR_MS).max(1) as f64;
        let half_life_ms = HALF_LIFE_MS.max(HALF_LIFE_CALLS / calls_an_hour * HOUR_MS as f64);

        let blocks = blocks(sketch);
        let levels = levels_of(&blocks);
        let extent = Extent::over(
            sketch
                .hours
                .iter()
                .flat_map(Hour::calls)
                .map(|(value, _)| value),
        );
        let offset = if levels.iter().all(|level| *level > 0.0) {
            0.0
        } else {
            (extent.high - extent.low)
                .max(extent.low.abs())
                .max(f64::EPSILON)
                - extent.low
        };

        let mut ratios = Vec::new();
        let mut weighted_levels = Vec::new();
        let (mut total, mut squares) = (0.0, 0.0);
        for (block, level) in blocks.iter().zip(&levels) {
            for hour in block {
                let recency = 0.5_f64.powf((newest_ms - hour.start_ms) as f64 / half_life_ms);
                let weight = recency * time_of_use.resemblance(hour);
                let as_ratio = |(value, calls): (f64, f64)| {
                    ((value + offset) / (level + offset), weight * calls)
                };
                ratios.extend(hour.calls().map(as_ratio));
                // A level needs far fewer calls than a tail, so it can lean more on the newest.
                weighted_levels
                    .push((level + offset, recency.powi(2) * weight * hour.count as f64));
                total += weight * hour.count as f64;
                squares += weight.powi(2) * hour.count as f64;
            }
        }
        let shares = Shares::of(ratios.clone());
        let highest = shares.quantile(GLITCH_LEVEL);
        let held = || {
            ratios
                .iter()
                .map(|(ratio, weight)| (ratio.min(highest), *weight))
        };
        let mean_ratio = weighted_mean(held());
        let variance =
            weighted_mean(held().map(|(ratio, weight)| ((ratio - mean_ratio).powi(2), weight)));
        Some(Self {
            ratios: shares,
            mean_ratio,
            scatter: variance.sqrt() / mean_ratio,
            level: weighted_mean(weighted_levels),
            offset,
            calls: total * total / squares,
            calls_an_hour,
        })
    }
}
