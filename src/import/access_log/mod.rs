//! Reads a cache's requests from an access log or a table.

mod line;
mod tail;

pub use super::request::{Hits, Logged};
use anyhow::{Result, bail};
pub use tail::Tail;

use super::{
    input::Lines,
    table::{self, Skipped},
};
use crate::{engine::now_ms, series::Sample};

/// How many lines may come before the first that shows what kind of file it is.
const TELLING_LINES: usize = 50;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Log,
    Table,
}

/// What kind of file of requests this is, or `None` if it is none.
pub fn recognize(lines: &mut Lines) -> Result<Option<Kind>> {
    let mut parser = line::Parser::default();
    for index in 0..TELLING_LINES {
        match lines.peek(index)? {
            Some(text) if matches!(parser.parse(text), Some(Ok(_))) => return Ok(Some(Kind::Log)),
            Some(text) if table::titles_objects(text) => return Ok(Some(Kind::Table)),
            Some(_) => {}
            None => break,
        }
    }
    Ok(None)
}

/// Hands every request to `sink`, and returns what a person should know about how the file was
/// read.
/// `skip` hears of each malformed line as it is met.
pub fn read(
    mut lines: Lines,
    kind: Kind,
    options: &table::Options,
    hits: Hits<'_>,
    skip: impl Fn(u64, &str),
    mut sink: impl FnMut(Logged) -> Result<()>,
) -> Result<Vec<String>> {
    let mut skipped = Skipped::default();
    let mut count = 0;
    let mut format = "";
    let mut parser = line::Parser::default();
    let mut take = |number: u64, logged: Result<Logged, String>| {
        let dated = |logged: Logged| {
            Sample::checked(logged.time_ms, 0.0, now_ms())
                .map(|_| logged)
                .map_err(|error| error.to_string())
        };
        match logged.and_then(dated) {
            Ok(logged) => {
                count += 1;
                sink(logged)
            }
            Err(cause) => {
                skip(number, &cause);
                skipped.add(number, cause);
                Ok(())
            }
        }
    };
    let layout = if kind == Kind::Table {
        table::read_requests(&mut lines, options, hits, &mut take)?
    } else {
        for line in lines {
            let line = line?;
            if let Some(parsed) = parser.parse(&line.text) {
                let logged = parsed
                    .inspect(|parsed| format = parsed.1)
                    .map(|parsed| parsed.0);
                take(line.number, logged)?;
            }
        }
        format!("an access log in the {format} format")
    };
    if let (0, Some(first)) = (count, skipped.first()) {
        bail!("no line holds a usable request; {first}");
    }
    Ok(std::iter::once(format!("Read as: {layout}."))
        .chain(parser.notes())
        .chain(skipped.report("Skipped", "line"))
        .collect())
}
