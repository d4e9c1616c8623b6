//! Builds a sound database from the pages of a damaged one, and works out what is missing.

use std::{
    collections::{BTreeMap, BTreeSet, HashSet},
    path::Path,
};

use super::{Log, sled_page::Leaf};
use crate::{
    series::{SeriesKey, Subject},
    store::{
        Checkpoint, Database, SeriesId, Writes,
        audit::Loss,
        database::{Kind, key, number_at},
        error::{At, StoreError},
        journal,
        manifest::Manifest,
        records::{Filed, Sealed, SeriesRecord},
    },
};

/// What the other files of a data folder say that its database should hold.
pub struct Expected {
    pub manifest: Option<Manifest>,
    /// Deleted since the manifest was written.
    pub deleted: HashSet<SeriesId>,
    /// The journal holds only what came after this segment.
    pub sealed_segment: u64,
}

impl Expected {
    pub fn of(folder: &Path) -> Self {
        let journal = folder.join("journal");
        let segments = journal::segment_numbers(&journal).unwrap_or_default();
        Self {
            manifest: Manifest::read(folder),
            deleted: journal::deleted_series(&journal),
            sealed_segment: segments.first().map_or(0, |first| first.saturating_sub(1)),
        }
    }

    fn is_deleted(&self, id: SeriesId) -> bool {
        let had_gone =
            |manifest: &Manifest| id < manifest.next_id && !manifest.series.contains_key(&id);
        self.deleted.contains(&id) || self.manifest.as_ref().is_some_and(had_gone)
    }
}

#[derive(Debug, Default)]
pub struct Rebuilt {
    pub losses: Vec<Loss>,
    pub kept_observations: u64,
    pub mended_bits: usize,
    pub unreadable_bytes: u64,
    /// Its last seal is missing, and nothing says what that held.
    pub has_unknown_losses: bool,
}

impl Rebuilt {
    pub fn lost_observations(&self) -> u64 {
        self.losses.iter().map(|loss| loss.observations).sum()
    }
}

/// The name for observations whose series' name is lost.
pub fn unnamed(id: SeriesId) -> String {
    let key = SeriesKey::new(Subject::Host(&format!("unnamed-{id}")), "unknown");
    key.map(|key| key.packed().to_owned()).unwrap_or_default()
}

/// Where two pages hold one key, the later one here wins. That is one which another leads to, since
/// a crash can leave a stray copy, and then the newer one.
fn copy_pages(log: &Log, database: &Database) -> Result<(), StoreError> {
    let leaves = log.pages.values().filter_map(|page| Leaf::of(page, log));
    let led_to: HashSet<u64> = leaves.map(|leaf| leaf.next_page).collect();
    let mut pages: Vec<_> = log.pages.iter().collect();
    pages.sort_by_key(|(id, page)| (led_to.contains(id), page.base.map(|base| base.position)));
    for leaf in pages
        .into_iter()
        .filter_map(|(_, page)| Leaf::of(page, log))
    {
        let mut writes = Writes::default();
        for (key, value) in leaf.pairs() {
            if !value.is_empty() {
                writes.insert(&key, value);
            }
        }
        database.apply(writes)?;
    }
    Ok(())
}

impl Database {
    fn ids_with_history(&self) -> Result<BTreeSet<SeriesId>, StoreError> {
        self.with(|sled| {
            let keys =
                [Kind::Series, Kind::Chunk].map(|kind| sled.scan_prefix([kind as u8]).keys());
            let ids = keys
                .into_iter()
                .flatten()
                .map(|key| Ok(number_at(&key?, 1)));
            ids.collect::<sled::Result<_>>().at(self.path())
        })
    }

    /// Makes every series' record agree with its chunks.
    fn reconcile(&self, expected: &Expected) -> Result<Rebuilt, StoreError> {
        let none = BTreeMap::new();
        let listed = expected
            .manifest
            .as_ref()
            .map_or(&none, |manifest| &manifest.series);
        let mut ids = self.ids_with_history()?;
        ids.extend(listed.keys());
        let mut rebuilt = Rebuilt::default();
        for &id in &ids {
            if expected.is_deleted(id) {
                self.delete_series(id)?;
                continue;
            }
            let records = [listed.get(&id).cloned(), self.series(id).ok().flatten()];
            let newest = records
                .into_iter()
                .flatten()
                .max_by_key(|record| record.changes);
            let mut record = newest.unwrap_or_else(|| SeriesRecord {
                key: unnamed(id),
                changes: 1,
                ..SeriesRecord::default()
            });
            let mut writes = Writes::default();
            let filed = self.filed_of(&record.sealed);
            let found = self.recount(id, &record, record.sealed.count - filed, &mut writes)?;
            let before_ms = if filed > 0 {
                record.sealed.filed_before_ms() - 1
            } else {
                0
            };
            record.sealed = Sealed {
                count: filed + found.chunks.samples as u64,
                last_ms: found.last_ms.max(before_ms),
                expiry_ms: 0,
                tail: found.chunks,
            };
            rebuilt.losses.extend(found.loss);
            rebuilt.kept_observations += record.sealed.count;
            writes.put_series(id, &record);
            self.apply(writes)?;
        }

        let found = self.checkpoint().unwrap_or_default();
        let manifest = expected.manifest.as_ref();
        rebuilt.has_unknown_losses =
            manifest.is_none() && found.sealed_segment < expected.sealed_segment;
        let beyond_ids = ids.last().map_or(0, |last| last + 1);
        let mut writes = Writes::default();
        writes.put_checkpoint(&Checkpoint {
            // Whatever the journal still holds is applied again, which can fill a hole.
            sealed_segment: expected.sealed_segment,
            next_id: beyond_ids
                .max(found.next_id)
                .max(manifest.map_or(0, |own| own.next_id)),
            uptime_ms: found.uptime_ms.max(manifest.map_or(0, |own| own.uptime_ms)),
        });
        self.apply(writes)?;
        Ok(rebuilt)
    }
}

impl Database {
    /// Makes a volume's records agree with its chunks. `main` has the main database's records of its series.
    fn reconcile_volume(
        &self,
        main: &BTreeMap<SeriesId, SeriesRecord>,
    ) -> Result<Rebuilt, StoreError> {
        let mut rebuilt = Rebuilt::default();
        for (&id, listed) in main {
            let own = self
                .filed(id)
                .ok()
                .flatten()
                .filter(|own| own.fulfils(listed));
            let mut record = own.map_or_else(
                || {
                    let mut record = listed.clone();
                    record.sealed.count = listed.sealed.filed();
                    record.sealed.last_ms = listed.sealed.filed_before_ms();
                    record
                },
                |own| own.record,
            );
            let mut writes = Writes::default();
            let found = self.recount(id, &record, record.sealed.count, &mut writes)?;
            record.sealed = Sealed {
                count: found.chunks.samples as u64,
                last_ms: found.last_ms,
                ..Sealed::default()
            };
            rebuilt.losses.extend(found.loss);
            writes.put(
                key(Kind::Filed, id, 0),
                &Filed {
                    record,
                    bytes: found.bytes,
                },
            );
            self.apply(writes)?;
        }
        Ok(rebuilt)
    }
}

/// `from` is only read, and `database` is empty.
fn refill(
    from: &Path,
    database: &Database,
    reconcile: impl FnOnce() -> Result<Rebuilt, StoreError>,
) -> Result<Rebuilt, StoreError> {
    let log = from
        .join("db")
        .exists()
        .then(|| Log::read(from).at(from))
        .transpose()?;
    if let Some(log) = &log {
        copy_pages(log, database)?;
    }
    let rebuilt = Rebuilt {
        mended_bits: log.as_ref().map_or(0, Log::mended_messages),
        unreadable_bytes: log.as_ref().map_or(0, |log| log.unreadable_bytes),
        ..reconcile()?
    };
    database.close()?;
    Ok(rebuilt)
}

/// `from` is only read, and `into` must not exist.
pub fn rebuild(from: &Path, into: &Path, expected: &Expected) -> Result<Rebuilt, StoreError> {
    let database = Database::open(into)?;
    refill(from, &database, || database.reconcile(expected))
}

/// The same for a volume. `main` has the main database's records of its series.
pub fn rebuild_volume(
    from: &Path,
    into: &Path,
    main: &BTreeMap<SeriesId, SeriesRecord>,
) -> Result<Rebuilt, StoreError> {
    let volume = Database::open_volume(into)?;
    refill(from, &volume, || volume.reconcile_volume(main))
}
