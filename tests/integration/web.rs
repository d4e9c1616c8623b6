//! JSON and gRPC-Web, what other sites can do with them, and the calls that the dashboard leans on.

use loadcast::proto::*;
use prost::Message;
use serde_json::{Value, json};

use crate::harness::*;

const JSON: &str = "Content-Type: application/json";
const SHORT: &str = "ForecastService/ForecastShortTerm";

/// The status, and the body's lines.
pub async fn post(
    server: &Server,
    method: &str,
    headers: &[&str],
    body: &str,
) -> (u16, Vec<Value>) {
    let (status, reply) = http(
        server.port(),
        &format!("POST /loadcast.v1.{method}"),
        &[headers, &[JSON]].concat(),
        body.as_bytes(),
    )
    .await;
    (
        status,
        reply
            .split_once("\r\n\r\n")
            .unwrap()
            .1
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect(),
    )
}

#[tokio::test]
async fn json_gives_what_grpc_gives_and_names_what_is_wrong() {
    let server = Server::start().await;
    let key = json!({"host": "a", "metric": "cpu"});
    let batch =
        json!({"series": [{"key": key, "timesMs": [T0, T0 + MINUTE], "values": [0.25, 0.5]}]});
    assert_eq!(
        post(&server, "IngestService/Record", &[], &batch.to_string())
            .await
            .1[0]["receipt"]["accepted"],
        "2"
    );
    server.train().await;
    let about = json!({"key": key}).to_string();
    let (status, reply) = post(&server, SHORT, &[], &about).await;
    assert_eq!(
        (status, reply[0]["estimates"][0]["value"].as_f64()),
        (200, Some(server.short(&cpu("a")).await.estimates[0].value))
    );
    assert_eq!(
        post(&server, "SeriesService/ReadHistory", &[], &about)
            .await
            .1[0]["result"]["values"],
        json!([0.25, 0.5])
    );

    for (body, status, code, cause) in [
        (
            r#"{"key": {"host": "b", "metric": "cpu"}}"#,
            404,
            "NOT_FOUND",
            "no series",
        ),
        (r#"{"kye": {}}"#, 400, "INVALID_ARGUMENT", "kye"),
        ("{} {", 400, "INVALID_ARGUMENT", "trailing"),
    ] {
        let (got, reply) = post(&server, SHORT, &[], body).await;
        assert_eq!(
            (got, reply[0]["error"]["code"].as_str()),
            (status, Some(code))
        );
        assert_mentions(reply[0]["error"]["message"].as_str().unwrap(), &[cause]);
    }
    assert_mentions(
        &http(
            server.port(),
            &format!("POST /loadcast.v1.{SHORT}"),
            &[],
            b"{}",
        )
        .await
        .1,
        &["400", "content-type: application/json, or"],
    );
    let small = Server::with(&["--max-message-size", "100"]).await;
    assert_eq!(
        post(&small, SHORT, &[], &" ".repeat(101)).await.1[0]["error"]["code"],
        "RESOURCE_EXHAUSTED"
    );
}

#[tokio::test]
async fn grpc_web_and_json_keep_to_the_tokens_and_the_page_needs_none() {
    let folder = tempfile::tempdir().unwrap();
    let tokens = folder.path().join("tokens");
    std::fs::write(&tokens, "read reader-0123456789").unwrap();
    let server = Server::in_folder(folder, &["--tokens", tokens.to_str().unwrap()]).await;
    let reader = "Authorization: Bearer reader-0123456789";
    assert_eq!(
        post(&server, "SeriesService/ListSeries", &[], "").await.0,
        401
    );
    assert_eq!(
        post(&server, "SeriesService/ListSeries", &[reader], "")
            .await
            .0,
        200
    );
    assert_eq!(
        post(&server, "SeriesService/DeleteSeries", &[reader], "{}")
            .await
            .0,
        403
    );

    let empty = [&[0; 5][..], &ListModelsRequest {}.encode_to_vec()].concat();
    let path = "POST /loadcast.v1.ForecastService/ListModels";
    let kind = "Content-Type: application/grpc-web+proto";
    assert_mentions(
        &http(server.port(), path, &[kind, reader], &empty).await.1,
        &["holt-winters", "grpc-status:0"],
    );
    assert_mentions(
        &http(server.port(), path, &[kind], &empty).await.1,
        &["grpc-status: 16"],
    );
    assert_mentions(
        &http(server.port(), "GET /", &[], b"").await.1,
        &["200 OK", "default-src 'none'", "<title>"],
    );
}

#[tokio::test]
async fn other_sites_are_refused_unless_their_origin_is_allowed() {
    let server = Server::with(&["--allowed-origins", "https://app.example"]).await;
    let list = async |headers: &[&str]| {
        post(&server, "SeriesService/ListSeries", headers, "")
            .await
            .0
    };
    assert_eq!(
        list(&[&format!("Origin: http://{}", server.address)]).await,
        200
    );
    assert_eq!(list(&["Origin: https://app.example"]).await, 200);
    for headers in [
        &["Origin: https://other.example"][..],
        &["Origin: null"],
        &["Host: other.example", "Origin: http://other.example"],
    ] {
        assert_eq!(list(headers).await, 403, "{headers:?}");
    }
    // A form needs no permission to post, and a page whose name was pointed here reads as its own
    // site.
    assert_eq!(
        http(
            server.port(),
            "POST /api/v1/write",
            &["Origin: https://other.example"],
            b"\0"
        )
        .await
        .0,
        403
    );
    assert_eq!(
        http(
            server.port(),
            "GET /metrics/forecasts",
            &["Host: other.example"],
            b""
        )
        .await
        .0,
        403
    );

    let asking = [
        "Origin: https://app.example",
        "Access-Control-Request-Method: POST",
    ];
    let path = format!("OPTIONS /loadcast.v1.{SHORT}");
    assert_mentions(
        &http(server.port(), &path, &asking, b"").await.1,
        &["access-control-allow-origin: https://app.example"],
    );
    let by_default = Server::start().await;
    assert_eq!(http(by_default.port(), &path, &asking, b"").await.0, 403);
}

#[tokio::test]
async fn long_history_is_reduced_with_its_peaks() {
    let server = Server::start().await;
    let mut values = wave(50_000);
    values[12_345] = 1000.0;
    values[40_001] = -1000.0;
    server.send(&cpu("a"), T0, MINUTE, values).await;
    let reduced = |max_points| ReadHistoryRequest {
        key: Some(cpu("a")),
        max_points,
        ..Default::default()
    };
    let kept = server.history_of(reduced(100)).await.unwrap();
    assert!((90..=100).contains(&kept.len()), "{}", kept.len());
    assert!(
        kept.contains(&(T0 + 12_345 * MINUTE, 1000.0))
            && kept.contains(&(T0 + 40_001 * MINUTE, -1000.0))
    );
    let zoomed = ReadHistoryRequest {
        start: at(T0 + HOUR),
        end: at(T0 + 2 * HOUR),
        ..reduced(100)
    };
    assert_eq!(server.history_of(zoomed).await.unwrap().len(), 60);
    assert_refused(
        server.history_of(reduced(1)).await,
        tonic::Code::InvalidArgument,
        &["max_points"],
    );
}

#[tokio::test]
async fn series_are_listed_by_kind_and_carry_their_unit() {
    let server = Server::with_settings("[metrics.latency]\nunit = 'ms'").await;
    let pair = SeriesKey::pair("home", "isp", "latency");
    server
        .record(
            [cpu("a"), pair.clone(), SeriesKey::cache("edge")]
                .iter()
                .map(|key| regular(key, T0, 1, [0.5]))
                .collect(),
        )
        .await;
    for (kind, key, unit) in [
        (SubjectKind::Host, cpu("a"), "share"),
        (SubjectKind::Pair, pair, "ms"),
    ] {
        let request = ListSeriesRequest {
            subject_kind: kind.into(),
            ..Default::default()
        };
        let listed = server
            .client
            .series()
            .list_series(request)
            .await
            .unwrap()
            .into_inner()
            .series;
        let one = server
            .client
            .series()
            .get_series(GetSeriesRequest {
                key: Some(key.clone()),
            })
            .await
            .unwrap()
            .into_inner()
            .series
            .unwrap();
        assert_eq!(
            (listed.len(), &listed[0].key, &one.key, &*one.unit),
            (1, &Some(key.clone()), &Some(key), unit)
        );
    }
}
