//! Tests of the real binary, through its API and its command line.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod access;
mod accuracy;
mod backend;
mod brokers;
mod caches;
mod certificates;
mod cli;
mod cluster;
mod cluster_faults;
mod crossings;
mod durability;
mod events;
mod faults;
mod hard_series;
mod harness;
mod hosts;
mod ingest;
mod integrations;
mod keda_wire;
mod layers;
mod limits;
mod measuring;
mod medium_term;
mod pattern;
mod providers;
mod real_data;
mod released_items;
mod released_output;
mod released_stores;
mod scaling;
mod short_term;
mod training;
mod web;
