//! `loadcast agent`.

use std::time::Duration;

use anyhow::Result;

use crate::{
    cli::{
        machine::{self, Machine},
        reporting::{Reporting, until_stopped},
    },
    proto::SeriesKey,
    series::time::parse_duration,
};

#[derive(clap::Args)]
pub struct Args {
    /// The name to report under [default: this machine's host name]
    #[arg(long, env = "LOADCAST_HOST", value_name = "NAME")]
    host: Option<String>,
    /// The time between measurements
    #[arg(long, default_value = "5s", value_parser = parse_duration, value_name = "DURATION")]
    interval: i64,
    #[command(flatten)]
    reporting: Reporting,
}

pub async fn run(args: Args) -> Result<()> {
    let host = args.host.map_or_else(machine::host_name, Ok)?;
    SeriesKey::host(&host, "cpu").checked()?;
    let reporter = args.reporting.start()?;
    let mut machine = Machine::new()?;
    let interval = Duration::from_millis(args.interval as u64).max(machine::SHORTEST_INTERVAL);
    tracing::info!(host, ?interval, "reporting cpu, memory, load and disk");
    let measure = async || {
        machine
            .measure()
            .for_each(|(metric, value)| reporter.record(SeriesKey::host(&host, metric), value));
        for (name, used) in machine::disks(&host) {
            reporter.record(SeriesKey::host(name, "disk"), used);
        }
    };
    until_stopped(
        &reporter,
        args.reporting
            .repeat(machine::SHORTEST_INTERVAL, interval, measure),
    )
    .await
}
