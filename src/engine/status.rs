//! What the engine tells its operators, gathered from its parts.

use std::sync::Arc;

use super::{Engine, LogHealth, Peers, Result, local::LocalStore, training::TrainingStatus};

pub struct Status {
    pub series: usize,
    pub accepted: u64,
    pub rejected: u64,
    pub readings_too_late: u64,
    pub training: TrainingStatus,
    pub journal_bytes: u64,
    pub database_bytes: u64,
    pub free_bytes: u64,
    pub seals: u64,
    pub sealing_fails: bool,
    pub refuses_writes: bool,
    pub damaged_reads: u64,
    pub rebuilds: u64,
    pub lost_observations: u64,
    /// Only in a cluster.
    pub log: Option<LogHealth>,
}

impl Engine {
    /// Fails once the server must be restarted.
    pub fn ensure_alive(&self) -> Result<()> {
        self.writer.vitals.ensure_sound()
    }

    /// Fails while this node's store refuses writes. It may wait for a sync of the journal.
    pub fn ensure_writable(&self) -> Result<()> {
        self.writer.ensure_writable()
    }

    /// Hands the status to `report`, away from the async threads.
    pub async fn report<T: Send + 'static>(
        self: Arc<Self>,
        report: impl FnOnce(Status) -> T + Send + 'static,
    ) -> Result<T> {
        let local = Arc::clone(&self.local);
        let estimate = local.time_to_scan();
        local
            .inform(estimate, move |_: &LocalStore| Ok(report(self.status())))
            .await
    }

    /// Looks at every series.
    fn status(&self) -> Status {
        let database = &self.local.database;
        Status {
            series: self.series_count(),
            accepted: self.ingest.counters.accepted.get(),
            rejected: self.ingest.counters.rejected.get(),
            readings_too_late: self.writer.too_late.get(),
            training: self.trainer.status(),
            journal_bytes: self.writer.journal_bytes(),
            database_bytes: self.local.history.bytes(),
            free_bytes: database.room.free_bytes(),
            seals: self.sealer.seals.get(),
            sealing_fails: self.writer.seal_failure().is_some(),
            refuses_writes: self.ensure_writable().is_err(),
            damaged_reads: database.damaged_reads(),
            rebuilds: database.rebuilds(),
            lost_observations: database.lost_observations(),
            log: self.router.peers().map(Peers::log_health),
        }
    }
}
