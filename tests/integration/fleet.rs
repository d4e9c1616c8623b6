//! What runs out first, and what is unusual now.

use loadcast::proto::*;
use tonic::Code;

use crate::harness::*;

/// Two disks that reach 0.95 in 5 and 20 days, a calm one, a drop, a series that stopped an hour ago,
/// and one that is too short to judge.
pub async fn send_fleet(server: &Server) {
    let mut noise = noise(1);
    let end = now() / MINUTE * MINUTE;
    for (host, days_left) in [("later", 20.0), ("soon", 5.0), ("calm", 120.0)] {
        let used = |hour: i32| 0.95 - 0.004 * (days_left + f64::from(720 - hour) / 24.0);
        let values = (0..=720).map(|hour| used(hour) + 0.001 * noise());
        server
            .send(
                &SeriesKey::host(host, "disk"),
                end - 720 * HOUR,
                HOUR,
                values,
            )
            .await;
    }
    for (host, minutes, from_2000) in [
        ("dropped", 2010, 20.0),
        ("steady", 2010, 100.0),
        ("stopped", 1950, 0.0),
    ] {
        let values = (0..=minutes)
            .map(|minute| if minute > 2000 { from_2000 } else { 100.0 } + 4.0 * noise());
        server
            .send(
                &SeriesKey::host(host, "requests"),
                end - 2010 * MINUTE,
                MINUTE,
                values,
            )
            .await;
    }
    server
        .send(&SeriesKey::host("new", "disk"), end, 1, [0.5])
        .await;
    server.train().await;
}

async fn risks(
    server: &Server,
    request: ListRisksRequest,
) -> Result<ListRisksResponse, tonic::Status> {
    Ok(server
        .client
        .fleet()
        .list_risks(request)
        .await?
        .into_inner())
}

fn disk(host: &str) -> Option<SeriesKey> {
    Some(SeriesKey::host(host, "disk"))
}

#[tokio::test]
async fn risks_come_soonest_first_in_pages_and_agree_with_crossings() {
    let server = Server::start().await;
    send_fleet(&server).await;
    let mut request = ListRisksRequest {
        page_size: 1,
        ..Default::default()
    };
    for (host, days_left) in [("soon", 5.0), ("later", 20.0)] {
        let page = risks(&server, request.clone()).await.unwrap();
        assert_eq!(
            (page.total_count, page.judged_count, page.unjudged_count),
            (2, 3, 1)
        );
        let risk = &page.risks[0];
        assert_eq!(risk.key, disk(host));
        assert_near(
            (ms(risk.expected_time) - now()) as f64 / DAY as f64,
            days_left,
            0.15 * days_left,
        );
        let question = ForecastCrossingRequest {
            key: disk(host),
            threshold: 0.95,
            horizon: span(30 * DAY),
            ..Default::default()
        };
        let crossing = server
            .client
            .forecast()
            .forecast_crossing(question)
            .await
            .unwrap()
            .into_inner();
        assert_eq!(
            (risk.probability, risk.expected_time, risk.earliest_time),
            (
                crossing.probability,
                crossing.expected_time,
                crossing.earliest_time
            )
        );
        request.page_token = page.next_page_token;
    }
    assert_eq!(request.page_token, "");
    assert_mentions(
        &server.run(&["risks"]).ok().stdout,
        &["soon", "full in 5 days (", "95%"],
    );
    let lower = server.run(&[
        "risks", "--metric", "disk", "--above", "40%", "--filter", "calm",
    ]);
    assert_mentions(&lower.ok().stdout, &["calm", "full now"]);
}

#[tokio::test]
async fn limit_comes_from_the_rule_and_a_question_without_one_is_refused() {
    let server = Server::with_settings("[metrics.requests]\nlimit = 50").await;
    send_fleet(&server).await;
    let about = |metric: &str, threshold| ListRisksRequest {
        metric: metric.into(),
        threshold,
        filter: "steady".into(),
        ..Default::default()
    };
    let listed = risks(&server, about("", None)).await.unwrap().risks;
    assert_eq!(
        (listed[0].threshold, listed[0].already_crossed),
        (50.0, true)
    );
    for (request, cause) in [
        (about("cpu", None), "has no limit"),
        (about("", Some(1.0)), "needs a metric"),
        (about("disk", Some(f64::NAN)), "threshold"),
    ] {
        assert_refused(
            risks(&server, request).await,
            Code::InvalidArgument,
            &[cause],
        );
    }
}

#[tokio::test]
async fn drop_and_silence_are_listed_with_their_start() {
    let server = Server::start().await;
    send_fleet(&server).await;
    let reply = server
        .client
        .fleet()
        .list_anomalies(ListAnomaliesRequest::default())
        .await;
    let reply = reply.unwrap().into_inner();
    let [dropped, stopped] = &reply.anomalies[..] else {
        panic!("{reply:?}")
    };
    let minutes_ago = |anomaly: &Anomaly| (now() - ms(anomaly.since)) as f64 / MINUTE as f64;
    assert_eq!(
        (dropped.kind(), stopped.kind()),
        (AnomalyKind::Low, AnomalyKind::Stopped)
    );
    assert_near(minutes_ago(dropped), 10.0, 1.5);
    assert_near(minutes_ago(stopped), 61.0, 1.5);
    assert!((dropped.expected_low()..dropped.expected_high()).contains(&100.0));
    assert_mentions(
        &server.run(&["anomalies"]).ok().stdout,
        &["dropped", "low for", "silent for"],
    );
}

#[tokio::test]
async fn outage_of_several_series_is_one_group_and_outlasts_restarts_and_its_end() {
    let mut server = Server::start().await;
    let mut noise = noise(2);
    let start = now() / MINUTE * MINUTE - 3 * DAY;
    let (since, until) = (start + 3900 * MINUTE, start + 4200 * MINUTE);
    let mut send = async |server: &Server, minutes: std::ops::Range<i64>| {
        for host in ["a", "b", "c"] {
            let load = |minute| {
                if (3900..4200).contains(&minute) {
                    0.0
                } else {
                    100.0 + 4.0 * noise()
                }
            };
            let key = SeriesKey::host(host, "requests");
            server
                .send(
                    &key,
                    start + minutes.start * MINUTE,
                    MINUTE,
                    minutes.clone().map(load),
                )
                .await;
        }
        server.train().await;
    };
    let outages = async |server: &Server| {
        let request = ListAnomaliesRequest {
            since: at(start),
            ..Default::default()
        };
        let reply = server
            .client
            .fleet()
            .list_anomalies(request)
            .await
            .unwrap()
            .into_inner();
        let outages = reply
            .anomalies
            .iter()
            .filter(|own| own.kind() == AnomalyKind::Low && own.severity == 10.0);
        outages
            .map(|own| (ms(own.since), own.until.map(|until| ms(Some(until)))))
            .collect::<Vec<_>>()
    };
    send(&server, 0..4100).await;
    // Until the rest has come they count as stopped, but their outages are known.
    outages(&server).await;
    server.restart().await;
    send(&server, 4100..4321).await;
    for _ in 0..2 {
        assert_eq!(outages(&server).await, [(since, Some(until)); 3]);
        server.restart().await;
    }
    assert_mentions(
        &server.run(&["anomalies", "--since", "12h"]).ok().stdout,
        &["3 series low since", "low for 5 hours, until"],
    );
    assert!(!server.run(&["anomalies"]).ok().stdout.contains("5 hours"));
}

#[tokio::test]
async fn share_keeps_its_scale_despite_a_stray_reading_and_the_unjudged_have_their_reasons() {
    let server = Server::start().await;
    let start = now() - 720 * HOUR;
    let filling = |whole: f64| (0..=720).map(move |hour| whole * (0.8 + 0.0002 * f64::from(hour)));
    let with_stray = filling(1.0)
        .enumerate()
        .map(|(hour, used)| if hour == 100 { 7.0 } else { used });
    server
        .send(&disk("fraction").unwrap(), start, HOUR, with_stray)
        .await;
    server
        .send(&disk("percent").unwrap(), start, HOUR, filling(100.0))
        .await;
    server
        .send(&disk("bytes").unwrap(), start, HOUR, filling(1e9))
        .await;
    server
        .send(&disk("gone").unwrap(), start - 30 * DAY, HOUR, filling(1.0))
        .await;
    server.send(&disk("new").unwrap(), now(), HOUR, [0.5]).await;
    server.train().await;
    let reply = risks(&server, ListRisksRequest::default()).await.unwrap();
    let mut limits: Vec<_> = reply
        .risks
        .iter()
        .map(|risk| (risk.threshold, risk.full_scale()))
        .collect();
    limits.sort_by(|a, b| a.0.total_cmp(&b.0));
    assert_eq!(limits, [(0.95, 1.0), (95.0, 100.0)]);
    let counts = reply.unjudged.unwrap();
    assert_eq!(
        [
            counts.too_short,
            counts.ended,
            counts.no_limit,
            counts.waiting
        ],
        [1, 1, 1, 0]
    );
    assert_eq!(
        server.run(&["risks"]).ok().stdout.matches("94.4%").count(),
        2
    );
}

#[tokio::test]
async fn series_are_sorted_across_pages() {
    let server = Server::start().await;
    for (host, value) in [("a", 2.0), ("b", -1.0), ("c", 3.0)] {
        server.send(&cpu(host), T0, MINUTE, [9.0, value]).await;
    }
    let mut request = ListSeriesRequest {
        order: SeriesOrder::HighestFirst.into(),
        page_size: 1,
        ..Default::default()
    };
    for host in ["c", "a", "b"] {
        let page = server
            .client
            .series()
            .list_series(request.clone())
            .await
            .unwrap()
            .into_inner();
        assert_eq!(page.series[0].key, Some(cpu(host)));
        request.page_token = page.next_page_token;
    }
    assert_eq!(request.page_token, "");
}
