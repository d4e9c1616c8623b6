//! Reads a trigger's metadata.

use std::collections::{HashMap, HashSet};

use parking_lot::Mutex;

use crate::{
    decide::scaling::{DEFAULT_HORIZON_MS, DEFAULT_QUANTILE},
    engine::{Error, Result, ScalingQuery},
    integrations::prometheus::ScalerQuery,
    series::{SeriesKey, Subject, time::parse_duration},
};

pub const TOKEN_KEY: &str = "tokenFromEnv";
const KEYS: [&str; 11] = [
    "query",
    "host",
    "metric",
    "target",
    "horizon",
    "quantile",
    "activationThreshold",
    "maxAge",
    "ignoreNullValues",
    "shadow",
    TOKEN_KEY,
];
/// The log speaks of at most so many misspelt keys.
const MAX_MISSPELLINGS: usize = 256;

/// The key of ours that an unknown one was probably meant to be.
fn meant_by(key: &str) -> Option<&'static str> {
    let is_near = |own: &&str| {
        let edits = if own.len() > 6 { 2 } else { 1 };
        key.len() <= own.len() + edits
            && strsim::osa_distance(&key.to_lowercase(), &own.to_lowercase()) <= edits
    };
    KEYS.into_iter()
        .find(is_near)
        .filter(|_| !KEYS.contains(&key))
}

/// The misspelt keys that the log has spoken of. Unknown keys are no error, since KEDA adds its own.
#[derive(Default)]
pub struct Misspellings(Mutex<HashSet<String>>);

impl Misspellings {
    pub fn warn_once(&self, object: &str, metadata: &Metadata<'_>) {
        for key in metadata.0.keys() {
            let Some(meant) = meant_by(key) else {
                continue;
            };
            let mut known = self.0.lock();
            if known.len() < MAX_MISSPELLINGS && known.insert(format!("{object:.253} {key}")) {
                tracing::warn!(
                    object,
                    "a trigger's key {key:?} is ignored; did you mean {meant:?}?"
                );
            }
        }
    }
}

/// A trigger's metadata. It also holds keys of KEDA's own.
pub struct Metadata<'a>(pub &'a HashMap<String, String>);

fn invalid(name: &str, cause: &str) -> Error {
    Error::Invalid(format!("metadata {name}: {cause}"))
}

fn required<T>(name: &str, value: Option<T>) -> Result<T> {
    value.ok_or_else(|| invalid(name, "it is missing"))
}

impl Metadata<'_> {
    pub fn text(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(|text| text.trim())
    }

    fn duration_ms(&self, name: &str) -> Result<Option<i64>> {
        self.text(name)
            .map(parse_duration)
            .transpose()
            .map_err(|cause| invalid(name, &cause))
    }

    fn number(
        &self,
        name: &str,
        is_allowed: fn(f64) -> bool,
        allowed: &str,
    ) -> Result<Option<f64>> {
        let parse = |text: &str| {
            let number = text
                .parse()
                .ok()
                .filter(|number: &f64| number.is_finite() && is_allowed(*number));
            number.ok_or_else(|| invalid(name, &format!("{text:?} is not {allowed}")))
        };
        self.text(name).map(parse).transpose()
    }

    /// A trigger that names a host is about that host's series, whatever other keys it has.
    pub fn query(&self) -> Result<Option<ScalerQuery>> {
        let absent_is_zero = self.switch("ignoreNullValues")?;
        let text = self.text("query").filter(|_| self.text("host").is_none());
        Ok(text.map(|text| ScalerQuery {
            text: text.to_owned(),
            absent_is_zero,
        }))
    }

    /// It is off unless it is set. The spellings are those that KEDA takes.
    pub fn switch(&self, name: &str) -> Result<bool> {
        match self.text(name).unwrap_or_default().to_lowercase().as_str() {
            "true" | "t" | "1" => Ok(true),
            "false" | "f" | "0" | "" => Ok(false),
            text => Err(invalid(name, &format!("{text:?} is not true or false"))),
        }
    }

    fn key(&self) -> Result<SeriesKey> {
        if let Some(query) = self.query()? {
            return query.key();
        }
        let host = self
            .text("host")
            .ok_or_else(|| invalid("host", "it is missing; set host and metric, or query"))?;
        let metric = required("metric", self.text("metric"))?;
        Ok(SeriesKey::new(Subject::Host(host), metric)?)
    }

    pub fn scaling(&self) -> Result<ScalingQuery> {
        let key = self.key()?;
        let level = self.number(
            "quantile",
            |level| level > 0.0 && level < 1.0,
            "between 0 and 1",
        )?;
        let target = self.number("target", |target| target > 0.0, "a positive number")?;
        Ok(ScalingQuery {
            key,
            horizon_ms: self.duration_ms("horizon")?.unwrap_or(DEFAULT_HORIZON_MS),
            level: level.unwrap_or(DEFAULT_QUANTILE),
            target: required("target", target)?,
            activation_threshold: self.number(
                "activationThreshold",
                |load| load >= 0.0,
                "zero or more",
            )?,
            max_age_ms: self.duration_ms("maxAge")?,
            present: None,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn near_misses_are_noticed_and_kedas_own_keys_are_not() {
        for (key, meant) in [
            ("quantil", "quantile"),
            ("Horizon", "horizon"),
            ("max_age", "maxAge"),
        ] {
            assert_eq!(meant_by(key), Some(meant));
        }
        for key in
            KEYS.into_iter()
                .chain(["scalerAddress", "enableTLS", "caCert", "metricName", "port"])
        {
            assert_eq!(meant_by(key), None, "{key}");
        }
    }
}
