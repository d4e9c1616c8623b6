//! loadcast forecasts host load, provider performance and cache hit ratios.
//!
//! This library holds the gRPC [messages](proto) and a [client](client::Client) for a running
//! server, and can [forecast] a series without one.

pub mod client;
pub mod forecast;
pub mod proto;

mod analysis;
mod cli;
mod cluster;
mod decide;
mod engine;
#[cfg(test)]
mod evaluation;
#[cfg(test)]
mod fuzz;
mod import;
mod integrations;
mod models;
mod series;
mod server;
mod stats;
mod store;
#[cfg(test)]
mod testing;
mod tls;

#[doc(hidden)]
pub use cli::main;
