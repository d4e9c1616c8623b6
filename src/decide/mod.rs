//! Turns forecasts into choices. It has no I/O, clock or async, so a decision can be replayed over
//! recorded data.

pub mod balancer;
pub mod candidate;
pub mod chances;
mod crossing;
pub mod hosts;
mod peak;
pub mod providers;
mod shares;
mod smoothing;

pub use self::{
    candidate::{Candidate, Evidence},
    crossing::Crossing,
    peak::peak,
    providers::Requirement,
    smoothing::Smoother,
};
