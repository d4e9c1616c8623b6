//! Reads the first rows of a table, which settle its layout.

use anyhow::{Result, bail};

use super::{
    fields::{self, Row},
    layout::{self, Layout},
    options::Options,
    sections::Sections,
};
use crate::import::input::Line;

/// The rows that the layout is judged by.
const SAMPLE_ROWS: usize = 2000;
/// How many observations may be held back while the file has yet to show what they mean.
pub const MAX_HELD: usize = 5_000_000;

/// Finds the layout, and returns it with the first rows of data and the rest.
pub fn open<L: Iterator<Item = Result<Line>>>(
    mut lines: L,
    options: &Options,
) -> Result<(Layout, Vec<Row>, impl Iterator<Item = Result<Row>> + use<L>)> {
    let first_lines = lines
        .by_ref()
        .take(SAMPLE_ROWS)
        .collect::<Result<Vec<_>>>()?;
    let separator = layout::separator(&first_lines, options)?;
    let mut sections = Sections::new(options.table);
    let in_table = move |row: Result<Row>| {
        row.and_then(|row| Ok(sections.keeps(&row)?.then_some(row)))
            .transpose()
    };
    let mut rows = fields::Rows::new(first_lines.into_iter().map(Ok).chain(lines), separator)
        .filter_map(in_table);
    let mut sample = rows
        .by_ref()
        .take(SAMPLE_ROWS)
        .collect::<Result<Vec<Row>>>()?;
    if let (Some(table), true) = (options.table, sample.is_empty()) {
        bail!("it has no table {table}; --table counts from 1");
    }
    Ok((Layout::find(&mut sample, separator)?, sample, rows))
}
