//! How evenly the series has moved from hour to hour.
//!
//! A disk that has only ever crept up, and has just dropped, climbs back no faster than it crept. A
//! load that has just dropped may be back within the hour. Their peaks alone look the same.

use crate::{
    models::auto::layers::{Inputs, signed, sized},
    series::{Extent, View, time::DAY_MS},
    stats::{mean, quantile},
};

/// Two weeks of hours.
const JUDGED_SLOTS: usize = 336;
/// The newest moves are the ones in question, and no part of the record.
const NEWEST_SLOTS: usize = 3;
pub const PACES: usize = 2;

/// All figures are upright, and NaN where the history is too short.
pub struct Steadiness {
    /// The median change in a day.
    per_day: f64,
    highest: f64,
    /// From one slot to the next.
    mean_move: f64,
    extreme_moves: Extent,
    /// Nine in ten rises are smaller.
    large_rise: f64,
    share_rising: f64,
}

impl Steadiness {
    pub fn of(hours: View<'_>, sign: f64) -> Self {
        let values = hours.tail(JUDGED_SLOTS).values;
        let values = &values[..values.len().saturating_sub(NEWEST_SLOTS)];
        let changes_over = |lag: usize| -> Vec<f64> {
            let pairs = values.iter().skip(lag).zip(values);
            let changes = pairs.map(|(new, old)| sign * (new - old));
            changes.filter(|change| !change.is_nan()).collect()
        };
        let day = (DAY_MS / hours.step_ms).max(1);
        let days_in_lag = (day * hours.step_ms) as f64 / DAY_MS as f64;
        let mut moves = changes_over(1);
        Self {
            per_day: quantile(&mut changes_over(day as usize), 0.5) / days_in_lag,
            highest: values
                .iter()
                .map(|value| sign * value)
                .fold(f64::NAN, f64::max),
            mean_move: mean(moves.iter().map(|change| change.abs())),
            extreme_moves: Extent::over(moves.iter().copied()),
            share_rising: mean(moves.iter().map(|change| f64::from(*change > 0.0))),
            large_rise: quantile(&mut moves, 0.9),
        }
    }

    /// Where it gets from its `present` level within `horizon_ms`. A disk that was cleaned up keeps its
    /// usual pace, and one that was enlarged has slowed by as much as it dropped.
    pub fn reached(&self, present: f64, horizon_ms: i64) -> [f64; PACES] {
        let climb = (self.per_day * horizon_ms as f64 / DAY_MS as f64).max(0.0);
        let kept_share = (present / self.highest).clamp(0.0, 1.0);
        [kept_share, 1.0].map(|pace| present + pace * climb)
    }

    /// `range` is that of the candidates.
    pub fn show(&self, context: &mut Inputs, range: f64) {
        let Extent { low, high } = self.extreme_moves;
        // A steady series moves by a thousandth of its range in an hour, and that must still show.
        let of_range = |size: f64| signed(100.0 * size / range) / 2.0;
        context.add(
            "moves of the hours",
            [self.mean_move, self.large_rise, low, high].map(of_range),
        );
        context.add(
            "steadiness",
            [
                signed(self.per_day / self.mean_move) / 2.0,
                signed(4.0 * (self.share_rising - 0.5)),
                sized(high / self.mean_move) / 2.0,
            ],
        );
    }
}
