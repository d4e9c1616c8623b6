//! Turns hosts' coming load into shares of traffic that are safe to act on.
//!
//! Shares follow spare capacity in proportion, rather than sending everything to the best host,
//! because the traffic that they steer becomes load. Where it is known how much load it becomes,
//! they level the load outright.

use super::traffic::Workload;
use crate::{decide::candidate::normalized, series::Direction, stats::mean};

/// Shares as multiples of what a host's size alone would give it. Even a full host gets enough to
/// show that it has recovered.
const FLOOR: f64 = 0.05;
/// A host about which little is known gets enough to be measured, and no rush.
const NEW_HOST: std::ops::RangeInclusive<f64> = 0.5..=1.25;
/// Without a known full load, this share of the mean load is added to each, so that an idle host is
/// not infinitely good.
const CUSHION: f64 = 0.25;
/// Levelling aims this share of the way from the common level to a full host, so that light traffic
/// does not all chase the smallest difference in background.
const LEVEL_CUSHION: f64 = 0.15;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Standing {
    /// Its forecast rests on enough fresh measurements.
    Known(f64),
    New(f64),
    Unmeasured,
    /// Its measurements have stopped while those of others go on, or too many of its calls fail.
    SetAside,
}

#[derive(Clone, Copy, Debug)]
pub struct Host {
    pub standing: Standing,
    /// As a multiple of the mean.
    pub size: f64,
    /// The share of its calls that succeed.
    pub availability: f64,
    pub workload: Option<Workload>,
}

impl Host {
    fn load(&self) -> Option<f64> {
        match self.standing {
            Standing::Known(load) | Standing::New(load) => Some(load),
            Standing::Unmeasured | Standing::SetAside => None,
        }
    }
}

/// The load that every host would have if the traffic were spread to make it so. Hosts whose
/// background lies above it get none.
fn common_level(mut workloads: Vec<Workload>) -> f64 {
    workloads.sort_by(|a, b| a.background.total_cmp(&b.background));
    let mut to_place: f64 = workloads.iter().map(|workload| workload.traffic).sum();
    let mut capacity = 0.0;
    let mut level = f64::MAX;
    for workload in workloads {
        if workload.background >= level {
            break;
        }
        to_place += workload.capacity * workload.background;
        capacity += workload.capacity;
        level = to_place / capacity;
    }
    level
}

/// How much each measured host deserves for each unit of its size, if some have a workload.
fn levelling_merits(hosts: &[Host], full_load: Option<f64>) -> Option<Vec<Option<f64>>> {
    let learnt: Vec<(f64, Workload)> = hosts
        .iter()
        .filter_map(|host| host.load().zip(host.workload))
        .collect();
    if learnt.is_empty() {
        return None;
    }
    let from_traffic = mean(
        learnt
            .iter()
            .map(|(load, workload)| load - workload.background),
    );
    let level = common_level(learnt.into_iter().map(|(_, workload)| workload).collect());
    let room = full_load.map_or(level.abs(), |full_load| (full_load - level).max(0.0));
    let merit = |host: &Host| {
        let guessed = host.load()? - from_traffic;
        let background = host
            .workload
            .map_or(guessed, |workload| workload.background);
        Some((level + LEVEL_CUSHION * room - background).max(0.0))
    };
    Some(hosts.iter().map(merit).collect())
}

fn plain_merits(hosts: &[Host], better: Direction, full_load: Option<f64>) -> Vec<Option<f64>> {
    let loads = || hosts.iter().filter_map(Host::load);
    let zero = loads().fold(0.0, f64::min);
    let typical = mean(loads()) - zero;
    let merit = |load: f64| match (better, full_load) {
        (Direction::Minimize, Some(full_load)) => (full_load - load).max(0.0),
        (Direction::Minimize, None) => typical / (load - zero + CUSHION * typical),
        (Direction::Maximize, _) => load - zero,
    };
    hosts.iter().map(|host| host.load().map(merit)).collect()
}

/// Sums to 1. `full_load` is the load at which a host is full, where the metric has one.
pub fn targets(hosts: &[Host], better: Direction, full_load: Option<f64>) -> Vec<f64> {
    let merits = levelling_merits(hosts, full_load)
        .unwrap_or_else(|| plain_merits(hosts, better, full_load));
    let mean_merit = mean(merits.iter().flatten().copied());
    let share = |(host, merit): (&Host, &Option<f64>)| {
        let relative = merit
            .filter(|_| mean_merit > 0.0)
            .map_or(1.0, |merit| merit / mean_merit);
        host.size
            * match host.standing {
                Standing::Known(_) => (host.availability * relative).max(FLOOR),
                Standing::New(_) => relative.clamp(*NEW_HOST.start(), *NEW_HOST.end()),
                Standing::Unmeasured => *NEW_HOST.start(),
                Standing::SetAside => FLOOR,
            }
    };
    normalized(hosts.iter().zip(&merits).map(share))
}

#[cfg(test)]
mod tests {
    use super::{Standing::*, *};
    use crate::testing::assert_close;

    fn equal(standings: &[Standing]) -> Vec<Host> {
        let host = |standing: &Standing| Host {
            standing: *standing,
            size: 1.0,
            availability: 1.0,
            workload: None,
        };
        standings.iter().map(host).collect()
    }

    #[test]
    fn shares_follow_spare_capacity() {
        let mut hosts = equal(&[Known(0.2), Known(0.8)]);
        assert_close(
            &targets(&hosts, Direction::Minimize, Some(1.0)),
            &[0.8, 0.2],
            1e-12,
        );
        assert_close(
            &targets(&hosts, Direction::Maximize, None),
            &[0.2, 0.8],
            1e-12,
        );
        hosts[1].size = 4.0;
        assert_close(
            &targets(&hosts, Direction::Minimize, Some(1.0)),
            &[0.5, 0.5],
            1e-12,
        );
    }

    #[test]
    fn idle_or_full_fleets_share_equally() {
        let idle = targets(&equal(&[Known(0.0); 2]), Direction::Minimize, None);
        let full = targets(&equal(&[Known(1.0); 2]), Direction::Minimize, Some(1.0));
        assert_eq!([idle, full], [[0.5; 2]; 2]);
    }

    #[test]
    fn newcomers_get_some_traffic_and_the_silent_little() {
        let shares = targets(
            &equal(&[Known(0.5), Unmeasured, SetAside]),
            Direction::Minimize,
            Some(1.0),
        );
        assert_close(&shares, &[1.0 / 1.55, 0.5 / 1.55, 0.05 / 1.55], 1e-12);
    }

    #[test]
    fn traffic_fills_the_lowest_backgrounds_first() {
        let workload = |capacity, background| Workload {
            capacity,
            background,
            traffic: 40.0,
        };
        // At 0.5 the first takes 40 and the second 80, which is all.
        let level = common_level(vec![
            workload(100.0, 0.1),
            workload(50.0, 0.9),
            workload(400.0, 0.3),
        ]);
        assert_close(&[level], &[0.5], 1e-12);
    }
}
