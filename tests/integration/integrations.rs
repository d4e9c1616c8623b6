//! Prometheus, OpenTelemetry, HAProxy, Envoy and KEDA, each with the configuration in
//! `examples/integrations`.

use std::{fs, process::Command, sync::atomic::Ordering};

use loadcast::{client::Options, proto::*};
use prost::encoding;
use tonic::Code;

use crate::{
    access::{ADMIN, READER, WRITER, guarded},
    backend::Backend,
    harness::*,
    keda_wire::{self, Figures},
};

/// An example with the tokens filled in and its ports changed.
fn example(name: &str, ports: &[(u16, u16)]) -> String {
    let text = fs::read_to_string(format!(
        "{}/examples/integrations/{name}",
        env!("CARGO_MANIFEST_DIR")
    ))
    .unwrap();
    let text = text
        .replace("READ_TOKEN", READER)
        .replace("WRITE_TOKEN", WRITER);
    let marked = ports.iter().fold(text, |text, (old, _)| {
        text.replace(&old.to_string(), &format!("<{old}>"))
    });
    ports.iter().fold(marked, |text, (old, new)| {
        text.replace(&format!("<{old}>"), &new.to_string())
    })
}

async fn example_server(ports: &[(u16, u16)], flags: &[&str]) -> Server {
    let settings = tempfile::NamedTempFile::new().unwrap();
    fs::write(&settings, example("loadcast.toml", ports)).unwrap();
    let mut server = guarded(
        &[
            &[
                "--config",
                settings.path().to_str().unwrap(),
                "--share-smoothing",
                "200ms",
            ],
            flags,
        ]
        .concat(),
    )
    .await;
    server.client = Options::default()
        .token(ADMIN)
        .client(&server.address)
        .unwrap();
    server
}

fn start(server: &Server, command: &mut Command, name: &str, configuration: String) -> Process {
    fs::write(server.path(name), configuration).unwrap();
    Process::spawn(
        command.current_dir(&server.folder),
        &server.path(&format!("{name}.log")),
    )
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

#[tokio::test]
async fn remote_write_needs_no_settings_and_answers_as_prometheus_expects() {
    let server = Server::start().await;
    let post = async |headers: &[&str], body: &[u8]| {
        http(server.port(), "POST /api/v1/write", headers, body).await
    };
    let own = &[("__name__", "queue"), ("instance", "a"), ("job", "x")][..];
    let other = &[("__name__", "queue"), ("instance", "a"), ("job", "y")][..];
    assert_eq!(post(&[], &write_request(&[(own, T0, 1.5)])).await.0, 204);
    let (status, reply) = post(
        &[],
        &write_request(&[(own, T0 + 1000, 2.5), (other, T0 + 1000, 9.0)]),
    )
    .await;
    assert_eq!(status, 400);
    assert_mentions(&reply, &["job=\"y\"", "another source series"]);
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
            &["Content-Type: application/x-protobuf;proto=io.prometheus.write.v2.Request"],
            b""
        )
        .await
        .0,
        415
    );
}

#[tokio::test]
async fn every_adapter_is_behind_the_access_rules() {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    let agent = format!("127.0.0.1:{}", free_port());
    let server = example_server(&[], &["--haproxy-listen", &agent]).await;
    for (request, wrong) in [
        ("POST /api/v1/write", READER),
        ("GET /metrics/forecasts", WRITER),
    ] {
        assert_eq!(
            http(
                server.port(),
                request,
                &[&format!("Authorization: Bearer {wrong}")],
                b""
            )
            .await
            .0,
            403
        );
    }
    for (path, wrong) in [
        (
            "/opentelemetry.proto.collector.metrics.v1.MetricsService/Export",
            READER,
        ),
        (
            "/envoy.service.endpoint.v3.EndpointDiscoveryService/StreamEndpoints",
            WRITER,
        ),
        ("/externalscaler.ExternalScaler/GetMetrics", WRITER),
    ] {
        assert_eq!(
            crate::access::knock(&server, path, Some(wrong)).await,
            Code::PermissionDenied
        );
    }
    for (line, answer) in [
        ("web web-1\n".to_owned(), "#this takes"),
        (format!("web web-1 {READER}\n"), "100%\n"),
        (format!("web x {READER}\n"), "#the pool"),
    ] {
        let mut stream = tokio::net::TcpStream::connect(&agent).await.unwrap();
        let mut reply = String::new();
        stream.write_all(line.as_bytes()).await.unwrap();
        stream.read_to_string(&mut reply).await.unwrap();
        assert!(reply.starts_with(answer), "{reply}");
    }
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
#[ignore = "needs Python with OpenTelemetry's exporter"]
async fn opentelemetry_exporter_sends_gauges_sums_and_histograms() {
    for temporality in ["cumulative", "delta"] {
        let server = example_server(&[], &[]).await;
        let variables = example("otel.env", &[(50051, server.port())]);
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

/// Traffic follows the load, goes back to even when the measurements stop, and keeps flowing
/// without loadcast.
async fn balancer_follows_the_ranking(program: &str, arguments: &[&str], file: &str) {
    let backends = [Backend::start(0, None).await, Backend::start(0, None).await];
    let front = free_port();
    let agent = free_port();
    let ports = [
        (8001, backends[0].port),
        (8002, backends[1].port),
        (8000, front),
        (50053, agent),
    ];
    let mut server =
        example_server(&ports, &["--haproxy-listen", &format!("127.0.0.1:{agent}")]).await;
    let configuration = example(file, &[&ports[..], &[(50051, server.port())]].concat());
    let _balancer = start(
        &server,
        Command::new(program).args(arguments).arg(file),
        file,
        configuration,
    );
    wait_for_port(front).await;
    let first_share = async || {
        let before = backends[0].state.requests.load(Ordering::Relaxed);
        let mut served = 0;
        for _ in 0..100 {
            served += u64::from(http(front, "GET /", &[], b"").await.0 == 200);
        }
        (served == 100)
            .then(|| (backends[0].state.requests.load(Ordering::Relaxed) - before) as f64 / 100.0)
    };
    let steer = async |loads: Option<[f64; 2]>, share: f64| {
        let mut settled = async || {
            for (host, load) in ["web-1", "web-2"]
                .into_iter()
                .zip(loads.into_iter().flatten())
            {
                server
                    .send(&cpu(host), now() / 1000 * 1000 - 30_000, 1000, [load; 31])
                    .await;
            }
            server.train().await;
            tokio::time::sleep(std::time::Duration::from_millis(300)).await;
            first_share()
                .await
                .filter(|seen| (seen - share).abs() < 0.06)
        };
        eventually(&format!("the first host gets {share}"), &mut settled).await;
    };
    steer(Some([0.2, 0.8]), 0.8).await;
    steer(None, 0.5).await;
    steer(Some([0.8, 0.2]), 0.2).await;
    server.process.kill();
    tokio::time::sleep(std::time::Duration::from_millis(2500)).await;
    assert_near(first_share().await.unwrap(), 0.2, 0.1);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs HAProxy"]
async fn haproxy_follows_the_ranking_and_serves_on_without_it() {
    balancer_follows_the_ranking("haproxy", &["-db", "-f"], "haproxy.cfg").await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs Envoy"]
async fn envoy_follows_the_ranking_and_serves_on_without_it() {
    balancer_follows_the_ranking(
        "envoy",
        &["--disable-hot-restart", "--concurrency", "1", "-c"],
        "envoy.yaml",
    )
    .await;
}

#[tokio::test]
async fn scaler_gives_the_coming_peak_never_less_than_now_and_an_error_without_fresh_data() {
    let server = Server::start().await;
    let scaled_object = example("scaledobject.yaml", &[]);
    let lines = scaled_object
        .lines()
        .filter_map(|line| line.strip_prefix("        ")?.split_once(": "));
    let metadata: Vec<(&str, &str)> = lines
        .map(|(key, value)| (key, value.trim_matches('"')))
        .collect();
    let keda = channel(&server.address);
    let key = SeriesKey::host("shop", "requests");
    let with = async |changes: &[(&str, &str)]| {
        keda_wire::get_metrics(&keda, &[&metadata, changes].concat()).await
    };
    let spec: Figures = keda_wire::call(&keda, "GetMetricSpec", keda_wire::object(&metadata))
        .await
        .unwrap();
    assert_eq!((spec.all[0].whole, spec.all[0].exact), (50, 50.0));
    assert_refused(with(&[]).await, Code::NotFound, &["shop"]);

    // A rush comes every hour, and the next is five minutes away.
    let start = now() / MINUTE * MINUTE - 1434 * MINUTE;
    server
        .send(
            &key,
            start,
            MINUTE,
            (0..1435).map(|minute| if minute % 60 < 3 { 400.0 } else { 100.0 }),
        )
        .await;
    server.train().await;
    let coming = with(&[]).await.unwrap();
    assert_near(coming.exact, 400.0, 30.0);
    assert_eq!(
        (coming.name.as_str(), coming.whole),
        ("s0-loadcast", coming.exact.ceil() as i64)
    );
    assert_near(with(&[("horizon", "2m")]).await.unwrap().exact, 100.0, 30.0);
    server
        .send(&key, start + 1435 * MINUTE, MINUTE, [900.0])
        .await;
    assert!(with(&[("quantile", "0.01")]).await.unwrap().exact >= 900.0);
    for method in ["IsActive", "StreamIsActive"] {
        assert!(
            keda_wire::call::<_, bool>(&keda, method, keda_wire::object(&metadata))
                .await
                .unwrap()
        );
    }

    server
        .send(
            &SeriesKey::host("old", "requests"),
            now() - HOUR,
            MINUTE,
            [100.0; 30],
        )
        .await;
    assert_refused(
        with(&[("host", "old")]).await,
        Code::FailedPrecondition,
        &["no observation for"],
    );
    for (name, value) in [("target", "0"), ("quantile", "NaN"), ("horizon", "soon")] {
        assert_refused(
            with(&[(name, value)]).await,
            Code::InvalidArgument,
            &[name, value],
        );
    }
}
