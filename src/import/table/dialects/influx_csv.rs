//! InfluxDB's annotated CSV: tables with a value in each row, each after its annotations and its header.

use std::collections::BTreeMap;

use anyhow::Result;

use super::{dialect::Dialect, influx_names::Rows};
use crate::import::table::{
    fields::split,
    options::{Decimal, Options},
};

#[derive(Default)]
struct InfluxCsv {
    titles: Vec<String>,
    rows: Rows,
}

fn is_header(line: &str) -> bool {
    line.contains(",result,table,") && line.contains(",_time") && line.contains(",_value")
}

pub fn recognize(start: &[String], options: &Options) -> Option<Box<dyn Dialect>> {
    let header = start.iter().find(|line| !line.starts_with('#'))?;
    (is_header(header) && !options.names_columns()).then(|| Box::new(InfluxCsv::default()) as _)
}

impl Dialect for InfluxCsv {
    fn name(&self) -> &'static str {
        "InfluxDB's annotated CSV"
    }

    fn adjust(&self, options: &mut Options) {
        options.separator = Some(',');
        options.decimal = Some(Decimal::Point);
    }

    fn rewrite(&mut self, text: String) -> Result<Vec<String>> {
        if text.starts_with('#') || text.trim_matches(',').is_empty() {
            return Ok(Vec::new());
        }
        let Some(fields) = split(&text, ',') else {
            return Ok(vec![text]);
        };
        if is_header(&text) {
            self.titles = fields;
            return Ok(Vec::new());
        }
        let mut cells: BTreeMap<String, String> = self.titles.iter().cloned().zip(fields).collect();
        let [time, value, measurement, field] =
            ["_time", "_value", "_measurement", "_field"].map(|title| cells.remove(title));
        let (Some(time), Some(value)) = (time, value) else {
            return Ok(vec![text]);
        };
        let is_tag =
            |title: &str| !title.starts_with('_') && !["", "result", "table"].contains(&title);
        cells.retain(|title, value| is_tag(title) && !value.is_empty());
        let [measurement, field] =
            [measurement, field].map(|own| own.unwrap_or("value".to_owned()));
        self.rows.of(&time, (&measurement, &field), cells, &value)
    }
}
