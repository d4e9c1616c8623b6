//! A series' chunks within one database. They never overlap, and are keyed by their first time.

use std::ops::{ControlFlow, Range};

use super::{
    Database, SeriesId, Writes,
    chunk::{self, Chunk},
    database::{Kind, key, number_at},
    error::{At, StoreError},
    records::Sealed,
};
use crate::series::{Sample, between, merge};

/// sled keeps up to 16 values in a node, and moves nodes over 128 KiB to files of their own.
const MAX_CHUNK_BYTES: usize = 6 << 10;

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
                .rfind(|item| !item.as_ref().is_ok_and(|(_, bytes)| bytes.is_empty()))
                .transpose()
                .at(self.path())?;
            let first_ms = before.map_or(range_ms.start, |(key, _)| number_at(&key, 9) as i64);
            for item in sled.range(at(first_ms)..at(range_ms.end)) {
                let (key, bytes) = item.at(self.path())?;
                if !bytes.is_empty()
                    && visit(Stored {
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
    pub(super) fn read(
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

    /// The time from which the newest `count` samples or a few more lie, found without
    /// decompressing any.
    pub(super) fn start_of_newest(&self, id: SeriesId, count: usize) -> Result<i64, StoreError> {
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

    pub(super) fn edit<'a>(
        &'a self,
        id: SeriesId,
        sealed: &'a mut Sealed,
        writes: &'a mut Writes,
    ) -> Edit<'a> {
        Edit {
            database: self,
            id,
            sealed,
            writes,
            chunks_written: 0,
            bytes_added: 0,
        }
    }
}

/// Changes to the chunks of one series. Reads do not see them until the writes are applied.
pub(super) struct Edit<'a> {
    database: &'a Database,
    id: SeriesId,
    sealed: &'a mut Sealed,
    writes: &'a mut Writes,
    pub chunks_written: usize,
    pub bytes_added: i64,
}

impl Edit<'_> {
    fn remove(&mut self, stored: &Stored, count: usize) {
        self.writes
            .remove(&key(Kind::Chunk, self.id, stored.first_ms));
        self.sealed.count = self.sealed.count.saturating_sub(count as u64);
        self.bytes_added -= stored.bytes.len() as i64;
    }

    /// A damaged chunk is not written over, since healing may get it back.
    fn take(&mut self, stored: &Stored) -> Result<Vec<Sample>, StoreError> {
        let samples = self.database.samples_of(self.id, stored);
        if samples.is_empty() {
            return Err(StoreError::damaged(
                self.database.path(),
                "a chunk fails its checksum",
            ));
        }
        self.remove(stored, samples.len());
        Ok(samples)
    }

    /// Takes out the last chunk that starts by `since_ms`, and all later ones.
    pub fn take_since(&mut self, since_ms: i64) -> Result<Vec<Sample>, StoreError> {
        let mut samples = Vec::new();
        self.database.scan(self.id, since_ms..i64::MAX, |stored| {
            merge(&mut samples, &self.take(&stored)?);
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(samples)
    }

    /// `samples` lie where no chunk does.
    pub fn write(&mut self, samples: &[Sample]) -> Result<(), StoreError> {
        let (Some(first), Some(last)) = (samples.first(), samples.last()) else {
            return Ok(());
        };
        let mut parts = samples.len().div_ceil(chunk::MAX_SAMPLES);
        if parts == 1 {
            let bytes = chunk::encode(samples).at(self.database.path())?;
            parts = bytes.len().div_ceil(MAX_CHUNK_BYTES);
            if parts == 1 {
                self.chunks_written += 1;
                self.bytes_added += bytes.len() as i64;
                self.writes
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

    /// Drops the chunks that end before `keep_ms`.
    pub fn expire(&mut self, keep_ms: i64) -> Result<(), StoreError> {
        if self.sealed.count == 0 || self.sealed.expiry_ms >= keep_ms {
            return Ok(());
        }
        self.sealed.expiry_ms = keep_ms;
        self.database.scan(self.id, 0..keep_ms, |stored| {
            match Chunk::parse(&stored.bytes) {
                Some(chunk) if chunk.last_ms >= keep_ms => self.sealed.expiry_ms = chunk.last_ms,
                chunk => self.remove(&stored, chunk.map_or(0, |chunk| chunk.count)),
            }
            Ok(ControlFlow::Continue(()))
        })
    }

    /// Rewrites only the chunks that a sample falls into. Those that fall between chunks make new ones.
    pub fn insert(&mut self, mut late: &[Sample]) -> Result<(), StoreError> {
        let (Some(first), Some(last)) = (late.first(), late.last()) else {
            return Ok(());
        };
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
                    let mut samples = self.take(&stored)?;
                    merge(&mut samples, inside);
                    self.write(&samples)?;
                }
                late = after;
                Ok(ControlFlow::Continue(()))
            })?;
        self.write(late)
    }
}
