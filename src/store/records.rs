//! What the store keeps about each series, beside its chunks.

use serde::{Deserialize, Serialize};

/// Never reused, so a stray write cannot reach a later series of the same name.
pub type SeriesId = u64;

/// How far the database has got.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Checkpoint {
    /// Journal segments up to this one are sealed.
    pub sealed_segment: u64,
    pub next_id: SeriesId,
    /// How long servers have run on this store in all.
    pub uptime_ms: i64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct SeriesRecord {
    pub key: String,
    /// How many samples it has taken, replaced ones included.
    pub changes: u64,
    /// The store's uptime at its last write.
    pub written_at_ms: i64,
    pub sealed: Sealed,
}

/// What the chunks of a series hold.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Sealed {
    pub count: u64,
    /// No chunk holds a later time.
    pub last_ms: i64,
    /// No chunk ends before this.
    pub(super) expiry_ms: i64,
    pub(super) tail: Tail,
}

/// The newest chunks, which lie in the main database. All before them are filed in a volume.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Tail {
    pub first_ms: i64,
    pub chunks: usize,
    pub samples: usize,
}

impl Sealed {
    pub(super) fn filed(&self) -> u64 {
        self.count.saturating_sub(self.tail.samples as u64)
    }

    /// All that is filed lies before this.
    pub(super) fn filed_before_ms(&self) -> i64 {
        match (self.filed(), self.tail.chunks) {
            (0, _) => 0,
            (_, 0) => self.last_ms + 1,
            _ => self.tail.first_ms,
        }
    }
}

/// A volume's own record of a series. It is written together with the chunks.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Filed {
    /// As of the last filing. It has no tail.
    pub record: SeriesRecord,
    pub bytes: u64,
}

impl Filed {
    /// Whether it has all that the main database's record counts on. It may be ahead of that, since it is
    /// written first.
    pub fn fulfils(&self, main: &SeriesRecord) -> bool {
        self.record.sealed.count == main.sealed.filed() || self.record.changes >= main.changes
    }
}
