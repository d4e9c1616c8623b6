//! The memory that each series takes with 90 days of history, and the cost of keeping it trained.
//!
//! sled's cache grows until it has held some thousands of series' pages, so the cost of a further
//! series shows only beyond that. So many whole histories take too long to load. The models and the
//! live state are therefore measured on many series whose older history is hourly, which fills them
//! just as well, and the index of a whole history on fewer.

use std::{ops::Range, time::Duration};

use crate::{harness::*, scale::disk_bytes, traces::*};

const DAYS: i64 = 90;
/// These fill every table and autoregression at both steps.
const DETAILED_STEPS: usize = 6000;
const THINNED_FLEETS: [usize; 2] = [4000, 12_000];

/// Hosts go a few at a time, as their history would have been sealed.
async fn send_steps(server: &Server, hosts: Range<usize>, steps: Range<usize>, step: i64) {
    let fleet = Fleet::new();
    let size = (500_000 / steps.len()).max(1);
    let end = hosts.end;
    let batch = move |first| fleet.batch(first..end.min(first + size), steps.clone(), T0, step);
    stream(server, hosts.step_by(size).map(batch)).await;
}

async fn megabytes_when_trained(server: &mut Server) -> f64 {
    server.train().await;
    server.restart().await;
    tokio::time::sleep(Duration::from_secs(3)).await;
    megabytes(&server.process, "VmRSS")
}

/// The memory at each of the rising `counts` of hosts.
async fn with_thinned_history(counts: [usize; 3], step: i64) -> Vec<f64> {
    let mut server = Server::start().await;
    let steps = (DAYS * DAY / step) as usize;
    let detailed = steps - DETAILED_STEPS..steps;
    let hours = (detailed.start as i64 * step / HOUR) as usize;
    let mut loaded = 0;
    let mut resident = Vec::new();
    for count in counts {
        send_steps(&server, loaded..count, 0..hours, HOUR).await;
        send_steps(&server, loaded..count, detailed.clone(), step).await;
        resident.push(megabytes_when_trained(&mut server).await);
        loaded = count;
    }
    resident
}

/// `SIZING_SERIES` says how many whole histories there are.
pub async fn run() {
    let hosts: usize = std::env::var("SIZING_SERIES").map_or(1000, |text| text.parse().unwrap());
    let [fewer, more] = THINNED_FLEETS;
    for step in [MINUTE, 15_000] {
        let thinned = with_thinned_history([hosts.min(fewer), fewer, more], step).await;
        let live_kb = 1000.0 * (thinned[2] - thinned[1]) / (more - fewer) as f64;

        let steps = (DAYS * DAY / step) as usize;
        let mut server = Server::start().await;
        send_steps(&server, 0..hosts, 0..steps, step).await;
        let whole = megabytes_when_trained(&mut server).await;
        let index_kb = 1000.0 * (whole - thinned[0]) / hosts as f64;

        let before = cpu_seconds(&server.process);
        send_steps(&server, 0..hosts, steps..steps + 240, step).await;
        while server.metric("loadcast_trainings_finished_total").await < hosts as f64 {
            tokio::time::sleep(Duration::from_millis(500)).await;
        }
        let each_s = (cpu_seconds(&server.process) - before) / hosts as f64;
        let period_s = (240 * step).min(HOUR) as f64 / 1000.0;
        println!(
            "{DAYS} days at {} s: {live_kb:.1} KB for each further series ({thinned:.0?} MB), and \
             {index_kb:.1} KB more for a whole history ({whole:.0} MB for {hosts}); {:.2} MB on disk \
             each; a retraining takes {:.1} ms of CPU, so one core keeps {:.0} trained",
            step / 1000,
            disk_bytes(&server) / 1e6 / hosts as f64,
            1000.0 * each_s,
            period_s / each_s,
        );
    }
}
