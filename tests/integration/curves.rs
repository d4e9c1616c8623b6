//! History and forecasts through Prometheus' query API, as Grafana's source shows it to ask.

use std::process::Command;

use serde_json::{Value, json};

use crate::{
    access::{READER, WRITER},
    examples::{example, example_server},
    harness::*,
    prometheus::Prometheus,
};

const STEP: i64 = 5 * MINUTE;

fn usual(time: i64) -> f64 {
    100.0 + 50.0 * (std::f64::consts::TAU * time as f64 / DAY as f64).sin()
}

/// Sends two weeks of a daily wave for two hosts, and gives the time of the last value.
async fn send_waves(server: &Server) -> i64 {
    let last = now() / STEP * STEP;
    let start = last - 14 * DAY;
    for host in ["web-1", "web-2"] {
        let values = (start..=last).step_by(STEP as usize).map(usual);
        server
            .send(
                &loadcast::proto::SeriesKey::host(host, "requests"),
                start,
                STEP,
                values,
            )
            .await;
    }
    server.train().await;
    last
}

async fn post(port: u16, call: &str, fields: &[(&str, &str)]) -> (u16, Value) {
    let form = form_urlencoded::Serializer::new(String::new())
        .extend_pairs(fields)
        .finish();
    let kind = "Content-Type: application/x-www-form-urlencoded";
    let (status, reply) = http(
        port,
        &format!("POST /api/v1/{call}"),
        &[kind],
        form.as_bytes(),
    )
    .await;
    (
        status,
        serde_json::from_str(reply.split_once("\r\n\r\n").unwrap().1).unwrap(),
    )
}

async fn range(server: &Server, query: &str, start: i64, end: i64) -> (u16, Value) {
    let [start, end] = [start, end].map(|time| (time as f64 / 1000.0).to_string());
    post(
        server.port(),
        "query_range",
        &[
            ("query", query),
            ("start", &start),
            ("end", &end),
            ("step", "900"),
        ],
    )
    .await
}

fn number(text: &Value) -> f64 {
    text.as_str().unwrap().parse().unwrap()
}

#[tokio::test]
async fn dashboards_panel_draws_the_past_and_then_the_forecast() {
    let server = Server::start().await;
    let last = send_waves(&server).await;
    let dashboard: Value = serde_json::from_str(&example("grafana.json", &[])).unwrap();
    let targets = dashboard["panels"][5]["targets"].as_array().unwrap();
    for (target, (curves, first)) in targets.iter().zip([(1, last - DAY), (1, last), (2, last)]) {
        let query = target["expr"]
            .as_str()
            .unwrap()
            .replace("$host", "web-1")
            .replace("$metric", "requests");
        let (_, reply) = range(&server, &query, last - DAY, last + DAY).await;
        let result = reply["data"]["result"].as_array().unwrap();
        assert_eq!(result.len(), curves, "{query}");
        for curve in result {
            let points = curve["values"].as_array().unwrap();
            assert_eq!(
                (points.len(), &points[0][0]),
                (97, &json!(first as f64 / 1000.0))
            );
            for point in points {
                assert_near(
                    number(&point[1]),
                    usual(1000 * point[0].as_f64().unwrap() as i64),
                    8.0,
                );
            }
        }
    }
}

#[tokio::test]
async fn grafanas_own_questions_are_answered_and_others_are_told_the_way() {
    let server = Server::start().await;
    let last = send_waves(&server).await;
    let data = async |call: &str, fields: &[(&str, &str)]| {
        post(server.port(), call, fields).await.1["data"].take()
    };
    let check = data("query", &[("query", "1+1"), ("time", "4")]).await;
    assert_eq!(check, json!({"resultType": "scalar", "result": [4.0, "2"]}));
    assert_eq!(
        data("labels", &[]).await,
        json!(["__name__", "host", "metric", "quantile"])
    );
    let names = json!([
        "loadcast_expected",
        "loadcast_observed",
        "loadcast_quantile"
    ]);
    assert_eq!(data("label/__name__/values", &[]).await, names);
    let others = [("match[]", "loadcast_observed{host!~\".*1\"}")];
    assert_eq!(data("label/host/values", &others).await, json!(["web-2"]));
    let series = json!([{"__name__": "loadcast_observed", "host": "web-2", "metric": "requests"}]);
    assert_eq!(data("series", &others).await, series);
    assert_eq!(
        data("metadata", &[]).await["loadcast_expected"][0]["type"],
        "gauge"
    );
    let now = data("query", &[("query", "{host=\"web-1\",quantile=~\"|0.5\"}")]).await;
    assert_eq!(now["result"].as_array().unwrap().len(), 3);
    assert_eq!(number(&now["result"][1]["value"][1]), usual(last));
    let named = data(
        "query",
        &[("query", "loadcast_quantile{quantile=\"0.99\"}")],
    )
    .await;
    assert_eq!(named["result"][1]["metric"]["quantile"], "0.99");

    let (status, reply) = range(&server, "max(loadcast_expected)", last, last + DAY).await;
    assert!(
        status == 400 && reply["error"].as_str().unwrap().contains("remote read"),
        "{reply}"
    );
    assert_eq!(range(&server, "loadcast_expected", 0, last).await.0, 400);
}

#[tokio::test]
async fn both_ways_take_the_read_right() {
    let server = example_server(&[], &[]).await;
    for (request, with_the_right) in [("GET /api/v1/labels", 200), ("POST /api/v1/read", 400)] {
        for (token, status) in [("", 401), (WRITER, 403), (READER, with_the_right)] {
            let header = format!("Authorization: Bearer {token}");
            assert_eq!(
                http(server.port(), request, &[&header], b"x").await.0,
                status,
                "{request}"
            );
        }
    }
}

#[tokio::test]
#[ignore = "needs Prometheus"]
async fn prometheus_runs_promql_over_the_future_and_promtool_reads_it() {
    let server = example_server(&[], &[]).await;
    let last = send_waves(&server).await;
    let configuration = example("prometheus.yml", &[(50051, server.port())]);
    let reading = &configuration
        [configuration.find("remote_read:").unwrap()..configuration.find("remote_write:").unwrap()];
    let prometheus = Prometheus::start(server.folder.path(), reading).await;
    for (query, right) in [
        (
            "max_over_time(loadcast_expected{host=\"web-1\"}[1d] offset -1d)",
            150.0,
        ),
        ("sum(min_over_time(loadcast_observed[2d]))", 100.0),
        ("count(loadcast_quantile offset -7d)", 6.0),
    ] {
        let (_, reply) = post(prometheus.port, "query", &[("query", query)]).await;
        assert_near(
            number(&reply["data"]["result"][0]["value"][1]),
            right,
            0.02 * right,
        );
    }

    let open = Server::start().await;
    send_waves(&open).await;
    let url = format!("http://{}", open.address);
    let (start, end) = (
        format!("--start={}", last / 1000),
        format!("--end={}", last / 1000 + 3600),
    );
    for arguments in [
        &["instant", &url, "loadcast_observed"][..],
        &["range", &start, &end, &url, "loadcast_expected"],
        &["series", "--match=loadcast_quantile", &url],
        &["labels", &url, "host"],
    ] {
        let printed = Output::of(Command::new("promtool").arg("query").args(arguments), b"").ok();
        assert_mentions(&printed.stdout, &["web-1", "web-2"]);
    }
}
