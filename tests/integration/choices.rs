//! Choices of providers and backends where tails, prices, newcomers, weekdays and failures matter. All
//! data is generated.

use loadcast::proto::{requirement::Bound, *};
use tonic::Code;

use crate::harness::*;

const END: i64 = T0 + 28 * DAY;

fn asked() -> RecommendProvidersRequest {
    RecommendProvidersRequest {
        client: "home".into(),
        metric: "latency".into(),
        ..Default::default()
    }
}

fn by_percentile(percentile: f64) -> RecommendProvidersRequest {
    RecommendProvidersRequest {
        percentile: Some(percentile),
        ..asked()
    }
}

fn at_most(limit: f64) -> Option<Requirement> {
    Some(Requirement {
        bound: Some(Bound::AtMost(limit)),
    })
}

/// `count` calls until END. `latency` is given each one's time and a uniform draw.
async fn calls(
    server: &Server,
    provider: &str,
    count: i64,
    every: i64,
    latency: impl Fn(i64, f64) -> f64,
) {
    let mut random = fastrand::Rng::with_seed(provider.len() as u64);
    let start = END - count * every;
    let values = (0..count).map(|call| latency(start + call * every, random.f64()));
    server
        .send(
            &SeriesKey::pair("home", provider, "latency"),
            start,
            every,
            values,
        )
        .await;
    server.train().await;
}

/// Uniform within a tenth of 200, but for a `share` at `slow`.
fn spiky(share: f64, slow: f64, draw: f64) -> f64 {
    if draw > 1.0 - share {
        slow
    } else {
        180.0 + 40.0 * draw / (1.0 - share)
    }
}

fn named<'a>(ranking: &'a [Candidate], name: &str) -> &'a Candidate {
    ranking
        .iter()
        .find(|candidate| candidate.name == name)
        .unwrap()
}

fn value(ranking: &[Candidate], name: &str) -> f64 {
    named(ranking, name).estimate.as_ref().unwrap().value
}

fn order(ranking: &[Candidate]) -> Vec<&str> {
    ranking
        .iter()
        .map(|candidate| candidate.name.as_str())
        .collect()
}

#[tokio::test]
async fn slow_calls_count_in_the_mean_and_its_band_for_any_length_of_use() {
    let server = Server::start().await;
    calls(&server, "steady", 4320, MINUTE, |_, draw| {
        280.0 + 40.0 * draw
    })
    .await;
    calls(&server, "spiky", 4320, MINUTE, |_, draw| {
        spiky(0.07, 2500.0, draw)
    })
    .await;
    let mut random = fastrand::Rng::with_seed(9);
    for minutes in [5, 60, 1440] {
        let request = RecommendProvidersRequest {
            usage_duration: span(minutes * MINUTE),
            ..asked()
        };
        let ranking = server.recommend(request).await.unwrap();
        assert_eq!(order(&ranking), ["steady", "spiky"]);
        assert_near(value(&ranking, "spiky"), 361.0, 70.0);
        let band = &ranking[1].estimate.as_ref().unwrap().quantiles;
        let mut outcome = || {
            (0..minutes)
                .map(|_| spiky(0.07, 2500.0, random.f64()))
                .sum::<f64>()
                / minutes as f64
        };
        let held = (0..500)
            .filter(|_| (band[0]..=band[2]).contains(&outcome()))
            .count();
        assert!(
            held >= 325,
            "{minutes} minutes: {band:?} holds {held} of 500"
        );
    }
}

#[tokio::test]
async fn percentile_is_that_of_single_calls_at_any_rate() {
    for (count, every) in [(40_000, 100), (5000, MINUTE), (1500, 20 * MINUTE)] {
        let server = Server::start().await;
        calls(&server, "a", count, every, |_, draw| {
            spiky(0.03, 2000.0, draw)
        })
        .await;
        for (percentile, right) in [(50.0, 200.6), (90.0, 217.1), (99.0, 2000.0)] {
            let ranking = server.recommend(by_percentile(percentile)).await.unwrap();
            assert_near(value(&ranking, "a"), right, 0.1 * right);
        }
    }
}

#[tokio::test]
async fn percentile_does_not_move_with_the_luck_of_the_last_seconds() {
    let server = Server::start().await;
    // Each length of name draws other calls.
    for length in 1..=6 {
        let slow_now_and_then = |_, draw| spiky(0.03, 2000.0, draw);
        calls(&server, &"a".repeat(length), 36_000, 100, slow_now_and_then).await;
    }
    let request = RecommendProvidersRequest {
        usage_duration: span(10 * MINUTE),
        ..by_percentile(99.0)
    };
    for provider in server.recommend(request).await.unwrap() {
        assert_near(provider.estimate.unwrap().value, 2000.0, 300.0);
    }
}

#[tokio::test]
async fn percentile_follows_a_shift_and_the_hours_of_use() {
    let server = Server::start().await;
    let shifted =
        |time: i64, draw| spiky(0.0, 0.0, draw) * if time >= END - 5 * HOUR { 2.0 } else { 1.0 };
    let slow_evenings =
        |time: i64, draw| spiky(if time % DAY >= 18 * HOUR { 0.1 } else { 0.0 }, 900.0, draw);
    calls(&server, "shifted", 10_000, MINUTE, shifted).await;
    calls(&server, "evenings", 10_000, MINUTE, slow_evenings).await;
    let soon = RecommendProvidersRequest {
        usage_duration: span(10 * MINUTE),
        ..by_percentile(95.0)
    };
    assert_near(
        value(&server.recommend(soon).await.unwrap(), "shifted"),
        436.0,
        45.0,
    );
    for (start, end, right) in [("19:00", "23:00", 900.0), ("08:00", "16:00", 218.0)] {
        let window = DailyWindow {
            start: start.into(),
            end: end.into(),
            ..Default::default()
        };
        let request = RecommendProvidersRequest {
            usage_window: Some(window),
            ..by_percentile(95.0)
        };
        assert_near(
            value(&server.recommend(request).await.unwrap(), "evenings"),
            right,
            0.15 * right,
        );
    }
}

#[tokio::test]
async fn percentile_counts_from_the_bad_end_and_decides_the_requirement() {
    let server = Server::start().await;
    calls(&server, "dips", 4320, MINUTE, |_, draw| {
        spiky(0.1, 20.0, draw)
    })
    .await;
    calls(&server, "level", 4320, MINUTE, |_, draw| {
        145.0 + 10.0 * draw
    })
    .await;
    let request = |percentile| RecommendProvidersRequest {
        objective: Objective::Maximize.into(),
        requirement: Some(Requirement {
            bound: Some(Bound::AtLeast(100.0)),
        }),
        percentile,
        ..asked()
    };
    assert_eq!(
        server.recommend(request(None)).await.unwrap()[0].name,
        "dips"
    );
    let ranking = server.recommend(request(Some(95.0))).await.unwrap();
    assert_eq!(order(&ranking), ["level", "dips"]);
    assert_near(value(&ranking, "dips"), 20.0, 3.0);
    assert!(ranking[0].probability_meets > Some(0.95) && ranking[1].probability_meets < Some(0.05));
}

#[tokio::test]
async fn cheapest_that_is_good_enough_gets_the_traffic() {
    let server = Server::start().await;
    for (name, level) in [("fast", 100.0), ("fair", 300.0), ("slow", 900.0)] {
        calls(&server, name, 900, 5 * MINUTE, |_, draw| {
            level * (0.95 + 0.1 * draw)
        })
        .await;
    }
    let prices = [("fast", 10.0), ("fair", 3.0), ("slow", 1.0)]
        .map(|(name, price)| (name.to_owned(), price));
    for (limit, right) in [
        (500.0, ["fair", "fast", "slow"]),
        (2000.0, ["slow", "fair", "fast"]),
        (10.0, ["fast", "fair", "slow"]),
    ] {
        let request = RecommendProvidersRequest {
            prices: prices.clone().into(),
            requirement: at_most(limit),
            ..asked()
        };
        let ranking = server.recommend(request).await.unwrap();
        assert_eq!(order(&ranking), right);
        assert!(ranking[0].weight > 0.9);
    }
    let flags =
        "recommend --client home --metric latency --at-most 0.5s --price fast=10 --price fair=3";
    let shown = server.run(&flags.split(' ').collect::<Vec<_>>()).ok();
    assert_mentions(
        &shown.stdout,
        &[
            "fair: At 3 it is the cheapest",
            "above that of fast",
            "at most 500",
            "Single calls may be worse",
            "slow: price unknown",
        ],
    );
}

#[tokio::test]
async fn newcomer_gets_a_trial_that_grows_with_the_evidence() {
    for (level, is_better) in [(150.0, true), (900.0, false)] {
        let server = Server::start().await;
        calls(&server, "known", 4320, MINUTE, |_, draw| {
            290.0 + 20.0 * draw
        })
        .await;
        let mut shares = Vec::new();
        for count in [1, 5, 40] {
            calls(&server, "new", count, MINUTE, |_, _| level).await;
            let ranking = server.recommend(asked()).await.unwrap();
            let new = named(&ranking, "new");
            let band = &new.estimate.as_ref().unwrap().quantiles;
            assert_eq!(value(&ranking, "new"), level);
            if count == 1 {
                assert!(
                    band[2] > 2.0 * band[0] && (0.05..0.9).contains(&new.probability_best),
                    "{new:?}"
                );
            }
            shares.push(new.weight);
        }
        assert!((0.03..0.15).contains(&shares[0]), "{shares:?}");
        if is_better {
            assert!(shares[1] > 2.0 * shares[0] && shares[2] > 0.9, "{shares:?}");
        } else {
            assert!(shares[2] < 0.04, "{shares:?}");
        }
    }
}

#[tokio::test]
async fn one_observation_is_uncertain_in_every_call() {
    let server = Server::start().await;
    let key = SeriesKey::host("web", "load");
    server.send(&key, T0, MINUTE, [150.0]).await;
    for name in ["auto", "last"] {
        let request = ForecastShortTermRequest {
            model: model(name, &[]),
            ..short_request(&key)
        };
        let first = &server.ask_short(request).await.unwrap().estimates[0];
        assert!(
            first.value == 150.0 && first.quantiles[2] > 1.5 * first.quantiles[0],
            "{first:?}"
        );
    }
    let day = &server.ask_medium(medium_request(&key)).await.unwrap().days[0];
    assert!(
        day.value == 150.0 && day.quantiles[2] > 1.5 * day.quantiles[0],
        "{day:?}"
    );
    let request = ForecastCrossingRequest {
        key: Some(key),
        threshold: 200.0,
        horizon: span(HOUR),
        ..Default::default()
    };
    let crossing = server
        .client
        .forecast()
        .forecast_crossing(request)
        .await
        .unwrap()
        .into_inner();
    assert!((0.05..0.95).contains(&crossing.probability), "{crossing:?}");
}

#[tokio::test]
async fn stale_providers_together_get_a_trial_share() {
    let server = Server::start().await;
    calls(&server, "fresh", 600, MINUTE, |_, draw| 500.0 + draw).await;
    let successes = (0..600).map(|call| f64::from(call % 4 != 0));
    server
        .send(
            &SeriesKey::pair("home", "fresh", "availability"),
            END - 600 * MINUTE,
            MINUTE,
            successes,
        )
        .await;
    for name in ["a", "b", "c"] {
        server
            .send(
                &SeriesKey::pair("home", name, "latency"),
                END - DAY,
                MINUTE,
                [100.0; 60],
            )
            .await;
    }
    for min_availability in [None, Some(0.9)] {
        let ranking = server
            .recommend(RecommendProvidersRequest {
                min_availability,
                ..asked()
            })
            .await
            .unwrap();
        assert!(named(&ranking, "fresh").weight > 0.949, "{ranking:?}");
    }
}

#[tokio::test]
async fn weekdays_are_those_of_the_windows_zone_and_the_answer_names_the_dates() {
    let server = Server::start().await;
    // T0 is a Monday, and Tokyo is nine hours ahead.
    let slow_on_tokyo_weekends = |time: i64, draw: f64| {
        draw + if (time - T0 + 9 * HOUR) / DAY % 7 >= 5 {
            400.0
        } else {
            100.0
        }
    };
    calls(&server, "a", 4032, 10 * MINUTE, slow_on_tokyo_weekends).await;
    calls(&server, "b", 4032, 10 * MINUTE, |_, draw| 200.0 + draw).await;
    for (day, best, date) in [(6, "b", "2024-02-03"), (1, "a", "2024-02-05")] {
        let window = DailyWindow {
            start: "01:00".into(),
            end: "08:00".into(),
            time_zone: "Asia/Tokyo".into(),
            weekdays: vec![day],
        };
        for percentile in [None, Some(90.0)] {
            let request = RecommendProvidersRequest {
                usage_window: Some(window.clone()),
                percentile,
                ..asked()
            };
            let reply = server
                .client
                .recommend()
                .recommend_providers(request)
                .await
                .unwrap()
                .into_inner();
            assert_eq!(
                (reply.candidates[0].name.as_str(), reply.dates),
                (best, vec![date.to_owned()])
            );
        }
    }
}

#[tokio::test]
async fn bad_values_name_their_field() {
    let server = Server::start().await;
    let priced = |price, requirement| RecommendProvidersRequest {
        prices: [("a".to_owned(), price)].into(),
        requirement,
        ..asked()
    };
    let on = |day| RecommendProvidersRequest {
        usage_window: Some(DailyWindow {
            weekdays: vec![day],
            ..Default::default()
        }),
        ..asked()
    };
    for (request, field) in [
        (by_percentile(0.95), "percentile"),
        (by_percentile(100.0), "percentile"),
        (by_percentile(f64::NAN), "percentile"),
        (priced(1.0, None), "prices needs a requirement"),
        (priced(-1.0, at_most(1.0)), "prices"),
        (priced(f64::NAN, at_most(1.0)), "prices"),
        (on(0), "weekdays"),
        (on(8), "weekdays"),
    ] {
        assert_refused(
            server.recommend(request).await,
            Code::InvalidArgument,
            &[field],
        );
    }
}

#[tokio::test]
async fn backend_that_fails_loses_its_traffic_until_it_has_recovered() {
    // The steps before the end in which it fails, and the share of its calls that succeed in them.
    for (failing, succeeding, is_set_aside) in [
        (0..3, 0.0, true),
        (0..12, 0.3, true),
        (200..230, 0.0, false),
    ] {
        let server = Server::start().await;
        let start = now() - 360 * 10_000;
        for name in ["a", "b", "c"] {
            let fails = |step: i32| name == "c" && failing.contains(&(359 - step));
            let loads = (0..360).map(|step| if fails(step) { 0.01 } else { 0.5 });
            let successes = (0..360).map(|step| if fails(step) { succeeding } else { 1.0 });
            server.send(&cpu(name), start, 10_000, loads).await;
            server
                .send(
                    &SeriesKey::host(name, "availability"),
                    start,
                    10_000,
                    successes,
                )
                .await;
        }
        let query = Some(HostQuery {
            metric: "cpu".into(),
            ..Default::default()
        });
        let reply = server
            .client
            .recommend()
            .rank_hosts(RankHostsRequest { query })
            .await
            .unwrap()
            .into_inner();
        let share = named(&reply.candidates, "c").weight;
        assert!(
            if is_set_aside {
                share < 0.05
            } else {
                share > 0.3
            },
            "{failing:?}: {share}"
        );
    }
}

#[tokio::test]
async fn new_client_tries_each_provider_and_does_not_stay_with_the_last_that_it_called() {
    let server = Server::start().await;
    let call = async |provider: &str, hour: i64, latency: f64| {
        let key = SeriesKey::pair("home", provider, "latency");
        server.send(&key, END + hour * HOUR, HOUR, [latency]).await;
        let request = RecommendProvidersRequest {
            providers: ["a", "b", "c"].map(String::from).into(),
            ..asked()
        };
        let mut ranking = server.recommend(request).await.unwrap();
        ranking.sort_by(|a, b| a.name.cmp(&b.name));
        ranking.iter().map(|own| own.weight).collect::<Vec<f64>>()
    };
    let shares = call("a", 0, 100.0).await;
    assert!(shares[0] < 0.11 && shares[1] == shares[2], "{shares:?}");
    call("b", 1, 900.0).await;
    let shares = call("c", 2, 1000.0).await;
    assert!(shares[0] > 0.6, "{shares:?}");
}

#[tokio::test]
async fn erratic_provider_that_is_often_best_and_slow_on_average_gets_little() {
    let server = Server::start().await;
    calls(&server, "steady", 4320, MINUTE, |_, draw| {
        280.0 + 40.0 * draw
    })
    .await;
    calls(&server, "erratic", 4320, MINUTE, |_, draw| {
        spiky(0.1, 9000.0, draw)
    })
    .await;
    let request = RecommendProvidersRequest {
        usage_duration: span(5 * MINUTE),
        ..asked()
    };
    let erratic = &server.recommend(request).await.unwrap()[1];
    assert_near(erratic.estimate.as_ref().unwrap().value, 1080.0, 250.0);
    assert!(
        erratic.probability_best > 0.3 && erratic.weight < 0.1,
        "{erratic:?}"
    );
}
