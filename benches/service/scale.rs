//! Disk, memory and time as the data grows.

use std::time::{Duration, Instant};

use loadcast::proto::{ListAnomaliesRequest, ListRisksRequest};

use crate::{harness::*, traces::*};

/// The blocks that the data folder takes.
pub fn disk_bytes(server: &Server) -> f64 {
    let output = Output::of(
        std::process::Command::new("du")
            .arg("-sB1")
            .arg(server.data_dir()),
        b"",
    );
    output
        .stdout
        .split_whitespace()
        .next()
        .unwrap()
        .parse()
        .unwrap()
}

pub async fn disk() {
    let mut server = Server::start().await;
    for file in std::fs::read_dir(shared("data/hosts")).unwrap() {
        server
            .run(&["import", file.unwrap().path().to_str().unwrap()])
            .ok();
    }
    let count: u64 = server
        .list()
        .await
        .iter()
        .map(|summary| summary.observation_count)
        .sum();
    server.stop().await;
    println!(
        "disk: {:.2} bytes for each of {count} real observations, models included",
        disk_bytes(&server) / count as f64
    );

    let server = Server::with(&["--retention", "7d", "--seal-size", "4MiB"]).await;
    let fleet = Fleet::new();
    print!("  megabytes after each further quarter of 300 series, with a week's retention:");
    for quarter in 0..16 {
        let fleet = fleet.clone();
        stream(
            &server,
            (quarter * 360..(quarter + 1) * 360).map(move |part| {
                fleet.batch(
                    0..300,
                    part * 72..(part + 1) * 72,
                    T0 - 4 * 360 * DAY,
                    5 * MINUTE,
                )
            }),
        )
        .await;
        tokio::time::sleep(Duration::from_secs(1)).await;
        print!(" {:.0}", disk_bytes(&server) / 1e6);
    }
    println!();
}

/// Times the fleet's lists while every series gets new observations, so that no finding is current.
async fn time_lists(server: &Server, series: usize, history: usize, start: i64) {
    let mut slowest = [0.0_f64; 2];
    let mut unjudged = [0; 2];
    for round in 0..5 {
        let next = history + round..history + round + 1;
        server
            .record(
                Fleet::new()
                    .batch(0..series, next, start, 5 * MINUTE)
                    .series,
            )
            .await;
        let risks = ListRisksRequest {
            metric: "cpu".into(),
            threshold: Some(95.0),
            ..Default::default()
        };
        let started = Instant::now();
        let reply = server.client.fleet().list_risks(risks).await.unwrap();
        slowest[0] = slowest[0].max(started.elapsed().as_secs_f64());
        unjudged[0] = reply.get_ref().unjudged_count;
        let started = Instant::now();
        let reply = server
            .client
            .fleet()
            .list_anomalies(ListAnomaliesRequest::default())
            .await;
        slowest[1] = slowest[1].max(started.elapsed().as_secs_f64());
        unjudged[1] = reply.unwrap().get_ref().unjudged_count;
    }
    println!("  risks and anomalies: slowest of five calls {slowest:.2?} s, unjudged {unjudged:?}");
}

async fn loaded(series: usize, history: usize) {
    let mut server = Server::start().await;
    let started = Instant::now();
    let start = now() - (history as i64 + 4) * 5 * MINUTE;
    Fleet::new()
        .load_from(start, &server, series, history)
        .await;
    server.train().await;
    let seconds = started.elapsed().as_secs_f64();
    let [now, peak] = ["VmRSS", "VmHWM"].map(|field| megabytes(&server.process, field));
    print!(
        "{series} series of {history}: loaded and trained in {seconds:.1} s, {now:.0} \
         MB, peak {peak:.0} MB"
    );
    time_lists(&server, series, history, start).await;
    for crash in [true, false] {
        if crash {
            server.process.kill()
        } else {
            server.stop().await
        }
        let started = Instant::now();
        server.resume().await;
        print!(
            "; ready {:.1} s after a {}",
            started.elapsed().as_secs_f64(),
            if crash { "crash" } else { "shutdown" }
        );
    }
    println!(
        ", then {:.0} MB; {:.0} MB on disk",
        megabytes(&server.process, "VmRSS"),
        disk_bytes(&server) / 1e6
    );
}

pub async fn growth() {
    for (series, history) in [(1000, 600), (10_000, 600), (1000, 6000)] {
        loaded(series, history).await;
    }
}

pub async fn memory() {
    loaded(100_000, 600).await;
}
