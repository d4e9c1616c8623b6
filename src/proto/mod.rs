//! The messages and clients of the `loadcast.v1` gRPC API.
//!
//! Requests gain fields as the API grows, so end their literals with `..Default::default()`.

#[allow(clippy::all)]
mod generated {
    include!(concat!(env!("OUT_DIR"), "/loadcast.v1.rs"));
}
pub(crate) mod bounded;
mod estimate;
mod events;
pub(crate) mod json;
mod keys;
pub(crate) mod time;
pub(crate) mod wire;

pub use generated::*;

/// The API as an encoded `FileDescriptorSet`.
pub(crate) const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/api.bin"));
