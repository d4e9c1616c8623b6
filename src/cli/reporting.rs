//! What `agent` and `probe` share: measuring at intervals until stopped, and sending it all before
//! they exit.

use std::time::Duration;

use anyhow::{Result, ensure};
use tokio::time::{Instant, MissedTickBehavior};

use super::{connection::Connection, settings::logging, signals::stop_signal};
use crate::client::Reporter;

/// How long the last measurements may take to reach the server.
const FLUSH_TIME: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
pub struct Reporting {
    /// Stops after this many rounds [default: runs until stopped]
    #[arg(long, value_name = "N")]
    count: Option<u64>,
    /// How many observations to keep while the server is away. Beyond it the oldest are dropped
    #[arg(long, default_value_t = 100_000, value_name = "N")]
    buffer: usize,
    #[command(flatten)]
    logs: logging::Logs,
    #[command(flatten)]
    connection: Connection,
}

impl Reporting {
    /// The server need not be up yet.
    pub fn start(&self) -> Result<Reporter> {
        self.logs.start();
        Ok(Reporter::with_capacity(
            self.connection.client()?,
            self.buffer,
        ))
    }

    /// Calls `measure` after `delay`, and then every `interval`.
    pub async fn repeat(
        &self,
        delay: Duration,
        interval: Duration,
        mut measure: impl AsyncFnMut(),
    ) {
        let mut ticks = tokio::time::interval_at(Instant::now() + delay, interval);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
        for _ in 0..self.count.unwrap_or(u64::MAX) {
            ticks.tick().await;
            measure().await;
        }
    }
}

/// Runs `work` until it ends or a signal comes, and then sends what is left.
pub async fn until_stopped(reporter: &Reporter, work: impl Future) -> Result<()> {
    let stop = stop_signal()?;
    tokio::select! {
        _ = work => {}
        () = stop => {}
    }
    ensure!(
        reporter.flush(FLUSH_TIME).await,
        "the last measurements did not reach the server; check --server"
    );
    if reporter.dropped() > 0 {
        tracing::warn!(
            count = reporter.dropped(),
            "observations were dropped or rejected"
        );
    }
    Ok(())
}
