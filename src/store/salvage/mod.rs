//! Reads what can be read of a damaged store, without sled's help and without changing it.

mod mend;
mod rebuild;
mod records;
mod repair;
mod sled_log;
mod sled_page;

use self::mend::mend;
#[cfg(test)]
pub(super) use self::records::read_all as read_records;
pub use self::{rebuild::Rebuilt, repair::repair};
pub(super) use self::{
    rebuild::{Expected, rebuild, rebuild_volume},
    sled_log::Log,
};
