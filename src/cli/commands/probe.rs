//! `loadcast probe`: the three client-side metrics of the last-period prediction paper.

use std::{
    collections::BTreeSet,
    path::PathBuf,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, anyhow, ensure};
use futures_util::future::join_all;
use reqwest::Url;

use crate::{
    cli::{
        machine,
        reporting::{Reporting, until_stopped},
    },
    client::Reporter,
    decide::availability::AVAILABILITY,
    import::input::read_text,
    integrations::web,
    proto::SeriesKey,
    series::{number::parse_bytes, time::parse_duration},
};

#[derive(clap::Args)]
pub struct Args {
    /// The providers to measure, each as NAME=URL or as a URL, which is then named after its host
    #[arg(
        value_parser = Provider::parse,
        value_name = "PROVIDER",
        required_unless_present = "list"
    )]
    providers: Vec<Provider>,
    /// A file with one provider on each line
    #[arg(long, value_name = "FILE")]
    list: Option<PathBuf>,
    /// The name to report under [default: this machine's host name]
    #[arg(long, value_name = "NAME")]
    client: Option<String>,
    /// The time between two measurements of a provider
    #[arg(long, default_value = "1m", value_parser = parse_duration, value_name = "DURATION")]
    interval: i64,
    /// When a download counts as failed. A failure is recorded with this latency and no throughput
    #[arg(long, default_value = "10s", value_parser = parse_duration, value_name = "DURATION")]
    timeout: i64,
    /// Stops reading a response after this much
    #[arg(long, default_value = "16MiB", value_parser = parse_bytes, value_name = "SIZE")]
    max_download: u64,
    /// Trusts the certificate authorities in this PEM file for providers, instead of the system's
    #[arg(long, value_name = "FILE")]
    provider_ca: Option<PathBuf>,
    #[command(flatten)]
    reporting: Reporting,
}

#[derive(Clone, Debug, PartialEq)]
struct Provider {
    name: String,
    url: Url,
}

impl Provider {
    fn parse(text: &str) -> Result<Self, String> {
        let named = text
            .split_once('=')
            .filter(|(name, _)| !name.contains("://"));
        let url = Url::parse(named.map_or(text, |named| named.1).trim())
            .ok()
            .filter(|url| ["http", "https"].contains(&url.scheme()));
        let url =
            url.ok_or("write it as NAME=URL or as a URL that starts with http:// or https://")?;
        let host = || {
            url.host_str().unwrap_or_default().to_owned()
                + &url
                    .port()
                    .map(|port| format!(":{port}"))
                    .unwrap_or_default()
        };
        Ok(Self {
            name: named.map_or_else(host, |named| named.0.trim().to_owned()),
            url,
        })
    }
}

/// The times from the request to the response's first bytes, and to its last.
struct Download {
    first: Duration,
    whole: Duration,
    bytes: u64,
}

impl Download {
    async fn of(web: &reqwest::Client, url: &Url, max_bytes: u64) -> reqwest::Result<Self> {
        let started_at = Instant::now();
        let mut response = web.get(url.clone()).send().await?.error_for_status()?;
        let first = started_at.elapsed();
        let mut bytes = 0;
        while bytes < max_bytes
            && let Some(chunk) = response.chunk().await?
        {
            bytes += chunk.len() as u64;
        }
        Ok(Self {
            first,
            whole: started_at.elapsed(),
            bytes,
        })
    }

    /// Latency in milliseconds, and rates in Mbit/s.
    fn metrics(&self) -> [(&'static str, f64); 3] {
        // A body that comes in one packet takes no measurable time, and would have an endless rate.
        let rate = |time: Duration| 8e-6 * self.bytes as f64 / time.as_secs_f64().max(1e-4);
        [
            ("latency", 1000.0 * self.first.as_secs_f64()),
            ("transfer_rate", rate(self.whole - self.first)),
            ("throughput", rate(self.whole)),
        ]
    }
}

impl Args {
    fn all_providers(&self, client: &str) -> Result<Vec<Provider>> {
        let mut providers = self.providers.clone();
        if let Some(path) = &self.list {
            for (number, line) in (1..)
                .zip(read_text(path)?.lines().map(str::trim))
                .filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
            {
                providers.push(
                    Provider::parse(line)
                        .map_err(|error| anyhow!("{} line {number}: {error}", path.display()))?,
                );
            }
        }
        ensure!(!providers.is_empty(), "the list names no provider");
        let mut names = BTreeSet::new();
        for Provider { name, .. } in &providers {
            SeriesKey::pair(client, name, "latency").checked()?;
            ensure!(
                names.insert(name),
                "two providers are named {name:?}; tell them apart as NAME=URL"
            );
        }
        Ok(providers)
    }

    async fn measure(
        &self,
        web: &reqwest::Client,
        reporter: &Reporter,
        client: &str,
        provider: &Provider,
    ) {
        let outcome = Download::of(web, &provider.url, self.max_download).await;
        let available = f64::from(u8::from(outcome.is_ok()));
        let download = outcome.unwrap_or_else(|error| {
            // A URL can hold a secret.
            tracing::warn!(provider = provider.name, error = %anyhow!(error.without_url()).root_cause(), "the download failed");
            let timeout = Duration::from_millis(self.timeout as u64);
            Download { first: timeout, whole: timeout, bytes: 0 }
        });
        for (metric, value) in download
            .metrics()
            .into_iter()
            .chain([(AVAILABILITY, available)])
        {
            reporter.record(SeriesKey::pair(client, &provider.name, metric), value);
        }
    }
}

pub async fn run(args: Args) -> Result<()> {
    let client = args.client.clone().map_or_else(machine::host_name, Ok)?;
    let providers = args.all_providers(&client)?;
    // A new connection each time measures what a client that arrives now would see.
    let web = web::client(args.provider_ca.as_deref())?
        .timeout(Duration::from_millis(args.timeout as u64))
        .pool_max_idle_per_host(0);
    let web = web.build().context("cannot set up HTTP")?;
    let reporter = args.reporting.start()?;
    let interval = Duration::from_millis(args.interval as u64);
    tracing::info!(client, providers = providers.len(), ?interval, "probing");
    // Providers take turns, so that their downloads do not compete for the line.
    let spacing = (interval / providers.len() as u32).min(Duration::from_secs(5));
    let args = &args;
    let web = &web;
    let reporter = &reporter;
    let client = &client;
    let rounds = (0..).zip(&providers).map(|(turn, provider)| {
        args.reporting
            .repeat(spacing * turn, interval, async move || {
                args.measure(web, reporter, client, provider).await
            })
    });
    until_stopped(reporter, join_all(rounds)).await
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn throughput_includes_the_latency_and_the_transfer_rate_does_not() {
        let download = Download {
            first: Duration::from_millis(300),
            whole: Duration::from_millis(500),
            bytes: 1_000_000,
        };
        crate::testing::assert_close(
            &download.metrics().map(|metric| metric.1),
            &[300.0, 40.0, 16.0],
            1e-12,
        );
    }

    #[test]
    fn provider_is_named_after_its_host_unless_a_name_is_given() {
        let name = |text| Provider::parse(text).map(|provider| provider.name);
        assert_eq!(name("http://a.example:81/f?x=1"), Ok("a.example:81".into()));
        assert_eq!(name("near = https://a.example/?x=1"), Ok("near".into()));
        assert!(name("ftp://a.example").is_err());
    }
}
