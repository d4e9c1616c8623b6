//! Loads history from a Prometheus range query, a page at a time.

use std::{collections::BTreeMap, path::PathBuf, time::Duration};

use anyhow::{Context, Result, bail, ensure};
use reqwest::Url;
use serde::Deserialize;

use crate::{
    cli::{
        load::{self, Loaded},
        render::output::{note, progress},
        selection::parts,
        web,
    },
    client::Client,
    engine::now_ms,
    import::{Names, as_flags, input::read_text},
    proto::{Observations, RecordRequest, SeriesKey},
    series::{number::counted, time::parse_duration},
};

/// The points of one series in a page. Prometheus allows 11,000.
const PAGE_POINTS: i64 = 2000;
/// The series that are sent in one call.
const GROUP: usize = 100;
const PATIENCE: Duration = Duration::from_secs(120);

type Labels = BTreeMap<String, String>;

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
}

#[derive(Deserialize, Default)]
#[serde(default)]
struct Reply {
    error: Option<String>,
    data: Matrix,
}

#[derive(Deserialize, Default)]
struct Matrix {
    result: Vec<Row>,
}

#[derive(Deserialize)]
struct Row {
    metric: Labels,
    #[serde(default)]
    values: Vec<(f64, String)>,
}

impl Backfill {
    fn key_of(&self, labels: &Labels, names: &Names) -> Result<SeriesKey> {
        let label = |name: &str| {
            labels.get(name).with_context(|| {
                format!("the result {labels:?} has no label {name:?}; set --host-label or --host")
            })
        };
        let metric = names
            .metric
            .as_ref()
            .or(labels.get("__name__"))
            .context("the results have no name; set --metric")?;
        let subject = names
            .host
            .as_ref()
            .or(names.client.as_ref())
            .map_or_else(|| label(&self.host_label), Ok)?;
        Ok(
            match names
                .provider
                .as_ref()
                .map(Ok)
                .or(self.provider_label.as_deref().map(label))
                .transpose()?
            {
                Some(provider) => SeriesKey::pair(subject, provider, metric),
                None => SeriesKey::host(subject, metric),
            },
        )
    }

    async fn page(
        &self,
        web: &reqwest::Client,
        base: &Url,
        [start_ms, end_ms, step_ms]: [i64; 3],
    ) -> Result<Vec<Row>> {
        let mut url = base.clone();
        url.set_path(&format!(
            "{}/api/v1/query_range",
            base.path().trim_end_matches('/')
        ));
        let times = [("start", start_ms), ("end", end_ms), ("step", step_ms)]
            .map(|(name, ms)| (name, (ms as f64 / 1000.0).to_string()));
        url.query_pairs_mut()
            .extend_pairs(times)
            .append_pair("query", self.query.as_deref().unwrap_or_default());
        let token = self
            .prometheus_token_file
            .as_deref()
            .map(read_text)
            .transpose()?;
        let request = token.iter().fold(web.get(url), |request, token| {
            request.bearer_auth(token.trim())
        });
        let response = request
            .send()
            .await
            .map_err(reqwest::Error::without_url)
            .context("cannot reach Prometheus")?;
        let status = response.status();
        let reply: Reply = serde_json::from_slice(&response.bytes().await?)
            .with_context(|| format!("Prometheus answered {status} with no result"))?;
        reply.error.map_or(Ok(reply.data.result), |error| {
            bail!("Prometheus refused the query: {error}")
        })
    }

    pub async fn load(
        &self,
        client: &Client,
        base: &Url,
        step_ms: i64,
        names: &Names,
    ) -> Result<Loaded> {
        let web = web::client(None)?.timeout(PATIENCE).build()?;
        let end_ms = now_ms() / step_ms * step_ms;
        let starts: Vec<i64> = (end_ms - self.since / step_ms * step_ms..=end_ms)
            .step_by(PAGE_POINTS.saturating_mul(step_ms) as usize)
            .collect();
        let bar = progress("Querying", Some(starts.len() as u64));
        let mut loaded = Loaded {
            accepted: 0,
            spans_ms: BTreeMap::new(),
        };
        let mut rejected = 0;
        for start_ms in starts {
            let mut series = Vec::new();
            let mut sources = BTreeMap::new();
            for row in self
                .page(
                    &web,
                    base,
                    [
                        start_ms,
                        end_ms.min(start_ms + (PAGE_POINTS - 1) * step_ms),
                        step_ms,
                    ],
                )
                .await?
            {
                let key = self.key_of(&row.metric, names)?;
                if let Some(other) = sources.insert(key.checked()?, row.metric.clone()) {
                    bail!(
                        "{other:?} and {:?} would both become {}; combine them in the query",
                        row.metric,
                        as_flags(parts(&key))
                    );
                }
                let points = row.values.iter().map(|(seconds, text)| {
                    (
                        (seconds * 1000.0).round() as i64,
                        text.parse().unwrap_or(f64::NAN),
                    )
                });
                let (times_ms, values): (Vec<i64>, Vec<f64>) = points.unzip();
                if let (Some(first), Some(last), true) = (
                    times_ms.first(),
                    times_ms.last(),
                    values.iter().any(|value| value.is_finite()),
                ) {
                    let span = loaded
                        .spans_ms
                        .entry(key.checked()?)
                        .or_insert(*first..=*last);
                    *span = *span.start()..=*last;
                }
                series.push(Observations {
                    key: Some(key),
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
            bar.inc(1);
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
