//! Holds the database to our own counts and checksums.

use std::{fmt, ops::ControlFlow};

use super::{
    Database, SeriesId, Writes,
    chunk::Chunk,
    database::{Kind, key},
    error::{At, StoreError},
    journal,
    manifest::Manifest,
    records::{Sealed, SeriesRecord, Tail},
};
use crate::series::{SeriesKey, number::counted, time::format_time};

/// Observations that a series had, and has no more.
#[derive(Debug)]
pub struct Loss {
    pub(super) id: SeriesId,
    pub key: SeriesKey,
    pub observations: u64,
    /// The widest hole in what is left. Its start is unset if nothing before it is.
    pub after_ms: Option<i64>,
    pub until_ms: i64,
}

impl fmt::Display for Loss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lost = counted(self.observations, "observation");
        let until = format_time(self.until_ms);
        match self.after_ms.map(format_time) {
            Some(after) => write!(
                f,
                "{} lost {lost}, with a hole from {after} to {until} UTC",
                self.key
            ),
            None => write!(
                f,
                "{} lost {lost}, with nothing left before {until} UTC",
                self.key
            ),
        }
    }
}

/// The sound chunks that one database has of a series.
#[derive(Default)]
pub(super) struct Found {
    pub chunks: Tail,
    pub last_ms: i64,
    pub bytes: u64,
    /// If they are fewer than were promised.
    pub loss: Option<Loss>,
}

impl Database {
    /// Counts a series' chunks here, of which `promised` samples are due, and has the damaged ones dropped.
    pub(super) fn recount(
        &self,
        id: SeriesId,
        record: &SeriesRecord,
        promised: u64,
        writes: &mut Writes,
    ) -> Result<Found, StoreError> {
        let mut found = Found::default();
        let mut hole = (None, record.sealed.last_ms);
        let mut widest_ms = 0;
        let mut consider = |found: &Found, until_ms: i64| {
            let after_ms = (found.chunks.chunks > 0).then_some(found.last_ms);
            let width_ms = until_ms - after_ms.unwrap_or(record.sealed.expiry_ms);
            if width_ms > widest_ms {
                widest_ms = width_ms;
                hole = (after_ms, until_ms);
            }
        };
        self.scan(id, 0..i64::MAX, |stored| {
            // An old page can bring back a chunk that has since become part of another.
            match Chunk::parse(&stored.bytes).filter(|_| stored.first_ms > found.last_ms) {
                Some(chunk) => {
                    consider(&found, stored.first_ms);
                    if found.chunks.chunks == 0 {
                        found.chunks.first_ms = stored.first_ms;
                    }
                    found.chunks.chunks += 1;
                    found.chunks.samples += chunk.count;
                    found.last_ms = chunk.last_ms;
                    found.bytes += stored.bytes.len() as u64;
                }
                None => writes.remove(&key(Kind::Chunk, id, stored.first_ms)),
            }
            Ok(ControlFlow::Continue(()))
        })?;
        consider(&found, record.sealed.last_ms);
        let lost = promised.saturating_sub(found.chunks.samples as u64);
        found.loss = (lost > 0).then(|| Loss {
            id,
            key: SeriesKey::from_packed(&record.key),
            observations: lost,
            after_ms: hole.0,
            until_ms: hole.1,
        });
        Ok(found)
    }

    /// How many of a series' samples the main database leaves to a volume.
    pub(super) fn filed_of(&self, sealed: &Sealed) -> u64 {
        if self.has_volumes() {
            sealed.filed()
        } else {
            0
        }
    }

    fn ensure_holds(
        &self,
        id: SeriesId,
        record: &SeriesRecord,
        promised: u64,
    ) -> Result<(), StoreError> {
        let found = self.recount(id, record, promised, &mut Writes::default())?;
        found
            .loss
            .map_or(Ok(()), |loss| Err(self.found_damage(loss.to_string())))
    }

    /// Reads all that a volume has of a series, and fails if that is not what its record says.
    pub(super) fn check_filed(&self, id: SeriesId) -> Result<(), StoreError> {
        let record = self.filed(id)?.unwrap_or_default().record;
        self.ensure_holds(id, &record, record.sealed.count)
    }

    /// The same for the main database.
    pub(super) fn check_series(&self, id: SeriesId) -> Result<(), StoreError> {
        if let Some(record) = self.series(id)? {
            self.ensure_holds(
                id,
                &record,
                record.sealed.count - self.filed_of(&record.sealed),
            )?;
        }
        self.with(|sled| {
            let mut parts = Kind::BLOBS
                .into_iter()
                .flat_map(|kind| sled.range(key(kind, id, 0)..key(kind, id + 1, 0)));
            parts.try_for_each(|part| part.map(drop)).at(self.path())
        })
    }

    /// The only way on after a failed write. What was not flushed is lost.
    pub fn reopen_if_failed(&self) -> Result<(), StoreError> {
        if self.flush().is_ok() {
            return Ok(());
        }
        // Opening a damaged one could make sled discard what can still be salvaged.
        if self.needs_healing() {
            return Err(StoreError::damaged(self.path(), "it awaits its rebuilding"));
        }
        self.room.ensure_to_free(0)?;
        let mut sled = self.sled.write();
        sled.take();
        *sled = Some(self.start_sled()?);
        drop(sled);
        self.check_against_manifest().map(drop)
    }

    /// Fails unless it has every series that the manifest lists, and in no older state.
    pub(super) fn check_against_manifest(&self) -> Result<Vec<SeriesId>, StoreError> {
        let held = self.all_series()?;
        let mut missing = Manifest::read(self.data_dir())
            .map(|own| own.series)
            .unwrap_or_default();
        for (id, record) in &held {
            if missing
                .get(id)
                .is_some_and(|listed| record.changes >= listed.changes)
            {
                missing.remove(id);
            }
        }
        if !missing.is_empty() {
            let deleted = journal::deleted_series(&self.data_dir().join("journal"));
            missing.retain(|id, _| !deleted.contains(id));
        }
        match missing.len() {
            0 => Ok(held.into_iter().map(|(id, _)| id).collect()),
            count => Err(self.found_damage(format!("it has lost track of {count} series"))),
        }
    }
}
