//! How an expert fits its profile to the newest values. No rule needs a search or more than one
//! pass.

use std::ops::Range;

use super::{
    analogues::{self, Analogues, Outcome},
    autoregression,
    grid::Grid,
    profile::Usual,
    residuals::{Residuals, Sums},
};
use crate::{
    series::time::{DAY_MS, WEEK_MS},
    stats::{line, median},
};

/// How far a profile may be scaled.
const GAINS: Range<f64> = 0.05..8.0;
/// An autoregression runs around the mean of this many values.
const AUTOREGRESSION_MEAN: usize = 256;

/// A number is how many of the newest observations the rule looks at.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rule {
    AsItIs,
    /// Shifts it by the residuals' mean or median.
    Mean(usize),
    Median(usize),
    /// Adds the residuals' least-squares line.
    Line(usize),
    /// Scales it by the ratio of the values' sum to its own.
    Ratio(usize),
    /// Scales and shifts it by least squares.
    Stretch(usize),
    /// The same three on the observations since the likeliest break among those.
    MeanSinceBreak(usize),
    LineSinceBreak(usize),
    RatioSinceBreak(usize),
    /// Carries it along a trend of the series, and shifts it by what that leaves on average.
    Trend(Slope, usize),
    /// Adds an autoregression of the residuals, or of their changes. The number is its highest order.
    Autoregression(usize),
    AutoregressionOfChanges(usize),
    /// What followed like departures from the recent mean. Only for the values themselves.
    Analogue(Outcome),
}

/// A way to measure a trend that cycles and single jumps do not disturb.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Slope {
    /// The median change from one slot to the next, over so many slots.
    BySlot(usize),
    /// The same from one day to the next, over so many days.
    ByDay(usize),
    ByWeek(usize),
    ByFoundCycle(usize),
    /// The line through the means of so many weeks.
    ThroughWeeks(usize),
}

/// What a rule has to go by at one origin.
pub struct Evidence<'a> {
    pub grid: &'a Grid,
    pub residuals: &'a Residuals,
    /// Those of the values themselves.
    pub plain: &'a Residuals,
    pub origin: usize,
    /// How many of the residuals come before the origin.
    pub known: usize,
    pub found_period: usize,
    /// Of the rule, if it is an autoregression.
    pub coefficients: &'a [f32],
    pub analogues: &'a Analogues,
    /// The unit of the `analogues`, in that of the grid.
    pub fitted_unit: f64,
}

/// A fitted rule. Its numbers are NaN if the rule lacked evidence.
pub struct Adjustment {
    gain: f64,
    offset: f64,
    per_slot: f64,
    per_age: f64,
    /// Added to the slots from the origin on. The last holds.
    by_lead: Vec<f64>,
}

impl Adjustment {
    fn shift(offset: f64) -> Self {
        Self {
            gain: 1.0,
            offset,
            per_slot: 0.0,
            per_age: 0.0,
            by_lead: Vec::new(),
        }
    }

    fn along(offset: f64, by_lead: Option<Vec<f64>>) -> Self {
        by_lead.map_or(Self::shift(f64::NAN), |by_lead| Self {
            by_lead,
            ..Self::shift(offset)
        })
    }

    fn line(sums: Sums) -> Self {
        let per_slot = sums.slope();
        Self {
            per_slot,
            ..Self::shift((sums.r - per_slot * sums.t) / sums.count)
        }
    }

    fn ratio(sums: Sums, zero: f64) -> Self {
        let gain = (1.0 + sums.r / (sums.u - sums.count * zero)).clamp(GAINS.start, GAINS.end);
        Self {
            gain,
            ..Self::shift((1.0 - gain) * zero)
        }
    }

    fn stretch(sums: Sums) -> Self {
        let spread = sums.count * sums.uu - sums.u * sums.u;
        let extra = (sums.count * sums.ru - sums.r * sums.u) / spread.max(1e-9);
        let gain = (1.0 + extra).clamp(GAINS.start, GAINS.end);
        Self {
            gain,
            ..Self::shift((sums.r - (gain - 1.0) * sums.u) / sums.count)
        }
    }

    #[inline]
    pub fn forecast(&self, usual: Usual, origin: usize, lead: usize) -> f64 {
        let trend = self.per_slot * (origin + lead) as f64 + self.per_age * usual.age;
        let added = self
            .by_lead
            .len()
            .checked_sub(1)
            .map_or(0.0, |last| self.by_lead[lead.min(last)]);
        self.gain * usual.value + self.offset + trend + added
    }
}

impl Evidence<'_> {
    fn newest(&self, count: usize) -> Range<usize> {
        self.known.saturating_sub(count)..self.known
    }

    fn sums(&self, count: usize) -> Sums {
        self.residuals.sums(self.newest(count))
    }

    fn since_shift(&self, count: usize) -> Sums {
        self.residuals.sums(self.residuals.since_break(
            self.newest(count),
            1,
            Sums::explained_by_mean,
        ))
    }

    fn since_bend(&self, count: usize) -> Sums {
        self.residuals.sums(self.residuals.since_break(
            self.newest(count),
            3,
            Sums::explained_by_line,
        ))
    }

    fn median_change(&self, lag: usize, count: usize, scratch: &mut Vec<f64>) -> f64 {
        let past = &self.grid.values[self.grid.detailed_from.min(self.origin)..self.origin];
        let pairs = past
            .iter()
            .rev()
            .zip(past.iter().rev().skip(lag))
            .take(count * lag);
        scratch.clear();
        scratch.extend(
            pairs
                .map(|(new, old)| new - old)
                .filter(|change| !change.is_nan()),
        );
        median(scratch) / lag as f64
    }

    fn slope_through_weeks(&self, weeks: usize) -> f64 {
        let week = self.grid.slots_in(WEEK_MS);
        let whole_weeks = weeks.min(self.origin / week);
        let center_of = |back: usize| {
            let end = self.origin - back * week;
            let sums = self
                .plain
                .sums(self.plain.count_before(end - week)..self.plain.count_before(end));
            (sums.count > 0.0).then(|| (sums.t / sums.count, sums.mean()))
        };
        if whole_weeks < 2 {
            f64::NAN
        } else {
            line((0..whole_weeks).filter_map(center_of)).1
        }
    }

    fn slope(&self, slope: Slope, scratch: &mut Vec<f64>) -> f64 {
        match slope {
            Slope::BySlot(slots) => self.median_change(1, slots, scratch),
            Slope::ByDay(days) => self.median_change(self.grid.slots_in(DAY_MS), days, scratch),
            Slope::ByWeek(weeks) => self.median_change(self.grid.slots_in(WEEK_MS), weeks, scratch),
            Slope::ByFoundCycle(cycles) => self.median_change(self.found_period, cycles, scratch),
            Slope::ThroughWeeks(weeks) => self.slope_through_weeks(weeks),
        }
    }

    fn known_residuals(&self) -> &[f64] {
        &self.residuals.values[..self.known]
    }

    fn analogue(&self, outcome: Outcome) -> Adjustment {
        let base = analogues::base(self.plain, self.known);
        let tabled = self.known_residuals().last().and_then(|newest| {
            self.analogues
                .after((newest - base) / self.fitted_unit, outcome)
        });
        let by_lead = |tabled| {
            analogues::by_lead(tabled)
                .map(|own| own * self.fitted_unit)
                .collect()
        };
        Adjustment::along(base, tabled.map(by_lead))
    }
}

impl Rule {
    pub fn has_coefficients(self) -> bool {
        matches!(
            self,
            Self::Autoregression(_) | Self::AutoregressionOfChanges(_)
        )
    }

    /// For leads below `reach`.
    pub fn fit(self, evidence: &Evidence<'_>, reach: usize, scratch: &mut Vec<f64>) -> Adjustment {
        match self {
            Self::AsItIs => Adjustment::shift(0.0),
            Self::Analogue(outcome) => evidence.analogue(outcome),
            Self::Mean(count) => Adjustment::shift(evidence.sums(count).mean()),
            Self::Median(count) => {
                scratch.clear();
                scratch.extend_from_slice(&evidence.residuals.values[evidence.newest(count)]);
                Adjustment::shift(median(scratch))
            }
            Self::Line(count) => Adjustment::line(evidence.sums(count)),
            Self::Ratio(count) => Adjustment::ratio(evidence.sums(count), evidence.grid.zero()),
            Self::Stretch(count) => Adjustment::stretch(evidence.sums(count)),
            Self::MeanSinceBreak(count) => Adjustment::shift(evidence.since_shift(count).mean()),
            Self::LineSinceBreak(count) => Adjustment::line(evidence.since_bend(count)),
            Self::RatioSinceBreak(count) => {
                Adjustment::ratio(evidence.since_shift(count), evidence.grid.zero())
            }
            Self::Trend(slope, count) => {
                let per_age = evidence.slope(slope, scratch);
                let sums = evidence.sums(count);
                let left_over = if count == 0 {
                    0.0
                } else {
                    (sums.r - per_age * sums.age) / sums.count
                };
                Adjustment {
                    per_age,
                    ..Adjustment::shift(left_over)
                }
            }
            Self::Autoregression(_) => {
                let center = evidence.sums(AUTOREGRESSION_MEAN).mean();
                Adjustment::along(
                    center,
                    autoregression::around(
                        center,
                        evidence.coefficients,
                        evidence.known_residuals(),
                        reach,
                    ),
                )
            }
            Self::AutoregressionOfChanges(_) => Adjustment::along(
                0.0,
                autoregression::by_changes(
                    evidence.coefficients,
                    evidence.known_residuals(),
                    reach,
                ),
            ),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        models::auto::experts::{
            grid::Ruler,
            profile::{Cycle, Seasonal, Summary},
        },
        testing::{assert_close, view},
    };

    fn daily(hour: usize) -> f64 {
        10.0 + (hour % 24) as f64
    }

    /// Checks that `rule`, on the median of a week of days, continues 600 hours of `shape` exactly.
    #[track_caller]
    fn assert_continues(rule: Rule, shape: impl Fn(usize) -> f64) {
        let values: Vec<f64> = (0..600).map(&shape).collect();
        let grid = Grid::new(
            view(&values),
            Ruler {
                anchor: 5.0,
                unit: 2.0,
            },
        );
        let usual_at =
            |time| Seasonal::new(Cycle::Day, Summary::Median, 7).at(&grid, 24, time, 600);
        let residuals = Residuals::new(&grid.values, 0, usual_at);
        let evidence = Evidence {
            grid: &grid,
            residuals: &residuals,
            plain: &Residuals::new(&grid.values, 0, |_| Usual {
                value: 0.0,
                age: 0.0,
            }),
            origin: 600,
            known: residuals.count_before(600),
            found_period: 0,
            coefficients: &[],
            analogues: &Analogues::default(),
            fitted_unit: 1.0,
        };
        let fitted = rule.fit(&evidence, 100, &mut Vec::new());
        for lead in [0, 7, 99] {
            let forecast = grid
                .ruler
                .value(fitted.forecast(usual_at(600 + lead), 600, lead));
            assert_close(&[forecast], &[shape(600 + lead)], 1e-9);
        }
    }

    #[test]
    fn each_rule_continues_the_change_that_it_assumes() {
        let since = |start: usize, hour: usize| f64::from(hour >= start);
        assert_continues(Rule::AsItIs, daily);
        assert_continues(Rule::Median(5), |hour| daily(hour) + 9.0 * since(597, hour));
        assert_continues(Rule::MeanSinceBreak(96), |hour| {
            daily(hour) - 4.0 * since(589, hour)
        });
        assert_continues(Rule::RatioSinceBreak(96), |hour| {
            daily(hour) * (1.0 + since(570, hour))
        });
        assert_continues(Rule::Stretch(24), |hour| {
            daily(hour) + since(570, hour) * (3.0 - daily(hour) / 2.0)
        });
        assert_continues(Rule::LineSinceBreak(72), |hour| {
            daily(hour) + hour.saturating_sub(591) as f64
        });
        for slope in [Slope::ByDay(7), Slope::ByWeek(2), Slope::ThroughWeeks(4)] {
            assert_continues(Rule::Trend(slope, 24), |hour| {
                daily(hour) + 0.3 * hour as f64
            });
        }
    }
}
