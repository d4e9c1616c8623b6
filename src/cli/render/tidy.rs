//! Tables for other programs, as CSV with one row for each fact.

use anyhow::Result;
use prost_types::Timestamp;

use crate::{
    cli::selection,
    proto::{SeriesKey, time::timestamp_ms},
    series::text::defused,
};

pub struct Table {
    rows: Vec<Vec<String>>,
    row: Vec<String>,
}

impl Table {
    pub fn new(header: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self {
            rows: vec![header.into_iter().map(Into::into).collect()],
            row: Vec::new(),
        }
    }

    /// An apostrophe keeps a spreadsheet from taking it for a formula.
    pub fn text(&mut self, text: &str) -> &mut Self {
        let guard = if text.trim_start().starts_with(['=', '+', '-', '@']) {
            "'"
        } else {
            ""
        };
        self.row.push(format!("{guard}{}", defused(text)));
        self
    }

    /// A cell for each of [`crate::import::PARTS`].
    pub fn names(&mut self, key: Option<&SeriesKey>) -> &mut Self {
        let names = key.map(selection::parts).unwrap_or_default();
        names.into_iter().fold(self, Self::text)
    }

    pub fn numbers(&mut self, numbers: impl IntoIterator<Item = Option<f64>>) -> &mut Self {
        let cells = numbers
            .into_iter()
            .map(|number| number.map(|own| own.to_string()));
        self.row.extend(cells.map(Option::unwrap_or_default));
        self
    }

    /// In RFC 3339.
    pub fn time(&mut self, time: Option<Timestamp>) -> &mut Self {
        let time = time.and_then(|time| jiff::Timestamp::from_millisecond(timestamp_ms(time)).ok());
        self.row
            .push(time.map(|time| time.to_string()).unwrap_or_default());
        self
    }

    pub fn end_row(&mut self) {
        self.rows.push(std::mem::take(&mut self.row));
    }

    pub fn finish(self) -> Result<String> {
        let mut writer = csv::Writer::from_writer(Vec::new());
        for row in &self.rows {
            writer.write_record(row)?;
        }
        Ok(String::from_utf8(writer.into_inner()?)?)
    }
}
