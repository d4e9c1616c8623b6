//! `loadcast import`.

use std::path::PathBuf;

use anyhow::Result;

use crate::{
    cli::{
        backfill::Backfill,
        cache_requests,
        connection::Connection,
        load::{self, Loaded},
        render::output::{note, print},
        selection,
    },
    client::Client,
    import::{Names, as_flags},
    proto::{self, time::duration_ms},
    series::{
        number::counted,
        time::{MINUTE_MS, format_duration, format_time},
    },
};

#[derive(clap::Args)]
pub struct Args {
    /// A table or, with --cache, an access log; plain or gzip; - is standard input
    #[arg(required_unless_present = "prometheus", conflicts_with = "prometheus")]
    file: Option<PathBuf>,
    /// Keeps reading an access log as it grows, across rotation
    #[arg(long, requires = "cache", requires = "file")]
    follow: bool,
    #[command(flatten)]
    names: Names,
    #[command(flatten)]
    reading: load::Reading,
    #[command(flatten)]
    backfill: Backfill,
    #[command(flatten)]
    connection: Connection,
}

/// Warns if the longest series reaches back further than the server keeps.
async fn check_retention(client: &Client, loaded: &Loaded) {
    let Some((key, span)) = loaded
        .spans_ms
        .iter()
        .max_by_key(|(_, span)| span.end() - span.start())
    else {
        return;
    };
    let key = proto::SeriesKey::from_checked(key);
    let name = selection::parts(&key)
        .into_iter()
        .find(|name| !name.is_empty())
        .unwrap_or_default();
    // A token that may only write cannot ask.
    for summary in selection::list(client, name, 1, |found| *found == key)
        .await
        .unwrap_or_default()
    {
        let retention_ms = summary.retention.map_or(i64::MAX, duration_ms);
        if summary.last_time.map_or(0, proto::time::timestamp_ms) - span.start() > retention_ms {
            let kept = format_duration(retention_ms);
            note(format!(
                "warning: the server keeps the last {kept} of a series, so older rows \
                 were dropped; see its --retention"
            ));
        }
    }
}

pub async fn run(args: Args) -> Result<()> {
    let client = args.connection.open().await?;
    let cache = args.names.cache.as_deref().unwrap_or_default();
    let requests = |count: u64| {
        print(format!(
            "Imported {} of cache {cache}.",
            counted(count, "request")
        ))
    };
    let file = args.file.clone().unwrap_or_default();
    if args.follow {
        return requests(cache_requests::follow(args.reading.sender(&client, cache), &file).await?);
    }
    let loaded = match &args.backfill.prometheus {
        Some(url) => {
            args.backfill
                .load(
                    &client,
                    url,
                    args.reading.layout.step.unwrap_or(MINUTE_MS),
                    &args.names,
                )
                .await?
        }
        None => load::file(&client, &file, &args.reading, &args.names).await?,
    };
    if loaded.spans_ms.is_empty() {
        return requests(loaded.accepted);
    }
    check_retention(&client, &loaded).await;
    let first_ms = loaded
        .spans_ms
        .values()
        .map(|span| *span.start())
        .min()
        .unwrap_or(0);
    let last_ms = loaded
        .spans_ms
        .values()
        .map(|span| *span.end())
        .max()
        .unwrap_or(0);
    let observations = counted(loaded.accepted, "observation");
    let series = counted(loaded.spans_ms.len() as u64, "series");
    print(format!(
        "Imported {observations} of {series}, from {} to {} UTC.",
        format_time(first_ms),
        format_time(last_ms)
    ))?;
    if let Some(key) = loaded.spans_ms.keys().next() {
        note(format!(
            "Try: loadcast forecast {}",
            as_flags(selection::parts(&proto::SeriesKey::from_checked(key)))
        ));
    }
    Ok(())
}
