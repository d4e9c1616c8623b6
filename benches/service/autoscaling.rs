//! Real request rates, replayed through the KEDA scaler into a simulation of Kubernetes'
//! autoscaling rules.
//!
//! The rival scales on the present load, with its headroom raised until it has spent as many
//! replica-hours.

use std::collections::VecDeque;

use crate::{chart, harness::*, keda_wire, traces::*};

const DAY_STEPS: usize = 1440;
/// The last days of each trace are replayed, and each is a repeat. What comes before is history.
const DAYS: usize = 5;
const START_UP_STEPS: usize = 5;
/// The autoscaler's defaults.
const TOLERANCE: f64 = 0.1;
const STABILIZATION_STEPS: usize = 5;
/// The mean load of the history fills this many replicas.
const USUAL_REPLICAS: f64 = 20.0;
/// The scaler's `target`, as a share of what a replica can take.
const TARGET: f64 = 0.8;
/// As often as the schedule would retrain in real time.
const TRAIN_EVERY: usize = 240;

/// The minutes short of capacity and the replica-minutes. `metric[t]` is known at the start of
/// minute `t`.
fn simulate(load: &[f64], metric: &[f64], target: f64) -> (f64, f64) {
    let needed = |value: f64| (value / target).ceil().max(1.0) as usize;
    // When each replica is ready, oldest first. The newest are removed first.
    let mut ready_at = vec![0; needed(metric[0])];
    let mut recommended = VecDeque::new();
    let mut short = 0.0;
    let mut spent = 0.0;
    for (minute, (load, metric)) in load.iter().zip(metric).enumerate() {
        let replicas = ready_at.len();
        let within_tolerance = (metric / (target * replicas as f64) - 1.0).abs() <= TOLERANCE;
        let desired = if within_tolerance {
            replicas
        } else {
            needed(*metric)
        };
        recommended.push_back(desired);
        recommended.drain(..recommended.len().saturating_sub(STABILIZATION_STEPS));
        // Scaling up may double the replicas or add four, four times a minute.
        let most = (0..4).fold(replicas, |count, _| (2 * count).max(count + 4));
        let held = recommended.iter().copied().max().unwrap().min(replicas);
        ready_at.resize(desired.min(most).max(held), minute + START_UP_STEPS);
        short += f64::from(*load > ready_at.iter().filter(|at| **at <= minute).count() as f64);
        spent += ready_at.len() as f64;
    }
    (short, spent)
}

/// The minutes short under reactive scaling with the least headroom that spends at least `budget`.
fn reactive(load: &[f64], before: &[f64], budget: f64) -> f64 {
    let targets = (1..=2000)
        .rev()
        .map(|thousandths| f64::from(thousandths) / 1000.0);
    targets
        .map(|target| simulate(load, before, target))
        .find(|run| run.1 >= budget)
        .unwrap()
        .0
}

/// What the scaler says at the start of each minute from `first` on, having been sent the minutes
/// before it.
async fn replay(server: &Server, name: &str, load: &[f64], first: usize) -> Vec<f64> {
    let key = loadcast::proto::SeriesKey::host(name, "requests");
    let keda = channel(&server.address);
    // The traces are years old, which the scaler would otherwise refuse.
    let metadata = [
        ("host", name),
        ("metric", "requests"),
        ("target", "1"),
        ("maxAge", "30000d"),
    ];
    server
        .send(&key, T0, MINUTE, load[..first].iter().copied())
        .await;
    let mut said = Vec::new();
    for (minute, value) in load.iter().enumerate().skip(first) {
        if (minute - first).is_multiple_of(TRAIN_EVERY) {
            server
                .client
                .series()
                .train(loadcast::proto::TrainRequest {
                    keys: vec![key.clone()],
                })
                .await
                .unwrap();
        }
        said.push(
            keda_wire::get_metrics(&keda, &metadata)
                .await
                .unwrap()
                .exact,
        );
        server
            .send(&key, T0 + minute as i64 * MINUTE, MINUTE, [*value])
            .await;
    }
    said
}

pub async fn run() {
    let server = Server::start().await;
    println!(
        "autoscaling: minutes short of capacity on each of {DAYS} days, at equal replica-hours"
    );
    let mut rows = Vec::new();
    let mut totals = [[0.0; DAYS]; 2];
    for (name, rates) in named_values("microsoft_rates") {
        let name = name.split('/').next().unwrap();
        let first = rates.len() - DAYS * DAY_STEPS;
        // A service that was mostly idle so far gives no size for a replica.
        if median(rates[..first].to_vec()) == 0.0 {
            continue;
        }
        let capacity = rates[..first].iter().sum::<f64>() / first as f64 / USUAL_REPLICAS;
        let load: Vec<f64> = rates.iter().map(|rate| rate / capacity).collect();
        let said = replay(&server, name, &load, first).await;
        let mut short = [Vec::new(), Vec::new()];
        for (day, said) in said.chunks(DAY_STEPS).enumerate() {
            let start = first + day * DAY_STEPS;
            let today = &load[start..][..DAY_STEPS];
            let before = &load[start - 1..][..DAY_STEPS];
            let (ours, budget) = simulate(today, said, TARGET);
            for (side, minutes) in [reactive(today, before, budget), ours]
                .into_iter()
                .enumerate()
            {
                short[side].push(minutes);
                totals[side][day] += minutes;
            }
        }
        println!(
            "  {name:12} reactive {:3.0?}, loadcast {:3.0?}",
            short[0], short[1]
        );
        let [rival, ours] = short;
        rows.extend([
            (format!("{name}, reactive"), false, vec![rival]),
            (format!("{name}, loadcast"), true, vec![ours]),
        ]);
    }
    let [rival, ours] = totals.map(|days| days.iter().sum::<f64>());
    println!(
        "  all: reactive {:?}, loadcast {:?}, {:.0}% fewer",
        totals[0],
        totals[1],
        100.0 * (1.0 - ours / rival)
    );
    chart::draw("autoscaling", &["Minutes a day short of capacity"], &rows);
}
