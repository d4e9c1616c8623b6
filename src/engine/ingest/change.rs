//! A message of a shard's log.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use crate::series::{
    Sample,
    cache::{CacheLog, CacheRequest},
    combine::Feed,
};

/// Logs outlast an upgrade, and refer to positions in this list: add at its end.
#[derive(Serialize, Deserialize)]
pub enum Change<'a> {
    Samples(#[serde(borrow)] Vec<(&'a str, Cow<'a, [Sample]>)>),
    /// It always has an id, so that a copy of the cache which has already taken it does not take it
    /// again.
    Requests {
        key: &'a str,
        batch_id: u64,
        requests: Cow<'a, [CacheRequest]>,
    },
    CacheLog {
        key: &'a str,
        log: Cow<'a, CacheLog>,
    },
    /// With a time, the series is dropped only if that is still its newest.
    Delete {
        key: &'a str,
        if_newest_ms: Option<i64>,
    },
    Feeds(#[serde(borrow)] Vec<(&'a str, Cow<'a, Feed>)>),
    /// These series were idle when the log had been applied up to message `seen`. Each is dropped
    /// unless a later message has written to it.
    Expire {
        #[serde(borrow)]
        keys: Vec<&'a str>,
        seen: u64,
    },
}

#[cfg(test)]
mod tests {
    #[test]
    fn changes_in_the_log_keep_their_encoding() {
        crate::testing::pins::check::<super::Change<'_>>("log change");
    }
}
