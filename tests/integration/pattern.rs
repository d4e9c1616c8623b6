//! ForecastPattern.

use loadcast::proto::*;
use tonic::Code;

use crate::harness::*;

#[tokio::test]
async fn every_model_gives_segments_within_bounds_that_agree_with_the_cumulative_means() {
    let server = Server::start().await;
    let mut noise = noise(2);
    // It ends in a plunge, after which the paper's equation 2 leaves the valid range.
    server
        .send(
            &cpu("a"),
            T0,
            5 * MINUTE,
            (0..1500).map(|t| if t % 300 < 288 { 0.95 } else { 0.05 } + 0.04 * noise()),
        )
        .await;
    server.send(&cpu("flat"), T0, 5 * MINUTE, [0.1; 500]).await;
    let mut names = server.model_names(ForecastKind::Pattern).await;
    assert_eq!(
        names,
        [
            "auto",
            "bayes",
            "last",
            "sma",
            "linear-wma",
            "ema",
            "prior",
            "ar",
            "hybrid"
        ]
    );
    names.extend(["lpp".to_owned(), "tar".to_owned()]);
    for name in &names {
        let ask = async |host| {
            server
                .ask_pattern(ForecastPatternRequest {
                    model: model(name, &[]),
                    ..pattern_request(&cpu(host))
                })
                .await
                .unwrap()
        };
        let ForecastPatternResponse {
            segments,
            cumulative,
            ..
        } = ask("a").await;
        assert!(
            segments
                .iter()
                .map(|segment| segment.length)
                .eq([1, 1, 2, 4, 8].map(|hours| span(hours * HOUR)))
        );
        assert_sound(&segments);
        assert_sound(&cumulative);
        assert!(
            segments
                .iter()
                .flat_map(|segment| segment.quantiles.iter().chain([&segment.value]))
                .all(|value| (0.0..=1.0).contains(value))
        );
        (1..5).for_each(|i| {
            assert_near(
                cumulative[i].value,
                (cumulative[i - 1].value + segments[i].value) / 2.0,
                1e-12,
            )
        });
        assert!(
            ask("flat")
                .await
                .segments
                .iter()
                .all(|segment| segment.value == 0.1),
            "{name}"
        );
    }
}

#[tokio::test]
async fn any_baseline_and_count_work_and_bad_ones_are_refused() {
    let server = Server::start().await;
    server.send(&cpu("a"), T0, 10_000, wave(3000)).await;
    let shaped = |name, baseline, segment_count| ForecastPatternRequest {
        baseline: span(baseline),
        segment_count,
        model: model(name, &[]),
        ..pattern_request(&cpu("a"))
    };
    for name in ["auto", "bayes", "sma"] {
        let segments = server
            .ask_pattern(shaped(name, 45_000, 3))
            .await
            .unwrap()
            .segments;
        assert!(
            segments
                .iter()
                .map(|segment| ms(segment.start) - T0 - 30_000_000)
                .eq([0, 45_000, 90_000])
        );
        assert_near(segments[0].value, 41.0, 5.0);
    }
    assert_refused(
        server.ask_pattern(shaped("", HOUR, 13)).await,
        Code::InvalidArgument,
        &["segment_count"],
    );
    assert_refused(
        server.ask_pattern(shaped("", DAY, 8)).await,
        Code::InvalidArgument,
        &["baseline", "28d"],
    );
    assert_refused(
        server.ask_pattern(shaped("bayes", HOUR, 5)).await,
        Code::FailedPrecondition,
        &["bayes", "needs"],
    );
    let features = ForecastPatternRequest {
        model: model("bayes", &[("features", "ml+xx")]),
        ..pattern_request(&cpu("a"))
    };
    assert_refused(
        server.ask_pattern(features).await,
        Code::InvalidArgument,
        &["ml+xx", "ndfi"],
    );
}

#[tokio::test]
async fn bayes_tables_are_retrained_in_the_background_and_survive_a_restart() {
    let mut server = Server::start().await;
    server.send(&cpu("a"), T0, 5 * MINUTE, wave(1000)).await;
    let ask = async |server: &Server| {
        let request = ForecastPatternRequest {
            model: model("bayes", &[("features", "ml+fi")]),
            ..pattern_request(&cpu("a"))
        };
        let reply = server.ask_pattern(request).await.unwrap();
        (reply.basis.unwrap().trained_at, reply.segments)
    };
    let first = ask(&server).await;
    server
        .send(&cpu("a"), T0 + 5000 * MINUTE, 5 * MINUTE, wave(400))
        .await;
    let retrained = eventually("it is retrained", async || {
        Some(ask(&server).await).filter(|now| now.0 != first.0)
    })
    .await;
    server.restart().await;
    assert_eq!(ask(&server).await, retrained);
}

#[test]
#[ignore = "needs the evaluation data"]
fn bayes_forecasts_16_hours_of_the_papers_machine() {
    let reply = run(&[
        "forecast",
        "--file",
        &shared("data/hosts/google_machine.csv.gz"),
        "--kind",
        "pattern",
        "--model",
        "bayes",
        "--json",
    ])
    .json();
    assert_eq!(reply["cumulative"][4]["length"], "57600s");
    // The machine has been idle for days when the trace ends.
    assert!((0.0..0.03).contains(&reply["cumulative"][4]["value"].as_f64().unwrap()));
}
