//! Chooses the scaler's setting and judges it. Either counts only what holds on several days.

use std::{cmp::Ordering, ops::Range};

use super::{
    kubernetes::{Cluster, Outcome},
    reactive::{self, Rivals, Rule},
};

/// Added to both sides' minutes short before they are compared, and the least that counts as a gain.
const STEADYING_MINUTES: f64 = 10.0;
/// A gain cuts the steadied minutes short to this share, or the cost to that.
const HELPFUL_RISK: f64 = 0.85;
const HELPFUL_COST: f64 = 0.95;

pub fn risk_ratio(ours: Outcome, rival: Outcome) -> f64 {
    (ours.minutes_short + STEADYING_MINUTES) / (rival.minutes_short + STEADYING_MINUTES)
}

/// Whether `ours` is clearly short less often than `rival`.
pub fn is_safer(ours: Outcome, rival: Outcome) -> bool {
    ours.minutes_short + STEADYING_MINUTES <= rival.minutes_short
        && risk_ratio(ours, rival) <= HELPFUL_RISK
}

/// Whether the gains lie on two days or more, and on twice as many as the losses.
fn holds(gains_by_day: impl Iterator<Item = i64>) -> bool {
    let signs: Vec<Ordering> = gains_by_day.map(|gain| gain.cmp(&0)).collect();
    let days = |sign| signs.iter().filter(|own| **own == sign).count();
    days(Ordering::Greater) >= 2.max(2 * days(Ordering::Less))
}

/// One setting beside the reactive rule that is best at its cost.
pub struct Race {
    pub ours: Outcome,
    pub equal_cost: Rule,
    pub equal_risk: Option<Rule>,
    /// On each day, for how many more ticks that rule was short.
    gains_by_day: Vec<i64>,
}

impl Race {
    pub fn is_won(&self) -> bool {
        let (ours, rival) = (self.ours, self.equal_cost.outcome);
        let is_cheaper =
            |rule: Rule| ours.replica_hours <= HELPFUL_COST * rule.outcome.replica_hours;
        holds(self.gains_by_day.iter().copied())
            && ours.minutes_short + STEADYING_MINUTES <= rival.minutes_short
            && (is_safer(ours, rival) || self.equal_risk.is_some_and(is_cheaper))
    }

    fn risk_ratio(&self) -> f64 {
        risk_ratio(self.ours, self.equal_cost.outcome)
    }

    fn is_clearly_better_than(&self, other: &Self) -> bool {
        let days = self.gains_by_day.iter().zip(&other.gains_by_day);
        self.risk_ratio() <= HELPFUL_RISK * other.risk_ratio()
            && holds(days.map(|(own, other)| own - other))
    }
}

/// Some of the replayed ticks.
pub struct Course<'a> {
    cluster: &'a Cluster,
    loads: &'a [f64],
    ticks: Range<usize>,
    target: f64,
    pub rivals: Rivals,
}

impl<'a> Course<'a> {
    pub fn new(cluster: &'a Cluster, loads: &'a [f64], ticks: Range<usize>, target: f64) -> Self {
        Self {
            rivals: Rivals::run(cluster, loads, &[], ticks.clone(), target),
            cluster,
            loads,
            ticks,
            target,
        }
    }

    /// `metrics` is what the scaler said at all ticks.
    pub fn race(&self, metrics: &[f64]) -> Race {
        let Self {
            cluster, target, ..
        } = *self;
        let (loads, metrics) = (
            &self.loads[self.ticks.clone()],
            &metrics[self.ticks.clone()],
        );
        let ours = cluster.run(loads, metrics, target);
        let equal_cost = self.rivals.at_equal_cost(ours);
        let told = reactive::metrics(self.loads, equal_cost.window_ms, cluster.tick_ms);
        let theirs = cluster.short_by_day(loads, &told[self.ticks.clone()], equal_cost.target);
        let days = theirs
            .into_iter()
            .zip(cluster.short_by_day(loads, metrics, target));
        Race {
            ours,
            equal_cost,
            equal_risk: self.rivals.at_equal_risk(ours),
            gains_by_day: days
                .map(|(theirs, ours)| theirs as i64 - ours as i64)
                .collect(),
        }
    }

    /// The `usual` setting, unless another is clearly better. Of those, it is the cheapest that is
    /// nearly the best.
    pub fn choose(&self, by_setting: &[Vec<f64>], usual: usize) -> usize {
        let races: Vec<Race> = by_setting
            .iter()
            .map(|metrics| self.race(metrics))
            .collect();
        let better = || {
            (races.iter().enumerate())
                .filter(|(_, race)| race.is_clearly_better_than(&races[usual]))
        };
        let best = better()
            .map(|(_, race)| race.risk_ratio())
            .fold(f64::MAX, f64::min);
        better()
            .filter(|(_, race)| HELPFUL_RISK * race.risk_ratio() <= best)
            .min_by(|(_, a), (_, b)| a.ours.replica_hours.total_cmp(&b.ours.replica_hours))
            .map_or(usual, |(setting, _)| setting)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_few_minutes_or_a_single_day_win_nothing() {
        let is_won = |gains_by_day: &[i64]| {
            let minutes_short = gains_by_day.iter().sum::<i64>() as f64;
            let outcome = Outcome {
                minutes_short,
                ..Outcome::default()
            };
            let race = Race {
                ours: Outcome::default(),
                equal_cost: Rule {
                    window_ms: 0,
                    target: 1.0,
                    outcome,
                },
                equal_risk: None,
                gains_by_day: gains_by_day.to_vec(),
            };
            race.is_won()
        };
        assert!(is_won(&[5, 0, 5, 0]));
        assert!(!is_won(&[1, 1, 1, 1]) && !is_won(&[90, 0, 0, 0]) && !is_won(&[30, -9, 30, -9]));
    }
}
