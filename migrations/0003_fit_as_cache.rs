//! Format 3: a series' fit is a cache with a version, and what must outlast it lies under keys of its
//! own. The older chunks lie in volumes.
//!
//! Caches and the journal are as in format 2. The database must be checked before it is written, so
//! this step leaves it alone, and `store/splitting.rs` moves the chunks afterwards.
//! An old fit stays until the series is trained again, and
//! the server reads only its live record, which follows [`Format2FitStart`].

#![allow(dead_code, reason = "the fields are decoded only to get past them")]

use std::{io, path::Path};

use serde::Deserialize;

pub fn apply(_folder: &Path) -> io::Result<()> {
    Ok(())
}

/// All that a fit of format 2 holds before its live record. `Named` is the stored form of a named
/// model, which is still that of format 2 and is pinned to it.
#[derive(Deserialize)]
pub struct Format2FitStart<Named> {
    by_step: Option<(Window, LearntByStep)>,
    by_hour: (Window, Option<PackedHours>, Traits, Window),
    named: Vec<Named>,
    extent: Extent,
    followed_until_ms: i64,
    newest_value: f64,
    followed: u64,
}

type Extent = [f64; 2];
type Ruler = [f64; 2];
type Window = (i64, usize, Vec<f64>, i64, u32, Option<(Extent, f64, u32)>);
type PackedHours = (Ruler, i64, Vec<u16>);
type Traits = ((usize, f64), Vec<Vec<f32>>, Vec<[u16; 3]>, f64, f64);
type Table = (i64, i64, i64, Ruler, Vec<i16>);

#[derive(Deserialize)]
struct LearntByStep {
    traits: Traits,
    tables: [Table; 5],
    foresights: [(f64, f32, f32, RiseRecord); 2],
    detail_is_daily: bool,
    detail_gain: f64,
    noise: [f64; 13],
    burst: f64,
    excursions: (f64, [[f32; 13]; 8]),
}

#[derive(Deserialize)]
enum RiseRecord {
    Unproven,
    Kept(f32),
    Doubtful(f32),
    CalledOff(f32),
}
