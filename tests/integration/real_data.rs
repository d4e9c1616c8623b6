//! Real traces, real users' files and outside programs.

use std::process::Command;

use loadcast::proto::SeriesKey;

use crate::harness::*;

#[tokio::test]
#[ignore = "needs the evaluation data"]
async fn every_sample_table_is_read() {
    let server = Server::start().await;
    let start = ["--start", "2024-01-01"];
    let host = SeriesKey::host;
    for (file, flags, key, count, first) in [
        (
            "bitbrains.csv",
            &[][..],
            host("bitbrains", "cpu usage [%]"),
            599,
            (1_375_308_176_000, 12.766666666666667),
        ),
        (
            "materna.csv",
            &[],
            host("materna", "cpu usage [%]"),
            599,
            (1_451_865_600_000, 2.51),
        ),
        (
            "cloudwatch_cpu.csv",
            &[],
            host("cloudwatch_cpu", "value"),
            599,
            (1_392_388_020_000, 51.846000000000004),
        ),
        (
            "request_rate.csv",
            &[],
            host("request_rate", "value"),
            599,
            (1_524_614_400_000, 6034.73333333333),
        ),
        (
            "google_cell.csv",
            &[],
            host("google_cell", "avgcpu"),
            599,
            (1_304_208_600_000, 0.17339603631362516),
        ),
        (
            "alibaba.tsv",
            &start,
            host("m_1932", "cpu_util_percent"),
            599,
            (T0 + 386_640_000, 41.0),
        ),
        (
            "planetlab.txt",
            &[start[0], start[1], "--step", "5m"],
            host("planetlab", "value"),
            288,
            (T0, 2.0),
        ),
        (
            "speedtest_cli.csv",
            &["--client", "home"],
            SeriesKey::pair("home", "ITPS Ltd", "ping"),
            9,
            (1_522_611_723_281, 52.077),
        ),
    ] {
        server
            .run(&[&["import", &shared(&format!("data/samples/{file}"))], flags].concat())
            .ok();
        let history = server.history(&key).await;
        assert_eq!((history.len(), history[0]), (count, first), "{file}");
    }
}

#[tokio::test]
#[ignore = "needs the evaluation data"]
async fn real_trace_is_forecast_the_same_after_a_restart() {
    let mut server = Server::start().await;
    let imported = server
        .run(&["import", &shared("data/hosts/bitbrains.csv.gz")])
        .ok();
    assert_mentions(&imported.stdout, &["206,960 observations of 24 series"]);
    let imported = server
        .run(&[
            "import",
            &shared("data/pairs/websites_latency.csv.gz"),
            "--metric",
            "latency",
        ])
        .ok();
    assert_mentions(&imported.stdout, &["30,776 observations of 5 series"]);
    let before = server.short(&cpu("vm-10")).await;
    let history = server.history(&cpu("vm-10")).await;
    let recent = history
        .iter()
        .rev()
        .take(12)
        .map(|sample| sample.1)
        .sum::<f64>()
        / 12.0;
    assert_near(before.estimates[0].value, recent, 0.5 * recent);
    server.restart().await;
    assert_eq!(
        server.short(&cpu("vm-10")).await.estimates,
        before.estimates
    );
}

#[tokio::test]
#[ignore = "needs grpcurl"]
async fn grpcurl_works_by_reflection_alone() {
    let server = Server::start().await;
    let call = |method: &str, body: &str| {
        Output::of(
            Command::new("grpcurl").args(["-plaintext", "-d", body, &server.address, method]),
            b"",
        )
        .json()
    };
    let key = r#""key": {"host": "a", "metric": "cpu"}"#;
    assert_eq!(
        call(
            "loadcast.v1.IngestService/Record",
            &format!(r#"{{"series": [{{{key}, "values": [0.25]}}]}}"#)
        )["receipt"]["accepted"],
        "1"
    );
    assert_eq!(
        call(
            "loadcast.v1.ForecastService/ForecastShortTerm",
            &format!("{{{key}}}")
        )["estimates"][0]["value"],
        0.25
    );
    assert_eq!(
        call("grpc.health.v1.Health/Check", "{}")["status"],
        "SERVING"
    );
}

#[tokio::test]
#[ignore = "needs Python with grpcio and grpcio-reflection"]
async fn python_frontend_recommends_a_provider_for_the_evenings() {
    let folder = tempfile::tempdir().unwrap();
    let (_demo, address) = start_demo(folder.path()).await;
    let shown = Output::of(
        Command::new("python3").args(["examples/recommend.py", &address, "generated-home"]),
        b"",
    )
    .ok()
    .stdout;
    assert!(
        shown.lines().nth(1).unwrap().starts_with("generated-dsl: ") && shown.lines().count() == 4,
        "{shown}"
    );
}
