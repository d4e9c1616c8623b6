//! Writes JSON records as the rows of a table.

use std::{
    collections::{BTreeSet, HashSet},
    io::Write,
};

use anyhow::{Result, ensure};
use serde_json::Value;

use super::{
    replies::{Series, series_in, text_of},
    walk::Record,
};

/// So many plain records settle the columns, of which there are at most so many.
const SAMPLE_RECORDS: usize = 2000;
const MAX_SAMPLE_BYTES: usize = 16 << 20;
const MAX_COLUMNS: usize = 1000;
const MAX_SERIES: usize = 1_000_000;
const MAX_NAMED_FIELDS: usize = 10;
const SERIES_COLUMNS: [&str; 4] = ["time", "host", "metric", "value"];

type Fields = Vec<(String, String)>;

/// A field of an inner object goes by its own name, unless that is taken.
fn flatten(record: &Record, outer: &str, fields: &mut Fields) {
    for (name, value) in record.iter().take(MAX_COLUMNS.saturating_sub(fields.len())) {
        let is_taken = fields.iter().any(|(known, _)| known == name);
        let name = if is_taken {
            format!("{outer}.{name}")
        } else {
            name.clone()
        };
        match value {
            Value::Object(inner) => flatten(inner, &name, fields),
            value => fields.push((name, text_of(value))),
        }
    }
}

pub struct Rows<W> {
    out: W,
    stem: String,
    /// Empty until the header is written.
    columns: Vec<String>,
    sample: Vec<Fields>,
    sample_bytes: usize,
    series: HashSet<(String, String)>,
    unknown_fields: BTreeSet<String>,
}

impl<W: Write> Rows<W> {
    pub fn new(out: W, stem: &str) -> Self {
        Self {
            out,
            stem: stem.to_owned(),
            columns: Vec::new(),
            sample: Vec::new(),
            sample_bytes: 0,
            series: HashSet::new(),
            unknown_fields: BTreeSet::new(),
        }
    }

    fn write(&mut self, fields: &[impl AsRef<str>]) -> Result<()> {
        let quoted = |field: &str| {
            format!(
                "\"{}\"",
                field.replace('"', "\"\"").replace(['\n', '\r'], " ")
            )
        };
        let fields: Vec<String> = fields.iter().map(|field| quoted(field.as_ref())).collect();
        Ok(writeln!(self.out, "{}", fields.join(","))?)
    }

    fn write_series(&mut self, series: Series<'_>) -> Result<()> {
        if self.columns.is_empty() && self.sample.is_empty() {
            self.columns = SERIES_COLUMNS.map(str::to_owned).into();
            self.write(&SERIES_COLUMNS)?;
        }
        ensure!(
            self.columns == SERIES_COLUMNS,
            "it mixes whole series with single records"
        );
        ensure!(
            self.series.len() < MAX_SERIES,
            "it has more than {MAX_SERIES} series"
        );
        let host = Some(series.host)
            .filter(|host| !host.is_empty())
            .unwrap_or(self.stem.clone());
        let [usual, longer] = series.metrics;
        let is_new = self.series.insert((host.clone(), usual.clone()));
        let metric = if is_new { usual } else { longer };
        for (time, value) in series.points {
            self.write(&[&text_of(time), &host, &metric, &text_of(value)])?;
        }
        Ok(())
    }

    fn write_record(&mut self, fields: Fields) -> Result<()> {
        let mut row = vec![String::new(); self.columns.len()];
        for (name, text) in fields {
            match self.columns.iter().position(|known| *known == name) {
                Some(column) => row[column] = text,
                None if self.unknown_fields.len() < MAX_NAMED_FIELDS => {
                    self.unknown_fields.insert(name);
                }
                None => {}
            }
        }
        self.write(&row)
    }

    fn write_sample(&mut self) -> Result<()> {
        let mut columns: Vec<String> = Vec::new();
        for (name, _) in self.sample.iter().flatten() {
            if columns.len() < MAX_COLUMNS && !columns.contains(name) {
                columns.push(name.clone());
            }
        }
        self.write(&columns)?;
        self.columns = columns;
        std::mem::take(&mut self.sample)
            .into_iter()
            .try_for_each(|fields| self.write_record(fields))
    }

    pub fn take(&mut self, record: Record) -> Result<()> {
        if let Some(all) = series_in(&record) {
            return all
                .into_iter()
                .try_for_each(|series| self.write_series(series));
        }
        let mut fields = Fields::new();
        flatten(&record, "", &mut fields);
        if !self.columns.is_empty() {
            return self.write_record(fields);
        }
        self.sample_bytes += fields
            .iter()
            .map(|(name, text)| name.len() + text.len())
            .sum::<usize>();
        self.sample.push(fields);
        if self.sample.len() == SAMPLE_RECORDS || self.sample_bytes > MAX_SAMPLE_BYTES {
            self.write_sample()?;
        }
        Ok(())
    }

    /// Returns what a person should know.
    pub fn finish(&mut self) -> Result<Vec<String>> {
        if !self.sample.is_empty() {
            self.write_sample()?;
        }
        ensure!(!self.columns.is_empty(), "its JSON holds no records");
        self.out.flush()?;
        let unknown = &self.unknown_fields;
        let left_out = format!("Left out the fields {unknown:?}, which its first records lack.");
        Ok(Vec::from_iter((!unknown.is_empty()).then_some(left_out)))
    }
}
