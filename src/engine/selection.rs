//! Finds the series whose names match regular expressions, as PromQL's selectors ask.

use std::sync::Arc;

use regex::{Regex, RegexBuilder};
use serde::{Deserialize, Serialize};

use super::{
    Error, Result,
    local::LocalStore,
    sharding::{Consistency, Query},
};
use crate::series::{KeyPart, SeriesKey, Shard};

const MAX_REGEX_BYTES: usize = 1 << 20;

#[derive(Clone, Serialize, Deserialize)]
pub struct Condition {
    /// It must match a whole name. One that a series lacks is empty.
    pub pattern: String,
    pub is_negated: bool,
}

impl Condition {
    pub fn compile(&self) -> Result<impl Fn(&str) -> bool + Send + use<>> {
        let regex: Regex = RegexBuilder::new(&format!("^(?:{})$", self.pattern))
            .size_limit(MAX_REGEX_BYTES)
            .build()
            .map_err(|error| {
                Error::Invalid(format!("a selector's pattern: {:.300}", error.to_string()))
            })?;
        let is_negated = self.is_negated;
        Ok(move |name: &str| regex.is_match(name) != is_negated)
    }
}

/// Up to `limit` keys that meet all conditions.
#[derive(Clone, Serialize, Deserialize)]
pub struct Select {
    pub conditions: Vec<(KeyPart, Condition)>,
    pub limit: usize,
}

impl Query for Select {
    type Part = LocalStore;
    type Answer = Vec<SeriesKey>;
    const NAME: &'static str = "select";
    const CONSISTENCY: Consistency = Consistency::BestEffort;

    async fn answer(self, local: Arc<LocalStore>, shard: Shard) -> Result<Self::Answer> {
        let estimate = local.time_to_scan() * (1 + self.conditions.len() as u32);
        let select = move |local: &LocalStore| {
            let compiled = (self.conditions.iter()).map(|(part, own)| Ok((*part, own.compile()?)));
            let tests = compiled.collect::<Result<Vec<_>>>()?;
            let keep = |key: &SeriesKey| {
                shard.holds(key)
                    && (tests.iter()).all(|(part, test)| test(part.of(key).unwrap_or_default()))
            };
            let found = local.registry.with_prefix("", self.limit, keep);
            Ok(found.iter().map(|series| series.key.clone()).collect())
        };
        local.inform(estimate, select).await
    }
}
