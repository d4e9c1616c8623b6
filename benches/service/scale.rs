//! Disk, memory and time as the data grows.

use std::time::{Duration, Instant};

use crate::{harness::*, traces::*};

/// The blocks that the data folder takes.
fn disk_bytes(server: &Server) -> f64 {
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

async fn loaded(series: usize, history: usize) {
    let mut server = Server::start().await;
    let started = Instant::now();
    Fleet::new().load(&server, series, history).await;
    server.train().await;
    let seconds = started.elapsed().as_secs_f64();
    let [now, peak] = ["VmRSS", "VmHWM"].map(|field| megabytes(&server.process, field));
    print!(
        "{series} series of {history}: loaded and trained in {seconds:.1} s, {now:.0} \
         MB, peak {peak:.0} MB"
    );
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
