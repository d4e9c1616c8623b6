//! Writing for people and for scripts. Results go to standard output, and notes and progress to
//! standard error.

use std::{io::Write, path::Path, time::Duration};

use anyhow::{Context, Result};
use console::{Alignment, measure_text_width, pad_str, style};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use prost_types::Timestamp;

use crate::{
    proto::{self, time::timestamp_ms},
    series::{text::defused, time::format_time},
};

/// Unlike `println!`, it does not panic when the reader has gone.
pub fn print(text: impl std::fmt::Display) -> Result<()> {
    Ok(writeln!(
        std::io::stdout().lock(),
        "{}",
        defused(&text.to_string())
    )?)
}

pub fn note(text: impl std::fmt::Display) {
    writeln!(std::io::stderr(), "{}", defused(&text.to_string())).ok();
}

/// `-` is standard output.
pub fn write_file(path: &Path, contents: &str) -> Result<()> {
    if path.as_os_str() == "-" {
        return Ok(std::io::stdout().lock().write_all(contents.as_bytes())?);
    }
    std::fs::write(path, contents).with_context(|| format!("cannot write {}", path.display()))?;
    note(format!("Wrote {}.", path.display()));
    Ok(())
}

pub fn print_json(message: &impl prost::Message) -> Result<()> {
    print(serde_json::to_string_pretty(&proto::json::to_value(
        message,
    )?)?)
}

/// Counts work on a terminal, and shows nothing elsewhere. Without a `total` it is a spinner.
pub fn progress(doing: &'static str, total: Option<u64>) -> ProgressBar {
    let (bar, template) = match total {
        Some(total) => (
            ProgressBar::new(total),
            "{prefix} {bar:30} {percent}% {msg}",
        ),
        None => (ProgressBar::no_length(), "{prefix} {spinner} {msg}"),
    };
    let style =
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = bar
        .with_style(style)
        .with_prefix(doing)
        .with_finish(ProgressFinish::AndClear);
    bar.enable_steady_tick(Duration::from_millis(120));
    bar
}

/// In UTC.
pub fn time(time: Option<Timestamp>) -> String {
    time.map_or_else(|| "-".to_owned(), |time| format_time(timestamp_ms(time)))
}

/// Lays out columns. The first `text_columns` are aligned left, and the rest right.
pub fn table(header: &[&str], rows: &[Vec<String>], text_columns: usize) -> String {
    let cells = |column: usize| {
        rows.iter()
            .filter_map(move |row| row.get(column))
            .map(|cell| measure_text_width(&defused(cell)))
    };
    let widths: Vec<usize> = header
        .iter()
        .enumerate()
        .map(|(column, title)| cells(column).fold(title.len(), usize::max))
        .collect();
    let line = |row: &mut dyn Iterator<Item = &str>| {
        let side = |column: usize| {
            if column < text_columns {
                Alignment::Left
            } else {
                Alignment::Right
            }
        };
        let padded: Vec<_> = row
            .zip(&widths)
            .enumerate()
            .map(|(column, (cell, width))| {
                pad_str(&defused(cell), *width, side(column), None).into_owned()
            })
            .collect();
        padded.join("  ").trim_end().to_owned()
    };
    let body = rows
        .iter()
        .map(|row| line(&mut row.iter().map(String::as_str)));
    std::iter::once(style(line(&mut header.iter().copied())).bold().to_string())
        .chain(body)
        .collect::<Vec<_>>()
        .join("\n")
}
