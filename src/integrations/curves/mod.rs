//! Each series' history and forecast as three virtual Prometheus series, for Grafana and for PromQL.

mod promql;
mod query_api;
mod remote_read;

use std::{collections::BTreeMap, ops::RangeInclusive};

use futures_util::{StreamExt, TryStreamExt, stream};

pub use self::query_api::Parameters;
use super::{Adapters, labels::of_key};
use crate::{
    engine::{Condition, CurveQuery, Drawn, Error, Result, Select},
    models::DEFAULT_LEVELS,
    series::{KeyPart, Sample, SeriesKey},
};

const NAME_LABEL: &str = "__name__";
const LEVEL_LABEL: &str = "quantile";
const OBSERVED: &str = "loadcast_observed";
const EXPECTED: &str = "loadcast_expected";
const QUANTILE: &str = "loadcast_quantile";

/// The bounds on one request: the stored series that it draws, all its points, and a selector's matchers.
const MAX_SERIES: usize = 1000;
const MAX_POINTS: usize = 500_000;
const MAX_MATCHERS: usize = 16;
/// So many series are worked on at once, each as its own piece of work in the lanes.
const AT_ONCE: usize = 4;
/// The end of the year 9999. Clients send far later times for "no limit".
const LATEST_MS: i64 = 253_402_300_799_000;

type Labels = BTreeMap<&'static str, String>;

struct Matcher {
    label: String,
    value: String,
    is_regex: bool,
    is_negated: bool,
}

impl Matcher {
    fn condition(&self) -> Condition {
        Condition {
            pattern: if self.is_regex {
                self.value.clone()
            } else {
                regex::escape(&self.value)
            },
            is_negated: self.is_negated,
        }
    }
}

/// Which of a stored series' curves a selector wants.
#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Observed,
    Expected,
    Quantile(f64),
}

impl Kind {
    fn level(self) -> Option<f64> {
        match self {
            Self::Quantile(level) => Some(level),
            _ => None,
        }
    }

    fn labels(self) -> Labels {
        let name = match self {
            Self::Observed => OBSERVED,
            Self::Expected => EXPECTED,
            Self::Quantile(_) => QUANTILE,
        };
        let level = self.level().map(|level| (LEVEL_LABEL, level.to_string()));
        level
            .into_iter()
            .chain([(NAME_LABEL, name.to_owned())])
            .collect()
    }

    fn labels_with(self, key: &SeriesKey) -> Labels {
        let mut labels = self.labels();
        labels.extend(of_key(key).map(|(name, value)| (name, value.to_owned())));
        labels
    }
}

struct Selection {
    kinds: Vec<Kind>,
    keys: Vec<SeriesKey>,
}

struct Curve {
    labels: Labels,
    samples: Vec<Sample>,
}

impl Adapters {
    /// Up to `limit` stored series, and their curves that match.
    async fn select(&self, matchers: &[Matcher], limit: usize) -> Result<Selection> {
        if matchers.len() > MAX_MATCHERS {
            return Err(Error::Invalid(format!(
                "a selector has over {MAX_MATCHERS} matchers"
            )));
        }
        // Any level can be asked for by its name.
        let named = (matchers.iter())
            .filter(|own| own.label == LEVEL_LABEL && !own.is_regex && !own.is_negated)
            .find_map(|own| own.value.parse().ok())
            .filter(|level: &f64| *level > 0.0 && *level < 1.0);
        let levels = named.map_or(DEFAULT_LEVELS.to_vec(), |level| vec![level]);
        let mut kinds = vec![Kind::Observed, Kind::Expected];
        kinds.extend(levels.into_iter().map(Kind::Quantile));
        let mut conditions = Vec::new();
        for matcher in matchers {
            match KeyPart::ALL
                .into_iter()
                .find(|part| part.name() == matcher.label)
            {
                Some(part) => conditions.push((part, matcher.condition())),
                None => {
                    let passes = matcher.condition().compile()?;
                    kinds.retain(|kind| {
                        passes(
                            kind.labels()
                                .get(&*matcher.label)
                                .map_or("", String::as_str),
                        )
                    });
                }
            }
        }
        let keys = match kinds[..] {
            [] => Vec::new(),
            _ => {
                self.engine
                    .catalog
                    .select(Select { conditions, limit })
                    .await?
            }
        };
        Ok(Selection { kinds, keys })
    }

    async fn select_to_draw(&self, matchers: &[Matcher]) -> Result<Selection> {
        let selection = self.select(matchers, MAX_SERIES + 1).await?;
        if selection.keys.len() > MAX_SERIES {
            return Err(Error::Invalid(format!(
                "the selector matches over {MAX_SERIES} series; narrow it by host or metric"
            )));
        }
        Ok(selection)
    }

    async fn curves_of(
        &self,
        key: SeriesKey,
        kinds: &[Kind],
        query: CurveQuery,
    ) -> Result<Vec<Curve>> {
        let levels: Vec<f64> = kinds.iter().filter_map(|kind| kind.level()).collect();
        let mut forecast_kinds = vec![Kind::Expected];
        forecast_kinds.extend(levels.iter().copied().map(Kind::Quantile));
        let mut curves = Vec::new();
        for (drawn, given) in [
            (Drawn::Observed, vec![Kind::Observed]),
            (Drawn::Forecast(levels), forecast_kinds),
        ] {
            if !given.iter().any(|kind| kinds.contains(kind)) {
                continue;
            }
            let query = CurveQuery {
                drawn,
                ..query.clone()
            };
            let answers = match self.engine.forecasting.curves(&key, query).await {
                // It was deleted meanwhile, or has no value yet.
                Err(Error::NotFound(_) | Error::Precondition(_)) => continue,
                answers => answers?,
            };
            let wanted = (given.into_iter().zip(answers))
                .filter(|(kind, samples)| kinds.contains(kind) && !samples.is_empty());
            curves.extend(wanted.map(|(kind, samples)| Curve {
                labels: kind.labels_with(&key),
                samples,
            }));
        }
        Ok(curves)
    }

    /// In the order of their labels, as Prometheus wants them. Together they have at most `most_points`.
    async fn curves(
        &self,
        Selection { kinds, keys }: Selection,
        range_ms: RangeInclusive<i64>,
        spacing_ms: Option<i64>,
        most_points: usize,
    ) -> Result<Vec<Curve>> {
        let [start_ms, end_ms] =
            [range_ms.start(), range_ms.end()].map(|own| (*own).clamp(-LATEST_MS, LATEST_MS));
        let query = CurveQuery {
            drawn: Drawn::Observed,
            range_ms: start_ms..=end_ms,
            spacing_ms,
            most_points: most_points / (keys.len() * kinds.len()).max(1),
        };
        let each = stream::iter(keys).map(|key| self.curves_of(key, &kinds, query.clone()));
        let mut curves: Vec<Curve> = each.buffered(AT_ONCE).try_concat().await?;
        curves.sort_by(|a, b| a.labels.cmp(&b.labels));
        Ok(curves)
    }
}
