//! `agent`, `probe`, and the client's reporter and layer.

use std::{sync::atomic::Ordering, time::Duration};

use loadcast::{
    client::{MeasureLayer, Reporter},
    proto::*,
};
use tower::{Layer, ServiceExt, service_fn};

use crate::{backend::Backend, certificates::Authority, harness::*};

async fn wait_for_order(server: &Server, metric: &str, expected: [&str; 3]) {
    let request = RecommendProvidersRequest {
        client: "lab".into(),
        metric: metric.into(),
        ..Default::default()
    };
    eventually(&format!("{metric} ranks {expected:?}"), async || {
        tokio::time::sleep(Duration::from_millis(200)).await;
        server
            .recommend(request.clone())
            .await
            .ok()?
            .iter()
            .map(|candidate| &candidate.name)
            .eq(expected)
            .then_some(())
    })
    .await;
}

#[tokio::test]
async fn probed_providers_are_ranked_and_the_ranking_follows_a_slowdown_and_a_death() {
    let server = Server::start().await;
    let authority = Authority::new("providers");
    let fast = Backend::start(5, None).await;
    let medium = Backend::start(80, Some(authority.acceptor())).await;
    let slow = Backend::start(200, None).await;
    let providers = [
        format!("fast={}", fast.url()),
        format!("medium=https://localhost:{}", medium.port),
        format!("slow={}", slow.url()),
    ];
    let mut probe = server.command(&[
        "probe",
        "--client",
        "lab",
        "--interval",
        "300ms",
        "--timeout",
        "2s",
    ]);
    let mut probe = Process::spawn(
        probe
            .args(providers)
            .args(["--provider-ca", &authority.save(&server.path("ca.pem"))]),
        &server.path("probe.log"),
    );
    for metric in ["latency", "throughput"] {
        wait_for_order(&server, metric, ["fast", "medium", "slow"]).await;
    }
    fast.state.delay_ms.store(500, Ordering::Relaxed);
    wait_for_order(&server, "latency", ["medium", "slow", "fast"]).await;
    drop(medium);
    for metric in ["latency", "throughput"] {
        wait_for_order(&server, metric, ["slow", "fast", "medium"]).await;
    }
    assert!(probe.terminate().await.success());
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn error_status_and_untrusted_certificate_are_recorded_as_failures() {
    let server = Server::start().await;
    let broken = Backend::start(0, None).await;
    let untrusted = Backend::start(0, Some(Authority::new("unknown").acceptor())).await;
    let list = format!(
        "# providers\r\nbroken={}/error\r\nuntrusted=https://localhost:{}\r\n",
        broken.url(),
        untrusted.port
    );
    let command = [
        "probe",
        "--client",
        "lab",
        "--count",
        "1",
        "--interval",
        "100ms",
        "--timeout",
        "3s",
        "--list",
        "-",
    ];
    Output::of(&mut server.command(&command), list.as_bytes()).ok();
    for provider in ["broken", "untrusted"] {
        for (metric, value) in [
            ("latency", 3000.0),
            ("throughput", 0.0),
            ("transfer_rate", 0.0),
            ("availability", 0.0),
        ] {
            assert_eq!(
                server
                    .history(&SeriesKey::pair("lab", provider, metric))
                    .await[0]
                    .1,
                value
            );
        }
    }
}

#[tokio::test]
async fn agent_loses_nothing_across_a_server_restart() {
    let mut server = Server::start().await;
    let mut agent = Process::spawn(
        &mut server.command(&[
            "agent",
            "--host",
            "me",
            "--interval",
            "250ms",
            "--count",
            "16",
        ]),
        &server.path("agent.log"),
    );
    eventually("it reports", async || {
        (server.list().await.len() >= 4).then_some(())
    })
    .await;
    server.process.kill();
    eventually("it notices", async || {
        std::fs::read_to_string(server.path("agent.log"))
            .unwrap()
            .contains("cannot send")
            .then_some(())
    })
    .await;
    server.resume().await;
    assert!(
        eventually("it ends", async || agent.0.try_wait().unwrap())
            .await
            .success()
    );
    for metric in ["cpu", "memory", "load", "disk"] {
        let history = server.history(&SeriesKey::host("me", metric)).await;
        assert_eq!(history.len(), 16);
        assert!(
            history
                .iter()
                .all(|sample| sample.1 >= 0.0 && (metric == "load" || sample.1 <= 1.0))
        );
    }
}

#[tokio::test]
async fn full_buffer_drops_the_oldest_and_counts_them() {
    let server = Server::start().await;
    let reporter = Reporter::with_capacity(server.client.clone(), 10);
    (0..25).for_each(|index| reporter.record(cpu(&format!("{index:02}")), 0.5));
    assert!(reporter.flush(Duration::from_secs(60)).await);
    let kept = server.list().await;
    assert_eq!(
        (reporter.dropped(), kept.len(), kept[0].key.clone()),
        (15, 10, Some(cpu("15")))
    );
}

#[tokio::test]
async fn layer_measures_calls_and_passes_them_on_while_the_server_is_away() {
    let mut server = Server::start().await;
    let reporter = Reporter::new(server.client.clone());
    server.stop().await;
    let service = service_fn(async |status: u16| {
        tokio::time::sleep(Duration::from_millis(30)).await;
        if status == 0 {
            Err("refused")
        } else {
            Ok(status)
        }
    });
    for (provider, status, outcome) in [
        ("good", 200, Ok(200)),
        ("broken", 500, Ok(500)),
        ("down", 0, Err("refused")),
    ] {
        let layer = MeasureLayer::pair(reporter.clone(), "app", provider)
            .failing_when(|status: &u16| *status >= 500);
        assert_eq!(layer.layer(service).oneshot(status).await, outcome);
    }
    server.resume().await;
    assert!(reporter.flush(Duration::from_secs(60)).await);
    let value = async |provider, metric| {
        server
            .history(&SeriesKey::pair("app", provider, metric))
            .await[0]
            .1
    };
    assert!((30.0..10_000.0).contains(&value("good", "latency").await));
    assert_eq!(
        [
            value("broken", "latency").await,
            value("down", "latency").await
        ],
        [10_000.0; 2]
    );
    assert_eq!(
        [
            value("good", "availability").await,
            value("down", "availability").await
        ],
        [1.0, 0.0]
    );
}
