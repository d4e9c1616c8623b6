//! Rules that say which labelled series to take in, and what each becomes.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use serde::Deserialize;

use super::Point;
use crate::{
    integrations::labels::{Labelled, Naming, Pattern, Template},
    series::{
        SeriesKey,
        combine::{Aggregate, Recipe, Value},
    },
};

/// What a rule takes from a histogram or a summary.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum HistogramPart {
    #[default]
    Mean,
    Count,
}

/// `docs/integrations.md` describes each key. The default rule takes everything as it is.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Rule {
    source: Option<Pattern>,
    labels: BTreeMap<String, Pattern>,
    host: Option<Template>,
    host_label: Option<String>,
    client_label: Option<String>,
    provider_label: Option<String>,
    metric: Option<String>,
    rate: bool,
    histogram: HistogramPart,
    combine: Option<Aggregate>,
    divide_by: Option<String>,
    scale: Option<f64>,
    offset: f64,
}

pub fn node_exporter_rules() -> Result<Vec<Rule>> {
    let mut tables: BTreeMap<String, Vec<Rule>> =
        toml::from_str(include_str!("node_exporter.toml"))?;
    Ok(tables.remove("ingest").unwrap_or_default())
}

impl Rule {
    pub fn check(&self) -> Result<()> {
        let is_pair = self.client_label.is_some();
        let namings = [self.host.is_some(), self.host_label.is_some(), is_pair];
        ensure!(
            is_pair == self.provider_label.is_some()
                && namings.into_iter().filter(|is_set| *is_set).count() <= 1,
            "an [[ingest]] rule takes host, or host_label, or client_label with provider_label"
        );
        ensure!(
            self.divide_by.is_none() || (self.source.is_some() && self.metric.is_some()),
            "an [[ingest]] rule with divide_by needs source and metric"
        );
        ensure!(
            self.recipe().finish(1.0).is_finite(),
            "an [[ingest]] rule's scale and offset must be finite"
        );
        Ok(())
    }

    /// Whether the rule takes the series, and if so whether as its divisor.
    pub(super) fn role_of(&self, series: &Labelled) -> Option<bool> {
        let is_divisor = self.divide_by.as_ref() == Some(&series.name);
        let is_source = self
            .source
            .as_ref()
            .is_none_or(|pattern| pattern.matches(&series.name));
        let has_labels = || {
            self.labels
                .iter()
                .all(|(name, pattern)| pattern.matches(series.label(name).unwrap_or_default()))
        };
        ((is_divisor || is_source) && has_labels()).then_some(is_divisor)
    }

    pub(super) fn key_of(&self, series: &Labelled) -> Result<SeriesKey, String> {
        let naming = Naming {
            host: self.host.as_ref(),
            host_label: self.host_label.as_deref(),
            pair_labels: self
                .client_label
                .as_deref()
                .zip(self.provider_label.as_deref()),
            metric: self.metric.as_deref(),
        };
        naming.key_of(series)
    }

    pub(super) fn recipe(&self) -> Recipe {
        Recipe {
            aggregate: self.combine,
            has_divisor: self.divide_by.is_some(),
            scale: self.scale.unwrap_or(1.0),
            offset: self.offset,
        }
    }

    /// `None` if the point has nothing of what the rule takes.
    pub(super) fn read(&self, time_ms: i64, point: Point) -> Option<Value> {
        let counter = Value::counter;
        let takes_count = self.histogram == HistogramPart::Count;
        Some(match point {
            Point::Untyped(sum) if self.rate => counter(0, sum, None),
            Point::Untyped(value) => Value::Gauge(value),
            Point::Delta { seconds, sum } => Value::delta(time_ms, sum, seconds),
            Point::Counter { start, sum } => counter(start, sum, None),
            Point::Histogram { start, count, .. } if takes_count => counter(start, count, None),
            Point::Histogram { start, count, sum } => counter(start, sum?, Some(count)),
            Point::DeltaHistogram { seconds, count, .. } if takes_count => {
                (seconds > 0.0).then(|| Value::delta(time_ms, count, seconds))?
            }
            Point::DeltaHistogram { count, sum, .. } => {
                Value::Gauge(sum.filter(|_| count > 0.0)? / count)
            }
            Point::End => Value::End,
        })
    }
}
