//! Shortens sled's file without needing free room, which sled seldom does itself.
//!
//! The file is a row of equal segments, in any order. Those at its end are moved into the places of
//! dead ones. Punching holes would not do, since sled fills them again at each start. sled must not
//! have the database open.

use std::{
    fs::{self, File},
    io,
    os::unix::fs::FileExt,
    path::Path,
};

use super::salvage::{Log, SEGMENT_BYTES, SEGMENT_HEADER_BYTES};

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

/// The header goes last, so that a crash leaves either no segment at `to` or a whole one.
fn move_last_segment(file: &File, from: u64, to: u64) -> io::Result<()> {
    let mut bytes = vec![0; SEGMENT_BYTES as usize];
    let length = (file.metadata()?.len() - from).min(SEGMENT_BYTES);
    file.read_exact_at(&mut bytes[..length as usize], from)?;
    let (header, body) = bytes.split_at(SEGMENT_HEADER_BYTES);
    let body_offset = to + SEGMENT_HEADER_BYTES as u64;
    for (part, offset) in [
        (&[0; SEGMENT_HEADER_BYTES][..], to),
        (body, body_offset),
        (header, to),
    ] {
        file.write_all_at(part, offset)?;
        file.sync_data()?;
    }
    file.set_len(from)?;
    file.sync_all()
}

/// A damaged database is left as it is, for salvage.
pub fn compact(folder: &Path) -> io::Result<()> {
    let log = Log::read(folder)?;
    let live = log.live_segments();
    let end = live.len() as u64 * SEGMENT_BYTES;
    let file = open(folder)?;
    if log.mended_messages() > 0 || log.unreadable_bytes > 0 || file.metadata()?.len() <= end {
        return Ok(());
    }
    remove_snapshots(folder)?;
    let places = (0..end).step_by(SEGMENT_BYTES as usize);
    let vacant = places.filter(|offset| !live.contains(offset));
    for (from, to) in live.range(end..).rev().zip(vacant) {
        file.set_len(file.metadata()?.len().min(from + SEGMENT_BYTES))?;
        file.sync_all()?;
        move_last_segment(&file, *from, to)?;
    }
    file.set_len(end)?;
    file.sync_all()
}

/// A crash during a move can leave the last segment twice, which sled would refuse.
pub fn finish_move(folder: &Path) -> io::Result<()> {
    let Ok(file) = open(folder) else {
        return Ok(());
    };
    let header_at = |offset: u64| {
        let mut header = [0; SEGMENT_HEADER_BYTES];
        let is_read = file.read_exact_at(&mut header, offset).is_ok();
        (is_read && header != [0; SEGMENT_HEADER_BYTES]).then_some(header)
    };
    let last = file.metadata()?.len().saturating_sub(1) / SEGMENT_BYTES * SEGMENT_BYTES;
    let header = header_at(last);
    let mut earlier = (0..last).step_by(SEGMENT_BYTES as usize);
    if header.is_some() && earlier.any(|offset| header_at(offset) == header) {
        file.set_len(last)?;
        file.sync_all()?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::database::{open_sled, wait_until_closed};

    #[test]
    fn file_shrinks_and_keeps_its_contents_also_when_a_move_was_cut_short() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path();
        let value = |key: u32| vec![key as u8; 5000];
        let sled = open_sled(path).unwrap();
        for key in 0..3000_u32 {
            sled.insert(key.to_be_bytes(), value(key)).unwrap();
        }
        for key in 0..2500_u32 {
            sled.remove(key.to_be_bytes()).unwrap();
        }
        sled.flush().unwrap();
        drop(sled);
        wait_until_closed(path).unwrap();
        let file = open(path).unwrap();
        let before = file.metadata().unwrap().len();
        compact(path).unwrap();
        let after = file.metadata().unwrap().len();
        assert!(after < before, "{after} of {before}");

        let mut first = vec![0; SEGMENT_BYTES as usize];
        file.read_exact_at(&mut first, 0).unwrap();
        file.write_all_at(&first, after).unwrap();
        let sled = open_sled(path).unwrap();
        let kept = sled.iter().map(|entry| entry.unwrap().1.to_vec());
        assert!(kept.eq((2500..3000).map(value)));
    }
}
