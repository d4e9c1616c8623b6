//! Splits lines into fields.
//!
//! A CSV parser will not do: columns may be aligned with runs of spaces, a quote may follow
//! padding, and a quote that is never closed must cost one row rather than swallow the rest of the
//! file.

use std::collections::VecDeque;

use anyhow::Result;

use crate::import::input::Line;

/// Stands for the separator of a file with one column.
pub const NO_SEPARATOR: char = '\n';
/// How many lines a quoted field may span.
const MAX_FIELD_LINES: usize = 8;

#[derive(Clone, Debug)]
pub struct Row {
    pub line: u64,
    /// Trimmed, unless they were quoted.
    pub fields: Vec<String>,
}

impl Row {
    pub fn get(&self, column: usize) -> &str {
        self.fields.get(column).map_or("", |field| field.trim())
    }

    /// The number of fields up to the last that holds something.
    pub fn width(&self) -> usize {
        self.fields
            .iter()
            .rposition(|field| !field.trim().is_empty())
            .map_or(0, |last| last + 1)
    }

    /// Whether it is empty or a comment.
    pub fn is_blank(&self) -> bool {
        self.width() == 0 || self.is_comment()
    }

    pub fn is_summary(&self) -> bool {
        const LABELS: [&str; 7] = ["average", "avg", "mean", "total", "sum", "min", "max"];
        let first = self.get(0).trim_end_matches(':');
        LABELS.iter().any(|label| label.eq_ignore_ascii_case(first))
    }

    pub fn is_comment(&self) -> bool {
        self.get(0).starts_with("# ")
            || (self.width() == 1
                && self.get(0).starts_with('#')
                && !super::words::is_missing(self.get(0)))
    }
}

/// The field that `text` continues after its opening quote, and what follows the closing one.
fn unquote(mut text: &str) -> Option<(String, &str)> {
    let mut field = String::new();
    loop {
        let (part, rest) = text.split_once('"')?;
        field.push_str(part);
        let Some(after_doubled) = rest.strip_prefix('"') else {
            return Some((field, rest));
        };
        field.push('"');
        text = after_doubled;
    }
}

/// `None` if a quote is left open. A space as the separator stands for any run of white space.
pub fn split(text: &str, separator: char) -> Option<Vec<String>> {
    let separates = |c: char| c == separator || (separator == ' ' && c == '\t');
    let is_padding = |c: char| c.is_whitespace() && (separator == ' ' || c != separator);
    let mut fields = Vec::new();
    let mut rest = text.trim_end_matches(is_padding);
    loop {
        rest = rest.trim_start_matches(is_padding);
        let (mut field, unquoted) = match rest.strip_prefix('"') {
            Some(quoted) => unquote(quoted)?,
            None => (String::new(), rest),
        };
        let (plain, next) = unquoted
            .split_once(separates)
            .map_or((unquoted, None), |(plain, next)| (plain, Some(next)));
        field.push_str(plain.trim_end());
        fields.push(field);
        let Some(next) = next else {
            return Some(fields);
        };
        rest = next;
    }
}

pub struct Rows<L> {
    lines: L,
    /// Lines that were read in search of a closing quote.
    ahead: VecDeque<Line>,
    separator: char,
}

impl<L: Iterator<Item = Result<Line>>> Rows<L> {
    pub fn new(lines: L, separator: char) -> Self {
        Self {
            lines,
            ahead: VecDeque::new(),
            separator,
        }
    }

    /// Joins the lines that a quoted field spans. If its quote is not closed soon, the line is one
    /// field.
    fn spanning(&mut self, first: &str) -> Result<Vec<String>> {
        while self.ahead.len() < MAX_FIELD_LINES
            && let Some(line) = self.lines.next()
        {
            self.ahead.push_back(line?);
        }
        let mut joined = first.to_owned();
        for count in 1..=self.ahead.len() {
            joined = joined + " " + &self.ahead[count - 1].text;
            if let Some(fields) = split(&joined, self.separator) {
                self.ahead.drain(..count);
                return Ok(fields);
            }
        }
        Ok(vec![first.to_owned()])
    }
}

impl<L: Iterator<Item = Result<Line>>> Iterator for Rows<L> {
    type Item = Result<Row>;

    fn next(&mut self) -> Option<Result<Row>> {
        let line = self
            .ahead
            .pop_front()
            .map(Ok)
            .or_else(|| self.lines.next())?;
        Some(line.and_then(|Line { number, text }| {
            let fields = split(&text, self.separator).map_or_else(|| self.spanning(&text), Ok)?;
            Ok(Row {
                line: number,
                fields,
            })
        }))
    }
}
