//! Finds the stored series that the naming flags pick.

use anyhow::{Result, bail};

use crate::{
    client::Client,
    import::{Names, as_flags},
    proto::{ListSeriesRequest, SeriesKey, SeriesSummary},
    series::Subject,
};

/// How many series an error lists.
const LISTED: usize = 8;

/// A key's host, client, provider, cache and metric. Those that it lacks are empty.
pub fn parts(key: &SeriesKey) -> [&str; 5] {
    match key.borrowed_subject() {
        Some(Subject::Host(host)) => [host, "", "", "", &key.metric],
        Some(Subject::Pair { client, provider }) => ["", client, provider, "", &key.metric],
        Some(Subject::Cache(cache)) => ["", "", "", cache, &key.metric],
        None => ["", "", "", "", &key.metric],
    }
}

/// What a key is about, without its metric.
pub fn subject(key: &SeriesKey) -> String {
    match key.borrowed_subject() {
        Some(Subject::Host(host)) => host.to_owned(),
        Some(Subject::Pair { client, provider }) => format!("{client} → {provider}"),
        Some(Subject::Cache(cache)) => format!("cache {cache}"),
        None => String::new(),
    }
}

/// Up to `limit` series, one of whose names contains `filter`, that `keep` accepts.
pub async fn list(
    client: &Client,
    filter: &str,
    limit: usize,
    keep: impl Fn(&SeriesKey) -> bool,
) -> Result<Vec<SeriesSummary>> {
    let mut found = Vec::new();
    let mut page_token = String::new();
    loop {
        let request = ListSeriesRequest {
            filter: filter.to_owned(),
            page_size: 1000,
            page_token,
            ..ListSeriesRequest::default()
        };
        let page = client.series().list_series(request).await?.into_inner();
        found.extend(
            page.series
                .into_iter()
                .filter(|summary| summary.key.as_ref().is_some_and(&keep)),
        );
        page_token = page.next_page_token;
        if page_token.is_empty() || found.len() >= limit {
            found.truncate(limit);
            return Ok(found);
        }
    }
}

impl Names {
    /// The stored series that have all the given names. It is an error if names were given and none
    /// has them.
    pub async fn matching(&self, client: &Client, limit: usize) -> Result<Vec<SeriesKey>> {
        let given = self.parts();
        let filter = given
            .into_iter()
            .find(|name| !name.is_empty())
            .unwrap_or_default();
        let agrees = |key: &SeriesKey| {
            given
                .iter()
                .zip(parts(key))
                .all(|(given, part)| given.is_empty() || *given == part)
        };
        let found = list(client, filter, limit, agrees).await?;
        if found.is_empty() && !filter.is_empty() {
            bail!("no series has {}; see `loadcast series`", as_flags(given));
        }
        Ok(found
            .into_iter()
            .filter_map(|summary| summary.key)
            .collect())
    }

    /// The key, if the flags give all of it.
    pub fn complete(&self) -> Option<SeriesKey> {
        let subject = match (&self.host, &self.client, &self.provider, &self.cache) {
            (Some(host), ..) => Subject::Host(host),
            (_, Some(client), Some(provider), _) => Subject::Pair { client, provider },
            (.., Some(cache)) => Subject::Cache(cache),
            _ => return None,
        };
        Some(SeriesKey::of(subject, self.metric.as_ref()?))
    }

    /// The one series that the flags pick. Names may be left out where only one series fits.
    pub async fn only(&self, client: &Client) -> Result<SeriesKey> {
        if let Some(key) = self.complete() {
            return Ok(key);
        }
        match self.matching(client, LISTED + 1).await?.as_slice() {
            [] => bail!("the server holds no series yet; load one with `loadcast import FILE`"),
            [key] => Ok(key.clone()),
            several => {
                let choices: Vec<String> = several
                    .iter()
                    .take(LISTED)
                    .map(|key| as_flags(parts(key)))
                    .collect();
                let more = if several.len() > LISTED {
                    "\n  and more"
                } else {
                    ""
                };
                bail!(
                    "several series fit; pick one with these flags:\n  {}{more}",
                    choices.join("\n  ")
                )
            }
        }
    }
}
