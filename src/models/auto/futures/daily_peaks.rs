//! The peaks of the last weeks' days.

use super::past::Past;
use crate::{
    models::auto::{
        layers::{Inputs, sized},
        path::Path,
    },
    series::time::DAY_MS,
};

/// A record may be broken by these shares of how far it lies above the usual level.
pub const RECORD_MARGINS: [f64; 4] = [0.03, 0.12, 0.4, 1.2];
pub const OF_DAILY_PEAKS: usize = 4 + RECORD_MARGINS.len();
/// The peaks of so many days are compared.
const COMPARED_DAYS: i64 = 35;

/// How the last weeks' peaks lie, which shows whether the highest is a ceiling or a fluke.
pub struct DailyPeaks {
    /// Highest first, each with its age in days.
    ranked: Vec<(f64, i64)>,
    /// The mean of the same weeks.
    usual: f64,
}

impl DailyPeaks {
    pub fn new(path: &Path<'_>, past: &Past) -> Self {
        let (background, origin_ms) = (&*path.background, path.span_ms.start);
        let day = |age: i64| {
            (
                past.peak_of_day(background, origin_ms.div_euclid(DAY_MS) - age, path.zone),
                age,
            )
        };
        let mut ranked: Vec<(f64, i64)> = (0..COMPARED_DAYS)
            .map(day)
            .filter(|(peak, _)| !peak.is_nan())
            .collect();
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        Self {
            ranked,
            usual: past.level(
                background,
                origin_ms - COMPARED_DAYS * DAY_MS..origin_ms,
                path.zone,
            ),
        }
    }

    /// The highest is 0.
    fn at(&self, rank: usize) -> f64 {
        self.ranked.get(rank).map_or(f64::NAN, |(peak, _)| *peak)
    }

    fn lower_ranks(&self) -> [f64; 4] {
        [1, 2, self.ranked.len() / 4, self.ranked.len() / 2].map(|rank| self.at(rank))
    }

    pub fn candidates(&self) -> impl Iterator<Item = f64> {
        let broken = RECORD_MARGINS.map(|margin| self.at(0) + margin * (self.at(0) - self.usual));
        self.lower_ranks().into_iter().chain(broken)
    }

    pub fn show(&self, context: &mut Inputs) {
        let height = self.at(0) - self.usual;
        let below_the_highest = |peak: f64| sized(4.0 * (self.at(0) - peak) / height);
        context.add("lower peaks", self.lower_ranks().map(below_the_highest));
        context.add(
            "height of the highest",
            [sized(4.0 * height / self.at(0).abs())],
        );
        let age = |rank: usize| {
            self.ranked
                .get(rank)
                .map_or(0.0, |(_, age)| (*age as f32).ln_1p() / 2.0)
        };
        context.add("ages of the highest", [0, 1, 2].map(age));
        let within = |days: i64| {
            self.ranked
                .iter()
                .find(|(_, age)| *age <= days)
                .map_or(f64::NAN, |(peak, _)| *peak)
        };
        context.add("recent peaks", [1, 3, 7].map(within).map(below_the_highest));
    }
}
