//! The experts that `auto` blends. How they are weighed is in `blend`.
//!
//! The papers' other models earn too little weight on real traces to pay for their time: see
//! `docs/accuracy.md`.

use super::{
    closing::Closing,
    cycle::{Cycle, Table},
    daily_median::DailyMedian,
    median::Medians,
    profile::Profile,
};
use crate::{
    models::{
        Choice, Horizon, Plan,
        blend::Expert,
        short_term::{ar::Ar, linear::Linear},
    },
    series::time::{DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS},
};

pub fn experts(plan: &Plan) -> Vec<Expert> {
    match plan.horizon {
        Horizon::Short => by_step(plan),
        _ => by_hour(plan),
    }
}

fn profile(tables: Vec<Table>, baseline_span: f64, spans: &[f64]) -> Expert {
    Expert::new(Profile::new(tables, baseline_span, spans), 1.0)
}

fn by_step(plan: &Plan) -> Vec<Expert> {
    let step = plan.step_ms;
    let day = DAY_MS as f64 / step as f64;
    let hourly = |memory: f32| Table::new(Cycle::Hour, step, 10 * SECOND_MS, memory);
    let daily = |entry_ms: i64| Table::new(Cycle::Day, step, entry_ms, 6.0);
    let mut experts = vec![
        profile(Vec::new(), 1.0, &[1.0, 3.0, 8.0, 30.0, 100.0, 400.0]),
        Expert::new(
            Medians {
                windows: vec![5, 20, 100],
            },
            1.0,
        ),
        profile(
            vec![Table::new(Cycle::Found, step, step, 12.0)],
            64.0,
            &[2.0, 30.0],
        ),
        Expert::new(Ar::new(32), 1.0),
        Expert::new(Linear { window: 60 }, 1.0),
    ];
    if step < HOUR_MS {
        experts.push(profile(vec![hourly(12.0)], day / 12.0, &[1.0, 8.0, 60.0]));
        experts.push(profile(
            vec![daily(30 * MINUTE_MS), hourly(40.0)],
            day,
            &[1.0, 5.0, 30.0],
        ));
    }
    if step < DAY_MS {
        experts.push(profile(vec![daily(MINUTE_MS)], day, &[1.0, 8.0, 60.0, day]));
    }
    experts
}

fn by_hour(plan: &Plan) -> Vec<Expert> {
    let step = plan.step_ms;
    let day = (DAY_MS as f64 / step as f64).max(1.0);
    let table = |cycle: Cycle, entry_hours: i64, memory: f32| {
        Table::new(cycle, step, entry_hours * HOUR_MS, memory)
    };
    let weekly = |tables: Vec<Table>| profile(tables, 7.0 * day, &[1.0, day / 4.0, day, 7.0 * day]);
    let mut experts = vec![
        profile(
            Vec::new(),
            1.0,
            &[1.0, day / 4.0, day, 4.0 * day, 14.0 * day],
        ),
        Expert::new(
            Medians {
                windows: vec![5, 24, 168],
            },
            3.0,
        ),
        Expert::new(Closing, 0.3),
        weekly(vec![table(Cycle::Workweek, 1, 6.0)]),
        weekly(vec![table(Cycle::Week, 1, 3.0)]),
        weekly(vec![table(Cycle::Day, 1, 10.0), table(Cycle::Week, 6, 3.0)]),
        Expert::new(
            DailyMedian {
                period: day as usize,
            },
            1.0,
        ),
        Expert::new(Linear { window: 84 }, 0.3),
    ];
    experts.extend(
        Choice::named("lpp", &[("smoothing", "raw")])
            .build(plan)
            .map(|lpp| Expert::new(lpp, 0.3)),
    );
    experts
}
