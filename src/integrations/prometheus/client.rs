//! Asks Prometheus' query API. An answer is whole, or it is an error.

use std::{collections::BTreeMap, ops::RangeInclusive, path::PathBuf, time::Duration};

use anyhow::{Context, Result, anyhow, bail, ensure};
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header::RETRY_AFTER};
use reqwest::{RequestBuilder, Url};
use serde::Deserialize;

use crate::{
    import::input::read_text,
    integrations::{labels::Labelled, web},
    series::Sample,
};

/// The points of one series in a page. Prometheus allows 11,000.
const PAGE_POINTS: i64 = 2000;
const MAX_REPLY_BYTES: usize = 64 << 20;
const ATTEMPTS: u32 = 5;
/// The pause doubles from this after each attempt, unless the server asks for a longer one.
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
const CONNECT_TIME: Duration = Duration::from_secs(10);
pub const DEFAULT_TIMEOUT: Duration = Duration::from_secs(120);

/// Where Prometheus is, and what it wants to be shown. Secrets are read again for each request, since
/// they are rotated.
pub struct Connection {
    pub url: Url,
    pub token_file: Option<PathBuf>,
    pub username: Option<String>,
    pub password_file: Option<PathBuf>,
    pub ca_file: Option<PathBuf>,
    pub headers: Vec<(String, String)>,
    pub timeout: Duration,
}

/// One result of a query. Points without a finite value are left out.
pub struct Row {
    pub series: Labelled,
    pub samples: Vec<Sample>,
}

/// A time in seconds, and a value.
type WirePoint = (f64, String);

#[derive(Deserialize)]
struct WireRow {
    metric: BTreeMap<String, String>,
    #[serde(default)]
    values: Vec<WirePoint>,
    value: Option<WirePoint>,
}

#[derive(Deserialize)]
#[serde(tag = "resultType", content = "result", rename_all = "lowercase")]
enum Data {
    Matrix(Vec<WireRow>),
    Vector(Vec<WireRow>),
    Scalar(WirePoint),
}

#[derive(Deserialize)]
struct Reply {
    data: Option<Data>,
    error: Option<String>,
    #[serde(default)]
    warnings: Vec<String>,
    /// VictoriaMetrics' word for a partial answer.
    #[serde(default, rename = "isPartial")]
    is_partial: bool,
}

impl From<WireRow> for Row {
    fn from(row: WireRow) -> Self {
        let sample = |(seconds, text): &WirePoint| {
            let value = text.parse().ok().filter(|value: &f64| value.is_finite())?;
            let time_ms = (seconds * 1000.0).round() as i64;
            Some(Sample { time_ms, value })
        };
        Self {
            samples: row
                .values
                .iter()
                .chain(&row.value)
                .filter_map(sample)
                .collect(),
            series: Labelled::from_prometheus(row.metric.into_iter().collect()),
        }
    }
}

enum Failure {
    /// Asking again may help, after the pause that the server named, if any.
    Passing(anyhow::Error, Option<Duration>),
    Lasting(anyhow::Error),
}

fn unreachable(error: reqwest::Error) -> Failure {
    let error = anyhow!(error.without_url()).context("cannot reach Prometheus");
    Failure::Passing(error, None)
}

fn rows_of(status: StatusCode, body: &[u8]) -> Result<Vec<Row>, Failure> {
    let reply = serde_json::from_slice::<Reply>(body);
    let Ok(Reply {
        data: Some(data),
        error: None,
        warnings,
        is_partial,
    }) = reply
    else {
        return Err(Failure::Lasting(
            match reply.ok().and_then(|reply| reply.error) {
                Some(error) => anyhow!("Prometheus refused the query: {error:.500}"),
                None => anyhow!("Prometheus answered {status} with no result"),
            },
        ));
    };
    // Remarks on the query itself come as warnings too, and leave nothing out.
    let missing = warnings
        .iter()
        .find(|warning| !warning.starts_with("PromQL "));
    if is_partial || missing.is_some() {
        let cause = missing.map_or("a store did not reply", String::as_str);
        let error = anyhow!("Prometheus' answer is partial: {cause:.500}");
        return Err(Failure::Passing(error, None));
    }
    let rows = match data {
        Data::Matrix(rows) | Data::Vector(rows) => rows,
        Data::Scalar(point) => vec![WireRow {
            metric: BTreeMap::new(),
            values: Vec::new(),
            value: Some(point),
        }],
    };
    Ok(rows.into_iter().map(Row::from).collect())
}

/// The times from `from_ms` to `to_ms` that are whole steps, divided into pages.
pub fn pages(from_ms: i64, to_ms: i64, step_ms: i64) -> Vec<RangeInclusive<i64>> {
    let last_ms = to_ms / step_ms * step_ms;
    (from_ms.max(0) / step_ms * step_ms..=last_ms)
        .step_by((PAGE_POINTS * step_ms) as usize)
        .map(|start_ms| start_ms..=last_ms.min(start_ms + (PAGE_POINTS - 1) * step_ms))
        .collect()
}

pub struct Client {
    web: reqwest::Client,
    connection: Connection,
}

impl Client {
    pub fn new(connection: Connection) -> Result<Self> {
        ensure!(
            matches!(connection.url.scheme(), "http" | "https"),
            "Prometheus' URL must start with http:// or https://"
        );
        ensure!(
            connection.token_file.is_none() || connection.username.is_none(),
            "give Prometheus a token or a user name, not both"
        );
        ensure!(
            connection.password_file.is_none() || connection.username.is_some(),
            "a password for Prometheus needs a user name"
        );
        let mut headers = HeaderMap::new();
        for (name, value) in &connection.headers {
            let (Ok(name), Ok(mut value)) =
                (HeaderName::try_from(name), HeaderValue::try_from(value))
            else {
                bail!("the header {name:?} has a character that HTTP does not allow");
            };
            value.set_sensitive(true);
            headers.insert(name, value);
        }
        // A redirect would carry the tenant's headers to another address.
        let web = web::client(connection.ca_file.as_deref())?
            .default_headers(headers)
            .redirect(reqwest::redirect::Policy::none())
            .connect_timeout(CONNECT_TIME)
            .timeout(connection.timeout)
            .build()?;
        Ok(Self { web, connection })
    }

    fn request(&self, call: &str, query: &str, times_ms: &[(&str, i64)]) -> Result<RequestBuilder> {
        let Connection { url: base, .. } = &self.connection;
        let mut url = base.clone();
        url.set_path(&format!(
            "{}/api/v1/{call}",
            base.path().trim_end_matches('/')
        ));
        for (name, time_ms) in times_ms {
            let seconds = (*time_ms as f64 / 1000.0).to_string();
            url.query_pairs_mut().append_pair(name, &seconds);
        }
        url.query_pairs_mut().append_pair("query", query);
        let secret = |file: &Option<PathBuf>| file.as_deref().map(read_text).transpose();
        let mut request = self.web.get(url);
        if let Some(token) = secret(&self.connection.token_file)? {
            request = request.bearer_auth(token.trim());
        }
        if let Some(username) = &self.connection.username {
            let password = secret(&self.connection.password_file)?;
            request = request.basic_auth(username, password.as_deref().map(str::trim));
        }
        Ok(request)
    }

    async fn attempt(request: RequestBuilder) -> Result<Vec<Row>, Failure> {
        let mut response = request.send().await.map_err(unreachable)?;
        let status = response.status();
        let pause = response
            .headers()
            .get(RETRY_AFTER)
            .and_then(|seconds| seconds.to_str().ok()?.parse().ok())
            .map(Duration::from_secs);
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(unreachable)? {
            body.extend_from_slice(&chunk);
            if body.len() > MAX_REPLY_BYTES {
                return Err(Failure::Lasting(anyhow!(
                    "Prometheus' answer is over 64 MiB; make the query give fewer series"
                )));
            }
        }
        let is_busy = status == StatusCode::TOO_MANY_REQUESTS || status.is_server_error();
        match tokio::task::spawn_blocking(move || rows_of(status, &body)).await {
            Ok(Err(Failure::Lasting(error))) if is_busy => Err(Failure::Passing(error, pause)),
            Ok(outcome) => outcome,
            Err(error) => Err(Failure::Lasting(error.into())),
        }
    }

    async fn ask(&self, call: &str, query: &str, times_ms: &[(&str, i64)]) -> Result<Vec<Row>> {
        let mut attempts = 1;
        loop {
            match Self::attempt(self.request(call, query, times_ms)?).await {
                Ok(rows) => return Ok(rows),
                Err(Failure::Lasting(error)) => return Err(error),
                Err(Failure::Passing(error, _)) if attempts == ATTEMPTS => {
                    return Err(error).context(format!("{ATTEMPTS} attempts failed"));
                }
                Err(Failure::Passing(_, asked)) => {
                    let pause =
                        (FIRST_PAUSE * (1 << (attempts - 1))).max(asked.unwrap_or_default());
                    tokio::time::sleep(pause.min(LONGEST_PAUSE)).await;
                }
            }
            attempts += 1;
        }
    }

    /// One of [`pages`].
    pub async fn page(
        &self,
        query: &str,
        page_ms: &RangeInclusive<i64>,
        step_ms: i64,
    ) -> Result<Vec<Row>> {
        let times_ms = [
            ("start", *page_ms.start()),
            ("end", *page_ms.end()),
            ("step", step_ms),
        ];
        self.ask("query_range", query, &times_ms).await
    }

    pub async fn present(&self, query: &str) -> Result<Vec<Row>> {
        self.ask("query", query, &[]).await
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pages_cover_each_step_once() {
        assert_eq!(
            pages(15, 45_005, 10),
            [10..=20_000, 20_010..=40_000, 40_010..=45_000]
        );
    }

    #[test]
    fn only_warnings_about_missing_data_fail_an_answer() {
        let is_whole = |more: &str| {
            let body = format!(r#"{{"data":{{"resultType":"scalar","result":[1,"2"]}}{more}}}"#);
            rows_of(StatusCode::OK, body.as_bytes()).is_ok()
        };
        assert!(is_whole(
            r#","warnings":["PromQL info: metric might not be a counter"]"#
        ));
        assert!(!is_whole(r#","warnings":["store is unavailable"]"#));
        assert!(!is_whole(r#","isPartial":true"#));
    }
}
