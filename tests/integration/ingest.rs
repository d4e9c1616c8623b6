//! Taking observations in, and managing what is stored.

use loadcast::proto::*;
use tokio_stream::StreamExt;
use tonic::Code;

use crate::harness::*;

#[tokio::test]
async fn bad_observations_are_rejected_one_by_one() {
    let server = Server::start().await;
    let times_ms = vec![T0, T0 + 1, T0 + 2, T0 / 1000, now() + HOUR, T0 + 3];
    let mixed = Observations {
        key: Some(cpu("a")),
        times_ms,
        values: vec![1.0, f64::NAN, 1e101, 2.0, 3.0, 4.0],
    };
    let uneven = Observations {
        key: Some(cpu("b")),
        times_ms: vec![T0],
        values: vec![1.0, 2.0],
    };
    let receipt = server
        .record(vec![mixed, uneven, regular(&cpu(""), T0, 1, [1.0])])
        .await;
    assert_eq!((receipt.accepted, receipt.rejected), (2, 7));
    let causes = [
        "not finite",
        "1e100",
        "looks like seconds",
        "10 minutes ahead",
        "one time for each",
        "host is empty",
    ];
    assert_mentions(&receipt.reasons.join("\n"), &causes);
    assert_eq!(server.history(&cpu("a")).await, [(T0, 1.0), (T0 + 3, 4.0)]);
    assert_eq!(server.list().await.len(), 1);
}

#[tokio::test]
async fn single_value_without_a_time_is_dated_now() {
    let server = Server::start().await;
    let before = now();
    server
        .record(vec![Observations {
            key: Some(cpu("a")),
            times_ms: vec![],
            values: vec![0.5],
        }])
        .await;
    assert!((before..=now()).contains(&server.history(&cpu("a")).await[0].0));
}

#[tokio::test]
async fn stream_answers_each_batch_in_order_and_the_later_write_wins() {
    let server = Server::start().await;
    let batches = (1..=200).map(|n| ObserveRequest {
        series: vec![regular(&cpu("a"), T0, 1000, vec![n as f64; n])],
    });
    let replies = server
        .client
        .ingest()
        .observe(tokio_stream::iter(batches))
        .await
        .unwrap()
        .into_inner();
    let accepted: Vec<u64> = replies
        .map(|reply| reply.unwrap().receipt.unwrap().accepted)
        .collect()
        .await;
    assert_eq!(accepted, (1..=200).collect::<Vec<_>>());
    assert!(
        server
            .history(&cpu("a"))
            .await
            .iter()
            .all(|sample| sample.1 == 200.0)
    );
}

#[tokio::test]
async fn late_repeated_and_unordered_observations_end_up_like_tidy_ones() {
    let mut server = Server::with(&["--seal-size", "4KiB"]).await;
    let values = wave(1500);
    server.send(&cpu("tidy"), T0, 20_000, values.clone()).await;
    let mut order: Vec<usize> = (0..1500).chain(200..900).collect();
    fastrand::Rng::with_seed(5).shuffle(&mut order);
    server.send(&cpu("messy"), T0, 20_000, [-1.0; 300]).await;
    for part in order.chunks(200) {
        let (times_ms, values) = part
            .iter()
            .map(|i| (T0 + *i as i64 * 20_000, values[*i]))
            .unzip();
        server
            .record(vec![Observations {
                key: Some(cpu("messy")),
                times_ms,
                values,
            }])
            .await;
    }
    for _ in 0..2 {
        assert_eq!(
            server.history(&cpu("messy")).await,
            server.history(&cpu("tidy")).await
        );
        assert!(
            server
                .list()
                .await
                .iter()
                .all(|summary| summary.observation_count == 1500)
        );
        server.train().await;
        assert_eq!(
            server.short(&cpu("messy")).await.estimates,
            server.short(&cpu("tidy")).await.estimates
        );
        server.restart().await;
    }
}

#[tokio::test]
async fn history_is_read_by_half_open_range_across_pages() {
    let mut server = Server::start().await;
    server
        .send(&cpu("a"), T0, 1000, (0..30_000).map(f64::from))
        .await;
    server.restart().await;
    server
        .send(
            &cpu("a"),
            T0 + 30_000_000,
            1000,
            (30_000..40_000).map(f64::from),
        )
        .await;
    let between = |start, end| ReadHistoryRequest {
        key: Some(cpu("a")),
        start: at(start),
        end: at(end),
        max_points: 0,
    };
    let read = server
        .history_of(between(T0 + 5000, T0 + 39_000_000))
        .await
        .unwrap();
    assert!(
        read.iter()
            .map(|sample| sample.1)
            .eq((5..39_000).map(f64::from))
    );
    assert_refused(
        server.history_of(between(T0 + 1, T0)).await,
        Code::InvalidArgument,
        &["start", "end"],
    );
}

#[tokio::test]
async fn series_are_listed_in_pages_and_by_filter() {
    let server = Server::start().await;
    let keys = [
        cpu("db"),
        cpu("web-1"),
        cpu("web-2"),
        SeriesKey::pair("home", "web-host", "latency"),
    ];
    server
        .record(
            keys.iter()
                .rev()
                .map(|key| regular(key, T0, 300_000, [1.0, 2.0]))
                .collect(),
        )
        .await;
    let page = async |page_token: String| {
        server
            .client
            .series()
            .list_series(ListSeriesRequest {
                filter: "web".into(),
                page_size: 2,
                page_token,
                ..Default::default()
            })
            .await
    };
    let first = page(String::new()).await.unwrap().into_inner();
    let second = page(first.next_page_token).await.unwrap().into_inner();
    assert_eq!(second.next_page_token, "");
    assert_eq!(
        (second.series[0].step, ms(second.series[0].last_time)),
        (span(300_000), T0 + 300_000)
    );
    assert!(
        first
            .series
            .iter()
            .chain(&second.series)
            .map(|summary| summary.key.as_ref().unwrap())
            .eq(&keys[1..])
    );
    assert_refused(
        page("nonsense".into()).await,
        Code::InvalidArgument,
        &["page_token"],
    );
}

#[tokio::test]
async fn deleted_series_stays_gone_and_its_name_starts_afresh() {
    let mut server = Server::start().await;
    server.send(&cpu("a"), T0, MINUTE, wave(100)).await;
    server.restart().await;
    let delete = async |server: &Server| {
        server
            .client
            .series()
            .delete_series(DeleteSeriesRequest {
                key: Some(cpu("a")),
            })
            .await
    };
    delete(&server).await.unwrap();
    assert_refused(delete(&server).await, Code::NotFound, &["\"a\"", "cpu"]);
    server.send(&cpu("a"), T0, MINUTE, [7.0]).await;
    server.crash_and_restart().await;
    assert_eq!(server.history(&cpu("a")).await, [(T0, 7.0)]);
    assert_eq!(server.short(&cpu("a")).await.estimates[0].value, 7.0);
}

#[tokio::test]
async fn retention_counts_back_from_the_newest_observation() {
    let mut server =
        Server::with_settings("retention = '2d'\n[metrics.memory]\nretention = '1h'").await;
    for key in [cpu("a"), SeriesKey::host("a", "memory")] {
        server.send(&key, T0, MINUTE, wave(5000)).await;
        server.restart().await;
        server
            .send(&key, T0 + 5000 * MINUTE, MINUTE, wave(100))
            .await;
    }
    let kept: Vec<_> = server
        .list()
        .await
        .iter()
        .map(|s| (s.observation_count, ms(s.last_time) - ms(s.first_time)))
        .collect();
    assert_eq!(kept, [(2881, 2 * DAY), (61, HOUR)]);
    assert_eq!(server.history(&cpu("a")).await.len(), 2881);
}

#[tokio::test]
async fn idle_series_is_dropped_but_downtime_does_not_count() {
    let mut server = Server::with(&["--idle-expiry", "4s"]).await;
    server.send(&cpu("idle"), T0, MINUTE, [1.0]).await;
    server.stop().await;
    tokio::time::sleep(std::time::Duration::from_secs(5)).await;
    server.resume().await;
    tokio::time::sleep(std::time::Duration::from_millis(300)).await;
    assert_eq!(server.list().await.len(), 1);
    let left = eventually("the idle series is gone", async || {
        server.send(&cpu("busy"), T0, MINUTE, [1.0]).await;
        Some(server.list().await).filter(|list| list.len() == 1)
    });
    assert_eq!(left.await[0].key, Some(cpu("busy")));
}

#[tokio::test]
async fn series_beyond_the_limit_are_refused_and_the_rest_taken() {
    let server = Server::with(&["--max-series", "2"]).await;
    let receipt = server
        .record(
            ["a", "b", "c", "a"]
                .map(|host| regular(&cpu(host), T0, 1, [1.0]))
                .into(),
        )
        .await;
    assert_eq!((receipt.accepted, receipt.rejected), (3, 1));
    assert_mentions(&receipt.reasons[0], &["\"c\"", "--max-series"]);
}
