//! A capacity plan in words, and as a table.

use std::collections::BTreeMap;

use anyhow::Result;
use console::style;

use super::{output::table, tidy::Table};
use crate::{
    cli::selection,
    decide::capacity::Assumptions,
    proto::{Need, PlanCapacityResponse, time::timestamp_ms},
    series::{
        number::{counted, format_brief, format_in_unit},
        time::{format_duration, format_time},
    },
};

/// A host whose peak leaves this share of its limit unused has something to give back.
const SPARE_SHARE: f64 = 0.4;

pub struct Plan<'a> {
    pub reply: &'a PlanCapacityResponse,
    pub metric: &'a str,
    pub hosts: Option<&'a str>,
    pub assumptions: Assumptions,
    /// Those that are short come first, the worst at the top. The others follow from the most spare, and
    /// those without a limit from the highest peak.
    pub needs: Vec<&'a Need>,
}

/// The headroom as a share of the limit.
fn spare_share(need: &Need) -> Option<f64> {
    Some(need.headroom? / need.limit?.abs().max(f64::MIN_POSITIVE))
}

/// A share cannot pass its limit, so a peak at the limit is short too.
pub fn is_short(need: &Need) -> bool {
    need.headroom.is_some_and(|headroom| headroom <= 0.0)
}

pub fn has_spare(need: &Need) -> bool {
    spare_share(need).is_some_and(|share| share >= SPARE_SHARE)
}

pub fn name(need: &Need) -> String {
    need.key
        .as_ref()
        .map_or("total".to_owned(), selection::subject)
}

pub fn date(time: prost_types::Timestamp) -> String {
    format_time(timestamp_ms(time))
        .chars()
        .take("2026-11-27".len())
        .collect()
}

impl<'a> Plan<'a> {
    pub const HEADER: [&'static str; 7] = [
        "host",
        "reaches its limit",
        "now",
        "95th percentile",
        "peak",
        "limit",
        "headroom",
    ];

    pub fn new(
        reply: &'a PlanCapacityResponse,
        metric: &'a str,
        hosts: Option<&'a str>,
        assumptions: Assumptions,
    ) -> Self {
        let rank = |need: &Need| match spare_share(need) {
            Some(share) if is_short(need) => (0, share - need.limit_probability()),
            Some(share) => (1, -share),
            None => (2, -need.peak),
        };
        let mut needs: Vec<&Need> = reply.needs.iter().collect();
        needs.sort_by(|a, b| {
            rank(a)
                .0
                .cmp(&rank(b).0)
                .then(rank(a).1.total_cmp(&rank(b).1))
        });
        Self {
            reply,
            metric,
            hosts,
            assumptions,
            needs,
        }
    }

    pub fn title(&self) -> String {
        format!(
            "{} of {} for the next {}",
            self.metric,
            counted(self.needs.len() as u64, "host"),
            format_duration(self.assumptions.horizon_ms)
        )
    }

    pub fn in_unit(&self, need: &Need, value: f64) -> String {
        format_in_unit(value, &self.reply.unit, need.full_scale)
    }

    /// Its cells under [`Self::HEADER`].
    pub fn row(&self, need: &Need) -> Vec<String> {
        let chance = need
            .limit_probability
            .map(|own| format!("{:.0}% chance", 100.0 * own));
        let outlook = match (need.likely_time, chance) {
            (Some(time), Some(chance)) => format!("{chance}, likely by {}", date(time)),
            (None, Some(chance)) if need.limit_probability() >= 0.01 => chance,
            _ => String::new(),
        };
        let figures = [
            Some(need.present_value),
            Some(need.percentile95),
            Some(need.peak),
            need.limit,
            need.headroom,
        ];
        let figures = figures.map(|value| {
            value
                .map(|value| self.in_unit(need, value))
                .unwrap_or_default()
        });
        [name(need), outlook].into_iter().chain(figures).collect()
    }

    pub fn total_in_words(&self) -> Option<String> {
        let total = self.reply.total.as_ref().filter(|_| self.needs.len() > 1)?;
        let apart: f64 = self.needs.iter().map(|need| need.peak).sum();
        Some(format!(
            "Together they need {} at their peak. Their own peaks add up to {}.",
            self.in_unit(total, total.peak),
            self.in_unit(total, apart)
        ))
    }

    pub fn assumptions_in_words(&self) -> Vec<String> {
        let Assumptions { level, growth, .. } = self.assumptions;
        let mut sentences = vec![format!(
            "A peak is the highest step, and stays within its figure with a chance of {}%.",
            format_brief(100.0 * level)
        )];
        if growth != 0.0 {
            let side = if growth > 0.0 { "higher" } else { "lower" };
            sentences.push(format!(
                "All load is taken to be {}% {side} than is forecast.",
                format_brief(100.0 * growth.abs())
            ));
        }
        let bases = self
            .needs
            .iter()
            .copied()
            .chain(&self.reply.total)
            .flat_map(|need| &need.basis);
        let mut events: Vec<&str> = bases
            .flat_map(|basis| &basis.events)
            .map(String::as_str)
            .collect();
        events.sort_unstable();
        events.dedup();
        if !events.is_empty() {
            sentences.push(format!(
                "It allows for these events: {}.",
                events.join(", ")
            ));
        }
        sentences
    }

    /// Those of the plan, and one for each kind that hosts have.
    pub fn warnings(&self) -> Vec<String> {
        let mut by_kind: BTreeMap<&str, (String, &str, u64)> = BTreeMap::new();
        for need in &self.needs {
            for text in need.basis.iter().flat_map(|basis| &basis.warnings) {
                let kind = text.split(':').next().unwrap_or_default();
                by_kind
                    .entry(kind)
                    .or_insert_with(|| (name(need), text, 0))
                    .2 += 1;
            }
        }
        // Noise says nothing of a peak.
        by_kind.remove("noisy");
        let of_hosts = by_kind
            .into_values()
            .map(|(name, text, count)| match count - 1 {
                0 => format!("{text} ({name})"),
                more => format!("{text} ({name}, and the like for {more} more)"),
            });
        self.reply
            .warnings
            .iter()
            .cloned()
            .chain(of_hosts)
            .collect()
    }

    pub fn for_terminal(&self, top: usize) -> String {
        let total = self.reply.total.iter().filter(|_| self.needs.len() > 1);
        let listed = self.needs.iter().copied().take(top).chain(total);
        let mut rows: Vec<Vec<String>> = listed.map(|need| self.row(need)).collect();
        let mut header = Self::HEADER.to_vec();
        let has_limits = self.needs.iter().any(|need| need.limit.is_some());
        if !has_limits {
            for column in [6, 5, 1] {
                header.remove(column);
                rows.iter_mut().for_each(|row| drop(row.remove(column)));
            }
        }
        let mut lines = vec![
            style(self.title()).bold().to_string(),
            table(&header, &rows, 1 + usize::from(has_limits)),
        ];
        if self.needs.len() > top {
            lines.push(format!(
                "These are the first {top} of {}; --top or --csv shows more.",
                self.needs.len()
            ));
        }
        lines.extend(self.total_in_words());
        lines.extend(self.assumptions_in_words());
        lines.extend(
            self.warnings()
                .iter()
                .map(|text| format!("Warning: {text}")),
        );
        lines.join("\n")
    }

    /// The total comes last, and has no host.
    pub fn as_csv(&self) -> Result<String> {
        let mut table = Table::new([
            "host",
            "metric",
            "present",
            "percentile95",
            "peak",
            "limit",
            "headroom",
            "limit_probability",
            "likely_time",
        ]);
        for need in self.needs.iter().copied().chain(&self.reply.total) {
            table
                .text(
                    &need
                        .key
                        .as_ref()
                        .map(selection::subject)
                        .unwrap_or_default(),
                )
                .text(self.metric)
                .numbers([need.present_value, need.percentile95, need.peak].map(Some))
                .numbers([need.limit, need.headroom, need.limit_probability])
                .time(need.likely_time)
                .end_row();
        }
        table.finish()
    }
}
