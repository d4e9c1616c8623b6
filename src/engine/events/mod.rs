//! Keeps users' events: on disk, on every node, and in force for each series.
//!
//! They are few and seldom change, so every node has them all. A change is stored here and then handed
//! to the other nodes, and nodes compare their ledgers every few seconds for what one of them missed.

mod ledger;

use std::{collections::BTreeMap, path::Path, sync::Arc, time::Duration};

use futures_util::future::join_all;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use self::ledger::{Change, Ledger};
use super::{
    Error, Result,
    clock::now_ms,
    local::{LocalStore, Staleness},
    off_thread,
    sharding::{Consistency, Dispatcher, Query, Router},
};
use crate::{
    series::{SeriesKey, Shard, event::Event},
    store,
};

const MAX_EVENTS: usize = 1000;
const MAX_SPANS_IN_ALL: usize = 20_000;
const BETWEEN_COMPARISONS: Duration = Duration::from_secs(3);
/// A change is acknowledged once so many nodes have stored it, as many as hold a series.
const COPIES: usize = 2;

pub struct EventKeeper {
    local: Arc<LocalStore>,
    router: Arc<Router>,
    from_settings: Vec<Arc<Event>>,
    /// Held from before a change is stored until it is in force.
    ledger: Mutex<Ledger>,
    /// Changes through this node take turns, so that its bounds hold.
    turn: tokio::sync::Mutex<()>,
}

/// Hands a node some changes. It answers with its whole ledger, unless that then has this digest.
#[derive(Clone, Serialize, Deserialize)]
struct Exchange {
    changes: Ledger,
    digest: u64,
}

impl Query for Exchange {
    type Part = EventKeeper;
    type Answer = Ledger;
    const NAME: &'static str = "events";
    const CONSISTENCY: Consistency = Consistency::Unchecked;

    async fn answer(self, keeper: Arc<EventKeeper>, _: Shard) -> Result<Ledger> {
        let ledger = keeper.take(self.changes).await?;
        Ok(if ledger.digest() == self.digest {
            Ledger::default()
        } else {
            ledger
        })
    }
}

fn check_bounds<'a>(events: impl Iterator<Item = &'a Arc<Event>>) -> Result<()> {
    let (count, spans) = events.fold((0, 0), |(count, spans), event| {
        (count + 1, spans + event.spans_ms.len())
    });
    if count > MAX_EVENTS || spans > MAX_SPANS_IN_ALL {
        return Err(Error::Exhausted(format!(
            "that makes {count} events with {spans} spans, and the limits are {MAX_EVENTS} and \
             {MAX_SPANS_IN_ALL}; delete some"
        )));
    }
    Ok(())
}

impl EventKeeper {
    /// Puts the stored events and those of the settings in force.
    pub(super) fn open(
        local: &Arc<LocalStore>,
        router: &Arc<Router>,
        from_settings: &[Event],
    ) -> Result<Arc<Self>> {
        let keeper = Self {
            local: Arc::clone(local),
            router: Arc::clone(router),
            from_settings: from_settings.iter().cloned().map(Arc::new).collect(),
            ledger: Mutex::new(store::read_events(&local.data_dir)?),
            turn: tokio::sync::Mutex::default(),
        };
        check_bounds(keeper.from_settings.iter())?;
        keeper.enforce(&keeper.ledger.lock());
        Ok(Arc::new(keeper))
    }

    pub(super) fn register(self: &Arc<Self>, dispatcher: &mut Dispatcher) {
        dispatcher.add::<Exchange>(self);
    }

    pub fn is_from_settings(&self, name: &str) -> bool {
        self.from_settings.iter().any(|event| event.name == name)
    }

    /// By name, and with a `key` only those about that series.
    pub fn list(&self, key: Option<&SeriesKey>) -> Vec<Arc<Event>> {
        let mut events = self.local.events.all();
        events.retain(|event| key.is_none_or(|key| event.scope.holds(key)));
        events
    }

    /// Of two with one name, that of the settings counts.
    fn enforce(&self, ledger: &Ledger) {
        let named = ledger
            .events()
            .chain(&self.from_settings)
            .map(|event| (&event.name, event));
        let by_name: BTreeMap<_, _> = named.collect();
        let before = self.local.events.all();
        let after: Vec<Arc<Event>> = by_name.into_values().cloned().collect();
        let only_in = |own: &[Arc<Event>], other: &[Arc<Event>]| -> Vec<Arc<Event>> {
            own.iter()
                .filter(|event| !other.contains(event))
                .cloned()
                .collect()
        };
        let changed = [only_in(&before, &after), only_in(&after, &before)].concat();
        self.local.events.replace(after);
        for series in self.local.registry.all() {
            if !changed.iter().any(|event| event.scope.holds(&series.key)) {
                continue;
            }
            let mut lookout = series.lookout.lock();
            let mut live = series.live.lock();
            let Some(fit) = &mut live.fit else { continue };
            if !fit.adopt(self.local.events.about(&series.key)) {
                continue;
            }
            lookout.stop_ms = None;
            if fit.staleness == Staleness::Misled {
                // Its newest steps are judged again, from the stored episodes on.
                lookout.sentry = None;
            } else if let Some(sentry) = &mut lookout.sentry {
                sentry.adopt(fit.auto.events.events());
            }
        }
    }

    /// Stores what is new of `changes` and puts it in force. Returns the whole ledger.
    async fn take(self: &Arc<Self>, changes: Ledger) -> Result<Ledger> {
        let keeper = Arc::clone(self);
        off_thread(move || {
            let mut ledger = keeper.ledger.lock();
            let merged = ledger.clone().merged(changes);
            if merged.digest() != ledger.digest() {
                store::write_events(&keeper.local.data_dir, &merged)?;
                keeper.enforce(&merged);
                *ledger = merged.clone();
            }
            Ok(merged)
        })
        .await
    }

    /// Hands `changes` to this node and all others, and takes what they know. Gives the others' failures.
    async fn exchange(self: &Arc<Self>, changes: Ledger) -> Result<Vec<Error>> {
        let digest = self.take(changes.clone()).await?.digest();
        let exchange = Exchange { changes, digest };
        let own_index = self.router.peers().map_or(0, |peers| peers.index());
        let others = self
            .router
            .shards()
            .filter(|shard| shard.index != own_index);
        let answers = others.map(|shard| {
            self.router
                .ask_node(self, shard.index, shard, exchange.clone())
        });
        let mut failures = Vec::new();
        for answer in join_all(answers).await {
            match answer {
                Ok(ledger) => drop(self.take(ledger).await?),
                Err(error) => failures.push(error),
            }
        }
        Ok(failures)
    }

    fn ensure_enough_nodes(&self, mut failures: Vec<Error>, outcome: &str) -> Result<()> {
        let nodes = usize::from(self.router.shard_count());
        if let Some(index) = failures.iter().position(Error::is_from_older_node) {
            return Err(failures.swap_remove(index));
        }
        match failures.first() {
            Some(cause) if nodes - failures.len() < COPIES => Err(Error::Unavailable(format!(
                "a change of the events needs {COPIES} nodes, and {cause}; {outcome}"
            ))),
            _ => Ok(()),
        }
    }

    /// Learns what other nodes know, as far as they answer.
    pub async fn catch_up(self: &Arc<Self>) -> Result<()> {
        self.exchange(Ledger::default()).await.map(drop)
    }

    /// The body of a cluster node's task.
    pub async fn keep_up(self: Arc<Self>) {
        loop {
            tokio::time::sleep(BETWEEN_COMPARISONS).await;
            if let Err(error) = self.catch_up().await {
                tracing::warn!(%error, "cannot store the other nodes' events");
            }
        }
    }

    async fn change(self: &Arc<Self>, name: String, event: Option<Event>) -> Result<()> {
        if self.is_from_settings(&name) {
            return Err(Error::Precondition(format!(
                "the event {name:?} is from the server's settings; change it there"
            )));
        }
        let _turn = self.turn.lock().await;
        // So the stamp lies after those of all changes that were acknowledged, whatever the clocks say.
        self.ensure_enough_nodes(
            self.exchange(Ledger::default()).await?,
            "nothing was changed",
        )?;
        let known = self.take(Ledger::default()).await?;
        let is_deletion = event.is_none();
        if is_deletion && !known.has(&name) {
            return Err(Error::NotFound(format!(
                "there is no event {name:?}; see `loadcast events list`"
            )));
        }
        let change = Change {
            stamp: known.next_stamp(
                now_ms(),
                self.router.peers().map_or(0, |peers| peers.index()),
            ),
            event: event.map(Arc::new),
        };
        let changes = Ledger([(name, change)].into());
        if !is_deletion {
            check_bounds(
                known
                    .merged(changes.clone())
                    .events()
                    .chain(&self.from_settings),
            )?;
        }
        self.ensure_enough_nodes(
            self.exchange(changes).await?,
            "it may take effect all the same",
        )
    }

    /// `event` is checked.
    pub async fn put(self: &Arc<Self>, event: Event) -> Result<()> {
        self.change(event.name.clone(), Some(event)).await
    }

    pub async fn delete(self: &Arc<Self>, name: String) -> Result<()> {
        self.change(name, None).await
    }

    /// Gives the store in `folder` all that the cluster knows.
    pub(super) async fn copy_to(self: &Arc<Self>, folder: &Path) -> Result<()> {
        self.catch_up().await?;
        let (ledger, folder) = (self.take(Ledger::default()).await?, folder.to_owned());
        off_thread(move || Ok(store::write_events(&folder, &ledger)?)).await
    }

    /// Puts the events of the store in `folder`, but for those that the settings name.
    pub(super) async fn put_those_of(self: &Arc<Self>, folder: &Path) -> Result<()> {
        let folder = folder.to_owned();
        let ledger: Ledger = off_thread(move || Ok(store::read_events(&folder)?)).await?;
        for event in ledger
            .events()
            .filter(|event| !self.is_from_settings(&event.name))
        {
            self.put(Event::clone(event)).await?;
        }
        Ok(())
    }
}
