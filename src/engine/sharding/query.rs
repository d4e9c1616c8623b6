//! A question that only a node which holds the series can answer.

use std::sync::Arc;

use serde::{Serialize, de::DeserializeOwned};

use super::Consistency;
use crate::{
    engine::{Error, Result},
    series::Shard,
};

/// The warning on a forecast from a node that could not make sure of being up to date.
pub const UNCONFIRMED: &str = "unconfirmed: the cluster's log is out of reach or ahead, so the \
     newest observations may be missing";
/// So many of the longest keys fit into one call between nodes.
pub const KEYS_IN_A_CALL: usize = 300;

/// Nodes of two releases meet during an upgrade, so a query whose fields or answer change takes a
/// new name, unless the change is [`super::Appended`].
pub trait Query: Clone + Serialize + DeserializeOwned + Send + Sync + 'static {
    /// The part of the engine that answers it.
    type Part: Send + Sync + 'static;
    type Answer: Serialize + DeserializeOwned + Send + 'static;
    const NAME: &'static str;
    const CONSISTENCY: Consistency = Consistency::Strong;

    /// Answers from this node's own series of `shard`.
    fn answer(
        self,
        part: Arc<Self::Part>,
        shard: Shard,
    ) -> impl Future<Output = Result<Self::Answer>> + Send;

    /// Adds [`UNCONFIRMED`] to an answer.
    fn caution(_answer: &mut Self::Answer) {}
}

pub fn encode(value: &impl Serialize) -> Result<Vec<u8>> {
    postcard::to_stdvec(value).map_err(|error| {
        Error::Internal(format!("cannot encode a message for the cluster: {error}"))
    })
}

pub(super) fn unreadable(error: impl std::fmt::Display) -> Error {
    Error::Unavailable(format!(
        "two nodes do not understand each other ({error}); this needs all nodes to be upgraded"
    ))
}

/// Checks that a query and its answer travel as they did when they got their name.
#[cfg(test)]
#[track_caller]
pub fn check_pins<Q: Query>() {
    use crate::testing::pins;
    pins::check::<(&str, Shard, Q)>(&format!("query {}", Q::NAME));
    pins::check::<Result<Q::Answer>>(&format!("answer {}", Q::NAME));
}
