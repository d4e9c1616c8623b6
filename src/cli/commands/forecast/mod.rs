//! `loadcast forecast`.

mod ask;
mod shown;

use std::path::PathBuf;

use anyhow::{Result, ensure};

use self::shown::Shown;
pub use self::{
    ask::{Ask, Kind, Reach},
    shown::describe_basis,
};
use crate::{
    cli::{
        backfill::Backfill,
        render::{
            chart,
            output::{note, progress, write_file},
            svg,
        },
        selection,
        source::Source,
    },
    client::Client,
    import::Names,
    proto::{ReadHistoryRequest, SeriesKey, time::timestamp},
    series::Sample,
};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    ask: Ask,
    /// Forecasts every series that the names pick, as one table
    #[arg(long, conflicts_with_all = ["json", "svg"])]
    all: bool,
    /// Writes a row for each estimate, to this file or else to standard output
    #[arg(long, num_args = 0..=1, default_missing_value = "-", value_name = "FILE", conflicts_with = "json")]
    csv: Option<PathBuf>,
    /// Draws the history, the forecast and its band into this file
    #[arg(long, value_name = "FILE", conflicts_with = "json")]
    svg: Option<PathBuf>,
    #[command(flatten)]
    names: Names,
    #[command(flatten)]
    backfill: Backfill,
    #[command(flatten)]
    source: Source,
}

pub async fn history(
    client: &Client,
    key: &SeriesKey,
    range_ms: std::ops::Range<i64>,
) -> Result<Vec<Sample>> {
    let [start, end] = [range_ms.start, range_ms.end].map(|time_ms| Some(timestamp(time_ms)));
    let mut pages = client
        .series()
        .read_history(ReadHistoryRequest {
            key: Some(key.clone()),
            start,
            end,
            max_points: 0,
        })
        .await?
        .into_inner();
    let mut samples = Vec::new();
    while let Some(page) = pages.message().await? {
        samples.extend(
            page.times_ms
                .into_iter()
                .zip(page.values)
                .map(|(time_ms, value)| Sample { time_ms, value }),
        );
    }
    Ok(samples)
}

/// One series that cannot be forecast is named, and does not stop the others.
async fn forecast_all(args: &Args, client: &Client, keys: &[SeriesKey]) -> Result<()> {
    ensure!(
        !keys.is_empty(),
        "there is no series yet; load one with `loadcast import FILE`"
    );
    let bar = progress("Forecasting", Some(keys.len() as u64));
    let (mut table, mut failures) = (Shown::table(args.ask.levels()), 0);
    for key in keys {
        match args.ask.fetch(client, key).await {
            Ok(shown) => shown.iter().for_each(|own| own.add_to(&mut table, key)),
            // Without a server, each of the others would fail in turn.
            Err(error)
                if error
                    .downcast_ref()
                    .is_some_and(|own: &tonic::Status| own.code() == tonic::Code::Unavailable) =>
            {
                return Err(error);
            }
            Err(error) => {
                failures += 1;
                let cause = error
                    .downcast_ref()
                    .map_or(format!("{error:#}"), |own: &tonic::Status| {
                        own.message().to_owned()
                    });
                bar.suspend(|| {
                    note(format!(
                        "Left out {} {}: {cause}",
                        selection::subject(key),
                        key.metric
                    ))
                });
            }
        }
        bar.inc(1);
    }
    drop(bar);
    ensure!(failures < keys.len(), "no series could be forecast");
    write_file(
        args.csv.as_deref().unwrap_or("-".as_ref()),
        &table.finish()?,
    )
}

pub async fn run(args: Args) -> Result<()> {
    let mut names = args.names.clone();
    if args.backfill.prometheus.is_some() {
        // A query's results may have no name, and a sum has no host.
        names.metric.get_or_insert("value".to_owned());
        if !args.all && names.client.is_none() {
            names.host.get_or_insert("query".to_owned());
        }
    }
    let source = args.source.open_or_query(&args.backfill, &names).await?;
    let client = &source.client;
    // The series of a file or a query were already picked or renamed by the flags.
    if source.is_own() {
        names = Names::default();
    }
    if args.all {
        return forecast_all(&args, client, &names.matching(client, usize::MAX).await?).await;
    }
    let key = names.only(client).await?;
    let Some(shown) = args.ask.fetch(client, &key).await? else {
        return Ok(());
    };
    if let Some(path) = &args.svg {
        let past = history(client, &key, chart::past_ms(&shown.path)).await?;
        let title = format!("{} {}", selection::subject(&key), key.metric);
        write_file(
            path,
            &svg::of_forecast(&title, &past, &shown.path, args.ask.levels()),
        )?;
    }
    match &args.csv {
        Some(path) => {
            let mut table = Shown::table(args.ask.levels());
            shown.add_to(&mut table, &key);
            write_file(path, &table.finish()?)
        }
        None if args
            .svg
            .as_ref()
            .is_some_and(|path| path.as_os_str() == "-") =>
        {
            Ok(())
        }
        None => shown.print(client, &key, args.ask.levels()).await,
    }
}
