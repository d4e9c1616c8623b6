//! What the engine tells its operators, gathered from its parts.

use super::{Engine, LogHealth, Peers, training::TrainingStatus};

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
    pub damaged_reads: u64,
    pub rebuilds: u64,
    pub lost_observations: u64,
    /// Only in a cluster.
    pub log: Option<LogHealth>,
}

impl Engine {
    /// Looks at every series.
    pub fn status(&self) -> Status {
        let database = &self.local.database;
        Status {
            series: self.series_count(),
            accepted: self.ingest.counters.accepted.get(),
            rejected: self.ingest.counters.rejected.get(),
            readings_too_late: self.writer.too_late.get(),
            training: self.trainer.status(),
            journal_bytes: self.writer.journal_bytes(),
            database_bytes: database.bytes(),
            free_bytes: database.free_bytes(),
            seals: self.sealer.seals.get(),
            sealing_fails: self.writer.seal_failure().is_some(),
            damaged_reads: database.damaged_reads(),
            rebuilds: database.rebuilds(),
            lost_observations: database.lost_observations(),
            log: self.router.peers().map(Peers::log_health),
        }
    }
}
