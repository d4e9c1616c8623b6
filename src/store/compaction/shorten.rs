//! Shortens sled's file by moving the segments at its end into the places of dead ones.
//!
//! Punching holes would not do, since sled fills them again at each start.

use std::{fs::File, io, os::unix::fs::FileExt, path::Path};

use super::{open, write_segment};
use crate::store::salvage::{Log, SEGMENT_BYTES, SEGMENT_HEADER_BYTES};

fn move_last_segment(file: &File, from: u64, to: u64) -> io::Result<()> {
    let mut bytes = vec![0; SEGMENT_BYTES as usize];
    let length = (file.metadata()?.len() - from).min(SEGMENT_BYTES);
    file.read_exact_at(&mut bytes[..length as usize], from)?;
    write_segment(file, &bytes, to)?;
    file.set_len(from)?;
    file.sync_all()
}

pub fn shorten(file: &File, log: &Log) -> io::Result<()> {
    let live = log.live_segments();
    let end = live.len() as u64 * SEGMENT_BYTES;
    let places = (0..end).step_by(SEGMENT_BYTES as usize);
    let vacant = places.filter(|offset| !live.contains(offset));
    for (from, to) in live.range(end..).rev().zip(vacant) {
        file.set_len(file.metadata()?.len().min(from + SEGMENT_BYTES))?;
        file.sync_all()?;
        move_last_segment(file, *from, to)?;
    }
    file.set_len(file.metadata()?.len().min(end))?;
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
