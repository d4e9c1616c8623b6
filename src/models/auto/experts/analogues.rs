//! What followed when a series stood as far from its recent mean as it does now.
//!
//! An autoregression lets every departure fade at one rate. Real bursts are gone in a step while a
//! dip of the same series lasts, and this table can say so.

use half::f16;
use serde::{Deserialize, Serialize};

use super::residuals::Residuals;
use crate::stats::{mean, median};

/// A departure is measured from the mean of so many observations.
const BASE_VALUES: usize = 32;
/// The shares of the past at which one class of departures ends. The rare ones differ most.
const CLASS_ENDS: [f64; CLASSES] = [0.015, 0.06, 0.2, 0.5, 0.8, 0.94, 0.985, 1.0];
const CLASSES: usize = 8;
/// With fewer observations the outer classes would be empty.
const FEWEST_VALUES: usize = 100;
/// The leads that are tabled. Others are interpolated, and the last holds.
const LEADS: [usize; 3] = [0, 2, 9];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outcome {
    Mean,
    Median,
    /// The mean distance from the median.
    Spread,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Analogues {
    /// By rising departure. Empty if the series is too short.
    classes: Vec<Class>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Class {
    departure: f32,
    /// By [`Outcome`] and lead, as distances from the base.
    outcomes: [[f16; LEADS.len()]; 3],
}

/// The mean of the observations that end with number `known`.
pub fn base(plain: &Residuals, known: usize) -> f64 {
    plain.sums(known.saturating_sub(BASE_VALUES)..known).mean()
}

impl Analogues {
    pub const NONE: Self = Self {
        classes: Vec::new(),
    };

    pub fn learn(plain: &Residuals, count: usize) -> Self {
        let values = &plain.values;
        let end = values.len().saturating_sub(LEADS[LEADS.len() - 1]);
        let departure_at = |known: usize| (values[known - 1] - base(plain, known), known);
        let start = end.saturating_sub(count).max(BASE_VALUES);
        let mut past: Vec<(f64, usize)> = (start..end).map(departure_at).collect();
        if past.len() < FEWEST_VALUES {
            return Self::NONE;
        }
        past.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let mut first = 0;
        let class = |share: f64| {
            let members = &past[first..(share * past.len() as f64) as usize];
            first += members.len();
            let by_lead = LEADS.map(|lead| {
                let followed = |(departure, known): &(f64, usize)| {
                    values[known + lead] - values[known - 1] + departure
                };
                let mut outcomes: Vec<f64> = members.iter().map(followed).collect();
                let middle = median(&mut outcomes);
                let spread = mean(outcomes.iter().map(|own| (own - middle).abs()));
                [mean(outcomes), middle, spread]
            });
            Class {
                departure: mean(members.iter().map(|member| member.0)) as f32,
                outcomes: [0, 1, 2].map(|kind| by_lead.map(|own| f16::from_f64(own[kind]))),
            }
        };
        Self {
            classes: CLASS_ENDS.map(class).to_vec(),
        }
    }

    /// At each of [`LEADS`]. Beyond the outer classes it grows in proportion to the departure.
    pub fn after(&self, departure: f64, outcome: Outcome) -> Option<[f64; LEADS.len()]> {
        let read = |class: &Class| class.outcomes[outcome as usize].map(f16::to_f64);
        let next = self
            .classes
            .partition_point(|class| f64::from(class.departure) < departure);
        let low = self.classes.get(next.saturating_sub(1))?;
        let high = self.classes.get(next).unwrap_or(low);
        let gap = f64::from(high.departure - low.departure);
        if gap == 0.0 {
            let factor = departure / f64::from(low.departure);
            return Some(read(low).map(|own| {
                if factor.is_finite() {
                    own * factor
                } else {
                    own
                }
            }));
        }
        let share = (departure - f64::from(low.departure)) / gap;
        let (low, high) = (read(low), read(high));
        Some(std::array::from_fn(|lead| {
            low[lead] + share * (high[lead] - low[lead])
        }))
    }
}

/// The value for each lead up to the last tabled one.
pub fn by_lead(tabled: [f64; LEADS.len()]) -> impl Iterator<Item = f64> {
    (0..=LEADS[2]).map(move |lead| {
        let before = usize::from(lead > LEADS[1]);
        let share = (lead - LEADS[before]) as f64 / (LEADS[before + 1] - LEADS[before]) as f64;
        tabled[before] + share * (tabled[before + 1] - tabled[before])
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::models::auto::experts::profile::Usual;

    #[test]
    fn burst_passes_at_once_while_a_dip_of_the_same_series_lasts() {
        let value = |step: usize| match step % 50 {
            10 => 8.0,
            30..36 => -8.0,
            _ => 0.0,
        };
        let values: Vec<f64> = (0..2000).map(value).collect();
        let plain = Residuals::new(&values, 0, |_| Usual {
            value: 0.0,
            age: 0.0,
        });
        let analogues = Analogues::learn(&plain, 2000);
        let next = |departure| analogues.after(departure, Outcome::Median).unwrap()[0];
        assert!(next(9.0).abs() < 2.0 && next(-7.2) < -6.0);
    }
}
