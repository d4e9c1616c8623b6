//! Rewrites what particular tools print as a plain table, line by line.

mod perfmon;
mod reports;
mod sar;

use anyhow::Result;

use self::{
    perfmon::Perfmon,
    reports::{Sadf, Vmstat},
    sar::Sar,
};
use super::{Options, options::Decimal};
use crate::import::input::{Line, Lines};

pub trait Dialect {
    fn name(&self) -> &'static str;

    /// Sets the flags under which its rewritten lines are read.
    fn adjust(&self, options: &mut Options);

    /// The lines that stand for one of the file's. One that makes no sense is passed on, so that it is
    /// counted and named like any other.
    fn rewrite(&mut self, text: String) -> Result<Vec<String>>;
}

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
    let first = lines.peek(0)?.unwrap_or_default();
    if let Some(perfmon) = Perfmon::recognize(first, options) {
        return Ok(Some(Box::new(perfmon)));
    }
    // Someone who gives columns their roles sees the file as a plain table.
    let roles = [
        &options.host_column,
        &options.client_column,
        &options.provider_column,
        &options.metric_column,
    ];
    Ok(match () {
        () if roles.iter().any(|role| role.is_some()) => None,
        () if Sadf::recognizes(first) => Some(Box::new(Sadf::new(options))),
        () if Vmstat::recognizes(first) => Some(Box::new(Vmstat::new(options))),
        () if Sar::recognizes(first) => Some(Box::new(Sar::new(options))),
        () => None,
    })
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
