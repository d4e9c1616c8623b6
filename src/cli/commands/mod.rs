//! One file for each subcommand.

pub mod agent;
pub mod anomalies;
pub mod backtest;
pub mod backup;
pub mod demo;
pub mod describe;
pub mod events;
pub mod export;
pub mod forecast;
pub mod import;
pub mod models;
pub mod peak;
pub mod plan;
pub mod probe;
pub mod rank;
pub mod recommend;
pub mod repair;
pub mod replay;
pub mod restore;
pub mod risks;
pub mod series;
pub mod serve;
pub mod simulate;
pub mod when;
