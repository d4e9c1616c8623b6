//! Three nodes on three brokers, beside a single node. All of them share this machine's cores and
//! its one disk.

use std::time::Instant;

use futures_util::{StreamExt, future::join_all, stream};
use loadcast::proto::*;
use prost::Message;

use crate::{brokers::Brokers, harness::*, ingest::observe, traces::*};

const SERIES: usize = 10_000;
const ROUNDS: usize = 600;
const CALLS: usize = 2000;
const FAILURES: usize = 5;

fn key(call: usize) -> SeriesKey {
    cpu(&Fleet::name(call % SERIES))
}

async fn measure(name: &str, nodes: &[Server], brokers: &[Process]) {
    let fleet = Fleet::new();
    let start = now() - ROUNDS as i64 * 1000;
    let messages: Vec<_> = (0..ROUNDS)
        .map(|round| {
            fleet
                .batch(0..SERIES, round..round + 1, start, 1000)
                .encode_to_vec()
                .into()
        })
        .collect();
    let started = Instant::now();
    observe(&nodes[0], stream::iter(messages)).await;
    // A list waits until the node has applied all that was acknowledged.
    join_all(nodes.iter().map(|node| {
        eventually("it has caught up", async || {
            node.client
                .series()
                .list_series(ListSeriesRequest::default())
                .await
                .ok()
        })
    }))
    .await;
    let ingest = (SERIES * ROUNDS) as f64 / started.elapsed().as_secs_f64() / 1e6;
    nodes[0].train().await;

    let mut times = [Vec::new(), Vec::new()];
    for call in 0..CALLS {
        let started = Instant::now();
        nodes[0].short(&key(call)).await;
        times[0].push(1000.0 * started.elapsed().as_secs_f64());
    }
    let started = Instant::now();
    stream::iter(0..10 * CALLS)
        .for_each_concurrent(64, async |call| {
            drop(nodes[call % nodes.len()].short(&key(call)).await)
        })
        .await;
    let calls = (10 * CALLS) as f64 / started.elapsed().as_secs_f64();
    let memory = |process: &Process| megabytes(process, "VmRSS").round();
    let own: Vec<f64> = nodes.iter().map(|node| memory(&node.process)).collect();
    let theirs: Vec<f64> = brokers.iter().map(memory).collect();
    for call in 0..CALLS / 4 {
        let started = Instant::now();
        nodes[0]
            .send(
                &SeriesKey::host("writer", "cpu"),
                start + call as i64,
                1,
                [0.5],
            )
            .await;
        times[1].push(1000.0 * started.elapsed().as_secs_f64());
    }
    let [read, write] = times.map(median);
    println!(
        "  {name}: {ingest:.2} million observations a second, one write {write:.2} ms, \
         one forecast {read:.2} ms, {calls:.0} forecasts a second"
    );
    println!("    megabytes: nodes {own:?}, brokers {theirs:?}");
}

/// The seconds until all series are forecast again, and until they are written again.
async fn fail_over() -> [f64; 2] {
    let mut brokers = Brokers::start(3).await;
    let mut nodes = brokers.nodes(3, &[]).await;
    let batch = Fleet::new().batch(0..30, 0..10, T0, MINUTE).series;
    nodes[0].record(batch.clone()).await;
    let leader = brokers.leader().await;
    brokers.processes[leader].kill();
    nodes[0].process.kill();
    let node = &nodes[1];
    let started = Instant::now();
    let read = async {
        join_all((0..30).map(|host| {
            eventually("it answers", async move || {
                node.ask_short(short_request(&key(host))).await.ok()
            })
        }))
        .await;
        started.elapsed().as_secs_f64()
    };
    let write = async {
        let attempt = async || {
            tokio::time::timeout(
                std::time::Duration::from_millis(250),
                node.client.ingest().record(RecordRequest {
                    series: batch.clone(),
                }),
            )
            .await
            .ok()?
            .ok()
        };
        eventually("it writes", attempt).await;
        started.elapsed().as_secs_f64()
    };
    tokio::join!(read, write).into()
}

pub async fn run() {
    println!("cluster: {SERIES} series of {ROUNDS} observations");
    measure("single node", &[Server::start().await], &[]).await;
    for (name, jetstream) in [
        ("three nodes", ""),
        (
            "three nodes, sync_interval: always",
            "sync_interval: always",
        ),
    ] {
        let brokers = Brokers::with(3, jetstream, "").await;
        measure(name, &brokers.nodes(3, &[]).await, &brokers.processes).await;
    }
    print!(
        "  seconds until forecasts and writes resume, after killing a node and a leading broker:"
    );
    for _ in 0..FAILURES {
        print!(" {:.1?}", fail_over().await);
    }
    println!();
}
