//! Feeds this project's own parsers with seeded mutations of sound input. None may panic, and the
//! run has a cap on its memory and time. `FUZZ_ROUNDS=100000 cargo test --lib fuzz -- --ignored`
//! makes a long one.

use std::{fs, io::Cursor, panic::catch_unwind, process::Command};

use indicatif::ProgressBar;

use crate::{
    import::{
        Names,
        access_log::{self, Hits},
        input::{Input, Lines},
        table::{self, Options},
    },
    integrations, store,
};

const QUICK_ROUNDS: usize = 3000;
const MEMORY_KIB: usize = 1 << 20;
const ROUNDS_A_SECOND: usize = 50;
/// Set in the process that runs under the caps.
const IS_CAPPED: &str = "FUZZ_IS_CAPPED";

const TABLES: &[&str] = &[
    "time,host,cpu\n2024-03-01T00:00:00Z,a,0.5\n2024-03-01T00:01:00+01:00,b,1e3\n",
    "Datum;Wert\n01.03.2024 00:00;1.234,5\n13.03.2024 00:05;\"2,5\"\n",
    "# note\n1709251200 7 8\n1709251260 9 10\n",
    "Date,Time,x\n3/1/24,1:05 PM,50%\nMar 14 2024,11:59:60 pm,NaN\n",
];
const DATES: &[&str] = &[
    "2024-03-01T00:00:00.123456789-05:30",
    "21/Mar/2024:11:04:00 -0400",
    "Fri, 1 Mar 2024 1:05 PM UTC",
];
const LOGS: &[&str] = &[
    "10.0.0.1 - ann [21/Mar/2024:11:04:00 -0400] \"GET /a HTTP/1.1\" 200 512 \"-\" \"curl\" HIT\n",
    "1711033440.000 18 10.0.0.1 TCP_MEM_HIT/200 512 GET /a - HIER_NONE/- text/html\n",
    "time,object,size,hit\n1711033440,/a,5,1\n1711033441,/b,6,MISS\n",
];
const TROUBLE: &[&[u8]] = &[
    b"\"",
    b",",
    b";",
    b"\n",
    b"\t",
    b" ",
    b"-",
    b":",
    b"[",
    b"{",
    b"\0",
    b"\xff\xff\xff\xff\xff",
    b"\xc3\xa9",
    b"\xe2\x80\xae",
    b"99999999999999999999",
    b"1e999",
    b"0000",
    b"\x80\x80\x80\x80\x08",
];

fn mutated(sound: &[u8], random: &mut fastrand::Rng) -> Vec<u8> {
    let mut bytes = sound.to_vec();
    for _ in 0..random.usize(1..5) {
        let start = random.usize(0..=bytes.len());
        let end = bytes.len().min(start + random.usize(0..12));
        let replacement = match random.u8(0..5) {
            0 => Vec::new(),
            1 => bytes[start..end].repeat(random.usize(2..40)),
            2 => bytes[start..end]
                .iter()
                .map(|byte| byte ^ (random.u8(..) & random.u8(..) & 0x1f))
                .collect(),
            _ => [TROUBLE[random.usize(..TROUBLE.len())], &bytes[start..end]].concat(),
        };
        bytes.splice(start..end, replacement);
    }
    bytes
}

fn lines_of(bytes: &[u8]) -> anyhow::Result<Lines> {
    Input::of(
        "file",
        "file",
        Box::new(Cursor::new(bytes.to_vec())),
        ProgressBar::hidden(),
    )
    .lines(None)
}

fn read_table(bytes: &[u8]) {
    let read = |lines| {
        table::read(
            lines,
            &Options::default(),
            &Names::default(),
            &mut |_, _| Ok(()),
        )
    };
    lines_of(bytes).and_then(read).ok();
}

fn read_date(bytes: &[u8]) {
    table::parse_instant(&String::from_utf8_lossy(bytes)).ok();
}

fn read_log(bytes: &[u8]) {
    let Ok(mut lines) = lines_of(bytes) else {
        return;
    };
    if let Ok(Some(kind)) = access_log::recognize(&mut lines) {
        access_log::read(
            lines,
            kind,
            &Options::default(),
            Hits::Recorded(None),
            |_, _| (),
            |_| Ok(()),
        )
        .ok();
    }
}

fn read_agent_line(bytes: &[u8]) {
    integrations::haproxy::words_of(&String::from_utf8_lossy(bytes)).ok();
}

fn fuzz(name: &str, seeds: &[impl AsRef<[u8]>], rounds: usize, parse: fn(&[u8])) {
    let mut random = fastrand::Rng::with_seed(1);
    for round in 0..rounds {
        let input = mutated(seeds[round % seeds.len()].as_ref(), &mut random);
        assert!(
            catch_unwind(|| parse(&input)).is_ok(),
            "{name}: b\"{:.2000}\"",
            input.escape_ascii().to_string()
        );
    }
}

#[test]
#[ignore = "it is a process of its own, which needs a shell"]
fn no_parser_panics_hangs_or_exhausts_memory() {
    let rounds = std::env::var("FUZZ_ROUNDS").map_or(QUICK_ROUNDS, |text| text.parse().unwrap());
    if std::env::var_os(IS_CAPPED).is_none() {
        let seconds = rounds / ROUNDS_A_SECOND + 30;
        let capped = format!(
            "ulimit -d {MEMORY_KIB} && ulimit -t {seconds} && exec \"$0\" fuzz:: --ignored"
        );
        let mut shell = Command::new("sh");
        shell
            .args(["-c", &capped])
            .arg(std::env::current_exe().unwrap());
        assert!(shell.env(IS_CAPPED, "1").status().unwrap().success());
        return;
    }
    let backup = fs::read(concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/tests/fixtures/format-1.backup"
    ))
    .unwrap();
    let entries = crate::testing::pins::bytes(|name| name == "journal entry");
    fuzz("table", TABLES, rounds, read_table);
    fuzz("date", DATES, 10 * rounds, read_date);
    fuzz("log", LOGS, rounds, read_log);
    fuzz(
        "agent check",
        &["web web-1 token\n"],
        rounds,
        read_agent_line,
    );
    fuzz(
        "remote write",
        &[integrations::fuzzing::request()],
        10 * rounds,
        integrations::fuzzing::map,
    );
    fuzz("journal", &entries, rounds, store::fuzzing::read_journal);
    fuzz(
        "backup",
        &[&backup[..4000]],
        rounds,
        store::fuzzing::read_backup,
    );
}
