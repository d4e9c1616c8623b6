//! Backups: the database's keys and the journal's files in one file of checksummed records.

use std::{
    fs::{self, File},
    io::{BufReader, BufWriter, Read, Write},
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};

use super::{
    Database, History, Writes,
    building::build_in,
    chunk::verified,
    database::{Kind, key, number_at},
    error::{At, StoreError},
    folder::{self, EVENTS_FILE, FORMAT_FILE, replace_file, sync},
    journal::{Extents, segment_path},
    migrations::STEPS,
    segment,
    volumes::{self, VOLUMES},
};

pub(super) const MAGIC: &[u8; 16] = b"loadcast backup\n";
/// How much of a journal file goes into one record.
const PART_BYTES: u64 = 1 << 20;

/// Stored items refer to positions in this list: add at its end.
#[derive(Serialize, Deserialize)]
pub(super) enum Item<'a> {
    Format(usize),
    Pair(&'a [u8], &'a [u8]),
    Journal {
        segment: u64,
        part: &'a [u8],
    },
    /// With the number of items before it, so that a missing one is noticed.
    End(u64),
    /// The file of events, as it is.
    Events(&'a [u8]),
    /// A key and its value in a volume.
    Filed(&'a [u8], &'a [u8]),
}

pub struct ArchiveWriter<'a> {
    out: BufWriter<&'a File>,
    items: u64,
}

impl<'a> ArchiveWriter<'a> {
    pub fn new(file: &'a File) -> std::io::Result<Self> {
        let mut writer = Self {
            out: BufWriter::with_capacity(1 << 20, file),
            items: 0,
        };
        writer.out.write_all(MAGIC)?;
        writer.put(&Item::Format(STEPS.len())).map(|()| writer)
    }

    fn put(&mut self, item: &Item<'_>) -> std::io::Result<()> {
        let payload = postcard::to_stdvec(item).map_err(std::io::Error::other)?;
        self.items += 1;
        self.out
            .write_all(&segment::header_for(&payload))
            .and_then(|()| self.out.write_all(&payload))
    }

    /// Only fitted models may change meanwhile. One that was caught halfway is left out, to be
    /// trained again.
    fn add_database(&mut self, database: &Database) -> Result<(), StoreError> {
        let mut flush = |group: &mut Vec<(sled::IVec, sled::IVec)>| {
            let whole = || {
                verified(
                    &group
                        .iter()
                        .flat_map(|pair| pair.1.iter().copied())
                        .collect::<Vec<u8>>(),
                )
                .is_some()
            };
            if group.first().is_some_and(|(key, _)| is_fit(key)) && !whole() {
                group.clear();
            }
            group
                .drain(..)
                .try_for_each(|(key, value)| self.put(&Item::Pair(&key, &value)))
                .at(database.path())
        };
        database.with(|sled| {
            let mut group: Vec<(sled::IVec, sled::IVec)> = Vec::new();
            for pair in sled.iter() {
                let pair = pair.at(database.path())?;
                if !is_fit(&pair.0) || number_at(&pair.0, 9) == 0 {
                    flush(&mut group)?;
                }
                group.push(pair);
            }
            flush(&mut group)
        })
    }

    /// Nothing may be sealing. The series that were deleted are left out.
    pub fn add_history(&mut self, history: &History) -> Result<(), StoreError> {
        self.add_database(&history.main)?;
        for (id, record) in history.main.all_series()? {
            if record.sealed.filed() == 0 {
                continue;
            }
            let pairs = history.volumes.read(id, |volume| {
                volume.check_filed(id)?;
                let of_kind =
                    |sled: &sled::Db, kind| sled.range(key(kind, id, 0)..key(kind, id + 1, 0));
                volume.with(|sled| {
                    let pairs = of_kind(sled, Kind::Filed).chain(of_kind(sled, Kind::Chunk));
                    pairs.collect::<sled::Result<Vec<_>>>().at(volume.path())
                })
            })?;
            for (key, value) in pairs.iter().filter(|(_, value)| !value.is_empty()) {
                self.put(&Item::Filed(key, value)).at(history.main.path())?;
            }
        }
        Ok(())
    }

    pub fn add_events(&mut self, folder: &Path) -> Result<(), StoreError> {
        match super::events::read_checked(folder)? {
            Some(bytes) => self.put(&Item::Events(&bytes)).at(folder),
            None => Ok(()),
        }
    }

    /// Adds the journal and ends the archive.
    pub fn finish(mut self, journal: &Extents) -> Result<(), StoreError> {
        for (segment, length) in &journal.lengths {
            let path = segment_path(&journal.folder, *segment);
            let mut file = File::open(&path).at(&path)?.take(*length);
            // An empty file gets one empty part.
            for _ in 0..length.div_ceil(PART_BYTES).max(1) {
                let mut part = Vec::new();
                file.by_ref()
                    .take(PART_BYTES)
                    .read_to_end(&mut part)
                    .at(&path)?;
                self.put(&Item::Journal {
                    segment: *segment,
                    part: &part,
                })
                .at(&journal.folder)?;
            }
        }
        self.put(&Item::End(self.items))
            .and_then(|()| self.out.flush())
            .at(&journal.folder)
    }
}

fn is_fit(key: &[u8]) -> bool {
    key.first().is_some_and(|kind| {
        [
            Kind::Fit as u8,
            Kind::Format1Fit as u8,
            Kind::Format2Fit as u8,
            Kind::CacheFit as u8,
        ]
        .contains(kind)
    })
}

/// Hands `take` each item, and fails unless the archive is whole.
fn read(
    path: &Path,
    mut take: impl FnMut(Item<'_>) -> Result<(), StoreError>,
) -> Result<(), StoreError> {
    let mut reader = BufReader::with_capacity(1 << 20, File::open(path).at(path)?);
    let mut magic = [0; MAGIC.len()];
    if reader.read_exact(&mut magic).is_err() || magic != *MAGIC {
        return Err(StoreError::damaged(path, "it is not a loadcast backup"));
    }
    for index in 0.. {
        let payload = segment::read_record(&mut reader);
        match payload
            .as_deref()
            .and_then(|payload| postcard::from_bytes(payload).ok())
        {
            Some(Item::End(items)) if items == index => break,
            Some(Item::Format(found)) if found > STEPS.len() => {
                return folder::ensure_known(path, found);
            }
            None | Some(Item::End(_)) => {
                return Err(StoreError::damaged(
                    path,
                    format!(
                        "its record {index} is cut short or fails its checksum; `loadcast repair FILE --into NEW` gets the rest back"
                    ),
                ));
            }
            Some(item) => take(item)?,
        }
    }
    Ok(())
}

pub fn verify(archive: &Path) -> Result<(), StoreError> {
    read(archive, |_| Ok(()))
}

/// Lays a backup's items out as a data folder.
pub(super) struct Unpacker {
    folder: PathBuf,
    database: Database,
    /// Each with the writes that it has yet to be given.
    volumes: [Option<(Database, Writes)>; VOLUMES as usize],
    format: usize,
    items: u64,
}

impl Unpacker {
    pub fn new(folder: &Path) -> Result<Self, StoreError> {
        for name in ["journal", "db"] {
            fs::create_dir_all(folder.join(name)).at(folder)?;
        }
        Ok(Self {
            folder: folder.to_owned(),
            database: Database::open(&folder.join("db"))?,
            volumes: Default::default(),
            format: 0,
            items: 0,
        })
    }

    pub fn is_empty(&self) -> bool {
        self.items == 0
    }

    pub fn take(&mut self, item: Item<'_>) -> Result<(), StoreError> {
        self.items += 1;
        match item {
            Item::Format(found) => self.format = found,
            Item::Pair(key, value) => {
                let mut writes = Writes::default();
                writes.insert(key, value);
                self.database.apply(writes)?;
            }
            Item::Filed(key, value) => {
                let number = volumes::volume_of(number_at(key, 1));
                let (volume, writes) = match &mut self.volumes[number as usize] {
                    Some(open) => open,
                    closed => {
                        let path = volumes::folder_of(&self.folder, number).join("db");
                        closed.insert((Database::open_volume(&path)?, Writes::default()))
                    }
                };
                writes.insert(key, value);
                if writes.bytes() >= PART_BYTES {
                    volume.apply(std::mem::take(writes))?;
                }
            }
            Item::Journal { segment, part } => {
                let path = segment_path(&self.folder.join("journal"), segment);
                let file = File::options().create(true).append(true).open(&path);
                file.and_then(|mut file| file.write_all(part).and_then(|()| file.sync_all()))
                    .at(&path)?;
            }
            Item::Events(bytes) => replace_file(&self.folder, EVENTS_FILE, bytes)?,
            Item::End(_) => {}
        }
        Ok(())
    }

    /// Returns the backup's format.
    pub fn finish(self) -> Result<usize, StoreError> {
        for (volume, writes) in self.volumes.into_iter().flatten() {
            volume.apply(writes)?;
            volume.close()?;
            volume
                .path()
                .ancestors()
                .skip(1)
                .take(2)
                .try_for_each(sync)?;
        }
        self.database.close()?;
        sync(&self.folder.join("journal"))?;
        replace_file(&self.folder, FORMAT_FILE, format!("{}\n", self.format))?;
        Ok(self.format)
    }
}

/// Builds a store in `target`, which must be new or empty.
pub fn restore(archive: &Path, target: &Path) -> Result<(), StoreError> {
    // The check takes long, so it comes once the folder is marked as unfinished.
    build_in(target, |draft| {
        verify(archive)?;
        let mut unpacker = Unpacker::new(draft)?;
        read(archive, |item| unpacker.take(item))?;
        unpacker.finish().map(drop)
    })
}

#[cfg(test)]
mod tests {
    use super::{
        super::records::{Filed, SeriesRecord},
        *,
    };
    use crate::{
        series::{cache::CacheLog, combine::Combiner},
        store::{Checkpoint, Entry},
        testing::pins,
    };

    #[test]
    fn all_that_a_store_or_backup_holds_keeps_its_encoding() {
        pins::check::<Item<'_>>("backup item");
        pins::check::<Entry<'_>>("journal entry");
        pins::check::<Checkpoint>("checkpoint");
        pins::check::<SeriesRecord>("series record");
        pins::check::<Filed>("format 3 volume record");
        pins::check::<super::super::manifest::Manifest>("format 2 manifest");
        pins::check::<CacheLog>("cache log");
        pins::check::<Combiner>("format 2 combiner");
    }
}
