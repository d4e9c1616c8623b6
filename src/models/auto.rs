//! The experts that `auto` blends. How they are weighed is in `blend`.

use super::{
    Build, Choice, Entry, Horizon, Plan,
    blend::Expert,
    closing::Closing,
    cycle::{Cycle, Table},
    last::Last,
    median::Medians,
    profile::Profile,
};
use crate::series::time::{DAY_MS, HOUR_MS, MINUTE_MS};

pub const NAME: &str = "auto";

const fn entry(horizon: Horizon) -> Entry {
    let summary = "Blends the models that have been doing best on the series";
    Entry { name: NAME, horizon, summary, parameters: &[], build: Build::Series(|_, _| Last.into()) }
}

pub const ENTRIES: &[Entry] = &[entry(Horizon::Short), entry(Horizon::Medium), entry(Horizon::Pattern)];

pub fn experts(plan: &Plan) -> Vec<Expert> {
    match plan.horizon {
        Horizon::Short => by_step(plan),
        _ => by_hour(plan),
    }
}

fn named(plan: &Plan, name: &str, parameters: &[(&str, &str)]) -> Option<Expert> {
    Some(Expert::new(Choice::named(name, parameters).build(plan).ok()?, 1.0))
}

fn by_hour(plan: &Plan) -> Vec<Expert> {
    let step = plan.step_ms;
    let day = (DAY_MS as f64 / step as f64).max(1.0);
    let profile = |cycle: Cycle, memory: f32, baseline_days: f64| {
        let table = Table::new(cycle, step, step, memory);
        Expert::new(Profile::new(vec![table], baseline_days * day, 6.0, &[1.0, day / 4.0, day, 7.0 * day]), 1.0)
    };
    let mut experts = vec![
        Expert::new(Profile::plain(&[1.0, day / 4.0, day, 4.0 * day, 14.0 * day]), 1.0),
        Expert::new(Medians { windows: vec![5, 24, 120] }, 1.0),
        Expert::new(Closing, 1.0),
        profile(Cycle::Day, 3.0, 1.0),
        profile(Cycle::Day, 10.0, 1.0),
        profile(Cycle::Workweek, 6.0, 7.0),
        profile(Cycle::Week, 3.0, 7.0),
    ];
    experts.extend(named(plan, "lpp", &[("smoothing", "raw")]));
    experts
}

fn by_step(plan: &Plan) -> Vec<Expert> {
    let step = plan.step_ms;
    let day = (DAY_MS / step) as f64;
    let mut experts = vec![
        Expert::new(Profile::plain(&[1.0, 3.0, 8.0, 30.0, 100.0, 400.0]), 1.0),
        Expert::new(Medians { windows: vec![5, 20, 100] }, 1.0),
        Expert::new(Profile::new(vec![Table::new(Cycle::Found, step, step, 12.0)], 64.0, 6.0, &[2.0, 30.0]), 1.0),
    ];
    if step < HOUR_MS {
        let hourly = Table::new(Cycle::Hour, step, 10_000, 12.0);
        experts.push(Expert::new(Profile::new(vec![hourly], day / 12.0, 6.0, &[1.0, 8.0, 60.0]), 1.0));
    }
    if step < DAY_MS {
        let daily = Table::new(Cycle::Day, step, 5 * MINUTE_MS, 6.0);
        experts.push(Expert::new(Profile::new(vec![daily], day, 6.0, &[1.0, 8.0, 60.0, day]), 1.0));
    }
    let papers = ["sma", "spline", "two-point", "tar", "ewma", "ar", "arima", "linear"];
    experts.extend(papers.iter().filter_map(|name| named(plan, name, &[])));
    experts
}
