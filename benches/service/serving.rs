//! ForecastShortTerm under h2load: its rate beside health checks, and its tail under load beside
//! idle.

use std::{process::Command, time::Duration};

use futures_util::StreamExt;
use loadcast::proto::{ForecastShortTermRequest, TrainRequest};
use prost::Message;

use crate::{harness::*, ingest::observe, traces::*};

const SERIES: usize = 2000;
const HISTORY: usize = 1000;
const FORECAST: &str = "loadcast.v1.ForecastService/ForecastShortTerm";
const REPEATS: usize = 5;

/// The calls a second, and their 99th percentile in microseconds.
async fn h2load(server: &Server, method: &str, message: Vec<u8>, flags: &[&str]) -> (f64, f64) {
    let body = server.path("body");
    let log = server.path("h2load.tsv");
    std::fs::write(
        &body,
        [&[0][..], &(message.len() as u32).to_be_bytes(), &message].concat(),
    )
    .unwrap();
    std::fs::remove_file(&log).ok();
    let mut command = Command::new("h2load");
    command
        .args(flags)
        .args([
            "-H",
            "content-type: application/grpc",
            "-H",
            "te: trailers",
            "-d",
        ])
        .arg(&body)
        .arg("--log-file")
        .arg(&log);
    command.arg(format!("http://{}/{method}", server.address));
    let report = tokio::task::spawn_blocking(move || Output::of(&mut command, b"").ok().stdout)
        .await
        .unwrap();
    let rate = report
        .split(" req/s")
        .next()
        .unwrap()
        .rsplit(' ')
        .next()
        .unwrap()
        .parse()
        .unwrap();
    let mut times: Vec<f64> = std::fs::read_to_string(log)
        .unwrap()
        .lines()
        .map(|line| line.rsplit('\t').next().unwrap().parse().unwrap())
        .collect();
    times.sort_by(f64::total_cmp);
    (rate, times[times.len() * 99 / 100])
}

pub async fn run() {
    let server = Server::start().await;
    let fleet = Fleet::new();
    fleet.load(&server, SERIES, HISTORY).await;
    // Halfway between two trainings, the series that is asked for has new values to catch up with.
    let asked = cpu("asked");
    server
        .send(
            &asked,
            now() - 1060 * 5 * MINUTE,
            5 * MINUTE,
            (0..1000).map(|step| fleet.value(0, step)),
        )
        .await;
    server.train().await;
    server
        .send(
            &asked,
            now() - 59 * 5 * MINUTE,
            5 * MINUTE,
            (1000..1060).map(|step| fleet.value(0, step)),
        )
        .await;
    let request = short_request(&asked).encode_to_vec();

    // The answer to a request that names its model is never kept, so this one is worked out each
    // time.
    let unkept = ForecastShortTermRequest {
        model: model("auto", &[]),
        ..short_request(&asked)
    }
    .encode_to_vec();
    let mut unkept_shares = Vec::new();
    let busy = ["-n", "200000", "-c", "4", "-m", "32"];
    let paced = ["-n", "8000", "-c", "4", "--rps", "500"];
    let mut shares = Vec::new();
    let mut forecasts = Vec::new();
    let mut idle = Vec::new();
    let mut loaded = Vec::new();
    for _ in 0..REPEATS {
        let health = h2load(&server, "grpc.health.v1.Health/Check", Vec::new(), &busy)
            .await
            .0;
        forecasts.push(h2load(&server, FORECAST, request.clone(), &busy).await.0);
        shares.push(forecasts[forecasts.len() - 1] / health);
        unkept_shares.push(h2load(&server, FORECAST, unkept.clone(), &busy).await.0 / health);
        idle.push(h2load(&server, FORECAST, request.clone(), &paced).await.1);
    }
    let answered = r#"loadcast_requests_total{method="ForecastShortTerm",code="Ok"}"#;
    assert_eq!(server.metric(answered).await, (REPEATS * 408_000) as f64);
    println!(
        "forecasts: {:.0} a second, {:.0}% of health checks",
        median(forecasts),
        100.0 * median(shares)
    );

    println!(
        "  worked out anew each time: {:.0}%",
        100.0 * median(unkept_shares)
    );

    // Every 10 ms, 1,000 series get an observation each.
    let batch = |tick: usize| {
        fleet.batch(
            tick % 2 * 1000..tick % 2 * 1000 + 1000,
            HISTORY + tick / 2..HISTORY + tick / 2 + 1,
            T0,
            5 * MINUTE,
        )
    };
    let batches: Vec<prost::bytes::Bytes> = (0..4000)
        .map(|tick| batch(tick).encode_to_vec().into())
        .collect();
    let ticks = tokio_stream::wrappers::IntervalStream::new(tokio::time::interval(
        Duration::from_millis(10),
    ));
    let ingest = observe(
        &server,
        ticks
            .zip(futures_util::stream::iter(batches))
            .map(|pair| pair.1),
    );
    let retrain = async {
        for _ in 0..400 {
            server
                .client
                .series()
                .train(TrainRequest::default())
                .await
                .unwrap();
        }
    };
    let measure = async {
        for _ in 0..REPEATS {
            loaded.push(h2load(&server, FORECAST, request.clone(), &paced).await.1);
        }
    };
    tokio::select! {
        () = ingest => panic!("the ingest ended before the measurement"),
        () = retrain => panic!("the training ended before the measurement"),
        () = measure => {}
    }
    let idle = median(idle);
    let loaded = median(loaded);
    println!(
        "  99th percentile at 2,000 a second: {idle:.0} µs idle, {loaded:.0} µs under \
         ingest and retraining, {:.1}x",
        loaded / idle
    );
}
