//! The framing of a journal file: records of `length, payload checksum, header checksum, payload`,
//! little-endian.
//!
//! The header's own checksum tells a damaged length from a write that was cut short.

use std::io::Read;

pub const HEADER_BYTES: usize = 12;
/// After a power cut, sectors that were never written read as zeros.
const SECTOR_BYTES: usize = 512;

pub fn header_for(payload: &[u8]) -> [u8; HEADER_BYTES] {
    let mut header = [0; HEADER_BYTES];
    header[..4].copy_from_slice(&(payload.len() as u32).to_le_bytes());
    header[4..8].copy_from_slice(&crc32fast::hash(payload).to_le_bytes());
    let checksum = crc32fast::hash(&header[..8]);
    header[8..].copy_from_slice(&checksum.to_le_bytes());
    header
}

#[derive(Debug, PartialEq)]
pub enum Ending {
    Clean,
    /// The last write did not finish, so it was never acknowledged.
    Torn,
    Damaged,
}

pub struct Contents<'a> {
    pub payloads: Vec<&'a [u8]>,
    /// How many bytes the sound records take.
    pub sound_bytes: usize,
    pub ending: Ending,
}

pub fn parse(bytes: &[u8]) -> Contents<'_> {
    let mut payloads = Vec::new();
    let mut offset = 0;
    // Whether the file is zeros from the record's start, or from a sector boundary before `end`.
    let never_written = |start: usize, end: usize| {
        let zeros_from = bytes
            .iter()
            .rposition(|byte| *byte != 0)
            .map_or(0, |last| last + 1);
        if zeros_from <= start || zeros_from.next_multiple_of(SECTOR_BYTES) < end {
            Ending::Torn
        } else {
            Ending::Damaged
        }
    };
    let ending = loop {
        let Some((header, rest)) = bytes[offset..].split_first_chunk::<HEADER_BYTES>() else {
            break if offset == bytes.len() {
                Ending::Clean
            } else {
                Ending::Torn
            };
        };
        let word = |at: usize| {
            u32::from_le_bytes([header[at], header[at + 1], header[at + 2], header[at + 3]])
        };
        if word(8) != crc32fast::hash(&header[..8]) {
            break never_written(offset, offset + HEADER_BYTES);
        }
        let Some(payload) = rest.get(..word(0) as usize) else {
            break Ending::Torn;
        };
        let end = offset + HEADER_BYTES + payload.len();
        if word(4) != crc32fast::hash(payload) {
            break never_written(offset, end);
        }
        payloads.push(payload);
        offset = end;
    };
    Contents {
        payloads,
        sound_bytes: offset,
        ending,
    }
}

/// The next record's payload, or `None` if it is cut short or damaged.
pub fn read_record(reader: &mut impl Read) -> Option<Vec<u8>> {
    let mut header = [0; HEADER_BYTES];
    reader.read_exact(&mut header).ok()?;
    let mut payload = Vec::new();
    let length = (header[8..] == crc32fast::hash(&header[..8]).to_le_bytes())
        .then(|| header.first_chunk().copied())??;
    reader
        .take(u32::from_le_bytes(length).into())
        .read_to_end(&mut payload)
        .ok()?;
    (header_for(&payload) == header).then_some(payload)
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, sample::Index};

    use super::*;

    fn file_of(payloads: &[Vec<u8>]) -> Vec<u8> {
        payloads
            .iter()
            .flat_map(|payload| [&header_for(payload)[..], payload].concat())
            .collect()
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(512))]

        #[test]
        fn cut_file_gives_its_whole_records(payloads in vec(vec(any::<u8>(), 0..300), 1..8), cut: Index) {
            let file = file_of(&payloads);
            let cut = cut.index(file.len());
            let contents = parse(&file[..cut]);
            let whole = (0..=payloads.len()).rfind(|count| file_of(&payloads[..*count]).len() <= cut).unwrap();
            prop_assert_eq!(contents.payloads, &payloads[..whole]);
            prop_assert_ne!(contents.ending, Ending::Damaged);
        }

        #[test]
        fn flipped_bit_is_damage_not_a_torn_tail(payloads in vec(vec(3..255u8, 2..300), 1..8), at: Index, bit in 0..8u8) {
            let mut file = file_of(&payloads);
            let at = at.index(file.len());
            file[at] ^= 1u8 << bit;
            prop_assert_eq!(parse(&file).ending, Ending::Damaged);
        }

        #[test]
        fn random_bytes_hold_no_records(bytes in vec(any::<u8>(), 0..200)) {
            prop_assert!(parse(&bytes).payloads.is_empty());
        }
    }

    #[test]
    fn unwritten_sectors_are_a_torn_tail() {
        let mut file = file_of(&[vec![1; 100], vec![2; 2000]]);
        file[1024..].fill(0);
        let contents = parse(&file);
        assert_eq!((contents.sound_bytes, contents.ending), (112, Ending::Torn));
    }
}
