//! Seeded damage to every kind of file: nothing is lost without a word, and the rest can be got back.

use std::{
    fs,
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

use loadcast::proto::*;
use tempfile::TempDir;

use crate::{durability::contents, harness::*};

const HOSTS: usize = 24;
const SEALED: usize = 8000;
const JOURNALLED: usize = 100;
const ROUNDS: usize = 5;
const ALL: usize = HOSTS * (SEALED + ROUNDS * JOURNALLED);

fn host(number: usize) -> SeriesKey {
    cpu(&format!("h{number:02}"))
}

fn value(number: usize, index: usize) -> f64 {
    ((number * 7919 + index) as f64).sin()
}

async fn send(server: &Server, indices: std::ops::Range<usize>) {
    let start = T0 + indices.start as i64 * MINUTE;
    let of = |number| {
        regular(
            &host(number),
            start,
            MINUTE,
            indices.clone().map(|index| value(number, index)),
        )
    };
    server.record((0..HOSTS).map(of).collect()).await;
}

/// A running server with sealed history, models and a journal.
async fn filled() -> Server {
    let mut server = Server::start().await;
    send(&server, 0..SEALED).await;
    server.train().await;
    server.restart().await;
    for round in 0..ROUNDS {
        send(
            &server,
            SEALED + round * JOURNALLED..SEALED + (round + 1) * JOURNALLED,
        )
        .await;
    }
    server
}

/// How many observations each host has. All of them must be right.
async fn counts(server: &Server) -> Vec<usize> {
    let mut counts = Vec::new();
    for number in 0..HOSTS {
        let request = ReadHistoryRequest {
            key: Some(host(number)),
            ..Default::default()
        };
        let history = server.history_of(request).await.unwrap_or_default();
        let is_right =
            |&(time, stored): &(i64, f64)| stored == value(number, ((time - T0) / MINUTE) as usize);
        assert!(history.iter().all(is_right));
        counts.push(history.len());
    }
    counts
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Harm {
    Flip,
    BlankSector,
    Cut,
}

impl Harm {
    fn done_to(self, bytes: &[u8], random: &mut fastrand::Rng) -> Vec<u8> {
        let written: Vec<usize> = (0..bytes.len()).filter(|at| bytes[*at] != 0).collect();
        let at = random.choice(written).unwrap();
        let mut bytes = bytes.to_vec();
        match self {
            Self::Flip => bytes[at] ^= 1 << random.u8(0..8),
            Self::BlankSector => bytes.chunks_mut(4096).nth(at / 4096).unwrap().fill(0),
            Self::Cut => bytes.truncate(at),
        }
        bytes
    }
}

/// Repairs `from`, and gives what the command said and what the new store holds.
async fn repaired(from: &Path) -> (String, Vec<usize>) {
    let folder = tempfile::tempdir().unwrap();
    let mut repair = loadcast();
    repair
        .arg("repair")
        .arg(from)
        .arg("--into")
        .arg(folder.path().join("data"));
    let said = Output::of(&mut repair, b"").ok().stdout;
    (said, counts(&Server::in_folder(folder, &[]).await).await)
}

fn laid_out(files: impl IntoIterator<Item = (PathBuf, Vec<u8>)>) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, bytes) in files {
        let path = folder.path().join("data").join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }
    folder
}

#[tokio::test]
async fn harm_to_any_file_is_reported_and_one_flipped_bit_loses_nothing() {
    let mut server = filled().await;
    let mut random = fastrand::Rng::with_seed(5);
    for is_clean in [false, true] {
        if is_clean {
            server.resume().await;
            server.stop().await;
        }
        server.process.kill();
        let root = server.data_dir();
        let files = contents(&root).into_iter();
        let files: Vec<_> = files
            .map(|(path, bytes)| (path.strip_prefix(&root).unwrap().to_owned(), bytes))
            .collect();
        for (index, (name, bytes)) in files
            .iter()
            .enumerate()
            // The other volumes are like this one.
            .filter(|(_, (name, _))| !name.starts_with("history") || name.starts_with("history/3"))
            .filter(|(_, file)| !file.1.is_empty())
        {
            let repeats = if name.ends_with("db/db") { 3 } else { 1 };
            for harm in [Harm::Flip, Harm::BlankSector, Harm::Cut].repeat(repeats) {
                let mut harmed = files.clone();
                harmed[index].1 = harm.done_to(bytes, &mut random);
                try_out(laid_out(harmed), name, harm).await;
            }
        }
    }
}

async fn try_out(folder: TempDir, name: &Path, harm: Harm) {
    let case = format!("{harm:?} in {}", name.display());
    let data = folder.path().join("data");
    let before = contents(&data);
    let (said, held) = match Server::try_in_folder(folder, &[]).await {
        Ok(server) => {
            let held = counts(&server).await;
            let lost = server
                .metric("loadcast_store_lost_observations_total")
                .await;
            assert!(
                name.starts_with("journal") || lost as usize >= ALL - held.iter().sum::<usize>(),
                "{case}"
            );
            send(&server, 0..SEALED).await;
            server
                .run(&["backup", server.path("backup").to_str().unwrap()])
                .ok();
            (server.log(), held)
        }
        // A flip can turn the format's number into that of a later release.
        Err((_, refusal)) if refusal.contains("newer") => return,
        Err((_folder, refusal)) => {
            assert!(refusal.contains("loadcast repair"), "{case}: {refusal}");
            let outcome = repaired(&data).await;
            assert!(contents(&data) == before, "{case}: the folder was changed");
            outcome
        }
    };
    for (number, count) in held
        .into_iter()
        .enumerate()
        .filter(|(_, count)| *count < ALL / HOSTS)
    {
        assert_ne!(harm, Harm::Flip, "{case}: {count} are left: {said}");
        let sign = if name.starts_with("journal") {
            "journal".to_owned()
        } else {
            format!("h{number:02}")
        };
        assert!(
            said.contains(&sign),
            "{case}: nothing is said of host {number}: {said}"
        );
    }
}

#[tokio::test]
async fn journal_is_salvaged_beyond_a_ruined_record() {
    let mut server = filled().await;
    server.process.kill();
    let journal = fs::File::options()
        .write(true)
        .open(server.path("data/journal/0000000002.log"));
    journal.unwrap().write_all_at(&[7; 100], 0).unwrap();
    let (said, held) = repaired(&server.data_dir()).await;
    assert_mentions(&said, &["bytes 0 to", "0000000002.log"]);
    assert_eq!(held, [ALL / HOSTS - JOURNALLED; HOSTS]);
}

#[tokio::test]
async fn harmed_backup_is_refused_by_restore_and_salvaged_by_repair() {
    let server = filled().await;
    let file = server.path("backup");
    server.run(&["backup", file.to_str().unwrap()]).ok();
    let sound = fs::read(&file).unwrap();
    let mut random = fastrand::Rng::with_seed(6);
    for harm in [Harm::Flip, Harm::BlankSector, Harm::Cut].repeat(2) {
        fs::write(&file, harm.done_to(&sound, &mut random)).unwrap();
        let mut restore = loadcast();
        restore
            .arg("restore")
            .arg(&file)
            .arg("--data-dir")
            .arg(server.path("restored"));
        Output::of(&mut restore, b"").fails_with(&["loadcast repair"]);
        let (said, held) = repaired(&file).await;
        let held: usize = held.iter().sum();
        match harm {
            Harm::Flip => assert_eq!(held, ALL),
            Harm::BlankSector => assert!(
                held > ALL * 3 / 10 && said.contains("cannot be read"),
                "{held}: {said}"
            ),
            Harm::Cut => assert_mentions(&said, &["cut short"]),
        }
    }
}

#[tokio::test]
async fn damage_under_a_running_server_is_healed_and_named() {
    let mut server = filled().await;
    // A training after the restart would read the history into sled's cache, where no harm reaches it.
    server.train().await;
    server.restart().await;
    let path = server.path("data/history/3/db/db");
    let bytes = fs::read(&path).unwrap();
    let file = fs::File::options().write(true).open(path).unwrap();
    for offset in (50_000..bytes.len() as u64).step_by(400_000) {
        file.write_all_at(&[0x5a; 64], offset).unwrap();
    }
    server
        .run(&["backup", server.path("backup").to_str().unwrap()])
        .ok();
    assert_eq!(server.metric("loadcast_store_rebuilds_total").await, 1.0);
    let lost = ALL - counts(&server).await.iter().sum::<usize>();
    assert_eq!(
        server
            .metric("loadcast_store_lost_observations_total")
            .await,
        lost as f64
    );
    assert!(
        lost == 0 || server.log().contains(" lost "),
        "{}",
        server.log()
    );
    send(&server, 0..ALL / HOSTS).await;
    server.restart().await;
    assert_eq!(counts(&server).await, [ALL / HOSTS; HOSTS]);
}
