//! Holds the database to our own counts and checksums.

use std::{fmt, ops::ControlFlow};

use super::{
    Database, SeriesId, Writes,
    chunk::Chunk,
    database::{Kind, SeriesRecord, key},
    error::{At, StoreError},
    history::Sealed,
    journal,
    manifest::Manifest,
};
use crate::series::{SeriesKey, number::counted, time::format_time};

/// Observations that a series had, and has no more.
#[derive(Debug)]
pub struct Loss {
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

impl Database {
    /// Drops a series' damaged chunks, and sets its record to what is left.
    pub(super) fn recount(
        &self,
        id: SeriesId,
        record: &mut SeriesRecord,
        writes: &mut Writes,
    ) -> Result<Option<Loss>, StoreError> {
        let promised = std::mem::take(&mut record.sealed);
        let mut left = Sealed::default();
        let mut hole = (None, promised.last_ms);
        let mut widest_ms = 0;
        let mut consider = |after_ms: Option<i64>, until_ms: i64| {
            let width_ms = until_ms - after_ms.unwrap_or(promised.expiry_ms);
            if width_ms > widest_ms {
                widest_ms = width_ms;
                hole = (after_ms, until_ms);
            }
        };
        self.scan(id, 0..i64::MAX, |stored| {
            // An old page can bring back a chunk that has since become part of another.
            match Chunk::parse(&stored.bytes).filter(|_| stored.first_ms > left.last_ms) {
                Some(chunk) => {
                    consider((left.count > 0).then_some(left.last_ms), stored.first_ms);
                    left.count += chunk.count as u64;
                    left.last_ms = chunk.last_ms;
                }
                None => writes.0.remove(&key(Kind::Chunk, id, stored.first_ms)),
            }
            Ok(ControlFlow::Continue(()))
        })?;
        consider((left.count > 0).then_some(left.last_ms), promised.last_ms);
        record.sealed = left;
        Ok((left.count < promised.count).then(|| Loss {
            key: SeriesKey::from_packed(&record.key),
            observations: promised.count - left.count,
            after_ms: hole.0,
            until_ms: hole.1,
        }))
    }

    /// Reads all that a series has stored, and fails if that is not what its record says.
    pub fn check_series(&self, id: SeriesId) -> Result<(), StoreError> {
        if let Some(mut record) = self.series(id)?
            && let Some(loss) = self.recount(id, &mut record, &mut Writes::default())?
        {
            return Err(self.found_damage(loss.to_string()));
        }
        self.with(|sled| {
            let mut parts = Kind::BLOBS
                .into_iter()
                .flat_map(|kind| sled.range(key(kind, id, 0)..key(kind, id + 1, 0)));
            parts.try_for_each(|part| part.map(drop)).at(self.path())
        })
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
