//! The running service without its protocols: live state, ingest, training and forecasts.
//!
//! Locks are taken in this order: the sealing turn or a series' `training`, the journal, a series' `io`, the registry, a series' `live`.

#[path = "local/accuracy.rs"]
mod accuracy;
#[path = "ingest/admission.rs"]
mod admission;
#[path = "forecast/ahead.rs"]
mod ahead;
#[path = "analysis/backtest.rs"]
mod backtest;
#[path = "backup/mod.rs"]
mod backup;
#[path = "ingest/batch.rs"]
mod batch;
#[path = "local/cache.rs"]
mod cache;
#[path = "../decide/candidate.rs"]
mod candidates;
mod catalog;
mod clock;
mod config;
#[path = "analysis/mod.rs"]
mod describe;
mod error;
#[path = "local/fit.rs"]
mod fit;
#[path = "local/history.rs"]
mod history;
#[path = "ranking/inference.rs"]
mod inference;
#[path = "ingest/writer.rs"]
mod ingest;
#[path = "local/live.rs"]
mod live;
#[path = "forecast/medium_term.rs"]
mod medium_term;
#[path = "forecast/pattern.rs"]
mod pattern;
#[path = "sharding/peers.rs"]
mod peers;
#[cfg(test)]
mod pins;
#[path = "training/pool.rs"]
mod pool;
#[path = "sharding/router.rs"]
mod query;
#[path = "ranking/hosts.rs"]
mod ranking;
#[path = "ranking/providers.rs"]
mod recommend;
#[path = "ingest/recovery.rs"]
mod recovery;
#[path = "local/registry.rs"]
mod registry;
#[path = "ingest/publisher.rs"]
mod replication;
#[path = "training/schedule.rs"]
mod schedule;
#[path = "ingest/sealer.rs"]
mod seal;
#[path = "forecast/short_term.rs"]
mod short_term;
#[path = "forecast/snapshot.rs"]
mod snapshot;
#[path = "status.rs"]
mod stats;
#[path = "training/refit.rs"]
mod training;
#[path = "ingest/transfer.rs"]
mod transfer;
mod workers;

use std::{
    collections::BTreeMap,
    sync::{Arc, OnceLock},
};

pub use accuracy::Scored;
pub use ahead::Peak;
pub use backtest::{Progress, Tested};
pub use batch::{Batch, Receipt};
pub use cache::cache_key;
pub use candidates::{Candidate, Evidence};
pub use catalog::{Keys, List};
pub use clock::now_ms;
pub use config::Config;
pub use describe::Description;
pub use error::{Error, Result};
use history::PAGE_SAMPLES;
pub use history::Summary;
use parking_lot::Mutex;
pub use peers::{LogHealth, Needs, Peers};
pub use ranking::HostQuery;
pub use recommend::{AVAILABILITY, Requirement, Usage};
use registry::Series;
pub use short_term::steps_in;
pub use snapshot::{Basis, DEFAULT_LEVELS, Question};
pub use workers::off_thread;

use self::{clock::Uptime, ingest::Intake, pool::Pool, registry::Registry, workers::Workers};
use crate::store::{self, Database, Journal};

pub struct Engine {
    config: Config,
    database: Database,
    /// Held from writing a change until it is applied, so that whoever holds it sees the two agree.
    journal: Mutex<Journal>,
    registry: Registry,
    uptime: Uptime,
    intake: Intake,
    pool: Pool,
    workers: Workers,
    sealing: seal::Progress,
    smoother: ranking::Smoother,
    answers: short_term::Answers,
    peers: OnceLock<Arc<dyn Peers>>,
    /// By shard, how far its log is applied. Changed only by whoever holds the journal.
    positions: Mutex<BTreeMap<u16, u64>>,
    credits: admission::Credits,
    scratch_turn: Arc<tokio::sync::Mutex<()>>,
    pub tallies: stats::Tallies,
}

impl Engine {
    /// Recovers the store and starts the threads. They run until [`Self::close`].
    pub fn open(config: Config) -> Result<Arc<Self>> {
        let store::Opened { database, checkpoint, journal } = store::open(&config.data_dir)?;
        backup::clear_scratch(&config.data_dir);
        let (intake, batches) = Intake::new();
        let engine = Arc::new(Self {
            database,
            journal: Mutex::new(journal),
            registry: Registry::new(checkpoint.next_id),
            uptime: Uptime::resume(checkpoint.uptime_ms),
            intake,
            pool: Pool::default(),
            workers: Workers::default(),
            sealing: seal::Progress::default(),
            smoother: ranking::Smoother::default(),
            answers: short_term::Answers::default(),
            peers: OnceLock::new(),
            positions: Mutex::default(),
            credits: admission::Credits::default(),
            scratch_turn: Arc::default(),
            tallies: stats::Tallies::default(),
            config,
        });
        engine.recover()?;
        engine.spawn("commit", move |engine| engine.commit_batches(batches))?;
        engine.spawn("seal", Self::maintain)?;
        engine.spawn("schedule", Self::schedule_training)?;
        for _ in 0..engine.config.training_threads {
            engine.spawn("train", |engine| engine.pool.work())?;
        }
        Ok(engine)
    }

    fn spawn(self: &Arc<Self>, name: &str, work: impl FnOnce(&Arc<Self>) + Send + 'static) -> Result<()> {
        let engine = Arc::clone(self);
        self.workers.spawn(name, move || work(&engine))
    }

    /// Finishes the writes that were queued, stops the threads, and seals the journal.
    pub fn close(&self) {
        self.workers.ask_to_stop();
        self.intake.close();
        self.pool.close();
        self.workers.join();
        if let Err(error) = self.seal().and_then(|()| Ok(self.database.close()?)) {
            tracing::warn!(%error, "cannot seal the journal; its data is safe, and is replayed at the next start");
        }
    }
}
