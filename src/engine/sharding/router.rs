//! Sends a query to its shard's holders, and answers it here only when this node is fit to.

use std::sync::{Arc, OnceLock};

use futures_util::future::try_join_all;

use super::{Consistency, Peers, Query, encode, query::unreadable, versions::Versions};
use crate::{
    engine::{Error, Result},
    series::{SeriesKey, Shard},
};

#[derive(Default)]
pub struct Router {
    peers: OnceLock<Arc<dyn Peers>>,
    pub(super) versions: Versions,
}

impl Router {
    pub fn join(&self, peers: Arc<dyn Peers>) {
        self.peers.set(peers).ok();
    }

    /// A single node has none.
    pub fn peers(&self) -> Option<&dyn Peers> {
        self.peers.get().map(Arc::as_ref)
    }

    pub fn shard_count(&self) -> u16 {
        self.peers().map_or(1, Peers::count)
    }

    pub fn shards(&self) -> impl Iterator<Item = Shard> + use<> {
        Shard::all(self.shard_count())
    }

    pub fn shard_of(&self, key: &SeriesKey) -> Shard {
        Shard::of(SeriesKey::name_in(key.packed()), self.shard_count())
    }

    pub(super) async fn answer_here<Q: Query>(
        &self,
        part: &Arc<Q::Part>,
        shard: Shard,
        query: Q,
    ) -> Result<Q::Answer> {
        let Some(peers) = self
            .peers()
            .filter(|_| Q::CONSISTENCY != Consistency::Unchecked)
        else {
            return query.answer(Arc::clone(part), shard).await;
        };
        let unable = |cause: &str| Error::Unavailable(format!("node {} {cause}", peers.index()));
        let ensure_whole = || {
            peers
                .is_whole(shard)
                .then_some(())
                .ok_or_else(|| unable("is still catching up"))
        };
        let unconfirmed = || {
            unable(
                "cannot make sure that it is up to date, since the brokers lack a \
                 quorum or it lags",
            )
        };

        ensure_whole()?;
        let confirmed = peers.catch_up(shard, Q::CONSISTENCY).await;
        if !confirmed && Q::CONSISTENCY == Consistency::Strong {
            return Err(unconfirmed());
        }
        let outcome = query.answer(Arc::clone(part), shard).await;
        ensure_whole()?;
        match outcome {
            Ok(mut answer) if !confirmed => {
                Q::caution(&mut answer);
                Ok(answer)
            }
            Err(Error::NotFound(_)) if !confirmed => Err(unconfirmed()),
            outcome => outcome,
        }
    }

    pub async fn ask_node<Q: Query>(
        &self,
        part: &Arc<Q::Part>,
        node: u16,
        shard: Shard,
        query: Q,
    ) -> Result<Q::Answer> {
        let Some(peers) = self.peers().filter(|peers| peers.index() != node) else {
            return self.answer_here(part, shard, query).await;
        };
        let reply = peers.call(node, encode(&(Q::NAME, shard, query))?).await?;
        postcard::from_bytes::<Result<Q::Answer>>(&reply).map_err(unreadable)?
    }

    /// Asks one of a shard's nodes, and the other if that one cannot answer. `part` is this node's.
    pub async fn ask<Q: Query>(
        &self,
        part: &Arc<Q::Part>,
        shard: Shard,
        query: Q,
    ) -> Result<Q::Answer> {
        let Some(peers) = self.peers() else {
            return query.answer(Arc::clone(part), shard).await;
        };
        let mut causes = Vec::new();
        for node in peers.holders(shard) {
            // Boxed, so that a single node's calls do not carry its size.
            match Box::pin(self.ask_node(part, node, shard, query.clone())).await {
                Err(Error::Unavailable(cause)) => causes.push(cause),
                outcome => return outcome,
            }
        }
        let causes = causes.join(", and ");
        Err(Error::Unavailable(format!(
            "the series of shard {} are out of reach: {causes}",
            shard.index
        )))
    }

    /// Asks a node that holds `key`.
    pub async fn ask_about<Q: Query>(
        &self,
        part: &Arc<Q::Part>,
        key: &SeriesKey,
        query: Q,
    ) -> Result<Q::Answer> {
        self.ask(part, self.shard_of(key), query).await
    }

    /// The answers of all shards. If one is missing, there is none.
    pub async fn gather<Q: Query>(&self, part: &Arc<Q::Part>, query: Q) -> Result<Vec<Q::Answer>> {
        try_join_all(
            self.shards()
                .map(|shard| self.ask(part, shard, query.clone())),
        )
        .await
    }
}
