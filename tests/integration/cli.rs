//! The command line and the settings.

use std::fs;

use loadcast::proto::SeriesKey;

use crate::harness::*;

fn table() -> String {
    let rows = (0..)
        .zip(wave(300))
        .map(|(index, value)| format!("{},{value}\n", T0 / 1000 + index * 60));
    "time,cpu\n".to_owned() + &rows.collect::<String>()
}

#[test]
fn every_help_has_an_example() {
    let overview = run(&["--help"]).ok().stdout;
    let listed = overview
        .split("Commands:\n")
        .nth(1)
        .unwrap()
        .split("\n\n")
        .next()
        .unwrap();
    let names: Vec<&str> = listed
        .lines()
        .filter_map(|line| line.strip_prefix("  ")?.split(' ').next())
        .collect();
    assert!(names.contains(&"serve"));
    for name in names
        .into_iter()
        .filter(|name| !["help", ""].contains(name))
    {
        assert_mentions(
            &run(&[name, "--help"]).ok().stdout,
            &["Example", &format!("  loadcast {name}")],
        );
    }
}

#[test]
fn demo_once_prints_forecasts_and_labels_what_is_generated() {
    assert_mentions(
        &run(&["demo", "--once"]).ok().stdout,
        &[
            "generated data",
            "this-machine memory",
            "expected",
            "●",
            "generated-cable",
            "next 16h",
            "windows of 500",
        ],
    );
}

#[tokio::test]
async fn demo_keeps_serving_until_it_is_stopped() {
    let folder = tempfile::tempdir().unwrap();
    let (mut demo, address) = start_demo(folder.path()).await;
    assert_mentions(
        &run(&["series", "--server", &address]).ok().stdout,
        &["generated-web-1", "this-machine"],
    );
    assert!(demo.terminate().await.success());
}

#[tokio::test]
async fn file_and_server_give_the_same_forecast() {
    let server = Server::start().await;
    let imported = Output::of(
        &mut server.command(&["import", "-", "--host", "web"]),
        table().as_bytes(),
    )
    .ok();
    assert_mentions(&imported.stdout, &["300 observations of 1 series"]);
    assert_mentions(
        &imported.stderr,
        &["times from \"time\", in seconds", "values from \"cpu\""],
    );
    let from_server = server.run(&["forecast", "--json"]).json();
    let from_file = Output::of(
        loadcast().args(["forecast", "--file", "-", "--metric", "cpu", "--json"]),
        table().as_bytes(),
    )
    .json();
    assert_eq!(from_server["estimates"].as_array().unwrap().len(), 12);
    assert_eq!(from_server["estimates"], from_file["estimates"]);
}

#[tokio::test]
async fn export_imports_back_unchanged() {
    let source = Server::start().await;
    let copy = Server::start().await;
    let keys = [
        cpu("=SUM(A1)"),
        SeriesKey::host(" Zürich; \"1\" ", "007"),
        SeriesKey::pair("a,b", "-c", "latency"),
    ];
    for key in &keys {
        source
            .send(key, T0, 1001, [1.234, -0.0, 1e-300, 1e100, 0.1 + 0.2])
            .await;
    }
    let exported = source.run(&["export"]).ok().stdout;
    assert!(exported.contains("\n'=SUM(A1),"));
    Output::of(&mut copy.command(&["import", "-"]), exported.as_bytes()).ok();
    for key in &keys {
        assert_eq!(
            format!("{:?}", copy.history(key).await),
            format!("{:?}", source.history(key).await)
        );
    }
    assert_eq!(copy.run(&["export"]).ok().stdout, exported);
}

#[tokio::test]
async fn series_are_listed_trained_and_deleted() {
    let server = Server::start().await;
    server
        .record(
            ["a", "b"]
                .map(|host| regular(&cpu(host), T0, MINUTE, wave(5)))
                .into(),
        )
        .await;
    server
        .run(&["forecast"])
        .fails_with(&["--host a --metric cpu", "--host b --metric cpu"]);
    assert_mentions(
        &server.run(&["series", "train"]).ok().stdout,
        &["Trained 2 series"],
    );
    server
        .run(&["series", "delete", "--host", "a"])
        .fails_with(&["--metric"]);
    server
        .run(&["series", "delete", "--host", "a", "--metric", "cpu"])
        .ok();
    let listed = server.run(&["series", "--json"]).json();
    assert_eq!(
        (
            listed["series"].as_array().unwrap().len(),
            &listed["series"][0]["key"]["host"]
        ),
        (1, &"b".into())
    );
}

#[tokio::test]
async fn import_warns_when_retention_drops_rows() {
    let server = Server::with(&["--retention", "1h"]).await;
    assert_mentions(
        &Output::of(&mut server.command(&["import", "-"]), table().as_bytes())
            .ok()
            .stderr,
        &["keeps the last 1h"],
    );
}

#[tokio::test]
async fn errors_are_one_clear_line() {
    let mut server = Server::start().await;
    server
        .run(&["import", "no-such.csv"])
        .fails_with(&["error: cannot open no-such.csv"]);
    server
        .run(&["forecast", "--host", "x", "--metric", "y"])
        .fails_with(&["error: there is no series with host \"x\""]);
    run(&["serve", "--listen", &server.address]).fails_with(&["cannot listen on", "--listen"]);
    server.stop().await;
    server
        .run(&["series"])
        .fails_with(&["cannot reach a server", &server.address]);
}

#[tokio::test]
async fn flags_win_over_variables_and_variables_over_the_file() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("settings.toml");
    let serve = |settings: &str, variable: Option<&str>, flags: &[&str]| {
        fs::write(&file, settings).unwrap();
        let mut command = loadcast();
        command
            .args(["serve", "--config"])
            .arg(&file)
            .args(flags)
            .envs(variable.map(|value| ("LOADCAST_LISTEN", value)));
        Output::of(command.current_dir(&folder), b"")
    };
    // An address with no port is refused by name, which shows the source that won.
    serve("listen = 'file'", None, &[]).fails_with(&["listen on file"]);
    serve("listen = 'file'", Some("variable"), &[]).fails_with(&["listen on variable"]);
    serve("listen = 'file'", Some("variable"), &["--listen", "flag"])
        .fails_with(&["listen on flag"]);
    serve("lisen = 'x'", None, &[]).fails_with(&["unknown setting \"lisen\""]);
    serve("retention = 'soon'", None, &[]).fails_with(&["retention", "soon"]);
    serve("[metrics.cpu]\nstp = '1m'", None, &[]).fails_with(&["stp"]);
    serve("[metrics.cpu]\ntime_zone = 'Mars/Base'", None, &[])
        .fails_with(&["metrics.cpu", "Mars/Base"]);
}

#[test]
fn every_series_of_a_file_becomes_rows_and_a_bad_one_stops_no_other() {
    let rows = (0..600).map(|step| {
        let (time, climbing) = (T0 / 1000 + 3600 * step, 0.3 + step as f64 / 1000.0);
        let requests = if step < 597 { 100 + step % 3 } else { 0 };
        format!("{time},db,disk,{climbing}\n{time},=shop,requests,{requests}\n")
    });
    let table = format!(
        "time,host,metric,value\n{}{},new,disk,0.1\n",
        String::from_iter(rows),
        T0 / 1000 + 3600 * 599
    );
    let run = |flags: &str| {
        Output::of(
            loadcast().args(flags.split(' ')).args(["--file", "-"]),
            table.as_bytes(),
        )
        .ok()
    };
    let cells = |output: &Output, row: usize| -> Vec<String> {
        output
            .stdout
            .lines()
            .nth(row)
            .unwrap()
            .split(',')
            .map(str::to_owned)
            .collect()
    };

    let all = run("forecast --all --model arima --horizon 2h");
    assert!(
        all.stdout
            .starts_with("host,client,provider,cache,metric,time,seconds,value,q0.1,q0.5,q0.9,")
    );
    assert_eq!(all.stdout.lines().count(), 5);
    assert_mentions(&all.stderr, &["Left out new disk"]);
    assert_eq!(
        cells(&all, 1)[..7],
        [
            "'=shop",
            "",
            "",
            "",
            "requests",
            "2024-01-26T00:00:00Z",
            "3600"
        ]
    );
    assert_near(cells(&all, 3)[7].parse().unwrap(), 0.9, 0.002);

    // A file is judged as of its own end, however long ago that was.
    let risk = cells(&run("risks --csv"), 1);
    assert!(
        risk[0] == "db" && risk[8].starts_with("2024-01-"),
        "{risk:?}"
    );
    let anomaly = cells(&run("anomalies --csv"), 1);
    assert_eq!(anomaly[4..7], ["requests", "low", "2024-01-25T21:00:00Z"]);
    assert_mentions(
        &run("forecast --host db --svg -").stdout,
        &["<polygon", "db disk"],
    );
}
