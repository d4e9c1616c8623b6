//! RecommendProviders.

use loadcast::proto::{requirement::Bound, *};
use tonic::Code;

use crate::harness::*;

pub fn request(client: &str, providers: &[&str]) -> RecommendProvidersRequest {
    let providers = providers.iter().map(|name| name.to_string()).collect();
    RecommendProvidersRequest {
        client: client.into(),
        metric: "throughput".into(),
        providers,
        ..Default::default()
    }
}

fn window(start: &str, end: &str, time_zone: &str) -> Option<DailyWindow> {
    Some(DailyWindow {
        start: start.into(),
        end: end.into(),
        time_zone: time_zone.into(),
        ..Default::default()
    })
}

/// Two weeks of throughput by the hour of the day in UTC, ending at T0 + 14 days.
async fn measure(server: &Server, client: &str, provider: &str, by_hour: impl Fn(i64) -> f64) {
    let mut noise = noise(provider.len() as u64);
    let values = (0..14 * 72).map(|t| by_hour(t / 3 % 24) * (1.0 + 0.1 * noise()));
    server
        .send(
            &SeriesKey::pair(client, provider, "throughput"),
            T0,
            20 * MINUTE,
            values,
        )
        .await;
}

async fn congested_and_steady() -> Server {
    let server = Server::start().await;
    measure(&server, "home", "congested", |hour| {
        if (18..23).contains(&hour) {
            15.0
        } else {
            100.0
        }
    })
    .await;
    measure(&server, "home", "steady", |_| 50.0).await;
    server.train().await;
    server
}

#[tokio::test]
async fn provider_congested_in_the_evening_wins_or_loses_by_the_window() {
    let server = congested_and_steady().await;
    for name in ["auto", "lpp"] {
        for (usage_window, best, expected) in [
            (None, "congested", 82.3),
            (window("18:00", "23:00", ""), "steady", 50.0),
            (window("18:00", "23:00", "Asia/Tokyo"), "congested", 100.0),
            (window("23:00", "06:00", "UTC"), "congested", 100.0),
        ] {
            let asked = RecommendProvidersRequest {
                usage_window,
                usage_duration: span(3 * DAY),
                model: model(name, &[]),
                ..request("home", &[])
            };
            let ranking = server.recommend(asked).await.unwrap();
            assert_eq!(
                (ranking[0].name.as_str(), ranking[0].evidence()),
                (best, Evidence::Measured)
            );
            assert_near(ranking[0].estimate.as_ref().unwrap().value, expected, 4.0);
            assert!(ranking[0].probability_best > 0.95);
            assert_near(
                ranking.iter().map(|candidate| candidate.weight).sum(),
                1.0,
                1e-9,
            );
        }
    }
    let shown = server.run(&[
        "recommend",
        "--client",
        "home",
        "--metric",
        "throughput",
        "--window",
        "19:00-23:00",
        "--time-zone",
        "Europe/Berlin",
        "--json",
    ]);
    assert_eq!(shown.json()["candidates"][0]["name"], "steady");
}

#[tokio::test]
async fn start_and_objective_and_requirement_are_honoured() {
    let server = congested_and_steady().await;
    let one_evening = RecommendProvidersRequest {
        start: at(T0 + 400 * DAY + 19 * HOUR),
        usage_duration: span(2 * HOUR),
        objective: Objective::Minimize.into(),
        ..request("home", &[])
    };
    assert_eq!(
        server.recommend(one_evening).await.unwrap()[0].name,
        "congested"
    );
    for (bound, expected) in [
        (Bound::AtLeast(65.0), [1.0, 0.0]),
        (Bound::AtMost(65.0), [0.0, 1.0]),
    ] {
        let asked = RecommendProvidersRequest {
            requirement: Some(Requirement { bound: Some(bound) }),
            ..request("home", &[])
        };
        let chances: Vec<f64> = server
            .recommend(asked)
            .await
            .unwrap()
            .iter()
            .map(|candidate| candidate.probability_meets.unwrap())
            .collect();
        chances
            .into_iter()
            .zip(expected)
            .for_each(|(chance, expected)| assert_near(chance, expected, 0.05));
    }
}

#[tokio::test]
async fn providers_without_fresh_data_are_marked_and_do_not_fail_the_call() {
    let server = congested_and_steady().await;
    for (provider, level) in [("congested", 40.0), ("steady", 25.0), ("elsewhere", 30.0)] {
        measure(&server, "neighbour", provider, |_| level).await;
    }
    server
        .send(
            &SeriesKey::pair("home", "gone", "throughput"),
            T0,
            20 * MINUTE,
            [900.0; 200],
        )
        .await;
    let ranking = server
        .recommend(request(
            "home",
            &["unheard-of", "gone", "steady", "elsewhere"],
        ))
        .await
        .unwrap();
    let seen: Vec<_> = ranking
        .iter()
        .map(|candidate| (candidate.name.as_str(), candidate.evidence()))
        .collect();
    assert_eq!(
        seen[2..],
        [("gone", Evidence::Stale), ("unheard-of", Evidence::None)]
    );
    let inferred = ranking
        .iter()
        .find(|candidate| candidate.evidence() == Evidence::Inferred)
        .unwrap();
    assert_near(inferred.estimate.as_ref().unwrap().value, 55.0, 10.0);
    assert!(ranking[3].estimate.is_none());
    assert_near(
        ranking
            .iter()
            .map(|candidate| candidate.probability_best)
            .sum(),
        1.0,
        1e-9,
    );
}

#[tokio::test]
async fn bad_requests_name_their_cause() {
    let server = congested_and_steady().await;
    let base = || request("home", &[]);
    let during = |usage_window| RecommendProvidersRequest {
        usage_window,
        usage_duration: span(HOUR),
        ..base()
    };
    for (asked, code, part) in [
        (request("stranger", &["steady"]), Code::NotFound, "stranger"),
        (
            during(window("18:00", "23:00", "Mars/Base")),
            Code::InvalidArgument,
            "Mars/Base",
        ),
        (
            during(window("18:00", "18:00", "")),
            Code::InvalidArgument,
            "is empty",
        ),
        (
            during(window("18:00", "23:00", "")),
            Code::InvalidArgument,
            "usage_window is empty within",
        ),
        (
            during(window("6pm", "23:00", "")),
            Code::InvalidArgument,
            "6pm",
        ),
        (
            RecommendProvidersRequest {
                usage_duration: span(8 * DAY),
                ..base()
            },
            Code::InvalidArgument,
            "usage_duration",
        ),
        (
            RecommendProvidersRequest {
                metric: "jitter".into(),
                ..base()
            },
            Code::InvalidArgument,
            "objective",
        ),
    ] {
        assert_refused(server.recommend(asked).await, code, &[part]);
    }
}

#[tokio::test]
async fn provider_that_fails_most_calls_is_not_best_unless_the_request_allows_it() {
    let server = Server::start().await;
    let key = |provider, metric| SeriesKey::pair("home", provider, metric);
    for minutes in [12, 3 * 1440] {
        let succeeds = |minute: i64| [1, 5, 9].contains(&(minute % 10));
        let latencies = (0..minutes).map(|minute| if succeeds(minute) { 10.0 } else { f64::NAN });
        let successes = (0..minutes).map(|minute| f64::from(succeeds(minute)));
        server
            .send(&key("flaky", "latency"), T0, MINUTE, latencies)
            .await;
        server
            .send(&key("flaky", "availability"), T0, MINUTE, successes)
            .await;
        server
            .send(
                &key("slow", "latency"),
                T0,
                MINUTE,
                (0..minutes).map(|_| 60.0),
            )
            .await;
        server.train().await;
        let with_floor = |min_availability| RecommendProvidersRequest {
            metric: "latency".into(),
            min_availability,
            ..request("home", &[])
        };
        let ranking = server.recommend(with_floor(None)).await.unwrap();
        assert!(ranking[0].name == "slow" && ranking[1].weight < 0.05);
        assert_near(ranking[1].availability.unwrap(), 0.3, 0.05);
        assert_mentions(&ranking[1].reason, &["of its calls", "floor of 90"]);
        let ranking = server.recommend(with_floor(Some(0.2))).await.unwrap();
        assert_mentions(
            &ranking[0].reason,
            &["at 10,", "83% below that of the next, slow"],
        );
        for bad in [-0.1, 99.0, f64::NAN] {
            assert_refused(
                server.recommend(with_floor(Some(bad))).await,
                Code::InvalidArgument,
                &["min_availability"],
            );
        }
    }
}

#[tokio::test]
async fn swings_of_the_clients_own_line_do_not_blur_the_choice() {
    let server = Server::start().await;
    let mut noise = noise(1);
    let mut drift = 0.0;
    let mut wander = |_| {
        drift = 0.99 * drift + 0.1 * noise();
        f64::exp(drift)
    };
    let line: Vec<f64> = (0..21 * 72).map(&mut wander).collect();
    for (provider, level) in [("a", 100.0), ("b", 80.0), ("c", 75.0)] {
        let values = line
            .iter()
            .map(|line| level * line * (1.0 + 0.05 * noise()));
        server
            .send(
                &SeriesKey::pair("home", provider, "throughput"),
                T0,
                20 * MINUTE,
                values,
            )
            .await;
    }
    server.train().await;
    let best = server
        .recommend(request("home", &[]))
        .await
        .unwrap()
        .remove(0);
    assert!(best.name == "a" && best.probability_best > 0.9, "{best:?}");
}

#[tokio::test]
async fn sparse_pair_is_judged_by_its_whole_day_however_long_the_use() {
    let server = Server::start().await;
    let mut noise = noise(1);
    for (provider, level, swing) in [("cyclic", 102.0, 40.0), ("flat", 97.0, 0.0)] {
        let value = |t: i32| {
            level - swing * (f64::from(t + 3) * std::f64::consts::TAU / 16.0).cos() + noise()
        };
        server
            .send(
                &SeriesKey::pair("home", provider, "throughput"),
                T0,
                90 * MINUTE,
                (0..960).map(value),
            )
            .await;
    }
    server.train().await;
    for duration in [DAY - 1000, DAY] {
        let asked = RecommendProvidersRequest {
            usage_duration: span(duration),
            ..request("home", &[])
        };
        assert_eq!(server.recommend(asked).await.unwrap()[0].name, "cyclic");
    }
}
