//! Fitting `auto` to 1,000 real points, beside the augurs crate's AutoETS.

use std::{hint::black_box, time::Instant};

use augurs::{Fit, Predict, ets::AutoETS};

use crate::{harness::*, traces::*};

const POINTS: usize = 1000;
const SERIES: usize = 216;

fn milliseconds_each(mut work: impl FnMut(usize)) -> f64 {
    let started = Instant::now();
    (0..SERIES).for_each(&mut work);
    1000.0 * started.elapsed().as_secs_f64() / SERIES as f64
}

pub async fn run() {
    let fleet = Fleet::new();
    let values: Vec<Vec<f64>> =
        (0..SERIES).map(|host| (0..POINTS).map(|step| fleet.value(host, step)).collect()).collect();
    let timed: Vec<Vec<(i64, f64)>> =
        values.iter().map(|values| (0..).map(|step| T0 + step * 5 * MINUTE).zip(values.clone()).collect()).collect();
    let peer = milliseconds_each(|host| {
        drop(black_box(AutoETS::non_seasonal().fit(&values[host]).map(|fitted| fitted.predict(12, 0.8))))
    });
    let ours =
        milliseconds_each(|host| drop(black_box(loadcast::forecast::short_term(&timed[host], 12, &[]).unwrap())));
    println!("fit and forecast: auto {ours:.2} ms, AutoETS {peer:.1} ms, {:.1}x as fast", peer / ours);

    let server = Server::start().await;
    fleet.load(&server, 5 * SERIES, POINTS).await;
    server.train().await;
    let before = cpu_seconds(&server.process);
    let trained = server.train().await;
    let retrain = 1000.0 * (cpu_seconds(&server.process) - before) / trained as f64;
    println!(
        "  retraining every horizon and storing it: {retrain:.2} ms of CPU, {:.2} of one AutoETS fit",
        retrain / peer
    );
}
