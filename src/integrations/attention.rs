//! The fleet's risks and anomalies as Prometheus metrics.

use super::{Adapters, exported::key_labels};
use crate::{
    decide::episodes::AnomalyKind,
    engine::{Paging, Result, RiskQuestion, Selection, now_ms},
};

/// Only the first so many of each list have series of their own.
const MAX_LISTED: usize = 100;

/// Each sample is its labels and its value.
fn gauge(name: &str, help: &str, samples: impl IntoIterator<Item = (String, f64)>) -> String {
    let line = |(labels, value): (String, f64)| {
        format!(
            "loadcast_{name}{{{}}} {value:?}\n",
            labels.trim_end_matches(',')
        )
    };
    let lines: String = samples.into_iter().map(line).collect();
    format!("# HELP loadcast_{name} {help}\n# TYPE loadcast_{name} gauge\n{lines}")
}

impl Adapters {
    /// In Prometheus' text format.
    pub async fn fleet_page(&self) -> Result<String> {
        let paging = Paging {
            after: None,
            size: MAX_LISTED,
        };
        let fleet = &self.engine.fleet;
        let risks = fleet
            .risks(RiskQuestion::default(), String::new(), paging.clone())
            .await?;
        let anomalies = fleet.anomalies(Selection::default(), None, paging).await?;
        let now_ms = now_ms();

        let chances = risks.page.items.iter();
        let chances = chances.map(|(_, risk)| (key_labels(&risk.key), risk.crossing.probability));
        let seconds_left = risks.page.items.iter().filter_map(|(_, risk)| {
            let due_ms = risk.crossing.likely_ms?;
            Some((
                key_labels(&risk.key),
                (due_ms - now_ms).max(0) as f64 / 1000.0,
            ))
        });
        let severities = anomalies.page.items.iter().map(|(_, anomaly)| {
            let kind = match anomaly.episode.reading.kind {
                AnomalyKind::High(_) => "high",
                AnomalyKind::Low(_) => "low",
                AnomalyKind::Stopped => "stopped",
            };
            (
                format!("{}kind=\"{kind}\"", key_labels(&anomaly.key)),
                anomaly.episode.reading.severity,
            )
        });
        let by_list = |of_risks: u64, of_anomalies: u64| {
            [("risks", of_risks), ("anomalies", of_anomalies)]
                .map(|(list, count)| (format!("list=\"{list}\""), count as f64))
        };
        Ok([
            gauge(
                "risk_probability",
                "The chance that a series reaches its limit within 30 days.",
                chances,
            ),
            gauge(
                "risk_seconds_left",
                "The time until it is as likely as not to have done so.",
                seconds_left,
            ),
            gauge(
                "anomaly_severity",
                "How unusual a series is now.",
                severities,
            ),
            gauge(
                "fleet_listed_series",
                "The length of each whole list.",
                by_list(risks.page.total, anomalies.page.total),
            ),
            gauge(
                "fleet_unjudged_series",
                "The series that could not be judged for each list.",
                by_list(risks.tally.unjudged(), anomalies.tally.unjudged()),
            ),
        ]
        .concat())
    }
}
