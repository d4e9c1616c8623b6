//! What a format must do to be read as a table.

use anyhow::Result;

use crate::import::table::options::Options;

pub trait Dialect {
    fn name(&self) -> &'static str;

    /// Sets the flags under which its rewritten lines are read.
    fn adjust(&self, options: &mut Options);

    /// The lines that stand for one of the file's. One that makes no sense is passed on, so that it is
    /// counted and named like any other.
    fn rewrite(&mut self, text: String) -> Result<Vec<String>>;
}

/// Gives the dialect of a file that starts with these lines.
pub type Recognizer = fn(&[String], &Options) -> Option<Box<dyn Dialect>>;

/// The header of the rows that [`series_row`] makes.
pub const SERIES_HEADER: &str = "time,host,metric,value";

pub fn series_row(fields: [&str; 4]) -> String {
    let quoted = fields.map(|field| format!("\"{}\"", field.replace('"', "\"\"")));
    quoted.join(",")
}
