//! Decides which columns hold the times, the values and the names.

use std::collections::HashSet;

use anyhow::{Context, Result, bail, ensure};

use super::{
    Options,
    dates::{EPOCH_FROM, Written},
    discriminator,
    fields::Row,
    layout::{Kind, Layout},
    numbers::Readings,
    titles::{self, Title},
    words::{TIME_TITLES, reduced},
};
use crate::import::{Names, request::Hits};

/// Titles, reduced to their letters, that give a column its role. The likeliest comes first.
const HOST_TITLES: &[&str] = &[
    "host",
    "hostname",
    "machine",
    "machineid",
    "instance",
    "node",
    "pod",
    "vm",
];
/// As Nixtla's libraries have it. It names a host only where no other column names a subject.
const SERIES_ID_TITLES: &[&str] = &["uniqueid"];
const CLIENT_TITLES: &[&str] = &["client"];
const PROVIDER_TITLES: &[&str] = &["provider", "sponsor"];

const OBJECT_TITLES: &[&str] = &["object", "objectid", "url", "uri"];
const SIZE_TITLES: &[&str] = &["size", "sizebytes", "bytes", "objectsize", "length"];

/// In a table of requests, the sizes are the one column of values.
pub struct RequestColumns {
    pub object: usize,
    pub hit: Option<usize>,
}

/// Whether a line is the header of a table of requests.
pub fn titles_objects(line: &str) -> bool {
    let has = |titles: &[&str]| {
        line.split([',', ';', '\t', '|', ' '])
            .any(|title| titles.contains(&reduced(title).as_str()))
    };
    has(OBJECT_TITLES) && has(SIZE_TITLES)
}

pub struct Columns {
    pub time: Option<usize>,
    /// The time of day, where it stands apart from the date.
    pub clock: Option<usize>,
    pub values: Vec<usize>,
    /// Set if the titles of `values` name hosts.
    pub hosts: Option<Vec<Title>>,
    /// In the order of `names::PARTS`.
    pub names: [Option<usize>; 5],
    /// A column of `host/metric`.
    pub series: Option<usize>,
}

struct Finder<'a> {
    layout: &'a Layout,
    sample: &'a [Row],
}

impl Finder<'_> {
    fn all(&self) -> std::ops::Range<usize> {
        0..self.layout.kinds.len()
    }

    fn of_kind(&self, kind: Kind) -> impl Iterator<Item = usize> {
        self.all()
            .filter(move |column| self.layout.kinds[*column] == kind)
    }

    fn titled(&self, titles: &[&str], fits: impl Fn(usize) -> bool) -> Option<usize> {
        titles.iter().find_map(|title| {
            self.all()
                .find(|column| reduced(self.layout.title(*column)) == *title && fits(*column))
        })
    }

    fn with_title(&self, title: &str) -> Option<usize> {
        self.all()
            .find(|column| self.layout.title(*column).to_lowercase() == title.trim().to_lowercase())
    }

    /// The column that a flag names.
    fn named(&self, flag: &str, text: &str) -> Result<usize> {
        let numbered = || {
            text.parse::<usize>()
                .ok()?
                .checked_sub(1)
                .filter(|column| self.all().contains(column))
        };
        let missing = || {
            format!(
                "--{flag} {text:?} is not one of its columns, which are {}",
                self.layout.labels(self.all())
            )
        };
        self.with_title(text)
            .or_else(numbered)
            .with_context(missing)
    }

    fn numbers(&self, column: usize) -> Vec<f64> {
        self.sample
            .iter()
            .filter_map(|row| Readings::of(row.get(column)))
            .map(Readings::likeliest)
            .collect()
    }

    /// Whether a column holds large numbers that move one way in small steps, as epoch times do.
    fn holds_epochs(&self, column: usize) -> bool {
        let numbers = self.numbers(column);
        let count = |test: fn(f64, f64) -> bool| {
            numbers
                .windows(2)
                .filter(|pair| test(pair[0], pair[1]))
                .count()
        };
        let rises = count(|a, b| b > a && b < 1.01 * a);
        let falls = count(|a, b| b < a && b > 0.99 * a);
        let moves = count(|a, b| a != b);
        numbers.iter().all(|number| *number >= EPOCH_FROM)
            && 10 * rises.max(falls) >= 9 * moves
            && (moves > 0 || numbers.len() == 1)
    }

    /// Whether a column's values come again, as names do and the ids of single rows do not.
    fn recurs(&self, column: usize) -> bool {
        let distinct: HashSet<&str> = self.sample.iter().map(|row| row.get(column)).collect();
        self.layout.kinds[column] != Kind::Empty && distinct.len() < self.sample.len()
    }

    fn counts_rows(&self, column: usize) -> bool {
        let title = reduced(self.layout.title(column));
        let numbers = self.numbers(column);
        matches!(title.as_str(), "" | "index" | "unnamed0" | "row")
            && numbers.windows(2).all(|pair| pair[1] == pair[0] + 1.0)
    }

    fn time(&self, options: &Options) -> Result<Option<usize>> {
        if let Some(text) = &options.time_column {
            return self.named("time-column", text).map(Some);
        }
        let dates: Vec<usize> = self.of_kind(Kind::Date).collect();
        let kinds = &self.layout.kinds;
        let only = |columns: Vec<usize>| match columns[..] {
            [] => Ok(None),
            [column] => Ok(Some(column)),
            _ => bail!(
                "times could be in {}; pick one with --time-column",
                self.layout.labels(columns)
            ),
        };
        if !dates.is_empty() {
            return self
                .titled(TIME_TITLES, |column| dates.contains(&column))
                .map_or_else(|| only(dates), |column| Ok(Some(column)));
        }
        if self.layout.is_single_column() {
            return Ok(None);
        }
        if let Some(column) = self.titled(TIME_TITLES, |column| kinds[column] == Kind::Number) {
            return Ok(Some(column));
        }
        let compact_dates = |column: usize| {
            self.sample
                .iter()
                .filter(|row| !row.is_blank())
                .all(|row| Written::parse(row.get(column)).is_some())
        };
        only(
            self.of_kind(Kind::Number)
                .filter(|column| self.holds_epochs(*column) || compact_dates(*column))
                .collect(),
        )
    }

    fn clock(&self, time: usize) -> Option<usize> {
        let date_only = self.layout.kinds[time] == Kind::Date
            && self.sample.iter().all(|row| !row.get(time).contains(':'));
        self.of_kind(Kind::Clock)
            .min_by_key(|column| column.abs_diff(time))
            .filter(|_| date_only)
    }

    fn hit(&self, stated: Option<&str>) -> Result<Option<usize>> {
        if let Some(text) = stated {
            return self.named("hit-column", text).map(Some);
        }
        let tells = |title: String| {
            title.starts_with("hit") || title.ends_with("hit") || title.ends_with("cachestatus")
        };
        match self
            .all()
            .filter(|column| tells(reduced(self.layout.title(*column))))
            .collect::<Vec<_>>()[..]
        {
            [] => Ok(None),
            [column] => Ok(Some(column)),
            ref several => {
                bail!(
                    "hits could be in {}; pick one with --hit-column",
                    self.layout.labels(several.to_vec())
                )
            }
        }
    }

    fn names(&self, options: &Options, names: &Names) -> Result<[Option<usize>; 5]> {
        let find = |flag: &str, stated: &Option<String>, titles: &[&str]| match stated {
            Some(text) => self.named(flag, text).map(Some),
            None => Ok(self.titled(titles, |column| self.layout.kinds[column] != Kind::Empty)),
        };
        // Flags that ask for a host, or for a pair, switch off the guesses at the other.
        let wants_host = names.host.is_some() || options.host_column.is_some();
        let wants_pair = names.client.is_some()
            || names.provider.is_some()
            || options.client_column.is_some()
            || options.provider_column.is_some();
        let likeliest_only =
            |titles: &'static [&'static str], only: bool| if only { &titles[..1] } else { titles };
        let provider = find(
            "provider-column",
            &options.provider_column,
            likeliest_only(PROVIDER_TITLES, wants_host),
        )?;
        Ok([
            find(
                "host-column",
                &options.host_column,
                likeliest_only(HOST_TITLES, wants_pair || provider.is_some()),
            )?,
            find("client-column", &options.client_column, CLIENT_TITLES)?,
            provider,
            find("cache", &None, &["cache"])?
                .filter(|column| self.layout.kinds[*column] == Kind::Text),
            find(
                "metric-column",
                &options.metric_column,
                &["metric", "metricname"],
            )?
            .filter(|column| {
                options.metric_column.is_some() || self.layout.kinds[*column] == Kind::Text
            }),
        ])
    }

    fn values(
        &self,
        options: &Options,
        names: &Names,
        taken: &[usize],
        are_hosts: impl Fn(&[usize]) -> bool,
    ) -> Result<Vec<usize>> {
        if !options.value_column.is_empty() {
            ensure!(
                options.value_column.len() == 1 || names.metric.is_none(),
                "--metric can name only one --value-column"
            );
            return options
                .value_column
                .iter()
                .map(|text| self.named("value-column", text))
                .collect();
        }
        let is_id = |column: usize| {
            self.layout
                .title(column)
                .to_lowercase()
                .rsplit([' ', '_', '-'])
                .next()
                == Some("id")
        };
        let mut numeric: Vec<usize> = self
            .of_kind(Kind::Number)
            .filter(|column| !taken.contains(column) && !is_id(*column))
            .collect();
        if numeric.len() > 1 && self.counts_rows(numeric[0]) {
            numeric.remove(0);
        }
        // A host that has no values yet in the first rows may have some later.
        let is_silent = |column: &usize| {
            self.layout.kinds[*column] == Kind::Empty && !self.layout.title(*column).is_empty()
        };
        let with_silent: Vec<usize> = self
            .all()
            .filter(|column| numeric.contains(column) || is_silent(column))
            .collect();
        if !numeric.is_empty() && are_hosts(&with_silent) {
            return Ok(with_silent);
        }
        let by_metric = names
            .metric
            .as_ref()
            .and_then(|metric| self.with_title(metric))
            .filter(|column| numeric.contains(column));
        if let Some(column) =
            by_metric.or_else(|| self.titled(&["value"], |column| numeric.contains(&column)))
        {
            return Ok(vec![column]);
        }
        ensure!(
            !numeric.is_empty(),
            "no column holds numbers besides the times; \
             set --value-column, --decimal or --separator"
        );
        let titles: HashSet<String> = numeric
            .iter()
            .map(|column| self.layout.title(*column).to_lowercase())
            .collect();
        if numeric.len() > 1
            && (names.metric.is_some() || titles.len() < numeric.len() || titles.contains(""))
        {
            let hint = if self.all().len() == numeric.len() {
                ", or set --decimal comma if they are one number"
            } else {
                ""
            };
            bail!(
                "values could be in {}; pick one with --value-column{hint}, \
                 or set --columns-are hosts if each is a host",
                self.layout.labels(numeric)
            );
        }
        Ok(numeric)
    }
}

impl Columns {
    pub fn assign(
        layout: &Layout,
        sample: &[Row],
        options: &Options,
        flags: &Names,
    ) -> Result<Self> {
        layout.check_header()?;
        let finder = Finder { layout, sample };
        let time = finder.time(options)?;
        let clock = time.and_then(|time| finder.clock(time));
        let mut names = finder.names(options, flags)?;
        let series = finder.titled(&["series"], |_| names[..4].iter().all(Option::is_none));
        if series.is_none() && names[..4].iter().all(Option::is_none) {
            names[0] = finder.titled(SERIES_ID_TITLES, |column| {
                !names.contains(&Some(column)) && finder.recurs(column)
            });
        }
        let mut taken: Vec<usize> = [time, clock, series]
            .into_iter()
            .chain(names)
            .flatten()
            .collect();
        if let Some(column) = time.and_then(|_| discriminator::find(layout, sample, &taken)) {
            let holds_host = |row: &Row| flags.host.as_deref() == Some(row.get(column));
            ensure!(
                names[0].is_none() && sample.iter().any(holds_host),
                "rows share times and differ in {}; \
                 say what it names with --host-column, --provider-column or --metric-column",
                layout.label(column)
            );
            names[0] = Some(column);
            taken.push(column);
        }
        let names_subjects = series.is_some() || names[..4].iter().any(Option::is_some);
        let hosts_in = |columns: &[usize]| {
            let titles: Vec<&str> = columns.iter().map(|column| layout.title(*column)).collect();
            titles::of_hosts(&titles, options.columns_are, flags).filter(|_| !names_subjects)
        };
        let values = finder.values(options, flags, &taken, |all| hosts_in(all).is_some())?;
        Ok(Self {
            time,
            clock,
            hosts: hosts_in(&values),
            values,
            names,
            series,
        })
    }

    pub fn for_requests(
        layout: &Layout,
        sample: &[Row],
        options: &Options,
        hits: Hits<'_>,
    ) -> Result<(Self, RequestColumns)> {
        layout.check_header()?;
        let finder = Finder { layout, sample };
        let time = finder.time(options)?;
        let object = finder
            .titled(OBJECT_TITLES, |_| true)
            .context("no column is titled object or url")?;
        let size = finder
            .titled(SIZE_TITLES, |_| true)
            .context("no column is titled size or bytes")?;
        let hit = if let Hits::Recorded(stated) = hits {
            finder.hit(stated)?
        } else {
            None
        };
        let columns = Self {
            time,
            clock: time.and_then(|time| finder.clock(time)),
            values: vec![size],
            hosts: None,
            names: [None; 5],
            series: None,
        };
        Ok((columns, RequestColumns { object, hit }))
    }

    /// The columns of the time and of the names.
    pub fn identifying(&self) -> impl Iterator<Item = usize> {
        [self.time, self.clock, self.series]
            .into_iter()
            .chain(self.names)
            .flatten()
    }

    pub fn describe(&self, layout: &Layout) -> String {
        let used: Vec<usize> = self
            .identifying()
            .chain(self.values.iter().copied())
            .collect();
        let unused = (0..layout.kinds.len())
            .filter(|column| layout.kinds[*column] != Kind::Empty && !used.contains(column));
        match (
            layout.labels(self.values.iter().copied()),
            layout.labels(unused),
        ) {
            (values, unused) if unused.is_empty() => format!("values from {values}"),
            (values, unused) => format!("values from {values}, and not from {unused}"),
        }
    }
}
