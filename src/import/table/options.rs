//! The flags that settle what a table leaves open.

use encoding_rs::Encoding;

use super::dates::{DateOrder, parse_instant};
use crate::series::time::{Zone, parse_duration};

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Decimal {
    Point,
    Comma,
}

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum TimeUnit {
    S,
    Ms,
    Us,
    Ns,
    /// Days since 1899-12-30, as spreadsheets count them
    Spreadsheet,
}

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum ColumnsAre {
    Hosts,
    Metrics,
}

/// A COLUMN is its title, or its number from 1.
#[derive(clap::Args, Clone, Debug, Default)]
#[command(next_help_heading = "Reading a file")]
pub struct Options {
    /// The column of times: its title, or its number from 1
    #[arg(long, value_name = "COLUMN")]
    pub time_column: Option<String>,
    /// A column of values. Repeat it to load several, each as the metric of its title
    #[arg(long, value_name = "COLUMN")]
    pub value_column: Vec<String>,
    /// The column that names each row's host
    #[arg(long, value_name = "COLUMN")]
    pub host_column: Option<String>,
    /// The column that names each row's client
    #[arg(long, value_name = "COLUMN")]
    pub client_column: Option<String>,
    /// The column that names each row's provider
    #[arg(long, value_name = "COLUMN")]
    pub provider_column: Option<String>,
    /// The column that names each row's metric
    #[arg(long, value_name = "COLUMN")]
    pub metric_column: Option<String>,
    /// What the titles of several columns of values name [default: by their form]
    #[arg(long, value_name = "KIND")]
    pub columns_are: Option<ColumnsAre>,
    /// The table to read, from 1, in a file with several
    #[arg(long, value_name = "N")]
    pub table: Option<usize>,
    /// The time between rows, for a file with no times
    #[arg(long, value_parser = parse_duration, value_name = "DURATION")]
    pub step: Option<i64>,
    /// The time that relative times count from, or of the first row of a file with no times, which
    /// otherwise ends now
    #[arg(long, value_parser = parse_instant, value_name = "TIME")]
    pub start: Option<i64>,
    /// The unit of times that are numbers [default: by their size; seconds if they are relative]
    #[arg(long, value_name = "UNIT", hide_possible_values = false)]
    pub time_unit: Option<TimeUnit>,
    /// The zone of times that state none [default: UTC]
    #[arg(long, value_parser = Zone::named, value_name = "ZONE")]
    pub time_zone: Option<Zone>,
    /// How to read a date such as 01/02/2024
    #[arg(long, value_name = "ORDER")]
    pub date_order: Option<DateOrder>,
    /// The decimal mark in a number such as 1,234
    #[arg(long, value_name = "MARK")]
    pub decimal: Option<Decimal>,
    /// What stands between fields: one character, tab or space
    #[arg(long, value_parser = parse_separator, value_name = "CHAR")]
    pub separator: Option<char>,
    /// The code page of a file that is not Unicode, such as windows-1251 [default: windows-1252]
    #[arg(long, value_parser = parse_encoding, value_name = "NAME")]
    pub encoding: Option<&'static Encoding>,
}

impl Options {
    /// Someone who gives columns their roles sees the file as a plain table.
    pub(super) fn names_columns(&self) -> bool {
        let roles = [
            &self.host_column,
            &self.client_column,
            &self.provider_column,
            &self.metric_column,
        ];
        roles.iter().any(|role| role.is_some())
    }
}

fn parse_separator(text: &str) -> Result<char, String> {
    match text {
        "tab" | "\\t" => Ok('\t'),
        "space" => Ok(' '),
        _ => text
            .parse()
            .map_err(|_| "give one character, tab or space".to_owned()),
    }
}

fn parse_encoding(label: &str) -> Result<&'static Encoding, String> {
    Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or_else(|| "use a name such as windows-1251 or shift_jis".to_owned())
}
