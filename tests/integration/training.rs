//! Background training, and models across restarts.

use loadcast::proto::*;

use crate::harness::*;

#[tokio::test]
async fn models_are_fitted_and_refitted_with_no_call() {
    let server = Server::start().await;
    server.send(&cpu("a"), T0, MINUTE, wave(400)).await;
    let first = eventually("it is trained", async || server.list().await[0].trained_at).await;
    server
        .send(&cpu("a"), T0 + 400 * MINUTE, MINUTE, wave(300))
        .await;
    eventually("it is retrained", async || {
        server.list().await[0].trained_at.filter(|at| *at != first)
    })
    .await;
}

#[tokio::test]
async fn each_observation_moves_the_forecast_and_a_restart_does_not() {
    let mut server = Server::start().await;
    server.send(&cpu("a"), T0, MINUTE, wave(2000)).await;
    assert_eq!(server.train().await, 1);
    let both = async |server: &Server| {
        let named = ForecastShortTermRequest {
            model: model("arima", &[]),
            ..short_request(&cpu("a"))
        };
        let forecasts = [
            server.short(&cpu("a")).await,
            server.ask_short(named).await.unwrap(),
        ];
        forecasts.map(|forecast| {
            (
                forecast.estimates,
                forecast.basis.unwrap().trained_at.unwrap(),
            )
        })
    };
    both(&server).await;
    server.train().await;
    let before = both(&server).await;
    server
        .send(&cpu("a"), T0 + 2000 * MINUTE, MINUTE, [60.0, 61.0, 62.0])
        .await;
    let after = both(&server).await;
    assert!(after[0].0[0].value > before[0].0[0].value + 5.0);
    assert_eq!(after[0].1, before[0].1);
    server.crash_and_restart().await;
    assert_eq!(both(&server).await, after);
    server.restart().await;
    assert_eq!(both(&server).await, after);
}

#[tokio::test]
async fn step_follows_a_change_of_sampling_rate() {
    let server = Server::start().await;
    server.send(&cpu("a"), T0, 5 * MINUTE, wave(300)).await;
    server.train().await;
    server
        .send(&cpu("a"), T0 + 1500 * MINUTE, 10_000, wave(600))
        .await;
    server.train().await;
    assert_eq!(
        server.short(&cpu("a")).await.estimates[0].length,
        span(10_000)
    );
}

#[tokio::test]
async fn training_an_unknown_series_is_refused() {
    let server = Server::start().await;
    let outcome = server
        .client
        .series()
        .train(TrainRequest {
            keys: vec![cpu("nobody")],
        })
        .await;
    assert_refused(outcome, tonic::Code::NotFound, &["nobody"]);
}
