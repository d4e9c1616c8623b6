//! Forecasts of chosen series as Prometheus metrics.

use std::fmt::Write;

use serde::{Deserialize, Deserializer, de::Error as _};

use super::{
    Adapters,
    labels::{escaped, of_key},
};
use crate::{
    engine::{Error, Keys, Result},
    models::{DEFAULT_LEVELS, Levels},
    series::{
        SeriesKey,
        time::{format_duration, parse_duration},
    },
};

/// The most series that one `[[export]]` table yields.
const MAX_SERIES: usize = 10_000;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Export {
    metric: String,
    /// Keeps the series with a name that contains this.
    #[serde(default)]
    filter: String,
    #[serde(deserialize_with = "duration")]
    horizon: i64,
}

fn duration<'de, D: Deserializer<'de>>(from: D) -> std::result::Result<i64, D::Error> {
    parse_duration(&String::deserialize(from)?).map_err(D::Error::custom)
}

/// The labels that name a series, each with a comma after it.
pub(super) fn key_labels(key: &SeriesKey) -> String {
    let label = |(name, value)| format!("{name}=\"{}\",", escaped(value));
    of_key(key).map(label).collect()
}

fn labels(key: &SeriesKey, horizon_ms: i64) -> String {
    format!(
        "{}horizon=\"{}\"",
        key_labels(key),
        format_duration(horizon_ms)
    )
}

impl Adapters {
    /// In Prometheus' text format. A series that has gone stale is left out, so that `absent` finds
    /// it.
    pub async fn forecast_page(&self) -> Result<String> {
        let levels = Levels::new(&DEFAULT_LEVELS);
        let mut values = "# HELP loadcast_forecast The expected value at the horizon.\n# TYPE \
             loadcast_forecast gauge\n"
            .to_owned();
        let mut quantiles = "# HELP loadcast_forecast_quantile Its quantiles.\n# TYPE \
             loadcast_forecast_quantile gauge\n"
            .to_owned();
        let mut seen = std::collections::HashSet::new();
        for export in &self.exports {
            for key in self
                .engine
                .catalog
                .keys(Keys {
                    metric: export.metric.clone(),
                    filter: export.filter.clone(),
                    limit: MAX_SERIES,
                })
                .await?
            {
                let ahead = match self
                    .engine
                    .forecasting
                    .at_horizon(&key, export.horizon, &levels)
                    .await
                {
                    Ok(ahead) => ahead,
                    Err(error @ Error::Unavailable(_)) => return Err(error),
                    Err(_) => continue,
                };
                let labels = labels(&key, export.horizon);
                let Some(last) = ahead.filter(|_| seen.insert(labels.clone())) else {
                    continue;
                };
                // Writing to a string cannot fail.
                writeln!(values, "loadcast_forecast{{{labels}}} {:?}", last.value).ok();
                for (level, value) in DEFAULT_LEVELS.iter().zip(&last.quantiles) {
                    writeln!(
                        quantiles,
                        "loadcast_forecast_quantile{{{labels},quantile=\"{level}\"}} {value:?}"
                    )
                    .ok();
                }
                tokio::task::coop::consume_budget().await;
            }
        }
        Ok(values + &quantiles)
    }
}
