//! Events, peaks and capacity plans.

use loadcast::proto::*;
use tonic::Code;

use crate::harness::*;

pub fn event(name: &str, kind: EventKind, start: i64, end: i64) -> Event {
    Event {
        name: name.into(),
        kind: kind.into(),
        spans: vec![EventSpan {
            start: at(start),
            end: at(end),
        }],
        ..Default::default()
    }
}

pub fn sale(start: i64, end: i64) -> Event {
    Event {
        factor: Some(3.0),
        ..event("sale", EventKind::Planned, start, end)
    }
}

pub async fn put(server: &Server, event: Event) -> Result<(), tonic::Status> {
    server
        .client
        .events()
        .put_event(PutEventRequest { event: Some(event) })
        .await
        .map(drop)
}

pub async fn names(server: &Server) -> Vec<String> {
    let reply = server
        .client
        .events()
        .list_events(ListEventsRequest::default())
        .await;
    reply
        .unwrap()
        .into_inner()
        .events
        .into_iter()
        .map(|event| event.name)
        .collect()
}

fn load(host: &str) -> SeriesKey {
    SeriesKey::host(host, "load")
}

/// Ten days of `level` by the minute, until `end`.
async fn send_until(server: &Server, key: &SeriesKey, end: i64, level: impl Fn(i64) -> f64) {
    let mut noise = noise(7);
    let times = (end - 10 * DAY..end).step_by(MINUTE as usize);
    server
        .send(
            key,
            end - 10 * DAY,
            MINUTE,
            times.map(|time| level(time) * (1.0 + 0.03 * noise())),
        )
        .await;
    server.train().await;
}

async fn hours(server: &Server, key: &SeriesKey) -> ForecastMediumTermResponse {
    server.ask_medium(medium_request(key)).await.unwrap()
}

async fn anomalies(server: &Server) -> Vec<Anomaly> {
    eventually("all are judged", async || {
        let reply = server
            .client
            .fleet()
            .list_anomalies(ListAnomaliesRequest::default())
            .await;
        let reply = reply.unwrap().into_inner();
        (reply.unjudged_count == 0).then_some(reply.anomalies)
    })
    .await
}

#[tokio::test]
async fn event_reaches_every_call_at_once_and_is_named() {
    let server = Server::start().await;
    let end = now() / MINUTE * MINUTE;
    for host in ["web-1", "db"] {
        send_until(&server, &load(host), end, |_| 100.0).await;
    }
    let key = Some(load("web-1"));
    let risks = async || {
        let request = ListRisksRequest {
            metric: "load".into(),
            threshold: Some(200.0),
            horizon: span(DAY),
            ..Default::default()
        };
        server
            .client
            .fleet()
            .list_risks(request)
            .await
            .unwrap()
            .into_inner()
            .risks
    };
    assert!(risks().await.is_empty());
    put(
        &server,
        Event {
            host: "web-*".into(),
            ..sale(end + 5 * MINUTE, end + 4 * HOUR)
        },
    )
    .await
    .unwrap();

    for name in ["auto", "ema"] {
        let short = server
            .ask_short(ForecastShortTermRequest {
                model: model(name, &[]),
                ..short_request(&load("web-1"))
            })
            .await
            .unwrap();
        assert_near(short.estimates[4].value, 100.0, 5.0);
        assert_near(short.estimates[5].value, 300.0, 15.0);
        assert!(
            short.estimates[5].quantiles[2] > 350.0,
            "a guess must widen the band"
        );
        assert_eq!(short.basis.unwrap().events, ["sale"]);
    }
    assert!(
        hours(&server, &load("db"))
            .await
            .basis
            .unwrap()
            .events
            .is_empty()
    );
    let request = ForecastPeakRequest {
        key: key.clone(),
        quantile_levels: vec![0.5, 0.8],
        ..Default::default()
    };
    let peak = server
        .client
        .forecast()
        .forecast_peak(request)
        .await
        .unwrap()
        .into_inner();
    let quantiles = peak.estimate.unwrap().quantiles;
    assert_near(quantiles[0], 305.0, 25.0);
    assert!((end + 5 * MINUTE..end + 4 * HOUR).contains(&ms(peak.likeliest_time)));
    let request = ForecastCrossingRequest {
        key,
        threshold: quantiles[1],
        ..Default::default()
    };
    let crossing = server
        .client
        .forecast()
        .forecast_crossing(request)
        .await
        .unwrap()
        .into_inner();
    assert_near(crossing.probability, 0.2, 0.01);
    let listed = risks().await;
    assert_eq!(
        (listed.len(), ms(listed[0].likely_time)),
        (1, end + 5 * MINUTE)
    );
    assert_eq!(listed[0].events, ["sale"]);
    let ranked = server.run(&["rank", "--metric", "load", "--json"]).json();
    assert_eq!(ranked["candidates"][1]["basis"]["events"][0], "sale");

    server.run(&["events", "delete", "sale"]).ok();
    assert_near(
        server.short(&load("web-1")).await.estimates[11].value,
        100.0,
        5.0,
    );
    assert!(risks().await.is_empty());
}

#[tokio::test]
async fn event_that_is_declared_late_is_not_counted_twice_and_hides_no_outage() {
    let mut server = Server::start().await;
    let end = now() / MINUTE * MINUTE - 2 * MINUTE;
    let start = end - 2 * HOUR;
    send_until(&server, &load("a"), end, |time| {
        if time < start { 100.0 } else { 300.0 }
    })
    .await;
    assert_eq!(anomalies(&server).await.len(), 1);
    put(&server, sale(start, end + 3 * HOUR)).await.unwrap();
    for _ in 0..2 {
        let forecast = hours(&server, &load("a")).await.estimates;
        assert_near(forecast[1].value, 300.0, 15.0);
        assert_near(forecast[5].value, 100.0, 5.0);
        assert_eq!(anomalies(&server).await, []);
        server.crash_and_restart().await;
    }
    server.send(&load("a"), end, MINUTE, [0.0; 4]).await;
    let outage = anomalies(&server).await;
    assert_eq!((ms(outage[0].since), outage[0].severity), (end, 10.0));

    let acknowledge = [
        "events",
        "add",
        "known",
        "--kind",
        "ignored",
        "--start",
        "10 minutes ago",
        "--for",
        "1h",
    ];
    server.run(&acknowledge).ok();
    assert_eq!(anomalies(&server).await, []);
}

#[tokio::test]
async fn ignored_time_is_not_scored_and_its_silence_is_no_stop() {
    let server = Server::start().await;
    let end = now() / MINUTE * MINUTE - HOUR;
    let test = end - 3 * DAY..end - 2 * DAY;
    send_until(&server, &load("a"), end, |time| {
        if test.contains(&time) { 900.0 } else { 100.0 }
    })
    .await;
    assert_eq!(anomalies(&server).await[0].kind(), AnomalyKind::Stopped);
    put(
        &server,
        event("test", EventKind::Ignored, test.start, test.end),
    )
    .await
    .unwrap();
    put(
        &server,
        event("maintenance", EventKind::Ignored, end, end + 2 * HOUR),
    )
    .await
    .unwrap();
    assert_eq!(anomalies(&server).await, []);
    let report = server
        .run(&["backtest", "--host", "a", "--model", "auto", "--json"])
        .json();
    assert!(
        report["scores"][0]["rmse"].as_f64().unwrap() < 5.0,
        "{report}"
    );
    assert_eq!(report["events"][0], "test");
}

#[tokio::test]
async fn events_are_in_backups_and_those_of_the_settings_stay_there() {
    let settings = "[[event]]\nname = 'new year'\nkind = 'day-off'\nstart = 2031-01-01\ntime_zone = 'Asia/Tokyo'\n";
    let server = Server::with_settings(settings).await;
    put(&server, sale(T0, T0 + DAY)).await.unwrap();
    let listed = server.run(&["events", "--json"]).json();
    assert_eq!(
        listed["events"][0]["spans"][0]["end"],
        "2031-01-01T15:00:00Z"
    );
    server
        .run(&["events", "delete", "new year"])
        .fails_with(&["settings"]);
    server
        .run(&["events", "delete", "none"])
        .fails_with(&["no event"]);

    let backup = server.path("backup").display().to_string();
    server.run(&["backup", &backup]).ok();
    let merged = Server::start().await;
    merged.run(&["restore", &backup, "--merge"]).ok();
    assert_eq!(names(&merged).await, ["sale"]);
    for command in [["restore", "--data-dir"], ["repair", "--into"]] {
        let folder = tempfile::tempdir().unwrap();
        run(&[
            command[0],
            &backup,
            command[1],
            folder.path().join("data").to_str().unwrap(),
        ])
        .ok();
        assert_eq!(names(&Server::in_folder(folder, &[]).await).await, ["sale"]);
    }
}

#[tokio::test]
async fn bad_events_and_plans_name_their_field() {
    let server = Server::start().await;
    let sound = || sale(T0, T0 + DAY);
    for (event, field) in [
        (
            Event {
                name: String::new(),
                ..sound()
            },
            "name",
        ),
        (Event { kind: 0, ..sound() }, "kind"),
        (
            Event {
                factor: Some(f64::NAN),
                ..sound()
            },
            "factor",
        ),
        (
            Event {
                kind: EventKind::DayOff.into(),
                ..sound()
            },
            "factor",
        ),
        (
            Event {
                spans: Vec::new(),
                ..sound()
            },
            "spans",
        ),
        (sale(T0, T0), "spans"),
        (
            Event {
                host: "*-1".into(),
                ..sound()
            },
            "host",
        ),
        (
            Event {
                host: "a".into(),
                cache: "b".into(),
                ..sound()
            },
            "cache",
        ),
    ] {
        assert_refused(put(&server, event).await, Code::InvalidArgument, &[field]);
    }
    let spans: Vec<_> = (0..1000)
        .flat_map(|day| sale(T0 + day * DAY, T0 + day * DAY + HOUR).spans)
        .collect();
    for number in 0..=20 {
        let outcome = put(
            &server,
            Event {
                name: number.to_string(),
                spans: spans.clone(),
                ..sound()
            },
        )
        .await;
        assert_eq!(
            outcome.err().map(|status| status.code()),
            (number == 20).then_some(Code::ResourceExhausted)
        );
    }
    for flag in ["--quantile=1", "--growth=-2", "--horizon=91d", "--host=a*b"] {
        server
            .run(&["plan", "--metric", "cpu", flag])
            .fails_with(&[&flag[2..6]]);
    }
}

#[tokio::test]
async fn total_is_forecast_as_a_sum_and_names_stay_text() {
    let server = Server::with_settings("[metrics.load]\nlimit = 450\n").await;
    let hosts = ["=1+1", "<b>", "c", "d"];
    for (region, host) in (0..).zip(hosts) {
        let rush = if host == "d" { 500.0 } else { 200.0 };
        let level = |time: i64| {
            if (time / HOUR - 6 * region) % 24 < 3 {
                rush
            } else {
                100.0
            }
        };
        send_until(&server, &load(host), T0, level).await;
    }
    let mut request = PlanCapacityRequest {
        metric: "load".into(),
        horizon: span(3 * DAY),
        growth: 0.1,
        page_size: 3,
        ..Default::default()
    };
    let plan = server
        .client
        .fleet()
        .plan_capacity(request.clone())
        .await
        .unwrap()
        .into_inner();
    assert_eq!(
        (plan.needs.len(), plan.total_count, plan.coming_peaks.len()),
        (3, 4, 3)
    );
    assert_near(plan.total.unwrap().peak, 1.1 * 830.0, 70.0);
    assert_near(plan.needs[0].percentile95, 1.1 * 200.0, 15.0);
    request.page_token = plan.next_page_token;
    let last = server
        .client
        .fleet()
        .plan_capacity(request)
        .await
        .unwrap()
        .into_inner();
    assert!(last.total.is_none() && last.next_page_token.is_empty());
    assert!(last.needs[0].headroom() < -100.0);
    assert_near(
        ms(last.needs[0].likely_time) as f64,
        (T0 + 18 * HOUR) as f64,
        (5 * MINUTE) as f64,
    );

    let report = server.path("plan.html");
    let table = server
        .run(&[
            "plan",
            "--horizon",
            "3d",
            "--csv",
            "--report",
            report.to_str().unwrap(),
        ])
        .ok()
        .stdout;
    assert!(
        table.lines().nth(1).unwrap().starts_with("d,load,") && table.contains("\n'=1+1,"),
        "{table}"
    );
    let page = std::fs::read_to_string(report).unwrap();
    assert!(page.contains("&lt;b&gt;") && !page.contains("<b>"));
}

#[test]
fn file_takes_events_from_a_calendar_or_from_tables() {
    let folder = tempfile::tempdir().unwrap();
    let shop = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/shop.csv");
    let peak_with = |name: &str, text: &str| {
        let path = folder.path().join(name);
        std::fs::write(&path, text).unwrap();
        run(&[
            "peak",
            "--file",
            shop,
            "--events",
            path.to_str().unwrap(),
            "--json",
        ])
        .json()
    };
    let off = peak_with(
        "a.ics",
        "BEGIN:VCALENDAR\r\nBEGIN:VEVENT\r\nSUMMARY:Spring\r\nDTSTART;VALUE=DATE:20240319\r\nEND:VEVENT\r\nEND:VCALENDAR\r\n",
    );
    assert_eq!(off["basis"]["events"][0], "Spring");
    let doubled = peak_with(
        "b.toml",
        "[[event]]\nname = 'sale'\nkind = 'planned'\nfactor = 2\nstart = '2024-03-18 08:45'\nend = '2h'\n",
    );
    let value = |peak: &serde_json::Value| peak["estimate"]["value"].as_f64().unwrap();
    assert_near(value(&doubled) / value(&off), 2.0, 0.2);
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn events_reach_a_node_that_was_away_and_a_cluster_plans_as_one_node_does() {
    let brokers = crate::brokers::Brokers::start(3).await;
    let mut nodes = brokers.nodes(3, &[]).await;
    let single = Server::start().await;
    put(&nodes[0], event("old", EventKind::DayOff, T0, T0 + DAY))
        .await
        .unwrap();
    nodes[2].process.kill();
    put(&nodes[1], sale(T0 + HOUR, T0 + 3 * HOUR))
        .await
        .unwrap();
    nodes[0].run(&["events", "delete", "old"]).ok();
    nodes[2].resume().await;
    assert_eq!(names(&nodes[2]).await, ["sale"]);

    put(&single, sale(T0 + HOUR, T0 + 3 * HOUR)).await.unwrap();
    for server in [&single, &nodes[0]] {
        for host in 1..=5 {
            send_until(server, &load(&format!("h{host}")), T0, |_| {
                10.0 * f64::from(host)
            })
            .await;
        }
    }
    let plan_of = |server: &Server| server.run(&["plan", "--horizon", "1d", "--json"]).json();
    let expected = plan_of(&single);
    assert_near(expected["total"]["peak"].as_f64().unwrap(), 600.0, 60.0);
    for plan in nodes.iter().map(plan_of) {
        assert_near(
            plan["total"]["peak"].as_f64().unwrap(),
            expected["total"]["peak"].as_f64().unwrap(),
            0.5,
        );
        for host in 0..5 {
            assert_eq!(plan["needs"][host]["peak"], expected["needs"][host]["peak"]);
            assert_eq!(plan["needs"][host]["basis"]["events"][0], "sale");
        }
    }
    let backup = single.path("backup").display().to_string();
    nodes[2].run(&["backup", &backup]).ok();
    let merged = Server::start().await;
    merged.run(&["restore", &backup, "--merge"]).ok();
    assert_eq!(names(&merged).await, ["sale"]);
}
