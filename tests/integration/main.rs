//! Tests of the real binary, through its API and its command line.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod cli;
mod durability;
mod harness;
mod ingest;
mod real_data;
mod short_term;
mod training;
