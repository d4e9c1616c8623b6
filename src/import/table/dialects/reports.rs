//! Reports whose titles come again and again, and may change: those of `sadf -d` and `vmstat -t`.
//! Each value becomes a row of its own.

use anyhow::Result;

use super::dialect::Dialect;
use crate::import::table::Options;

/// Writes rows of a time, perhaps a host, a metric and a value.
pub struct Report {
    /// The present table's, without those of the time and the host.
    pub titles: Vec<String>,
    /// How many of the file's columns come before them.
    first_column: usize,
    wanted: Vec<String>,
    has_header: bool,
}

/// sysstat titles the column that tells devices apart in capitals, as `CPU` or `IFACE`.
fn names_device(title: &str) -> bool {
    title.len() > 2 && title.chars().all(|letter| letter.is_ascii_uppercase())
}

impl Report {
    pub fn new(options: &Options, first_column: usize) -> Self {
        Self {
            titles: Vec::new(),
            first_column,
            wanted: options
                .value_column
                .iter()
                .map(|own| own.to_lowercase())
                .collect(),
            has_header: false,
        }
    }

    pub fn adjust(options: &mut Options) {
        options.separator = Some('\t');
        options.time_column = None;
        options.value_column.clear();
    }

    pub fn retitle(&mut self, titles: &[&str]) {
        self.titles = titles.iter().map(|title| title.trim().to_owned()).collect();
    }

    fn is_wanted(&self, index: usize, metric: &str) -> bool {
        let number = (self.first_column + index + 1).to_string();
        self.wanted.is_empty()
            || self
                .wanted
                .iter()
                .any(|own| own == metric || *own == number)
    }

    /// Unset if the values do not fit the titles. A device's series are those of the host `HOST:DEVICE`.
    pub fn rows(&mut self, time: &str, host: Option<&str>, values: &[&str]) -> Option<Vec<String>> {
        if values.len() != self.titles.len() {
            return None;
        }
        let cells = || self.titles.iter().zip(values);
        let device = match cells().find(|(title, _)| names_device(title)) {
            None | Some((_, &("all" | "-1"))) => String::new(),
            Some((title, number)) if number.parse::<u32>().is_ok() => {
                format!(":{}{number}", title.to_lowercase())
            }
            Some((_, name)) => format!(":{name}"),
        };
        let host_title = host.map_or("", |_| "host\t");
        let host = host
            .map(|host| format!("{host}{device}\t"))
            .unwrap_or_default();
        let header = (!self.has_header).then(|| format!("time\t{host_title}metric\tvalue"));
        let mut rows = Vec::from_iter(header);
        for (index, (title, value)) in cells().enumerate() {
            let metric = title.to_lowercase();
            if !names_device(title) && self.is_wanted(index, &metric) {
                rows.push(format!("{time}\t{host}{metric}\t{value}"));
            }
        }
        self.has_header = true;
        Some(rows)
    }
}

pub fn recognize_sadf(start: &[String], options: &Options) -> Option<Box<dyn Dialect>> {
    (Sadf::recognizes(start.first()?) && !options.names_columns())
        .then(|| Box::new(Sadf::new(options)) as _)
}

pub struct Sadf(Report);

impl Sadf {
    const FIRST_TITLES: &str = "# hostname;interval;timestamp;";

    pub fn recognizes(first: &str) -> bool {
        first.starts_with(Self::FIRST_TITLES) || first.contains(";LINUX-RESTART")
    }

    pub fn new(options: &Options) -> Self {
        Self(Report::new(options, 3))
    }
}

impl Dialect for Sadf {
    fn name(&self) -> &'static str {
        "reports of sadf"
    }

    fn adjust(&self, options: &mut Options) {
        Report::adjust(options);
    }

    fn rewrite(&mut self, text: String) -> Result<Vec<String>> {
        let fields: Vec<&str> = text.split(';').collect();
        let rows = match fields[..] {
            [_, _, _, ref titles @ ..] if text.starts_with(Self::FIRST_TITLES) => {
                self.0.retitle(titles);
                Some(Vec::new())
            }
            // A restart or a comment.
            [_, "-1", ..] => Some(Vec::new()),
            [host, _, time, ref values @ ..] => self.0.rows(time, Some(host), values),
            _ => None,
        };
        Ok(rows.unwrap_or(vec![text]))
    }
}

pub fn recognize_vmstat(start: &[String], options: &Options) -> Option<Box<dyn Dialect>> {
    (Vmstat::recognizes(start.first()?) && !options.names_columns())
        .then(|| Box::new(Vmstat::new(options)) as _)
}

pub struct Vmstat {
    report: Report,
    zone: String,
    is_first_row: bool,
}

impl Vmstat {
    pub fn recognizes(first: &str) -> bool {
        first.contains("procs") && first.contains("-memory-") && first.contains("-timestamp-")
    }

    pub fn new(options: &Options) -> Self {
        Self {
            report: Report::new(options, 0),
            zone: String::new(),
            is_first_row: true,
        }
    }
}

impl Dialect for Vmstat {
    fn name(&self) -> &'static str {
        "the output of vmstat, without its first row, which holds averages since boot"
    }

    fn adjust(&self, options: &mut Options) {
        Report::adjust(options);
    }

    fn rewrite(&mut self, text: String) -> Result<Vec<String>> {
        let fields: Vec<&str> = text.split_whitespace().collect();
        let rows = match fields[..] {
            _ if Self::recognizes(&text) => Some(Vec::new()),
            [ref titles @ .., zone] if titles.first() == Some(&"r") => {
                self.report.retitle(titles);
                zone.clone_into(&mut self.zone);
                Some(Vec::new())
            }
            [_, ..] if std::mem::take(&mut self.is_first_row) => Some(Vec::new()),
            [ref values @ .., date, clock] => {
                self.report
                    .rows(&format!("{date} {clock} {}", self.zone), None, values)
            }
            _ => None,
        };
        Ok(rows.unwrap_or(vec![text]))
    }
}
