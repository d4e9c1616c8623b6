//! How well a table has foretold the series' large moves.
//!
//! After hours of calm, the experts' recent errors cannot tell whether a jump that a table shows
//! ahead comes every day or came once. The jumps that it showed before can.

use serde::{Deserialize, Serialize};

use super::{
    grid::{Grid, Ruler},
    situation::sized,
    table::Table,
};
use crate::stats::{mean, quantile};

/// A move is the change over this many steps.
const MOVE_STEPS: i64 = 8;
const MAX_GAIN: f64 = 1.5;
/// A rise is of full size from this share of the largest one.
const FULL_SIZE: f64 = 0.8;
/// For normal errors, this many times the size that nine in ten stay within is one in a hundred's.
const TAIL_FACTOR: f64 = 1.5;
/// Rises that miss by more than this share, or that came on fewer occasions, vouch for nothing.
const MAX_LEEWAY: f64 = 0.3;
const MIN_OCCASIONS: usize = 3;
/// A job is called off once less than this share of its rise has come, so many times in a row.
const ABSENT_BELOW: f64 = 0.3;
const ABSENCES: usize = 2;

/// Each move counts by the square of its foretold size, so the largest decide.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Foresight {
    /// Of a typical foretold move, in the series' own units. Zero if none was foretold.
    size: f64,
    /// How much of it came true.
    gain: f32,
    /// The typical miss, as a share of the size.
    miss: f32,
    pub record: Record,
}

/// How the rises of full size have turned out. Where they once came true, it holds the share by which
/// one may miss.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Record {
    #[default]
    Unproven,
    Kept(f32),
    /// The newest was not as foretold.
    Doubtful(f32),
    /// The newest several did not come.
    CalledOff(f32),
}

/// Each move is what was foretold, and what was seen.
fn record_of(moves: &[(f64, f64)]) -> Record {
    let largest = moves
        .iter()
        .map(|(foretold, _)| *foretold)
        .fold(0.0, f64::max);
    let is_full = |(foretold, _): &(f64, f64)| *foretold > FULL_SIZE * largest;
    let came = |(foretold, seen): &(f64, f64)| seen / foretold;
    let occasions: Vec<&[(f64, f64)]> = moves
        .split(|own| !is_full(own))
        .filter(|occasion| !occasion.is_empty())
        .collect();
    let newest_first = occasions.iter().rev().map(|own| mean(own.iter().map(came)));
    let absences = newest_first
        .clone()
        .take_while(|share| *share < ABSENT_BELOW)
        .count();
    let failures = newest_first
        .take_while(|share| (share - 1.0).abs() > MAX_LEEWAY)
        .count();

    let earlier = &occasions[..occasions.len() - failures];
    if earlier.len() < MIN_OCCASIONS {
        return Record::Unproven;
    }
    let mut misses: Vec<f64> = earlier
        .concat()
        .iter()
        .map(|own| (came(own) - 1.0).abs())
        .collect();
    match TAIL_FACTOR * quantile(&mut misses, 0.9) {
        leeway if leeway > MAX_LEEWAY => Record::Unproven,
        leeway if absences >= ABSENCES => Record::CalledOff(leeway as f32),
        leeway if failures > 0 => Record::Doubtful(leeway as f32),
        leeway => Record::Kept(leeway as f32),
    }
}

impl Foresight {
    /// Over the last `span_ms` of `grid`, whose slots are the table's entries.
    pub fn of(table: &Table, grid: &Grid, span_ms: i64, step_ms: i64) -> Self {
        let lag = grid.slots_in(MOVE_STEPS * step_ms);
        let start = grid.now().saturating_sub(grid.slots_in(span_ms));
        let usual_at = |time: usize| table.at((grid.first_slot + time as i64) * grid.step_ms);
        let usual: Vec<f64> = (start..grid.now())
            .map(|time| grid.ruler.measure(usual_at(time)))
            .collect();
        let values = &grid.values[start..];
        let moves: Vec<(f64, f64)> = (lag..values.len())
            .map(|time| {
                (
                    usual[time] - usual[time - lag],
                    values[time] - values[time - lag],
                )
            })
            .filter(|(foretold, seen)| !(foretold + seen).is_nan())
            .collect();
        let mut weights = 0.0;
        let mut foretold_squares = 0.0;
        let mut products = 0.0;
        let mut missed_squares = 0.0;
        for (foretold, seen) in &moves {
            let weight = foretold.powi(2);
            weights += weight;
            foretold_squares += weight * foretold.powi(2);
            products += weight * foretold * seen;
            missed_squares += weight * (seen - foretold).powi(2);
        }
        if foretold_squares == 0.0 {
            return Self::default();
        }
        Self {
            size: grid.ruler.unit * (foretold_squares / weights).sqrt(),
            gain: (products / foretold_squares).clamp(0.0, MAX_GAIN) as f32,
            miss: (missed_squares / foretold_squares).sqrt() as f32,
            record: record_of(&moves),
        }
    }

    /// By how much a foretold `rise` may miss, if rises like it have kept to the table.
    pub fn margin_of(self, rise: f64) -> Option<f64> {
        let (Record::Kept(leeway) | Record::Doubtful(leeway) | Record::CalledOff(leeway)) =
            self.record
        else {
            return None;
        };
        (rise > self.size / 2.0).then_some(rise * f64::from(leeway))
    }

    pub fn features(self, ruler: Ruler) -> [f32; 4] {
        if self.size == 0.0 {
            return [0.0; 4];
        }
        [
            1.0,
            2.0 * self.gain - 1.0,
            sized(self.miss.into()),
            sized(self.size / ruler.unit),
        ]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        models::auto::profile::{Cycle, Seasonal, Summary},
        series::time::{DAY_MS, HOUR_MS},
        testing::{assert_close, view},
    };

    #[test]
    fn jump_that_recurs_comes_true_and_one_that_came_once_does_not() {
        let foresight = |jumps_at: fn(u32) -> bool| {
            let values: Vec<f64> = (0..48)
                .map(|hour| 5.0 * f64::from(jumps_at(hour)))
                .collect();
            let grid = Grid::new(view(&values), Ruler::spanning(values.iter().copied()));
            let table = Table::new(&grid, Seasonal::new(Cycle::Day, Summary::Median, 7), DAY_MS);
            let found = Foresight::of(&table, &grid, DAY_MS, HOUR_MS);
            [found.size, found.gain.into(), found.miss.into()]
        };
        assert_close(&foresight(|hour| hour % 24 == 12), &[5.0, 1.0, 0.0], 1e-3);
        assert_close(&foresight(|hour| hour == 12), &[5.0, 0.0, 1.0], 1e-3);
    }
}
