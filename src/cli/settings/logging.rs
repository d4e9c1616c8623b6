//! Structured logs on standard error.

use std::io::IsTerminal;

use tracing_subscriber::{
    filter::{LevelFilter, Targets},
    prelude::*,
};

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Format {
    /// `key=value` fields on a line
    Text,
    /// One JSON object on a line
    Json,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Logs")]
pub struct Logs {
    /// How logs are written to standard error
    #[arg(
        long,
        env = "LOADCAST_LOG_FORMAT",
        default_value = "text",
        value_name = "FORMAT"
    )]
    log_format: Format,
    /// error, warn, info or debug
    #[arg(
        long,
        env = "LOADCAST_LOG_LEVEL",
        default_value = "info",
        value_name = "LEVEL"
    )]
    log_level: LevelFilter,
}

impl Logs {
    pub fn start(&self) {
        // Libraries' details would drown ours, and could show the contents of requests.
        let filter = Targets::new()
            .with_default(self.log_level.min(LevelFilter::WARN))
            .with_target("loadcast", self.log_level);
        let lines = tracing_subscriber::fmt::layer()
            .with_writer(std::io::stderr)
            .log_internal_errors(false);
        let lines = match self.log_format {
            Format::Text => lines.with_ansi(std::io::stderr().is_terminal()).boxed(),
            Format::Json => lines.json().flatten_event(true).boxed(),
        };
        tracing_subscriber::registry()
            .with(lines)
            .with(filter)
            .init();
    }
}
