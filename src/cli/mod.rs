//! The command line: the subcommands, and the parts that they share.

mod backfill;
mod cache_requests;
mod choices;
mod commands;
mod connection;
mod declared;
mod flags;
mod fleet_list;
mod load;
mod machine;
#[cfg(test)]
mod released;
mod render;
mod reporting;
mod selection;
mod settings;
mod signals;
mod source;
mod threshold;

use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, FromArgMatches, Parser};

use self::commands::{
    agent, anomalies, backtest, backup, demo, describe, events, export, forecast, import, models,
    peak, plan, probe, rank, recommend, repair, replay, restore, risks, series, serve, simulate,
    when,
};

/// Further calls wait for a thread before they take any memory for their work.
const THREADS_FOR_THE_DISK: usize = 30;

/// Forecasts host load, provider performance and cache hit ratios
#[derive(Parser)]
#[command(
    name = "loadcast",
    version,
    max_term_width = 110,
    after_help = "Example:\n  loadcast demo"
)]
enum Command {
    /// Runs the server
    #[command(
        after_help = "Example:\n  loadcast serve --listen 127.0.0.1:50051 --data-dir \
             /var/lib/loadcast"
    )]
    Serve(Box<settings::ServerFlags>),
    /// Runs a throwaway server with a generated fleet and this machine's real load
    #[command(after_help = "Example:\n  loadcast demo --once")]
    Demo(demo::Args),
    /// Loads a table of measurements or a cache's access log into a server
    #[command(
        after_help = "Examples:\n  loadcast import cpu.csv --host web-1 --metric cpu\n  \
                            loadcast import values.txt --step 5m --start 2024-03-01T00:00:00Z\n  \
                            loadcast import access.log --cache edge --follow\n  \
                            loadcast import --prometheus http://127.0.0.1:9090 --query node_load1 --metric load"
    )]
    Import(import::Args),
    /// Writes stored observations as a table that imports back unchanged
    #[command(after_help = "Example:\n  loadcast export --host web-1 --output web-1.csv")]
    Export(export::Args),
    /// Forecasts one series, from a server or from a file
    #[command(
        after_help = "Examples:\n  loadcast forecast --host web-1 --metric cpu --horizon 30m\n  \
                            loadcast forecast --host web-1 --metric cpu --days 7\n  \
                            loadcast forecast --file cpu.csv --model tar --param q=10 --json"
    )]
    Forecast(forecast::Args),
    /// Says when a series will cross a threshold, and how likely that is
    #[command(
        after_help = "Example:\n  loadcast when --host db-1 --metric disk --above 0.9 --horizon 3d"
    )]
    When(when::Args),
    /// Says how high a series will go, and when
    #[command(after_help = "Example:\n  loadcast peak --host web-1 --metric cpu --horizon 7d")]
    Peak(peak::Args),
    /// Says how much each host, and all together, will need
    #[command(
        after_help = "Examples:\n  loadcast plan --metric cpu --host 'web-*' --growth 20% --report plan.html\n  \
                            loadcast plan --file memory.csv --csv plan.csv"
    )]
    Plan(plan::Args),
    /// Tells the server of sales, holidays and maintenance
    #[command(
        after_help = "Examples:\n  loadcast events add sale --start 'friday 18:00' --for 6h --factor 3 --host 'web-*'\n  \
                            loadcast events add maintenance --kind ignored --start now --for 2h --host db-1\n  \
                            loadcast events import holidays.ics --time-zone Europe/Berlin"
    )]
    Events(events::Args),
    /// Lists what runs out first, over all series
    #[command(
        after_help = "Examples:\n  loadcast risks\n  loadcast risks --metric disk --above 90% --horizon 60d"
    )]
    Risks(risks::Args),
    /// Lists what is unusual now, over all series
    #[command(after_help = "Example:\n  loadcast anomalies --filter web")]
    Anomalies(anomalies::Args),
    /// Ranks providers by what a client can expect of them
    #[command(
        after_help = "Example:\n  loadcast recommend --client home --metric throughput \
             --duration 3d \\\n    \
                            --window 18:00-23:00 --time-zone Europe/Berlin --at-least 20"
    )]
    Recommend(recommend::Args),
    /// Ranks hosts by their coming load, with shares of traffic
    #[command(after_help = "Example:\n  loadcast rank --metric cpu --watch")]
    Rank(rank::Args),
    /// Says what kind of series one is: cycles, noise, disruptions, shifts, and how its forecasts
    /// have done
    #[command(after_help = "Example:\n  loadcast describe --host web-1 --metric cpu")]
    Describe(describe::Args),
    /// Scores models on a series' past, from rolling origins
    #[command(
        after_help = "Example:\n  loadcast backtest --file cpu.csv --days 1 --model \
             auto,lpp,holt-winters --svg cpu.svg"
    )]
    Backtest(backtest::Args),
    /// Replays a series' past through the scaler, beside reactive scaling
    #[command(
        after_help = "Examples:\n  loadcast replay --file requests.csv --target 50 --start-up 3m\n  \
                            loadcast replay --prometheus http://127.0.0.1:9090 --target 50 \\\n    \
                            --query 'sum(rate(http_requests_total[2m]))'"
    )]
    Replay(replay::Args),
    /// Says what a cache's hit ratio would be at other sizes or under other policies
    #[command(
        after_help = "Example:\n  loadcast simulate access.log --cache-size 1GiB,4GiB --policy \
             lru,lfu"
    )]
    Simulate(simulate::Args),
    /// Reports this host's CPU, memory, load and disks
    #[command(after_help = "Example:\n  loadcast agent --server 127.0.0.1:50051 --interval 5s")]
    Agent(agent::Args),
    /// Measures providers' latency (ms), transfer rate and throughput (Mbit/s) by downloading a URL
    /// of each
    #[command(
        after_help = "Example:\n  loadcast probe --client home eu=https://eu.example/1MB \
             us=https://us.example/1MB"
    )]
    Probe(probe::Args),
    /// Lists, retrains or deletes stored series
    #[command(
        after_help = "Examples:\n  loadcast series --filter web\n  loadcast series delete --host \
             web-1 --metric cpu"
    )]
    Series(series::Args),
    /// Saves a consistent copy of a running server's store
    #[command(after_help = "Example:\n  loadcast backup monday.backup --token-file admin.token")]
    Backup(backup::Args),
    /// Checks a backup and builds a data folder from it, or merges it into a running server
    #[command(
        after_help = "Example:\n  loadcast restore monday.backup --data-dir /var/lib/loadcast"
    )]
    Restore(restore::Args),
    /// Reads all that can be read of a damaged data folder or backup into a new store
    #[command(
        after_help = "Example:\n  loadcast repair /var/lib/loadcast --into /mnt/new/loadcast"
    )]
    Repair(repair::Args),
    /// Lists the models and their parameters
    #[command(after_help = "Example:\n  loadcast models tar")]
    Models(models::Args),
}

impl Command {
    /// Parses twice for `serve`: a settings file, once found, supplies the defaults of the other
    /// flags.
    fn from_environment() -> Result<Self> {
        let mut matches = Self::command().get_matches();
        let mut tables = settings::Tables::default();
        if let Some(path) = matches
            .subcommand_matches("serve")
            .and_then(|serve| serve.get_one::<std::path::PathBuf>("config"))
        {
            let file = settings::File::read(path)?;
            matches = file.as_defaults(Self::command(), "serve")?.get_matches();
            tables = file.tables;
        }
        let mut command = Self::from_arg_matches(&matches)?;
        if let Self::Serve(args) = &mut command {
            args.tables = tables;
        }
        Ok(command)
    }

    async fn run(self) -> Result<()> {
        match self {
            Self::Serve(args) => serve::run(*args).await,
            Self::Demo(args) => demo::run(args).await,
            Self::Import(args) => import::run(args).await,
            Self::Export(args) => export::run(args).await,
            Self::Forecast(args) => forecast::run(args).await,
            Self::Recommend(args) => recommend::run(args).await,
            Self::Rank(args) => rank::run(args).await,
            Self::Describe(args) => describe::run(args).await,
            Self::Simulate(args) => simulate::run(&args),
            Self::Backtest(args) => backtest::run(args).await,
            Self::Replay(args) => replay::run(args).await,
            Self::When(args) => when::run(args).await,
            Self::Peak(args) => peak::run(args).await,
            Self::Plan(args) => plan::run(args).await,
            Self::Events(args) => events::run(args).await,
            Self::Risks(args) => risks::run(args).await,
            Self::Anomalies(args) => anomalies::run(args).await,
            Self::Agent(args) => agent::run(args).await,
            Self::Probe(args) => probe::run(args).await,
            Self::Series(args) => series::run(args).await,
            Self::Backup(args) => backup::run(args).await,
            Self::Restore(args) => restore::run(args).await,
            Self::Repair(args) => repair::run(&args),
            Self::Models(args) => models::run(&args),
        }
    }
}

/// Runs the subcommand that the process's arguments name.
pub fn main() -> ExitCode {
    let outcome = Command::from_environment().and_then(|command| {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .max_blocking_threads(cores + THREADS_FOR_THE_DISK)
            .enable_all()
            .build()?;
        let outcome = runtime.block_on(command.run());
        // A thread may still be waiting on standard input.
        runtime.shutdown_background();
        outcome
    });
    let is_closed_pipe = |error: &anyhow::Error| {
        error
            .downcast_ref::<std::io::Error>()
            .is_some_and(|error| error.kind() == std::io::ErrorKind::BrokenPipe)
    };
    match outcome {
        Err(error) if !is_closed_pipe(&error) => {
            render::output::note(format!("error: {}", connection::explain(&error)));
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}
