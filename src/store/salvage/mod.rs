//! Reads what can be read of a damaged store, without sled's help and without changing it.

mod mend;
mod rebuild;
mod records;
mod sled_log;
mod sled_page;

use self::mend::mend;
pub use self::rebuild::Rebuilt;
pub(super) use self::{
    rebuild::{Expected, rebuild, rebuild_volume, unnamed},
    records::read_all as read_records,
    sled_log::Log,
};
