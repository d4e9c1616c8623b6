//! Windows' Performance Monitor, which states its zone in the first title and puts the month first.

use anyhow::Result;

use super::dialect::Dialect;
use crate::import::table::{Options, dates::DateOrder};

pub struct Perfmon {
    /// Empty where the flag gives the zone, which also knows when the clocks change.
    offset: String,
}

/// A spreadsheet that has saved the log again drops the quotes, and may change the separator.
fn first_field(line: &str) -> &str {
    let (rest, ends): (&str, &[char]) = match line.strip_prefix('"') {
        Some(quoted) => (quoted, &['"']),
        None => (line, &[',', ';', '\t']),
    };
    rest.split(ends).next().unwrap_or_default()
}

pub fn recognize(start: &[String], options: &Options) -> Option<Box<dyn Dialect>> {
    Some(Box::new(Perfmon::of(start.first()?, options)?))
}

impl Perfmon {
    /// The first title is like `(PDH-CSV 4.0) (Pacific Daylight Time)(420)`, with the minutes behind UTC.
    fn of(header: &str, options: &Options) -> Option<Self> {
        let title = first_field(header)
            .strip_prefix("(PDH-")?
            .strip_suffix(')')?;
        let behind: i16 = title.rsplit_once('(')?.1.parse().ok()?;
        let sign = if behind > 0 { '-' } else { '+' };
        let minutes = behind.unsigned_abs();
        let offset = format!(" {sign}{:02}:{:02}", minutes / 60, minutes % 60);
        Some(Self {
            offset: if options.time_zone.is_some() {
                String::new()
            } else {
                offset
            },
        })
    }
}

impl Dialect for Perfmon {
    fn name(&self) -> &'static str {
        "a log of Performance Monitor"
    }

    fn adjust(&self, options: &mut Options) {
        options.date_order = options.date_order.or(Some(DateOrder::MonthFirst));
    }

    fn rewrite(&mut self, mut text: String) -> Result<Vec<String>> {
        let time = first_field(&text);
        if time.starts_with(|first: char| first.is_ascii_digit()) {
            let end = usize::from(text.starts_with('"')) + time.len();
            text.insert_str(end, &self.offset);
        }
        Ok(vec![text])
    }
}
