//! How soon outages are listed in a large fleet, while risks are being worked out. The data is generated.

use std::time::{Duration, Instant};

use loadcast::proto::*;

use crate::harness::*;

const SERIES: usize = 30_000;
/// One series in so many fails.
const FAILING_EVERY: usize = 50;
const STEP: i64 = 15_000;
const HISTORY_STEPS: i64 = 400;

async fn send(server: &Server, steps: std::ops::Range<i64>, is_down: bool) {
    let mut noise = noise(steps.start as u64);
    for first in (0..SERIES).step_by(1000) {
        let series = |index: usize| {
            let level = if is_down && index.is_multiple_of(FAILING_EVERY) {
                0.0
            } else {
                0.5
            };
            Observations {
                key: Some(SeriesKey::host(format!("host-{index}"), "cpu")),
                times_ms: steps.clone().map(|step| step * STEP).collect(),
                values: steps
                    .clone()
                    .map(|_| level * (1.0 + 0.1 * noise()))
                    .collect(),
            }
        };
        server
            .record((first..first + 1000).map(series).collect())
            .await;
    }
}

async fn anomalies(server: &Server) -> ListAnomaliesResponse {
    let request = ListAnomaliesRequest {
        page_size: 1000,
        ..Default::default()
    };
    server
        .client
        .fleet()
        .list_anomalies(request)
        .await
        .unwrap()
        .into_inner()
}

/// Sends the step after `sent` once it is due.
async fn send_next(server: &Server, sent: &mut i64, is_down: bool) {
    *sent += 1;
    tokio::time::sleep(Duration::from_millis((*sent * STEP - now()).max(0) as u64)).await;
    send(server, *sent..*sent + 1, is_down).await;
}

pub async fn run() {
    let server = Server::start().await;
    let mut sent = now() / STEP;
    send(&server, sent - HISTORY_STEPS..sent + 1, false).await;
    server.train().await;
    while anomalies(&server).await.unjudged_count > 0 || (sent + 1) * STEP < now() {
        if (sent + 1) * STEP < now() {
            send_next(&server, &mut sent, false).await;
        }
    }
    // The background goes on with this question for many minutes.
    let risks = ListRisksRequest {
        metric: "cpu".into(),
        threshold: Some(0.53),
        ..Default::default()
    };
    server.client.fleet().list_risks(risks).await.unwrap();
    for _ in 0..3 {
        send_next(&server, &mut sent, true).await;
    }
    let third_at = Instant::now();
    let is_outage =
        |anomaly: &&Anomaly| anomaly.kind() == AnomalyKind::Low && anomaly.severity >= 3.0;
    let (mut listed, mut nearly_all_s) = (0, f64::NAN);
    while listed < SERIES / FAILING_EVERY && third_at.elapsed() < Duration::from_secs(120) {
        if (sent + 1) * STEP < now() {
            send_next(&server, &mut sent, true).await;
        }
        listed = anomalies(&server)
            .await
            .anomalies
            .iter()
            .filter(is_outage)
            .count();
        if listed >= SERIES / FAILING_EVERY * 99 / 100 {
            nearly_all_s = nearly_all_s.min(third_at.elapsed().as_secs_f64());
        }
    }
    println!(
        "outages: {listed} of {} among {SERIES} series were listed {:.1} s after their third value, \
         and 99% after {nearly_all_s:.1} s",
        SERIES / FAILING_EVERY,
        third_at.elapsed().as_secs_f64()
    );
}
