//! Questions about all series at once: what runs out first, and what is unusual.
//!
//! One background thread keeps the `lookout` for anomalies, and another the `watch` over risks. A call
//! first brings the most outdated series up to date, for a bounded time, and then lists what is known.

mod anomalies;
mod finding;
mod lookout;
mod previous_release;
mod risks;
mod watch;

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use futures_util::future::try_join_all;
use serde::{Deserialize, Serialize};
use tokio::sync::Mutex;

use self::{anomalies::ListEpisodes, risks::ListRisks, watch::Watch};
pub use self::{
    anomalies::{Anomalies, Anomaly, Group},
    risks::{DEFAULT_HORIZON_MS, Risk, RiskQuestion, Risks},
};
use super::{
    Result,
    local::{LocalStore, Series},
    paging::Paging,
    sharding::{Dispatcher, Router},
    workers::{Workers, off_thread},
};

/// A series with fewer observations is not judged.
const LEAST_SAMPLES: u64 = 60;
/// A call spends this long on outdated series.
const CALL_TIME: Duration = Duration::from_millis(400);
/// A call about at most so many series spends longer on those that matter most.
const FEW_SERIES: usize = 1000;
const CALL_TIME_FOR_FEW: Duration = Duration::from_secs(10);

fn call_time(series_count: usize, matters_most: bool) -> Duration {
    if matters_most && series_count <= FEW_SERIES {
        CALL_TIME_FOR_FEW
    } else {
        CALL_TIME
    }
}

/// Which series a question is about. An empty field keeps all.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Selection {
    pub metric: String,
    /// Part of a name.
    pub filter: String,
}

impl Selection {
    fn holds(&self, series: &Series) -> bool {
        (self.metric.is_empty() || series.key.metric() == self.metric)
            && series.key.mentions(&self.filter)
    }
}

/// Why a series was not judged.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Unjudged {
    TooShort,
    Ended,
    /// Its metric has a limit only for shares, and its values are none.
    NoLimit,
    Waiting,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Tally {
    pub judged: u64,
    /// In the order of [`Unjudged`].
    unjudged: [u64; 4],
}

impl Tally {
    /// From each series' reason, if it was not judged.
    fn of(reasons: impl Iterator<Item = Option<Unjudged>>) -> Self {
        let mut tally = Self::default();
        for reason in reasons {
            *reason.map_or(&mut tally.judged, |reason| {
                &mut tally.unjudged[reason as usize]
            }) += 1;
        }
        tally
    }

    fn sum(tallies: impl Iterator<Item = Self>) -> Self {
        tallies.fold(Self::default(), |sum, own| Self {
            judged: sum.judged + own.judged,
            unjudged: std::array::from_fn(|reason| sum.unjudged[reason] + own.unjudged[reason]),
        })
    }

    pub fn unjudged_for(&self, reason: Unjudged) -> u64 {
        self.unjudged[reason as usize]
    }

    pub fn unjudged(&self) -> u64 {
        self.unjudged.iter().sum()
    }
}

/// Calls of one kind take turns, so that each gains from the work of those before it. Alerts rest on
/// the first two, which therefore never wait for the third.
#[derive(Clone, Copy)]
enum Turn {
    Anomalies,
    DefaultRisks,
    OtherRisks,
}

pub struct Fleet {
    local: Arc<LocalStore>,
    router: Arc<Router>,
    watch: Arc<Watch>,
    turns: [Arc<Mutex<()>>; 3],
}

impl Fleet {
    pub(super) fn new(local: &Arc<LocalStore>, router: &Arc<Router>) -> Arc<Self> {
        Arc::new(Self {
            local: Arc::clone(local),
            router: Arc::clone(router),
            watch: Arc::default(),
            turns: Default::default(),
        })
    }

    pub(super) fn start(&self, workers: &Workers) -> Result<()> {
        let (local, stop) = (Arc::clone(&self.local), workers.stop_signal());
        workers.spawn("lookout", move || lookout::keep_watch(&local, &stop))?;
        let (local, stop) = (Arc::clone(&self.local), workers.stop_signal());
        let watch = Arc::clone(&self.watch);
        workers.spawn("watch", move || watch.keep_current(&local, &stop))
    }

    pub(super) fn register(self: &Arc<Self>, dispatcher: &mut Dispatcher) {
        dispatcher.add::<ListRisks>(self);
        dispatcher.add::<ListEpisodes>(self);
        previous_release::register(self, dispatcher);
    }

    /// `work` is told when the call came, and bounds its own time from then.
    async fn survey<T: Send + 'static>(
        self: Arc<Self>,
        turn: Turn,
        work: impl FnOnce(&Self, Instant) -> T + Send + 'static,
    ) -> Result<T> {
        let asked_at = Instant::now();
        let turn = Arc::clone(&self.turns[turn as usize]).lock_owned().await;
        off_thread(move || {
            let _turn = turn;
            Ok(work(&self, asked_at))
        })
        .await
    }

    pub async fn risks(
        self: &Arc<Self>,
        question: RiskQuestion,
        filter: String,
        paging: Paging,
    ) -> Result<Risks> {
        question.check()?;
        let query = ListRisks {
            question,
            filter,
            paging,
        };
        let of_shards = self
            .router
            .shards()
            .map(|shard| previous_release::ask_risks(self, shard, &query));
        Ok(Risks::merge(try_join_all(of_shards).await?, &query.paging))
    }

    /// With `since_ms`, also those that ended after it.
    pub async fn anomalies(
        self: &Arc<Self>,
        selection: Selection,
        since_ms: Option<i64>,
        paging: Paging,
    ) -> Result<Anomalies> {
        let query = ListEpisodes {
            selection,
            since_ms,
            paging,
        };
        let of_shards = self
            .router
            .shards()
            .map(|shard| previous_release::ask_episodes(self, shard, &query));
        Ok(Anomalies::merge(
            try_join_all(of_shards).await?,
            &query.paging,
        ))
    }
}
