//! Reads the records of a journal file or a backup, going on past damaged ones.

use std::{fs::File, ops::Range, os::unix::fs::FileExt, path::Path};

use super::mend;
use crate::store::{
    error::{At, StoreError},
    segment::HEADER_BYTES,
};

/// So much is searched at a time for the next sound header.
const SEARCH_BYTES: usize = 1 << 20;

/// The payload's length and checksum.
fn fields_of(mut header: [u8; HEADER_BYTES], may_mend: bool) -> Option<(u64, u32)> {
    let (fields, checksum) = header.split_last_chunk_mut()?;
    let checksum = u32::from_le_bytes(*checksum);
    (crc32fast::hash(fields) == checksum || (may_mend && mend(fields, checksum))).then_some(())?;
    let (words, _) = fields.as_chunks();
    Some((
        u32::from_le_bytes(words[0]).into(),
        u32::from_le_bytes(words[1]),
    ))
}

/// With whether it had to be changed to fit its checksum.
fn payload_at(file: &File, offset: u64, file_bytes: u64) -> Option<(Vec<u8>, bool)> {
    let mut header = [0; HEADER_BYTES];
    file.read_exact_at(&mut header, offset).ok()?;
    let (length, checksum) = fields_of(header, true)?;
    let start = offset + HEADER_BYTES as u64;
    (start + length <= file_bytes).then_some(())?;
    let mut payload = vec![0; length as usize];
    file.read_exact_at(&mut payload, start).ok()?;
    let is_guess = (crc32fast::hash(&payload) ^ checksum).count_ones() > 1;
    mend(&mut payload, checksum).then_some((payload, is_guess))
}

fn next_header(file: &File, from: u64, file_bytes: u64) -> u64 {
    for offset in (from..file_bytes).step_by(SEARCH_BYTES) {
        let mut block = vec![0; (SEARCH_BYTES + HEADER_BYTES).min((file_bytes - offset) as usize)];
        file.read_exact_at(&mut block, offset).ok();
        let is_header = |bytes: &[u8; HEADER_BYTES]| fields_of(*bytes, false).is_some();
        if let Some(at) = block.array_windows().position(is_header) {
            return offset + at as u64;
        }
    }
    file_bytes
}

/// Hands `take` each payload from `offset` on, with whether it was mended, and returns the stretches that it had to skip.
pub fn read_all(
    path: &Path,
    mut offset: u64,
    mut take: impl FnMut(&[u8], bool) -> Result<(), StoreError>,
) -> Result<Vec<Range<u64>>, StoreError> {
    let file = File::open(path).at(path)?;
    let file_bytes = file.metadata().at(path)?.len();
    let mut skipped: Vec<Range<u64>> = Vec::new();
    while offset < file_bytes {
        if let Some((payload, is_guess)) = payload_at(&file, offset, file_bytes) {
            offset += (HEADER_BYTES + payload.len()) as u64;
            take(&payload, is_guess)?;
            continue;
        }
        let start = skipped
            .pop_if(|last| last.end == offset)
            .map_or(offset, |last| last.start);
        offset = next_header(&file, offset + 1, file_bytes);
        skipped.push(start..offset);
    }
    Ok(skipped)
}
