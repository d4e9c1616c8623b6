//! `loadcast series`.

use anyhow::{Context, Result};

use crate::{
    cli::{
        connection::Connection,
        load,
        render::output::{self, note, print, print_json, progress},
        selection,
    },
    client::Client,
    import::Names,
    proto::{DeleteSeriesRequest, ListSeriesResponse, SeriesSummary, time::duration_ms},
    series::{number::counted, time::format_duration},
};

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Option<Action>,
    #[command(flatten)]
    list: List,
    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Args)]
struct List {
    /// Keeps the series with a name that contains this text
    #[arg(
        long,
        default_value = "",
        hide_default_value = true,
        value_name = "TEXT"
    )]
    filter: String,
    /// Prints JSON
    #[arg(long)]
    json: bool,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Lists series. This is the default
    #[command(after_help = "Example:\n  loadcast series list --filter web --json")]
    List(List),
    /// Retrains the series that have the given names, or all
    #[command(after_help = "Example:\n  loadcast series train --metric cpu")]
    Train(Names),
    /// Deletes one series with its history and models
    #[command(after_help = "Example:\n  loadcast series delete --host web-1 --metric cpu")]
    Delete(Names),
}

fn row(summary: &SeriesSummary) -> Vec<String> {
    let key = summary.key.clone().unwrap_or_default();
    vec![
        selection::subject(&key),
        key.metric,
        summary.observation_count.to_string(),
        format_duration(summary.step.map_or(0, duration_ms)),
        output::time(summary.first_time),
        output::time(summary.last_time),
        output::time(summary.trained_at),
    ]
}

async fn list(client: &Client, list: List) -> Result<()> {
    let spinner = progress("Listing", None);
    let series = selection::list(client, &list.filter, usize::MAX, |_| true).await?;
    drop(spinner);
    if list.json {
        return print_json(&ListSeriesResponse {
            series,
            next_page_token: String::new(),
        });
    }
    if series.is_empty() {
        note(if list.filter.is_empty() {
            "No series yet. Load one with `loadcast import FILE`."
        } else {
            "No series matches."
        });
        return Ok(());
    }
    let header = [
        "series",
        "metric",
        "observations",
        "step",
        "first (UTC)",
        "last (UTC)",
        "trained (UTC)",
    ];
    print(output::table(
        &header,
        &series.iter().map(row).collect::<Vec<_>>(),
        2,
    ))
}

pub async fn run(args: Args) -> Result<()> {
    let client = args.connection.open().await?;
    match args.action.unwrap_or(Action::List(args.list)) {
        Action::List(options) => list(&client, options).await,
        Action::Train(names) => {
            let trained = load::train(&client, names.matching(&client, usize::MAX).await?).await?;
            print(format!("Trained {}.", counted(trained, "series")))
        }
        Action::Delete(names) => {
            let key = names.complete().context(
                "name the series in full: --metric, with --host, --cache, or --client \
                     and --provider",
            )?;
            client
                .series()
                .delete_series(DeleteSeriesRequest {
                    key: Some(key.clone()),
                })
                .await?;
            print(format!(
                "Deleted {} {}.",
                selection::subject(&key),
                key.metric
            ))
        }
    }
}
