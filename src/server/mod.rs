//! gRPC, HTTP and the dashboard on one port, behind one set of access rules and limits.

mod dashboard;
mod grpc;
mod http;
mod lifecycle;
mod listener;
mod middleware;
mod refusal;
mod watched;

pub use self::{
    grpc::Api,
    lifecycle::{Server, Settings},
    listener::TlsFiles,
    middleware::{
        access::{AccessSettings, Right},
        guard::Limits,
        origins::parse_origin,
    },
};
