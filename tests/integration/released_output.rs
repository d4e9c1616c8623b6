//! Every released `--json` field, HTTP route and exported metric is still there.

use std::collections::BTreeSet;

use loadcast::proto::*;
use serde_json::Value;

use crate::harness::*;

/// Adds the path and the JSON type of every value in `value`.
fn collect_fields(path: &str, value: &Value, found: &mut BTreeSet<String>) {
    let kind = match value {
        Value::Object(fields) => {
            return fields
                .iter()
                .for_each(|(name, field)| collect_fields(&format!("{path}.{name}"), field, found));
        }
        Value::Array(items) => {
            return items
                .iter()
                .for_each(|item| collect_fields(&format!("{path}[]"), item, found));
        }
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(_) => "number",
        Value::String(_) => "string",
    };
    found.insert(format!("{path} {kind}"));
}

fn access_log() -> String {
    let line = |request: i64| {
        let time = T0 / 1000 + request;
        let outcome = if request % 3 == 0 {
            "TCP_MISS"
        } else {
            "TCP_HIT"
        };
        format!(
            "{time}.000 5 127.0.0.1 {outcome}/200 100 GET http://a.example/{} - NONE/- text/html\n",
            request % 7
        )
    };
    (0..400).map(line).collect()
}

/// A host with a daily cycle, a disruption and a shift, two providers, and a cache.
async fn server_with_data() -> Server {
    let server =
        Server::with_settings("cache_window = 10\n[[export]]\nmetric = 'cpu'\nhorizon = '1h'")
            .await;
    let mut noise = noise(1);
    let load = |hour: i64| {
        let level = match hour {
            100..110 => 80.0,
            300.. => 50.0,
            _ => 20.0,
        };
        level + 4.0 * (hour as f64 * std::f64::consts::TAU / 24.0).sin() + noise()
    };
    server
        .send(&cpu("web"), now() - 499 * HOUR, HOUR, (0..500).map(load))
        .await;
    for provider in ["a", "b"] {
        server
            .send(
                &SeriesKey::pair("home", provider, "latency"),
                T0,
                HOUR,
                wave(100),
            )
            .await;
    }
    server
        .send(
            &SeriesKey::pair("home", "a", "availability"),
            T0,
            HOUR,
            [1.0; 100],
        )
        .await;
    let surge = (0..300).map(|minute| if minute < 295 { 50.0 + noise() } else { 500.0 });
    server
        .send(
            &SeriesKey::host("surging", "requests"),
            now() - 299 * MINUTE,
            MINUTE,
            surge,
        )
        .await;
    std::fs::write(server.path("access.log"), access_log()).unwrap();
    server
        .run(&[
            "import",
            server.path("access.log").to_str().unwrap(),
            "--cache",
            "edge",
        ])
        .ok();
    server.train().await;
    server
}

#[tokio::test]
async fn released_json_fields_routes_and_metrics_are_written() {
    let server = server_with_data().await;
    let mut found = BTreeSet::new();
    for (name, command) in [
        ("short", "forecast --host web"),
        ("medium", "forecast --host web --days 1"),
        ("pattern", "forecast --host web --kind pattern"),
        ("hit-ratio", "forecast --cache edge"),
        ("when", "when --host web --above 1"),
        (
            "recommend",
            "recommend --client home --metric latency --at-most 50",
        ),
        ("rank", "rank --metric cpu"),
        ("describe", "describe --host web"),
        ("backtest", "backtest --host web --origins 3"),
        ("series", "series list"),
        ("risks", "risks --metric cpu --above 52"),
        ("anomalies", "anomalies"),
        ("replay", "replay --host web"),
    ] {
        let arguments: Vec<&str> = command.split(' ').chain(["--json"]).collect();
        collect_fields(
            &format!("{name} "),
            &server.run(&arguments).json(),
            &mut found,
        );
    }
    let simulated = run(&[
        "simulate",
        server.path("access.log").to_str().unwrap(),
        "--json",
    ])
    .json();
    collect_fields("simulate ", &simulated, &mut found);

    for route in [
        "/",
        "/metrics",
        "/metrics/forecasts",
        "/metrics/fleet",
        "/healthz",
        "/readyz",
    ] {
        let (status, page) = http(server.port(), &format!("GET {route}"), &[], b"").await;
        found.insert(format!("GET {route} {status}"));
        let metrics = page.lines().filter_map(|line| line.strip_prefix("# TYPE "));
        found.extend(metrics.map(|metric| format!("GET {route} {metric}")));
    }
    let empty_write = snap::raw::Encoder::new().compress_vec(b"").unwrap();
    for (route, body) in [
        ("/api/v1/write", &empty_write[..]),
        ("/loadcast.v1.SeriesService/ListSeries", b"{}"),
        ("/v1/metrics", b"{}"),
    ] {
        let headers: &[&str] = if body == b"{}" {
            &["Content-Type: application/json"]
        } else {
            &[]
        };
        let (status, _) = http(server.port(), &format!("POST {route}"), headers, body).await;
        found.insert(format!("POST {route} {status}"));
    }

    let released = include_str!("../released/output.txt").lines();
    let lost: Vec<&str> = released.filter(|line| !found.contains(*line)).collect();
    assert!(lost.is_empty(), "no longer written: {lost:#?}");
}
