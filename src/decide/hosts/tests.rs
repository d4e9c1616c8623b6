//! Shares in a closed loop: the traffic that they steer becomes the load that `auto` is given.

use std::time::Duration;

use super::*;
use crate::{
    decide::candidate::LEVELS,
    models::{Auto, Outlook},
    series::{Extent, Rules, Sample, time::Zone},
};

const STEP_MS: i64 = 10 * SECOND_MS;
const START_MS: i64 = 1_700_000_000_000;
const ROUNDS: usize = 120;
const SIZES: [f64; 3] = [1.0, 2.0, 5.0];
const BACKGROUNDS: [f64; 3] = [0.02, 0.2, 0.05];

#[derive(Default)]
struct Series {
    samples: Vec<Sample>,
    auto: Option<Auto>,
}

impl Series {
    fn push(&mut self, sample: Sample) -> &Auto {
        self.samples.push(sample);
        let auto = match self.auto.take() {
            Some(mut auto) if !self.samples.len().is_multiple_of(20) => {
                auto.follow(sample);
                auto
            }
            _ => Auto::fit(&self.samples, STEP_MS, &Zone::UTC),
        };
        self.auto.insert(auto)
    }
}

fn forecast(auto: &Auto, origin_ms: i64, bounds: Bounds) -> crate::models::Estimate {
    let span_ms = origin_ms..origin_ms + 12 * STEP_MS;
    Outlook::of_auto(auto, span_ms.clone(), bounds, &Zone::UTC).estimate(span_ms, &LEVELS)
}

/// Each round's shares, when the traffic fills `busy` of the fleet and is measured a step late.
fn steer(busy: f64, capacities: &Capacities, knows_traffic: bool) -> Vec<Vec<f64>> {
    let rules = Rules::built_in(1, Zone::UTC);
    let comparison = Comparison {
        metric: "cpu",
        rule: rules.get("cpu"),
        better: Direction::Minimize,
        capacities,
    };
    let bounds = comparison.rule.bounds(Extent {
        low: 0.0,
        high: 1.0,
    });
    let open = Bounds {
        min: 0.0,
        max: f64::MAX,
    };
    let mut random = fastrand::Rng::with_seed(1);
    let mut smoother = Smoother::new(Duration::from_secs(1));
    let mut hosts = SIZES.map(|_| [(), ()].map(|()| Series::default()));
    let mut history = vec![vec![1.0 / 3.0; 3]; 2];
    for round in 0..ROUNDS {
        let time_ms = START_MS + round as i64 * STEP_MS;
        let origin_ms = time_ms + STEP_MS;
        let mut candidates = Vec::new();
        let mut traits = Vec::new();
        for (index, [loads, traffics]) in hosts.iter_mut().enumerate() {
            let offered = busy * SIZES.iter().sum::<f64>() * (0.98 + 0.04 * random.f64());
            let traffic = offered * history[round][index];
            let load = (BACKGROUNDS[index] + traffic / SIZES[index] + 0.01 * random.f64()).min(1.0);
            let loads = loads.push(Sample {
                time_ms,
                value: load,
            });
            let traffics = traffics.push(Sample {
                time_ms,
                value: traffic,
            });
            let estimate = forecast(loads, origin_ms, bounds);
            let workload = Workload::learn(
                Measured {
                    steps: loads.steps(&Zone::UTC),
                    expected: estimate.value,
                },
                Measured {
                    steps: traffics.steps(&Zone::UTC),
                    expected: forecast(traffics, origin_ms, open).value,
                },
            );
            traits.push(HostTraits {
                highs: None,
                workload: workload.filter(|_| knows_traffic),
            });
            candidates.push(Candidate {
                estimate: Some(estimate),
                ..Candidate::unknown(index.to_string())
            });
        }
        let mut fleet = Fleet {
            candidates: &mut candidates,
            facts: &[HostFacts::new(origin_ms, STEP_MS, round as u64 + 1, bounds); 3],
            traits: &traits,
        };
        let measured = fleet.set_targets(&comparison, origin_ms);
        // A balancer asks several times between two measurements.
        let mut answer = Vec::new();
        for second in 0..5 {
            answer = candidates.clone();
            smoother.smooth(
                &"query",
                &mut answer,
                measured,
                origin_ms + second * SECOND_MS,
            );
        }
        history.push(answer.iter().map(|host| host.weight).collect());
    }
    history
}

#[test]
fn shares_settle_without_overloading_a_host_when_their_traffic_becomes_the_load() {
    let given = Capacities::new((0..).map(|index: u8| index.to_string()).zip(SIZES)).unwrap();
    let none = Capacities::default();
    for busy in [0.3, 0.55, 0.75] {
        for (capacities, knows_traffic) in [(&none, false), (&given, false), (&none, true)] {
            let history = steer(busy, capacities, knows_traffic);
            for host in 0..SIZES.len() {
                let late = Extent::over(history[ROUNDS / 2..].iter().map(|shares| shares[host]));
                let case =
                    format!("{busy} {capacities:?} {knows_traffic}: host {host} has {late:?}");
                assert!(late.high < 1.15 * late.low, "{case}");
                assert!(
                    BACKGROUNDS[host] + 8.0 * busy * late.high / SIZES[host] < 1.0,
                    "{case}"
                );
            }
        }
    }
}
