//! Nodes and brokers that are killed, paused or wiped.

use std::{
    cell::Cell,
    collections::BTreeSet,
    time::{Duration, Instant},
};

use futures_util::future::join_all;
use loadcast::{client::Client, proto::*};
use rustix::process::Signal;
use tonic::Code;

use crate::{brokers::Brokers, cluster::*, harness::*};

const HOSTS: usize = 12;

fn host(number: usize) -> SeriesKey {
    cpu(&format!("host-{number}"))
}

fn round(number: i64) -> RecordRequest {
    RecordRequest {
        series: (0..HOSTS)
            .map(|at| {
                regular(
                    &host(at),
                    T0 + 1000 * number,
                    1,
                    [(number + at as i64) as f64],
                )
            })
            .collect(),
    }
}

/// Writes through each client in turn until `done`, with a `pause` after each acknowledgement. Gives
/// the rounds that were acknowledged.
pub async fn write(
    clients: &[Client],
    pause: Duration,
    done: &Cell<bool>,
    acknowledged: &Cell<usize>,
) -> Vec<i64> {
    let mut rounds = Vec::new();
    for (number, client) in (0..100_000)
        .zip(clients.iter().cycle())
        .take_while(|_| !done.get())
    {
        match tokio::time::timeout(
            Duration::from_millis(500),
            client.ingest().record(round(number)),
        )
        .await
        {
            Ok(Ok(_)) => {
                rounds.push(number);
                acknowledged.set(rounds.len());
                if !pause.is_zero() {
                    tokio::time::sleep(pause).await;
                }
            }
            _ => tokio::time::sleep(Duration::from_millis(10)).await,
        }
    }
    rounds
}

pub async fn assert_holds(node: &Server, rounds: &[i64]) {
    for at in 0..HOSTS {
        let request = || ReadHistoryRequest {
            key: Some(host(at)),
            ..Default::default()
        };
        let history = eventually("the history can be read", async || {
            node.history_of(request()).await.ok()
        })
        .await;
        let held: BTreeSet<(i64, i64)> = history
            .into_iter()
            .map(|(time, value)| (time, value as i64))
            .collect();
        let lost: Vec<&i64> = rounds
            .iter()
            .filter(|number| !held.contains(&(T0 + 1000 * **number, **number + at as i64)))
            .collect();
        assert!(lost.is_empty(), "host {at} lacks {lost:?}");
    }
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn killing_or_pausing_a_node_and_a_broker_under_load_loses_nothing_acknowledged() {
    let mut brokers = Brokers::start(3).await;
    let mut nodes = brokers.nodes(3, &["--seal-size", "64KiB"]).await;
    let clients: Vec<Client> = nodes.iter().map(|node| node.client.clone()).collect();
    let done = Cell::new(false);
    let acknowledged = Cell::new(0);
    let writes_go_on = async || {
        let before = acknowledged.get();
        eventually("writes are acknowledged", async || {
            (acknowledged.get() > before + 10).then_some(())
        })
        .await;
    };
    let faults = async {
        for (victim, signal) in [(0, Signal::KILL), (1, Signal::STOP), (2, Signal::KILL)] {
            writes_go_on().await;
            let leader = brokers.leader().await;
            let struck_at = Instant::now();
            nodes[victim].process.signal(signal);
            brokers.processes[leader].signal(signal);
            let survivors = [1, 2].map(|next| &nodes[(victim + next) % 3]);
            let asked = survivors
                .into_iter()
                .flat_map(|node| (0..HOSTS).map(move |at| (node, at)));
            join_all(asked.map(|(node, at)| {
                eventually("the series answers", async move || {
                    node.ask_short(short_request(&host(at))).await.ok()
                })
            }))
            .await;
            assert!(
                struck_at.elapsed() < Duration::from_secs(10),
                "{:?}",
                struck_at.elapsed()
            );
            writes_go_on().await;
            if signal == Signal::STOP {
                nodes[victim].process.signal(Signal::CONT);
                brokers.processes[leader].signal(Signal::CONT);
            } else {
                brokers.processes[leader] = brokers.spawn(leader);
                nodes[victim].resume().await;
            }
            brokers.until_current().await;
        }
        writes_go_on().await;
        done.set(true);
    };
    let (rounds, ()) = tokio::join!(
        write(&clients, Duration::ZERO, &done, &acknowledged),
        faults
    );
    // A node answers from its own store where it can, so this reads both copies of every series.
    for node in &nodes {
        assert_holds(node, &rounds).await;
    }
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn node_with_an_old_or_an_empty_disk_catches_up_after_the_streams_have_moved_on() {
    let brokers = Brokers::start(1).await;
    let single = Server::start().await;
    let mut nodes = brokers.nodes(3, &["--stream-retention", "5s"]).await;
    let doomed: Vec<SeriesKey> = (0..HOSTS).map(|at| cpu(&format!("doomed-{at}"))).collect();
    nodes[0]
        .record(
            doomed
                .iter()
                .map(|key| regular(key, T0, 1, [1.0]))
                .collect(),
        )
        .await;
    assert_eq!(nodes[1].list().await.len(), HOSTS);
    nodes[1].stop().await;
    tokio::join!(fill(&single), fill(&nodes[0]));
    for key in doomed {
        nodes[2]
            .client
            .series()
            .delete_series(DeleteSeriesRequest { key: Some(key) })
            .await
            .unwrap();
    }
    single.train().await;
    let expected = answers(&single).await;
    let jetstream = brokers.jetstream().await;
    for shard in 0..3 {
        let is_empty = async || {
            (jetstream
                .get_stream(format!("loadcast_main_{shard}"))
                .await
                .ok()?
                .cached_info()
                .state
                .messages
                == 0)
                .then_some(())
        };
        eventually("the stream has dropped its messages", is_empty).await;
    }

    nodes[1].resume().await;
    nodes[2].process.kill();
    std::fs::remove_dir_all(nodes[2].data_dir()).unwrap();
    nodes[2].resume().await;
    assert!(
        nodes[1..]
            .iter()
            .all(|node| node.log().contains("copying the shard"))
    );
    // All that is left now has been copied, and must outlast a crash.
    nodes[0].process.kill();
    nodes[2].crash_and_restart().await;
    nodes[1].train().await;
    for node in &nodes[1..] {
        assert_answers(node, &expected).await;
    }
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn without_both_holders_of_a_shard_nothing_looks_complete() {
    let brokers = Brokers::start(1).await;
    let mut nodes = brokers.nodes(3, &[]).await;
    nodes[0].client.ingest().record(round(0)).await.unwrap();
    nodes[1..].iter_mut().for_each(|node| node.process.kill());
    let query = Some(HostQuery {
        metric: "cpu".into(),
        ..Default::default()
    });
    let client = &nodes[0].client;
    assert_refused(
        client
            .series()
            .list_series(ListSeriesRequest::default())
            .await,
        Code::Unavailable,
        &["shard 1", "node 2"],
    );
    assert_refused(
        client
            .recommend()
            .rank_hosts(RankHostsRequest {
                query: query.clone(),
            })
            .await,
        Code::Unavailable,
        &["shard 1"],
    );
    let mut watch = client
        .recommend()
        .watch_hosts(WatchHostsRequest {
            query,
            min_interval: None,
        })
        .await
        .unwrap()
        .into_inner();
    assert_refused(watch.message().await, Code::Unavailable, &["shard 1"]);
    nodes[0]
        .run(&["backup", nodes[0].path("backup").to_str().unwrap()])
        .fails_with(&["shard 1"]);
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn without_a_quorum_writes_are_refused_and_what_a_node_holds_is_still_forecast() {
    let mut brokers = Brokers::start(3).await;
    let mut nodes = brokers.nodes(2, &[]).await;
    nodes[0].client.ingest().record(round(0)).await.unwrap();
    assert_holds(&nodes[0], &[0]).await;
    for left in [1, 0] {
        brokers.processes[left..].iter_mut().for_each(Process::kill);
        assert_refused(
            nodes[0].client.ingest().record(round(1)).await,
            Code::Unavailable,
            &["quorum"],
        );
        let is_noticed = async || {
            (nodes[0].metric("loadcast_cluster_log_unreachable").await == 1.0).then_some(())
        };
        eventually("the node notices", is_noticed).await;
        let warnings = async || {
            Some(nodes[0].short(&host(3)).await.basis?.warnings.join("; "))
                .filter(|text| text.contains("unconfirmed"))
        };
        eventually("forecasts say so", warnings).await;
        assert_eq!(nodes[0].short(&host(3)).await.estimates[0].value, 3.0);
    }
    // A node cannot know what it has missed, so it is not ready, yet it can be stopped.
    nodes[1].stop().await;
    nodes[1].respawn();
    assert!(
        !eventually("it answers", async || is_serving(&nodes[1].address, "")
            .await)
        .await
    );
    nodes[1].stop().await;

    brokers.processes = (0..3).map(|index| brokers.spawn(index)).collect();
    nodes[1].resume().await;
    eventually("writing resumes", async || {
        nodes[0].client.ingest().record(round(2)).await.ok()
    })
    .await;
    assert_holds(&nodes[1], &[0, 2]).await;
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn full_stream_says_so_and_takes_writes_again_once_its_holder_has_applied_it() {
    let brokers = Brokers::start(1).await;
    let nodes = brokers.nodes(3, &["--stream-size", "2MiB"]).await;
    let write = async |key: &SeriesKey, round: i64| {
        let series = vec![regular(key, T0 + round * 16_000_000, 1000, wave(16_000))];
        nodes[0]
            .client
            .ingest()
            .record(RecordRequest { series })
            .await
    };
    let mut key = host(0);
    // The wanted series is one that the first node does not hold.
    for number in 0.. {
        key = host(number);
        let held = nodes[0].metric("loadcast_series").await;
        write(&key, 0).await.unwrap();
        nodes[0].list().await;
        if nodes[0].metric("loadcast_series").await == held {
            break;
        }
    }
    for node in &nodes[1..] {
        node.process.signal(Signal::STOP);
    }
    let mut round = 1;
    let refusal = loop {
        match write(&key, round).await {
            Ok(_) if round < 99 => round += 1,
            outcome => break outcome,
        }
    };
    assert_refused(refusal, Code::ResourceExhausted, &["storage is full"]);
    nodes[1].process.signal(Signal::CONT);
    for round in round..30 {
        eventually("there is room", async || write(&key, round).await.ok()).await;
    }
    nodes[2].process.signal(Signal::CONT);
    for node in &nodes[1..] {
        let request = || ReadHistoryRequest {
            key: Some(key.clone()),
            ..Default::default()
        };
        let history =
            eventually("it is read", async || node.history_of(request()).await.ok()).await;
        assert_eq!(history.len(), 30 * 16_000);
    }
}
