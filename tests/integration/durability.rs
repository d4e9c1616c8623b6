//! Crashes, shutdown, and stores that must be refused.

use std::{
    collections::BTreeMap,
    fs,
    path::{Path, PathBuf},
    time::Duration,
};

use loadcast::proto::*;

use crate::harness::*;

const HOSTS: i64 = 40;
const PER_BATCH: i64 = 25;

fn value(host: i64, index: i64) -> f64 {
    ((host * 7919 + index) as f64).sin()
}

fn batch(number: i64) -> Vec<Observations> {
    let indices = number * PER_BATCH..(number + 1) * PER_BATCH;
    let of = |host| {
        regular(
            &cpu(&format!("h{host}")),
            T0 + indices.start * 1000,
            1000,
            indices.clone().map(|i| value(host, i)),
        )
    };
    (0..HOSTS).map(of).collect()
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn acknowledged_writes_survive_kills_during_ingest_sealing_and_start_up() {
    let mut server = Server::with(&["--seal-size", "32KiB"]).await;
    let mut random = fastrand::Rng::with_seed(11);
    let mut acknowledged = 0;
    for _ in 0..15 {
        let mut ingest = server.client.ingest();
        let sender = tokio::spawn(async move {
            let mut next = acknowledged;
            while next < acknowledged + 2000
                && ingest
                    .record(RecordRequest {
                        series: batch(next),
                    })
                    .await
                    .is_ok()
            {
                next += 1;
            }
            next
        });
        tokio::time::sleep(Duration::from_millis(random.u64(50..600))).await;
        server.process.kill();
        acknowledged = sender.await.unwrap();
        for _ in 0..3 {
            server.respawn();
            tokio::time::sleep(Duration::from_millis(random.u64(0..60))).await;
            server.process.kill();
        }
        server.resume().await;
    }
    assert!(acknowledged >= 15);
    for host in 0..HOSTS {
        let history = server.history(&cpu(&format!("h{host}"))).await;
        assert!(history.len() as i64 >= acknowledged * PER_BATCH);
        assert!(
            (0..)
                .zip(&history)
                .all(|(index, sample)| *sample == (T0 + index * 1000, value(host, index)))
        );
        let summary = server
            .list()
            .await
            .into_iter()
            .find(|summary| summary.key == Some(cpu(&format!("h{host}"))));
        assert_eq!(summary.unwrap().observation_count, history.len() as u64);
    }
}

#[tokio::test]
async fn kill_while_the_store_is_first_created_leaves_one_that_opens() {
    let mut server = Server::start().await;
    for delay_ms in 0..25 {
        server.process.kill();
        fs::remove_dir_all(server.data_dir()).unwrap();
        server.respawn();
        tokio::time::sleep(Duration::from_millis(delay_ms)).await;
        server.crash_and_restart().await;
        server.send(&cpu("a"), T0, 1, [1.0]).await;
    }
}

#[tokio::test]
async fn sigterm_ends_open_streams_and_keeps_what_they_sent() {
    let mut server = Server::start().await;
    assert_eq!(is_serving(&server.address, "").await, Some(true));
    let (sender, batches) = tokio::sync::mpsc::channel(1);
    let mut replies = server
        .client
        .ingest()
        .observe(tokio_stream::wrappers::ReceiverStream::new(batches))
        .await
        .unwrap()
        .into_inner();
    sender
        .send(ObserveRequest { series: batch(0) })
        .await
        .unwrap();
    replies.message().await.unwrap();
    server.stop().await;
    assert_refused(
        replies.message().await,
        tonic::Code::Unavailable,
        &["shutting down"],
    );
    assert!(!server.log().contains("did not finish"));
    server.resume().await;
    assert_eq!(server.list().await.len() as i64, HOSTS);
}

pub fn contents(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    paths
        .flat_map(|path| {
            if path.is_dir() {
                contents(&path)
            } else {
                [(path.clone(), fs::read(path).unwrap())].into()
            }
        })
        .collect()
}

#[track_caller]
fn assert_refused_untouched(data_dir: &Path, parts: &[&str]) {
    let before = contents(data_dir);
    run(&[
        "serve",
        "--listen",
        "127.0.0.1:0",
        "--data-dir",
        data_dir.to_str().unwrap(),
    ])
    .fails_with(parts);
    assert!(contents(data_dir) == before, "the store was changed");
}

fn edit(path: &Path, change: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = fs::read(path).unwrap();
    change(&mut bytes);
    fs::write(path, bytes).unwrap();
}

#[tokio::test]
async fn folder_in_use_and_newer_format_are_refused_untouched() {
    let mut server = Server::start().await;
    assert_refused_untouched(&server.data_dir(), &["in use"]);
    server.stop().await;
    fs::write(server.path("data/FORMAT"), "99\n").unwrap();
    assert_refused_untouched(&server.data_dir(), &["format 99", "newer"]);
    fs::write(server.path("data/FORMAT"), "?").unwrap();
    assert_refused_untouched(&server.data_dir(), &["FORMAT is damaged"]);
}

#[tokio::test]
async fn torn_journal_is_mended_and_a_damaged_one_is_refused_untouched() {
    let mut server = Server::start().await;
    for number in 0..3 {
        server.record(batch(number)).await;
    }
    server.process.kill();
    let journal = server.path("data/journal/0000000001.log");
    edit(&journal, |bytes| bytes.truncate(bytes.len() - 9));
    server.resume().await;
    assert_eq!(server.history(&cpu("h0")).await.len() as i64, 2 * PER_BATCH);
    server.process.kill();
    edit(&journal, |bytes| bytes[100] ^= 1);
    assert_refused_untouched(
        &server.data_dir(),
        &["0000000001.log is damaged", "byte 0", "loadcast repair"],
    );
}

#[tokio::test]
async fn database_that_has_lost_most_of_its_history_is_refused_untouched() {
    let mut server = Server::start().await;
    server.record(batch(0)).await;
    server.stop().await;
    let database = server.path("data/db/db");
    let intact = fs::read(&database).unwrap();
    let damages: [fn(&mut Vec<u8>); 3] = [
        |bytes| bytes[200..].fill(0xa5),
        |bytes| bytes.truncate(1000),
        Vec::clear,
    ];
    for damage in damages {
        edit(&database, damage);
        assert_refused_untouched(&server.data_dir(), &["db is damaged", "loadcast repair"]);
        fs::write(&database, &intact).unwrap();
    }
    server.resume().await;
    assert_eq!(server.list().await.len() as i64, HOSTS);
}
