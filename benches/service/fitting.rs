//! Fitting `auto` to 1,000 real points and forecasting from them, beside the augurs crate's
//! AutoETS.

use std::{hint::black_box, time::Instant};

use augurs::{Fit, Predict, ets::AutoETS};
use loadcast::proto::{ForecastMediumTermRequest, SeriesKey};

use crate::{harness::*, traces::*};

const POINTS: usize = 1000;
const SERIES: usize = 216;
const HOSTS: usize = 5 * SERIES;
const ROUNDS: usize = 5;
/// Five weeks at five minutes fill all that a week's forecast reads.
const LONG_POINTS: usize = 5 * 7 * 288;

fn milliseconds<T>(work: impl FnOnce() -> T) -> f64 {
    let started = Instant::now();
    black_box(work());
    1000.0 * started.elapsed().as_secs_f64()
}

pub async fn run() {
    let fleet = Fleet::new();
    let values: Vec<Vec<f64>> = (0..SERIES)
        .map(|host| (0..POINTS).map(|step| fleet.value(host, step)).collect())
        .collect();
    let timed: Vec<Vec<(i64, f64)>> = values
        .iter()
        .map(|values| {
            (0..)
                .map(|step| T0 + step * 5 * MINUTE)
                .zip(values.clone())
                .collect()
        })
        .collect();
    // The two take turns, so that a slow spell of the machine hits both.
    let mut peer = 0.0;
    let mut ours = 0.0;
    for (values, timed) in values.iter().zip(&timed) {
        peer += milliseconds(|| {
            AutoETS::non_seasonal()
                .fit(values)
                .map(|fitted| fitted.predict(12, 0.8))
        }) / SERIES as f64;
        ours += milliseconds(|| loadcast::forecast::short_term(timed, 12, &[]).unwrap())
            / SERIES as f64;
    }
    println!(
        "fit and forecast: auto {ours:.2} ms, AutoETS {peer:.1} ms, {:.1}x as fast",
        peer / ours
    );

    let server = Server::start().await;
    fleet.load(&server, HOSTS, POINTS).await;
    server.train().await;
    let before = cpu_seconds(&server.process);
    let trained = server.train().await;
    let retrain = 1000.0 * (cpu_seconds(&server.process) - before) / trained as f64;
    println!(
        "  retraining every horizon and storing it: \
         {retrain:.2} ms of CPU, {:.2} of one AutoETS fit",
        retrain / peer
    );
    report_forecasts(&server, &fleet, POINTS, peer).await;

    let server = Server::start().await;
    fleet.load(&server, HOSTS, LONG_POINTS).await;
    server.train().await;
    report_forecasts(&server, &fleet, LONG_POINTS, peer).await;
}

/// The server's milliseconds of CPU to take in each host's next value and then answer `ask`, so
/// that no answer can have been kept. The watch over the fleet is left out.
async fn cost_after_a_new_value(
    server: &Server,
    fleet: &Fleet,
    first_step: usize,
    ask: impl AsyncFn(&SeriesKey),
) -> f64 {
    let spent = || cpu_seconds(&server.process) - watch_cpu_seconds(&server.process);
    let before = spent();
    for step in first_step..first_step + ROUNDS {
        server
            .record(fleet.batch(0..HOSTS, step..step + 1, T0, 5 * MINUTE).series)
            .await;
        for host in 0..HOSTS {
            ask(&cpu(&Fleet::name(host))).await;
        }
    }
    1000.0 * (spent() - before) / (ROUNDS * HOSTS) as f64
}

async fn report_forecasts(server: &Server, fleet: &Fleet, points: usize, peer: f64) {
    let ask_short = async |key: &SeriesKey| drop(server.short(key).await);
    let ask_week = async |key: &SeriesKey| {
        let request = ForecastMediumTermRequest {
            days: 7,
            ..medium_request(key)
        };
        server.ask_medium(request).await.unwrap();
    };
    let short = cost_after_a_new_value(server, fleet, points, ask_short).await;
    let week = cost_after_a_new_value(server, fleet, points + ROUNDS, ask_week).await;
    println!(
        "  after a new value, from {points} points: short term {short:.3} ms of CPU, 1/{:.0} of \
         one AutoETS fit; a week {week:.2} ms, 1/{:.0}",
        peer / short,
        peer / week
    );
}
