//! The median of the same hour on recent days, an expert of `auto`. It assumes a daily shape that
//! odd days, such as holidays and incidents, say nothing about. Its rows add the recent departure
//! from that shape, over ever longer spans.

use serde::{Deserialize, Serialize};

use crate::{
    models::Model,
    series::{View, with_local_view},
    stats::median,
};

const MAX_DAYS: usize = 7;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DailyMedian {
    /// The slots in a day.
    pub period: usize,
}

impl Model for DailyMedian {
    fn name(&self, _row: usize) -> &'static str {
        "daily-median"
    }

    fn rows(&self) -> usize {
        3
    }

    fn min_history(&self) -> usize {
        self.period
    }

    fn lookback(&self) -> usize {
        MAX_DAYS * self.period
    }

    fn predict(&self, recent: View<'_>, out: &mut [f64]) {
        with_local_view(recent, |local| {
            let at_age = |age: usize| {
                let mut days = [0.0; MAX_DAYS];
                let same_phase = local
                    .values
                    .iter()
                    .rev()
                    .skip(age)
                    .step_by(self.period)
                    .filter(|value| !value.is_nan());
                let count = days
                    .iter_mut()
                    .zip(same_phase)
                    .map(|(day, value)| *day = *value)
                    .count();
                median(&mut days[..count])
            };
            let shape: Vec<f64> = (0..self.period).map(at_age).collect();
            let mut departures: Vec<f64> = local
                .values
                .iter()
                .rev()
                .zip(&shape)
                .map(|(value, usual)| value - usual)
                .filter(|gap| !gap.is_nan())
                .collect();
            let near = departures.len().min(3);
            let offsets = [
                0.0,
                median(&mut departures[..near]),
                median(&mut departures),
            ];
            let reach = out.len() / self.rows();
            for lead in 0..reach {
                let ahead = recent.local_ms(recent.end + lead as i64) / recent.step_ms - local.end;
                let usual = shape[(-1 - ahead).rem_euclid(self.period as i64) as usize];
                offsets
                    .iter()
                    .enumerate()
                    .for_each(|(row, offset)| out[row * reach + lead] = usual + offset);
            }
        });
    }
}
