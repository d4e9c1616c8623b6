//! Risks and anomalies in words.

use prost_types::Timestamp;

use super::output::{self, table};
use crate::{
    cli::selection,
    proto::{
        Anomaly, AnomalyKind, ListAnomaliesResponse, ListRisksResponse, Risk, SeriesKey,
        UnjudgedCounts, time::timestamp_ms,
    },
    series::{
        number::{counted, format_in_unit},
        time::{DAY_MS, HOUR_MS, MINUTE_MS},
    },
};

/// A group is one event, which a few of its series are enough to show. `--json` has them all.
const SHOWN_OF_A_GROUP: usize = 5;

/// The unit in which people would say `span_ms`.
fn unit_for(span_ms: i64) -> (i64, &'static str) {
    if span_ms >= 2 * DAY_MS {
        (DAY_MS, "day")
    } else if span_ms >= 2 * HOUR_MS {
        (HOUR_MS, "hour")
    } else {
        (MINUTE_MS, "minute")
    }
}

fn rounded(span_ms: i64, unit_ms: i64) -> u64 {
    ((span_ms.max(0) + unit_ms / 2) / unit_ms) as u64
}

fn roughly(span_ms: i64) -> String {
    let (unit_ms, name) = unit_for(span_ms);
    counted(rounded(span_ms, unit_ms), name)
}

/// Such as "full in 12 days (9 to 17)". The time is that at which the chance comes to a half.
fn outlook(risk: &Risk, now_ms: i64) -> String {
    let lead_ms = |time: Option<Timestamp>| time.map(|time| timestamp_ms(time) - now_ms);
    let fills_up = risk
        .key
        .as_ref()
        .is_some_and(|key| ["disk", "memory"].contains(&&*key.metric));
    let state = if fills_up { "full" } else { "at its limit" };
    let earliest_ms = lead_ms(risk.earliest_time).unwrap_or(0);
    match lead_ms(risk.likely_time) {
        _ if risk.already_crossed => format!("{state} now"),
        None => format!(
            "may be {state}, in {} at the earliest",
            roughly(earliest_ms)
        ),
        Some(likely_ms) => {
            let unit_ms = unit_for(likely_ms).0;
            let earliest = rounded(earliest_ms, unit_ms);
            let range = lead_ms(risk.latest_time)
                .map_or(format!("{earliest} at the earliest"), |own| {
                    format!("{earliest} to {}", rounded(own, unit_ms))
                });
            format!("{state} in {} ({range})", roughly(likely_ms))
        }
    }
}

fn names(key: Option<&SeriesKey>) -> [String; 2] {
    key.map(|key| [selection::subject(key), key.metric.clone()])
        .unwrap_or_default()
}

fn footnote(shown: usize, total: u32, judged: u32, unjudged: Option<UnjudgedCounts>) -> String {
    let mut sentences = vec![format!("{judged} series judged.")];
    if shown < total as usize {
        sentences.push(format!(
            "These are the first {shown} of {total}; --top shows more."
        ));
    }
    let UnjudgedCounts {
        too_short,
        ended,
        no_limit,
        waiting,
    } = unjudged.unwrap_or_default();
    let reasons = [
        (too_short, "too short"),
        (ended, "ended days ago"),
        (no_limit, "without a limit in their unit"),
        (waiting, "awaiting their turn"),
    ];
    let reasons: Vec<String> = reasons
        .iter()
        .filter(|(count, _)| *count > 0)
        .map(|(count, reason)| format!("{count} {reason}"))
        .collect();
    if !reasons.is_empty() {
        sentences.push(format!("Not judged: {}.", reasons.join(", ")));
    }
    sentences.join(" ")
}

pub fn risks(reply: &ListRisksResponse, horizon_ms: i64, now_ms: i64) -> String {
    let row = |risk: &Risk| {
        let in_unit = |value| format_in_unit(value, &risk.unit, risk.full_scale);
        let figures = [
            outlook(risk, now_ms),
            in_unit(risk.present_value),
            in_unit(risk.threshold),
            format!("{:.0}%", 100.0 * risk.probability),
        ];
        [&names(risk.key.as_ref())[..], &figures].concat()
    };
    let rows: Vec<Vec<String>> = reply.risks.iter().map(row).collect();
    let mut lines = vec![if rows.is_empty() {
        format!(
            "Nothing is likely to run out within {}.",
            roughly(horizon_ms)
        )
    } else {
        table(
            &[
                "series",
                "metric",
                "outlook",
                "now",
                "limit",
                &format!("chance within {}", roughly(horizon_ms)),
            ],
            &rows,
            3,
        )
    }];
    for risk in &reply.risks {
        let name = names(risk.key.as_ref()).join(" ");
        if !risk.events.is_empty() {
            lines.push(format!("Events for {name}: {}", risk.events.join(", ")));
        }
        lines.extend(
            risk.warnings
                .iter()
                .map(|text| format!("Warning for {name}: {text}")),
        );
    }
    lines.push(footnote(
        rows.len(),
        reply.total_count,
        reply.judged_count,
        reply.unjudged,
    ));
    lines.join("\n")
}

pub fn state(kind: AnomalyKind) -> &'static str {
    match kind {
        AnomalyKind::Stopped => "silent",
        AnomalyKind::Low => "low",
        _ => "high",
    }
}

/// Such as "low for 25 minutes".
fn course(anomaly: &Anomaly, now_ms: i64) -> String {
    let end_ms = anomaly.until.map_or(now_ms, timestamp_ms);
    let lasted = format!(
        "{} for {}",
        state(anomaly.kind()),
        roughly(end_ms - anomaly.since.map_or(end_ms, timestamp_ms))
    );
    match anomaly.until {
        None => lasted,
        Some(_) if anomaly.became_normal => {
            format!("{lasted}, normal since {}", output::time(anomaly.until))
        }
        Some(_) => format!("{lasted}, until {}", output::time(anomaly.until)),
    }
}

pub fn anomalies(reply: &ListAnomaliesResponse, now_ms: i64) -> String {
    let row = |anomaly: &Anomaly| {
        let in_unit = |value| format_in_unit(value, &anomaly.unit, anomaly.full_scale);
        let expected = anomaly.expected_low.zip(anomaly.expected_high);
        let figures = [
            course(anomaly, now_ms),
            in_unit(anomaly.value),
            expected.map_or(String::new(), |(low, high)| {
                format!("{} to {}", in_unit(low), in_unit(high))
            }),
            format!("{:.1}", anomaly.severity),
        ];
        [&names(anomaly.key.as_ref())[..], &figures].concat()
    };
    let table_of = |group: Option<u32>, most: usize| {
        let members = reply
            .anomalies
            .iter()
            .filter(|anomaly| anomaly.group == group);
        let rows: Vec<Vec<String>> = members.take(most).map(row).collect();
        (!rows.is_empty()).then(|| {
            table(
                &["series", "metric", "state", "value", "expected", "severity"],
                &rows,
                3,
            )
        })
    };
    let mut parts = Vec::new();
    for (index, group) in (0..).zip(&reply.groups) {
        let title = format!(
            "{} series {} since {} UTC",
            group.count,
            state(group.kind()),
            output::time(group.since)
        );
        parts.push(
            table_of(Some(index), SHOWN_OF_A_GROUP).map_or(format!("{title}."), |rows| {
                format!("{title}, such as:\n{rows}")
            }),
        );
    }
    let others = table_of(None, usize::MAX);
    parts.extend(others.map(|rows| {
        if reply.groups.is_empty() {
            rows
        } else {
            format!("Others:\n{rows}")
        }
    }));
    let list = if parts.is_empty() {
        "Nothing is unusual.".to_owned()
    } else {
        parts.join("\n\n")
    };
    let rows = &reply.anomalies;
    let footnote = footnote(
        rows.len(),
        reply.total_count,
        reply.judged_count,
        reply.unjudged,
    );
    format!("{list}\n{footnote}")
}
