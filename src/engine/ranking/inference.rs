//! Estimates providers that a client has never measured from the clients that have.

use std::{collections::BTreeMap, ops::Range, sync::Arc};

use serde::{Deserialize, Serialize};

use super::{
    Basis, Engine, Needs, Result, Usage,
    candidates::{Candidate, Evidence, LEVEL_LIST},
    off_thread,
    query::Query,
};
use crate::{
    analysis::similarity,
    models::Estimate,
    series::{Extent, SeriesKey, Shard, Subject},
};

/// The most pairs that an inference looks at.
const MAX_PAIRS: usize = 100_000;

/// The usual level and the range of each pair that has this metric.
#[derive(Clone, Serialize, Deserialize)]
pub struct TypicalLevels(String);

impl Query for TypicalLevels {
    type Answer = Vec<(SeriesKey, (f64, Extent))>;
    const NAME: &'static str = "typical levels";
    const NEEDS: Needs = Needs::WhatThereIs;

    async fn answer(self, engine: Arc<Engine>, shard: Shard) -> Result<Self::Answer> {
        let read = move || {
            let limit = MAX_PAIRS / usize::from(shard.count);
            let pairs = engine
                .registry
                .with_prefix(SeriesKey::PAIR_PREFIX, limit, |key| key.metric() == self.0 && shard.holds(key));
            Ok(pairs.iter().filter_map(|series| Some((series.key.clone(), engine.typical_level(series)?))).collect())
        };
        off_thread(read).await
    }
}

fn infer(
    usage: &Usage,
    pairs: &[(SeriesKey, (f64, Extent))],
    engine: &Engine,
    candidates: &mut [Candidate],
    span_ms: Range<i64>,
    newest_ms: i64,
) {
    let mut by_client: BTreeMap<&str, similarity::Levels<'_>> = BTreeMap::new();
    let mut extent = Extent::EMPTY;
    for (key, (level, seen)) in pairs {
        if let Subject::Pair { client, provider } = key.subject() {
            by_client.entry(client).or_default().insert(provider, *level);
            extent = extent.with(seen.low).with(seen.high);
        }
    }
    let own = by_client.remove(usage.client.as_str()).unwrap_or_default();
    let others: Vec<similarity::Levels<'_>> = by_client.into_values().collect();
    let bounds = engine.config.rules.get(&usage.metric).bounds(extent);
    for candidate in candidates.iter_mut().filter(|candidate| candidate.basis.is_none()) {
        let Some(inferred) = similarity::infer(&own, &others, &candidate.name) else { continue };
        let quantiles = LEVEL_LIST.iter().map(|level| bounds.clamp(inferred.quantile(*level))).collect();
        candidate.estimate =
            Some(Estimate { span_ms: span_ms.clone(), value: bounds.clamp(inferred.value()), quantiles });
        candidate.evidence = Evidence::Inferred;
        let warning = format!(
            "never measured by this client; estimated from other clients ({}), for all hours alike",
            inferred.clients
        );
        candidate.basis = Some(Basis {
            models: vec![("similar-clients".into(), 1.0)],
            ..Basis::without_forecast(newest_ms, warning)
        });
    }
}

impl Engine {
    /// Gives the candidates that have no basis an estimate over `span_ms`, where other clients allow one.
    pub(super) async fn infer_unmeasured(
        self: &Arc<Self>,
        usage: Usage,
        mut candidates: Vec<Candidate>,
        span_ms: Range<i64>,
        newest_ms: i64,
    ) -> Result<Vec<Candidate>> {
        if candidates.iter().all(|candidate| candidate.basis.is_some()) {
            return Ok(candidates);
        }
        let (engine, pairs) = (Arc::clone(self), self.gather(TypicalLevels(usage.metric.clone())).await?);
        off_thread(move || {
            infer(&usage, &pairs.concat(), &engine, &mut candidates, span_ms, newest_ms);
            Ok(candidates)
        })
        .await
    }
}
