//! Real Prometheus servers: as senders, as scrapers, and as the source of queries.

use std::{fs, process::Command, time::Duration};

use axum::{Router, extract::Path, routing::get};
use loadcast::proto::*;
use serde_json::{Value, json};

use crate::{
    access::WRITER,
    examples::{example, example_server, start},
    harness::*,
    keda::metadata_of,
    keda_wire,
    sources::{SUMMING_RULE, shop},
};

pub struct Prometheus {
    pub port: u16,
    _process: Process,
}

impl Prometheus {
    pub async fn start(folder: &std::path::Path, configuration: impl ToString) -> Self {
        let port = free_port();
        fs::write(
            folder.join(format!("{port}.yml")),
            configuration.to_string(),
        )
        .unwrap();
        let mut command = Command::new("prometheus");
        command.current_dir(folder).args([
            format!("--config.file={port}.yml"),
            format!("--storage.tsdb.path={port}"),
            format!("--web.listen-address=127.0.0.1:{port}"),
        ]);
        let _process = Process::spawn(&mut command, &folder.join(format!("{port}.log")));
        let is_ready = async || (http(port, "GET /-/ready", &[], b"").await.0 == 200).then_some(());
        eventually("Prometheus is ready", is_ready).await;
        Self { port, _process }
    }

    async fn value_at(&self, query: &str, time: i64) -> f64 {
        let request = format!("GET /api/v1/query?query={query}&time={}", time / 1000);
        let (_, reply) = http(self.port, &request, &[], b"").await;
        let reply: Value = serde_json::from_str(reply.split_once("\r\n\r\n").unwrap().1).unwrap();
        reply["data"]["result"][0]["value"][1]
            .as_str()
            .unwrap()
            .parse()
            .unwrap()
    }
}

/// `/NAME/RATE` is a pod whose counter grows by RATE a second.
async fn serve_pods() -> u16 {
    let started = now();
    let page = async move |Path((_, rate)): Path<(String, i64)>| {
        format!("http_requests_total {}\n", rate * (now() - started) / 1000)
    };
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let port = listener.local_addr().unwrap().port();
    let pods = Router::new().route("/{name}/{rate}", get(page));
    tokio::spawn(axum::serve(listener, pods).into_future());
    port
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs Prometheus"]
async fn total_from_two_prometheus_servers_matches_their_own_through_a_rollout() {
    let server = Server::with_settings(SUMMING_RULE).await;
    let port = serve_pods().await;
    let deploy = |pods: &[&str]| {
        let target = |pod: &&str| {
            let labels = json!({"__metrics_path__": format!("/{pod}"), "pod": pod,
                "namespace": "prod", "deployment": "shop"});
            json!({"targets": [format!("127.0.0.1:{port}")], "labels": labels})
        };
        let targets: Value = pods.iter().map(target).collect();
        fs::write(server.path("draft"), targets.to_string()).unwrap();
        fs::rename(server.path("draft"), server.path("pods.json")).unwrap();
    };
    deploy(&["a/100", "b/100", "c/100", "d/100"]);
    let mut pair = Vec::new();
    for replica in ["0", "1"] {
        let configuration = json!({
            "global": {"scrape_interval": "1s", "external_labels": {"prometheus_replica": replica}},
            "scrape_configs": [{"job_name": "shop", "file_sd_configs": [{"files": ["pods.json"]}]}],
            "remote_write": [{
                "url": format!("http://{}/api/v1/write", server.address),
                "queue_config": {"batch_send_deadline": "1s"},
            }],
        });
        pair.push(Prometheus::start(server.folder.path(), configuration).await);
    }
    let run_for = async |seconds: i64| {
        let until = now() + 1000 * seconds;
        let reached = async || {
            tokio::time::sleep(Duration::from_millis(200)).await;
            let newest = server.list().await.first()?.last_time;
            (ms(newest) >= until).then_some(())
        };
        eventually("the total moves on", reached).await;
    };
    run_for(15).await;
    deploy(&["e/150", "f/150", "c/100", "d/100"]);
    run_for(12).await;
    deploy(&["e/150", "f/150", "g/150", "h/150"]);
    run_for(20).await;

    let history = server.history(&shop()).await;
    assert!(history.windows(2).all(|pair| pair[1].0 - pair[0].0 == 1000));
    let settled = &history[8..history.len() - 3];
    for prometheus in &pair {
        let mut agreeing = 0;
        for &(time, ours) in settled {
            let query = "sum(rate(http_requests_total%5B3s%5D))";
            let theirs = prometheus.value_at(query, time + 1000).await;
            agreeing += usize::from((ours / theirs - 1.0).abs() < 0.03);
        }
        // Pods come and go at other moments for each server, which moves a few seconds' totals.
        assert!(agreeing + 16 >= settled.len(), "{agreeing} of {settled:?}");
    }
    assert!(
        settled.iter().all(|(_, total)| *total < 630.0),
        "{settled:?}"
    );
    // A new pod has no rate until its second scrape, here as in PromQL. There are two such gaps.
    let lacking = settled.iter().filter(|(_, total)| *total < 380.0);
    assert!(lacking.count() <= 4, "{settled:?}");
    assert_near(settled[0].1, 400.0, 12.0);
    assert_near(settled[settled.len() - 1].1, 600.0, 18.0);
}

#[tokio::test]
#[ignore = "needs Prometheus"]
async fn queries_are_followed_across_downtime_and_drive_the_scaler() {
    let folder = tempfile::tempdir().unwrap();
    let prometheus = Prometheus::start(folder.path(), json!({})).await;
    let mut server = Server::with_settings(&format!(
        r#"
        prometheus = {{ url = "http://127.0.0.1:{}", scaler_queries = true }}
        query = [{{ query = "vector(time())", host = "clock", metric = "time", step = "1s", since = "1h" }}]
        "#,
        prometheus.port
    ))
    .await;
    let clock = SeriesKey::host("clock", "time");
    for _ in 0..2 {
        let until = now() + 2000;
        let reached = async || (ms(server.list().await.first()?.last_time) >= until).then_some(());
        eventually("the query is followed", reached).await;
        let history = server.history(&clock).await;
        assert!(history.len() > 3600);
        assert!(history.windows(2).all(|pair| pair[1].1 - pair[0].1 == 1.0));
        server.crash_and_restart().await;
    }

    // A rush comes every hour, and the next is five minutes away.
    let rush = (now() / MINUTE * 60 + 300) % 3600;
    let query = format!("100 + 300 * (vector((time() - {rush}) % 3600) < bool 180)");
    let scaled_object = example("scaledobject.yaml", &[]);
    let metadata = [&metadata_of(&scaled_object)[..], &[("query", &query)]].concat();
    let keda = channel(&server.address);
    let load = async || {
        keda_wire::get_metrics(&keda, &metadata)
            .await
            .unwrap()
            .exact
    };
    assert_eq!(load().await, 100.0);
    let predicted = async || Some(load().await).filter(|load| *load > 200.0);
    assert_near(
        eventually("the scaler predicts", predicted).await,
        400.0,
        30.0,
    );
}

#[tokio::test]
#[ignore = "needs Prometheus and the node exporter"]
async fn prometheus_sends_the_node_exporters_load_scrapes_forecasts_and_backfills() {
    let server = example_server(&[], &[]).await;
    let node = free_port();
    let web = free_port();
    let mut exporter = Command::new("prometheus-node-exporter");
    exporter.args([
        "--collector.disable-defaults",
        "--collector.cpu",
        "--collector.meminfo",
        "--collector.loadavg",
        &format!("--web.listen-address=127.0.0.1:{node}"),
    ]);
    let _exporter = Process::spawn(&mut exporter, &server.path("node.log"));
    let mut prometheus = Command::new("prometheus");
    prometheus.args([
        "--config.file=prometheus.yml",
        "--storage.tsdb.path=tsdb",
        &format!("--web.listen-address=127.0.0.1:{web}"),
    ]);
    let configuration =
        example("prometheus.yml", &[(9100, node), (50051, server.port())]).replace("15s", "1s");
    let _prometheus = start(&server, &mut prometheus, "prometheus.yml", configuration);
    let arrived = async || {
        Some(server.list().await).filter(|list| {
            list.len() == 2 && list.iter().all(|series| series.observation_count >= 4)
        })
    };
    for (summary, metric) in eventually("cpu and memory arrive", arrived)
        .await
        .into_iter()
        .zip(["cpu", "memory"])
    {
        assert_eq!(
            summary.key,
            Some(SeriesKey::host(format!("127.0.0.1:{node}"), metric))
        );
        assert!(
            server
                .history(&summary.key.unwrap())
                .await
                .iter()
                .all(|sample| (-0.1..=1.0).contains(&sample.1))
        );
    }
    let scraped = async || {
        http(
            web,
            "GET /api/v1/query?query=loadcast_forecast_quantile",
            &[],
            b"",
        )
        .await
        .1
        .contains(r#""quantile":"0.9""#)
        .then_some(())
    };
    eventually("the forecast is scraped", scraped).await;

    let url = format!("http://127.0.0.1:{web}");
    let backfill = |flags: &[&str]| {
        Output::of(
            server
                .command(&[&["import", "--prometheus", &url], flags].concat())
                .env("LOADCAST_TOKEN", WRITER),
            b"",
        )
    };
    backfill(&[
        "--query",
        "vector(time())",
        "--host",
        "clock",
        "--metric",
        "seconds",
        "--since",
        "5000m",
    ])
    .ok();
    let history = server.history(&SeriesKey::host("clock", "seconds")).await;
    assert!(
        history.len() == 5001
            && history
                .iter()
                .all(|sample| sample.0 as f64 == 1000.0 * sample.1)
    );
    backfill(&[
        "--query",
        "node_cpu_seconds_total",
        "--step",
        "1s",
        "--since",
        "1m",
    ])
    .fails_with(&["would both become"]);
    backfill(&["--query", "rate("]).fails_with(&["Prometheus refused the query"]);
}

#[tokio::test]
#[ignore = "needs Prometheus"]
async fn every_query_of_the_grafana_dashboard_finds_something() {
    let server = Server::start().await;
    crate::fleet::send_fleet(&server).await;
    let job = json!({"job_name": "fleet", "scrape_interval": "1s", "metrics_path": "/metrics/fleet",
        "static_configs": [{"targets": [server.address]}]});
    let prometheus =
        Prometheus::start(server.folder.path(), json!({"scrape_configs": [job]})).await;
    let dashboard: Value = serde_json::from_str(&example("grafana.json", &[])).unwrap();
    let panels = dashboard["panels"].as_array().unwrap().iter();
    for panel in panels.filter(|panel| panel["datasource"]["uid"] == "${datasource}") {
        let query = panel["targets"][0]["expr"].as_str().unwrap();
        let request = format!("GET /api/v1/query?query={}", query.replace(' ', "+"));
        let has_result = async || {
            let (_, reply) = http(prometheus.port, &request, &[], b"").await;
            reply.contains(r#""value":["#).then_some(())
        };
        eventually(query, has_result).await;
    }
}
