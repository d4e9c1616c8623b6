//! What the store writes, how it starts after a crash, and how it shrinks: each at a size and at ten
//! times that size.

use std::{
    ops::Range,
    time::{Duration, Instant},
};

use loadcast::proto::DeleteSeriesRequest;

use crate::{
    harness::*,
    ingest::{remote_write, start_peer},
    scale::disk_bytes,
    traces::*,
};

const STEP: i64 = 15_000;
const HOUR_STEPS: usize = 240;
const DAY_STEPS: usize = 24 * HOUR_STEPS;
/// What one observation takes in the journal, when it comes alone.
const JOURNALLED_BYTES: usize = 18;

/// `field` is wchar or rchar.
fn io_bytes(process: &Process, field: &str) -> f64 {
    let io = std::fs::read_to_string(format!("/proc/{}/io", process.0.id())).unwrap();
    let line = io.lines().find(|line| line.starts_with(field)).unwrap();
    line.split(' ').nth(1).unwrap().parse().unwrap()
}

async fn send_scrapes(address: &str, series: usize, rounds: Range<usize>, start: i64) {
    #[allow(deprecated)]
    rustls::crypto::ring::default_provider()
        .install_default()
        .ok();
    let (fleet, web) = (
        Fleet::new(),
        reqwest::Client::builder().no_proxy().build().unwrap(),
    );
    for round in rounds {
        let body = remote_write(&fleet, 0..series, round, start + round as i64 * STEP);
        let request = web
            .post(format!("http://{address}/api/v1/write"))
            .header("content-encoding", "snappy");
        request
            .body(body)
            .send()
            .await
            .unwrap()
            .error_for_status()
            .unwrap();
    }
}

async fn load_days(server: &Server, series: usize, days: usize, start: i64) {
    let fleet = Fleet::new();
    let batches =
        (0..series).map(move |host| fleet.batch(host..host + 1, 0..days * DAY_STEPS, start, STEP));
    stream(server, batches).await;
}

/// A day goes by faster than the clock. So the journal is sealed at the size that an hour gives it, and
/// Train stores the fits every six hours, as the background would.
async fn bytes_written(series: usize) {
    let start = now() - 5 * DAY;
    let seal_size = format!("{}KiB", series * HOUR_STEPS * JOURNALLED_BYTES / 1024);
    let mut server = Server::with(&["--seal-size", &seal_size, "--retention", "3d"]).await;
    load_days(&server, series, 3, start).await;
    server.train().await;
    server.restart().await;
    let before = io_bytes(&server.process, "wchar");
    for first in (3 * DAY_STEPS..4 * DAY_STEPS).step_by(6 * HOUR_STEPS) {
        send_scrapes(
            &server.address,
            series,
            first..first + 6 * HOUR_STEPS,
            start,
        )
        .await;
        server.train().await;
    }
    let ours = io_bytes(&server.process, "wchar") - before;
    drop(server);

    let folder = tempfile::tempdir().unwrap();
    let (peer, address) = start_peer("prometheus", &folder).await;
    send_scrapes(&address, series, 0..DAY_STEPS, now() - DAY).await;
    // It looks for blocks to write once a minute.
    tokio::time::sleep(Duration::from_secs(70)).await;
    let [ours, theirs] =
        [ours, io_bytes(&peer, "wchar")].map(|own| own / (series * DAY_STEPS) as f64);
    println!(
        "  {series} series: {ours:.0} bytes written for each observation, and by Prometheus {theirs:.0}"
    );
}

async fn crash_and_deletion(series: usize, days: usize) {
    let start = now() - (days as i64 + 1) * DAY;
    let mut server = Server::start().await;
    load_days(&server, series, days, start).await;
    server.train().await;
    server.restart().await;
    let end = days * DAY_STEPS;
    send_scrapes(&server.address, series, end..end + 100, start).await;
    server.process.kill();
    let started = Instant::now();
    server.resume().await;
    let seconds = started.elapsed().as_secs_f64();
    let [written, read] = ["wchar", "rchar"].map(|field| io_bytes(&server.process, field) / 1e6);
    let full = disk_bytes(&server);
    print!(
        "  {series} series of {days} days, {:.0} MB: ready {seconds:.2} s after a crash, \
         having written {written:.0} MB and read {read:.0} MB",
        full / 1e6
    );
    let started = Instant::now();
    for host in (0..series).filter(|host| host % 10 > 0) {
        let key = Some(cpu(&Fleet::name(host)));
        let request = DeleteSeriesRequest { key };
        server.client.series().delete_series(request).await.unwrap();
    }
    eventually("half is free", async || {
        (disk_bytes(&server) <= full / 2.0).then_some(())
    })
    .await;
    println!(
        "; half is free {:.0} s after nine tenths were deleted",
        started.elapsed().as_secs_f64()
    );
}

pub async fn run() {
    println!("storage");
    for series in [100, 1000] {
        bytes_written(series).await;
    }
    for days in [8, 80] {
        crash_and_deletion(200, days).await;
    }
}
