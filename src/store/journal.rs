//! The write-ahead journal: numbered append-only files that hold what is not yet sealed in sled.

use std::{
    borrow::Cow,
    collections::HashSet,
    fs::{self, File},
    io::Write,
    ops::RangeInclusive,
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};

use super::{
    Checkpoint, SeriesId,
    error::{At, StoreError},
    folder::sync,
    segment::{self, Ending},
};
use crate::series::{
    Sample,
    cache::{CacheLog, CacheRequest},
    combine::Feed,
};

/// One change. Applying a run of entries twice gives the same history as applying it once.
/// Stored entries refer to positions in this list: add at its end.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub enum Entry<'a> {
    Create {
        id: SeriesId,
        key: &'a str,
    },
    Samples {
        id: SeriesId,
        samples: Cow<'a, [Sample]>,
    },
    Delete {
        id: SeriesId,
    },
    /// `number` counts the cache's batches, so that one which is already sealed is not applied
    /// again.
    Requests {
        id: SeriesId,
        number: u64,
        window_size: usize,
        batch_id: Option<u64>,
        requests: Cow<'a, [CacheRequest]>,
    },
    /// A copy of a cache's log from another store.
    CacheLog {
        id: SeriesId,
        log: Cow<'a, CacheLog>,
    },
    /// The last message of a shard's log in a cluster that has been applied.
    Position {
        shard: u16,
        number: u64,
    },
    /// Readings of the sources that a series is worked out from.
    Feed {
        id: SeriesId,
        feed: Cow<'a, Feed>,
    },
    /// The latest time at which any of a shard's applied messages was sent.
    Latest {
        shard: u16,
        sent_at_ms: i64,
    },
}

/// Entries that become durable together.
#[derive(Default)]
pub struct Record(Vec<u8>);

impl Record {
    pub fn bytes(&self) -> u64 {
        self.0.len() as u64
    }

    pub(super) fn payload(&self) -> &[u8] {
        &self.0
    }

    pub fn push(&mut self, entry: &Entry<'_>) {
        // Writing to a vector cannot fail.
        self.0 = postcard::to_extend(entry, std::mem::take(&mut self.0)).unwrap_or_default();
    }
}

pub fn segment_path(folder: &Path, number: u64) -> PathBuf {
    folder.join(format!("{number:010}.log"))
}

/// In order.
pub(super) fn segment_numbers(folder: &Path) -> Result<Vec<u64>, StoreError> {
    let number_of = |entry: fs::DirEntry| {
        entry
            .file_name()
            .to_str()?
            .strip_suffix(".log")?
            .parse()
            .ok()
    };
    let mut numbers: Vec<u64> = fs::read_dir(folder)
        .at(folder)?
        .flatten()
        .filter_map(number_of)
        .collect();
    numbers.sort_unstable();
    Ok(numbers)
}

/// The entries of a record. They end with the first that cannot be read.
pub(super) fn entries_in(mut payload: &[u8]) -> impl Iterator<Item = postcard::Result<Entry<'_>>> {
    std::iter::from_fn(move || {
        let unread = Some(std::mem::take(&mut payload)).filter(|unread| !unread.is_empty())?;
        Some(postcard::take_from_bytes(unread).map(|(entry, rest)| {
            payload = rest;
            entry
        }))
    })
}

/// The series that a journal deletes, as far as it can be read.
pub(super) fn deleted_series(folder: &Path) -> HashSet<SeriesId> {
    let mut deleted = HashSet::new();
    for number in segment_numbers(folder).unwrap_or_default() {
        let bytes = fs::read(segment_path(folder, number)).unwrap_or_default();
        for entry in segment::parse(&bytes)
            .payloads
            .into_iter()
            .flat_map(entries_in)
        {
            if let Ok(Entry::Delete { id }) = entry {
                deleted.insert(id);
            }
        }
    }
    deleted
}

/// What a journal holds, found without changing it.
pub struct Survey {
    folder: PathBuf,
    segments: RangeInclusive<u64>,
    sound_bytes: u64,
}

impl Survey {
    pub fn take(folder: &Path) -> Result<Self, StoreError> {
        let numbers = segment_numbers(folder).map_err(StoreError::with_advice)?;
        let (Some(&first), Some(&last)) = (numbers.first(), numbers.last()) else {
            return Err(StoreError::in_need_of_repair(
                folder,
                "it holds no journal file",
            ));
        };
        let mut sound_bytes = 0;
        for number in first..=last {
            let path = segment_path(folder, number);
            let bytes = fs::read(&path).at(&path).map_err(StoreError::with_advice)?;
            let contents = segment::parse(&bytes);
            sound_bytes = contents.sound_bytes as u64;
            if contents.ending == Ending::Damaged
                || (contents.ending == Ending::Torn && number < last)
            {
                let detail = format!("the record at byte {sound_bytes} fails its checksum");
                return Err(StoreError::in_need_of_repair(&path, detail));
            }
            if contents.ending == Ending::Torn {
                let bytes = bytes.len() as u64 - sound_bytes;
                tracing::warn!(
                    bytes,
                    "the journal's last write is cut short, as after a crash"
                );
            }
        }
        Ok(Self {
            folder: folder.to_owned(),
            segments: first..=last,
            sound_bytes,
        })
    }

    /// The segment before its first.
    pub fn sealed_segment(&self) -> u64 {
        self.segments.start().saturating_sub(1)
    }

    fn lacks(&self, number: u64) -> StoreError {
        StoreError::in_need_of_repair(&self.folder, format!("its file {number} is missing"))
    }

    /// Checks that it starts where the last seal ended, if that is known.
    pub fn ensure_complete(&self, sealed_segment: Option<u64>) -> Result<(), StoreError> {
        match sealed_segment.map(|sealed| sealed + 1) {
            Some(needed) if !self.segments.contains(&needed) => Err(self.lacks(needed)),
            _ => Ok(()),
        }
    }

    pub fn reaches(&self, checkpoint: &Checkpoint) -> Result<(), StoreError> {
        self.ensure_complete(Some(checkpoint.sealed_segment))
    }

    /// Cuts off a torn tail and drops the segments that are already sealed.
    pub fn open(self, sealed_segment: u64) -> Result<Journal, StoreError> {
        let path = segment_path(&self.folder, *self.segments.end());
        let file = File::options().append(true).open(&path).at(&path)?;
        let folder = self.folder;
        let segments = self.segments;
        let length = self.sound_bytes;
        let mut journal = Journal {
            folder,
            segments,
            file,
            length,
            earlier_bytes: 0,
            torn: true,
        };
        journal.mend()?;
        journal.trim(sealed_segment)?;
        Ok(journal)
    }
}

/// The journal's segments, each with its durable length at one moment.
pub struct Extents {
    pub(super) folder: PathBuf,
    pub(super) lengths: Vec<(u64, u64)>,
}

pub struct Journal {
    folder: PathBuf,
    segments: RangeInclusive<u64>,
    file: File,
    /// The durable bytes of the newest segment, and of all before it.
    length: u64,
    earlier_bytes: u64,
    /// Whether a failed write may have left bytes beyond `length`.
    torn: bool,
}

impl Journal {
    fn newest_path(&self) -> PathBuf {
        segment_path(&self.folder, *self.segments.end())
    }

    fn mend(&mut self) -> Result<(), StoreError> {
        if self.torn {
            self.file
                .set_len(self.length)
                .and_then(|()| self.file.sync_data())
                .at(&self.newest_path())?;
            self.torn = false;
        }
        Ok(())
    }

    pub fn bytes(&self) -> u64 {
        self.earlier_bytes + self.length
    }

    fn length_of(&self, number: u64) -> u64 {
        if number == *self.segments.end() {
            self.length
        } else {
            fs::metadata(segment_path(&self.folder, number)).map_or(0, |file| file.len())
        }
    }

    pub fn extents(&self) -> Extents {
        Extents {
            folder: self.folder.clone(),
            lengths: self
                .segments
                .clone()
                .map(|number| (number, self.length_of(number)))
                .collect(),
        }
    }

    pub fn replay(&self, mut apply: impl FnMut(Entry<'_>)) -> Result<(), StoreError> {
        for number in self.segments.clone() {
            let path = segment_path(&self.folder, number);
            let bytes = fs::read(&path).at(&path)?;
            for entry in segment::parse(&bytes)
                .payloads
                .into_iter()
                .flat_map(entries_in)
            {
                apply(entry.map_err(|error| {
                    StoreError::in_need_of_repair(
                        &path,
                        format!("an entry cannot be read: {error}"),
                    )
                })?);
            }
        }
        Ok(())
    }

    /// Returns once the record is on disk. After an error the journal is as it was, and can be
    /// tried again.
    pub fn append(&mut self, Record(payload): &Record) -> Result<(), StoreError> {
        if payload.is_empty() {
            return Ok(());
        }
        self.mend()?;
        let header = segment::header_for(payload);
        let written = self
            .file
            .write_all(&header)
            .and_then(|()| self.file.write_all(payload))
            .and_then(|()| self.file.sync_data());
        if let Err(cause) = written {
            self.torn = true;
            // Failing here too only puts the repair off until the next write.
            self.mend().ok();
            return Err(cause).at(&self.newest_path());
        }
        self.length += (header.len() + payload.len()) as u64;
        Ok(())
    }

    /// Starts a new segment, and returns the number of the one that it closed.
    pub fn rotate(&mut self) -> Result<u64, StoreError> {
        self.mend()?;
        let closed = *self.segments.end();
        let path = segment_path(&self.folder, closed + 1);
        let file = File::options()
            .create(true)
            .append(true)
            .open(&path)
            .at(&path)?;
        sync(&self.folder)?;
        self.file = file;
        self.segments = *self.segments.start()..=closed + 1;
        self.earlier_bytes += std::mem::take(&mut self.length);
        Ok(closed)
    }

    /// Deletes the segments up to `sealed_segment`, oldest first.
    pub fn trim(&mut self, sealed_segment: u64) -> Result<(), StoreError> {
        let newest = *self.segments.end();
        for number in *self.segments.start()..newest.min(sealed_segment + 1) {
            let path = segment_path(&self.folder, number);
            fs::remove_file(&path).at(&path)?;
            self.segments = number + 1..=newest;
            sync(&self.folder)?;
        }
        self.earlier_bytes = (*self.segments.start()..newest)
            .map(|number| self.length_of(number))
            .sum();
        Ok(())
    }
}
