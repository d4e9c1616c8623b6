//! Structured logs on standard error.

use std::io::IsTerminal;

use anyhow::{Context, Result};
use tracing_subscriber::EnvFilter;

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub enum Format {
    /// `key=value` fields on a line
    Text,
    /// One JSON object on a line
    Json,
}

pub fn start(format: Format, level: &str) -> Result<()> {
    let filter =
        EnvFilter::try_new(level).with_context(|| format!("--log-level {level:?} is not a level or a filter"))?;
    let logs =
        tracing_subscriber::fmt().with_env_filter(filter).with_writer(std::io::stderr).log_internal_errors(false);
    match format {
        Format::Text => logs.with_ansi(std::io::stderr().is_terminal()).init(),
        Format::Json => logs.json().flatten_event(true).init(),
    }
    Ok(())
}
