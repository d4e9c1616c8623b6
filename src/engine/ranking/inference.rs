//! Estimates providers that a client has never measured from the clients that have.

use std::{collections::BTreeMap, ops::Range, sync::Arc};

use serde::{Deserialize, Serialize};

use crate::{
    analysis::{Basis, similarity},
    decide::{Candidate, Evidence, candidate::LEVEL_LIST},
    engine::{
        Result,
        clock::now_ms,
        lanes::Purpose,
        local::{LocalStore, UsualLevel},
        sharding::{Consistency, Query},
    },
    models::Estimate,
    series::{Bounds, Extent, MetricRule, SeriesKey, Shard, Subject},
};

/// The most pairs that an inference looks at.
const MAX_PAIRS: usize = 100_000;

/// The usual level of each pair that has this metric.
#[derive(Clone, Serialize, Deserialize)]
pub struct UsualLevels(pub String);

impl Query for UsualLevels {
    type Part = LocalStore;
    type Answer = Vec<(SeriesKey, UsualLevel)>;
    const NAME: &'static str = "typical levels";
    const CONSISTENCY: Consistency = Consistency::BestEffort;

    async fn answer(self, local: Arc<LocalStore>, shard: Shard) -> Result<Self::Answer> {
        let lanes = Arc::clone(&local.lanes);
        lanes
            .run(Purpose::Steering, local.time_to_scan(), move || {
                let limit = MAX_PAIRS / usize::from(shard.count);
                let keep = |key: &SeriesKey| key.metric() == self.0 && shard.holds(key);
                let pairs = local
                    .registry
                    .with_prefix(SeriesKey::PAIR_PREFIX, limit, keep);
                Ok(pairs
                    .iter()
                    .filter_map(|series| Some((series.key.clone(), local.usual_level(series)?)))
                    .collect())
            })
            .await
    }
}

/// One client's providers beside those of all other clients.
pub struct Neighbourhood<'a> {
    own: similarity::Levels<'a>,
    others: Vec<similarity::Levels<'a>>,
    bounds: Bounds,
}

impl<'a> Neighbourhood<'a> {
    pub fn of(own_client: &str, pairs: &'a [(SeriesKey, UsualLevel)], rule: &MetricRule) -> Self {
        let mut by_client: BTreeMap<&str, similarity::Levels<'_>> = BTreeMap::new();
        let mut extent = Extent::EMPTY;
        for (key, usual) in pairs {
            if let Subject::Pair { client, provider } = key.subject() {
                by_client
                    .entry(client)
                    .or_default()
                    .insert(provider, usual.mean);
                extent = extent.with(usual.extent.low).with(usual.extent.high);
            }
        }
        Self {
            own: by_client.remove(own_client).unwrap_or_default(),
            others: by_client.into_values().collect(),
            bounds: rule.bounds(extent),
        }
    }

    /// Unset unless another client has measured `provider`.
    pub fn infer(&self, provider: &str) -> Option<similarity::Inferred> {
        similarity::infer(&self.own, &self.others, provider)
    }

    /// Gives `candidate` an estimate over `span_ms` of `over_mean` times its inferred mean, if it has one.
    pub fn estimate(
        &self,
        candidate: &mut Candidate,
        over_mean: f64,
        span_ms: Range<i64>,
        origin_ms: i64,
    ) {
        let Some(inferred) = self.infer(&candidate.name) else {
            return;
        };
        candidate.estimate = Some(Estimate {
            span_ms,
            value: self.bounds.clamp(over_mean * inferred.value()),
            quantiles: LEVEL_LIST
                .iter()
                .map(|level| self.bounds.clamp(over_mean * inferred.quantile(*level)))
                .collect(),
        });
        candidate.evidence = Evidence::Inferred;
        let warning = format!(
            "never measured by this client; estimated from other clients ({}), for all hours alike",
            inferred.clients
        );
        candidate.basis = Some(Basis {
            models: vec![("similar-clients".into(), 1.0)],
            ..Basis::without_forecast(origin_ms, now_ms(), warning)
        });
    }
}
