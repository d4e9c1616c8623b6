//! Series that loadcast fetches from Prometheus itself: the `[[query]]` tables, and the queries that
//! the scaler is asked about.

mod client;
mod follower;
mod loader;
mod paging;
mod scaler_queries;

use std::{collections::BTreeMap, path::PathBuf, time::Duration};

use anyhow::{Context, Result, anyhow};
use serde::Deserialize;

pub use self::{
    client::{Client, Connection, Partial},
    follower::Query,
    paging::{Direction, PageSize, by_series},
    scaler_queries::ScalerQuery,
};
pub(super) use self::{follower::Follower, loader::Loader, scaler_queries::ScalerQueries};
use crate::series::time::parse_duration;

/// The `[prometheus]` table.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    url: String,
    token_file: Option<PathBuf>,
    username: Option<String>,
    password_file: Option<PathBuf>,
    ca_file: Option<PathBuf>,
    #[serde(default)]
    headers: BTreeMap<String, String>,
    timeout: Option<String>,
    #[serde(default)]
    pub scaler_queries: bool,
}

fn duration_ms(key: &str, text: Option<&str>) -> Result<Option<i64>> {
    text.map(parse_duration)
        .transpose()
        .map_err(|error| anyhow!("{key}: {error}"))
}

impl Settings {
    pub(super) fn client(&self) -> Result<Client> {
        let client = || {
            let timeout_ms = duration_ms("timeout", self.timeout.as_deref())?;
            Client::new(Connection {
                url: self.url.parse().context("url")?,
                token_file: self.token_file.clone(),
                username: self.username.clone(),
                password_file: self.password_file.clone(),
                ca_file: self.ca_file.clone(),
                headers: self.headers.clone().into_iter().collect(),
                timeout: timeout_ms.map(|ms| Duration::from_millis(ms as u64)),
            })
        };
        client().context("in [prometheus]")
    }
}
