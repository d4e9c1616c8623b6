//! Limits, overload, readiness and metrics.

use loadcast::proto::*;
use tonic::{Code, codec::CompressionEncoding};

use crate::harness::*;

#[tokio::test]
async fn oversized_message_is_refused_by_setting_also_after_decompression() {
    let server = Server::with(&["--max-message-size", "100KiB"]).await;
    let sized = |count| RecordRequest {
        series: vec![Observations {
            key: Some(cpu("a")),
            times_ms: vec![T0; count],
            values: vec![0.0; count],
        }],
    };
    for mut ingest in [
        server.client.ingest(),
        server
            .client
            .ingest()
            .send_compressed(CompressionEncoding::Gzip),
    ] {
        assert_refused(
            ingest.record(sized(100_000)).await,
            Code::ResourceExhausted,
            &["102400 bytes", "--max-message-size"],
        );
        ingest.record(sized(7000)).await.unwrap();
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn many_large_senders_are_slowed_and_all_get_through() {
    let server = Server::with(&["--max-message-size", "256KiB", "--seal-size", "1MiB"]).await;
    let send = async |sender: i64| {
        let batches = (0..4).map(move |batch| ObserveRequest {
            series: vec![regular(
                &cpu(&sender.to_string()),
                T0 + batch * 15_000_000,
                1000,
                wave(15_000),
            )],
        });
        let mut replies = server
            .client
            .ingest()
            .observe(tokio_stream::iter(batches))
            .await
            .unwrap()
            .into_inner();
        while replies.message().await.unwrap().is_some() {}
    };
    futures_util::future::join_all((0..30).map(send)).await;
    assert!(
        server
            .list()
            .await
            .iter()
            .map(|summary| summary.observation_count)
            .eq([60_000; 30])
    );
}

#[tokio::test]
async fn streams_and_calls_beyond_their_limits_are_refused_by_setting() {
    let server = Server::with(&["--max-streams", "1"]).await;
    let query = Some(HostQuery {
        metric: "cpu".into(),
        ..Default::default()
    });
    let watch = async || {
        server
            .client
            .recommend()
            .watch_hosts(WatchHostsRequest {
                query: query.clone(),
                min_interval: None,
            })
            .await
    };
    let first = watch().await.unwrap();
    assert_refused(watch().await, Code::Unavailable, &["--max-streams"]);
    drop(first);
    eventually("its place is free", async || watch().await.ok()).await;

    let server = Server::with(&["--max-calls", "0"]).await;
    assert_refused(
        server.ask_short(short_request(&cpu("a"))).await,
        Code::Unavailable,
        &["--max-calls"],
    );
    assert_eq!(is_serving(&server.address, "").await, Some(true));
}

#[tokio::test]
async fn connection_beyond_the_limit_is_closed() {
    let server = Server::with(&["--max-connections", "1"]).await;
    server.list().await;
    assert_eq!(is_serving(&server.address, "").await, None);
    assert_mentions(&server.log(), &["--max-connections"]);
}

#[tokio::test]
async fn fixed_limits_are_named() {
    let server = Server::start().await;
    server.send(&cpu("a"), T0, MINUTE, [1.0]).await;
    let levels = ForecastShortTermRequest {
        quantile_levels: vec![0.5; 129],
        ..short_request(&cpu("a"))
    };
    assert_refused(
        server.ask_short(levels).await,
        Code::InvalidArgument,
        &["quantile_levels", "128"],
    );
    assert_refused(
        server
            .ask_short(short_request(&cpu(&"x".repeat(2000))))
            .await,
        Code::InvalidArgument,
        &["host", "1024"],
    );
    let query = HostQuery {
        metric: "cpu".into(),
        hosts: (0..10_001).map(|host| host.to_string()).collect(),
        ..Default::default()
    };
    assert_refused(
        server
            .client
            .recommend()
            .rank_hosts(RankHostsRequest { query: Some(query) })
            .await,
        Code::InvalidArgument,
        &["hosts", "10000"],
    );
}

#[tokio::test]
async fn deadline_stops_a_training_of_many_series() {
    let server = Server::with(&["--training-threads", "1"]).await;
    server
        .record(
            (0..400)
                .map(|host| regular(&cpu(&host.to_string()), T0, 5 * MINUTE, wave(1500)))
                .collect(),
        )
        .await;
    eventually("all are trained", async || {
        (server.metric("loadcast_series_untrained").await == 0.0).then_some(())
    })
    .await;
    let mut request = tonic::Request::new(TrainRequest::default());
    request.set_timeout(std::time::Duration::from_millis(20));
    assert!(server.client.series().train(request).await.is_err());
    server
        .client
        .series()
        .train(TrainRequest {
            keys: vec![cpu("0")],
        })
        .await
        .unwrap();
    assert!(server.metric("loadcast_trainings_started_total").await < 600.0);
}

#[tokio::test]
async fn server_is_live_but_not_ready_while_it_recovers_and_while_it_drains() {
    let health = format!("127.0.0.1:{}", free_port());
    let mut server = Server::with(&["--health-listen", &health, "--shutdown-delay", "2s"]).await;
    server.process.signal(rustix::process::Signal::TERM);
    eventually("it is not ready", async || {
        is_serving(&server.address, "").await.filter(|ready| !ready)
    })
    .await;
    server.send(&cpu("a"), T0, MINUTE, [1.0]).await;
    server.stop().await;

    // Recovery waits on a pipe in place of the format file until the test writes to it.
    let format = server.path("data/FORMAT");
    let contents = std::fs::read(&format).unwrap();
    std::fs::remove_file(&format).unwrap();
    assert!(
        std::process::Command::new("mkfifo")
            .arg(&format)
            .status()
            .unwrap()
            .success()
    );
    server.respawn();
    assert!(
        eventually("it answers probes", async || is_serving(
            &health, "liveness"
        )
        .await)
        .await
    );
    assert_eq!(is_serving(&server.address, "").await, Some(false));
    std::fs::write(&format, contents).unwrap();
    eventually("it is ready", async || {
        is_serving(&health, "").await.filter(|ready| *ready)
    })
    .await;
}

#[tokio::test]
async fn metrics_count_requests_observations_and_trainings() {
    let server = Server::start().await;
    server
        .record(vec![regular(
            &cpu("a"),
            T0,
            MINUTE,
            [1.0, 2.0, f64::INFINITY],
        )])
        .await;
    server.train().await;
    server
        .ask_short(short_request(&cpu("b")))
        .await
        .unwrap_err();
    for (name, value) in [
        (r#"loadcast_requests_total{method="Record",code="Ok"}"#, 1.0),
        (
            r#"loadcast_requests_total{method="ForecastShortTerm",code="NotFound"}"#,
            1.0,
        ),
        (r#"loadcast_request_seconds_count{method="Train"}"#, 1.0),
        ("loadcast_observations_accepted_total", 2.0),
        ("loadcast_observations_rejected_total", 1.0),
        ("loadcast_series", 1.0),
        ("loadcast_training_queue_series", 0.0),
        ("loadcast_model_age_seconds", 0.0),
    ] {
        assert_eq!(server.metric(name).await, value, "{name}");
    }
    assert!(server.metric("loadcast_store_journal_bytes").await > 20.0);
}

#[tokio::test]
async fn plain_health_checks_answer_on_both_ports_without_a_token_and_follow_readiness() {
    let port = free_port();
    let flags = [
        "--health-listen",
        &format!("127.0.0.1:{port}"),
        "--shutdown-delay",
        "20s",
    ];
    let server = crate::access::guarded(&flags).await;
    let status = async |port, request| http(port, request, &["Host: any.example"], b"").await.0;
    for port in [port, server.port()] {
        assert_eq!(
            [
                status(port, "GET /healthz").await,
                status(port, "GET /readyz").await
            ],
            [200; 2]
        );
    }
    server.process.signal(rustix::process::Signal::TERM);
    let is_unready = async || (status(port, "GET /readyz").await == 503).then_some(());
    eventually("it is not ready", is_unready).await;
    assert_eq!(status(port, "GET /healthz").await, 200);
}

#[tokio::test]
async fn oversized_body_is_413_on_every_route() {
    let server = Server::with(&["--max-message-size", "1KiB"]).await;
    for path in [
        "/loadcast.v1.IngestService/Record",
        "/v1/metrics",
        "/api/v1/write",
    ] {
        let headers = ["Content-Type: application/json"];
        let (status, _) = http(
            server.port(),
            &format!("POST {path}"),
            &headers,
            &[b' '; 2000],
        )
        .await;
        assert_eq!(status, 413, "{path}");
    }
}

#[tokio::test]
async fn message_of_empty_entries_is_refused_on_every_protocol() {
    let server = Server::start().await;
    let series = vec![Observations::default(); 100_000];
    let refused = server
        .client
        .ingest()
        .record(RecordRequest { series })
        .await;
    assert_refused(refused, Code::InvalidArgument, &["100000 entries"]);
    let objects = format!(r#"{{"resourceMetrics": [{}{{}}]}}"#, "{},".repeat(300_000));
    for (kind, body) in [
        ("x-protobuf", b"\n\0".repeat(100_000)),
        ("json", objects.into()),
    ] {
        let header = format!("Content-Type: application/{kind}");
        let (status, reply) = http(server.port(), "POST /v1/metrics", &[&header], &body).await;
        assert!(
            status == 400 && (reply.contains("entries") || reply.contains("objects")),
            "{reply}"
        );
    }
}

#[tokio::test]
async fn names_stay_text_in_tables_and_drawings() {
    let server = Server::start().await;
    server
        .send(&cpu("a\u{202e}b\u{fffe}"), T0, MINUTE, wave(300))
        .await;
    let file = server.path("chart.svg");
    let report = server.run(&[
        "backtest",
        "--origins",
        "2",
        "--svg",
        file.to_str().unwrap(),
    ]);
    let outputs = [
        report.ok().stdout,
        server.run(&["series"]).ok().stdout,
        std::fs::read_to_string(file).unwrap(),
    ];
    assert!(
        outputs
            .iter()
            .all(|text| !text.contains(['\u{202e}', '\u{fffe}']))
    );
    assert_mentions(&outputs[1], &[r"a\u202eb\ufffe"]);
}
