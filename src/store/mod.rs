//! Everything on disk, and the only code that knows sled.
//!
//! A journal of plain files takes every write first. From time to time its contents are sealed into
//! compressed chunks in sled, and the journal is trimmed. The main database holds the series, their
//! fitted models and their newest chunks, and a few volumes hold the older ones.

mod archive;
mod audit;
mod blobs;
mod building;
mod chunk;
mod chunks;
mod database;
mod error;
mod events;
mod folder;
#[cfg(test)]
pub mod fuzzing;
mod healing;
mod history;
mod integrity;
mod journal;
mod manifest;
#[path = "../../migrations/mod.rs"]
mod migrations;
mod opening;
mod records;
mod repair;
mod rewrite;
mod room;
mod salvage;
mod segment;
mod splitting;
mod volumes;

pub use archive::{ArchiveWriter, restore, verify};
pub use blobs::Blob;
pub use database::{Database, Writes};
pub use error::StoreError;
pub use events::{read_events, write_events};
pub use folder::replace_file;
pub use history::History;
pub use journal::{Entry, Extents, Journal, Record};
pub use migrations::{Format1FitStart, Format2FitStart};
pub use opening::{Opened, open};
pub use records::{Checkpoint, SeriesId};
pub use repair::repair;
