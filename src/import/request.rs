//! A cache's request, as logs and tables give it.

use crate::{analysis::Simulator, series::cache::stable_hash};

#[derive(Clone, Debug, PartialEq)]
pub struct Logged {
    pub time_ms: i64,
    pub object: String,
    pub size_bytes: u64,
    pub hit: Option<bool>,
    /// Whether a cache would keep the response.
    pub storable: bool,
}

impl Logged {
    pub fn hits(&self, cache: &mut Simulator) -> bool {
        cache.request(
            stable_hash(&self.object),
            self.storable.then_some(self.size_bytes),
        )
    }
}

/// Which hits a reader is after.
#[derive(Clone, Copy)]
pub enum Hits<'a> {
    Recorded(Option<&'a str>),
    Ignored,
}
