//! Questions that only a node which holds the series can answer, and how they reach one.

use std::sync::Arc;

use futures_util::future::try_join_all;
use serde::{Serialize, de::DeserializeOwned};

use super::{
    Engine, Error, Needs, Result, accuracy, admission, cache, catalog, inference, ranking, recommend, snapshot,
    training, transfer,
};
use crate::series::Shard;

/// The warning on a forecast from a node that could not make sure of being up to date.
pub const UNCONFIRMED: &str =
    "unconfirmed: the cluster's log is out of reach or ahead, so the newest observations may be missing";

/// So many of the longest keys fit into one call between nodes.
pub const KEYS_IN_A_CALL: usize = 300;

/// Nodes of two releases meet during an upgrade, so a query whose fields or answer change takes a new name.
pub trait Query: Clone + Serialize + DeserializeOwned + Send + Sync + 'static {
    type Answer: Serialize + DeserializeOwned + Send + 'static;
    const NAME: &'static str;
    const NEEDS: Needs = Needs::Everything;

    /// Answers from this node's own series of `shard`.
    fn answer(self, engine: Arc<Engine>, shard: Shard) -> impl Future<Output = Result<Self::Answer>> + Send;

    /// Adds [`UNCONFIRMED`] to an answer.
    fn caution(_answer: &mut Self::Answer) {}
}

pub fn encode(value: &impl Serialize) -> Result<Vec<u8>> {
    postcard::to_stdvec(value)
        .map_err(|error| Error::Internal(format!("cannot encode a message for the cluster: {error}")))
}

fn unreadable(error: impl std::fmt::Display) -> Error {
    Error::Unavailable(format!("two nodes do not understand each other ({error}); run one release on all"))
}

impl Engine {
    async fn answer_here<Q: Query>(self: &Arc<Self>, shard: Shard, query: Q) -> Result<Q::Answer> {
        let Some(peers) = self.peers().filter(|_| Q::NEEDS != Needs::Nothing) else {
            return query.answer(Arc::clone(self), shard).await;
        };
        let unable = |cause: &str| Error::Unavailable(format!("node {} {cause}", peers.index()));
        let ensure_whole = || peers.is_whole(shard).then_some(()).ok_or_else(|| unable("is still catching up"));
        let unconfirmed =
            || unable("cannot make sure that it is up to date, since the brokers lack a quorum or it lags");
        ensure_whole()?;
        let confirmed = peers.catch_up(shard, Q::NEEDS).await;
        if !confirmed && Q::NEEDS == Needs::Everything {
            return Err(unconfirmed());
        }
        let outcome = query.answer(Arc::clone(self), shard).await;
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

    pub(super) async fn ask_node<Q: Query>(self: &Arc<Self>, node: u16, shard: Shard, query: Q) -> Result<Q::Answer> {
        let Some(peers) = self.peers().filter(|peers| peers.index() != node) else {
            return self.answer_here(shard, query).await;
        };
        let reply = peers.call(node, encode(&(Q::NAME, shard, query))?).await?;
        postcard::from_bytes::<Result<Q::Answer>>(&reply).map_err(unreadable)?
    }

    /// Asks one of a shard's nodes, and the other if that one cannot answer.
    pub(super) async fn ask<Q: Query>(self: &Arc<Self>, shard: Shard, query: Q) -> Result<Q::Answer> {
        let Some(peers) = self.peers() else { return query.answer(Arc::clone(self), shard).await };
        let mut causes = Vec::new();
        for node in peers.holders(shard) {
            // Boxed, so that a single node's calls do not carry its size.
            match Box::pin(self.ask_node(node, shard, query.clone())).await {
                Err(Error::Unavailable(cause)) => causes.push(cause),
                outcome => return outcome,
            }
        }
        Err(Error::Unavailable(format!(
            "the series of shard {} are out of reach: {}",
            shard.index,
            causes.join(", and ")
        )))
    }

    /// The answers of all shards. If one is missing, there is none.
    pub(super) async fn gather<Q: Query>(self: &Arc<Self>, query: Q) -> Result<Vec<Q::Answer>> {
        try_join_all(Shard::all(self.shard_count()).map(|shard| self.ask(shard, query.clone()))).await
    }

    async fn answer_encoded<Q: Query>(self: &Arc<Self>, shard: Shard, query: &[u8]) -> Result<Vec<u8>> {
        encode(&Ok::<_, Error>(self.answer_here(shard, postcard::from_bytes::<Q>(query).map_err(unreadable)?).await?))
    }

    async fn dispatch(self: &Arc<Self>, request: &[u8]) -> Result<Vec<u8>> {
        let ((name, shard), query): ((&str, Shard), _) = postcard::take_from_bytes(request).map_err(unreadable)?;
        macro_rules! one_of {
            ($($query:ty),*) => {
                $(if name == <$query>::NAME {
                    return Box::pin(self.answer_encoded::<$query>(shard, query)).await;
                })*
            };
        }
        one_of!(accuracy::Records, admission::Admit, cache::NewestRequest, cache::NextWindows);
        one_of!(
            catalog::Keys,
            catalog::List,
            catalog::Read,
            catalog::Reduce,
            catalog::Summarize,
            catalog::TrainingData
        );
        one_of!(inference::TypicalLevels, ranking::Hosts, recommend::Usage, snapshot::Prepare, training::Train);
        one_of!(transfer::Applied, transfer::Export);
        Err(unreadable(format!("{name} is no known query")))
    }

    /// The reply to another node's [`Peers::call`](super::Peers::call).
    pub async fn answer(self: &Arc<Self>, request: &[u8]) -> Vec<u8> {
        self.dispatch(request).await.or_else(|error| encode(&Err::<(), _>(error))).unwrap_or_default()
    }
}
