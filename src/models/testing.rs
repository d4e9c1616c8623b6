//! Runs a model by name, as the tests of single models need it.

use super::{Choice, Plan};
use crate::series::{View, time::Zone};

pub fn predict_with(
    plan: &Plan,
    name: &str,
    parameters: &[(&str, &str)],
    values: &[f64],
    steps: usize,
) -> Vec<f64> {
    let view = View {
        values,
        end: values.len() as i64,
        step_ms: plan.step_ms,
        zone: &Zone::UTC,
    };
    let model = Choice::named(name, parameters).build(plan).unwrap();
    model.fit(view).predict(view, steps)
}

pub fn predict_hours(
    name: &str,
    parameters: &[(&str, &str)],
    values: &[f64],
    steps: usize,
) -> Vec<f64> {
    predict_with(&Plan::medium(3_600_000), name, parameters, values, steps)
}

pub fn predict(name: &str, parameters: &[(&str, &str)], values: &[f64], steps: usize) -> Vec<f64> {
    predict_with(&Plan::short(1000), name, parameters, values, steps)
}

/// The means of three segments, of 4, 4 and 8 slots.
pub fn predict_pattern(name: &str, parameters: &[(&str, &str)], values: &[f64]) -> Vec<f64> {
    let path = predict_with(&Plan::pattern(1000, 4000, 3), name, parameters, values, 16);
    [0..4, 4..8, 8..16]
        .map(|segment| crate::stats::mean(path[segment].iter().copied()))
        .to_vec()
}
