//! A cluster of the previous release is upgraded one node at a time, under writes and reads.

use std::{cell::Cell, time::Duration};

use futures_util::future::join_all;
use loadcast::{client::Client, proto::*};

use crate::{
    brokers::Brokers,
    cluster_faults::{assert_holds, write},
    harness::*,
    sources::{SUMMING_RULE, send_scrape, shop},
};

const HOSTS: i64 = 9;
/// The brokers acknowledge faster than an unoptimised build of the previous release applies, and a
/// node that lags ever further gives out no history.
const WRITE_PAUSE: Duration = Duration::from_millis(100);

fn daily(host: i64) -> SeriesKey {
    SeriesKey::host(format!("daily-{host}"), "load")
}

/// It is high from 06:00 to 18:00.
fn load(minute: i64) -> f64 {
    if (360..1080).contains(&(minute % 1440)) {
        400.0
    } else {
        100.0
    }
}

async fn assert_answers_for_every_series(node: &Server) {
    for key in (0..HOSTS).map(daily) {
        let ask = async || {
            let answer = node.ask_short(short_request(&key)).await;
            answer
                .inspect_err(|error| eprintln!("{}: {error}", node.address))
                .ok()
        };
        let short = eventually("the series is forecast", ask).await;
        assert_sound(&short.estimates);
        assert_near(short.estimates[11].value, 100.0, 15.0);
        let day = node.ask_medium(medium_request(&key)).await.unwrap();
        assert_near(day.estimates[12].value, 400.0, 40.0);
        assert_near(day.estimates[21].value, 100.0, 40.0);
        assert_sound(
            &node
                .ask_pattern(pattern_request(&key))
                .await
                .unwrap()
                .segments,
        );
        let crossing = ForecastCrossingRequest {
            key: Some(key.clone()),
            threshold: 300.0,
            ..Default::default()
        };
        let crossing = node
            .client
            .forecast()
            .forecast_crossing(crossing)
            .await
            .unwrap();
        assert!(crossing.get_ref().probability > 0.9);
        let named = ForecastShortTermRequest {
            model: model("last", &[]),
            ..short_request(&key)
        };
        assert_near(
            node.ask_short(named).await.unwrap().estimates[0].value,
            100.0,
            1e-6,
        );
    }
    let query = Some(HostQuery {
        metric: "load".into(),
        ..Default::default()
    });
    let ranking = node
        .client
        .recommend()
        .rank_hosts(RankHostsRequest { query })
        .await;
    assert_eq!(ranking.unwrap().get_ref().candidates.len() as i64, HOSTS);
}

#[tokio::test]
#[ignore = "needs nats-server, and the previous release's binary in PREVIOUS_RELEASE"]
async fn old_and_new_nodes_take_writes_and_answer_for_every_series_at_each_stage() {
    let previous_release = std::env::var("PREVIOUS_RELEASE").unwrap();
    let brokers = Brokers::start(3).await;
    let settings = brokers.folder.path().join("settings.toml");
    std::fs::write(&settings, SUMMING_RULE).unwrap();
    let start = async |index: usize| {
        let flags = brokers.flags(index, 3, &["--config", settings.to_str().unwrap()]);
        Server::of_binary(previous_release.as_ref(), flags).await
    };
    let mut nodes = join_all((0..3).map(start)).await;
    let steps = || (0..15 * 288).map(|step| load(5 * step));
    nodes[0]
        .record(
            (0..HOSTS)
                .map(|host| regular(&daily(host), T0, 5 * MINUTE, steps()))
                .collect(),
        )
        .await;

    let clients: Vec<Client> = nodes.iter().map(|node| node.client.clone()).collect();
    let done = Cell::new(false);
    let acknowledged = Cell::new(0);
    let total = shop();
    let upgrade = async {
        for stage in 0..3 {
            nodes[stage].binary = None;
            nodes[stage].restart().await;
            nodes[stage].train().await;
            for (index, node) in nodes.iter().enumerate() {
                assert_answers_for_every_series(node).await;
                let key = SeriesKey::host(format!("through-{index}"), "stage");
                node.send(&key, T0 + stage as i64, 1, [stage as f64]).await;
                assert_eq!(nodes[(index + 1) % 3].history(&key).await.len(), stage + 1);
            }
            let start = T0 + stage as i64 * DAY;
            for round in 0..6 {
                send_scrape(&nodes[stage], stage as i64, "a", start + round * 15_000).await;
            }
            for node in &nodes {
                assert_eq!(
                    node.history(&total).await.last(),
                    Some(&(start + 75_000, 10.0))
                );
            }
        }
        done.set(true);
    };
    let (rounds, ()) = tokio::join!(write(&clients, WRITE_PAUSE, &done, &acknowledged), upgrade);
    assert!(rounds.len() > 10);
    for node in &nodes {
        assert_holds(node, &rounds).await;
    }
}
