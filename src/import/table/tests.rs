//! Whole tables, as people save them.

use std::io::Write;

use clap::Parser;
use proptest::prelude::*;

use super::*;
use crate::import::input::Input;

#[derive(Parser)]
struct Flags {
    #[command(flatten)]
    names: Names,
    #[command(flatten)]
    options: Options,
}

type Observation = (String, i64, f64);

/// 2024-03-21 23:55 UTC.
const T: i64 = 1_711_065_300_000;

fn parse(bytes: impl Into<Vec<u8>>, flags: &str) -> Result<(Vec<Observation>, String), String> {
    let flags = Flags::parse_from(std::iter::once("").chain(flags.split_whitespace()));
    let input = Input::of(
        "test",
        "stem",
        Box::new(std::io::Cursor::new(bytes.into())),
        indicatif::ProgressBar::hidden(),
    );
    let mut seen = Vec::new();
    let notes = read(
        input
            .lines(flags.options.encoding)
            .map_err(|error| error.to_string())?,
        &flags.options,
        &flags.names,
        &mut |key, sample| {
            seen.push((
                key.packed()[1..].replace("\0\0", " ").replace('\0', " "),
                sample.time_ms,
                sample.value,
            ));
            Ok(())
        },
    );
    notes
        .map(|notes| (seen, notes.join("\n")))
        .map_err(|error| format!("{error:#}"))
}

fn rows(bytes: impl Into<Vec<u8>>, flags: &str) -> Vec<Observation> {
    parse(bytes, flags).unwrap().0
}

fn expected(name: &str) -> Vec<Observation> {
    [(0, 1.5), (300_000, 1234.25), (600_000, -3.0)]
        .map(|(after, value)| (name.to_owned(), T + after, value))
        .into()
}

const CLEAN: &str =
    "time,value\n2024-03-21T23:55:00Z,1.5\n2024-03-22T00:00:00Z,1234.25\n2024-03-22T00:05:00Z,-3\n";

#[test]
fn every_way_of_saving_gives_the_same_observations() {
    for text in [
        CLEAN,
        &CLEAN.replace('\n', "\r\n"),
        &CLEAN.replace('\n', "\r"),
        &CLEAN.replace(',', "\t"),
        &CLEAN.replace(',', " | "),
        &CLEAN.replace(',', "   "),
        &CLEAN.replace(',', ";\t").replace('.', ","),
        &CLEAN.to_uppercase(),
        &CLEAN.replace('\n', ",,\n,,,\n\n"),
        &format!("\u{feff}sep=,\nLoad report,\nExported,2024-04-01\n\n{CLEAN}"),
        CLEAN.strip_prefix("time,value\n").unwrap().trim_end(),
        "\"Zeit\",\"Value\"\n\"21.03.2024 23:55\",\"1,5\"\n\"22.03.2024 \
         00:00\", \"1.234,25\"\n\"22.03.2024 00:05\",\"-3\"",
        "Date,Time,value\n3/21/2024,11:55 PM,1.5\n3/22/2024,12:00 \
         AM,\"1,234.25\"\n3/22/2024,12:05 AM,−3",
        "2024-03-21 23:55:00 1.5\n2024-03-22 00:00:00 1234.25\n2024-03-22 00:05:00 -3",
        ",time,value,\"note\non two \
         lines\"\n0,1711065300,1.5,\"a\nb\"\n1,1711065600,1234.25,\n2,1711065900,-3,c",
        "1.5;1711065300000000000\n1234.25;1711065600000000000\n-3;1711065900000000000",
        "# time,value\n20240321235500,1.5\n# restarted\n20240322000000,1234.25\n20240322000500,-3",
    ] {
        assert_eq!(
            parse(text, "").map(|read| read.0),
            Ok(expected("stem value")),
            "{text}"
        );
    }
}

#[test]
fn encodings_and_gzip_are_recognised() {
    let text = CLEAN
        .replace("time,", "host,time,")
        .replace("\n2024", "\nZürich,2024");
    let utf16 = |bom: &str, bytes: fn(u16) -> [u8; 2]| {
        format!("{bom}{text}")
            .encode_utf16()
            .flat_map(bytes)
            .collect::<Vec<u8>>()
    };
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(&utf16("\u{feff}", u16::to_le_bytes))
        .unwrap();
    let legacy = encoding_rs::WINDOWS_1252.encode(&text).0.into_owned();
    assert!(
        parse(legacy.clone(), "")
            .unwrap()
            .1
            .contains("Windows-1252")
    );
    for bytes in [
        utf16("\u{feff}", u16::to_be_bytes),
        utf16("", u16::to_le_bytes),
        gzip.finish().unwrap(),
        legacy,
    ] {
        assert_eq!(rows(bytes, ""), expected("Zürich value"));
    }
}

#[test]
fn another_code_page_is_not_taken_for_windows_1252() {
    let text = "host,time,value\nМосква,1711065300,1";
    let bytes = encoding_rs::WINDOWS_1251.encode(text).0.into_owned();
    assert!(parse(bytes.clone(), "").unwrap_err().contains("--encoding"));
    assert_eq!(rows(bytes, "--encoding windows-1251")[0].0, "Москва value");
}

#[test]
fn ambiguity_names_the_flag_that_settles_it() {
    for (text, flag, value, first) in [
        (
            "t,v\n01/02/2024 10:00,1\n01/02/2024 11:00,2",
            "--date-order",
            "month-first",
            (1_704_189_600_000, 1.0),
        ),
        (
            "t;v\n1711065300;1,234\n1711065600;2,345",
            "--decimal",
            "comma",
            (T, 1.234),
        ),
        (
            "t,a,b\n1711065300,\"122,474\",\"2,5\"",
            "--decimal",
            "point",
            (T, 122_474.0),
        ),
        (
            "time,v\n0,7\n10,8",
            "--start",
            "2024-03-21T23:55:00Z",
            (T, 7.0),
        ),
        (
            "time,v\n45372.996527778,7\n45373,8",
            "--time-unit",
            "spreadsheet",
            (T, 7.0),
        ),
        (
            "1711065300,7,8\n1711065600,9,9",
            "--value-column",
            "3",
            (T, 8.0),
        ),
        (
            "a,b,v\n2024-03-21 23:55,2024-03-22,7",
            "--time-column",
            "A",
            (T, 7.0),
        ),
        (
            "t,v\n2024-03-21 18:55 CDT,7",
            "--time-zone",
            "America/Chicago",
            (T, 7.0),
        ),
        (
            "t,app,v\n1711065300,a,7\n1711065300,b,8",
            "--host-column",
            "app",
            (T, 7.0),
        ),
    ] {
        assert!(parse(text, "").unwrap_err().contains(flag), "{text}");
        let read = rows(text, &format!("{flag} {value}"));
        assert_eq!((read[0].1, read[0].2), first, "{text}");
    }
}

#[test]
fn later_rows_settle_the_order_of_day_and_month() {
    let across_midnight = rows("01/02/2024 23:55,1\n02/02/2024 00:00,2", "");
    assert_eq!(across_midnight[0].1, 1_706_831_700_000);
    assert_eq!(
        rows("01/02/2024,1\n01/13/2024,2", "")[0].1,
        1_704_153_600_000
    );
}

#[test]
fn values_alone_take_their_times_from_the_step_and_a_missing_one_keeps_its_place() {
    assert!(parse("1\n2\n", "").unwrap_err().contains("--step"));
    let read = rows(
        "cpu\n1,5\nNaN\n\n3\n",
        "--step 5m --start 2024-03-21T23:55:00Z",
    );
    assert_eq!(
        read,
        [
            ("stem cpu".to_owned(), T, 1.5),
            ("stem cpu".to_owned(), T + 600_000, 3.0)
        ]
    );
    let ending_now = rows("1\n2\n3\n", "--step 1h");
    assert!((0..3_600_000 + 60_000).contains(&(now_ms() - ending_now[2].1)));
}

#[test]
fn skipped_rows_are_counted_with_their_lines() {
    let text = "t,v\n1711065300,1\nsensor \
         offline\n1711065600,oops\n1711065900,2,5\n\"1711066200,3\n1711066500,4\n99999999999,5\n";
    let (read, notes) = parse(text, "").unwrap();
    assert_eq!(read.iter().map(|row| row.2).collect::<Vec<_>>(), [1.0, 4.0]);
    for part in [
        "Skipped 5 rows",
        "line 3:",
        "line 4: \"oops\" is not a number",
        "line 5: 3 fields",
        "line 6:",
        "line 8:",
    ] {
        assert!(notes.contains(part), "{notes}");
    }
}

#[test]
fn repeated_hour_of_a_clock_change_is_kept_apart() {
    let read = rows(
        "2024-10-27 02:00,1\n2024-10-27 02:30,2\n2024-10-27 02:00,3\n2024-10-27 02:30,4",
        "--time-zone Europe/Berlin",
    );
    assert_eq!(
        read.iter()
            .map(|row| (row.1 - 1_729_987_200_000) / 60_000)
            .collect::<Vec<_>>(),
        [0, 30, 60, 90]
    );
}

#[test]
fn flags_pick_rename_or_supply_names() {
    let names = |text: &str, flags: &str| {
        rows(text, flags)
            .into_iter()
            .map(|row| row.0)
            .collect::<Vec<_>>()
    };
    let long = "series,timestamp,value\na/cpu,1711065300,1\na/mem,1711065300,2\nb/cpu,1711065300,3";
    assert_eq!(names(long, ""), ["a cpu", "a mem", "b cpu"]);
    assert_eq!(names(long, "--host b"), ["b cpu"]);
    assert!(
        parse(long, "--host c")
            .unwrap_err()
            .contains("--host a --metric cpu")
    );
    let wide = "machine_id,time,CPU,Mem\nm1,1711065300,1,2";
    assert_eq!(names(wide, "--host web"), ["web cpu", "web mem"]);
    assert_eq!(names(wide, "--metric mem"), ["m1 mem"]);
    assert!(
        parse(wide, "--metric load")
            .unwrap_err()
            .contains("--value-column")
    );
    let pairs = "Sponsor,time,Ping\nacme,1711065300,1";
    assert_eq!(
        names(pairs, "--client home --metric latency"),
        ["home acme latency"]
    );
    assert_eq!(names(pairs, "--host home"), ["home ping"]);
}

#[test]
fn names_that_a_spreadsheet_would_run_or_convert_are_marked_as_text() {
    let protected = [
        "=1+1", "+a", "-a", "@a", "007", "TRUE", "'q", "Mar 1", "web-1",
    ]
    .map(protect_name);
    assert_eq!(
        protected,
        [
            "'=1+1",
            "'+a",
            "'-a",
            "'@a",
            "'007",
            "'TRUE",
            "''q",
            "\"'Mar 1\"",
            "web-1"
        ]
    );
}

proptest! {
    #![proptest_config(crate::testing::seeded(400))]

    #[test]
    fn exported_rows_read_back_unchanged(host in "[ -~äß€]{1,12}", metric in "[ -~]{1,8}", value in -1e99..1e99, small: i16) {
        let values = [value, f64::from(small) / 1000.0];
let host_field = protect_name(&host);
let metric_field = protect_name(&metric);
        let lines = values.map(|value| format!("{host_field},{metric_field},2024-03-21T23:55:00Z,{value:?}\n"));
        let read = rows(format!("host,metric,timestamp,value\n{}", lines.concat()), "");
        prop_assert_eq!(read, values.map(|value| (format!("{host} {metric}"), T, value)));
    }

    #[test]
    fn no_text_makes_the_reader_panic(
        cells in prop::collection::vec("([0-9]{0,20}|[-0-9:./ TZ+]{0,24}|time|value|host|\"|\\PC{0,6})[,;\t\n]", 0..40),
        flags in "(--step 1s|--start 2020-01-01|--time-unit spreadsheet|--time-column \
             1|--value-column 1|)",
    ) {
        if let Ok((read, _)) = parse(cells.concat(), &flags) {
            prop_assert!(read.iter().all(|row| row.1 > 0 && row.2.is_finite()));
        }
    }

    #[test]
    fn no_bytes_make_the_reader_panic(start in "(\x1f\u{8b}|\u{feff}|)", bytes in prop::collection::vec(any::<u8>(), 0..300)) {
        prop_assert!(parse([start.as_bytes(), &bytes].concat(), "").is_err());
    }
}

#[test]
fn units_are_converted_and_said_to_be() {
    for (cells, values, measure) in [
        (
            ["980 MiB", "1.5 GiB"],
            [980.0 * 1_048_576.0, 1.5 * 1_073_741_824.0],
            "bytes",
        ),
        (["850 ms", "1.5 s"], [850.0, 1500.0], "milliseconds"),
        (["700", "2.5 K"], [700.0, 2500.0], "plain numbers"),
    ] {
        let text = format!(
            "Time,used\n2024-03-21 23:55,{}\n2024-03-22 00:00,{}",
            cells[0], cells[1]
        );
        let (seen, notes) = parse(text, "").unwrap();
        assert_eq!(seen.iter().map(|own| own.2).collect::<Vec<_>>(), values);
        assert!(
            notes.contains(&format!("converted to {measure}")),
            "{notes}"
        );
    }
}

#[test]
fn other_tools_exports_give_the_same_observation() {
    let sar = "Linux 6.1 (web) 03/20/2024 _x86_64_ (2 CPU)\n\n11:50:00 PM CPU %user\n\
        11:56:00 PM all 7.0\n11:55:00 PM all 1.5\nAverage: all 9.0\n\n\
        11:50:00 PM kbfree\n11:55:00 PM 9";
    let sadf = "# hostname;interval;timestamp;kbfree\nweb;300;2024-03-21 23:55:00 UTC;9\n\
        # hostname;interval;timestamp;CPU;%user\nweb;300;2024-03-21 23:55:00 UTC;-1;1.5\n\
        web;300;2024-03-21 23:55:00 UTC;0;9";
    let vmstat = "procs --memory-- --cpu-- --timestamp--\n r free us UTC\n\
        1 9 9 2024-03-21 23:50:00\n1 9 1.5 2024-03-21 23:55:00";
    let perfmon = "\"(PDH-CSV 4.0) (Pacific Daylight Time)(420)\",\"\\\\web\\Load\"\n\
        \"03/21/2024 16:55:00.000\",\"1.5\"";
    let prometheus = r#"{"status":"success","data":{"resultType":"matrix","result":
        [{"metric":{"__name__":"load","instance":"web","job":"node"},"values":[[1711065300,"1.5"]]}]}}"#;
    let cloudwatch = r#"{"MetricDataResults":[{"Id":"m","Label":"CPU",
        "Timestamps":["2024-03-21T23:55:00+00:00"],"Values":[1.5]}],"Messages":[]}"#;
    let record = r#"{"time":1711065300,"tags":{"host":"web"},"load":1.5}"#;
    let labels = r#"Time,"load{instance=""db""}","load{instance=""web"",job=""a""}"
        2024-03-21 23:55,9,1.5"#;
    for (text, flags, name) in [
        (sar, "--metric %user", "web %user"),
        (sadf, "--host web --metric %user", "web %user"),
        (vmstat, "--metric us", "stem us"),
        (perfmon, "", "web load"),
        (&perfmon.replace('"', ""), "", "web load"),
        (prometheus, "", "web load"),
        (cloudwatch, "", "stem CPU"),
        (&format!("{record}\n{record}\n"), "", "web load"),
        (&format!("\u{feff}[\n  {record}\n]"), "", "web load"),
        (labels, "--host web", "web load"),
        (
            "Time,db:9100,web:9100\n2024-03-21 23:55,9,1.5",
            "--host web:9100 --metric cpu",
            "web:9100 cpu",
        ),
        (
            "Series;Time;Value\nweb;2024-03-21 23:50;2,000,000.5\nweb;2024-03-21 23:52;2,000,000.5\nweb;2024-03-21 23:55;1.5",
            "",
            "web value",
        ),
    ] {
        assert_eq!(
            rows(text, flags).pop(),
            Some((name.to_owned(), T, 1.5)),
            "{text}"
        );
    }
}

#[test]
fn each_doubt_about_an_export_is_settled_by_the_flag_that_its_message_names() {
    let side_by_side = |title: &str, apart: i64| {
        let row = |at: i64| {
            format!(
                "{},{},{}.5\n",
                T / 1000 + at / 2 * 60 + at % 2 * apart,
                at % 2,
                at % 2
            )
        };
        format!(
            "clock,{title},value\n{}",
            (0..8).map(row).collect::<String>()
        )
    };
    for (text, flags, advice, name) in [
        (side_by_side("CPU", 0), "", "--host-column CPU", "1 value"),
        (
            side_by_side("CPU", 0) + "(8 rows)\n",
            "",
            "--host-column CPU",
            "1 value",
        ),
        (
            side_by_side("itemid", 1),
            "",
            "--host-column itemid",
            "1 value",
        ),
        (
            "time,a\n1711065300,9\n\ntime,b\n1711065300,1.5".to_owned(),
            "",
            "--table 2",
            "stem b",
        ),
        (
            "time,db,web\n1711065300,9,1.5".to_owned(),
            "--metric cpu",
            "--columns-are hosts",
            "web cpu",
        ),
        (
            "Linux 6.1 (web) 03/04/24 _x86_64_\n01:00:00 load\n01:05:00 1.5".to_owned(),
            "",
            "--date-order day-first",
            "web load",
        ),
    ] {
        let message = parse(text.clone(), flags).unwrap_err();
        assert!(
            message.contains(advice.split(' ').next().unwrap()),
            "{message}"
        );
        let (found, _, value) = rows(text, &format!("{flags} {advice}")).pop().unwrap();
        assert_eq!((found.as_str(), value), (name, 1.5));
    }
}

/// Two blocks of rows under `header`, of `first` and of 100 rows. `row` is given the block and the second.
fn two_blocks(
    header: &str,
    first: i64,
    second_from: i64,
    row: impl Fn(i64, i64) -> String,
) -> String {
    let of_first = (0..first).map(|index| row(0, T / 1000 + 60 * index));
    let of_second = (0..100).map(|index| row(1, T / 1000 + second_from + 60 * index));
    let lines: Vec<String> = [header.to_owned()]
        .into_iter()
        .chain(of_first)
        .chain(of_second)
        .collect();
    lines.join("\n")
}

#[test]
fn unique_id_names_a_series_unless_it_names_each_row() {
    let file = two_blocks("unique_id,ds,y", 2016, 0, |block, time| {
        format!("web-{block},{time},{block}")
    });
    let first = rows(file, "--host web-0");
    assert_eq!(first.len(), 2016);
    assert!(
        first
            .iter()
            .all(|(name, _, value)| name == "web-0 y" && *value == 0.0)
    );

    let file = two_blocks("unique_id,time,y", 10, 600, |_, time| {
        format!("e{time},{time},1")
    });
    assert!(rows(file, "").iter().all(|(name, ..)| name == "stem y"));
}

#[test]
fn column_that_tells_series_apart_after_the_first_rows_stops_the_import() {
    // From the same start, from an earlier one, at other seconds, and from the first one's last time.
    for (first, second_from) in [
        (2500, 0),
        (1950, 0),
        (2500, -600),
        (2500, 7),
        (2500, 2499 * 60),
    ] {
        for labels in [["east", "west"], ["", "west"], ["17", "18"]] {
            let row =
                |block: i64, time: i64| format!("{},{time},{block}.5", labels[block as usize]);
            let error =
                parse(two_blocks("site,time,load", first, second_from, row), "").unwrap_err();
            assert!(
                error.contains("\"site\"") && error.contains("--host-column"),
                "{error}"
            );
        }
    }
}

#[test]
fn note_that_changes_while_time_goes_on_and_a_repeated_export_are_one_series() {
    let versions = |block: i64, time: i64| format!("v{block},{time},1.5");
    assert_eq!(
        rows(
            two_blocks("version,time,load", 2500, 2500 * 60, versions),
            ""
        )
        .len(),
        2600
    );
    let again = |_, time: i64| format!("v1,{time},1.5");
    assert_eq!(
        rows(two_blocks("version,time,load", 2500, 0, again), "").len(),
        2600
    );
}

#[test]
fn column_that_begins_after_the_first_rows_is_reported() {
    let row = |block: i64, time: i64| format!("{time},1.5,{}", ["", "2.5"][block as usize]);
    let (_, notes) = parse(two_blocks("time,load,memory", 2500, 2500 * 60, row), "").unwrap();
    assert!(
        notes.contains("\"memory\" is empty until line 2502"),
        "{notes}"
    );
}

#[track_caller]
fn assert_holds(text: &str, right: &[(&str, i64, f64)]) {
    let (seen, _) = parse(text, "").unwrap();
    let seen: Vec<(&str, i64, f64)> = seen
        .iter()
        .map(|(key, time, value)| (&**key, *time, *value))
        .collect();
    assert_eq!(seen, right);
}

#[test]
fn influx_names_its_series_by_host_field_and_other_tags() {
    assert_holds(
        "# DML\ncpu,host=web\\ 1,cpu=0 user=1.5,note=\"a, b=c\",up=t 1711065300000000000\n\
         mem,host=db user=7i 1711065300000000000\n",
        &[
            ("web 1 user{cpu=0}", T, 1.5),
            ("web 1 up{cpu=0}", T, 1.0),
            ("db mem_user", T, 7.0),
        ],
    );
    assert_holds(
        "#group,false,false\n,result,table,_time,_value,_field,_measurement,host\n\
         ,,0,2024-03-21T23:55:00Z,1.5,user,cpu,a\n\n#group,false\n\
         ,result,table,host,_measurement,_field,_value,_time\n,,1,b,cpu,user,2,2024-03-21T23:55:00Z\n",
        &[("a user", T, 1.5), ("b user", T, 2.0)],
    );
}

#[test]
fn influx_csv_is_still_known_after_a_spreadsheet_has_saved_it() {
    let saved = "My export\n\n;result;table;_time;_value;_field;host\n;;0;2024-03-21T23:55:00Z;1,5;user;a\n";
    assert_holds(saved, &[("a user", T, 1.5)]);
}

#[test]
fn rrdtool_kibana_and_three_monitors_replies_are_read_without_their_gaps() {
    let rrdtool = "              rx\n\n1711065300: 1.5000000000e+00\n1711065600: -nan\n";
    assert_holds(rrdtool, &[("stem rx", T, 1.5)]);
    assert_holds(
        "\"@timestamp\",cpu\n\"Mar 21, 2024 @ 23:55:00.000\",1.5\n",
        &[("stem cpu", T, 1.5)],
    );
    let graphite =
        r#"[{"target": "eu.web.cpu", "datapoints": [[1.5, 1711065300], [null, 1711065600]]}]"#;
    assert_holds(graphite, &[("eu.web cpu", T, 1.5)]);
    let datadog = r#"{"series": [{"metric": "load", "scope": "env:eu,host:a", "pointlist": [[1711065300000.0, 1.5]]}]}"#;
    assert_holds(datadog, &[("a load{env=eu}", T, 1.5)]);
    let azure = r#"{"value": [{"id": "/vms/a/providers/Microsoft.Insights/metrics/cpu", "name": {"value": "cpu"},
        "timeseries": [{"data": [{"timeStamp": "2024-03-21T23:50:00Z"}, {"timeStamp": "2024-03-21T23:55:00Z", "maximum": 1.5}]}]}]}"#;
    assert_holds(azure, &[("a cpu", T, 1.5)]);
}

#[test]
fn file_that_is_not_read_is_named_for_what_it_is() {
    assert!(
        parse(*b"PAR1\x15\x04\0\0", "")
            .unwrap_err()
            .contains("Parquet")
    );
    assert!(
        parse(*b"\x28\xb5\x2f\xfd\0", "")
            .unwrap_err()
            .contains("zstdcat")
    );
}
