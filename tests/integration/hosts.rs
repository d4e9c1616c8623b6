//! RankHosts and WatchHosts.

use std::time::Duration;

use loadcast::proto::*;

use crate::harness::*;

/// Two minutes of one value, up to a little beyond now, so that the host stays fresh through a
/// test.
pub async fn report(server: &Server, host: &str, load: f64) {
    server
        .send(
            &cpu(host),
            now() / 10_000 * 10_000 - 2 * MINUTE,
            10_000,
            [load; 16],
        )
        .await;
    server
        .client
        .series()
        .train(TrainRequest {
            keys: vec![cpu(host)],
        })
        .await
        .unwrap();
}

fn query(hosts: &[&str]) -> Option<HostQuery> {
    Some(HostQuery {
        metric: "cpu".into(),
        hosts: hosts.iter().map(|host| host.to_string()).collect(),
        ..Default::default()
    })
}

async fn ask(server: &Server, query: Option<HostQuery>) -> Result<Vec<Candidate>, tonic::Status> {
    let reply = server
        .client
        .recommend()
        .rank_hosts(RankHostsRequest { query })
        .await?;
    Ok(reply.into_inner().candidates)
}

async fn rank(server: &Server, hosts: &[&str]) -> Vec<Candidate> {
    ask(server, query(hosts)).await.unwrap()
}

fn share(ranking: &[Candidate], host: &str) -> f64 {
    ranking
        .iter()
        .find(|candidate| candidate.name == host)
        .unwrap()
        .weight
}

#[tokio::test]
async fn shares_follow_spare_capacity_and_move_smoothly() {
    let server = Server::with(&["--share-smoothing", "1s"]).await;
    report(&server, "a", 0.2).await;
    report(&server, "b", 0.8).await;
    let mut before = rank(&server, &[]).await;
    assert_eq!(before[0].name, "a");
    assert_near(before[0].weight, 0.8, 1e-9);
    report(&server, "a", 0.8).await;
    report(&server, "b", 0.2).await;
    eventually("the shares have swapped", async || {
        let ranking = rank(&server, &[]).await;
        assert!((0.0..=0.31).contains(&(share(&ranking, "b") - share(&before, "b"))));
        before = ranking;
        (share(&before, "b") > 0.75).then_some(())
    })
    .await;
}

#[tokio::test]
async fn ranking_follows_a_new_value_and_another_horizon_at_once() {
    let server = Server::start().await;
    let key = cpu("web");
    let climb = (0..200).map(|step| 0.1 + 0.002 * f64::from(step));
    server.send(&key, T0, MINUTE, climb).await;
    server.train().await;
    let expected = async |minutes: i64| {
        let query = query(&["web"]).map(|query| HostQuery {
            horizon: span(minutes * MINUTE),
            ..query
        });
        let ranking = ask(&server, query).await.unwrap();
        ranking[0].estimate.as_ref().unwrap().value
    };
    assert!(expected(5).await + 0.02 < expected(50).await);
    server
        .send(&key, T0 + 200 * MINUTE, MINUTE, [0.9; 20])
        .await;
    assert!(expected(50).await > 0.7);
}

#[tokio::test]
async fn silent_host_does_not_stay_best_and_a_new_one_gets_traffic() {
    let server = Server::start().await;
    server
        .send(&cpu("silent"), now() - HOUR, 10_000, [0.01; 60])
        .await;
    report(&server, "busy", 0.9).await;
    let ranking = rank(&server, &["silent", "busy", "new"]).await;
    let seen: Vec<_> = ranking
        .iter()
        .map(|candidate| (candidate.name.as_str(), candidate.evidence()))
        .collect();
    assert_eq!(
        seen,
        [
            ("busy", Evidence::Measured),
            ("silent", Evidence::Stale),
            ("new", Evidence::None)
        ]
    );
    assert!(share(&ranking, "silent") < 0.05 && share(&ranking, "new") > 0.15);
    assert_mentions(
        &server.run(&["rank"]).ok().stdout,
        &["busy", "silent: no measurement for"],
    );
}

#[tokio::test]
async fn old_measurements_are_only_half_believed() {
    let server = Server::start().await;
    server
        .record(
            [("a", 0.2), ("b", 0.8)]
                .map(|(host, load)| regular(&cpu(host), T0, MINUTE, [load; 30]))
                .into(),
        )
        .await;
    let ranking = rank(&server, &[]).await;
    assert_eq!(
        (ranking[0].name.as_str(), ranking[0].evidence()),
        ("a", Evidence::Stale)
    );
    assert_near(ranking[0].weight, 0.65, 1e-9);
}

#[tokio::test]
async fn scale_survives_one_odd_reading_and_mixed_scales_are_named() {
    let server = Server::start().await;
    server
        .send(&cpu("full"), now() - HOUR, 10_000, [0.95, 1.3, 0.95])
        .await;
    for (host, load) in [
        ("full", 0.95),
        ("idle", 0.2),
        ("cores", 1.6),
        ("percent", 20.0),
    ] {
        report(&server, host, load).await;
    }
    let ranking = rank(&server, &["full", "idle"]).await;
    assert_near(share(&ranking, "full"), 0.05 / 0.85, 0.01);
    assert_eq!(
        ranking[0].reason,
        "Its cpu is expected at 0.2, which leaves 80% spare."
    );
    assert!(share(&rank(&server, &["cores", "idle"]).await, "idle") > 0.75);
    assert!(share(&rank(&server, &["full", "percent"]).await, "full") < 0.1);
    let shown = server
        .run(&["rank", "--host", "full", "--host", "percent"])
        .ok()
        .stdout;
    assert_mentions(&shown, &["Warning for full: mixed scales"]);
}

#[tokio::test]
async fn larger_host_gets_more_by_its_stated_capacity_or_by_its_traffic() {
    let server = Server::start().await;
    let start = now() - 5 * MINUTE;
    for (host, capacity) in [("small", 100.0), ("large", 900.0)] {
        let mut noise = noise(1);
        let busy: Vec<f64> = (0..40).map(|_| 0.4 + 0.05 * noise()).collect();
        server
            .send(
                &cpu(host),
                start,
                10_000,
                busy.iter().map(|busy| 0.1 + busy),
            )
            .await;
        let requests = busy.iter().map(|busy| capacity * busy);
        server
            .send(&SeriesKey::host(host, "requests"), start, 10_000, requests)
            .await;
    }
    for flags in [
        &["--capacity", "small=2", "--capacity", "large=18"][..],
        &["--traffic-metric", "requests"],
    ] {
        let reply = server.run(&[&["rank", "--json"], flags].concat()).json();
        let large = reply["candidates"]
            .as_array()
            .unwrap()
            .iter()
            .find(|host| host["name"] == "large");
        assert_near(large.unwrap()["weight"].as_f64().unwrap(), 0.9, 0.01);
    }
    assert_mentions(
        &server
            .run(&["rank", "--traffic-metric", "typo"])
            .ok()
            .stdout,
        &["no recent typo"],
    );
    for bad in [0.0, -1.0, f64::NAN, f64::INFINITY] {
        let asked = query(&[]).map(|query| HostQuery {
            capacities: [("small".into(), bad)].into(),
            ..query
        });
        assert_refused(
            ask(&server, asked).await,
            tonic::Code::InvalidArgument,
            &["capacities", "small"],
        );
    }
    for bad in ["cpu".to_owned(), "x".repeat(9999)] {
        let asked = query(&[]).map(|query| HostQuery {
            traffic_metric: bad,
            ..query
        });
        assert_refused(
            ask(&server, asked).await,
            tonic::Code::InvalidArgument,
            &["traffic_metric"],
        );
    }
}

#[tokio::test]
async fn watcher_hears_of_changes_only_and_is_told_of_a_shutdown() {
    let mut server = Server::start().await;
    let refused = server
        .client
        .recommend()
        .rank_hosts(RankHostsRequest { query: query(&[]) })
        .await;
    assert_refused(refused, tonic::Code::NotFound, &["cpu"]);
    let request = WatchHostsRequest {
        query: query(&[]),
        min_interval: span(50),
    };
    let mut updates = server
        .client
        .recommend()
        .watch_hosts(request)
        .await
        .unwrap()
        .into_inner();
    assert!(
        updates
            .message()
            .await
            .unwrap()
            .unwrap()
            .candidates
            .is_empty()
    );
    report(&server, "a", 0.5).await;
    assert_eq!(
        updates.message().await.unwrap().unwrap().candidates[0].weight,
        1.0
    );
    assert!(
        tokio::time::timeout(Duration::from_millis(500), updates.message())
            .await
            .is_err()
    );
    server.stop().await;
    assert_refused(
        updates.message().await,
        tonic::Code::Unavailable,
        &["shutting down"],
    );
}

#[tokio::test]
#[ignore = "needs the example that a plain `cargo test` builds"]
async fn balancing_example_spreads_calls_by_share_and_measures_them() {
    let server = Server::start().await;
    let example =
        std::path::Path::new(env!("CARGO_BIN_EXE_loadcast")).with_file_name("examples/balance");
    for (host, load) in [("a", 0.2), ("b", 0.8)] {
        server
            .send(&cpu(host), now() - 30 * MINUTE, MINUTE, [load; 39])
            .await;
    }
    let output = Output::of(
        std::process::Command::new(example).arg(&server.address),
        b"",
    )
    .ok();
    let calls: Vec<f64> = output
        .stdout
        .lines()
        .map(|line| line[2..].parse().unwrap())
        .collect();
    assert_near(calls[0] / (calls[0] + calls[1]), 0.8, 0.06);
    assert!(
        !server
            .history(&SeriesKey::pair("balance-example", "a", "latency"))
            .await
            .is_empty()
    );
}
