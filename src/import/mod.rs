//! Reads users' files: tables of measurements, and caches' access logs.
//!
//! A reader's options are flags of the command line, since its messages tell users which one
//! settles a doubt.

pub mod access_log;
pub mod calendar;
mod foreign;
pub mod input;
mod json;
mod labels;
mod names;
mod request;
mod status;
pub mod table;

pub use names::{Names, PARTS, as_flags};
