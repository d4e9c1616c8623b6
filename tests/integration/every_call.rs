//! No call fails on an ordinary series, whatever its step, its length, its zone and the minute at
//! which it ends.

use fastrand::Rng;
use loadcast::proto::*;
use tonic::{Code, Status};

use crate::{harness::*, keda_wire, planning};

const CASES: u64 = 60;
const STEPS_S: [i64; 12] = [
    1, 10, 15, 60, 240, 300, 600, 900, 1800, 3600, 14_400, 86_400,
];
const ZONES: [&str; 4] = ["UTC", "Europe/Berlin", "Asia/Kathmandu", "America/St_Johns"];

struct Draw(Rng);

impl Draw {
    /// Each order of magnitude is as likely as the next.
    fn up_to(&mut self, most: i64) -> i64 {
        (most as f64).powf(self.0.f64()) as i64
    }

    fn seconds_up_to(&mut self, most_ms: i64) -> i64 {
        1000 * self.up_to(most_ms / 1000)
    }

    fn levels(&mut self) -> Vec<f64> {
        let mut levels: Vec<f64> = (0..self.up_to(6))
            .map(|_| 0.001 + 0.998 * self.0.f64())
            .collect();
        levels.sort_by(f64::total_cmp);
        levels
    }

    /// A level with any of a daily job, growth and gaps.
    fn series(&mut self, key: &SeriesKey, step: i64) -> Observations {
        let count = self.up_to(6000).min(80 * DAY / step);
        // Clocks in both Berlin and St John's change within these weeks.
        let end = T0 + 60 * DAY + self.0.i64(0..45 * DAY);
        let [job, growth, gaps] = [300.0, 0.1, 0.3].map(|size| size * f64::from(self.0.bool()));
        let start = end - (count - 1) * step;
        let values: Vec<f64> = (0..count)
            .map(|index| {
                let runs = (start + index * step) % DAY < 2 * HOUR;
                let is_missing = index > 0 && self.0.f64() < gaps;
                let value = 100.0 + job * f64::from(runs) + growth * index as f64 + self.0.f64();
                if is_missing { f64::NAN } else { value }
            })
            .collect();
        regular(key, start, step, values)
    }
}

/// A request may be beyond a limit, or beyond what so short a history allows.
#[track_caller]
fn answered<T>(seed: u64, outcome: Result<tonic::Response<T>, Status>) -> Option<T> {
    match outcome {
        Ok(response) => Some(response.into_inner()),
        Err(status)
            if [Code::InvalidArgument, Code::FailedPrecondition].contains(&status.code()) =>
        {
            None
        }
        Err(status) => panic!("seed {seed}: {status}"),
    }
}

/// Up to three that lie around `end`, and may overlap.
async fn put_events(server: &Server, host: &str, end: i64, draw: &mut Draw) {
    for number in 0..draw.0.usize(0..4) {
        let kind = [EventKind::Planned, EventKind::DayOff, EventKind::Ignored][draw.0.usize(0..3)];
        let start = end + draw.seconds_up_to(20 * DAY) * [-1, 1][draw.0.usize(0..2)];
        let event = Event {
            host: host.into(),
            factor: (kind == EventKind::Planned && draw.0.bool())
                .then(|| f64::from(draw.0.u8(0..8)) / 2.0),
            ..planning::event(
                &format!("{host} {number}"),
                kind,
                start,
                start + draw.seconds_up_to(30 * DAY),
            )
        };
        planning::put(server, event).await.unwrap();
    }
}

async fn ask_for_forecasts(server: &Server, seed: u64, key: &SeriesKey, draw: &mut Draw) {
    let mut client = server.client.forecast();
    let request = ForecastShortTermRequest {
        horizon: span(draw.seconds_up_to(2 * DAY)),
        quantile_levels: draw.levels(),
        ..short_request(key)
    };
    if let Some(answer) = answered(seed, client.forecast_short_term(request).await) {
        assert_sound(&answer.estimates);
    }
    let request = ForecastMediumTermRequest {
        days: draw.up_to(91) as u32,
        resolution: span(MINUTE * draw.up_to(3000)),
        quantile_levels: draw.levels(),
        ..medium_request(key)
    };
    if let Some(answer) = answered(seed, client.forecast_medium_term(request).await) {
        assert_sound(&answer.estimates);
        assert_sound(&answer.days);
    }
    let request = ForecastPatternRequest {
        baseline: span(draw.seconds_up_to(DAY)),
        segment_count: draw.up_to(13) as u32,
        quantile_levels: draw.levels(),
        ..pattern_request(key)
    };
    if let Some(answer) = answered(seed, client.forecast_pattern(request).await) {
        assert_sound(&answer.segments);
    }
    let request = ForecastPeakRequest {
        key: Some(key.clone()),
        horizon: span(draw.seconds_up_to(90 * DAY)),
        hold: span(draw.seconds_up_to(DAY) * i64::from(draw.0.bool())),
        quantile_levels: draw.levels(),
    };
    if let Some(answer) = answered(seed, client.forecast_peak(request).await) {
        assert_sound(answer.estimate.as_slice());
    }
    let request = PlanCapacityRequest {
        metric: key.metric.clone(),
        host: format!("host-{seed}*"),
        horizon: span(draw.seconds_up_to(90 * DAY)),
        ..Default::default()
    };
    if let Some(plan) = answered(seed, server.client.fleet().plan_capacity(request).await) {
        assert!(plan.total.unwrap().peak.is_finite(), "seed {seed}");
    }
    for name in ["auto", "auto", "auto", "ewma", "es"] {
        let request = ForecastCrossingRequest {
            key: Some(key.clone()),
            threshold: 600.0 * draw.0.f64(),
            direction: draw.0.i32(0..3),
            horizon: span(draw.seconds_up_to(90 * DAY)),
            hold: span(draw.seconds_up_to(DAY) * i64::from(draw.0.bool())),
            model: model(name, &[]),
        };
        if let Some(answer) = answered(seed, client.forecast_crossing(request).await) {
            assert!((0.0..=1.0).contains(&answer.probability), "seed {seed}");
        }
    }
}

async fn ask_the_scaler(server: &Server, seed: u64, host: &str, metric: &str, draw: &mut Draw) {
    for most_ms in [15 * MINUTE, HOUR, 7 * DAY] {
        let horizon = format!("{}s", draw.seconds_up_to(most_ms) / 1000);
        let quantile = draw.levels()[0].to_string();
        let trigger = [
            ("host", host),
            ("metric", metric),
            ("target", "10"),
            ("maxAge", "30000d"),
            ("horizon", &horizon),
            ("quantile", &quantile),
        ];
        let load = keda_wire::get_metrics(&channel(&server.address), &trigger).await;
        assert!(
            load.as_ref().is_ok_and(|load| load.exact >= 100.0),
            "seed {seed}: {:?}",
            load.err()
        );
    }
}

async fn ask_for_choices_and_analyses(
    server: &Server,
    seed: u64,
    key: &SeriesKey,
    draw: &mut Draw,
) {
    let metric = key.metric.clone();
    let objective = draw.0.i32(1..3);
    let query = HostQuery {
        metric: metric.clone(),
        objective,
        horizon: span(draw.seconds_up_to(HOUR)),
        ..Default::default()
    };
    answered(
        seed,
        server
            .client
            .recommend()
            .rank_hosts(RankHostsRequest { query: Some(query) })
            .await,
    );
    let request = RecommendProvidersRequest {
        client: "home".into(),
        metric: metric.clone(),
        objective,
        usage_duration: span(draw.seconds_up_to(7 * DAY)),
        usage_window: draw.0.bool().then(|| DailyWindow {
            start: format!("{:02}:{:02}", draw.0.u8(0..24), draw.0.u8(0..60)),
            end: format!("{:02}:00", draw.0.u8(0..24)),
            time_zone: ZONES[draw.0.usize(0..ZONES.len())].into(),
            ..Default::default()
        }),
        ..Default::default()
    };
    answered(
        seed,
        server.client.recommend().recommend_providers(request).await,
    );
    let request = ListRisksRequest {
        metric,
        threshold: Some(600.0 * draw.0.f64()),
        horizon: span(draw.seconds_up_to(90 * DAY)),
        ..Default::default()
    };
    answered(seed, server.client.fleet().list_risks(request).await);
    answered(
        seed,
        server
            .client
            .fleet()
            .list_anomalies(ListAnomaliesRequest::default())
            .await,
    );
    let key = Some(key.clone());
    answered(
        seed,
        server
            .client
            .analysis()
            .describe(DescribeRequest { key: key.clone() })
            .await,
    );
    let request = BacktestRequest {
        key,
        kind: draw.0.i32(1..4),
        origin_count: 2,
        ..Default::default()
    };
    if let Some(mut progress) = answered(seed, server.client.analysis().backtest(request).await) {
        while let Some(Some(_)) = answered(seed, progress.message().await.map(tonic::Response::new))
        {
        }
    }
}

#[tokio::test]
async fn every_call_answers_for_any_step_length_minute_and_zone() {
    let rule =
        |(index, zone): (usize, &&str)| format!("[metrics.load{index}]\ntime_zone = '{zone}'\n");
    let server =
        Server::with_settings(&ZONES.iter().enumerate().map(rule).collect::<String>()).await;
    for seed in 0..CASES {
        let mut draw = Draw(Rng::with_seed(seed));
        let step = 1000 * STEPS_S[seed as usize % STEPS_S.len()];
        let host = format!("host-{seed}");
        let metric = format!("load{}", draw.0.usize(0..ZONES.len()));
        let keys = [
            SeriesKey::host(&host, &metric),
            SeriesKey::pair("home", &host, &metric),
        ];
        let series: Vec<Observations> = keys.iter().map(|key| draw.series(key, step)).collect();
        let end = *series[0].times_ms.last().unwrap();
        server.record(series).await;
        if draw.0.u8(0..4) > 0 {
            server
                .client
                .series()
                .train(TrainRequest {
                    keys: keys.to_vec(),
                })
                .await
                .unwrap();
        }
        put_events(&server, &host, end, &mut draw).await;
        ask_for_forecasts(&server, seed, &keys[0], &mut draw).await;
        ask_the_scaler(&server, seed, &host, &metric, &mut draw).await;
        ask_for_choices_and_analyses(&server, seed, &keys[0], &mut draw).await;
    }
    assert!(!server.log().contains("panicked"), "{}", server.log());
}

#[tokio::test]
async fn replay_takes_a_step_that_is_longer_than_its_horizon() {
    let server = Server::start().await;
    server
        .send(&cpu("web"), T0 + 15 * MINUTE, 15 * MINUTE, wave(1500))
        .await;
    server.run(&["replay", "--host", "web"]).ok();
}
