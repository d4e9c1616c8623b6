//! What the engine needs of a cluster. A single node has none.

use std::sync::Arc;

use futures_util::future::BoxFuture;

use super::{Engine, Result};
use crate::series::{SeriesKey, Shard};

/// How much of a shard's log a query needs its node to have applied.
#[derive(Clone, Copy, PartialEq)]
pub enum Needs {
    /// All that was acknowledged before the query.
    Everything,
    /// The same if that can be had quickly, and otherwise what there is.
    WhatThereIs,
    Nothing,
}

pub struct LogHealth {
    /// The messages that this node has yet to apply.
    pub lag: u64,
    pub unreachable: bool,
}

pub trait Peers: Send + Sync {
    fn index(&self) -> u16;

    fn count(&self) -> u16;

    /// A shard's nodes, in the order in which to try them.
    fn holders(&self, shard: Shard) -> [u16; 2];

    /// Whether this node has all series of a shard, if perhaps not their newest changes.
    fn is_whole(&self, shard: Shard) -> bool;

    /// Waits until this node has applied what the shard's log holds now, and says whether it came to that.
    fn catch_up(&self, shard: Shard, needs: Needs) -> BoxFuture<'_, bool>;

    /// Has another node's [`Engine::answer`] reply to `request`.
    fn call(&self, node: u16, request: Vec<u8>) -> BoxFuture<'_, Result<Vec<u8>>>;

    /// The outer future ends once the change has its place in the order, and the inner one once it is replicated.
    fn append(&self, shard: Shard, change: Vec<u8>) -> BoxFuture<'_, Result<BoxFuture<'static, Result<()>>>>;

    fn log_health(&self) -> LogHealth;
}

impl Engine {
    /// From now on, changes go through the cluster's log, and queries to the nodes that hold their series.
    pub fn join(&self, peers: Arc<dyn Peers>) {
        self.peers.set(peers).ok();
    }

    pub(super) fn peers(&self) -> Option<&dyn Peers> {
        self.peers.get().map(Arc::as_ref)
    }

    pub(super) fn shard_count(&self) -> u16 {
        self.peers().map_or(1, Peers::count)
    }

    pub(super) fn shard_of(&self, key: &SeriesKey) -> Shard {
        Shard::of(SeriesKey::name_in(key.packed()), self.shard_count())
    }
}
