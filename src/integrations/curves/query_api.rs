//! Prometheus' query API, as far as Grafana and `promtool` use it.

use std::{collections::BTreeSet, ops::RangeInclusive};

use serde::Serialize;
use serde_json::{Value, json};

use super::{
    EXPECTED, Labels, MAX_POINTS, Matcher, OBSERVED, QUANTILE,
    promql::{self, Expression},
};
use crate::{
    engine::{Error, Result, Room, now_ms, off_thread},
    integrations::Adapters,
    series::{Sample, time::parse_duration},
};

/// Of one series in a range, as in Prometheus.
const MAX_STEPS: i64 = 11_000;
/// Labels are gathered from so many stored series, and so many series are listed.
const MAX_SEARCHED: usize = 100_000;
const MAX_LISTED: usize = 10_000;
const MAX_SELECTORS: usize = 8;
const TRUNCATED: &str = "results truncated due to limit";

/// Those of the address and of a form in the body.
pub struct Parameters(pub Vec<(String, String)>);

fn invalid(name: &str, cause: &str) -> Error {
    Error::Invalid(format!("invalid parameter {name:?}: {cause}"))
}

fn seconds_as_ms(text: &str) -> Option<i64> {
    let seconds = text.parse().ok().filter(|own: &f64| own.abs() < 1e12)?;
    Some((seconds * 1000.0).round() as i64)
}

impl Parameters {
    fn all(&self, name: &str) -> impl Iterator<Item = &str> {
        let named = self
            .0
            .iter()
            .filter(move |(own, value)| own == name && !value.is_empty());
        named.map(|(_, value)| value.as_str())
    }

    fn required(&self, name: &str) -> Result<&str> {
        self.all(name)
            .next()
            .ok_or_else(|| invalid(name, "it is missing"))
    }

    fn time_ms(&self, name: &str) -> Result<i64> {
        let text = self.required(name)?;
        let written = || text.parse().ok().map(jiff::Timestamp::as_millisecond);
        let time_ms = seconds_as_ms(text).or_else(written);
        time_ms.ok_or_else(|| invalid(name, "give Unix seconds or an RFC 3339 time"))
    }

    fn range(&self) -> Result<(RangeInclusive<i64>, i64)> {
        let (start_ms, end_ms) = (self.time_ms("start")?, self.time_ms("end")?);
        let step = self.required("step")?;
        let step_ms = (seconds_as_ms(step).or_else(|| parse_duration(step).ok()))
            .filter(|step_ms| *step_ms > 0)
            .ok_or_else(|| invalid("step", "give a positive duration"))?;
        if end_ms < start_ms {
            return Err(invalid("end", "it is before the start"));
        }
        if (end_ms - start_ms) / step_ms > MAX_STEPS {
            return Err(invalid(
                "step",
                "it makes over 11,000 points for each series; make it longer",
            ));
        }
        Ok((start_ms..=end_ms, step_ms))
    }
}

async fn parse(query: &str) -> Result<Expression> {
    let query = query.to_owned();
    off_thread(move || promql::parse(&query)).await
}

/// A time in seconds, and a value.
type Point = (f64, String);

fn point(sample: &Sample) -> Point {
    (sample.time_ms as f64 / 1000.0, sample.value.to_string())
}

/// It makes each point's text only as it is written, so a large answer is in memory once.
struct Points(Vec<Sample>);

impl Serialize for Points {
    fn serialize<S: serde::Serializer>(&self, to: S) -> std::result::Result<S::Ok, S::Error> {
        to.collect_seq(self.0.iter().map(point))
    }
}

#[derive(Serialize)]
#[serde(untagged)]
enum Row {
    Instant {
        metric: Labels,
        value: Option<Point>,
    },
    Range {
        metric: Labels,
        values: Points,
    },
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Results<T> {
    result_type: &'static str,
    result: T,
}

fn success(data: impl Serialize, is_truncated: bool) -> String {
    let data = serde_json::to_string(&data).unwrap_or_default();
    let warnings = if is_truncated {
        format!(r#","warnings":["{TRUNCATED}"]"#)
    } else {
        String::new()
    };
    format!(r#"{{"status":"success","data":{data}{warnings}}}"#)
}

fn results(result_type: &'static str, result: impl Serialize) -> String {
    success(
        Results {
            result_type,
            result,
        },
        false,
    )
}

impl Adapters {
    async fn evaluate(&self, asked: &Parameters, is_range: bool) -> Result<(String, Option<Room>)> {
        let now_ms = now_ms();
        let (range_ms, step_ms) = match asked.required("time") {
            _ if is_range => asked.range()?,
            Ok(_) => asked
                .time_ms("time")
                .map(|time_ms| (time_ms..=time_ms, 1))?,
            Err(_) => (now_ms..=now_ms, 1),
        };
        let times_ms = range_ms.clone().step_by(step_ms as usize);
        let matchers = match parse(asked.required("query")?).await? {
            Expression::Selector(matchers) => matchers,
            Expression::Number(value) => {
                let samples: Vec<Sample> =
                    times_ms.map(|time_ms| Sample { time_ms, value }).collect();
                let text = if is_range {
                    results(
                        "matrix",
                        [Row::Range {
                            metric: Labels::new(),
                            values: Points(samples),
                        }],
                    )
                } else {
                    results("scalar", samples.first().map(point))
                };
                return Ok((text, None));
            }
        };
        let selection = self.select_to_draw(&matchers).await?;
        let points = times_ms.count() * selection.keys.len() * selection.kinds.len();
        let room = self
            .engine
            .forecasting
            .room_for_points(points.min(MAX_POINTS))
            .await?;
        let curves = self
            .curves(selection, range_ms, Some(step_ms), MAX_POINTS)
            .await?;
        let write = move || {
            let rows = curves.into_iter().map(|own| {
                if is_range {
                    Row::Range {
                        metric: own.labels,
                        values: Points(own.samples),
                    }
                } else {
                    Row::Instant {
                        metric: own.labels,
                        value: own.samples.first().map(point),
                    }
                }
            });
            Ok(results(
                if is_range { "matrix" } else { "vector" },
                rows.collect::<Vec<Row>>(),
            ))
        };
        Ok((off_thread(write).await?, room))
    }

    /// What `pick` makes of each series that matches, in order and once each.
    async fn list<T: Ord + Serialize + Send + 'static>(
        &self,
        asked: &Parameters,
        most: usize,
        pick: impl Fn(Labels) -> Vec<T> + Clone + Send + 'static,
    ) -> Result<(String, Option<Room>)> {
        let mut selectors: Vec<Vec<Matcher>> = Vec::new();
        for text in asked.all("match[]") {
            match parse(text).await? {
                Expression::Selector(matchers) if selectors.len() < MAX_SELECTORS => {
                    selectors.push(matchers)
                }
                _ => {
                    return Err(invalid(
                        "match[]",
                        &format!("give up to {MAX_SELECTORS} selectors"),
                    ));
                }
            }
        }
        if selectors.is_empty() {
            selectors.push(Vec::new());
        }
        let limit = asked.all("limit").find_map(|text| text.parse().ok());
        let most = limit.filter(|limit| *limit > 0).unwrap_or(most).min(most);
        let room = self
            .engine
            .forecasting
            .room_for_points(MAX_SEARCHED)
            .await?;
        let (mut found, mut is_truncated) = (BTreeSet::new(), false);
        for matchers in selectors {
            let selection = self.select(&matchers, MAX_SEARCHED).await?;
            is_truncated |= selection.keys.len() == MAX_SEARCHED;
            let pick = pick.clone();
            let gather = move || {
                for key in &selection.keys {
                    found.extend(
                        selection
                            .kinds
                            .iter()
                            .flat_map(|kind| pick(kind.labels_with(key))),
                    );
                    if found.len() > most {
                        break;
                    }
                }
                Ok(found)
            };
            found = off_thread(gather).await?;
        }
        is_truncated |= found.len() > most;
        Ok((
            success(
                found.into_iter().take(most).collect::<Vec<T>>(),
                is_truncated,
            ),
            room,
        ))
    }

    /// `call` is what follows `/api/v1/` in the path. The room must stay with the answer until it is sent.
    pub async fn query_api(
        &self,
        call: &str,
        asked: &Parameters,
    ) -> Result<(String, Option<Room>)> {
        let label = call
            .strip_prefix("label/")
            .and_then(|rest| rest.strip_suffix("/values"));
        let gauge = |help: &str| json!([{"type": "gauge", "help": help, "unit": ""}]);
        let data: Value = match (call, label) {
            ("query" | "query_range", _) => {
                return self.evaluate(asked, call == "query_range").await;
            }
            ("series", _) => return self.list(asked, MAX_LISTED, |labels| vec![labels]).await,
            ("labels", _) => {
                return self
                    .list(asked, MAX_LISTED, |labels| labels.into_keys().collect())
                    .await;
            }
            (_, Some(name)) => {
                let name = name.to_owned();
                let value = move |mut labels: Labels| Vec::from_iter(labels.remove(&*name));
                return self.list(asked, MAX_SEARCHED, value).await;
            }
            ("metadata", _) => json!({
                OBSERVED: gauge("What was observed"),
                EXPECTED: gauge("The expected value, from where the series ends"),
                QUANTILE: gauge("The forecast's quantiles"),
            }),
            ("status/buildinfo", _) => {
                json!({"application": "loadcast", "version": env!("CARGO_PKG_VERSION")})
            }
            // Grafana asks for these by itself. There are none.
            ("query_exemplars", _) => json!([]),
            ("rules", _) => json!({"groups": []}),
            _ => {
                return Err(Error::NotFound(
                    "loadcast has no such call of Prometheus' API".to_owned(),
                ));
            }
        };
        Ok((success(data, false), None))
    }
}
