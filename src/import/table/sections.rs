//! Tells the tables of one file apart, by their headers.

use anyhow::{Result, bail};

use super::{fields::Row, layout::Kind, words::is_time_title};

const MAX_TABLES: usize = 1000;

pub struct Sections {
    /// From 1. Unset if there must be only one.
    wanted: Option<usize>,
    headers: Vec<Vec<String>>,
    present: usize,
    has_data: bool,
}

impl Sections {
    pub fn new(wanted: Option<usize>) -> Self {
        Self {
            wanted,
            headers: Vec::new(),
            present: 1,
            has_data: false,
        }
    }

    /// Whether the row is part of the table that is read.
    pub fn keeps(&mut self, row: &Row) -> Result<bool> {
        let is_data = || {
            row.fields
                .iter()
                .any(|field| Kind::of(field.trim()).is_data())
        };
        let is_header =
            row.width() > 1 && row.fields.iter().any(|title| is_time_title(title)) && !is_data();
        if is_header && !(row.is_comment() && self.headers.is_empty() && self.has_data) {
            self.enter(row)?;
        } else if !self.has_data {
            self.has_data = !row.is_comment() && is_data();
        }
        Ok(self.wanted.is_none_or(|wanted| wanted == self.present))
    }

    fn enter(&mut self, header: &Row) -> Result<()> {
        let titles = header.fields[..header.width()]
            .iter()
            .map(|title| title.trim().to_lowercase());
        let titles: Vec<String> = titles.collect();
        // Lines above the first data are one table's heading, however many there are.
        if !self.has_data {
            self.headers.clear();
        }
        let known = self.headers.iter().position(|known| *known == titles);
        self.present = known.unwrap_or(self.headers.len()) + 1;
        if known.is_none() && self.headers.len() < MAX_TABLES {
            self.headers.push(titles);
        }
        if self.wanted.is_none() && self.present > 1 {
            bail!(
                "another table starts on line {}; pick one with --table 1 or --table 2",
                header.line
            );
        }
        Ok(())
    }
}
