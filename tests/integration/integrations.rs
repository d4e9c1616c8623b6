//! HAProxy and Envoy with the files of `examples/integrations`, their pools, and every adapter's
//! access rules.

use std::{process::Command, sync::atomic::Ordering};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tonic::Code;

use crate::{
    access::{READER, WRITER},
    backend::Backend,
    examples::{example, example_server, start},
    harness::*,
};

async fn agent_check(address: &str, line: &str) -> String {
    let mut stream = tokio::net::TcpStream::connect(address).await.unwrap();
    let mut reply = String::new();
    stream.write_all(line.as_bytes()).await.unwrap();
    stream.read_to_string(&mut reply).await.unwrap();
    reply
}

#[tokio::test]
async fn pool_finds_its_members_by_pattern_or_in_dns() {
    let agent = format!("127.0.0.1:{}", free_port());
    let server = Server::with_settings(&format!(
        r#"
        haproxy_listen = "{agent}"
        pools.named = {{ metric = "cpu", pattern = "web-*" }}
        pools.found = {{ metric = "cpu", dns = "localhost:8080", host = "{{ip}}:9100" }}
        "#
    ))
    .await;
    let start = now() - 29 * MINUTE;
    for (host, load) in [
        ("web-1", 0.2),
        ("web-2", 0.6),
        ("db", 0.0),
        ("127.0.0.1:9100", 0.1),
    ] {
        server.send(&cpu(host), start, MINUTE, [load; 30]).await;
    }
    server
        .send(&cpu("web-gone"), start - HOUR, MINUTE, [0.0; 30])
        .await;
    for (line, answer) in [
        ("named web-1\n", "100%"),
        ("named web-2\n", "50%"),
        ("named db\n", "#the pool"),
        ("named web-gone\n", "#the pool"),
        ("found 127.0.0.1:9100\n", "100%"),
    ] {
        let reply = agent_check(&agent, line).await;
        assert!(reply.starts_with(answer), "{line}: {reply}");
    }
}

#[tokio::test]
async fn every_adapter_is_behind_the_access_rules() {
    let agent = format!("127.0.0.1:{}", free_port());
    let server = example_server(&[], &["--haproxy-listen", &agent]).await;
    for (request, wrong) in [
        ("POST /api/v1/write", READER),
        ("POST /v1/metrics", READER),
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
        let reply = agent_check(&agent, &line).await;
        assert!(reply.starts_with(answer), "{reply}");
    }
}

/// Traffic follows the load, goes back to even when the measurements stop, and keeps flowing
/// without loadcast or without a backend.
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
    backends[1].stop();
    let all_go_to_the_first = async || first_share().await.filter(|share| *share == 1.0);
    eventually("the dead backend is out", all_go_to_the_first).await;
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
