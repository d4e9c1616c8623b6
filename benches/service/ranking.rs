//! RankHosts over a large fleet, beside another build if `LOADCAST_BASELINE` names one.

use std::{process::Command, time::Instant};

use loadcast::{client::Client, proto::*};

use crate::{harness::*, traces::*};

const HOSTS: usize = 1000;
const HISTORY: usize = 1000;
const REPEATS: usize = 30;

async fn rank_ms(client: &Client) -> f64 {
    let query = Some(HostQuery {
        metric: "cpu".into(),
        ..Default::default()
    });
    let started = Instant::now();
    let ranking = client
        .recommend()
        .rank_hosts(RankHostsRequest { query })
        .await
        .unwrap();
    assert_eq!(ranking.get_ref().candidates.len(), HOSTS);
    1000.0 * started.elapsed().as_secs_f64()
}

async fn measure(name: &str, mut build: Command) {
    let folder = tempfile::tempdir().unwrap();
    let port = free_port();
    let address = format!("127.0.0.1:{port}");
    build
        .args(["serve", "--listen", &address, "--data-dir"])
        .arg(folder.path().join("data"));
    let _server = Process::spawn(&mut build, &folder.path().join("log"));
    eventually("it serves", async || {
        is_serving(&address, "").await.filter(|up| *up)
    })
    .await;
    let client = Client::new(&address).unwrap();
    let fleet = Fleet::new();
    let send = async |hosts, steps| {
        let series = fleet.batch(hosts, steps, T0, 5 * MINUTE).series;
        client
            .ingest()
            .record(RecordRequest { series })
            .await
            .unwrap();
    };
    for first in (0..HOSTS).step_by(100) {
        send(first..first + 100, 0..HISTORY).await;
    }
    client
        .series()
        .train(TrainRequest::default())
        .await
        .unwrap();
    let mut anew = Vec::new();
    let mut again = Vec::new();
    for step in HISTORY..HISTORY + REPEATS {
        send(0..HOSTS, step..step + 1).await;
        anew.push(rank_ms(&client).await);
        again.push(rank_ms(&client).await);
    }
    println!(
        "  {name}: {:.1} ms after a new observation of each, {:.1} ms without",
        median(anew),
        median(again)
    );
}

pub async fn run() {
    println!("ranking {HOSTS} hosts");
    measure("this build", loadcast()).await;
    if let Some(baseline) = std::env::var_os("LOADCAST_BASELINE") {
        measure("the baseline", Command::new(baseline)).await;
    }
}
