//! Starts the binary on loopback and talks to it.

mod network;
mod process;
mod server;

use std::time::{Duration, Instant, SystemTime};

use loadcast::proto::*;

pub use self::{network::*, process::*, server::*};

pub const MINUTE: i64 = 60_000;
pub const HOUR: i64 = 60 * MINUTE;
pub const DAY: i64 = 24 * HOUR;
/// Monday 2024-01-01, 00:00 UTC.
pub const T0: i64 = 1_704_067_200_000;
const PATIENCE: Duration = Duration::from_secs(90);

pub fn now() -> i64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis() as i64
}

pub fn ms(time: Option<prost_types::Timestamp>) -> i64 {
    time.map(|time| time.seconds * 1000 + i64::from(time.nanos) / 1_000_000)
        .unwrap()
}

pub fn span(ms: i64) -> Option<prost_types::Duration> {
    Some(prost_types::Duration {
        seconds: ms / 1000,
        nanos: (ms % 1000) as i32 * 1_000_000,
    })
}

pub fn at(ms: i64) -> Option<prost_types::Timestamp> {
    Some(prost_types::Timestamp {
        seconds: ms / 1000,
        nanos: (ms % 1000) as i32 * 1_000_000,
    })
}

pub fn model(name: &str, parameters: &[(&str, &str)]) -> Option<ModelSpec> {
    Some(ModelSpec {
        name: name.into(),
        parameters: parameters
            .iter()
            .map(|(k, v)| (k.to_string(), v.to_string()))
            .collect(),
    })
}

/// Values `step` apart from `start`. NaN leaves a gap.
pub fn regular(
    key: &SeriesKey,
    start: i64,
    step: i64,
    values: impl IntoIterator<Item = f64>,
) -> Observations {
    let (times_ms, values) = (0..)
        .map(|index| start + index * step)
        .zip(values)
        .filter(|pair| !pair.1.is_nan())
        .unzip();
    Observations {
        key: Some(key.clone()),
        times_ms,
        values,
    }
}

/// Seeded noise in -1..1.
pub fn noise(seed: u64) -> impl FnMut() -> f64 {
    let mut random = fastrand::Rng::with_seed(seed);
    move || 2.0 * random.f64() - 1.0
}

#[track_caller]
pub fn assert_near(actual: f64, expected: f64, tolerance: f64) {
    assert!(
        (actual - expected).abs() <= tolerance,
        "{actual} is not within {tolerance} of {expected}"
    );
}

#[track_caller]
pub fn assert_mentions(text: &str, parts: &[&str]) {
    assert!(
        parts.iter().all(|part| text.contains(part)),
        "expected {parts:?} in: {text}"
    );
}

#[track_caller]
pub fn assert_refused<T: std::fmt::Debug>(
    outcome: Result<T, tonic::Status>,
    code: tonic::Code,
    parts: &[&str],
) {
    let status = outcome.unwrap_err();
    assert_eq!(status.code(), code, "{status}");
    assert_mentions(status.message(), parts);
}

/// Polls until `check` gives a value.
pub async fn eventually<T>(what: &str, mut check: impl AsyncFnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(value) = check().await {
            return value;
        }
        assert!(started.elapsed() < PATIENCE, "gave up waiting until {what}");
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

/// A file of the data that the project is evaluated on, which is not part of it.
pub fn shared(path: &str) -> String {
    format!("{}/../shared/{path}", env!("CARGO_MANIFEST_DIR"))
}

pub fn short_request(key: &SeriesKey) -> ForecastShortTermRequest {
    ForecastShortTermRequest {
        key: Some(key.clone()),
        ..Default::default()
    }
}

pub fn medium_request(key: &SeriesKey) -> ForecastMediumTermRequest {
    ForecastMediumTermRequest {
        key: Some(key.clone()),
        ..Default::default()
    }
}

pub fn pattern_request(key: &SeriesKey) -> ForecastPatternRequest {
    ForecastPatternRequest {
        key: Some(key.clone()),
        ..Default::default()
    }
}

pub fn cpu(host: &str) -> SeriesKey {
    SeriesKey::host(host, "cpu")
}

/// A noisy wave around 50.
pub fn wave(count: usize) -> Vec<f64> {
    let mut noise = noise(1);
    (0..count)
        .map(|t| 50.0 + 20.0 * (t as f64 / 30.0).sin() + noise())
        .collect()
}

#[track_caller]
pub fn assert_sound(estimates: &[Estimate]) {
    assert!(!estimates.is_empty());
    for estimate in estimates {
        assert!(
            estimate.value.is_finite() && estimate.quantiles.iter().all(|q| q.is_finite()),
            "{estimate:?}"
        );
        assert!(
            !estimate.quantiles.is_empty() && estimate.quantiles.is_sorted(),
            "{estimate:?}"
        );
    }
}
