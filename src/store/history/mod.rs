//! A series' sealed samples. The newest are its *tail* in the main database, where each seal adds a small
//! chunk. Once there are enough for a full chunk, they are filed in the series' volume.
//!
//! So the main database grows with the number of series and not with their history, and it alone is
//! written often. A volume is written before the main database, and where both hold a time after a
//! crash, the main one's value counts.

use std::{ops::Range, sync::Arc};

use super::{
    Database, SeriesId, Writes,
    error::StoreError,
    folder::Folder,
    integrity,
    records::{Sealed, SeriesRecord, Tail},
    volumes::Volumes,
};
use crate::series::{Sample, between, merge, time::MINUTE_MS};

/// A tail is filed from this many samples on, and joined into one chunk when it has that many.
pub(super) const FILED_SAMPLES: usize = 2048;
const JOINED_CHUNKS: usize = 32;
/// Totals are revised and queries overlap for up to this long, so that time stays in the tail.
const UNSETTLED_MS: i64 = 90 * MINUTE_MS;
const MOST_UNSETTLED: usize = 400;
/// Expired chunks go with the next filing, or once they are older than the retention by this part of it.
const EXPIRY_SLACK: i64 = 4;
/// Counting reads so many samples at a time.
const COUNTED_AT_ONCE: usize = 1 << 16;

pub struct History {
    pub(super) main: Arc<Database>,
    pub(super) volumes: Volumes,
    folder: Folder,
}

/// Where the part of `samples` begins that stays in the tail.
fn start_of_unsettled(samples: &[Sample]) -> i64 {
    let newest_ms = samples.last().map_or(0, |last| last.time_ms);
    let oldest = samples.get(samples.len().saturating_sub(MOST_UNSETTLED));
    oldest
        .map_or(0, |own| own.time_ms)
        .max(newest_ms - UNSETTLED_MS)
}

impl History {
    pub(super) fn new(main: &Arc<Database>, folder: Folder) -> Self {
        Self {
            main: Arc::clone(main),
            volumes: Volumes::of(main),
            folder,
        }
    }

    fn sealed(&self, id: SeriesId) -> Result<Sealed, StoreError> {
        Ok(self.main.series(id)?.unwrap_or_default().sealed)
    }

    /// The samples in `range_ms`. It stops after the chunk that brings their number to `enough`.
    pub fn read(
        &self,
        id: SeriesId,
        range_ms: Range<i64>,
        enough: usize,
    ) -> Result<Vec<Sample>, StoreError> {
        let filed_ms = range_ms.start.max(0)..range_ms.end.min(self.sealed(id)?.filed_before_ms());
        let mut samples = Vec::new();
        if !filed_ms.is_empty() {
            samples =
                (self.volumes).read(id, |volume| volume.read(id, filed_ms.clone(), enough))?;
        }
        if samples.len() < enough {
            let tail = self.main.read(id, range_ms, enough - samples.len())?;
            merge(&mut samples, &tail);
        }
        Ok(samples)
    }

    /// How many samples in `range_ms` have a time that `counts`.
    pub fn count(
        &self,
        id: SeriesId,
        mut range_ms: Range<i64>,
        counts: impl Fn(i64) -> bool,
    ) -> Result<u64, StoreError> {
        let mut count = 0;
        loop {
            let page = self.read(id, range_ms.clone(), COUNTED_AT_ONCE)?;
            count += page.iter().filter(|sample| counts(sample.time_ms)).count() as u64;
            match page.last() {
                Some(last) if page.len() >= COUNTED_AT_ONCE => range_ms.start = last.time_ms + 1,
                _ => return Ok(count),
            }
        }
    }

    /// A time from which on the series has `count` samples or a few more, or else 0.
    pub fn start_of_newest(&self, id: SeriesId, count: usize) -> Result<i64, StoreError> {
        let sealed = self.sealed(id)?;
        match count.saturating_sub(sealed.tail.samples) {
            _ if sealed.count <= count as u64 => Ok(0),
            0 => self.main.start_of_newest(id, count),
            lacking => self
                .volumes
                .read(id, |volume| volume.start_of_newest(id, lacking)),
        }
    }

    fn extend_tail(
        &self,
        id: SeriesId,
        sealed: &mut Sealed,
        samples: &[Sample],
        writes: &mut Writes,
    ) -> Result<(), StoreError> {
        let mut edit = self.main.edit(id, sealed, writes);
        edit.write(samples)?;
        let chunks = edit.chunks_written;
        if let (0, Some(first)) = (sealed.tail.chunks, samples.first()) {
            sealed.tail.first_ms = first.time_ms;
        }
        sealed.tail.chunks += chunks;
        sealed.tail.samples += samples.len();
        Ok(())
    }

    /// For a history of formats 1 and 2 that has found no room to move into its volume. Filing it here
    /// would fill the disk, since the main database does not shrink meanwhile.
    fn seal_unmoved(
        &self,
        id: SeriesId,
        sealed: &mut Sealed,
        new: &[Sample],
        keep_ms: i64,
        writes: &mut Writes,
    ) -> Result<(), StoreError> {
        let Some(first) = new.first() else {
            return Ok(());
        };
        // The newest chunk is written again with them, so that small ones do not pile up.
        let mut edit = self.main.edit(id, sealed, writes);
        let mut samples = edit.take_since(first.time_ms)?;
        merge(&mut samples, new);
        edit.expire(keep_ms.min(samples[0].time_ms))?;
        edit.write(between(&samples, keep_ms..i64::MAX))?;
        sealed.tail.samples = sealed.count as usize;
        Ok(())
    }

    /// Merges tidy `new` samples into a series, and drops what ends before `keep_ms`. It is done once
    /// `writes` and the changed `record` have gone through [`Self::commit`].
    pub fn seal(
        &self,
        id: SeriesId,
        record: &mut SeriesRecord,
        new: &[Sample],
        keep_ms: i64,
        writes: &mut Writes,
    ) -> Result<(), StoreError> {
        let before = record.sealed;
        let new = between(new, keep_ms..i64::MAX);
        if before.tail.samples >= FILED_SAMPLES && before.filed() == 0 {
            return self.seal_unmoved(id, &mut record.sealed, new, keep_ms, writes);
        }
        let first_ms = new.first().map_or(i64::MAX, |first| first.time_ms);
        let newest_ms = new
            .last()
            .map_or(0, |last| last.time_ms)
            .max(before.last_ms);
        let is_overdue =
            before.count > 0 && before.expiry_ms < keep_ms - (newest_ms - keep_ms) / EXPIRY_SLACK;
        let is_short =
            before.tail.samples + new.len() < FILED_SAMPLES && before.tail.chunks < JOINED_CHUNKS;
        if first_ms > before.last_ms && is_short && !is_overdue {
            return self.extend_tail(id, &mut record.sealed, new, writes);
        }

        self.rewrite_tail(id, record, new, keep_ms, is_overdue, writes)
    }

    /// Joins the tail and `new` into whole chunks, and files what is due. What is filed expires too if it
    /// `is_overdue`.
    pub(super) fn rewrite_tail(
        &self,
        id: SeriesId,
        record: &mut SeriesRecord,
        new: &[Sample],
        keep_ms: i64,
        is_overdue: bool,
        writes: &mut Writes,
    ) -> Result<(), StoreError> {
        let before = record.sealed;
        let first_ms = new.first().map_or(i64::MAX, |first| first.time_ms);
        let mut samples = self
            .main
            .edit(id, &mut record.sealed, writes)
            .take_since(0)?;
        merge(&mut samples, new);
        let mut tail = between(&samples, keep_ms..i64::MAX);
        record.sealed.count = before.filed();
        record.sealed.tail = Tail::default();
        let is_full = tail.len() >= FILED_SAMPLES;
        if is_full || first_ms < before.filed_before_ms() || (is_overdue && before.filed() > 0) {
            let until_ms = if is_full { start_of_unsettled(tail) } else { 0 };
            let until_ms = until_ms.max(before.filed_before_ms());
            record.sealed = self.volumes.file(id, record, tail, until_ms, keep_ms)?;
            tail = between(tail, record.sealed.last_ms + 1..i64::MAX);
        }
        self.extend_tail(id, &mut record.sealed, tail, writes)
    }

    /// Makes what was filed durable, and only then lets the main database give it up.
    pub fn commit(&self, writes: Writes) -> Result<(), StoreError> {
        self.volumes.sync()?;
        self.main.apply_to_free_room(writes)?;
        self.main.flush()
    }

    pub fn bytes(&self) -> u64 {
        self.main.bytes() + self.volumes.bytes()
    }

    /// Reads all that a series has stored, and fails if that is not what its records say.
    pub fn check_series(&self, id: SeriesId) -> Result<(), StoreError> {
        self.main.check_series(id)?;
        match self.sealed(id)?.filed() {
            0 => Ok(()),
            _ => self.volumes.read(id, |volume| volume.check_filed(id)),
        }
    }

    pub fn needs_healing(&self) -> bool {
        self.main.needs_healing() || self.volumes.has_unsettled_losses()
    }

    /// Nothing may be sealing.
    pub fn heal(&self) -> Result<(), StoreError> {
        if self.main.needs_healing() {
            self.main.heal()?;
        }
        self.volumes.settle_losses()
    }

    /// Rewrites the volumes that are mostly garbage. After `many_deletions`, and on a tight disk, it
    /// also looks at the main database, which takes reading all of it. Nothing may be sealing.
    pub fn reclaim(&self, many_deletions: bool) -> Result<(), StoreError> {
        if self.main.flush().is_err() {
            self.main.room.release_reserve_if_full();
            self.main.reopen_if_failed()?;
        }
        let outcome = self.volumes.reclaim();
        if many_deletions || self.main.room.is_tight() {
            self.main
                .rewrite_if_wasteful(self.main.live_bytes()?, |_| true)?;
        }
        outcome
    }

    pub fn close(&self) -> Result<(), StoreError> {
        self.volumes.close()?;
        self.main.close()?;
        if self.main.needs_healing() {
            return Ok(());
        }
        integrity::record_clean_close(&self.folder)
    }
}

#[cfg(test)]
mod tests;
