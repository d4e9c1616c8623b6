//! What the engine needs of a cluster.

use futures_util::future::BoxFuture;

use crate::{engine::Result, series::Shard};

/// How much of a shard's log a query needs its node to have applied.
#[derive(Clone, Copy, PartialEq)]
pub enum Consistency {
    /// All that was acknowledged before the query.
    Strong,
    /// The same if that can be had quickly, and otherwise what there is.
    BestEffort,
    /// The query is about the node itself, which answers even while it catches up.
    Unchecked,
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

    /// Waits until this node has applied what the shard's log holds now, and says whether it came
    /// to that.
    fn catch_up(&self, shard: Shard, consistency: Consistency) -> BoxFuture<'_, bool>;

    /// Has another node's dispatcher reply to `request`.
    fn call(&self, node: u16, request: Vec<u8>) -> BoxFuture<'_, Result<Vec<u8>>>;

    /// The outer future ends once the change has its place in the order, and the inner one once it
    /// is replicated.
    fn append(
        &self,
        shard: Shard,
        change: Vec<u8>,
    ) -> BoxFuture<'_, Result<BoxFuture<'static, Result<()>>>>;

    fn log_health(&self) -> LogHealth;
}
