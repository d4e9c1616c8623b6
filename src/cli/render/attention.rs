//! Risks and anomalies in words.

use prost_types::Timestamp;

use super::output::table;
use crate::{
    cli::selection,
    proto::{
        Anomaly, AnomalyKind, ListAnomaliesResponse, ListRisksResponse, Risk, SeriesKey,
        time::timestamp_ms,
    },
    series::{
        number::{counted, format_in_unit},
        time::{DAY_MS, HOUR_MS, MINUTE_MS},
    },
};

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

/// Such as "full in 12 days (9 to 17)".
fn outlook(risk: &Risk, now_ms: i64) -> String {
    let lead_ms = |time: Option<Timestamp>| time.map(|time| timestamp_ms(time) - now_ms);
    let fills_up = risk
        .key
        .as_ref()
        .is_some_and(|key| ["disk", "memory"].contains(&&*key.metric));
    let state = if fills_up { "full" } else { "at its limit" };
    let earliest_ms = lead_ms(risk.earliest_time).unwrap_or(0);
    match lead_ms(risk.expected_time) {
        _ if risk.already_crossed => format!("{state} now"),
        None => format!("may be {state} in {}", roughly(earliest_ms)),
        Some(expected_ms) => {
            let unit_ms = unit_for(expected_ms).0;
            let earliest = rounded(earliest_ms, unit_ms);
            let range = lead_ms(risk.latest_time)
                .map_or(format!("{earliest} at the earliest"), |own| {
                    format!("{earliest} to {}", rounded(own, unit_ms))
                });
            format!("{state} in {} ({range})", roughly(expected_ms))
        }
    }
}

fn names(key: Option<&SeriesKey>) -> [String; 2] {
    key.map(|key| [selection::subject(key), key.metric.clone()])
        .unwrap_or_default()
}

fn footnote(shown: usize, total: u32, judged: u32, unjudged: u32) -> String {
    let mut sentences = vec![format!("{judged} series judged.")];
    if shown < total as usize {
        sentences.push(format!(
            "These are the first {shown} of {total}; --top shows more."
        ));
    }
    if unjudged > 0 {
        sentences.push(format!(
            "{unjudged} could not be judged: they are too short, ended days ago, or await their turn."
        ));
    }
    sentences.join(" ")
}

pub fn risks(reply: &ListRisksResponse, horizon_ms: i64, now_ms: i64) -> String {
    let row = |risk: &Risk| {
        let in_unit =
            |value| format_in_unit(value, &risk.unit, risk.threshold.max(risk.present_value));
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
            &["series", "metric", "outlook", "now", "limit", "chance"],
            &rows,
            3,
        )
    }];
    for risk in &reply.risks {
        let name = names(risk.key.as_ref()).join(" ");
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
        reply.unjudged_count,
    ));
    lines.join("\n")
}

pub fn anomalies(reply: &ListAnomaliesResponse, now_ms: i64) -> String {
    let row = |anomaly: &Anomaly| {
        let largest = anomaly.value.max(anomaly.expected_high());
        let in_unit = |value| format_in_unit(value, &anomaly.unit, largest);
        let state = match anomaly.kind() {
            AnomalyKind::Stopped => "silent",
            AnomalyKind::Low => "low",
            _ => "high",
        };
        let lasted = roughly(now_ms - anomaly.since.map_or(now_ms, timestamp_ms));
        let expected = anomaly.expected_low.zip(anomaly.expected_high);
        let figures = [
            format!("{state} for {lasted}"),
            in_unit(anomaly.value),
            expected.map_or(String::new(), |(low, high)| {
                format!("{} to {}", in_unit(low), in_unit(high))
            }),
            format!("{:.1}", anomaly.severity),
        ];
        [&names(anomaly.key.as_ref())[..], &figures].concat()
    };
    let rows: Vec<Vec<String>> = reply.anomalies.iter().map(row).collect();
    let list = if rows.is_empty() {
        "Nothing is unusual.".to_owned()
    } else {
        table(
            &["series", "metric", "state", "now", "expected", "severity"],
            &rows,
            3,
        )
    };
    let footnote = footnote(
        rows.len(),
        reply.total_count,
        reply.judged_count,
        reply.unjudged_count,
    );
    format!("{list}\n{footnote}")
}
