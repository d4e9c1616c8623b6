//! Turns forecasts into choices. It has no I/O, clock or async, so a decision can be replayed over
//! recorded data.

pub mod availability;
pub mod candidate;
pub mod capacity;
mod chances;
mod crossing;
pub mod episodes;
pub mod hosts;
pub mod providers;
pub mod scaling;

pub use self::{
    candidate::{Candidate, Evidence},
    crossing::Crossing,
    hosts::Smoother,
    providers::Requirement,
};
