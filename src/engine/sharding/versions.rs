//! Which version of the messages between nodes each node speaks. During an upgrade they differ.

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use futures_util::future::join_all;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::{Consistency, Query, Router};
use crate::{
    engine::{Error, Result},
    series::Shard,
};

/// Raise it when nodes must not send something until its readers understand it.
pub const VERSION: u8 = 3;
/// The first release has no answer to [`AskVersion`], and says so in these words.
const FIRST_VERSION: u8 = 1;
pub(super) const UNKNOWN_QUERY: &str = "is no known query";
/// An older or silent node is asked again after this long.
const TRUSTED_FOR: Duration = Duration::from_secs(3);

#[derive(Clone, Serialize, Deserialize)]
pub struct AskVersion;

impl Query for AskVersion {
    type Part = ();
    type Answer = u8;
    const NAME: &'static str = "version";
    const CONSISTENCY: Consistency = Consistency::Unchecked;

    async fn answer(self, _: Arc<()>, _: Shard) -> Result<u8> {
        Ok(VERSION)
    }
}

struct Heard {
    /// Unset if the node has never answered.
    version: Option<u8>,
    at: Instant,
}

#[derive(Default)]
pub struct Versions(Mutex<HashMap<u16, Heard>>);

impl Error {
    /// Whether a node was asked something that came after its release.
    pub(in crate::engine) fn is_from_older_node(&self) -> bool {
        matches!(self, Self::Unavailable(cause) if cause.contains(UNKNOWN_QUERY))
    }
}

impl Router {
    async fn version_of(&self, node: u16, shard: Shard) -> Option<u8> {
        let last = match self.versions.0.lock().get(&node) {
            // A store cannot go back to an older release.
            Some(heard) if heard.version >= Some(VERSION) || heard.at.elapsed() < TRUSTED_FOR => {
                return heard.version;
            }
            heard => heard.and_then(|heard| heard.version),
        };
        let version = match self.ask_node(&Arc::new(()), node, shard, AskVersion).await {
            Ok(version) => Some(version),
            Err(error) if error.is_from_older_node() => Some(FIRST_VERSION),
            Err(_) => last,
        };
        let at = Instant::now();
        self.versions.0.lock().insert(node, Heard { version, at });
        version
    }

    /// A cluster is upgraded in place from the previous release only. A silent node is not known to be
    /// too old.
    pub async fn ensure_no_node_is_too_old(&self) -> Result<()> {
        let version_of_node = |shard: Shard| self.version_of(shard.index, shard);
        let versions = join_all(self.shards().map(version_of_node)).await;
        match versions
            .iter()
            .position(|version| *version == Some(FIRST_VERSION))
        {
            Some(node) => Err(Error::Precondition(format!(
                "node {node} runs the first release, which cannot work beside this one; \
             stop all nodes, and start them again with this release"
            ))),
            None => Ok(()),
        }
    }

    pub async fn has_older_holder(&self, shard: Shard) -> bool {
        for node in shard.holders() {
            if self
                .version_of(node, shard)
                .await
                .is_some_and(|version| version < VERSION)
            {
                return true;
            }
        }
        false
    }
}
