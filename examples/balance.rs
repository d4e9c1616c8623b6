//! Balances calls over hosts by the shares that WatchHosts sends, and measures those calls.
//!
//! Start `loadcast demo`, then run `cargo run --example balance -- 127.0.0.1:50051`. The backends
//! are stand-ins that answer at once; put your own tower services in their place.

use std::{collections::BTreeMap, convert::Infallible, time::Duration};

use loadcast::{
    client::{Client, MeasureLayer, Reporter},
    proto::{Candidate, HostQuery, WatchHostsRequest},
};
use tokio::sync::watch;
use tower::{Layer, ServiceExt, service_fn};

const CALLS: usize = 2000;

/// Keeps `ranking` current. While the server is away, the last ranking stays in force.
async fn follow(client: Client, ranking: watch::Sender<Vec<Candidate>>) {
    let query = HostQuery {
        metric: "cpu".to_owned(),
        ..Default::default()
    };
    let request = WatchHostsRequest {
        query: Some(query),
        ..Default::default()
    };
    while !ranking.is_closed() {
        if let Ok(updates) = client.recommend().watch_hosts(request.clone()).await {
            let mut updates = updates.into_inner();
            while let Ok(Some(update)) = updates.message().await {
                ranking.send_replace(update.candidates);
            }
        }
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
}

/// Draws a host with a chance equal to its share.
fn pick(ranking: &[Candidate]) -> Option<String> {
    let mut left = fastrand::f64();
    let drawn = ranking.iter().find(|host| {
        left -= host.weight;
        left <= 0.0
    });
    drawn.or(ranking.first()).map(|host| host.name.clone())
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let client = Client::new(
        &std::env::args()
            .nth(1)
            .unwrap_or_else(|| "127.0.0.1:50051".to_owned()),
    )?;
    let reporter = Reporter::new(client.clone());
    let (sender, mut ranking) = watch::channel(Vec::new());
    tokio::spawn(follow(client, sender));
    let first = tokio::time::timeout(
        Duration::from_secs(10),
        ranking.wait_for(|hosts| !hosts.is_empty()),
    );
    drop(
        first
            .await
            .map_err(|_| "no ranking came; is the server up, and does any host report cpu?")??,
    );

    let mut calls: BTreeMap<String, usize> = BTreeMap::new();
    for _ in 0..CALLS {
        let Some(host) = pick(&ranking.borrow()) else {
            continue;
        };
        let backend = service_fn(async |request: &str| Ok::<usize, Infallible>(request.len()));
        MeasureLayer::pair(reporter.clone(), "balance-example", &host)
            .layer(backend)
            .oneshot("hello")
            .await?;
        *calls.entry(host).or_default() += 1;
    }
    reporter.flush(Duration::from_secs(5)).await;
    calls
        .iter()
        .for_each(|(host, count)| println!("{host} {count}"));
    Ok(())
}
