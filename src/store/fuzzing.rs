//! The store's parsers, as the fuzzer calls them.

use super::{journal::entries_in, salvage::read_records, segment};

fn in_a_file(bytes: &[u8]) -> tempfile::NamedTempFile {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    file
}

/// As a file, and as a record whose checksum holds.
pub fn read_journal(bytes: &[u8]) {
    let file = [&segment::header_for(bytes), bytes, bytes].concat();
    let payloads = segment::parse(&file).payloads;
    payloads.into_iter().flat_map(entries_in).for_each(drop);
    read_records(in_a_file(&file).path(), 0, |_, _| Ok(())).unwrap();
}

pub fn read_backup(bytes: &[u8]) {
    let file = in_a_file(bytes);
    super::verify(file.path()).ok();
    let read_item = |payload: &[u8], _| {
        postcard::from_bytes::<super::archive::Item<'_>>(payload).ok();
        Ok(())
    };
    read_records(file.path(), 0, read_item).unwrap();
}
