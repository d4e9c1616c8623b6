//! Rules that say which labelled series to take in, and what each becomes.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use serde::Deserialize;

use crate::series::{SeriesKey, Subject};

/// A source series' name and its labels, in order of label.
pub struct Labelled {
    pub name: String,
    pub labels: Vec<(String, String)>,
}

impl Labelled {
    pub fn label(&self, name: &str) -> Option<&str> {
        self.labels
            .iter()
            .find(|label| label.0 == name)
            .map(|label| label.1.as_str())
    }
}

impl std::fmt::Display for Labelled {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let labels: Vec<String> = self
            .labels
            .iter()
            .map(|(name, value)| format!("{name}={value:?}"))
            .collect();
        write!(
            f,
            "{:.300}",
            format!("{}{{{}}}", self.name, labels.join(","))
        )
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Combine {
    Sum,
    Mean,
    Min,
    Max,
}

/// `docs/integrations.md` describes each key. The default rule takes everything as it is.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Rule {
    source: Option<String>,
    labels: BTreeMap<String, String>,
    host_label: Option<String>,
    client_label: Option<String>,
    provider_label: Option<String>,
    metric: Option<String>,
    pub rate: bool,
    pub combine: Option<Combine>,
    pub divide_by: Option<String>,
    scale: Option<f64>,
    offset: f64,
}

/// A pattern is exact, or ends in `*`. One that starts with `!` takes all else.
fn matches(pattern: &str, text: &str) -> bool {
    match pattern.strip_prefix('!') {
        Some(excluded) => !matches(excluded, text),
        None => pattern
            .strip_suffix('*')
            .map_or(pattern == text, |prefix| text.starts_with(prefix)),
    }
}

impl Rule {
    pub fn check(&self) -> Result<()> {
        let pair = [&self.client_label, &self.provider_label].map(Option::is_some);
        ensure!(
            pair[0] == pair[1] && !(pair[0] && self.host_label.is_some()),
            "an [[ingest]] rule takes host_label, or client_label with provider_label"
        );
        ensure!(
            self.divide_by.is_none() || (self.source.is_some() && self.metric.is_some()),
            "an [[ingest]] rule with divide_by needs source and metric"
        );
        Ok(())
    }

    /// Whether the rule takes the series, and if so whether as its divisor.
    pub fn role_of(&self, series: &Labelled) -> Option<bool> {
        let divides = self.divide_by.as_ref() == Some(&series.name);
        let named = divides
            || self
                .source
                .as_ref()
                .is_none_or(|pattern| matches(pattern, &series.name));
        (named
            && self
                .labels
                .iter()
                .all(|(name, pattern)| matches(pattern, series.label(name).unwrap_or_default())))
        .then_some(divides)
    }

    pub fn key_of(&self, series: &Labelled) -> Result<SeriesKey, String> {
        let label = |name: &str| {
            series
                .label(name)
                .ok_or_else(|| format!("it has no label {name:?}"))
        };
        let subject = match (&self.client_label, &self.provider_label) {
            (Some(client), Some(provider)) => Subject::Pair {
                client: label(client)?,
                provider: label(provider)?,
            },
            _ => Subject::Host(label(self.host_label.as_deref().unwrap_or("instance"))?),
        };
        SeriesKey::new(subject, self.metric.as_ref().unwrap_or(&series.name))
            .map_err(|error| error.to_string())
    }

    pub fn finish(&self, value: f64) -> f64 {
        self.offset + self.scale.unwrap_or(1.0) * value
    }
}
