//! Keeps a shard's stream within its size, by dropping what its holders have applied.
//!
//! A full stream refuses new messages, so the brokers never drop one to make room.

use std::{sync::Arc, time::Duration};

use super::log::Logs;
use crate::{engine::Replica, series::Shard};

const INTERVAL: Duration = Duration::from_millis(500);
/// At these shares of its size, a stream drops what both holders have applied, and then what the
/// one that answers has.
const HALF_FULL: f64 = 0.5;
const NEARLY_FULL: f64 = 0.8;

pub async fn trim(logs: Arc<Logs>, replica: Arc<Replica>, shard: Shard, other_holder: u16) {
    loop {
        tokio::time::sleep(INTERVAL).await;
        let Some(usage) = logs.usage(shard).await else {
            continue;
        };
        if usage.filled < HALF_FULL {
            logs.ensure_bounded(usage).await;
            continue;
        }
        let own = replica.position(shard);
        let applied = match replica.position_on(other_holder, shard).await {
            Ok(theirs) => own.min(theirs),
            Err(error) if usage.filled >= NEARLY_FULL && own >= usage.first => {
                tracing::error!(%error, shard = shard.index, node = other_holder,
                    "the stream is nearly full, so it drops messages that an absent node lacks; \
                     that node will copy the shard from this one");
                own
            }
            Err(_) => continue,
        };
        if applied >= usage.first {
            logs.drop_through(shard, applied).await;
        }
    }
}
