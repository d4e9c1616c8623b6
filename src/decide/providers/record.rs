//! How often each provider was the best in past uses like the one that is asked about.
//!
//! Forecasts' bands allow for much that seldom changes the order of providers, so alone they make
//! the leader's chance too small. The record corrects that.

use std::ops::Range;

use crate::{
    series::{Direction, View, time::DAY_MS},
    stats::mean,
};

/// Past uses overlap, so that a short history still has several.
const OVERLAP: i64 = 4;
const PAST_USES: i64 = 64;
/// A past use counts half as much after this many later ones.
const HALF_LIFE: f64 = 16.0;

fn mean_over(history: View<'_>, spans_ms: &[Range<i64>], back_ms: i64) -> f64 {
    let values_in = |span: &Range<i64>| {
        let first = (span.start - back_ms) / history.step_ms;
        let end = ((span.end - back_ms) / history.step_ms).max(first + 1);
        let before_end = history.head((end - history.start()).max(0) as usize);
        before_end.since(first).present()
    };
    mean(spans_ms.iter().flat_map(values_in))
}

/// Each provider's share of the past uses. They sum to less than 1 where the history is short.
/// With `is_daily`, the past uses keep to the same hours of the day.
pub fn wins(
    histories: &[View<'_>],
    spans_ms: &[Range<i64>],
    is_daily: bool,
    better: Direction,
) -> Vec<f64> {
    let mut wins = vec![0.0; histories.len()];
    let (Some(first), Some(last)) = (spans_ms.first(), spans_ms.last()) else {
        return wins;
    };
    let stride_ms = if is_daily {
        DAY_MS
    } else {
        ((last.end - first.start) / OVERLAP).max(1)
    };
    let ends_ms = histories.iter().map(|view| view.end * view.step_ms);
    let newest = (last.end - ends_ms.max().unwrap_or(0) + stride_ms - 1).div_euclid(stride_ms);
    let sign = match better {
        Direction::Minimize => 1.0,
        Direction::Maximize => -1.0,
    };
    let weight_at = |age: i64| 0.5_f64.powf(age as f64 / HALF_LIFE);
    let total: f64 = (0..PAST_USES).map(weight_at).sum();
    for age in 0..PAST_USES {
        let back_ms = (newest + age) * stride_ms;
        let cost_of = |history: &View<'_>| sign * mean_over(*history, spans_ms, back_ms);
        let costs: Vec<f64> = histories.iter().map(cost_of).collect();
        // A use at which one provider was alone says nothing about the order.
        if costs.iter().filter(|cost| !cost.is_nan()).count() < 2 {
            continue;
        }
        let lowest = costs.iter().copied().fold(f64::INFINITY, f64::min);
        let winners = costs.iter().filter(|cost| **cost == lowest).count();
        for (sum, cost) in wins.iter_mut().zip(costs) {
            if cost == lowest {
                *sum += weight_at(age) / total / winners as f64;
            }
        }
    }
    wins
}

/// A record counts in full from this chance by the forecasts. Below it, things have changed.
const STILL_IN_THE_RACE: f64 = 0.1;

/// The chances by the forecasts, each with its provider's `wins`. A full record weighs as much as
/// the forecasts do.
pub fn corrected(chances: &[f64], wins: impl Iterator<Item = f64>) -> Vec<f64> {
    let with_wins =
        |(chance, wins): (&f64, f64)| chance + wins * (chance / STILL_IN_THE_RACE).min(1.0);
    let sums: Vec<f64> = chances.iter().zip(wins).map(with_wins).collect();
    let total = sums.iter().sum::<f64>().max(f64::MIN_POSITIVE);
    sums.into_iter().map(|sum| sum / total).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        series::time::{HOUR_MS, Zone},
        testing::assert_close,
    };

    #[test]
    fn record_is_that_of_the_same_hours_of_the_day() {
        let slow_evenings: Vec<f64> = (0..2400)
            .map(|hour| if hour % 24 >= 18 { 12.0 } else { 1.0 })
            .collect();
        let steady = vec![10.0; 2400];
        let histories = [&slow_evenings, &steady].map(|values| View {
            values,
            end: 2400,
            step_ms: HOUR_MS,
            zone: &Zone::UTC,
        });
        let wins_in = |hours: Range<i64>, is_daily| {
            let span_ms = hours.start * HOUR_MS..hours.end * HOUR_MS;
            wins(&histories, &[span_ms], is_daily, Direction::Minimize)
        };
        assert_close(&wins_in(2400..2424, false), &[1.0, 0.0], 1e-9);
        assert_close(&wins_in(2418..2424, true), &[0.0, 1.0], 1e-9);
    }

    #[test]
    fn record_does_not_save_a_provider_that_the_forecasts_rule_out() {
        let always_first = || [1.0, 0.0].into_iter();
        assert_close(&corrected(&[0.6, 0.4], always_first()), &[0.8, 0.2], 1e-9);
        assert_close(&corrected(&[0.0, 1.0], always_first()), &[0.0, 1.0], 1e-9);
    }
}
