//! Finds the pages in the files of sled 0.34.7, going on past damage where sled would stop.
//!
//! The file `db` is a log in segments, which are reused in any order. A segment starts with its
//! position in the log, and holds messages. Each message is a whole page, or a change to one.

use std::{
    collections::{BTreeMap, HashMap},
    fs::{self, File},
    io,
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

use super::{mend, sled_page::take_number};

const SEGMENT_BYTES: u64 = 512 << 10;
const SEGMENT_HEADER_BYTES: usize = 20;
const MAX_HEADER_BYTES: usize = 32;

/// The kinds of message, as sled numbers them. A blob's body names a file that holds the real one.
const CANCELLED: u8 = 1;
const END_OF_SEGMENT: u8 = 2;
const START_OF_BATCH: u8 = 3;
const NODE: u8 = 8;
const NODE_BLOB: u8 = 9;
const CHANGE: u8 = 10;
const CHANGE_BLOB: u8 = 11;

struct Header {
    checksum: u32,
    kind: u8,
    segment: u64,
    page: u64,
    header_bytes: usize,
    body_bytes: usize,
}

impl Header {
    /// Of the message at the start of `bytes`, if one could be there.
    fn parse(bytes: &[u8], segment: Option<u64>) -> Option<Self> {
        let (checksum, mut rest) = bytes.split_first_chunk()?;
        let kind = *rest.split_off_first()?;
        (CANCELLED..=CHANGE_BLOB).contains(&kind).then_some(())?;
        let body_bytes = usize::try_from(take_number(&mut rest)?).ok()?;
        let header = Self {
            checksum: !u32::from_le_bytes(*checksum),
            kind,
            segment: take_number(&mut rest)?,
            page: take_number(&mut rest)?,
            header_bytes: bytes.len() - rest.len(),
            body_bytes,
        };
        let belongs = segment.map_or(header.segment < u32::MAX.into(), |own| {
            own == header.segment
        });
        (belongs && body_bytes <= rest.len()).then_some(header)
    }

    fn end(&self) -> usize {
        self.header_bytes + self.body_bytes
    }

    fn verified(bytes: &[u8], segment: Option<u64>) -> Option<Self> {
        let header = Self::parse(bytes, segment)?;
        let mut hasher = crc32fast::Hasher::new();
        hasher.update(&bytes[header.header_bytes..header.end()]);
        hasher.update(&bytes[4..header.header_bytes]);
        (hasher.finalize() == header.checksum).then_some(header)
    }

    /// Of a message that is one bit off, which it puts right.
    fn mended(bytes: &mut [u8], segment: u64) -> Option<Self> {
        for bit in 0..8 * MAX_HEADER_BYTES.min(bytes.len()) {
            bytes[bit / 8] ^= 1 << (bit % 8);
            if let Some(header) = Self::verified(bytes, Some(segment)) {
                return Some(header);
            }
            bytes[bit / 8] ^= 1 << (bit % 8);
        }
        let header = Self::parse(bytes, Some(segment))?;
        let body = header.header_bytes..header.end();
        let mut covered = [&bytes[body.clone()], &bytes[4..header.header_bytes]].concat();
        mend(&mut covered, header.checksum).then_some(())?;
        bytes[body].copy_from_slice(&covered[..header.body_bytes]);
        Self::verified(bytes, Some(segment))
    }
}

/// Where a message's body lies.
#[derive(Clone, Copy)]
pub struct Place {
    /// In the log, which gives the order of writing.
    pub position: u64,
    offset: u64,
    bytes: u32,
    pub kind: u8,
}

impl Place {
    pub fn is_node(&self) -> bool {
        matches!(self.kind, NODE | NODE_BLOB)
    }
}

/// A page's newest whole form that could be read, and the changes since.
#[derive(Default)]
pub struct Page {
    pub base: Option<Place>,
    pub changes: Vec<Place>,
}

pub struct Log {
    file: File,
    blobs: PathBuf,
    pub pages: HashMap<u64, Page>,
    /// Each segment's offset in the file, by its number in the log.
    segments: BTreeMap<u64, u64>,
    has_harmed_header: bool,
    /// By offset, the bodies of the messages that were put right.
    mended: HashMap<u64, Vec<u8>>,
    /// Between messages that could be read.
    pub unreadable_bytes: u64,
    /// The pages and places of a batch whose end has not been seen, and the position of that end.
    unfinished: Vec<(u64, Place)>,
    batch_end: u64,
}

/// A part of the disk that cannot be read counts as zeros.
fn read_segment(file: &File, offset: u64) -> Vec<u8> {
    const SECTOR_BYTES: usize = 4096;
    let mut bytes = vec![0; SEGMENT_BYTES as usize];
    if file.read_exact_at(&mut bytes, offset).is_err() {
        let offsets = (offset..).step_by(SECTOR_BYTES);
        for (sector, offset) in bytes.chunks_mut(SECTOR_BYTES).zip(offsets) {
            file.read_at(sector, offset).ok();
        }
    }
    bytes
}

/// A segment's number, and whether its header is sound as it stands.
fn segment_header(file: &File, offset: u64) -> Option<(u64, bool)> {
    let mut header = [0; SEGMENT_HEADER_BYTES];
    file.read_exact_at(&mut header, offset).ok()?;
    let (checksum, fields) = header.split_first_chunk_mut()?;
    let checksum = !u32::from_le_bytes(*checksum);
    let is_sound = crc32fast::hash(fields) == checksum;
    mend(fields, checksum).then_some(())?;
    let position = u64::try_from(i64::from_le_bytes(*fields.first_chunk()?) ^ i64::MAX).ok()?;
    Some((position / SEGMENT_BYTES, is_sound))
}

/// Up to here sled knows where its pages are, and at its start it replays what follows.
fn snapshot_position(folder: &Path) -> u64 {
    let position = |file: fs::DirEntry| {
        u64::from_str_radix(file.file_name().to_str()?.strip_prefix("snap.")?, 16).ok()
    };
    let files = fs::read_dir(folder).into_iter().flatten().flatten();
    files.filter_map(position).max().unwrap_or(0)
}

impl Log {
    pub fn read(folder: &Path) -> io::Result<Self> {
        Self::read_from(folder, 0)
    }

    /// Whether sled can replay its log without discarding more than a write that a crash cut short.
    pub fn is_sound_since_snapshot(folder: &Path) -> bool {
        let first = (snapshot_position(folder) / SEGMENT_BYTES).saturating_sub(1);
        Self::read_from(folder, first).is_ok_and(|log| {
            log.mended.is_empty() && log.unreadable_bytes == 0 && !log.has_harmed_header
        })
    }

    fn read_from(folder: &Path, first_segment: u64) -> io::Result<Self> {
        let mut log = Self {
            file: File::open(folder.join("db"))?,
            blobs: folder.join("blobs"),
            pages: HashMap::new(),
            segments: BTreeMap::new(),
            has_harmed_header: false,
            mended: HashMap::new(),
            unreadable_bytes: 0,
            unfinished: Vec::new(),
            batch_end: 0,
        };
        log.find_segments()?;
        for (number, offset) in log.segments.split_off(&first_segment) {
            log.replay_segment(number, offset);
        }
        Ok(log)
    }

    fn find_segments(&mut self) -> io::Result<()> {
        let mut headless = Vec::new();
        for offset in (0..self.file.metadata()?.len()).step_by(SEGMENT_BYTES as usize) {
            match segment_header(&self.file, offset) {
                Some((number, is_sound)) => {
                    self.segments.insert(number, offset);
                    self.has_harmed_header |= !is_sound;
                }
                None => headless.push(offset),
            }
        }
        // After a crash, sled itself blanks the headers of segments beyond the log's sound end.
        let last = self.segments.last_key_value().map(|(number, _)| *number);
        for offset in headless {
            let bytes = read_segment(&self.file, offset);
            let first = (0..bytes.len()).find_map(|at| Header::verified(&bytes[at..], None));
            if let Some(first) =
                first.filter(|first| first.segment <= last.map_or(0, |last| last + 1))
            {
                self.segments.entry(first.segment).or_insert(offset);
                self.has_harmed_header |= Some(first.segment) <= last;
            }
        }
        Ok(())
    }

    fn replay_segment(&mut self, number: u64, offset: u64) {
        let mut bytes = read_segment(&self.file, offset);
        let mut sound_until = SEGMENT_HEADER_BYTES;
        let mut at = sound_until;
        while at + MAX_HEADER_BYTES <= bytes.len() {
            let sound = Header::verified(&bytes[at..], Some(number));
            let was_sound = sound.is_some();
            let mended =
                || (at == sound_until).then(|| Header::mended(&mut bytes[at..], number))?;
            let Some(header) = sound.or_else(mended) else {
                at += 1;
                continue;
            };
            let body = &bytes[at + header.header_bytes..at + header.end()];
            let place = Place {
                position: number * SEGMENT_BYTES + at as u64,
                offset: offset + (at + header.header_bytes) as u64,
                bytes: body.len() as u32,
                kind: header.kind,
            };
            if !was_sound {
                self.mended.insert(place.offset, body.to_vec());
            }
            self.unreadable_bytes += (at - sound_until) as u64;
            self.take(&header, place, body);
            if header.kind == END_OF_SEGMENT {
                return;
            }
            at += header.end();
            sound_until = at;
        }
    }

    /// A batch that a crash cut short is left out whole.
    fn take(&mut self, header: &Header, place: Place, body: &[u8]) {
        match header.kind {
            CANCELLED | END_OF_SEGMENT => {}
            START_OF_BATCH => self.batch_end = body.try_into().map_or(0, u64::from_le_bytes),
            _ => self.unfinished.push((header.page, place)),
        }
        if place.position + (header.end() as u64) < self.batch_end {
            return;
        }
        for (id, place) in self.unfinished.drain(..) {
            let page = self.pages.entry(id).or_default();
            if matches!(place.kind, CHANGE | CHANGE_BLOB) {
                page.changes.push(place);
            } else {
                page.base = Some(place);
                page.changes.clear();
            }
        }
    }

    pub fn mended_messages(&self) -> usize {
        self.mended.len()
    }

    /// The body as it stands in the log, which for a blob is only its name.
    fn stored_body(&self, place: Place) -> Option<Vec<u8>> {
        let mut body = vec![0; place.bytes as usize];
        match self.mended.get(&place.offset) {
            Some(mended) => body.clone_from(mended),
            None => self.file.read_exact_at(&mut body, place.offset).ok()?,
        }
        Some(body)
    }

    pub fn body(&self, place: Place) -> Option<Vec<u8>> {
        let body = self.stored_body(place)?;
        if !matches!(place.kind, NODE_BLOB | CHANGE_BLOB) {
            return Some(body);
        }
        let name = i64::from_le_bytes(body.try_into().ok()?).to_string();
        let mut blob = fs::read(self.blobs.join(name)).ok()?;
        let (checksum, covered) = blob.split_first_chunk_mut()?;
        mend(covered, u32::from_le_bytes(*checksum)).then_some(())?;
        Some(covered.get(1..)?.to_vec())
    }
}
