//! Loads history from a Prometheus range query, a page at a time.

use std::{collections::BTreeMap, path::PathBuf, time::Duration};

use anyhow::{Context, Result, ensure};
use reqwest::Url;

use crate::{
    cli::{
        load::{self, Loaded},
        render::output::{note, progress},
    },
    client::Client,
    engine::now_ms,
    import::Names,
    integrations::{
        labels::Labelled,
        prometheus::{self, Direction, PageSize, Partial},
    },
    proto::{Observations, RecordRequest, SeriesKey},
    series::{
        number::counted,
        time::{format_time, parse_duration},
    },
};

/// The series that are sent in one call.
const GROUP: usize = 100;

#[derive(clap::Args)]
#[command(next_help_heading = "Reading from Prometheus")]
pub struct Backfill {
    /// Loads a range query from the Prometheus at this URL, instead of a file
    #[arg(long, value_name = "URL", requires = "query")]
    pub prometheus: Option<Url>,
    /// The PromQL expression. Each result becomes the host of its instance label; --step sets the
    /// spacing [default: 1m]
    #[arg(long, value_name = "PROMQL", requires = "prometheus")]
    query: Option<String>,
    /// How far back to load
    #[arg(long, default_value = "14d", value_parser = parse_duration, value_name = "DURATION")]
    since: i64,
    /// The label that names each result's host, or with --provider-label its client
    #[arg(long, default_value = "instance", value_name = "LABEL")]
    host_label: String,
    /// The label that names each result's provider
    #[arg(long, value_name = "LABEL")]
    provider_label: Option<String>,
    /// Presents the bearer token in this file to Prometheus
    #[arg(long, value_name = "FILE")]
    prometheus_token_file: Option<PathBuf>,
    /// Presents this user name to Prometheus, for basic authentication
    #[arg(long, value_name = "NAME")]
    prometheus_username: Option<String>,
    /// The file with that user's password
    #[arg(long, value_name = "FILE", requires = "prometheus_username")]
    prometheus_password_file: Option<PathBuf>,
    /// Trusts only the certificate authorities in this PEM file for Prometheus
    #[arg(long, value_name = "FILE")]
    prometheus_ca: Option<PathBuf>,
    /// Sends this header too, such as X-Scope-OrgID=shop; it can be repeated
    #[arg(long, value_name = "NAME=VALUE", value_parser = parse_header)]
    prometheus_header: Vec<(String, String)>,
    /// How long to wait for each page [default: 2m]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    prometheus_timeout: Option<i64>,
}

fn parse_header(text: &str) -> Result<(String, String)> {
    let (name, value) = text.split_once(['=', ':']).context("write NAME=VALUE")?;
    Ok((name.trim().to_owned(), value.trim().to_owned()))
}

impl Backfill {
    fn key_of(&self, series: &Labelled, names: &Names) -> Result<SeriesKey> {
        let label = |name: &str| {
            series.label(name).with_context(|| {
                format!("the result {series} has no label {name:?}; set --host-label or --host")
            })
        };
        let metric = names.metric.as_ref().unwrap_or(&series.name);
        ensure!(!metric.is_empty(), "the results have no name; set --metric");
        let subject = match names.host.as_ref().or(names.client.as_ref()) {
            Some(name) => name,
            None => label(&self.host_label)?,
        };
        Ok(match (&names.provider, &self.provider_label) {
            (Some(provider), _) => SeriesKey::pair(subject, provider, metric),
            (None, Some(name)) => SeriesKey::pair(subject, label(name)?, metric),
            (None, None) => SeriesKey::host(subject, metric),
        })
    }

    fn connect(&self, url: &Url) -> Result<prometheus::Client> {
        prometheus::Client::new(prometheus::Connection {
            url: url.clone(),
            token_file: self.prometheus_token_file.clone(),
            username: self.prometheus_username.clone(),
            password_file: self.prometheus_password_file.clone(),
            ca_file: self.prometheus_ca.clone(),
            headers: self.prometheus_header.clone(),
            timeout: (self.prometheus_timeout).map(|ms| Duration::from_millis(ms as u64)),
        })
    }

    pub async fn load(
        &self,
        client: &Client,
        base: &Url,
        step_ms: i64,
        names: &Names,
    ) -> Result<Loaded> {
        let prometheus = self.connect(base)?;
        let query = self.query.as_deref().unwrap_or_default();
        let now_ms = now_ms();
        let mut size = PageSize::new(step_ms);
        let (mut start_ms, end_ms) = (size.align(now_ms - self.since), size.align(now_ms));
        let bar = progress("Querying", Some((end_ms - start_ms + step_ms) as u64));
        let mut loaded = Loaded {
            accepted: 0,
            spans_ms: BTreeMap::new(),
        };
        let mut rejected = 0;
        while start_ms <= end_ms {
            let wanted_ms = start_ms..=end_ms;
            let (page_ms, answer) = prometheus
                .page(
                    query,
                    &wanted_ms,
                    Direction::Forward,
                    &mut size,
                    Partial::Refuse,
                )
                .await
                .with_context(|| {
                    format!("nothing from {} UTC on was loaded", format_time(start_ms))
                })?;
            let key_of = |series: &Labelled| Ok(self.key_of(series, names)?.checked()?);
            let mut series = Vec::new();
            for (key, samples) in prometheus::by_series(answer.rows, key_of)? {
                let points = samples.iter().map(|sample| (sample.time_ms, sample.value));
                let (times_ms, values): (Vec<i64>, Vec<f64>) = points.unzip();
                if let Some((first, last)) = times_ms.first().zip(times_ms.last()) {
                    let span = loaded.spans_ms.entry(key.clone()).or_insert(*first..=*last);
                    *span = *span.start()..=*last;
                }
                series.push(Observations {
                    key: Some(SeriesKey::from_checked(&key)),
                    times_ms,
                    values,
                });
            }
            for group in series.chunks(GROUP) {
                let receipt = client
                    .ingest()
                    .record(RecordRequest {
                        series: group.to_vec(),
                    })
                    .await?
                    .into_inner()
                    .receipt
                    .unwrap_or_default();
                if let (0, Some(reason)) = (rejected, receipt.reasons.first()) {
                    note(format!("The first point that was skipped: {reason}"));
                }
                loaded.accepted += receipt.accepted;
                rejected += receipt.rejected;
            }
            bar.inc((page_ms.end() + step_ms - start_ms) as u64);
            start_ms = page_ms.end() + step_ms;
        }
        drop(bar);
        ensure!(
            loaded.accepted > 0,
            "the query has no results in that time; check --query and --since"
        );
        if rejected > 0 {
            note(format!("Skipped {}.", counted(rejected, "point")));
        }
        load::train(
            client,
            loaded
                .spans_ms
                .keys()
                .map(SeriesKey::from_checked)
                .collect(),
        )
        .await?;
        Ok(loaded)
    }
}
