//! The figures in `docs/`, each beside its peer in the same run.
//!
//! `cargo bench` runs all of them, and `cargo bench -- ingest serving` some. They need Linux, the
//! evaluation data, and `prometheus`, `victoria-metrics`, `haproxy`, `nats-server` and `h2load` on
//! the PATH. All traffic stays on loopback.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod autoscaling;
mod balancing;
#[allow(dead_code)]
#[path = "../../tests/integration/brokers.rs"]
mod brokers;
mod chart;
mod choosing;
mod clustering;
mod fitting;
#[allow(dead_code)]
#[path = "../../tests/integration/harness/mod.rs"]
mod harness;
mod ingest;
mod outages;
mod planning;
mod ranking;
mod scale;
mod serving;
mod sizing;
mod storage;
mod traces;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[tokio::main]
async fn main() {
    let named: Vec<String> = std::env::args()
        .skip(1)
        .filter(|argument| !argument.starts_with('-'))
        .collect();
    let wanted = |name: &str| named.is_empty() || named.iter().any(|wanted| wanted == name);
    if wanted("ingest") {
        ingest::run().await;
    }
    if wanted("serving") {
        serving::run().await;
    }
    if wanted("fitting") {
        fitting::run().await;
    }
    if wanted("ranking") {
        ranking::run().await;
    }
    if wanted("planning") {
        planning::run().await;
    }
    if wanted("outages") {
        outages::run().await;
    }
    if wanted("balancing") {
        balancing::run().await;
    }
    if wanted("choosing") {
        choosing::run().await;
    }
    if wanted("autoscaling") {
        autoscaling::run();
    }
    if wanted("cluster") {
        clustering::run().await;
    }
    if wanted("disk") {
        scale::disk().await;
    }
    if wanted("storage") {
        storage::run().await;
    }
    if wanted("growth") {
        scale::growth().await;
    }
    if wanted("sizing") {
        sizing::run().await;
    }
    if wanted("memory") {
        scale::memory().await;
    }
}
