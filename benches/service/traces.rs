//! Real values to work on, and what a process has used.

use std::io::{BufRead, BufReader};

use loadcast::proto::{Observations, ObserveRequest};

use crate::harness::*;

/// The values of each series of a data set of hosts.
pub fn values(name: &str) -> Vec<Vec<f64>> {
    named_values(name)
        .into_iter()
        .map(|series| series.1)
        .collect()
}

pub fn named_values(name: &str) -> Vec<(String, Vec<f64>)> {
    let file = std::fs::File::open(shared(&format!("data/hosts/{name}.csv.gz"))).unwrap();
    let rows: Vec<String> = BufReader::new(flate2::read::GzDecoder::new(file))
        .lines()
        .skip(1)
        .map(Result::unwrap)
        .collect();
    let series = rows.chunk_by(|a, b| a.split(',').next() == b.split(',').next());
    let value = |row: &String| row.rsplit(',').next().unwrap().parse().unwrap();
    series
        .map(|rows| {
            (
                rows[0].split(',').next().unwrap().to_owned(),
                rows.iter().map(value).collect(),
            )
        })
        .collect()
}

/// Any number of hosts, each a stretch of a real trace.
#[derive(Clone)]
pub struct Fleet(std::sync::Arc<Vec<Vec<f64>>>);

impl Fleet {
    pub fn new() -> Self {
        Self(
            ["google_jobs", "azure_vms", "bitbrains"]
                .into_iter()
                .flat_map(values)
                .collect::<Vec<_>>()
                .into(),
        )
    }

    pub fn value(&self, host: usize, step: usize) -> f64 {
        let trace = &self.0[host % self.0.len()];
        trace[(host / self.0.len() * 7 + step) % trace.len()]
    }

    pub fn name(host: usize) -> String {
        format!("host-{host:06}")
    }

    pub fn batch(
        &self,
        hosts: std::ops::Range<usize>,
        steps: std::ops::Range<usize>,
        start: i64,
        step: i64,
    ) -> ObserveRequest {
        let of = |host: usize| -> Observations {
            regular(
                &cpu(&Self::name(host)),
                start + steps.start as i64 * step,
                step,
                steps.clone().map(|at| self.value(host, at)),
            )
        };
        ObserveRequest {
            series: hosts.map(of).collect(),
        }
    }

    /// Sends `steps` values, five minutes apart, for each of `hosts`.
    pub async fn load(&self, server: &Server, hosts: usize, steps: usize) {
        self.load_from(T0, server, hosts, steps).await;
    }

    pub async fn load_from(&self, start: i64, server: &Server, hosts: usize, steps: usize) {
        let fleet = self.clone();
        let size = (200_000 / steps).max(1);
        stream(
            server,
            (0..hosts).step_by(size).map(move |first| {
                fleet.batch(first..hosts.min(first + size), 0..steps, start, 5 * MINUTE)
            }),
        )
        .await;
    }
}

pub async fn stream(
    server: &Server,
    batches: impl Iterator<Item = ObserveRequest> + Send + 'static,
) {
    let mut replies = server
        .client
        .ingest()
        .observe(tokio_stream::iter(batches))
        .await
        .unwrap()
        .into_inner();
    while let Some(reply) = replies.message().await.unwrap() {
        assert_eq!(reply.receipt.unwrap().rejected, 0);
    }
}

fn cpu_seconds_in(folder: &std::path::Path) -> f64 {
    let stat = std::fs::read_to_string(folder.join("stat")).unwrap();
    stat.split(' ')
        .skip(13)
        .take(2)
        .map(|ticks| ticks.parse::<f64>().unwrap() / 100.0)
        .sum()
}

pub fn cpu_seconds(process: &Process) -> f64 {
    cpu_seconds_in(format!("/proc/{}", process.0.id()).as_ref())
}

/// Of the thread that judges the fleet in the background, whether or not anything is asked.
pub fn watch_cpu_seconds(process: &Process) -> f64 {
    let threads = std::fs::read_dir(format!("/proc/{}/task", process.0.id())).unwrap();
    let is_watch = |thread: &std::path::PathBuf| {
        std::fs::read_to_string(thread.join("comm")).is_ok_and(|name| name.contains("watch"))
    };
    let mut paths = threads.flatten().map(|thread| thread.path());
    cpu_seconds_in(&paths.find(is_watch).unwrap())
}

/// `field` is VmRSS for the present memory, or VmHWM for its peak.
pub fn megabytes(process: &Process, field: &str) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", process.0.id())).unwrap();
    let line = status.lines().find(|line| line.starts_with(field)).unwrap();
    line.split_whitespace()
        .nth(1)
        .unwrap()
        .parse::<f64>()
        .unwrap()
        * 1024.0
        / 1e6
}

pub fn median(mut figures: Vec<f64>) -> f64 {
    figures.sort_by(f64::total_cmp);
    figures[figures.len() / 2]
}
