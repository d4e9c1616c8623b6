//! Rewrites what particular tools print as a plain table, line by line.

mod dialect;
mod influx_csv;
mod influx_lines;
mod influx_names;
mod perfmon;
mod reports;
mod rrdtool;
mod sar;

use anyhow::Result;

use self::dialect::{Dialect, Recognizer};
use super::options::{Decimal, Options};
use crate::import::input::{Line, Lines};

const TELLING_LINES: usize = 12;
/// The first that knows a file's first lines reads it.
const RECOGNIZERS: [Recognizer; 7] = [
    perfmon::recognize,
    reports::recognize_sadf,
    reports::recognize_vmstat,
    sar::recognize,
    influx_csv::recognize,
    influx_lines::recognize,
    rrdtool::recognize,
];

/// JSON has been rewritten already.
struct Json;

impl Dialect for Json {
    fn name(&self) -> &'static str {
        "JSON, as a table with a line for each record or value"
    }

    fn adjust(&self, options: &mut Options) {
        options.separator = Some(',');
        options.decimal = options.decimal.or(Some(Decimal::Point));
    }

    fn rewrite(&mut self, text: String) -> Result<Vec<String>> {
        Ok(vec![text])
    }
}

pub fn recognize(lines: &mut Lines, options: &Options) -> Result<Option<Box<dyn Dialect>>> {
    if lines.from_json.is_some() {
        return Ok(Some(Box::new(Json)));
    }
    let mut start = Vec::new();
    for index in 0..TELLING_LINES {
        start.extend(lines.peek(index)?.map(str::to_owned));
    }
    Ok(RECOGNIZERS
        .into_iter()
        .find_map(|recognize| recognize(&start, options)))
}

/// Each rewritten line keeps the number of the one that it came from.
pub fn rewritten(
    lines: &mut Lines,
    mut dialect: Option<Box<dyn Dialect>>,
) -> impl Iterator<Item = Result<Line>> {
    lines.flat_map(move |line| match (line, &mut dialect) {
        (Ok(Line { number, text }), Some(dialect)) => match dialect.rewrite(text) {
            Ok(texts) => texts
                .into_iter()
                .map(|text| Ok(Line { number, text }))
                .collect(),
            Err(error) => vec![Err(error.context(format!("line {number}")))],
        },
        (line, _) => vec![line],
    })
}
