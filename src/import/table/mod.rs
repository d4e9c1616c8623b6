//! Reads tables of measurements as people save them.
//!
//! The first rows settle the separator, the header and each column's role. The rest is streamed.
//! What a file leaves open is an error that names the flag which settles it, and whatever was
//! inferred or skipped is reported.

mod columns;
mod dates;
mod dialects;
mod discriminator;
mod fields;
mod layout;
mod naming;
mod numbers;
mod opening;
mod options;
mod overlaps;
mod requests;
mod sections;
mod skipped;
#[cfg(test)]
mod tests;
mod times;
mod titles;
mod words;

use anyhow::{Result, bail};
pub use columns::titles_objects;
pub use dates::parse_instant;
pub use fields::split;
pub use naming::protect_name;
pub use options::Options;
pub use requests::read_requests;
pub use skipped::Skipped;

use self::{
    columns::Columns,
    fields::Row,
    layout::{Kind, Layout},
    naming::Namer,
    numbers::Numbers,
    opening::{MAX_HELD, open},
    overlaps::{Labels, Overlaps},
    times::{Stamp, Times},
    words::is_missing,
};
use super::{Names, input::Lines};
use crate::{
    engine::now_ms,
    series::{Sample, SeriesKey, number::counted},
};

pub type Sink<'a> = &'a mut dyn FnMut(&SeriesKey, Sample) -> Result<()>;

/// An observation whose time may still depend on rows to come.
struct Reading {
    line: u64,
    series: usize,
    stamp: Stamp,
    value: f64,
    labels: Labels,
}

struct Reader<'a> {
    layout: Layout,
    columns: Columns,
    numbers: Numbers,
    times: Times,
    namer: Namer,
    overlaps: Overlaps,
    /// The columns that had nothing in the first rows, and have had nothing since.
    blank: Vec<usize>,
    /// Those that have, with the line on which they began.
    late: Vec<(usize, u64)>,
    held: Vec<Reading>,
    skipped: Skipped,
    repeated: Skipped,
    /// Each series' time in its latest row.
    previous_ms: Vec<i64>,
    delivered: u64,
    now_ms: i64,
    sink: Sink<'a>,
}

impl Reader<'_> {
    fn take(&mut self, row: &Row) -> Result<()> {
        if self.layout.is_header(row) {
            return Ok(());
        }
        if self.columns.time.is_none() && row.is_summary() {
            self.skipped.add(row.line, "a summary".to_owned());
            return Ok(());
        }
        // Without times, a row stands for its step even if it is unusable.
        let stamp = self.times.stamp(row)?;
        if row.is_blank() {
            return Ok(());
        }
        let stamp = match self.layout.check_width(row).and(stamp) {
            Ok(stamp) => stamp,
            Err(cause) => {
                self.skipped.add(row.line, cause);
                return Ok(());
            }
        };
        let labels = self.overlaps.labels(row);
        let begun = self
            .blank
            .extract_if(.., |column| !is_missing(row.get(*column)));
        self.late.extend(begun.map(|column| (column, row.line)));
        for index in 0..self.columns.values.len() {
            let text = row.get(self.columns.values[index]);
            if is_missing(text) && self.columns.hosts.is_some() {
                continue;
            }
            let value = if is_missing(text) {
                Err("no value".to_owned())
            } else {
                self.numbers.read(index, text, row.line)?
            };
            match self
                .namer
                .series_of(row, index)
                .and_then(|series| Ok((series, value?)))
            {
                Ok((series, value)) if self.namer.may_keep(series) => {
                    self.held.push(Reading {
                        line: row.line,
                        series,
                        stamp: stamp.clone(),
                        value,
                        labels: labels.clone(),
                    });
                }
                Ok(_) => self.namer.leave_out(),
                Err(cause) => self.skipped.add(row.line, cause),
            }
        }
        if self.held.len() >= MAX_HELD {
            self.times.settle(false, self.now_ms)?;
            self.namer.settle()?;
        }
        if self.times.is_settled() && self.namer.is_settled() {
            self.deliver()
        } else {
            Ok(())
        }
    }

    fn deliver(&mut self) -> Result<()> {
        for reading in self.held.drain(..) {
            let Some(key) = self.namer.key(reading.series) else {
                self.namer.leave_out();
                continue;
            };
            self.previous_ms
                .resize(self.previous_ms.len().max(reading.series + 1), i64::MIN);
            let previous_ms = &mut self.previous_ms[reading.series];
            let time_ms = self.times.resolve(&reading.stamp, *previous_ms);
            match time_ms.and_then(|time_ms| {
                Sample::checked(time_ms, reading.value, self.now_ms)
                    .map_err(|error| error.to_string())
            }) {
                Ok(sample) => {
                    if let Err(column) =
                        self.overlaps
                            .check(reading.series, sample.time_ms, &reading.labels)
                    {
                        bail!(
                            "line {} has a time of earlier rows, and differs from them in {}; \
         say what that names with --host-column, --provider-column or --metric-column",
                            reading.line,
                            self.layout.label(column)
                        );
                    }
                    if std::mem::replace(previous_ms, sample.time_ms) == sample.time_ms {
                        self.repeated.add(
                            reading.line,
                            "the same time as the row before, whose value it replaces".to_owned(),
                        );
                    }
                    self.delivered += 1;
                    (self.sink)(key, sample)?;
                }
                Err(cause) => self.skipped.add(reading.line, cause),
            }
        }
        Ok(())
    }

    fn finish(mut self, mut notes: Vec<String>) -> Result<Vec<String>> {
        self.times.settle(true, self.now_ms)?;
        self.namer.settle()?;
        self.deliver()?;
        if self.delivered == 0 {
            bail!(
                "no row holds a usable observation{}",
                self.skipped
                    .first()
                    .map(|first| format!("; {first}"))
                    .unwrap_or_default()
            );
        }
        let inferred = [
            self.layout.describe(),
            self.times.describe(&self.layout),
            self.columns.describe(&self.layout),
        ];
        let inferred = inferred
            .into_iter()
            .chain(self.numbers.describe())
            .chain(self.namer.describe(&self.layout));
        notes.insert(
            0,
            format!("Read as: {}.", inferred.collect::<Vec<_>>().join("; ")),
        );
        notes.extend(self.late.iter().map(|(column, line)| {
            format!(
                "{} is empty until line {line}, and was not read; --value-column reads it.",
                self.layout.label(*column)
            )
        }));
        if self.namer.left_out > 0 {
            notes.push(format!(
                "Left out {} of other series.",
                counted(self.namer.left_out, "observation")
            ));
        }
        notes.extend(
            self.skipped
                .report("Skipped", "row")
                .into_iter()
                .chain(self.repeated.report("Kept", "repeated row")),
        );
        Ok(notes)
    }
}

/// Hands every observation to `sink`, and returns what a person should know about how the file was
/// read.
/// `names` picks series where the file names several, and names them where it does not.
pub fn read(
    mut lines: Lines,
    options: &Options,
    names: &Names,
    sink: Sink<'_>,
) -> Result<Vec<String>> {
    lines.expect_names()?;
    let stem = lines.stem.clone();
    let dialect = dialects::recognize(&mut lines, options)?;
    let tool = dialect
        .as_ref()
        .map(|dialect| format!("The file is {}.", dialect.name()));
    let mut options = options.clone();
    dialect
        .iter()
        .for_each(|dialect| dialect.adjust(&mut options));
    let options = &options;
    let (layout, sample, rows) = open(dialects::rewritten(&mut lines, dialect), options)?;
    let columns = Columns::assign(&layout, &sample, options, names)?;
    let mut reader = Reader {
        numbers: Numbers::new(&sample, &columns.values, layout.separator, options.decimal),
        times: Times::new(&columns, &layout, &sample, options)?,
        namer: Namer::new(&columns, &layout, names, &stem)?,
        overlaps: Overlaps::new(&columns, &layout, &sample),
        blank: (0..layout.kinds.len())
            .filter(|column| {
                layout.kinds[*column] == Kind::Empty && !columns.values.contains(column)
            })
            .filter(|column| !columns.identifying().any(|own| own == *column))
            .collect(),
        late: Vec::new(),
        layout,
        columns,
        held: Vec::new(),
        skipped: Skipped::default(),
        repeated: Skipped::default(),
        previous_ms: Vec::new(),
        delivered: 0,
        now_ms: now_ms(),
        sink,
    };
    sample
        .into_iter()
        .map(Ok)
        .chain(rows)
        .try_for_each(|row| reader.take(&row?))?;
    let legacy = lines.first_legacy_line.map(|line| {
        format!(
            "Line {line} is not UTF-8, so such lines were read as Windows-1252; \
             --encoding names another code page."
        )
    });
    let of_json = lines
        .from_json
        .iter()
        .filter_map(|notes| notes.get())
        .flatten();
    reader.finish(
        tool.into_iter()
            .chain(legacy)
            .chain(of_json.cloned())
            .collect(),
    )
}
