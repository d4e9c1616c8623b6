//! Fitting `auto` to 1,000 real points, beside the augurs crate's AutoETS.

use std::{hint::black_box, time::Instant};

use augurs::{Fit, Predict, ets::AutoETS};

use crate::{harness::*, traces::*};

const POINTS: usize = 1000;
const SERIES: usize = 216;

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
    fleet.load(&server, 5 * SERIES, POINTS).await;
    server.train().await;
    let before = cpu_seconds(&server.process);
    let trained = server.train().await;
    let retrain = 1000.0 * (cpu_seconds(&server.process) - before) / trained as f64;
    println!(
        "  retraining every horizon and storing it: \
         {retrain:.2} ms of CPU, {:.2} of one AutoETS fit",
        retrain / peer
    );
}
