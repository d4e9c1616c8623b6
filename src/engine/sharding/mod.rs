//! Gets a query to a node that holds its series. A single node answers every query in place.

mod appended;
mod dispatcher;
mod peers;
mod query;
mod router;
#[cfg(test)]
mod tests;
mod versions;

pub use self::{
    appended::Appended,
    dispatcher::Dispatcher,
    peers::{Consistency, LogHealth, Peers},
    query::{KEYS_IN_A_CALL, Query, UNCONFIRMED, encode},
    router::Router,
    versions::VERSION,
};
#[cfg(test)]
pub use query::check_pins;
