//! Finds a table's separator, its header, and what kind of thing each column holds.

use anyhow::{Result, bail, ensure};

use super::{
    Options,
    dates::{Written, is_clock},
    fields::{NO_SEPARATOR, Row, split},
    numbers::Readings,
    options::Decimal,
    words::{is_missing, is_time_title},
};
use crate::import::input::Line;

/// Enough rows to outvote a title and a few bad lines.
const VOTING_ROWS: usize = 300;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Empty,
    Date,
    Clock,
    Number,
    Text,
}

impl Kind {
    pub fn of(text: &str) -> Self {
        match text {
            _ if is_missing(text) => Self::Empty,
            _ if Readings::of(text).is_some() => Self::Number,
            _ if Written::parse(text).is_some() => Self::Date,
            _ if is_clock(text) => Self::Clock,
            _ => Self::Text,
        }
    }

    pub fn is_data(self) -> bool {
        matches!(self, Self::Date | Self::Number)
    }
}

/// The separator that yields the most dates and numbers.
pub fn separator(lines: &[Line], options: &Options) -> Result<char> {
    let filled = || {
        lines
            .iter()
            .map(|line| line.text.as_str())
            .filter(|text| !text.trim().is_empty())
    };
    ensure!(filled().next().is_some(), "it is empty");
    ensure!(
        !filled().take(3).any(|text| text.starts_with("{\"")),
        "it has JSON after other text; remove what comes before the JSON"
    );
    if let Some(separator) = options.separator {
        return Ok(separator);
    }
    let texts: Vec<&str> = filled().take(VOTING_ROWS).collect();
    let is_number = |text: &&str| Readings::of(text.trim()).is_some() || is_missing(text.trim());
    let (numbers, others): (Vec<&str>, Vec<&str>) = texts.iter().copied().partition(is_number);
    // Lines such as `2,5` are one column if the header or some rows have no comma.
    let some_lack_commas =
        texts.iter().any(|text| !text.contains(',')) || options.decimal == Some(Decimal::Comma);
    if numbers.len() > others.len()
        && some_lack_commas
        && others.iter().all(|text| !text.contains(','))
        && numbers.iter().all(|text| !text.trim().contains(' '))
    {
        return Ok(NO_SEPARATOR);
    }
    // Commas between thousands would outvote a semicolon or a tab, though that makes sense of every row.
    let makes_sense_of_rows = |separator: &char| {
        let has_time_and_value = |text: &&&str| {
            let fields = split(text, *separator).unwrap_or_default();
            fields
                .iter()
                .filter(|field| Kind::of(field.trim()).is_data())
                .count()
                >= 2
        };
        4 * texts.iter().filter(has_time_and_value).count() >= 3 * texts.len()
    };
    if let Some(separator) = [';', '\t'].into_iter().find(makes_sense_of_rows) {
        return Ok(separator);
    }
    let score = |separator: char| {
        let rows = texts
            .iter()
            .filter_map(|text| split(text, separator))
            .filter(|fields| fields.len() > 1 || separator == NO_SEPARATOR);
        let typed = rows
            .flatten()
            .filter(|field| Kind::of(field.trim()).is_data())
            .count();
        // Spaces also stand inside dates and numbers, so they need a clear lead.
        typed * if separator == ' ' { 2 } else { 3 }
    };
    // Of equal scores the last wins.
    Ok([NO_SEPARATOR, ' ', ',', '|', '\t', ';']
        .into_iter()
        .max_by_key(|separator| score(*separator))
        .unwrap_or(','))
}

pub struct Layout {
    pub separator: char,
    header: Option<Row>,
    pub kinds: Vec<Kind>,
    /// The lines above the table that were passed over.
    preamble: usize,
}

fn majority<T: Copy + PartialEq>(items: impl Iterator<Item = T>) -> Option<T> {
    let mut counts: Vec<(T, usize)> = Vec::new();
    for item in items {
        match counts.iter_mut().find(|known| known.0 == item) {
            Some(known) => known.1 += 1,
            None => counts.push((item, 1)),
        }
    }
    counts
        .into_iter()
        .max_by_key(|known| known.1)
        .map(|known| known.0)
}

impl Layout {
    /// Also removes the title and the header from `sample`.
    pub fn find(sample: &mut Vec<Row>, separator: char) -> Result<Self> {
        let has_data = |row: &&Row| {
            !row.is_comment()
                && row
                    .fields
                    .iter()
                    .any(|field| Kind::of(field.trim()).is_data())
        };
        let data: Vec<&Row> = sample.iter().filter(has_data).collect();
        let Some(width) = majority(data.iter().map(|row| row.fields.len())) else {
            bail!("it has no rows with numbers or dates; if it does, set --separator");
        };
        let kind_of = |column: usize| {
            let kinds = data
                .iter()
                .map(|row| Kind::of(row.get(column)))
                .filter(|kind| *kind != Kind::Empty);
            majority(kinds.take(VOTING_ROWS)).unwrap_or(Kind::Empty)
        };
        let kinds: Vec<Kind> = (0..width).map(kind_of).collect();
        let typed = || kinds.iter().enumerate().filter(|column| column.1.is_data());
        let matching = |row: &Row| {
            typed()
                .filter(|(column, kind)| Kind::of(row.get(*column)) == **kind)
                .count()
        };
        let titled = |row: &Row| {
            typed()
                .filter(|(column, _)| Kind::of(row.get(*column)) == Kind::Text)
                .count()
        };

        let looks_like_data = |row: &Row| !row.is_comment() && matching(row) > titled(row);
        let first_data = sample.iter().position(looks_like_data).unwrap_or(0);
        // The header is the row above the data with the most titles. Of equals, one that names the
        // time wins, and then the first, which passes over a row of units. In a single column a
        // title looks just like a header.
        let candidates = (0..first_data).filter(|index| {
            matching(&sample[*index]) == 0 && 2 * titled(&sample[*index]) >= typed().count().max(1)
        });
        let header_at = candidates
            .filter(|index| width == 1 || sample[*index].width() > 1)
            .max_by_key(|index| {
                (
                    titled(&sample[*index]),
                    sample[*index]
                        .fields
                        .iter()
                        .any(|title| is_time_title(title)),
                    if width == 1 {
                        *index
                    } else {
                        first_data - index
                    },
                )
            });
        let mut header = header_at.map(|index| sample[index].clone());
        if let Some(first) = header.as_mut().and_then(|header| header.fields.first_mut()) {
            *first = first.trim_start_matches(['#', ' ']).to_owned();
        }
        let body = header_at.map_or_else(
            || {
                sample[..first_data]
                    .iter()
                    .rposition(|row| !is_missing(row.get(0)) || row.width() == 0)
            },
            Some,
        );
        let above = sample
            .drain(..body.map_or(0, |last| last + 1))
            .filter(|row| row.width() > 0)
            .count();
        Ok(Self {
            separator,
            preamble: above - usize::from(header.is_some()),
            header,
            kinds,
        })
    }

    /// A column's title, or nothing.
    pub fn title(&self, column: usize) -> &str {
        self.header.as_ref().map_or("", |header| header.get(column))
    }

    /// How messages refer to a column.
    pub fn label(&self, column: usize) -> String {
        match self.title(column) {
            "" => format!("column {}", column + 1),
            title => format!("{title:?}"),
        }
    }

    pub fn labels(&self, columns: impl IntoIterator<Item = usize>) -> String {
        columns
            .into_iter()
            .map(|column| self.label(column))
            .collect::<Vec<_>>()
            .join(", ")
    }

    pub fn is_single_column(&self) -> bool {
        self.kinds.len() == 1
    }

    /// Files that were joined repeat their header.
    pub fn is_header(&self, row: &Row) -> bool {
        self.header
            .as_ref()
            .is_some_and(|header| header.fields == row.fields)
    }

    /// A row with other fields than the rest may have them shifted, as by an unquoted decimal
    /// comma.
    pub fn check_width(&self, row: &Row) -> Result<(), String> {
        let expected = self
            .kinds
            .len()
            .max(self.header.as_ref().map_or(0, Row::width));
        if row.width() > expected {
            return Err(format!(
                "{} fields where the table has {expected}",
                row.width()
            ));
        }
        Ok(())
    }

    /// The titles that a flag can name, checked against the data.
    pub fn check_header(&self) -> Result<()> {
        let filled = self
            .kinds
            .iter()
            .rposition(|kind| *kind != Kind::Empty)
            .map_or(0, |last| last + 1);
        let Some(header) = self
            .header
            .as_ref()
            .filter(|header| header.fields.len() < filled)
        else {
            return Ok(());
        };
        let line = header.line;
        let titles = header.fields.len();
        bail!(
            "the header on line {line} has {titles} fields and the rows have {filled}; \
             quote decimal commas, or set --separator"
        )
    }

    pub fn describe(&self) -> String {
        let separator = match self.separator {
            NO_SEPARATOR => "one column".to_owned(),
            '\t' => "tab-separated".to_owned(),
            ' ' => "space-separated".to_owned(),
            other => format!("separated by '{other}'"),
        };
        let header = self
            .header
            .as_ref()
            .map_or("no header".to_owned(), |header| {
                format!("header on line {}", header.line)
            });
        let above = if self.preamble > 0 {
            format!(" (lines of text passed over: {})", self.preamble)
        } else {
            String::new()
        };
        format!("{separator}, {header}{above}")
    }
}
