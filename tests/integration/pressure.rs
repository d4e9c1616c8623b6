//! Costly calls, races, and work that is cut short.

use std::fs;

use futures_util::{StreamExt, stream::FuturesUnordered};
use loadcast::proto::*;
use tonic::Code;

use crate::{brokers::Brokers, harness::*, keda_wire};

#[tokio::test]
async fn flood_of_costly_calls_is_refused_in_part_and_is_overtaken_by_what_steers() {
    let server = Server::start().await;
    server
        .send(&cpu("web"), now() - 2999 * MINUTE, MINUTE, wave(3000))
        .await;
    server.train().await;
    let crossing = async || {
        let request = ForecastCrossingRequest {
            key: Some(cpu("web")),
            threshold: 1e6,
            horizon: span(90 * DAY),
            ..Default::default()
        };
        server.client.forecast().forecast_crossing(request).await
    };
    // A call is refused only once the lane holds some hundreds.
    let mut flood = FuturesUnordered::new();
    let refusal = loop {
        flood.extend((0..20).map(|_| crossing()));
        if let Some(Err(status)) = flood.next().await {
            break status;
        }
    };
    assert_eq!(refusal.code(), Code::Unavailable);
    assert_mentions(refusal.message(), &["try again"]);

    let steer = async {
        let trigger = [
            ("host", "web"),
            ("metric", "cpu"),
            ("target", "1"),
            ("horizon", "6h"),
        ];
        keda_wire::get_metrics(&channel(&server.address), &trigger)
            .await
            .unwrap();
        server.run(&["rank"]).ok();
        server.send(&cpu("other"), T0, MINUTE, [1.0]).await;
        assert_eq!(is_serving(&server.address, "").await, Some(true));
    };
    let whole_flood = async { while flood.next().await.is_some() {} };
    tokio::select! {
        () = steer => {}
        () = whole_flood => panic!("steering waited for the costly calls"),
    }
}

#[tokio::test]
async fn folder_of_an_interrupted_restore_is_refused_and_restored_into_again() {
    let source = Server::start().await;
    source.send(&cpu("web"), T0, MINUTE, wave(100)).await;
    let backup = source.path("backup").to_str().unwrap().to_owned();
    source.run(&["backup", &backup]).ok();

    let folder = tempfile::tempdir().unwrap();
    let data = folder.path().join("data");
    fs::create_dir_all(data.join("restoring/db")).unwrap();
    let Err((folder, log)) = Server::try_in_folder(folder, &[]).await else {
        panic!("it was served");
    };
    assert_mentions(&log, &["unfinished restore", "run that command again"]);
    run(&["restore", &backup, "--data-dir", data.to_str().unwrap()]).ok();
    assert_eq!(
        Server::in_folder(folder, &[])
            .await
            .history(&cpu("web"))
            .await
            .len(),
        100
    );
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn writes_that_come_just_as_idle_series_expire_are_kept() {
    let brokers = Brokers::start(1).await;
    let nodes = brokers.nodes(2, &["--idle-expiry", "6s"]).await;
    let keys: Vec<SeriesKey> = (0..3000).map(|host| cpu(&format!("host-{host}"))).collect();
    let write = async |time: i64| {
        let series = keys
            .iter()
            .map(|key| regular(key, time, 1, [1.0]))
            .collect();
        assert_eq!(nodes[0].record(series).await.accepted, 3000);
    };
    write(T0).await;
    let has_begun = async || (nodes[0].metric("loadcast_series").await < 3000.0).then_some(());
    eventually("expiry begins", has_begun).await;
    write(T0 + 1).await;
    for node in &nodes {
        // A list waits for the log, so every expiry before it has been applied.
        node.list().await;
        assert_eq!(node.metric("loadcast_series").await, 3000.0);
    }
}
