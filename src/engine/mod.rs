//! The running service without its protocols: parts that each own their state, and the wiring
//! between them.
//!
//! A part uses only those before it in this order: `local` and `sharding`, `events`, `ingest`, `training`,
//! `catalog`, `forecast`, `ranking`, `fleet`, `planning`, `analysis`, `backup`.
//!
//! Locks are taken in this order: the sealer's turn or a series' `training`, the journal, a series'
//! `scoring` or `io`, the registry, the fleet's findings, a series' `live`. Its `lookout` comes before all these.

mod analysis;
mod backup;
mod catalog;
mod clock;
mod config;
mod counter;
mod error;
mod events;
mod fleet;
mod forecast;
mod ingest;
mod lanes;
mod local;
mod paging;
mod planning;
mod ranking;
mod selection;
mod sharding;
mod sorted;
mod status;
#[cfg(test)]
mod testing;
mod training;
mod workers;

use std::sync::Arc;

use self::{
    analysis::Analysis,
    backup::Backups,
    catalog::Catalog,
    events::EventKeeper,
    fleet::Fleet,
    forecast::Forecasting,
    ingest::{Ingest, Sealer, Upkeep, Writer},
    local::LocalStore,
    planning::Planner,
    ranking::Ranking,
    sharding::{Dispatcher, Router},
    training::Trainer,
    workers::Workers,
};
pub use self::{
    analysis::{Description, Progress, Tested},
    catalog::{Keys, List},
    clock::now_ms,
    config::{Config, SeriesLimits},
    error::{Error, Result},
    fleet::{
        Anomaly, DEFAULT_HORIZON_MS as RISK_HORIZON_MS, Group as AnomalyGroup, Risk, RiskQuestion,
        Selection, Tally, Unjudged,
    },
    forecast::{
        CrossingQuery, CurveQuery, Drawn, PeakQuery, Question, Scaling, ScalingQuery, steps_in,
    },
    ingest::{Batch, CONFIRM_WITHIN, REFUSE_AFTER, Receipt, Replica},
    lanes::{Purpose, Room},
    local::{PAGE_SAMPLES, Scored, Summary, cache_key},
    paging::{Page, Paging, Place},
    planning::{PlanQuestion, PlannedSeries},
    ranking::{HostQuery, Recommendation, Refinements, Usage},
    selection::{Condition, Select},
    sharding::{Consistency, LogHealth, Peers},
    sorted::{Order, SortedList},
    status::Status,
    workers::off_thread,
};

pub struct Engine {
    pub ingest: Arc<Ingest>,
    pub replica: Arc<Replica>,
    pub trainer: Arc<Trainer>,
    pub catalog: Arc<Catalog>,
    pub forecasting: Arc<Forecasting>,
    pub ranking: Arc<Ranking>,
    pub fleet: Arc<Fleet>,
    pub planner: Arc<Planner>,
    pub events: Arc<EventKeeper>,
    pub analysis: Analysis,
    pub backups: Backups,
    local: Arc<LocalStore>,
    writer: Arc<Writer>,
    sealer: Arc<Sealer>,
    router: Arc<Router>,
    dispatcher: Dispatcher,
    workers: Workers,
}

impl Engine {
    /// Recovers the store and starts the threads. They run until [`Self::close`].
    pub fn open(config: Config) -> Result<Arc<Self>> {
        let workers = Workers::default();
        let router = Arc::new(Router::default());
        let writer = Writer::recover(&config, workers.stop_signal())?;
        let local = Arc::clone(writer.local());
        let events = EventKeeper::open(&local, &router, &config.events)?;
        let trainer = Trainer::new(&local, &router, config.training_threads);
        trainer.restore_fits();

        let sealer = Sealer::new(&writer);
        let ingest = Ingest::start(&writer, &router, config.idle_expiry, &workers)?;
        let replica = Replica::new(&writer, &router);
        let catalog = Catalog::new(&local, &router);
        let forecasting = Forecasting::new(&local, &trainer, &router, config.cache_window);
        let ranking = Ranking::new(&local, &forecasting, &router, config.share_smoothing);
        let fleet = Fleet::new(&local, &router);
        let analysis = Analysis::new(&catalog, &trainer, &local);
        let planner = Planner::new(&local, &forecasting, &router);
        let backups = Backups::new(&sealer, &ingest, &events, &router, &config);
        Upkeep::start(&sealer, &writer, &config, &workers)?;
        trainer.start(&workers, config.background_training)?;
        if config.background_training {
            fleet.start(&workers)?;
        }

        let mut dispatcher = Dispatcher::new(&router);
        ingest.register(&mut dispatcher);
        replica.register(&mut dispatcher);
        trainer.register(&mut dispatcher);
        catalog.register(&mut dispatcher);
        forecasting.register(&mut dispatcher);
        ranking.register(&mut dispatcher);
        fleet.register(&mut dispatcher);
        planner.register(&mut dispatcher);
        events.register(&mut dispatcher);
        Ok(Arc::new(Self {
            ingest,
            replica,
            trainer,
            catalog,
            forecasting,
            ranking,
            fleet,
            planner,
            events,
            analysis,
            backups,
            local,
            writer,
            sealer,
            router,
            dispatcher,
            workers,
        }))
    }

    /// From now on, changes go through the cluster's log, and queries to the nodes that hold their
    /// series.
    pub fn join(&self, peers: Arc<dyn Peers>) {
        self.router.join(peers);
    }

    /// Fails if a node that answers is of a release that this one cannot work beside.
    pub async fn ensure_no_node_is_too_old(&self) -> Result<()> {
        self.router.ensure_no_node_is_too_old().await
    }

    /// Runs a task that the server cannot go on without, so that its panic fails the health check.
    pub async fn vital(self: Arc<Self>, work: &'static str, task: impl Future<Output = ()>) {
        let _vital = self.writer.vitals.watch(work);
        task.await;
    }

    /// The reply to another node's [`Peers::call`].
    pub async fn answer(&self, request: &[u8]) -> Vec<u8> {
        self.dispatcher.answer(request).await
    }

    /// The series on this node.
    pub fn series_count(&self) -> usize {
        self.local.registry.count()
    }

    /// Finishes the writes that were queued, stops the threads, and seals the journal.
    pub fn close(&self) {
        self.workers.ask_to_stop();
        self.ingest.close();
        self.trainer.close();
        self.workers.join();
        self.sealer.close();
    }
}
