//! Questions about all series at once: what runs out first, and what is unusual now.
//!
//! Each series has a `finding`, which a background thread keeps current. A call first brings the most
//! outdated ones up to date, for a bounded time, and then lists from the findings alone.

mod anomalies;
mod finding;
mod risks;
mod watch;

use std::{sync::Arc, time::Instant};

use serde::{Deserialize, Serialize};
use tokio::sync::Mutex;

use self::{
    anomalies::ListAnomalies,
    risks::ListRisks,
    watch::{Findings, Watch},
};
pub use self::{
    anomalies::{Anomaly, AnomalyKind},
    risks::{DEFAULT_HORIZON_MS, Risk, RiskQuestion},
};
use super::{
    Result,
    clock::now_ms,
    lanes::{Purpose, READ},
    local::{LocalStore, Series},
    paging::{Page, Paging, Place},
    sharding::{Dispatcher, Router},
    workers::Workers,
};
use crate::series::Shard;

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

#[derive(Serialize, Deserialize)]
pub struct Listing<T> {
    pub page: Page<T>,
    pub judged: u64,
    pub unjudged: u64,
}

/// What a series' finding says to a question.
enum Verdict<T> {
    Unjudged,
    Fine,
    Listed(Place, T),
}

impl<T> Listing<T> {
    fn of(verdicts: impl Iterator<Item = Verdict<T>>, paging: &Paging) -> Self {
        let mut listed = Vec::new();
        let mut fine = 0;
        let mut unjudged = 0;
        for verdict in verdicts {
            match verdict {
                Verdict::Unjudged => unjudged += 1,
                Verdict::Fine => fine += 1,
                Verdict::Listed(place, item) => listed.push((place, item)),
            }
        }
        Self {
            judged: fine + listed.len() as u64,
            unjudged,
            page: paging.page_of(listed),
        }
    }

    fn merge(of_shards: Vec<Self>, paging: &Paging) -> Self {
        Self {
            judged: of_shards.iter().map(|own| own.judged).sum(),
            unjudged: of_shards.iter().map(|own| own.unjudged).sum(),
            page: paging.merge(of_shards.into_iter().map(|own| own.page).collect()),
        }
    }
}

pub struct Fleet {
    local: Arc<LocalStore>,
    router: Arc<Router>,
    watch: Arc<Watch>,
    /// Calls take turns, so that each gains from the work of those before it.
    turn: Arc<Mutex<()>>,
}

impl Fleet {
    pub(super) fn new(local: &Arc<LocalStore>, router: &Arc<Router>) -> Arc<Self> {
        Arc::new(Self {
            local: Arc::clone(local),
            router: Arc::clone(router),
            watch: Arc::default(),
            turn: Arc::default(),
        })
    }

    pub(super) fn start(&self, workers: &Workers) -> Result<()> {
        let watch = Arc::clone(&self.watch);
        let local = Arc::clone(&self.local);
        let stop = workers.stop_signal();
        workers.spawn("watch", move || watch.keep_current(&local, &stop))
    }

    pub(super) fn register(self: &Arc<Self>, dispatcher: &mut Dispatcher) {
        dispatcher.add::<ListRisks>(self);
        dispatcher.add::<ListAnomalies>(self);
    }

    /// Refreshes the findings of the series of `shard` that `keep` takes, and lists by their `verdict`s.
    async fn survey<T: Send + 'static>(
        self: Arc<Self>,
        shard: Shard,
        question: Option<RiskQuestion>,
        keep: impl Fn(&Series) -> bool + Send + 'static,
        verdict: impl Fn(&Series, &Findings, i64) -> Verdict<T> + Send + 'static,
        paging: Paging,
    ) -> Result<Listing<T>> {
        let asked_at = Instant::now();
        let turn = Arc::clone(&self.turn).lock_owned().await;
        let lanes = Arc::clone(&self.local.lanes);
        // The turn bounds these to one at a time, and each bounds its own time, so they count as light.
        lanes
            .run(Purpose::Informing, READ, move || {
                let _turn = turn;
                let mut chosen = self.local.registry.all();
                chosen.retain(|series| keep(series) && shard.holds(&series.key));
                self.watch.refresh_for_call(&chosen, question, asked_at);
                let findings = self.watch.findings();
                let now_ms = now_ms();
                let verdicts = chosen
                    .iter()
                    .map(|series| verdict(series, &findings, now_ms));
                Ok(Listing::of(verdicts, &paging))
            })
            .await
    }

    pub async fn risks(
        self: &Arc<Self>,
        question: RiskQuestion,
        filter: String,
        paging: Paging,
    ) -> Result<Listing<Risk>> {
        question.check()?;
        let query = ListRisks {
            question,
            filter,
            paging: paging.clone(),
        };
        Ok(Listing::merge(
            self.router.gather(self, query).await?,
            &paging,
        ))
    }

    pub async fn anomalies(
        self: &Arc<Self>,
        selection: Selection,
        paging: Paging,
    ) -> Result<Listing<Anomaly>> {
        let query = ListAnomalies {
            selection,
            paging: paging.clone(),
        };
        Ok(Listing::merge(
            self.router.gather(self, query).await?,
            &paging,
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::sharding::check_pins;

    #[test]
    fn queries_keep_their_encoding() {
        check_pins::<ListRisks>();
        check_pins::<ListAnomalies>();
    }
}
