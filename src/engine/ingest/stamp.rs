//! What ends each message of a shard's log: its version, and when it was sent.
//!
//! A paused broker can deliver a write long after its sender was told that it failed, and so after
//! a later one. The stamps show such a write to be late, and it then replaces nothing.

use std::{
    sync::atomic::{AtomicI64, Ordering::Relaxed},
    time::Duration,
};

use crate::engine::{clock::now_ms, sharding::VERSION};

/// A write is acknowledged only within the first of these times. It is late if the log holds one that
/// was sent the second after it. An unconfirmed write is refused only after the third, so that it is
/// late beside any write that its sender makes next. The gaps allow for differences between clocks.
pub const CONFIRM_WITHIN: Duration = Duration::from_secs(4);
const LATE_AFTER_MS: i64 = 5000;
pub const REFUSE_AFTER: Duration = Duration::from_secs(6);

const MARK: [u8; 3] = *b"\xffLC";

/// A message that an old log holds from the first release has none.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stamp {
    pub version: u8,
    pub sent_at_ms: i64,
}

impl Stamp {
    pub fn append_to(self, message: &mut Vec<u8>) {
        message.extend(self.sent_at_ms.to_le_bytes());
        message.push(self.version);
        message.extend(MARK);
    }

    pub fn at_end_of(message: &[u8]) -> Option<Self> {
        let (&version, rest) = message.strip_suffix(&MARK)?.split_last()?;
        let sent_at_ms = i64::from_le_bytes(*rest.last_chunk()?);
        Some(Self {
            version,
            sent_at_ms,
        })
    }

    pub fn is_late_after(self, latest_ms: i64) -> bool {
        self.sent_at_ms < latest_ms.saturating_sub(LATE_AFTER_MS)
    }
}

/// The wall clock, moved up to that of any node which is seen to be ahead.
#[derive(Default)]
pub struct StampClock {
    ahead_ms: AtomicI64,
}

impl StampClock {
    pub fn stamp(&self) -> Stamp {
        Stamp {
            version: VERSION,
            sent_at_ms: now_ms().saturating_add(self.ahead_ms.load(Relaxed)),
        }
    }

    pub fn keep_up_with(&self, sent_at_ms: i64) {
        self.ahead_ms
            .fetch_max(sent_at_ms.saturating_sub(now_ms()), Relaxed);
    }
}
