//! The scaler's queries against a Prometheus that is slow, limited or half broken. It is a stand-in,
//! since a real one cannot be made to do these on cue.

use std::{collections::HashMap, time::Duration};

use axum::{Router, extract::Query, http::StatusCode, routing::get};
use serde_json::{Value, json};
use tonic::Code;

use crate::{harness::*, keda_wire};

const TRIGGER: [(&str, &str); 2] = [("query", "q"), ("target", "50")];

/// A time in seconds, and the load.
type Points = Vec<(i64, f64)>;

/// A server whose Prometheus answers with `reply`. That is given a range's points, or the present one.
/// The load is 100, and rises to 400 in five minutes as it does each day.
async fn behind(reply: fn(Points, bool) -> (StatusCode, Value)) -> Server {
    let rush = now() / MINUTE * 60 + 300;
    let answer = async move |Query(asked): Query<HashMap<String, String>>| {
        let number = |name: &str| {
            asked
                .get(name)
                .map_or(now() / 1000, |own| own.parse().unwrap())
        };
        let load = |time: i64| {
            (
                time,
                if (time - rush).rem_euclid(86_400) < 3600 {
                    400.0
                } else {
                    100.0
                },
            )
        };
        let points = (number("start")..=number("end"))
            .step_by(60)
            .map(load)
            .collect();
        let is_range = asked.contains_key("start");
        if asked["query"] == "slow" && !is_range {
            tokio::time::sleep(Duration::from_millis(2500)).await;
        }
        let (status, body) = reply(points, is_range);
        (status, body.to_string())
    };
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(
        axum::serve(listener, Router::new().route("/api/v1/{call}", get(answer))).into_future(),
    );
    Server::with_settings(&format!(
        "prometheus = {{ url = 'http://{address}', scaler_queries = true }}"
    ))
    .await
}

fn rows(all: &[&[(i64, f64)]]) -> (StatusCode, Value) {
    let row = |(pod, points): (usize, &&[(i64, f64)])| {
        let values: Value = points
            .iter()
            .map(|(time, load)| json!([time, load.to_string()]))
            .collect();
        (!points.is_empty()).then(|| json!({"metric": {"pod": pod.to_string()}, "values": values}))
    };
    let result: Value = all.iter().enumerate().filter_map(row).collect();
    (
        StatusCode::OK,
        json!({"data": {"resultType": "matrix", "result": result}}),
    )
}

async fn load(server: &Server, more: &[(&str, &str)]) -> Result<f64, tonic::Status> {
    let figure =
        keda_wire::get_metrics(&channel(&server.address), &[&TRIGGER, more].concat()).await;
    figure.map(|own| own.exact)
}

async fn assert_rush_is_seen(server: &Server, more: &[(&str, &str)]) {
    let coming = async || Some(load(server, more).await.unwrap()).filter(|own| *own > 200.0);
    assert_near(eventually("the scaler predicts", coming).await, 400.0, 40.0);
}

#[tokio::test]
async fn rush_is_seen_through_warnings_small_pages_a_changed_label_and_slow_answers() {
    let server = behind(|points, _| {
        if points.len() > 600 {
            let error = "query processing would load too many samples into memory";
            return (StatusCode::UNPROCESSABLE_ENTITY, json!({"error": error}));
        }
        let old = points.partition_point(|(time, _)| *time < (now() - 84 * HOUR) / 1000);
        let (status, mut body) = rows(&[&points[..old], &points[old..]]);
        body["warnings"] = json!(["one store is unavailable"]);
        (status, body)
    })
    .await;
    assert_rush_is_seen(&server, &[]).await;
    assert_eq!(
        load(&server, &[("query", "slow"), ("shadow", "true")])
            .await
            .unwrap(),
        100.0
    );
}

#[tokio::test]
async fn service_without_a_series_while_idle_wakes_ahead_only_if_null_is_zero() {
    let server = behind(|mut points, _| {
        points.retain(|(_, load)| *load > 100.0);
        rows(&[&points])
    })
    .await;
    assert_refused(
        load(&server, &[]).await,
        Code::FailedPrecondition,
        &["ignoreNullValues"],
    );
    assert_rush_is_seen(&server, &[("ignoreNullValues", "true")]).await;
}

#[tokio::test]
async fn history_that_fails_is_counted_shown_and_not_asked_for_at_each_call() {
    let server = behind(|points, is_range| match is_range {
        true => (StatusCode::BAD_REQUEST, json!({"error": "no"})),
        false => rows(&[&points]),
    })
    .await;
    let failures = async || server.metric("loadcast_query_failures_total").await;
    assert_eq!(load(&server, &[]).await.unwrap(), 100.0);
    eventually("it is counted", async || {
        (failures().await > 0.0).then_some(())
    })
    .await;
    for _ in 0..20 {
        assert_eq!(load(&server, &[]).await.unwrap(), 100.0);
    }
    assert_eq!(failures().await, 1.0);
    let (_, page) = http(server.port(), "GET /metrics", &[], b"").await;
    let predictive = page
        .lines()
        .find(|line| line.starts_with("loadcast_scaler_predictive{"));
    assert!(predictive.unwrap().ends_with(" 0.0"));
}
