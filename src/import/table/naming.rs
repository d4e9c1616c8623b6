//! Works out which series each observation belongs to, from the table's columns and the flags.
//!
//! Where the table has a column for a name, a flag picks the rows with that name. If no row has it
//! and the column holds a single name, the flag renames it instead. Where there is no such column,
//! the flag supplies the name.

use std::collections::HashMap;

use anyhow::{Result, bail};

use super::{columns::Columns, fields::Row, layout::Layout, titles::Title};
use crate::{
    import::{Names, PARTS, as_flags},
    series::{KeyError, SeriesKey, Subject},
};

const HOST: usize = 0;
const CLIENT: usize = 1;
const PROVIDER: usize = 2;
const CACHE: usize = 3;
const METRIC: usize = 4;
/// How many series one file may name.
const MAX_SERIES: usize = 1_000_000;

/// Names in the order of [`PARTS`]. Those that are absent are empty.
type Parts = [String; 5];

/// A name as a CSV field that a spreadsheet keeps as text, rather than run as a formula or turn
/// into a number.
pub fn protect_name(name: &str) -> String {
    let could_be_value = !name.starts_with(char::is_alphabetic)
        || name.trim() != name
        || ["true", "false"].contains(&name.to_lowercase().as_str())
        || super::words::is_missing(name)
        || super::dates::Written::parse(&format!("{name} 2000")).is_some();
    let field = if could_be_value && !name.is_empty() {
        format!("'{name}")
    } else {
        name.to_owned()
    };
    if field.contains([',', '"', ';', '|', ' ']) || field.trim() != field {
        format!("\"{}\"", field.replace('"', "\"\""))
    } else {
        field
    }
}

/// Undoes [`protect_name`].
fn name_in(field: &str) -> &str {
    field.strip_prefix('\'').unwrap_or_else(|| field.trim())
}

struct Found {
    /// As the file has them.
    own: Parts,
    key: SeriesKey,
    /// Whether the flags agree with all its own names.
    picked: bool,
}

pub struct Namer {
    name_columns: [Option<usize>; 5],
    series_column: Option<usize>,
    /// The metric that each value column's title names.
    titles: Vec<String>,
    /// Or the host and the metric.
    hosts: Option<Vec<Title>>,
    flags: Parts,
    /// The host or client of rows that name none.
    fallback: String,
    found: Vec<Found>,
    index: HashMap<[String; 5], usize>,
    /// The series of the latest row for each value column, since the next row usually has the same.
    latest: Vec<Option<usize>>,
    any_picked: bool,
    renaming: bool,
    used_fallback: bool,
    pub left_out: u64,
}

impl Namer {
    pub fn new(columns: &Columns, layout: &Layout, names: &Names, file_stem: &str) -> Result<Self> {
        let flags = names.parts().map(str::to_owned);
        let has = |part: usize| !flags[part].is_empty() || columns.names[part].is_some();
        if has(CLIENT) && !has(PROVIDER) {
            bail!("a client needs a provider; set --provider or --provider-column");
        }
        if let (Some(column), 2.., None) =
            (columns.names[METRIC], columns.values.len(), &columns.hosts)
        {
            bail!(
                "{} names the metric, so pick one column of values with --value-column",
                layout.label(column)
            );
        }
        Ok(Self {
            name_columns: columns.names,
            series_column: columns.series,
            titles: columns
                .values
                .iter()
                .map(|column| layout.title(*column).to_lowercase())
                .collect(),
            hosts: columns.hosts.clone(),
            flags,
            fallback: names
                .default_client
                .as_deref()
                .unwrap_or(file_stem)
                .to_owned(),
            found: Vec::new(),
            index: HashMap::new(),
            latest: vec![None; columns.values.len()],
            any_picked: false,
            renaming: false,
            used_fallback: false,
            left_out: 0,
        })
    }

    fn own_names<'a>(&'a self, row: &'a Row, value_index: usize) -> [&'a str; 5] {
        let field = |column: usize| row.fields.get(column).map_or("", |field| name_in(field));
        let mut own = self.name_columns.map(|column| column.map_or("", field));
        if let Some(series) = self.series_column.map(field) {
            let split = series
                .rsplit_once('/')
                .filter(|(host, metric)| !host.is_empty() && !metric.is_empty());
            let names_metric =
                own[METRIC].is_empty() && self.titles.len() == 1 && self.flags[HOST] != series;
            (own[HOST], own[METRIC]) = split
                .filter(|_| names_metric)
                .unwrap_or((series, own[METRIC]));
        }
        if let Some(title) = self.hosts.as_ref().map(|hosts| &hosts[value_index]) {
            own[HOST] = &title.host;
            if own[METRIC].is_empty() {
                own[METRIC] = &title.metric;
            }
        }
        if own[METRIC].is_empty() && self.flags[METRIC].is_empty() {
            own[METRIC] = Some(self.titles[value_index].as_str())
                .filter(|title| !title.is_empty())
                .unwrap_or("value");
        }
        own
    }

    fn key_of(&mut self, own: &Parts) -> Result<SeriesKey, KeyError> {
        let flags_subject = self.flags[..METRIC].iter().any(|flag| !flag.is_empty());
        let name = |part: usize| {
            if self.flags[part].is_empty() {
                own[part].as_str()
            } else {
                &self.flags[part]
            }
        };
        let given = |part: usize| {
            !if flags_subject {
                &self.flags[part]
            } else {
                &own[part]
            }
            .is_empty()
        };
        // A row that leaves its name blank must not join another series.
        let named_by_column = |part: usize| {
            self.name_columns[part].is_some() || (part == HOST && self.series_column.is_some())
        };
        let mut or_fallback = |part: usize| {
            let falls_back = name(part).is_empty()
                && !named_by_column(part)
                && (part == CLIENT || !named_by_column(PROVIDER));
            self.used_fallback |= falls_back;
            if falls_back {
                self.fallback.as_str()
            } else {
                name(part)
            }
        };
        let subject = match () {
            () if given(CLIENT) || given(PROVIDER) => Subject::Pair {
                client: or_fallback(CLIENT),
                provider: name(PROVIDER),
            },
            () if given(CACHE) => Subject::Cache(name(CACHE)),
            () => Subject::Host(or_fallback(HOST)),
        };
        SeriesKey::new(subject, name(METRIC))
    }

    /// The number of the series that a row's value belongs to.
    pub fn series_of(&mut self, row: &Row, value_index: usize) -> Result<usize, String> {
        let own = self.own_names(row, value_index);
        if let Some(series) =
            self.latest[value_index].filter(|series| self.found[*series].own == own)
        {
            return Ok(series);
        }
        let own = own.map(str::to_owned);
        let series = match self.index.get(&own) {
            Some(series) => *series,
            None if self.found.len() >= MAX_SERIES => {
                return Err(format!("the file names more than {MAX_SERIES} series"));
            }
            None => {
                let key = self.key_of(&own).map_err(|error| error.to_string())?;
                let picked = self.disputed(&own).iter().all(|name| name.is_empty());
                self.any_picked |= picked;
                self.index.insert(own.clone(), self.found.len());
                self.found.push(Found { own, key, picked });
                self.found.len() - 1
            }
        };
        self.latest[value_index] = Some(series);
        Ok(series)
    }

    /// The file's names that the flags contradict, also by asking for another kind of subject.
    fn disputed<'a>(&self, own: &'a Parts) -> [&'a str; 5] {
        let kind = |part: usize| if part == PROVIDER { CLIENT } else { part };
        let other_kind = |part: usize| {
            part != METRIC
                && (0..METRIC).any(|flag| !self.flags[flag].is_empty() && kind(flag) != kind(part))
        };
        std::array::from_fn(|part| {
            let differs = !self.flags[part].is_empty() && self.flags[part] != own[part];
            if differs || other_kind(part) {
                own[part].as_str()
            } else {
                ""
            }
        })
    }

    /// Whether renaming is still possible: the series so far would all stay apart, and lose the
    /// same names.
    fn could_rename(&self) -> bool {
        !self.any_picked
            && self
                .found
                .windows(2)
                .all(|pair| self.disputed(&pair[0].own) == self.disputed(&pair[1].own))
    }

    pub fn may_keep(&self, series: usize) -> bool {
        let found = &self.found[series];
        found.picked
            || (!self.any_picked && self.disputed(&found.own) == self.disputed(&self.found[0].own))
    }

    pub fn leave_out(&mut self) {
        self.left_out += 1;
    }

    pub fn is_settled(&self) -> bool {
        self.any_picked || self.renaming
    }

    pub fn settle(&mut self) -> Result<()> {
        if self.is_settled() || self.found.is_empty() {
            return Ok(());
        }
        self.renaming = self.could_rename();
        if !self.renaming {
            let examples: Vec<String> = self
                .found
                .iter()
                .take(8)
                .map(|found| as_flags(found.own.each_ref().map(String::as_str)))
                .collect();
            let flags = as_flags(self.flags.each_ref().map(String::as_str));
            bail!(
                "none of its {} series has {flags}; the first are:\n  {}",
                self.found.len(),
                examples.join("\n  ")
            );
        }
        Ok(())
    }

    /// `None` for a series that the flags leave out.
    pub fn key(&self, series: usize) -> Option<&SeriesKey> {
        Some(&self.found[series])
            .filter(|found| found.picked || self.renaming)
            .map(|found| &found.key)
    }

    pub fn describe(&self, layout: &Layout) -> Vec<String> {
        let columns = PARTS
            .into_iter()
            .zip(self.name_columns)
            .chain([("host/metric", self.series_column)]);
        let mut notes: Vec<String> = columns
            .filter_map(|(part, column)| Some(format!("{part} from {}", layout.label(column?))))
            .collect();
        if self.hosts.is_some() {
            notes.push("hosts from the titles (--columns-are metrics if they are none)".to_owned());
        }
        if self.used_fallback {
            notes.push(format!(
                "named {:?} after the file (--host or --client gives another name)",
                self.fallback
            ));
        }
        if let Some(found) = self.found.first().filter(|_| self.renaming) {
            notes.push(format!(
                "renamed from {}",
                as_flags(self.disputed(&found.own))
            ));
        }
        notes
    }
}
