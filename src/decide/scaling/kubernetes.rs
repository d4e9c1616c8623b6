//! Kubernetes' horizontal autoscaler with no `behavior`, as KEDA leaves it, and replicas that take time to
//! start. Time goes in ticks of at least a minute.

use std::collections::VecDeque;

use crate::series::time::{DAY_MS, MINUTE_MS, SECOND_MS, steps_covering};

/// It leaves the replicas alone while the metric is within this share of their target.
const TOLERANCE: f64 = 0.1;
/// It goes by the highest count that it wished for within this time.
const STABILIZATION_MS: i64 = 5 * MINUTE_MS;
/// It looks this often, and each time may double the replicas, or raise them to four.
const SYNC_MS: i64 = 15 * SECOND_MS;

#[derive(Clone, Copy)]
pub struct Cluster {
    pub tick_ms: i64,
    pub start_up_ms: i64,
    /// The load that one replica can take.
    pub capacity: f64,
    pub min_replicas: f64,
    pub max_replicas: f64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Outcome {
    pub minutes_short: f64,
    pub replica_hours: f64,
    pub most_replicas: f64,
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

/// The most replicas that it can have reached after so many looks.
fn after_syncs(replicas: f64, syncs: i64) -> f64 {
    (2.0 * replicas).max(4.0) * 2f64.powi(syncs as i32 - 1)
}

impl Cluster {
    /// `metrics` holds what the autoscaler is told at the start of each tick. NaN is an error, on
    /// which it changes nothing.
    pub fn ticks<'a>(&'a self, metrics: &'a [f64], target: f64) -> impl Iterator<Item = Tick> + 'a {
        let needed = move |metric: f64| {
            (metric / target)
                .ceil()
                .max(self.min_replicas)
                .min(self.max_replicas)
        };
        let mut replicas = metrics
            .iter()
            .find(|metric| !metric.is_nan())
            .map_or(self.min_replicas, |first| needed(*first));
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
            // The wish of the tick before the window still stood when the window began.
            let window = steps_covering(STABILIZATION_MS, self.tick_ms) + 1;
            push_within(
                &mut wishes,
                if metric.is_nan() { 0.0 } else { wish },
                window,
            );
            if !metric.is_nan() {
                let most = after_syncs(replicas, self.tick_ms / SYNC_MS);
                replicas = wishes.iter().copied().fold(0.0, f64::max).min(most);
            }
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
            outcome.most_replicas = outcome.most_replicas.max(tick.replicas);
        }
        outcome
    }

    /// How many ticks were short on each day. Less than two days count as two halves.
    pub fn short_by_day(&self, loads: &[f64], metrics: &[f64], target: f64) -> Vec<usize> {
        let days = (loads.len() / steps_covering(DAY_MS, self.tick_ms)).max(2);
        let mut short = vec![0; days];
        for (index, (tick, load)) in self.ticks(metrics, target).zip(loads).enumerate() {
            short[index * days / loads.len()] += usize::from(*load > tick.ready_capacity);
        }
        short
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CLUSTER: Cluster = Cluster {
        tick_ms: MINUTE_MS,
        start_up_ms: 2 * MINUTE_MS,
        capacity: 10.0,
        min_replicas: 1.0,
        max_replicas: f64::MAX,
    };

    fn replicas(cluster: Cluster, metrics: &[f64]) -> Vec<f64> {
        cluster
            .ticks(metrics, 10.0)
            .map(|tick| tick.replicas)
            .collect()
    }

    /// The figures are those of kube-controller-manager 1.34.
    #[test]
    fn it_scales_as_the_real_controller_does() {
        let by_sync = Cluster {
            tick_ms: SYNC_MS,
            ..CLUSTER
        };
        let rush = [10.0, 900.0, 900.0, 900.0, 900.0];
        assert_eq!(replicas(by_sync, &rush), [1.0, 4.0, 8.0, 16.0, 32.0]);
        assert_eq!(replicas(CLUSTER, &rush[..3]), [1.0, 32.0, 90.0]);

        let fall = [50.0, 10.0, 10.0, 10.0, 10.0, 10.0, 10.0];
        assert_eq!(
            replicas(CLUSTER, &fall),
            [5.0, 5.0, 5.0, 5.0, 5.0, 5.0, 1.0]
        );
        let after_errors = [[50.0].as_slice(), &[f64::NAN; 5], &[10.0]].concat();
        assert_eq!(replicas(CLUSTER, &after_errors), replicas(CLUSTER, &fall));
        assert_eq!(replicas(CLUSTER, &[50.0, 54.9, 55.1]), [5.0, 5.0, 6.0]);
    }

    #[test]
    fn replicas_start_late_and_keep_within_their_bounds() {
        let bounded = Cluster {
            min_replicas: 2.0,
            max_replicas: 5.0,
            ..CLUSTER
        };
        let metrics = [1.0, 90.0, 90.0, 90.0];
        let ready: Vec<f64> = bounded
            .ticks(&metrics, 10.0)
            .map(|tick| tick.ready_capacity)
            .collect();
        assert_eq!(ready, [20.0, 20.0, 20.0, 50.0]);
        let outcome = bounded.run(&[30.0; 4], &metrics, 10.0);
        assert_eq!((outcome.minutes_short, outcome.most_replicas), (3.0, 5.0));
    }
}
