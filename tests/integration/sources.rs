//! Remote write and OTLP: what senders are answered, and the totals that their readings come to.

use std::process::Command;

use loadcast::proto::*;
use prost::encoding;
use serde_json::json;

use crate::{
    examples::{example, example_server},
    harness::*,
};

pub const SUMMING_RULE: &str = r#"
    [[ingest]]
    source = "http_requests_total"
    host = "{namespace}/{deployment}"
    metric = "requests"
    rate = true
    combine = "sum"
"#;

pub fn shop() -> SeriesKey {
    SeriesKey::host("prod/shop", "requests")
}

type Labels<'a> = &'a [(&'a str, &'a str)];

fn write_request(series: &[(Labels<'_>, i64, f64)]) -> Vec<u8> {
    let mut request = Vec::new();
    for (labels, time, value) in series {
        let mut fields = Vec::new();
        let mut sample = Vec::new();
        for (name, value) in *labels {
            let mut label = Vec::new();
            (1..).zip([name, value]).for_each(|(tag, text)| {
                encoding::string::encode(tag, &text.to_string(), &mut label)
            });
            encoding::bytes::encode(1, &label, &mut fields);
        }
        encoding::double::encode(1, value, &mut sample);
        encoding::int64::encode(2, time, &mut sample);
        encoding::bytes::encode(2, &sample, &mut fields);
        encoding::bytes::encode(1, &fields, &mut request);
    }
    snap::raw::Encoder::new().compress_vec(&request).unwrap()
}

/// One scrape of a pod that serves ten requests a second, as one replica of Prometheus sends it.
pub async fn send_scrape(server: &Server, pod: i64, replica: &str, time: i64) {
    let name = format!("shop-{pod}");
    let labels = [
        ("__name__", "http_requests_total"),
        ("deployment", "shop"),
        ("namespace", "prod"),
        ("pod", &name),
        ("prometheus_replica", replica),
    ];
    let body = write_request(&[(&labels, time, (time - T0) as f64 / 100.0)]);
    assert_eq!(
        http(server.port(), "POST /api/v1/write", &[], &body)
            .await
            .0,
        204
    );
}

#[tokio::test]
async fn total_of_staggered_pods_from_two_replicas_is_level_through_a_crash_and_a_restart() {
    let mut server = Server::with_settings(SUMMING_RULE).await;
    for round in 0..24 {
        for pod in 0..5 {
            let time = T0 + round * 15_000 + pod * 2900;
            send_scrape(&server, pod, "a", time).await;
            send_scrape(&server, pod, "b", time + 700).await;
            match (round, pod) {
                (0 | 8, 2) => server.crash_and_restart().await,
                (16, 2) => server.restart().await,
                _ => {}
            }
        }
    }
    let history = server.history(&shop()).await;
    assert_eq!(history.len(), 23);
    for (round, (time, total)) in (1..).zip(history) {
        assert_eq!(time, T0 + round * 15_000);
        assert_near(total, 50.0, 1e-6);
    }
}

#[tokio::test]
async fn otlp_in_json_gives_a_histograms_count_as_a_rate() {
    let rule = r#"ingest = [{ source = "duration", metric = "requests", histogram = "count" }]"#;
    let server = Server::with_settings(rule).await;
    let point = |seconds: i64, count: u64| {
        let time = ((T0 + 1000 * seconds) * 1_000_000).to_string();
        json!({"timeUnixNano": time, "count": count.to_string(), "sum": 1.5})
    };
    let histogram =
        json!({"aggregationTemporality": 2, "dataPoints": [point(0, 5), point(10, 75)]});
    let body = json!({"resourceMetrics": [{
        "resource": {"attributes": [{"key": "service.name", "value": {"stringValue": "shop"}}]},
        "scopeMetrics": [{"metrics": [{"name": "duration", "histogram": histogram}]}],
    }]});
    let post = async |kind: &str, body: &str| {
        let header = format!("Content-Type: {kind}");
        http(
            server.port(),
            "POST /v1/metrics",
            &[&header],
            body.as_bytes(),
        )
        .await
        .0
    };
    assert_eq!(post("application/json", &body.to_string()).await, 200);
    let key = SeriesKey::host("shop", "requests");
    assert_eq!(server.history(&key).await, [(T0 + 10_000, 7.0)]);
    assert_eq!(
        post("application/json", "{\"resourceMetrics\": 1").await,
        400
    );
    assert_eq!(post("text/plain", "").await, 415);
}

#[tokio::test]
async fn remote_write_needs_no_settings_and_answers_as_prometheus_expects() {
    let server = Server::start().await;
    let post = async |headers: &[&str], body: &[u8]| {
        http(server.port(), "POST /api/v1/write", headers, body).await
    };
    let own = &[("__name__", "queue"), ("instance", "a"), ("job", "x")][..];
    let other = &[("__name__", "queue"), ("instance", "a"), ("job", "y")][..];
    assert_eq!(post(&[], &write_request(&[(own, T0, 1.5)])).await.0, 204);
    let (status, _) = post(
        &[],
        &write_request(&[(own, T0 + 1000, 2.5), (other, T0 + 1000, 9.0)]),
    )
    .await;
    assert_eq!(status, 204);
    assert_eq!(server.metric("loadcast_readings_left_out_total").await, 1.0);
    assert_mentions(&server.log(), &["another source series", "[[ingest]]"]);
    assert_eq!(
        post(&[], &write_request(&[(own, now() + DAY, 1.0)]))
            .await
            .0,
        400
    );
    assert_eq!(
        post(
            &[],
            &write_request(&[(own, T0 + 2000, f64::from_bits(0x7ff0_0000_0000_0002))])
        )
        .await
        .0,
        204
    );
    assert_eq!(
        server.history(&SeriesKey::host("a", "queue")).await,
        [(T0, 1.5), (T0 + 1000, 2.5)]
    );
    assert_eq!(post(&[], b"\x09not snappy").await.0, 400);
    assert_eq!(post(&[], b"\xff\xff\xff\xff\x07").await.0, 413);
    assert_eq!(
        post(
            &["Content-Type: application/x-protobuf;proto=io.prometheus.write.v3.Request"],
            b""
        )
        .await
        .0,
        415
    );
}

#[tokio::test]
async fn remote_write_two_is_taken_and_what_has_no_finite_value_is_left_out() {
    let server = Server::start().await;
    let post = async |references: &[u32]| {
        let (mut request, mut series) = (Vec::new(), Vec::new());
        for symbol in ["", "__name__", "queue", "instance", "a"] {
            encoding::string::encode(4, &symbol.to_owned(), &mut request);
        }
        encoding::uint32::encode_packed(1, references, &mut series);
        for (time, value) in [(T0, 1.5), (T0 + 1000, f64::INFINITY)] {
            let mut sample = Vec::new();
            encoding::double::encode(1, &value, &mut sample);
            encoding::int64::encode(2, &time, &mut sample);
            encoding::bytes::encode(2, &sample, &mut series);
        }
        let native_histogram = Vec::new();
        encoding::bytes::encode(3, &native_histogram, &mut series);
        encoding::bytes::encode(5, &series, &mut request);
        let body = snap::raw::Encoder::new().compress_vec(&request).unwrap();
        let kind = "Content-Type: application/x-protobuf;proto=io.prometheus.write.v2.Request";
        http(server.port(), "POST /api/v1/write", &[kind], &body).await
    };
    let (status, reply) = post(&[1, 2, 3, 4]).await;
    assert_eq!(status, 204);
    assert_mentions(&reply, &["samples-written: 2", "histograms-written: 0"]);
    assert_eq!(
        server.history(&SeriesKey::host("a", "queue")).await,
        [(T0, 1.5)]
    );
    assert_eq!(server.metric("loadcast_readings_left_out_total").await, 2.0);
    assert_eq!(
        [post(&[1, 2, 3]).await.0, post(&[1, 2, 3, 5]).await.0],
        [400, 400]
    );
}

#[tokio::test]
async fn otlp_errors_are_status_messages_in_the_requests_encoding() {
    let server = example_server(&[], &[]).await;
    let post =
        async |headers: &[&str]| http(server.port(), "POST /v1/metrics", headers, b"\xff").await;
    let (status, reply) = post(&["Content-Type: application/json"]).await;
    assert!(status == 401 && reply.contains(r#""code":16"#), "{reply}");
    let writer = format!("Authorization: Bearer {}", crate::access::WRITER);
    let (status, reply) = post(&["Content-Type: application/x-protobuf", &writer]).await;
    assert!(
        status == 400 && reply.contains("\r\n\r\n\x08\x03\x12"),
        "{reply}"
    );
}

#[tokio::test]
#[ignore = "needs Python with OpenTelemetry's exporter"]
async fn opentelemetry_exporter_sends_gauges_sums_and_histograms() {
    for (temporality, over_grpc) in [
        ("cumulative", false),
        ("delta", false),
        ("cumulative", true),
    ] {
        let server = example_server(&[], &[]).await;
        let mut variables = example("otel.env", &[(50051, server.port())]);
        if over_grpc {
            variables = variables
                .replace("http/protobuf", "grpc")
                .replace("/v1/metrics", "");
        }
        let mut app = Command::new("python3");
        app.arg("tests/integration/otel_app.py")
            .envs(variables.lines().filter_map(|line| line.split_once('=')));
        Output::of(
            app.env(
                "OTEL_EXPORTER_OTLP_METRICS_TEMPORALITY_PREFERENCE",
                temporality,
            ),
            b"",
        )
        .ok();
        let values = async |name| {
            server
                .history(&SeriesKey::host("web-1", name))
                .await
                .iter()
                .map(|sample| sample.1)
                .collect::<Vec<_>>()
        };
        assert_eq!(values("app.queue").await[..2], [7.0, 14.0]);
        assert_eq!(values("app.sessions").await[..2], [3.0, 6.0]);
        assert_eq!(values("app.latency").await.last(), Some(&40.0));
        // 100 requests in half a second or a little more.
        assert!(
            values("app.requests")
                .await
                .iter()
                .any(|rate| (10.0..=201.0).contains(rate))
        );
    }
}
