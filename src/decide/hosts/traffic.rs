//! Learns what a host's traffic costs it: `load = background + cost × traffic`.
//!
//! The cost is the slope of the load's changes on the traffic's, from one step to the next, which a
//! slowly moving background hardly disturbs. Where traffic varies too little to show it, all the
//! load is put down to traffic.

use serde::{Deserialize, Serialize};

use crate::{
    series::{Sample, View, Window},
    stats::{exponential_average, mean},
};

/// Before the slope is seen, the cost is thought to lie within about this share of the plain ratio.
const PRIOR_SPREAD: f64 = 0.5;
/// At least this share of the load is put down to traffic.
const LEAST_FROM_TRAFFIC: f64 = 0.1;
/// Fewer changes than this show no slope.
const MIN_CHANGES: usize = 8;
/// The weight of the newest step in the present background.
const NEWEST_WEIGHT: f64 = 0.5;

/// A series' recent steps, and its expected mean over the horizon.
#[derive(Clone, Copy)]
pub struct Measured<'a> {
    pub steps: View<'a>,
    pub expected: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Workload {
    /// The traffic that adds one unit of load.
    pub capacity: f64,
    /// The coming load that is not due to traffic.
    pub background: f64,
    pub traffic: f64,
}

#[derive(Clone, Copy)]
struct Step {
    load: f64,
    traffic: f64,
}

/// The steps in which both were measured, on the coarser of their grids.
fn paired(load: View<'_>, traffic: View<'_>) -> Vec<Step> {
    let step_ms = load.step_ms.max(traffic.step_ms);
    let [loads, traffics] = [load, traffic].map(|view| {
        let samples: Vec<Sample> = view.samples().collect();
        Window::of(&samples, step_ms, view.values.len().max(1))
    });
    let traffics = traffics.view(load.zone);
    let with_traffic = |(slot, load): (i64, f64)| {
        let index = usize::try_from(slot - traffics.start()).ok()?;
        let traffic = *traffics.values.get(index).filter(|value| !value.is_nan())?;
        Some(Step { load, traffic })
    };
    loads
        .view(load.zone)
        .observed()
        .filter_map(with_traffic)
        .collect()
}

/// The slope as a multiple of the plain `ratio`, drawn towards 1 as far as it is uncertain.
fn share_from_traffic(steps: &[Step], ratio: f64) -> f64 {
    let changes = || {
        steps.windows(2).map(|pair| Step {
            load: pair[1].load - pair[0].load,
            traffic: ratio * (pair[1].traffic - pair[0].traffic),
        })
    };
    let spread: f64 = changes().map(|change| change.traffic.powi(2)).sum();
    if steps.len() <= MIN_CHANGES || spread == 0.0 {
        return 1.0;
    }
    let slope = changes()
        .map(|change| change.load * change.traffic)
        .sum::<f64>()
        / spread;
    let misses = changes().map(|change| (change.load - slope * change.traffic).powi(2));
    let slope_variance = mean(misses) / spread;
    let trust = PRIOR_SPREAD.powi(2) / (PRIOR_SPREAD.powi(2) + slope_variance);
    match 1.0 + trust * (slope - 1.0) {
        share if share.is_nan() => LEAST_FROM_TRAFFIC,
        share => share.clamp(LEAST_FROM_TRAFFIC, 1.0),
    }
}

impl Workload {
    /// Unset while the host has had no traffic or no load.
    pub fn learn(load: Measured<'_>, traffic: Measured<'_>) -> Option<Self> {
        let steps = paired(load.steps, traffic.steps);
        let mean_load = mean(steps.iter().map(|step| step.load));
        let mean_traffic = mean(steps.iter().map(|step| step.traffic));
        let ratio = mean_load / mean_traffic;
        if !(mean_load > 0.0 && ratio > 0.0 && ratio.is_normal()) {
            return None;
        }
        let cost = ratio * share_from_traffic(&steps, ratio);
        let unexplained = steps.iter().map(|step| step.load - cost * step.traffic);
        // The two forecasts see what is coming, but follow a change of shares at different speeds.
        let present = exponential_average(unexplained, NEWEST_WEIGHT);
        let coming = load.expected - cost * traffic.expected;
        Some(Self {
            capacity: cost.recip(),
            background: present.midpoint(coming),
            traffic: traffic.expected.max(0.0),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, view};

    fn learnt(traffic: &[f64]) -> Option<Workload> {
        let load: Vec<f64> = traffic
            .iter()
            .map(|traffic| 0.3 + traffic / 500.0)
            .collect();
        let measured = |values| Measured {
            steps: view(values),
            expected: values[0],
        };
        Workload::learn(measured(&load), measured(traffic))
    }

    #[test]
    fn varying_traffic_tells_the_capacity_from_the_background() {
        let workload = learnt(&[100.0, 120.0, 90.0].repeat(9)).unwrap();
        assert_close(
            &[workload.capacity, workload.background],
            &[500.0, 0.3],
            1e-9,
        );
    }

    #[test]
    fn steady_traffic_is_taken_to_cause_all_the_load() {
        assert_close(&[learnt(&[100.0; 30]).unwrap().capacity], &[200.0], 1e-9);
        assert_eq!(learnt(&[0.0; 30]), None);
    }
}
