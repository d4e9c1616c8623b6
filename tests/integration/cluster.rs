//! A cluster answers as a single node does, and keeps to its settings.

use std::{fs, path::Path};

use futures_util::StreamExt;
use loadcast::proto::*;
use serde_json::{Value, json};
use tonic::Code;

use crate::{brokers::Brokers, certificates::Authority, harness::*, web::post};

pub fn cache_batch(numbers: std::ops::Range<i64>, batch_id: &str) -> RecordCacheRequestsRequest {
    let request = |number: i64| CacheRequest {
        time_ms: T0 + 100 * number,
        object: (number * number % 97).to_string(),
        size_bytes: 100,
        hit: Some(number * number % 1009 < 600),
    };
    RecordCacheRequestsRequest {
        cache: "edge".into(),
        requests: numbers.map(request).collect(),
        batch_id: batch_id.into(),
    }
}

/// Hosts, clients with their providers, a long history, and a cache, each more than one message can
/// hold.
pub async fn fill(server: &Server) {
    let hosts = (0..12).map(|host| {
        regular(
            &cpu(&format!("host-{host}")),
            T0,
            5 * MINUTE,
            wave(700).iter().map(|value| value + f64::from(host)),
        )
    });
    let pairs = [
        ("a", "x"),
        ("a", "y"),
        ("b", "x"),
        ("b", "y"),
        ("b", "z"),
        ("c", "x"),
        ("c", "z"),
    ];
    let pairs = (1..).zip(pairs).map(|(factor, (client, provider))| {
        regular(
            &SeriesKey::pair(client, provider, "latency"),
            T0,
            HOUR,
            wave(100).iter().map(|value| value * f64::from(factor)),
        )
    });
    let long = regular(&SeriesKey::host("long", "load"), T0, 1000, wave(300_000));
    assert_eq!(
        server
            .record(hosts.chain(pairs).chain([long]).collect())
            .await
            .rejected,
        0
    );
    for batch in [
        cache_batch(0..40_100, "first"),
        cache_batch(0..40_100, "first"),
        cache_batch(40_100..41_250, ""),
        cache_batch(41_250..42_100, "last"),
    ] {
        server
            .client
            .ingest()
            .record_cache_requests(batch)
            .await
            .unwrap();
    }
}

fn without_clocks(value: &mut Value) {
    match value {
        Value::Object(fields) => {
            fields.retain(|name, _| {
                !["age", "trainedAt", "warnings", "accuracy"].contains(&name.as_str())
            });
            fields.values_mut().for_each(without_clocks);
        }
        Value::Array(items) => items.iter_mut().for_each(without_clocks),
        _ => {}
    }
}

/// What a server that [`fill`] has filled says to every kind of question, as JSON.
pub async fn answers(server: &Server) -> Vec<(String, Vec<Value>)> {
    let key = |host: &str| json!({"host": host, "metric": "cpu"});
    let long = json!({"host": "long", "metric": "load"});
    let mut questions = vec![
        ("SeriesService/ListSeries", json!({})),
        (
            "SeriesService/ListSeries",
            json!({"pageSize": 5, "filter": "host"}),
        ),
        ("SeriesService/ReadHistory", json!({"key": long})),
        (
            "SeriesService/ReadHistory",
            json!({"key": long, "maxPoints": 50}),
        ),
        (
            "SeriesService/ReadHistory",
            json!({"key": {"cache": "edge", "metric": "hit_ratio"}}),
        ),
        ("SeriesService/GetSeries", json!({"key": key("nobody")})),
        (
            "ForecastService/ForecastHitRatio",
            json!({"cache": "edge", "windowCount": 3}),
        ),
        (
            "IngestService/RecordCacheRequests",
            json!({"cache": "edge"}),
        ),
        (
            "RecommendService/RankHosts",
            json!({"query": {"metric": "cpu"}}),
        ),
        (
            "RecommendService/RankHosts",
            json!({"query": {"metric": "cpu", "hosts": ["host-1", "host-5", "nobody"]}}),
        ),
        (
            "RecommendService/RecommendProviders",
            json!({"client": "a", "metric": "latency", "providers": ["x", "y", "z"], "usageWindow": {"start": "18:00", "end": "23:00", "timeZone": "Asia/Tokyo"}}),
        ),
        ("AnalysisService/Describe", json!({"key": key("host-3")})),
        (
            "AnalysisService/Backtest",
            json!({"key": key("host-4"), "originCount": 3}),
        ),
        (
            "ForecastService/ForecastShortTerm",
            json!({"key": key("host-4"), "model": {"name": "tar"}}),
        ),
        (
            "ForecastService/ForecastCrossing",
            json!({"key": key("host-4"), "threshold": 70}),
        ),
    ];
    for method in [
        "ForecastService/ForecastShortTerm",
        "ForecastService/ForecastPattern",
        "ForecastService/ForecastMediumTerm",
    ] {
        questions.extend((0..6).map(|host| (method, json!({"key": key(&format!("host-{host}"))}))));
    }
    let mut answers = Vec::new();
    for (method, body) in questions {
        let (status, mut lines) = post(server, method, &[], &body.to_string()).await;
        assert!(
            status == 200 || method.ends_with("GetSeries"),
            "{method}: {lines:?}"
        );
        lines.iter_mut().for_each(without_clocks);
        answers.push((format!("{method} {body}"), lines));
    }
    answers
}

pub async fn assert_answers(server: &Server, expected: &[(String, Vec<Value>)]) {
    for ((question, got), (_, expected)) in answers(server).await.into_iter().zip(expected) {
        assert!(
            got == *expected,
            "{question}\n{:.2000}\n{:.2000}",
            json!(got).to_string(),
            json!(expected).to_string()
        );
    }
}

fn refused_start(flags: &[String], data_dir: &Path) -> Output {
    Output::of(
        loadcast()
            .args(["serve", "--listen", "127.0.0.1:0", "--data-dir"])
            .arg(data_dir)
            .args(flags),
        b"",
    )
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn every_node_answers_as_a_single_node_does_and_reads_its_own_writes() {
    let brokers = Brokers::start(3).await;
    let single = Server::start().await;
    let nodes = brokers.nodes(3, &[]).await;
    tokio::join!(fill(&single), fill(&nodes[0]));
    assert_eq!(single.train().await, nodes[1].train().await);
    let expected = answers(&single).await;
    for node in &nodes {
        assert_answers(node, &expected).await;
    }
    assert_eq!(
        futures_util::future::join_all(nodes.iter().map(|node| node.metric("loadcast_series")))
            .await
            .iter()
            .sum::<f64>(),
        2.0 * 21.0
    );

    let query = Some(HostQuery {
        metric: "memory".into(),
        ..Default::default()
    });
    let mut rankings = nodes[2]
        .client
        .recommend()
        .watch_hosts(WatchHostsRequest {
            query,
            min_interval: span(50),
        })
        .await
        .unwrap()
        .into_inner();
    for round in 0..60 {
        let key = SeriesKey::host(format!("new-{round}"), "memory");
        let writer = &nodes[round % 3];
        let reader = &nodes[round / 3 % 3];
        writer.send(&key, T0, 1, [0.5]).await;
        assert_eq!(reader.short(&key).await.estimates[0].value, 0.5);
        if round % 2 == 0 {
            writer
                .client
                .series()
                .delete_series(DeleteSeriesRequest {
                    key: Some(key.clone()),
                })
                .await
                .unwrap();
            assert_refused(
                reader.ask_short(short_request(&key)).await,
                Code::NotFound,
                &["no series"],
            );
        }
    }
    eventually("the watch has all hosts", async || {
        (rankings.next().await.unwrap().unwrap().candidates.len() == 30).then_some(())
    })
    .await;
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn data_moves_from_a_single_node_to_a_cluster_to_a_larger_one_and_back() {
    let brokers = Brokers::start(1).await;
    let single = Server::start().await;
    fill(&single).await;
    single.train().await;
    let expected = answers(&single).await;
    let mut backup = single.path("single.backup");
    single.run(&["backup", backup.to_str().unwrap()]).ok();
    for (count, name) in [(2, "two"), (4, "four")] {
        let nodes = brokers.nodes(count, &["--cluster-name", name]).await;
        assert_mentions(
            &nodes[0]
                .run(&["restore", backup.to_str().unwrap(), "--merge"])
                .ok()
                .stdout,
            &["of 21 series"],
        );
        // The ids of cache batches have moved too.
        nodes[1]
            .client
            .ingest()
            .record_cache_requests(cache_batch(41_250..42_100, "last"))
            .await
            .unwrap();
        nodes[1].train().await;
        assert_answers(&nodes[1], &expected).await;
        backup = single.path(name);
        nodes[1].run(&["backup", backup.to_str().unwrap()]).ok();
    }
    let mut last = Server::start().await;
    last.run(&["restore", backup.to_str().unwrap(), "--merge"])
        .ok();
    last.crash_and_restart().await;
    last.train().await;
    assert_answers(&last, &expected).await;
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn node_that_disagrees_with_the_cluster_or_its_folder_refuses_to_start() {
    let mut brokers = Brokers::start(1).await;
    let mut nodes = brokers.nodes(2, &[]).await;
    let mut single = Server::start().await;
    single.send(&cpu("a"), T0, 1, [1.0]).await;
    single.stop().await;
    nodes[0].stop().await;
    let empty = single.path("empty");
    let key = single.path("key");
    fs::write(&key, "k".repeat(32)).unwrap();
    refused_start(&brokers.flags(2, 3, &[]), &empty)
        .fails_with(&["has 2 nodes", "--node-count is 3"]);
    refused_start(&brokers.flags(2, 2, &[]), &empty).fails_with(&["--node-index is 2"]);
    refused_start(
        &brokers.flags(0, 2, &["--cluster-key", key.to_str().unwrap()]),
        &empty,
    )
    .fails_with(&["--cluster-key is not the one"]);
    refused_start(&brokers.flags(0, 2, &["--tokens", "any"]), &empty)
        .fails_with(&["set --cluster-key"]);
    refused_start(&brokers.flags(1, 2, &[]), &nodes[0].data_dir())
        .fails_with(&["--node-index 0 --node-count 2"]);
    refused_start(&[], &nodes[0].data_dir()).fails_with(&["belongs to a node"]);
    refused_start(&brokers.flags(0, 2, &[]), &single.data_dir())
        .fails_with(&["single node's data", "--merge"]);

    brokers.processes[0].kill();
    fs::remove_dir_all(brokers.folder.path().join("store-0")).unwrap();
    brokers.processes[0] = brokers.spawn(0);
    refused_start(&brokers.flags(0, 2, &[]), &nodes[0].data_dir())
        .fails_with(&["Losing every broker"]);
    fs::remove_file(nodes[0].path("data/CLUSTER")).unwrap();
    nodes[0].flags.clear();
    nodes[0].resume().await;
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn limits_reject_before_the_acknowledgement_and_idle_series_go_on_both_holders() {
    let brokers = Brokers::start(1).await;
    let nodes = brokers
        .nodes(2, &["--max-series", "20", "--max-caches", "0"])
        .await;
    let mut accepted = 0;
    for host in 0..40 {
        let receipt = nodes[host % 2]
            .record(vec![regular(&cpu(&format!("host-{host}")), T0, 1, [1.0])])
            .await;
        accepted += receipt.accepted;
        receipt
            .reasons
            .iter()
            .for_each(|reason| assert_mentions(reason, &["--max-series"]));
    }
    assert!(
        (20..30).contains(&accepted) && nodes[0].list().await.len() as u64 == accepted,
        "{accepted}"
    );
    let reply = nodes[0]
        .client
        .ingest()
        .record_cache_requests(cache_batch(0..5, ""))
        .await
        .unwrap()
        .into_inner();
    assert_mentions(&reply.receipt.unwrap().reasons[0], &["--max-caches"]);

    let nodes = brokers
        .nodes(2, &["--cluster-name", "idle", "--idle-expiry", "2s"])
        .await;
    nodes[0].send(&cpu("idle"), T0, 1, [1.0]).await;
    assert_eq!(nodes[1].list().await.len(), 1);
    eventually("it is dropped", async || {
        (nodes[0].list().await.is_empty() && nodes[1].list().await.is_empty()).then_some(())
    })
    .await;
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn brokers_take_credentials_and_tls_and_their_other_users_neither_read_nor_write_series() {
    let folder = tempfile::tempdir().unwrap();
    let authority = Authority::new("brokers");
    let file = |name: &str, text: &str| {
        fs::write(folder.path().join(name), text).unwrap();
        folder.path().join(name).to_str().unwrap().to_owned()
    };
    let (certificate, key) = authority.issue();
    let ca = authority.save(&folder.path().join("ca.pem"));
    let certificate = file("certificate.pem", &certificate);
    let key = file("key.pem", &key);
    let settings = format!(
        "authorization {{ user: loadcast, password: secret-word }}\ntls \
         {{ cert_file: {certificate:?}, key_file: {key:?}, ca_file: {ca:?}, verify: true }}"
    );
    let brokers = Brokers::with(1, "", &settings).await;
    let right = file("right", "loadcast:secret-word\n");
    let wrong = file("wrong", "loadcast:guess");
    let cluster_key = file("cluster", &"k".repeat(32));
    let flags = |credentials| {
        [
            "--nats-ca",
            &ca,
            "--nats-cert",
            &certificate,
            "--nats-key",
            &key,
            "--cluster-key",
            &cluster_key,
            "--nats-credentials",
            credentials,
        ]
    };
    refused_start(
        &brokers.flags(0, 3, &flags(&wrong)),
        &folder.path().join("data"),
    )
    .fails_with(&["--nats-credentials"]);
    let nodes = brokers.nodes(3, &flags(&right)).await;

    #[allow(deprecated)]
    rustls::crypto::ring::default_provider()
        .install_default()
        .ok();
    let other =
        async_nats::ConnectOptions::with_user_and_password("loadcast".into(), "secret-word".into());
    let other = other
        .add_root_certificates(ca.clone().into())
        .add_client_certificate(certificate.clone().into(), key.clone().into())
        .connect(brokers.urls())
        .await
        .unwrap();
    let mut traffic = other.subscribe("loadcast.>").await.unwrap();
    other.flush().await.unwrap();
    nodes[0].send(&cpu("private-name"), T0, 1, [1.0]).await;
    let logged = loop {
        let message = traffic.next().await.unwrap();
        assert!(!String::from_utf8_lossy(&message.payload).contains("private-name"));
        if message.subject.contains(".log.") {
            break message.subject;
        }
    };
    // A deletion of the series, as a cluster without a key would write it.
    other
        .request(logged, b"\x03\x12hprivate-name\0\0cpu\0"[..].into())
        .await
        .unwrap();
    for node in &nodes {
        assert_eq!(node.history(&cpu("private-name")).await, [(T0, 1.0)]);
    }
    assert!(
        nodes
            .iter()
            .any(|node| node.log().contains("no node wrote"))
            && !nodes[0].log().contains("secret-word")
    );
}
