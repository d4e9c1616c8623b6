//! InfluxDB's annotated CSV: tables with a value in each row, each after its annotations and its header.

use std::collections::BTreeMap;

use anyhow::Result;

use super::{dialect::Dialect, influx_names::Rows};
use crate::import::table::{
    fields::split,
    options::{Decimal, Options},
};

struct InfluxCsv {
    separator: char,
    titles: Vec<String>,
    rows: Rows,
}

fn is_header(fields: &[String]) -> bool {
    ["table", "_time", "_value"]
        .iter()
        .all(|title| fields.iter().any(|own| own == title))
}

pub fn recognize(start: &[String], options: &Options) -> Option<Box<dyn Dialect>> {
    // A spreadsheet may have saved it again.
    let has_header = |separator: &char| {
        start
            .iter()
            .filter_map(|line| split(line, *separator))
            .any(|own| is_header(&own))
    };
    let separator = [',', ';', '\t']
        .into_iter()
        .find(has_header)
        .filter(|_| !options.names_columns())?;
    Some(Box::new(InfluxCsv {
        separator,
        titles: Vec::new(),
        rows: Rows::default(),
    }))
}

impl Dialect for InfluxCsv {
    fn name(&self) -> &'static str {
        "InfluxDB's annotated CSV"
    }

    fn adjust(&self, options: &mut Options) {
        options.separator = Some(',');
        options.decimal = options
            .decimal
            .or((self.separator == ',').then_some(Decimal::Point));
    }

    fn rewrite(&mut self, text: String) -> Result<Vec<String>> {
        let Some(fields) = split(&text, self.separator) else {
            return Ok(vec![text]);
        };
        if is_header(&fields) {
            self.titles = fields;
            return Ok(Vec::new());
        }
        let is_annotation = fields.first().is_some_and(|first| first.starts_with('#'));
        if self.titles.is_empty() || is_annotation || fields.iter().all(String::is_empty) {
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
