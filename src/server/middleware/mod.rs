//! What a request passes on its way to a handler: `origins`, `protocol`, and then the `guard`.

pub mod access;
pub mod budget;
mod framing;
pub mod guard;
mod json;
pub mod origins;
pub mod protocol;
pub mod request_metrics;
