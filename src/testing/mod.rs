//! Helpers for unit tests.

pub mod pins;

use proptest::test_runner::{Config, RngSeed};

use crate::series::{View, time::Zone};

/// Values made by `tests/reference/generate.py` with other people's implementations.
pub fn reference(name: &str) -> Vec<f64> {
    let all: serde_json::Value =
        serde_json::from_str(include_str!("../../tests/reference/values.json")).unwrap();
    serde_json::from_value(all[name].clone()).unwrap()
}

/// `tolerance` is relative, or absolute for expected values below 1.
#[track_caller]
pub fn assert_close(actual: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(actual.len(), expected.len());
    for (index, (a, e)) in actual.iter().zip(expected).enumerate() {
        assert!(
            (a - e).abs() <= tolerance * e.abs().max(1.0),
            "at {index}: {a} is not {e}"
        );
    }
}

/// Hourly values that start at the epoch.
pub fn view(values: &[f64]) -> View<'_> {
    View {
        values,
        end: values.len() as i64,
        step_ms: 3_600_000,
        zone: &Zone::UTC,
    }
}

pub fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    }
}

/// Seeded standard normal noise.
pub fn gaussian(seed: u64) -> impl FnMut() -> f64 {
    let mut random = fastrand::Rng::with_seed(seed);
    move || (-2.0 * (1.0 - random.f64()).ln()).sqrt() * (std::f64::consts::TAU * random.f64()).cos()
}
