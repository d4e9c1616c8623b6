//! Copies the pages of half-empty segments into new, full ones, which leaves the old ones dead.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs::File,
    io,
};

use super::write_segment;
use crate::store::salvage::{
    Leaf, Log, MAX_HEADER_BYTES, NODE, Page, SEGMENT_BYTES, SEGMENT_HEADER_BYTES, put_number,
};

/// Pages take up to a fifth of a segment, so a new one may be no fuller than this.
const FULL_BYTES: usize = SEGMENT_BYTES as usize * 4 / 5;

struct Message {
    kind: u8,
    body: Vec<u8>,
}

/// The fewest messages that say what the page holds.
fn messages_of(page: &Page, log: &Log) -> io::Result<Vec<Message>> {
    if let Some(body) = Leaf::merged(page, log) {
        return Ok(vec![Message { kind: NODE, body }]);
    }
    let copies = page.places().map(|place| {
        let body = log.stored_body(place).ok_or(io::ErrorKind::InvalidData)?;
        Ok(Message {
            kind: place.kind,
            body,
        })
    });
    copies.collect()
}

fn bytes_at_most(messages: &[Message]) -> usize {
    messages
        .iter()
        .map(|message| MAX_HEADER_BYTES + message.body.len())
        .sum()
}

/// A new segment, while it is filled.
struct Draft {
    number: u64,
    bytes: Vec<u8>,
    pages: Vec<u64>,
}

impl Draft {
    /// Its header declares all before it stable, so sled will not miss the segments that go.
    fn new(number: u64) -> Self {
        let position = (number * SEGMENT_BYTES) as i64;
        let fields = (position ^ i64::MAX).to_le_bytes().repeat(2);
        let checksum = !crc32fast::hash(&fields);
        Self {
            number,
            bytes: [&checksum.to_le_bytes()[..], &fields].concat(),
            pages: Vec::new(),
        }
    }

    fn has_room_for(&self, messages: &[Message]) -> bool {
        self.bytes.len() + bytes_at_most(messages) + MAX_HEADER_BYTES < SEGMENT_BYTES as usize
    }

    fn add(&mut self, page: u64, messages: &[Message]) {
        for Message { kind, body } in messages {
            let mut header = vec![*kind];
            for number in [body.len() as u64, self.number, page] {
                put_number(number, &mut header);
            }
            let checksum = !crc32fast::hash(&[&body[..], &header].concat());
            self.bytes.extend(checksum.to_le_bytes());
            self.bytes.extend(header);
            self.bytes.extend(body);
        }
        self.pages.push(page);
    }
}

struct Repacker<'a> {
    file: &'a File,
    log: &'a Log,
    /// By offset, the old segments that are still needed, with the pages that need them.
    residents: BTreeMap<u64, BTreeSet<u64>>,
    /// The offsets at which a new segment may go. Those past the file's end are the highest.
    vacant: BTreeSet<u64>,
    draft: Draft,
}

impl<'a> Repacker<'a> {
    fn new(file: &'a File, log: &'a Log, spare_bytes: u64) -> io::Result<Self> {
        let mut residents: BTreeMap<u64, BTreeSet<u64>> = BTreeMap::new();
        residents.extend(
            log.live_segments()
                .into_iter()
                .map(|offset| (offset, BTreeSet::new())),
        );
        for (id, page) in &log.pages {
            for place in page.places() {
                residents
                    .entry(place.segment_offset())
                    .or_default()
                    .insert(*id);
            }
        }
        let length = file.metadata()?.len();
        let places = (length + spare_bytes.min(length + 2 * SEGMENT_BYTES)) / SEGMENT_BYTES;
        let offsets = (0..places).map(|place| place * SEGMENT_BYTES);
        Ok(Self {
            file,
            log,
            vacant: offsets
                .filter(|offset| !residents.contains_key(offset))
                .collect(),
            residents,
            draft: Draft::new(log.next_segment()),
        })
    }

    /// The segments worth emptying. The cheapest come first, and so make room for the others.
    fn plan(&self) -> io::Result<Vec<u64>> {
        let mut bytes_of_page = BTreeMap::new();
        for (id, page) in &self.log.pages {
            bytes_of_page.insert(*id, bytes_at_most(&messages_of(page, self.log)?));
        }
        let mut costs = Vec::new();
        for (offset, pages) in &self.residents {
            let bytes: usize = pages.iter().map(|id| bytes_of_page[id]).sum();
            let has_changes = pages
                .iter()
                .any(|id| !self.log.pages[id].changes.is_empty());
            if has_changes || bytes < FULL_BYTES {
                costs.push((bytes, *offset));
            }
        }
        costs.sort_unstable();
        Ok(costs.into_iter().map(|(_, offset)| offset).collect())
    }

    /// Only now may the old places of the draft's pages be written over.
    fn write_draft(&mut self) -> io::Result<()> {
        if self.draft.bytes.len() == SEGMENT_HEADER_BYTES {
            return Ok(());
        }
        let offset = self.vacant.pop_first().ok_or(io::ErrorKind::StorageFull)?;
        let next = Draft::new(self.draft.number + 1);
        let mut draft = std::mem::replace(&mut self.draft, next);
        draft.bytes.resize(SEGMENT_BYTES as usize, 0);
        write_segment(self.file, &draft.bytes, offset)?;
        for id in &draft.pages {
            for place in self.log.pages[id].places() {
                let offset = place.segment_offset();
                if self
                    .residents
                    .get_mut(&offset)
                    .is_some_and(|pages| pages.remove(id) && pages.is_empty())
                {
                    self.vacant.insert(offset);
                }
            }
        }
        Ok(())
    }
}

/// Ends with `StorageFull` if it runs out of places, and what it has done by then stands.
pub fn repack(file: &File, log: &Log, spare_bytes: u64) -> io::Result<()> {
    let mut repacker = Repacker::new(file, log, spare_bytes)?;
    let mut copied = BTreeSet::new();
    for offset in repacker.plan()? {
        for id in repacker.residents[&offset].clone() {
            if !copied.insert(id) {
                continue;
            }
            let messages = messages_of(&log.pages[&id], log)?;
            if !repacker.draft.has_room_for(&messages) {
                repacker.write_draft()?;
            }
            // A page that not even an empty segment can take stays where it is.
            if repacker.draft.has_room_for(&messages) {
                repacker.draft.add(id, &messages);
            }
        }
    }
    repacker.write_draft()
}
