//! Both lists between this release's nodes and those of the previous one, during an upgrade.
//!
//! Such a node knows no hold, no ended episode and no reason for not judging a series.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{
    Anomalies, Anomaly, Fleet, ListEpisodes, ListRisks, Risk, RiskQuestion, Risks, Selection, Tally,
};
use crate::{
    decide::{
        Crossing,
        episodes::{AnomalyKind, Episode, Reading},
    },
    engine::{
        Result,
        paging::{Page, Paging},
        sharding::{Consistency, Dispatcher, Query},
    },
    models::Side,
    series::{SeriesKey, Shard},
};

#[derive(Serialize, Deserialize)]
struct Listing<T> {
    page: Page<T>,
    judged: u64,
    unjudged: u64,
}

fn converted<A, B>(page: Page<A>, convert: impl Fn(A) -> B) -> Page<B> {
    let items = page
        .items
        .into_iter()
        .map(|(place, item)| (place, convert(item)));
    Page {
        items: items.collect(),
        total: page.total,
        has_more: page.has_more,
    }
}

impl<T> Listing<T> {
    fn of(page: Page<T>, tally: Tally) -> Self {
        Self {
            page,
            judged: tally.judged,
            unjudged: tally.unjudged(),
        }
    }

    fn tally(&self) -> Tally {
        Tally {
            judged: self.judged,
            unjudged: [0, 0, 0, self.unjudged],
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
struct OlderQuestion {
    metric: String,
    threshold: Option<f64>,
    side: Option<Side>,
    horizon_ms: i64,
}

#[derive(Clone, Serialize, Deserialize)]
struct OlderListRisks {
    question: OlderQuestion,
    filter: String,
    paging: Paging,
}

#[derive(Serialize, Deserialize)]
struct OlderRisk {
    key: SeriesKey,
    unit: String,
    threshold: f64,
    present: f64,
    crossing: Crossing,
    warnings: Vec<String>,
}

impl Query for OlderListRisks {
    type Part = Fleet;
    type Answer = Listing<OlderRisk>;
    const NAME: &'static str = "risks";
    const CONSISTENCY: Consistency = Consistency::BestEffort;

    async fn answer(self, fleet: Arc<Fleet>, shard: Shard) -> Result<Self::Answer> {
        let OlderQuestion {
            metric,
            threshold,
            side,
            horizon_ms,
        } = self.question;
        let question = RiskQuestion {
            metric,
            threshold,
            side,
            horizon_ms,
            hold_ms: 0,
        };
        let Risks { page, tally } = ListRisks {
            question,
            filter: self.filter,
            paging: self.paging,
        }
        .answer(fleet, shard)
        .await?;
        let older = |Risk {
                         key,
                         unit,
                         threshold,
                         present,
                         crossing,
                         warnings,
                         ..
                     }| OlderRisk {
            key,
            unit,
            threshold,
            present,
            crossing,
            warnings,
        };
        Ok(Listing::of(converted(page, older), tally))
    }
}

pub async fn ask_risks(fleet: &Arc<Fleet>, shard: Shard, query: &ListRisks) -> Result<Risks> {
    let RiskQuestion {
        metric,
        threshold,
        side,
        horizon_ms,
        hold_ms,
    } = query.question.clone();
    match fleet.router.ask(fleet, shard, query.clone()).await {
        Err(error) if error.is_from_older_node() && hold_ms == 0 => {}
        outcome => return outcome,
    }
    let question = OlderQuestion {
        metric,
        threshold,
        side,
        horizon_ms,
    };
    let older = OlderListRisks {
        question,
        filter: query.filter.clone(),
        paging: query.paging.clone(),
    };
    let listing = fleet.router.ask(fleet, shard, older).await?;
    let newer = |OlderRisk {
                     key,
                     unit,
                     threshold,
                     present,
                     crossing,
                     warnings,
                 }| Risk {
        key,
        unit,
        full_scale: None,
        threshold,
        present,
        crossing,
        warnings,
        events: Vec::new(),
    };
    Ok(Risks {
        tally: listing.tally(),
        page: converted(listing.page, newer),
    })
}

#[derive(Clone, Serialize, Deserialize)]
struct OlderListAnomalies {
    selection: Selection,
    paging: Paging,
}

#[derive(Serialize, Deserialize)]
struct OlderAnomaly {
    key: SeriesKey,
    unit: String,
    kind: AnomalyKind,
    since_ms: i64,
    value: f64,
    severity: f64,
}

impl Query for OlderListAnomalies {
    type Part = Fleet;
    type Answer = Listing<OlderAnomaly>;
    const NAME: &'static str = "anomalies";
    const CONSISTENCY: Consistency = Consistency::BestEffort;

    async fn answer(self, fleet: Arc<Fleet>, shard: Shard) -> Result<Self::Answer> {
        let query = ListEpisodes {
            selection: self.selection,
            since_ms: None,
            paging: self.paging,
        };
        let Anomalies { page, tally, .. } = query.answer(fleet, shard).await?;
        let older = |Anomaly {
                         key, unit, episode, ..
                     }| {
            let Reading {
                kind,
                value,
                severity,
            } = episode.reading;
            OlderAnomaly {
                key,
                unit,
                kind,
                since_ms: episode.since_ms,
                value,
                severity,
            }
        };
        Ok(Listing::of(converted(page, older), tally))
    }
}

pub async fn ask_episodes(
    fleet: &Arc<Fleet>,
    shard: Shard,
    query: &ListEpisodes,
) -> Result<Anomalies> {
    match fleet.router.ask(fleet, shard, query.clone()).await {
        Err(error) if error.is_from_older_node() => {}
        outcome => return outcome,
    }
    let older = OlderListAnomalies {
        selection: query.selection.clone(),
        paging: query.paging.clone(),
    };
    let listing = fleet.router.ask(fleet, shard, older).await?;
    let newer = |OlderAnomaly {
                     key,
                     unit,
                     kind,
                     since_ms,
                     value,
                     severity,
                 }| {
        let episode = Episode {
            since_ms,
            until_ms: None,
            reading: Reading {
                kind,
                value,
                severity,
            },
            became_normal: false,
        };
        Anomaly {
            key,
            unit,
            full_scale: None,
            episode,
        }
    };
    let tally = listing.tally();
    Ok(Anomalies::new(converted(listing.page, newer), tally))
}

pub fn register(fleet: &Arc<Fleet>, dispatcher: &mut Dispatcher) {
    dispatcher.add::<OlderListRisks>(fleet);
    dispatcher.add::<OlderListAnomalies>(fleet);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::sharding::check_pins;

    #[test]
    fn queries_keep_their_encoding() {
        check_pins::<OlderListRisks>();
        check_pins::<OlderListAnomalies>();
    }
}
