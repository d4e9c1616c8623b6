//! A full disk, damage inside the database, and backups.

use std::{fs, path::Path, process::Command};

use loadcast::proto::*;

use crate::{durability::contents, harness::*};

struct Mounted(std::path::PathBuf);

impl Drop for Mounted {
    fn drop(&mut self) {
        Command::new("umount")
            .arg("--lazy")
            .arg(&self.0)
            .status()
            .ok();
    }
}

async fn on_a_small_disk(flags: &[&str]) -> (Server, Mounted) {
    let folder = tempfile::tempdir().unwrap();
    let data = folder.path().join("data");
    fs::create_dir(&data).unwrap();
    Output::of(
        Command::new("mount")
            .args(["-t", "tmpfs", "-o", "size=48m", "tmpfs"])
            .arg(&data),
        b"",
    )
    .ok();
    (Server::in_folder(folder, flags).await, Mounted(data))
}

#[tokio::test]
#[ignore = "needs the right to mount a small file system"]
async fn full_disk_is_got_out_of_by_restarting_and_deleting() {
    let (mut server, _mounted) = on_a_small_disk(&["--seal-size", "2MiB"]).await;
    let mut noise = noise(1);
    let mut write = async |server: &Server, host: usize| {
        let series = vec![regular(
            &cpu(&host.to_string()),
            T0,
            1000,
            (0..50_000).map(|_| noise()),
        )];
        server
            .client
            .ingest()
            .record(RecordRequest { series })
            .await
    };
    let mut hosts = 0;
    while hosts < 500 && write(&server, hosts).await.is_ok() {
        hosts += 1;
    }
    server.process.kill();
    fs::write(server.path("data/filler"), vec![1; 48 << 20]).unwrap_err();
    server.resume().await;
    assert_refused(
        write(&server, hosts).await,
        tonic::Code::ResourceExhausted,
        &["delete series"],
    );
    for host in (0..hosts).filter(|host| host % 3 > 0) {
        let key = Some(cpu(&host.to_string()));
        server
            .client
            .series()
            .delete_series(DeleteSeriesRequest { key })
            .await
            .unwrap();
    }
    eventually("writing resumes", async || write(&server, 0).await.ok()).await;
    server.crash_and_restart().await;
    for host in (0..hosts).step_by(3) {
        assert_eq!(server.history(&cpu(&host.to_string())).await.len(), 50_000);
    }
    assert_eq!(server.metric("loadcast_store_rebuilds_total").await, 0.0);
}

#[tokio::test]
#[ignore = "needs the right to mount a small file system"]
async fn full_disk_refuses_writes_keeps_forecasting_and_resumes() {
    let (mut server, _mounted) = on_a_small_disk(&["--seal-size", "16KiB"]).await;
    let data = server.data_dir();
    let mut sent = 0;
    for _ in 0..2 {
        server
            .send(&cpu("a"), T0 + sent * MINUTE, MINUTE, wave(3000))
            .await;
        sent += 3000;
        fs::write(data.join("filler"), vec![1; 48 << 20]).unwrap_err();
        let refused = server
            .client
            .ingest()
            .record(RecordRequest {
                series: vec![regular(&cpu("b"), T0, 1, [1.0])],
            })
            .await;
        assert_refused(refused, tonic::Code::ResourceExhausted, &["disk is full"]);
        let check = async |path: &str| http(server.port(), &format!("GET {path}"), &[], b"").await;
        eventually("the refusal shows", async || {
            (check("/readyz/writes").await.0 == 503).then_some(())
        })
        .await;
        let (status, page) = check("/readyz").await;
        assert_eq!(status, 200);
        assert_mentions(&page, &["writes are refused", "disk is full"]);
        assert_eq!(server.metric("loadcast_store_writes_refused").await, 1.0);
        server.train().await;
        assert_sound(&server.short(&cpu("a")).await.estimates);
        tokio::time::sleep(std::time::Duration::from_millis(1200)).await;
        fs::remove_file(data.join("filler")).unwrap();
        let one = || RecordRequest {
            series: vec![regular(&cpu("a"), T0 + sent * MINUTE, 1, [1.0])],
        };
        eventually("writing resumes", async || {
            server.client.ingest().record(one()).await.ok()
        })
        .await;
        eventually("that shows too", async || {
            is_serving(&server.address, "writes")
                .await
                .filter(|own| *own)
        })
        .await;
        sent += 1;
    }
    eventually("the journal is sealed", async || {
        (server.metric("loadcast_store_journal_bytes").await < 16_384.0).then_some(())
    })
    .await;
    server.crash_and_restart().await;
    assert_eq!(
        (
            server.history(&cpu("a")).await.len() as i64,
            server.list().await.len()
        ),
        (sent, 1)
    );
}

#[tokio::test]
async fn damaged_chunk_and_damaged_model_cost_only_themselves_and_are_reported() {
    let mut server = Server::start().await;
    server
        .record(
            ["a", "b"]
                .map(|host| regular(&cpu(host), T0, MINUTE, wave(5000)))
                .into(),
        )
        .await;
    server.train().await;
    server.stop().await;
    {
        let volumes = fs::read_dir(server.path("data/history")).unwrap();
        let volume = volumes.map(|entry| entry.unwrap().path()).min().unwrap();
        for (kind, path) in [(b"c", volume.join("db")), (b"v", server.path("data/db"))] {
            let database = sled::open(path).unwrap();
            let (key, value) = database.scan_prefix(kind).next().unwrap().unwrap();
            database
                .insert(key, [&value[..40], &[!value[40]], &value[41..]].concat())
                .unwrap();
            database.flush().unwrap();
        }
    }
    server.resume().await;
    assert_eq!(server.history(&cpu("b")).await.len(), 5000);
    let lost = 5000 - server.history(&cpu("a")).await.len();
    assert!((1..=2048).contains(&lost));
    assert_sound(&server.short(&cpu("a")).await.estimates);
    assert!(server.metric("loadcast_store_damaged_reads_total").await >= 1.0);
    assert_eq!(
        server
            .metric("loadcast_store_lost_observations_total")
            .await,
        lost as f64
    );
    assert_mentions(
        &server.log(),
        &[
            &format!(r#"host \"a\", metric \"cpu\" lost {lost}"#),
            "before 2024-01-01",
            "cannot read it",
        ],
    );
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn backup_under_load_restores_to_one_moment() {
    let server = Server::with(&["--seal-size", "16KiB"]).await;
    let mut ingest = server.client.ingest();
    let hosts = 300;
    let sender = tokio::spawn(async move {
        for round in 0..5000 {
            let series = (0..hosts)
                .map(|host| {
                    regular(
                        &cpu(&host.to_string()),
                        T0 + round * 1000,
                        1,
                        [round as f64],
                    )
                })
                .collect();
            ingest.record(RecordRequest { series }).await.unwrap();
        }
    });
    eventually("sealing is under way", async || {
        (server.metric("loadcast_store_seals_total").await >= 3.0).then_some(())
    })
    .await;
    let file = server.path("copy.backup").to_str().unwrap().to_owned();
    let before = server.history(&cpu("0")).await.len() as u64;
    server.run(&["backup", &file]).ok();
    sender.abort();
    server.run(&["backup", &file]).fails_with(&["exists"]);

    let folder = tempfile::tempdir().unwrap();
    let restore =
        |file: &str, into: &Path| run(&["restore", file, "--data-dir", into.to_str().unwrap()]);
    let target = folder.path().join("data");
    let bytes = fs::read(&file).unwrap();
    let broken = server.path("broken").to_str().unwrap().to_owned();
    for damaged in [
        bytes[..bytes.len() - 1].to_vec(),
        [&bytes[..999], &[!bytes[999]], &bytes[1000..]].concat(),
    ] {
        fs::write(&broken, damaged).unwrap();
        restore(&broken, &target).fails_with(&["damaged"]);
        assert!(!target.exists());
    }
    restore(&file, &target).ok();
    let restored = contents(&target);
    restore(&file, &target).fails_with(&["not empty"]);
    assert!(contents(&target) == restored);
    let counts: Vec<u64> = Server::in_folder(folder, &[])
        .await
        .list()
        .await
        .iter()
        .map(|summary| summary.observation_count)
        .collect();
    assert!(
        counts[0] >= before && counts == vec![counts[0]; hosts],
        "{counts:?}"
    );
}

#[tokio::test]
#[ignore = "needs the right to mount a small file system, and the previous release's binary in PREVIOUS_RELEASE"]
async fn store_that_fills_most_of_its_disk_is_upgraded_in_place_and_moves_once_it_has_room() {
    const HOSTS: usize = 24;
    const STEPS: i64 = 50_000;
    let (mut server, _mounted) = on_a_small_disk(&[]).await;
    server.stop().await;
    let data = server.data_dir();
    for entry in fs::read_dir(&data).unwrap() {
        let path = entry.unwrap().path();
        fs::remove_dir_all(&path)
            .or_else(|_| fs::remove_file(&path))
            .unwrap();
    }
    let mut noise = noise(1);
    let mut write = async |server: &Server, first: i64, count: i64| {
        for host in 0..HOSTS {
            let values = (0..count).map(|_| noise());
            server
                .send(&cpu(&host.to_string()), T0 + 1000 * first, 1000, values)
                .await;
        }
    };
    server.binary = Some(std::env::var("PREVIOUS_RELEASE").unwrap().into());
    server.resume().await;
    write(&server, 0, STEPS).await;
    server.stop().await;
    // What stays free is enough for writes, and too little for a second copy of the history.
    let disk = rustix::fs::statvfs(&data).unwrap();
    let filler_bytes = disk.f_bavail * disk.f_frsize - (15 << 20);
    fs::write(data.join("filler"), vec![1; filler_bytes as usize]).unwrap();

    server.binary = None;
    server.resume().await;
    for round in 0..3 {
        write(&server, STEPS + 100 * round, 100).await;
        server.restart().await;
    }
    let volumes = || fs::read_dir(data.join("history")).unwrap().count();
    assert_eq!(volumes(), 0);
    fs::remove_file(data.join("filler")).unwrap();
    let mut grow = Command::new("mount");
    Output::of(grow.args(["-o", "remount,size=200m"]).arg(&data), b"").ok();
    server.restart().await;
    assert_eq!(volumes(), 8);
    for host in 0..HOSTS {
        let history = server.history(&cpu(&host.to_string())).await;
        assert_eq!(history.len() as i64, STEPS + 300);
    }
}
