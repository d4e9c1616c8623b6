//! The signals that ask a long-running subcommand to stop.

use anyhow::Result;
use tokio::signal::unix::{SignalKind, signal};

/// Starts listening for SIGTERM and SIGINT at once. The future ends at the first of them.
pub fn stop_signal() -> Result<impl Future<Output = ()>> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}
