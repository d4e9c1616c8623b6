//! How well a table has foretold the series' large moves.
//!
//! After hours of calm, the experts' recent errors cannot tell whether a jump that a table shows
//! ahead comes every hour or came once. The jumps that it showed before can.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::models::auto::{
    experts::{Grid, Ruler, Table},
    layers::sized,
};

/// A move is the change over this many steps.
const MOVE_STEPS: i64 = 8;
/// A move that came this much larger than foretold says no more than that.
const MAX_GAIN: f64 = 1.5;

/// Each move counts by the square of its foretold size, so the largest decide.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Jumps {
    /// Of a typical foretold move, in the series' own units. Zero if none was foretold.
    size: f64,
    /// How much of it came true: in all, in the newest cycle, and in the newest two.
    gains: [f32; 3],
    /// The typical miss, as a share of the size.
    miss: f32,
}

struct Move {
    time: usize,
    foretold: f64,
    seen: f64,
}

fn weighted_sum(moves: &[Move], term: impl Fn(&Move) -> f64) -> f64 {
    moves
        .iter()
        .map(|own| own.foretold.powi(2) * term(own))
        .sum()
}

fn gain(moves: &[Move]) -> f32 {
    let came = weighted_sum(moves, |own| own.foretold * own.seen);
    let foretold = weighted_sum(moves, |own| own.foretold.powi(2));
    (came / foretold.max(f64::MIN_POSITIVE)).clamp(0.0, MAX_GAIN) as f32
}

impl Jumps {
    /// Over `span_ms`, counted back from the end of `grid`, whose slots are the table's entries.
    pub fn of(table: &Table, grid: &Grid, span_ms: Range<i64>, step_ms: i64) -> Self {
        let lag = grid.slots_in(MOVE_STEPS * step_ms);
        let [end, start] = [span_ms.start, span_ms.end]
            .map(|back_ms| grid.now().saturating_sub((back_ms / grid.step_ms) as usize));
        let usual_at = |time: usize| table.at((grid.first_slot + time as i64) * grid.step_ms);
        let usual: Vec<f64> = (start..end)
            .map(|time| grid.ruler.measure(usual_at(time)))
            .collect();
        let values = &grid.values[start..end];
        let move_at = |time: usize| Move {
            time,
            foretold: usual[time] - usual[time - lag],
            seen: values[time] - values[time - lag],
        };
        let mut moves: Vec<Move> = (lag..values.len()).map(move_at).collect();
        moves.retain(|own| !(own.foretold + own.seen).is_nan());
        let foretold_squares = weighted_sum(&moves, |own| own.foretold.powi(2));
        if foretold_squares == 0.0 {
            return Self::default();
        }
        let missed_squares = weighted_sum(&moves, |own| (own.seen - own.foretold).powi(2));
        let in_newest = |cycles: usize| {
            let since = values.len().saturating_sub(cycles * table.period());
            &moves[moves.partition_point(|own| own.time < since)..]
        };
        Self {
            size: grid.ruler.unit * (foretold_squares / weighted_sum(&moves, |_| 1.0)).sqrt(),
            gains: [&moves, in_newest(1), in_newest(2)].map(gain),
            miss: (missed_squares / foretold_squares).sqrt() as f32,
        }
    }

    /// Whether jumps that have mostly come true stayed away in each of the `newest` spans, in which
    /// about as large ones were foretold.
    pub fn have_stopped(self, newest: &[Self]) -> bool {
        let stayed_away = |own: &Self| own.size > self.size / 2.0 && own.gains[0] < 0.2;
        self.gains[0] > 0.7 && newest.iter().all(stayed_away)
    }

    pub fn features(self, ruler: Ruler) -> [f32; 6] {
        if self.size == 0.0 {
            return [0.0; 6];
        }
        let [all, newest, newest_two] = self.gains.map(|gain| 2.0 * gain - 1.0);
        [
            1.0,
            all,
            newest,
            newest_two,
            sized(self.miss.into()),
            sized(self.size / ruler.unit),
        ]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        models::auto::experts::{Cycle, Seasonal, Summary},
        series::time::{DAY_MS, HOUR_MS},
        testing::{assert_close, view},
    };

    #[test]
    fn jump_that_recurs_comes_true_and_one_that_came_once_does_not() {
        let jumps = |jumps_at: fn(u32) -> bool| {
            let values: Vec<f64> = (0..48)
                .map(|hour| 5.0 * f64::from(jumps_at(hour)))
                .collect();
            let grid = Grid::new(view(&values), Ruler::spanning(values.iter().copied()));
            let table = Table::new(&grid, Seasonal::new(Cycle::Day, Summary::Median, 7), DAY_MS);
            let found = Jumps::of(&table, &grid, 0..DAY_MS, HOUR_MS);
            [found.size, found.gains[0].into(), found.miss.into()]
        };
        assert_close(&jumps(|hour| hour % 24 == 12), &[5.0, 1.0, 0.0], 1e-3);
        assert_close(&jumps(|hour| hour == 12), &[5.0, 0.0, 1.0], 1e-3);
    }
}
