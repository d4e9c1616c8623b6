//! Capacity plans: their cost for a large fleet, and a backtest beside the usual sizing rule.

use std::time::Instant;

use augurs::{Fit, Predict, ets::AutoETS};
use loadcast::proto::*;

use crate::{harness::*, traces::*};

const HOSTS: usize = 1000;
/// Both sets of VMs have a value every five minutes.
const DAY_STEPS: usize = 288;
/// A week is planned from the start of each of these days.
const ORIGIN_DAYS: [usize; 3] = [14, 17, 20];
/// Totals are those of so many neighbouring VMs.
const GROUP: usize = 4;
const RULES_MARGIN: f64 = 1.15;

async fn plan(server: &Server, request: PlanCapacityRequest) -> PlanCapacityResponse {
    let request = PlanCapacityRequest {
        metric: "cpu".into(),
        page_size: 1000,
        ..request
    };
    server
        .client
        .fleet()
        .plan_capacity(request)
        .await
        .unwrap()
        .into_inner()
}

async fn cost() {
    let fleet = Fleet::new();
    let mut server = Server::start().await;
    fleet.load(&server, HOSTS, 35 * DAY_STEPS).await;
    server.train().await;
    // So the history is read from disk, and the memory's peak is the plan's.
    server.restart().await;
    let started = Instant::now();
    for host in 0..100 {
        let values: Vec<f64> = (0..1000).map(|step| fleet.value(host, step)).collect();
        std::hint::black_box(
            AutoETS::non_seasonal()
                .fit(&values)
                .map(|fitted| fitted.predict(12, 0.8))
                .ok(),
        );
    }
    let one_fit = started.elapsed().as_secs_f64() / 100.0;
    let started = Instant::now();
    assert_eq!(
        plan(&server, PlanCapacityRequest::default())
            .await
            .needs
            .len(),
        HOSTS
    );
    let seconds = started.elapsed().as_secs_f64();
    println!(
        "planning {HOSTS} hosts for 30 days: {seconds:.1} s, or {:.0} AutoETS fits; the server's peak is {:.0} MB",
        seconds / one_fit,
        megabytes(&server.process, "VmHWM")
    );
}

/// One series' week.
struct Week {
    planned: f64,
    past_peak: f64,
    peak: f64,
}

impl Week {
    fn of(planned: f64, values: &[f64], origin: usize) -> Self {
        let highest = |part: &[f64]| part.iter().copied().fold(0.0, f64::max);
        Self {
            planned,
            past_peak: highest(&values[..origin]),
            peak: highest(&values[origin..origin + 7 * DAY_STEPS]),
        }
    }
}

fn report(name: &str, weeks: &[Week]) {
    let needed: f64 = weeks.iter().map(|week| week.peak).sum();
    let figures = |reserved: &dyn Fn(&Week) -> f64| {
        let exceeded = weeks
            .iter()
            .filter(|week| week.peak > reserved(week))
            .count();
        (weeks.iter().map(reserved).sum::<f64>() / needed, exceeded)
    };
    // No VM can use more than all of itself, so neither side reserves more for one.
    let most = if name.ends_with("hosts") {
        1.0
    } else {
        GROUP as f64
    };
    let rule =
        |margin: f64| figures(&|week| (margin * week.past_peak).min(most.max(week.past_peak)));
    let ours = figures(&|week| week.planned);
    let margins = (50..1000).map(|percent| f64::from(percent) / 100.0);
    let equal = margins
        .into_iter()
        .find(|margin| rule(*margin).1 <= ours.1)
        .unwrap();
    println!(
        "  {name}, {} weeks, as (reserved over needed, weeks exceeded): plan {ours:.3?}, rule {:.3?}, \
         rule with a margin of {equal} {:.3?}",
        weeks.len(),
        rule(RULES_MARGIN),
        rule(equal)
    );
}

async fn backtest(set: &str) {
    let is_cpu = |(name, _): &(String, Vec<f64>)| name.ends_with("cpu");
    let vms: Vec<Vec<f64>> = named_values(set)
        .into_iter()
        .filter(is_cpu)
        .map(|own| own.1)
        .collect();
    let (mut hosts, mut totals) = (Vec::new(), Vec::new());
    let server = Server::start().await;
    for origin in ORIGIN_DAYS.map(|day| day * DAY_STEPS) {
        for (number, group) in vms.chunks_exact(GROUP).enumerate() {
            for (member, values) in group.iter().enumerate() {
                server
                    .send(
                        &cpu(&format!("{number}-{member}")),
                        T0,
                        5 * MINUTE,
                        values[..origin].to_vec(),
                    )
                    .await;
            }
            server.train().await;
            let request = PlanCapacityRequest {
                host: format!("{number}-*"),
                horizon: span(7 * DAY),
                ..Default::default()
            };
            let plan = plan(&server, request).await;
            hosts.extend(
                plan.needs
                    .iter()
                    .zip(group)
                    .map(|(need, values)| Week::of(need.peak, values, origin)),
            );
            let sum: Vec<f64> = (0..origin + 7 * DAY_STEPS)
                .map(|step| group.iter().map(|own| own[step]).sum())
                .collect();
            totals.push(Week::of(plan.total.unwrap().peak, &sum, origin));
        }
    }
    report(&format!("{set} hosts"), &hosts);
    report(&format!("{set} totals"), &totals);
}

pub async fn run() {
    cost().await;
    for set in ["azure_vms", "bitbrains"] {
        backtest(set).await;
    }
}
