//! Kubernetes' horizontal autoscaler with its default behaviour, and replicas that take time to
//! start. Time goes in ticks of at least a minute.

use std::collections::VecDeque;

use crate::series::time::{MINUTE_MS, steps_covering};

/// It leaves the replicas alone while the metric is within this share of their target.
const TOLERANCE: f64 = 0.1;
/// It scales down only to the highest count that it wished for within this time.
const STABILIZATION_MS: i64 = 5 * MINUTE_MS;
/// Scaling up may double the replicas or add four, four times a minute.
const SCALE_UPS_IN_A_MINUTE: usize = 4;

#[derive(Clone, Copy)]
pub struct Cluster {
    pub tick_ms: i64,
    pub start_up_ms: i64,
    /// The load that one replica can take.
    pub capacity: f64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Outcome {
    pub minutes_short: f64,
    pub replica_hours: f64,
}

/// How one tick went.
pub struct Tick {
    pub replicas: f64,
    /// The load that the replicas which have started can take.
    pub ready_capacity: f64,
}

fn push_within(recent: &mut VecDeque<f64>, count: f64, length: usize) {
    recent.push_back(count);
    recent.drain(..recent.len().saturating_sub(length));
}

impl Cluster {
    /// `metrics` holds what the autoscaler is told at the start of each tick. NaN is an error, on
    /// which it changes nothing.
    pub fn ticks<'a>(&'a self, metrics: &'a [f64], target: f64) -> impl Iterator<Item = Tick> + 'a {
        let needed = move |metric: f64| (metric / target).ceil().max(1.0);
        let mut replicas = metrics
            .iter()
            .find(|metric| !metric.is_nan())
            .map_or(1.0, |first| needed(*first));
        let mut wishes = VecDeque::new();
        // The newest replicas are removed first, so those that are ready are the fewest of late.
        let mut counts = VecDeque::new();
        metrics.iter().map(move |metric| {
            let is_off_target = (metric / (target * replicas) - 1.0).abs() > TOLERANCE;
            let wish = if is_off_target {
                needed(*metric)
            } else {
                replicas
            };
            push_within(
                &mut wishes,
                wish,
                steps_covering(STABILIZATION_MS, self.tick_ms),
            );
            let most = (0..SCALE_UPS_IN_A_MINUTE)
                .fold(replicas, |count, _| (2.0 * count).max(count + 4.0));
            let held = wishes.iter().copied().fold(0.0, f64::max).min(replicas);
            replicas = wish.min(most).max(held);
            push_within(
                &mut counts,
                replicas,
                steps_covering(self.start_up_ms, self.tick_ms) + 1,
            );
            Tick {
                replicas,
                ready_capacity: self.capacity * counts.iter().copied().fold(f64::MAX, f64::min),
            }
        })
    }

    /// `loads` holds the highest load in each tick, or NaN.
    pub fn run(&self, loads: &[f64], metrics: &[f64], target: f64) -> Outcome {
        let tick_minutes = self.tick_ms as f64 / MINUTE_MS as f64;
        let mut outcome = Outcome::default();
        for (tick, load) in self.ticks(metrics, target).zip(loads) {
            outcome.minutes_short += tick_minutes * f64::from(*load > tick.ready_capacity);
            outcome.replica_hours += tick_minutes / 60.0 * tick.replicas;
        }
        outcome
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn replicas_start_late_ignore_small_changes_and_leave_after_five_minutes() {
        let cluster = Cluster {
            tick_ms: MINUTE_MS,
            start_up_ms: 2 * MINUTE_MS,
            capacity: 10.0,
        };
        let metrics = [20.0, 21.0, 50.0, f64::NAN, 10.0, 10.0, 10.0, 10.0, 10.0];
        let (replicas, ready): (Vec<f64>, Vec<f64>) = cluster
            .ticks(&metrics, 10.0)
            .map(|tick| (tick.replicas, tick.ready_capacity))
            .unzip();
        assert_eq!(replicas, [2.0, 2.0, 5.0, 5.0, 5.0, 5.0, 5.0, 5.0, 1.0]);
        assert_eq!(
            ready,
            [20.0, 20.0, 20.0, 20.0, 50.0, 50.0, 50.0, 50.0, 10.0]
        );
        assert_eq!(cluster.run(&[30.0; 9], &metrics, 10.0).minutes_short, 5.0);
    }
}
