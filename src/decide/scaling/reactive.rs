//! Scaling on the load that has already come, with every setting that an operator could choose.

use std::ops::Range;

use super::kubernetes::{Cluster, Outcome};
use crate::{
    series::time::{HOUR_MS, MINUTE_MS, steps_covering},
    stats::sliding_minima,
};

/// A rule scales on the highest load within one of these.
const WINDOWS_MS: [i64; 3] = [MINUTE_MS, 15 * MINUTE_MS, HOUR_MS];
/// Targets go from twice a replica's capacity down to a fiftieth, by this factor each.
const TARGET_FACTOR: f64 = 0.98;
const TARGETS: i32 = 230;

#[derive(Clone, Copy, Debug)]
pub struct Rule {
    pub window_ms: i64,
    pub target: f64,
    pub outcome: Outcome,
}

/// What a rule with this window is told at the start of each tick.
pub fn metrics(loads: &[f64], window_ms: i64, tick_ms: i64) -> Vec<f64> {
    let before = std::iter::once(f64::NAN).chain(loads.iter().map(|load| -load));
    let lowest = sliding_minima(before.take(loads.len()), steps_covering(window_ms, tick_ms));
    lowest.into_iter().map(|negated| -negated).collect()
}

/// How each rule does on the same ticks.
pub struct Rivals {
    /// For each window, from the highest target to the lowest.
    by_window: Vec<Vec<Rule>>,
    /// It scales on the last tick's load, with the forecaster's own target.
    pub plain: Rule,
}

impl Rivals {
    /// No rule is told less than a tick's entry in `floors`, where it has one.
    pub fn run(
        cluster: &Cluster,
        loads: &[f64],
        floors: &[f64],
        ticks: Range<usize>,
        target: f64,
    ) -> Self {
        let told = WINDOWS_MS.map(|window_ms| {
            let mut told = metrics(loads, window_ms, cluster.tick_ms);
            for (metric, floor) in told.iter_mut().zip(floors) {
                *metric = metric.max(*floor);
            }
            told
        });
        let rule = |window: usize, target: f64| Rule {
            window_ms: WINDOWS_MS[window].max(cluster.tick_ms),
            target,
            outcome: cluster.run(&loads[ticks.clone()], &told[window][ticks.clone()], target),
        };
        let targets = (0..TARGETS).map(|index| 2.0 * cluster.capacity * TARGET_FACTOR.powi(index));
        let of_window = |window| targets.clone().map(|target| rule(window, target)).collect();
        Self {
            by_window: (0..WINDOWS_MS.len()).map(of_window).collect(),
            plain: rule(0, target),
        }
    }

    /// The rule that is short least often for what `ours` cost. Each window may spend up to one
    /// target's step more, so that rounding never favours the forecast.
    pub fn at_equal_cost(&self, ours: Outcome) -> Rule {
        let affordable = self.by_window.iter().flat_map(|rules| {
            let cheaper = rules
                .iter()
                .take_while(|rule| rule.outcome.replica_hours < ours.replica_hours);
            rules.iter().take(cheaper.count() + 1)
        });
        let by_risk_then_cost = |a: &&Rule, b: &&Rule| {
            let order = a.outcome.minutes_short.total_cmp(&b.outcome.minutes_short);
            order.then(a.outcome.replica_hours.total_cmp(&b.outcome.replica_hours))
        };
        *affordable.min_by(by_risk_then_cost).unwrap_or(&self.plain)
    }

    /// The cheapest rule that is short no more often than `ours`, if there is one.
    pub fn at_equal_risk(&self, ours: Outcome) -> Option<Rule> {
        let as_safe = self
            .by_window
            .iter()
            .flatten()
            .filter(|rule| rule.outcome.minutes_short <= ours.minutes_short);
        as_safe
            .min_by(|a, b| a.outcome.replica_hours.total_cmp(&b.outcome.replica_hours))
            .copied()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rule_sees_only_the_ticks_before() {
        let told = metrics(&[1.0, 5.0, 2.0, 3.0, 9.0], 2 * MINUTE_MS, MINUTE_MS);
        assert!(told[0].is_nan());
        assert_eq!(told[1..], [1.0, 5.0, 5.0, 3.0]);
    }
}
