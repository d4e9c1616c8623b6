//! Makes sled's file as short as its contents allow, with next to no free room.
//!
//! sled's own cleaning keeps deleted values for long, and takes room before it frees any. Its file
//! is a row of equal segments, in any order. After each step here it is a sound file of the same
//! contents, so a crash needs no repair. sled must have flushed and closed the database.

mod repack;
mod shorten;
#[cfg(test)]
mod tests;

use std::{
    fs::{self, File},
    io,
    os::unix::fs::FileExt,
    path::Path,
};

pub use self::shorten::finish_move;
use super::salvage::{Log, SEGMENT_HEADER_BYTES};

fn open(folder: &Path) -> io::Result<File> {
    File::options()
        .read(true)
        .write(true)
        .open(folder.join("db"))
}

/// A snapshot names segments by their places. Without one, sled reads the segments themselves.
fn remove_snapshots(folder: &Path) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        if entry.file_name().to_string_lossy().starts_with("snap.") {
            fs::remove_file(entry.path())?;
        }
    }
    File::open(folder)?.sync_all()
}

/// The header goes last, so that a crash leaves either no segment at `offset` or a whole one.
fn write_segment(file: &File, segment: &[u8], offset: u64) -> io::Result<()> {
    let (header, body) = segment.split_at(SEGMENT_HEADER_BYTES);
    let body_offset = offset + SEGMENT_HEADER_BYTES as u64;
    for (part, offset) in [
        (&[0; SEGMENT_HEADER_BYTES][..], offset),
        (body, body_offset),
        (header, offset),
    ] {
        file.write_all_at(part, offset)?;
        file.sync_data()?;
    }
    Ok(())
}

/// The file grows by at most `spare_bytes` on the way. A damaged one is left as it is, for salvage.
pub fn compact(folder: &Path, spare_bytes: u64) -> io::Result<()> {
    let log = Log::read(folder)?;
    if !log.is_sound() {
        return Ok(());
    }
    let file = open(folder)?;
    remove_snapshots(folder)?;
    match repack::repack(&file, &log, spare_bytes) {
        Err(error) if error.kind() != io::ErrorKind::StorageFull => Err(error),
        _ => shorten::shorten(&file, &Log::read(folder)?),
    }
}
