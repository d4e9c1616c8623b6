//! A forecast as a chart and a table in the terminal, or as rows of a CSV file.

use anyhow::Result;
use console::style;

use super::history;
use crate::{
    cli::{
        render::{
            chart,
            output::{self, print},
            tidy::Table,
        },
        selection,
    },
    client::Client,
    import::PARTS,
    proto::{Basis, Estimate, SeriesKey, time::duration_ms},
    series::{number::format_number, time::format_duration},
};

/// A longer table shows only every so many of its rows.
const MAX_ROWS: usize = 32;

fn estimate_table(estimates: &[Estimate], levels: &[f64]) -> String {
    let titles: Vec<String> = levels.iter().map(|level| format!("q{level}")).collect();
    let header: Vec<&str> = ["from (UTC)", "for", "expected"]
        .into_iter()
        .chain(titles.iter().map(String::as_str))
        .collect();
    let row = |estimate: &Estimate| {
        let times = [
            output::time(estimate.start),
            format_duration(estimate.length.map_or(0, duration_ms)),
        ];
        times
            .into_iter()
            .chain(
                [estimate.value]
                    .iter()
                    .chain(&estimate.quantiles)
                    .copied()
                    .map(format_number),
            )
            .collect()
    };
    let stride = estimates.len().div_ceil(MAX_ROWS).max(1);
    let table = output::table(
        &header,
        &estimates
            .iter()
            .step_by(stride)
            .map(row)
            .collect::<Vec<_>>(),
        1,
    );
    if stride == 1 {
        table
    } else {
        format!("{table}\n(one row in {stride}; --json gives all)")
    }
}

pub fn describe_basis(basis: &Basis) -> String {
    let weights = basis.models.iter().filter(|model| model.weight >= 0.005);
    let models: Vec<String> = weights
        .map(|model| format!("{} {:.0}%", model.name, 100.0 * model.weight))
        .collect();
    let warnings = basis
        .warnings
        .iter()
        .map(|warning| format!("\n{} {warning}", style("Warning:").yellow()));
    let schedules = basis
        .schedules
        .iter()
        .map(|own| format!("\nSchedule: it {own}"));
    let events = basis.events.iter().map(|name| format!("\nEvent: {name}"));
    format!(
        "Models: {}{}{}{}",
        models.join(", "),
        schedules.collect::<String>(),
        events.collect::<String>(),
        warnings.collect::<String>()
    )
}

/// A forecast as it is shown.
pub struct Shown {
    pub headline: String,
    /// What is drawn.
    pub path: Vec<Estimate>,
    /// What is listed.
    pub rows: Vec<Estimate>,
    pub basis: Option<Basis>,
}

impl Shown {
    pub fn add_to(&self, table: &mut Table, key: &SeriesKey) {
        let warnings = self.basis.iter().flat_map(|basis| &basis.warnings);
        let warnings = Vec::from_iter(warnings.map(String::as_str)).join("; ");
        for estimate in &self.path {
            let seconds = estimate.length.map(|own| duration_ms(own) as f64 / 1000.0);
            let values = [estimate.value]
                .into_iter()
                .chain(estimate.quantiles.clone());
            (table.names(Some(key)).time(estimate.start))
                .numbers([seconds].into_iter().chain(values.map(Some)))
                .text(&warnings)
                .end_row();
        }
    }

    /// An empty table for [`Self::add_to`].
    pub fn table(levels: &[f64]) -> Table {
        let levels = levels.iter().map(|level| format!("q{level}"));
        let titles = PARTS
            .into_iter()
            .chain(["time", "seconds", "value"])
            .map(str::to_owned);
        Table::new(titles.chain(levels).chain(["warnings".to_owned()]))
    }

    pub async fn print(self, client: &Client, key: &SeriesKey, levels: &[f64]) -> Result<()> {
        print(format!(
            "{}: {}\n",
            style(format!("{} {}", selection::subject(key), key.metric)).bold(),
            self.headline
        ))?;
        print(chart::draw(
            &history(client, key, chart::past_ms(&self.path)).await?,
            &self.path,
        ))?;
        print(format!("\n{}\n", estimate_table(&self.rows, levels)))?;
        print(describe_basis(&self.basis.unwrap_or_default()))
    }
}
