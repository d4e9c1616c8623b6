//! Reads a cache's requests from an access log or a table, and sends them to a server.

mod line;
#[path = "../../cli/cache_requests.rs"]
mod send;
mod tail;

use anyhow::{Result, bail};
pub use line::outcome;
pub use send::{Sender, follow, send};

use super::{
    input::Lines,
    settings::parse_bytes,
    table::{self, Skipped},
};
use crate::{
    analysis::{Policy, Simulator},
    engine::now_ms,
    series::{Sample, cache::stable_hash},
};

/// How many lines may come before the first that shows what kind of file it is.
const TELLING_LINES: usize = 50;

#[derive(Clone, Debug, PartialEq)]
pub struct Logged {
    pub time_ms: i64,
    pub object: String,
    pub size_bytes: u64,
    pub hit: Option<bool>,
    /// Whether a cache would keep the response.
    pub storable: bool,
}

impl Logged {
    pub fn hits(&self, cache: &mut Simulator) -> bool {
        cache.request(stable_hash(&self.object), self.storable.then_some(self.size_bytes))
    }
}

#[derive(clap::Args, Clone, Debug, Default)]
#[command(next_help_heading = "Reading a cache's requests")]
pub struct HitSource {
    /// In a table, the column that says whether a request hit
    #[arg(long, value_name = "COLUMN")]
    pub hit_column: Option<String>,
    /// Takes the hits from a simulated cache of this size, such as 256MiB
    #[arg(long, value_parser = parse_bytes, value_name = "SIZE", conflicts_with = "hit_column")]
    pub cache_size: Option<u64>,
    /// The simulated cache's eviction policy [default: lru]
    #[arg(long, requires = "cache_size")]
    pub policy: Option<Policy>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Log,
    Table,
}

/// What kind of file of requests this is, or `None` if it is none.
pub fn recognize(lines: &mut Lines) -> Result<Option<Kind>> {
    for index in 0..TELLING_LINES {
        match lines.peek(index)? {
            Some(text) if line::parse(text).is_ok() => return Ok(Some(Kind::Log)),
            Some(text) if table::titles_objects(text) => return Ok(Some(Kind::Table)),
            Some(_) => {}
            None => break,
        }
    }
    Ok(None)
}

/// Which hits a reader is after.
#[derive(Clone, Copy)]
pub enum Hits<'a> {
    Recorded(Option<&'a str>),
    Ignored,
}

/// Hands every request to `sink`, and returns what a person should know about how the file was read.
/// `skip` hears of each malformed line as it is met.
pub fn read(
    mut lines: Lines,
    kind: Kind,
    options: &table::Options,
    hits: Hits<'_>,
    skip: impl Fn(u64, &str),
    mut sink: impl FnMut(Logged) -> Result<()>,
) -> Result<Vec<String>> {
    let (mut skipped, mut count, mut format) = (Skipped::default(), 0, "");
    let mut take = |number: u64, logged: Result<Logged, String>| {
        let dated = |logged: Logged| {
            Sample::checked(logged.time_ms, 0.0, now_ms()).map(|_| logged).map_err(|error| error.to_string())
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
            if !line.text.trim().is_empty() && !line.text.starts_with('#') {
                take(line.number, line::parse(&line.text).inspect(|parsed| format = parsed.1).map(|parsed| parsed.0))?;
            }
        }
        format!("a {format} access log")
    };
    if let (0, Some(first)) = (count, skipped.first()) {
        bail!("no line holds a usable request; {first}");
    }
    Ok(std::iter::once(format!("Read as: {layout}.")).chain(skipped.report("Skipped", "line")).collect())
}
