//! The demo's generated data. Every name starts with `generated-`, and each value is a function of
//! its time and the demo's start, so the history and the live feed join up.

use std::{f64::consts::TAU, ops::Range};

use crate::{
    proto::{CacheRequest, Observations, SeriesKey},
    series::{
        event::{Event, EventKind, Scope},
        time::{DAY_MS, HOUR_MS, MINUTE_MS, step_end},
    },
};

pub const CACHE: &str = "generated-edge";
pub const CLIENT: &str = "generated-home";
pub const HISTORY_MS: i64 = 21 * DAY_MS;
pub const CACHE_HISTORY_MS: i64 = 6 * HOUR_MS;

const SALE_FACTOR: f64 = 1.4;

/// A series' value at a time, given a seed for its noise.
type Shape = Box<dyn Fn(i64, u64) -> f64>;

/// Noise in -1..1 that is smooth over `scale_ms`.
fn wander(time_ms: i64, scale_ms: i64, seed: u64) -> f64 {
    let at = |index: i64| {
        fastrand::Rng::with_seed(seed << 48 ^ (index ^ scale_ms << 20) as u64)
            .fork()
            .f64()
            * 2.0
            - 1.0
    };
    let index = time_ms / scale_ms;
    let fraction = (time_ms % scale_ms) as f64 / scale_ms as f64;
    at(index) + fraction * (at(index + 1) - at(index))
}

fn noise(time_ms: i64, seed: u64) -> f64 {
    0.4 * wander(time_ms, 1, seed)
        + 0.4 * wander(time_ms, 20 * MINUTE_MS, seed)
        + 0.3 * wander(time_ms, 5 * HOUR_MS, seed)
}

/// From 0 at night to 1 at `peak_hour`.
fn daily(time_ms: i64, peak_hour: i64) -> f64 {
    0.5 + 0.5 * (TAU * ((time_ms - peak_hour * HOUR_MS) % DAY_MS) as f64 / DAY_MS as f64).cos()
}

fn web_load(time_ms: i64, seed: u64) -> f64 {
    let weekend = if matches!(time_ms / DAY_MS % 7, 2 | 3) {
        0.7
    } else {
        1.0
    };
    0.1 + 0.06 * seed as f64 + 0.4 * weekend * daily(time_ms, 15) + 0.05 * noise(time_ms, seed)
}

fn requests(time_ms: i64, seed: u64) -> f64 {
    1000.0 * web_load(time_ms, seed)
}

fn hourly_job(time_ms: i64, seed: u64) -> f64 {
    let busy_days = if time_ms / DAY_MS % 10 < 4 { 0.1 } else { 0.0 };
    0.15 + busy_days
        + if time_ms % HOUR_MS < 10 * MINUTE_MS {
            0.6
        } else {
            0.0
        }
        + 0.04 * noise(time_ms, seed)
}

/// `since_ms` counts from the demo's start. The leak began three days before it.
fn leak(since_ms: i64) -> f64 {
    (0.35 + 0.11 * (since_ms as f64 / DAY_MS as f64 + 3.0).max(0.0)).min(0.99)
}

fn filling_disk(since_ms: i64) -> f64 {
    (0.83 + 0.01 * since_ms as f64 / DAY_MS as f64).min(0.99)
}

fn congested_evenings(time_ms: i64, seed: u64) -> f64 {
    (110.0 - 90.0 * daily(time_ms, 20).powi(4)) * (1.0 + 0.15 * noise(time_ms, seed))
}

fn steady_line(time_ms: i64, seed: u64) -> f64 {
    (118.0 - 10.0 * seed as f64) * (1.0 + 0.25 * noise(time_ms, seed))
}

fn members(start_ms: i64) -> Vec<(SeriesKey, i64, Shape)> {
    let quietly = move |level: fn(i64) -> f64| -> Shape {
        Box::new(move |time_ms, seed| level(time_ms - start_ms) + 0.005 * noise(time_ms, seed))
    };
    // It is left with this share from some time before the demo's start.
    let failing = move |usual: fn(i64, u64) -> f64, for_ms: i64, share: f64| -> Shape {
        Box::new(move |time_ms, seed| {
            usual(time_ms, seed)
                * if time_ms >= start_ms - for_ms {
                    share
                } else {
                    1.0
                }
        })
    };
    let web = || -> Shape {
        let sale_ms = sale(start_ms).spans_ms[0].clone();
        Box::new(move |time_ms, seed| {
            web_load(time_ms, seed)
                * if sale_ms.contains(&time_ms) {
                    SALE_FACTOR
                } else {
                    1.0
                }
        })
    };
    let host = |name: &str, metric: &str, shape: Shape| {
        (
            SeriesKey::host(format!("generated-{name}"), metric),
            MINUTE_MS,
            shape,
        )
    };
    let pair = |name: &str, shape: Shape| {
        (
            SeriesKey::pair(CLIENT, format!("generated-{name}"), "throughput"),
            10 * MINUTE_MS,
            shape,
        )
    };
    vec![
        host("web-1", "cpu", web()),
        host("web-2", "cpu", web()),
        host("web-3", "cpu", web()),
        host("batch", "cpu", Box::new(hourly_job)),
        host("db", "memory", quietly(leak)),
        pair("cable", Box::new(congested_evenings)),
        pair("dsl", Box::new(steady_line)),
        pair("radio", failing(steady_line, 40 * MINUTE_MS, 0.05)),
        host("db", "disk", quietly(filling_disk)),
        host("shop", "requests", failing(requests, 25 * MINUTE_MS, 0.1)),
    ]
}

/// A sale that starts in a few hours.
pub fn sale(start_ms: i64) -> Event {
    let from_ms = step_end(start_ms, HOUR_MS) + 5 * HOUR_MS;
    Event {
        name: "generated-sale".to_owned(),
        kind: EventKind::Planned,
        spans_ms: std::iter::once(from_ms..from_ms + 4 * HOUR_MS).collect(),
        factor: Some(SALE_FACTOR),
        scope: Scope {
            host: "generated-web-*".to_owned(),
            ..Scope::default()
        },
    }
}

/// What the fleet measured in `range_ms`, in a demo that started at `start_ms`.
pub fn observations(range_ms: Range<i64>, start_ms: i64) -> Vec<Observations> {
    let observed = |(seed, (key, step_ms, shape)): (u64, (SeriesKey, i64, Shape))| {
        let times_ms =
            (step_end(range_ms.start - 1, step_ms)..range_ms.end).step_by(step_ms as usize);
        // Every other day, one host's agent is down for three hours.
        let times_ms: Vec<i64> = times_ms
            .filter(|time_ms| seed != 3 || time_ms % (2 * DAY_MS) >= 3 * HOUR_MS)
            .collect();
        let values = times_ms
            .iter()
            .map(|time_ms| (shape(*time_ms, seed) * 1e4).round() / 1e4)
            .collect();
        Observations {
            key: Some(key),
            times_ms,
            values,
        }
    };
    (0..).zip(members(start_ms)).map(observed).collect()
}

/// The requests that the cache served in `range_ms`. Crawlers come and go, and ask for what nobody
/// else does.
pub fn cache_requests(range_ms: Range<i64>) -> Vec<CacheRequest> {
    const GAP_MS: i64 = 200;
    let request = |time_ms: i64| {
        let crawling = 0.3
            + 0.2 * wander(time_ms, 15 * MINUTE_MS, 20)
            + 0.08 * wander(time_ms, 2 * MINUTE_MS, 21);
        let draw = 0.5 + 0.5 * wander(time_ms, 1, 22);
        let popular = (wander(time_ms, 1, 23).powi(2) * 80.0) as i64;
        let (hit, object) = if draw > crawling {
            (true, popular)
        } else {
            (false, time_ms)
        };
        CacheRequest {
            time_ms,
            object: object.to_string(),
            size_bytes: 2000 + 40 * (object % 997) as u64,
            hit: Some(hit),
        }
    };
    (step_end(range_ms.start - 1, GAP_MS)..range_ms.end)
        .step_by(GAP_MS as usize)
        .map(request)
        .collect()
}
