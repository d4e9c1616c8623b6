//! A series' sealed samples: chunks that never overlap, keyed by their first time.

use std::ops::{ControlFlow, Range};

use serde::{Deserialize, Serialize};

use super::{
    Database, SeriesId, Writes,
    chunk::{self, Chunk},
    database::{Kind, key, number_at},
    error::{At, StoreError},
};
use crate::series::{Sample, between, merge};

/// sled keeps up to 16 values in a node, and moves nodes over 128 KiB to files of their own.
const MAX_CHUNK_BYTES: usize = 6 << 10;
/// Small chunks at the end are joined once they hold this many samples together, or are this many.
const JOIN_SAMPLES: usize = 1024;
const JOIN_CHUNKS: usize = 16;

/// What the chunks of a series hold.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Sealed {
    pub count: u64,
    /// No chunk holds a later time.
    pub last_ms: i64,
    /// No chunk ends before this.
    pub(super) expiry_ms: i64,
    tail: Tail,
}

/// The small chunks at the end. Appending one is cheap, and joining them later makes them compact.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Tail {
    first_ms: i64,
    chunks: usize,
    samples: usize,
}

/// A chunk as it is stored.
pub(super) struct Stored {
    pub first_ms: i64,
    pub bytes: sled::IVec,
}

impl Database {
    /// Visits, in order, the chunks that can hold times in `range_ms`.
    pub(super) fn scan(
        &self,
        id: SeriesId,
        range_ms: Range<i64>,
        mut visit: impl FnMut(Stored) -> Result<ControlFlow<()>, StoreError>,
    ) -> Result<(), StoreError> {
        if range_ms.is_empty() || range_ms.end <= 0 {
            return Ok(());
        }
        let at = |time_ms: i64| key(Kind::Chunk, id, time_ms);
        self.with(|sled| {
            let before = sled
                .range(at(0)..=at(range_ms.start))
                .next_back()
                .transpose()
                .at(self.path())?;
            let first_ms = before.map_or(range_ms.start, |(key, _)| number_at(&key, 9) as i64);
            for item in sled.range(at(first_ms)..at(range_ms.end)) {
                let (key, bytes) = item.at(self.path())?;
                if visit(Stored {
                    first_ms: number_at(&key, 9) as i64,
                    bytes,
                })?
                .is_break()
                {
                    break;
                }
            }
            Ok(())
        })
    }

    /// A damaged chunk costs only itself: it is reported, and reads as empty.
    fn samples_of(&self, id: SeriesId, stored: &Stored) -> Vec<Sample> {
        Chunk::parse(&stored.bytes)
            .and_then(|chunk| chunk.samples())
            .unwrap_or_else(|| {
                self.note_damage();
                self.call_for_healing();
                tracing::error!(
                    series_id = id,
                    first_time_ms = stored.first_ms,
                    "a chunk of history is damaged"
                );
                Vec::new()
            })
    }

    /// The samples in `range_ms`. It stops after the chunk that brings their number to `enough`.
    pub fn read(
        &self,
        id: SeriesId,
        range_ms: Range<i64>,
        enough: usize,
    ) -> Result<Vec<Sample>, StoreError> {
        let mut samples = Vec::new();
        self.scan(id, range_ms.clone(), |stored| {
            if Chunk::parse(&stored.bytes).is_none_or(|chunk| chunk.last_ms >= range_ms.start) {
                merge(
                    &mut samples,
                    between(&self.samples_of(id, &stored), range_ms.clone()),
                );
            }
            Ok(if samples.len() >= enough {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            })
        })?;
        Ok(samples)
    }

    /// How many samples in `range_ms` have a time that `counts`.
    pub fn count(
        &self,
        id: SeriesId,
        range_ms: Range<i64>,
        counts: impl Fn(i64) -> bool,
    ) -> Result<u64, StoreError> {
        let mut count = 0;
        self.scan(id, range_ms.clone(), |stored| {
            let samples = self.samples_of(id, &stored);
            count += between(&samples, range_ms.clone())
                .iter()
                .filter(|sample| counts(sample.time_ms))
                .count() as u64;
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(count)
    }

    /// The time from which the newest `count` samples or a few more lie, found without
    /// decompressing any.
    pub fn start_of_newest(&self, id: SeriesId, count: usize) -> Result<i64, StoreError> {
        self.with(|sled| {
            let mut found = 0;
            for item in sled
                .range(key(Kind::Chunk, id, 0)..key(Kind::Chunk, id + 1, 0))
                .rev()
            {
                let (key, bytes) = item.at(self.path())?;
                found += Chunk::parse(&bytes).map_or(0, |chunk| chunk.count);
                if found >= count {
                    return Ok(number_at(&key, 9) as i64);
                }
            }
            Ok(0)
        })
    }

    /// Adds to `writes` what merges tidy `new` samples into a series and drops the chunks that end
    /// before `keep_ms`.
    pub fn seal(
        &self,
        id: SeriesId,
        sealed: &mut Sealed,
        new: &[Sample],
        keep_ms: i64,
        writes: &mut Writes,
    ) -> Result<(), StoreError> {
        let mut edit = Edit {
            database: self,
            id,
            sealed,
            writes,
            keep_ms,
        };
        let new = between(new, keep_ms..i64::MAX);
        let (late, fresh) =
            new.split_at(new.partition_point(|sample| sample.time_ms <= edit.sealed.last_ms));
        edit.expire()?;
        edit.insert(late)?;
        edit.append(fresh)
    }
}

/// Changes to the chunks of one series. Reads do not see them until the writes are applied.
struct Edit<'a> {
    database: &'a Database,
    id: SeriesId,
    sealed: &'a mut Sealed,
    writes: &'a mut Writes,
    keep_ms: i64,
}

impl Edit<'_> {
    fn remove(&mut self, stored: &Stored, count: usize) {
        self.writes
            .0
            .remove(&key(Kind::Chunk, self.id, stored.first_ms));
        self.sealed.count = self.sealed.count.saturating_sub(count as u64);
    }

    fn take(&mut self, stored: &Stored) -> Vec<Sample> {
        let samples = self.database.samples_of(self.id, stored);
        self.remove(stored, samples.len());
        samples
    }

    fn write(&mut self, samples: &[Sample]) -> Result<(), StoreError> {
        let (Some(first), Some(last)) = (samples.first(), samples.last()) else {
            return Ok(());
        };
        let mut parts = samples.len().div_ceil(chunk::MAX_SAMPLES);
        if parts == 1 {
            let bytes = chunk::encode(samples).at(self.database.path())?;
            parts = bytes.len().div_ceil(MAX_CHUNK_BYTES);
            if parts == 1 {
                self.writes
                    .0
                    .insert(&key(Kind::Chunk, self.id, first.time_ms), bytes);
                let expiry_ms = if self.sealed.count == 0 {
                    i64::MAX
                } else {
                    self.sealed.expiry_ms
                };
                self.sealed.expiry_ms = expiry_ms.min(last.time_ms);
                self.sealed.last_ms = self.sealed.last_ms.max(last.time_ms);
                self.sealed.count += samples.len() as u64;
                return Ok(());
            }
        }
        samples
            .chunks(samples.len().div_ceil(parts))
            .try_for_each(|part| self.write(part))
    }

    fn expire(&mut self) -> Result<(), StoreError> {
        if self.sealed.count == 0 || self.sealed.expiry_ms >= self.keep_ms {
            return Ok(());
        }
        self.sealed.expiry_ms = self.keep_ms;
        self.database.scan(self.id, 0..self.keep_ms, |stored| {
            match Chunk::parse(&stored.bytes) {
                Some(chunk) if chunk.last_ms >= self.keep_ms => {
                    self.sealed.expiry_ms = chunk.last_ms
                }
                chunk => self.remove(&stored, chunk.map_or(0, |chunk| chunk.count)),
            }
            if stored.first_ms >= self.sealed.tail.first_ms {
                self.sealed.tail = Tail::default();
            }
            Ok(ControlFlow::Continue(()))
        })
    }

    /// Rewrites only the chunks that a late sample falls into. Those that fall between chunks make
    /// new ones.
    fn insert(&mut self, mut late: &[Sample]) -> Result<(), StoreError> {
        let (Some(first), Some(last)) = (late.first(), late.last()) else {
            return Ok(());
        };
        if last.time_ms >= self.sealed.tail.first_ms {
            self.sealed.tail = Tail::default();
        }
        self.database
            .scan(self.id, first.time_ms..last.time_ms + 1, |stored| {
                let last_ms =
                    Chunk::parse(&stored.bytes).map_or(stored.first_ms, |chunk| chunk.last_ms);
                let (before, rest) =
                    late.split_at(late.partition_point(|sample| sample.time_ms < stored.first_ms));
                let (inside, after) =
                    rest.split_at(rest.partition_point(|sample| sample.time_ms <= last_ms));
                self.write(before)?;
                if !inside.is_empty() {
                    let mut samples = self.take(&stored);
                    merge(&mut samples, inside);
                    self.write(&samples)?;
                }
                late = after;
                Ok(ControlFlow::Continue(()))
            })?;
        self.write(late)
    }

    fn append(&mut self, fresh: &[Sample]) -> Result<(), StoreError> {
        let Some(first) = fresh.first() else {
            return Ok(());
        };
        let tail = self.sealed.tail;
        let first_ms = if tail.chunks == 0 {
            first.time_ms
        } else {
            tail.first_ms
        };
        let grown = Tail {
            first_ms,
            chunks: tail.chunks + 1,
            samples: tail.samples + fresh.len(),
        };
        if grown.samples < JOIN_SAMPLES && grown.chunks < JOIN_CHUNKS {
            self.sealed.tail = grown;
            return self.write(fresh);
        }
        let mut samples = Vec::with_capacity(grown.samples);
        if tail.chunks > 0 {
            self.database
                .scan(self.id, tail.first_ms..i64::MAX, |stored| {
                    merge(&mut samples, &self.take(&stored));
                    Ok(ControlFlow::Continue(()))
                })?;
        }
        merge(&mut samples, fresh);
        self.sealed.tail = if grown.samples < JOIN_SAMPLES {
            Tail { chunks: 1, ..grown }
        } else {
            Tail::default()
        };
        self.write(&samples)
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*};

    use super::*;
    use crate::series::tidy;

    fn database() -> (tempfile::TempDir, Database) {
        let folder = tempfile::tempdir().unwrap();
        let database = Database::open_copy(folder.path()).unwrap();
        (folder, database)
    }

    fn seal(database: &Database, sealed: &mut Sealed, new: &[Sample], keep_ms: i64) {
        let mut writes = Writes::default();
        database.seal(7, sealed, new, keep_ms, &mut writes).unwrap();
        database.apply(writes).unwrap();
    }

    proptest! {
            #![proptest_config(crate::testing::seeded(48))]

            #[test]
            fn any_order_of_seals_gives_the_merged_history(
                rounds in vec((-900..400i64, 1..4i64, prop_oneof![1..30i64, 1..3000i64]), 1..40),
                retention in 100..20_000i64,
            ) {
    let (_folder, database) = database();
    let mut sealed = Sealed::default();
                let mut expected: Vec<Sample> = Vec::new();
                for (round, (jump, stride, count)) in rounds.into_iter().enumerate() {
                    let start = expected.last().map_or(10_000, |last| last.time_ms) + if round % 3 == 0 { jump } else { 1 };
                    let mut new: Vec<_> =
                        (0..count).map(|i| Sample { time_ms: start + i * stride, value: (i as f64 + round as f64).sin() }).collect();
                    tidy(&mut new);
                    merge(&mut expected, &new);
                    let keep_ms = expected.last().unwrap().time_ms - retention;
                    seal(&database, &mut sealed, &new, keep_ms);
                    prop_assert_eq!(database.read(7, keep_ms..i64::MAX, usize::MAX).unwrap(), between(&expected, keep_ms..i64::MAX));
                    let held = database.read(7, 0..i64::MAX, usize::MAX).unwrap();
                    prop_assert_eq!(held.len() as u64, sealed.count);
                    prop_assert!(between(&held, 0..keep_ms).len() < chunk::MAX_SAMPLES);
                }
            }
        }

    #[test]
    fn damaged_chunk_costs_only_itself() {
        let (_folder, database) = database();
        let mut sealed = Sealed::default();
        let samples: Vec<_> = (1..=3)
            .map(|time_ms| Sample {
                time_ms,
                value: 1.0,
            })
            .collect();
        samples
            .chunks(1)
            .for_each(|one| seal(&database, &mut sealed, one, 0));
        database
            .with(|sled| {
                sled.insert(key(Kind::Chunk, 7, 2), b"rot".to_vec())
                    .at(database.path())
            })
            .unwrap();
        assert_eq!(
            database.read(7, 0..9, usize::MAX).unwrap(),
            [samples[0], samples[2]]
        );
    }
}
