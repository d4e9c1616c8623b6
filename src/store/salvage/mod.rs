//! Reads what can be read of a damaged store, without sled's help and without changing it.

mod mend;
mod rebuild;
mod records;
mod repair;
mod sled_log;
mod sled_page;

#[cfg(test)]
pub(super) use self::records::read_all as read_records;
pub(super) use self::{
    mend::mend,
    rebuild::{Expected, rebuild},
    sled_log::{Log, MAX_HEADER_BYTES, NODE, Page, SEGMENT_BYTES, SEGMENT_HEADER_BYTES},
    sled_page::{Leaf, put_number},
};
pub use self::{rebuild::Rebuilt, repair::repair};
