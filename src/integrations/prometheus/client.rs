//! Asks Prometheus' query API.

use std::{collections::BTreeMap, ops::RangeInclusive, path::PathBuf, time::Duration};

use anyhow::{Result, anyhow, bail, ensure};
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header::RETRY_AFTER};
use reqwest::{RequestBuilder, Url};
use serde::Deserialize;

use super::paging::{Direction, PageSize};
use crate::{
    import::input::read_text,
    integrations::{labels::Labelled, web},
    series::Sample,
};

const MAX_REPLY_BYTES: usize = 64 << 20;
const ATTEMPTS: u32 = 5;
/// An autoscaler asks again within seconds anyway.
const SCALERS_ATTEMPTS: u32 = 2;
/// How Prometheus, Thanos, Mimir and VictoriaMetrics refuse a query that a shorter range may mend.
const TOO_LARGE: [&str; 4] = ["too many", "exceed", "more than", "timed out"];
/// The pause doubles from this after each attempt, unless the server asks for a longer one.
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
const CONNECT_TIME: Duration = Duration::from_secs(10);
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(120);
/// KEDA sets no deadline, so a Prometheus that hangs must not hold its calls for minutes.
const SCALERS_DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);

/// Where Prometheus is, and what it wants to be shown. Secrets are read again for each request, since
/// they are rotated.
pub struct Connection {
    pub url: Url,
    pub token_file: Option<PathBuf>,
    pub username: Option<String>,
    pub password_file: Option<PathBuf>,
    pub ca_file: Option<PathBuf>,
    pub headers: Vec<(String, String)>,
    pub timeout: Option<Duration>,
}

/// One result of a query. Points without a finite value are left out.
pub struct Row {
    pub series: Labelled,
    pub samples: Vec<Sample>,
}

pub struct Answer {
    pub rows: Vec<Row>,
    /// Why data may be missing, as when one of Thanos' stores has failed.
    pub partial: Option<String>,
}

/// What to do with an answer that may lack data.
#[derive(Clone, Copy, PartialEq)]
pub enum Partial {
    Refuse,
    Accept,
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
    /// A shorter range may help.
    TooLarge(anyhow::Error),
    Lasting(anyhow::Error),
}

impl Failure {
    fn into_error(self) -> anyhow::Error {
        let (Self::Passing(error, _) | Self::TooLarge(error) | Self::Lasting(error)) = self;
        error
    }
}

fn unreachable(error: reqwest::Error) -> Failure {
    let error = anyhow!(error.without_url()).context("cannot reach Prometheus");
    Failure::Passing(error, None)
}

fn answer_of(status: StatusCode, body: &[u8]) -> Result<Answer, Failure> {
    let reply = serde_json::from_slice::<Reply>(body);
    let Ok(Reply {
        data: Some(data),
        error: None,
        warnings,
        is_partial,
    }) = reply
    else {
        let Some(cause) = reply.ok().and_then(|reply| reply.error) else {
            let error = anyhow!("Prometheus answered {status} with no result");
            return Err(Failure::Lasting(error));
        };
        let error = anyhow!("Prometheus refused the query: {cause:.500}");
        let is_too_large = status != StatusCode::TOO_MANY_REQUESTS
            && TOO_LARGE.iter().any(|words| cause.contains(words));
        return Err(if is_too_large {
            Failure::TooLarge(error)
        } else {
            Failure::Lasting(error)
        });
    };
    // Remarks on the query itself come as warnings too, and leave nothing out.
    let is_remark =
        |warning: &str| warning.starts_with("PromQL ") || warning.ends_with("annotations omitted");
    let missing = warnings.into_iter().find(|warning| !is_remark(warning));
    let partial = missing.or(is_partial.then(|| "a store did not reply".to_owned()));
    let rows = match data {
        Data::Matrix(rows) | Data::Vector(rows) => rows,
        Data::Scalar(point) => vec![WireRow {
            metric: BTreeMap::new(),
            values: Vec::new(),
            value: Some(point),
        }],
    };
    let rows = rows.into_iter().map(Row::from).collect();
    Ok(Answer { rows, partial })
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
            .timeout(connection.timeout.unwrap_or(DEFAULT_TIMEOUT))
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

    async fn attempt(request: RequestBuilder) -> Result<Answer, Failure> {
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
                return Err(Failure::TooLarge(anyhow!(
                    "Prometheus' answer is over 64 MiB; make the query give fewer series"
                )));
            }
        }
        let is_busy = status == StatusCode::TOO_MANY_REQUESTS || status.is_server_error();
        match tokio::task::spawn_blocking(move || answer_of(status, &body)).await {
            Ok(Err(Failure::Lasting(error))) if is_busy => Err(Failure::Passing(error, pause)),
            Ok(outcome) => outcome,
            Err(error) => Err(Failure::Lasting(error.into())),
        }
    }

    async fn ask(
        &self,
        request: impl Fn() -> Result<RequestBuilder>,
        partial: Partial,
        most_attempts: u32,
    ) -> Result<Answer, Failure> {
        let mut attempts = 1;
        loop {
            let (error, asked) = match Self::attempt(request().map_err(Failure::Lasting)?).await {
                Ok(Answer {
                    partial: Some(cause),
                    ..
                }) if partial == Partial::Refuse => {
                    (anyhow!("Prometheus' answer is partial: {cause:.500}"), None)
                }
                Err(Failure::Passing(error, asked)) => (error, asked),
                outcome => return outcome,
            };
            if attempts == most_attempts {
                let error = error.context(format!("{attempts} attempts failed"));
                return Err(Failure::Lasting(error));
            }
            let pause = (FIRST_PAUSE * (1 << (attempts - 1))).max(asked.unwrap_or_default());
            tokio::time::sleep(pause.min(LONGEST_PAUSE)).await;
            attempts += 1;
        }
    }

    /// As much of `wanted_ms` as Prometheus will give at once, and which part that is. Both ends are
    /// whole steps.
    pub async fn page(
        &self,
        query: &str,
        wanted_ms: &RangeInclusive<i64>,
        direction: Direction,
        size: &mut PageSize,
        partial: Partial,
    ) -> Result<(RangeInclusive<i64>, Answer)> {
        loop {
            let page_ms = size.part_of(wanted_ms, direction);
            let times_ms = [
                ("start", *page_ms.start()),
                ("end", *page_ms.end()),
                ("step", size.step_ms),
            ];
            let request = || self.request("query_range", query, &times_ms);
            match self.ask(request, partial, ATTEMPTS).await {
                Ok(answer) => {
                    size.fit(&page_ms, &answer.rows);
                    return Ok((page_ms, answer));
                }
                Err(Failure::TooLarge(_)) if size.shrink_below(&page_ms) => {}
                Err(failure) => return Err(failure.into_error()),
            }
        }
    }

    pub async fn present(&self, query: &str) -> Result<Vec<Row>> {
        let request = || self.request("query", query, &[]);
        let answer = self.ask(request, Partial::Refuse, ATTEMPTS).await;
        Ok(answer.map_err(Failure::into_error)?.rows)
    }

    /// Like KEDA's own Prometheus trigger, it takes a partial answer rather than none.
    pub async fn present_for_scaler(&self, query: &str) -> Result<Vec<Row>> {
        let patience = self.connection.timeout.unwrap_or(SCALERS_DEFAULT_TIMEOUT);
        let request = || self.request("query", query, &[]);
        let asking = self.ask(request, Partial::Accept, SCALERS_ATTEMPTS);
        let answer = tokio::time::timeout(patience, asking).await.map_err(|_| {
            anyhow!("Prometheus gave no answer within {patience:?}; see timeout in [prometheus]")
        })?;
        Ok(answer.map_err(Failure::into_error)?.rows)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_warnings_about_missing_data_make_an_answer_partial() {
        let is_whole = |more: &str| {
            let body = format!(r#"{{"data":{{"resultType":"scalar","result":[1,"2"]}}{more}}}"#);
            answer_of(StatusCode::OK, body.as_bytes()).is_ok_and(|own| own.partial.is_none())
        };
        assert!(is_whole(
            r#","warnings":["PromQL info: metric might not be a counter"]"#
        ));
        assert!(is_whole(
            r#","warnings":["3 more warning annotations omitted"]"#
        ));
        assert!(!is_whole(r#","warnings":["store is unavailable"]"#));
        assert!(!is_whole(r#","isPartial":true"#));
    }
}
