//! `loadcast export`.

use std::{
    fs::File,
    io::{BufWriter, Write},
    path::PathBuf,
};

use anyhow::{Context, Result};

use crate::{
    cli::{
        connection::Connection,
        render::output::{note, progress},
        selection,
    },
    import::{
        Names, PARTS,
        table::{parse_instant, protect_name},
    },
    proto::{ReadHistoryRequest, time::timestamp},
    series::number::counted,
};

#[derive(clap::Args)]
pub struct Args {
    /// The file to write [default: standard output]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Leaves out observations before this time, such as 2024-03-01T00:00:00Z
    #[arg(long, value_parser = parse_instant, value_name = "TIME")]
    start: Option<i64>,
    /// Leaves out observations from this time on
    #[arg(long, value_parser = parse_instant, value_name = "TIME")]
    end: Option<i64>,
    #[command(flatten)]
    names: Names,
    #[command(flatten)]
    connection: Connection,
}

pub async fn run(args: Args) -> Result<()> {
    let client = args.connection.open().await?;
    let keys = args.names.matching(&client, usize::MAX).await?;
    let mut out: BufWriter<Box<dyn Write + Send>> = BufWriter::new(match &args.output {
        Some(path) => Box::new(
            File::create(path).with_context(|| format!("cannot write {}", path.display()))?,
        ),
        None => Box::new(std::io::stdout()),
    });
    let used: Vec<usize> = (0..PARTS.len())
        .filter(|part| {
            keys.iter()
                .any(|key| !selection::parts(key)[*part].is_empty())
        })
        .collect();
    // Spreadsheets take a file for UTF-8 only if it starts with a byte-order mark.
    if keys
        .iter()
        .any(|key| selection::parts(key).iter().any(|name| !name.is_ascii()))
    {
        write!(out, "\u{feff}")?;
    }
    writeln!(
        out,
        "{}timestamp,value",
        used.iter()
            .map(|part| format!("{},", PARTS[*part]))
            .collect::<String>()
    )?;

    let bar = progress("Exporting", Some(keys.len() as u64));
    let mut rows = 0;
    for key in &keys {
        let names: String = used
            .iter()
            .map(|part| protect_name(selection::parts(key)[*part]) + ",")
            .collect();
        let request = ReadHistoryRequest {
            max_points: 0,
            key: Some(key.clone()),
            start: args.start.map(timestamp),
            end: args.end.map(timestamp),
        };
        let mut pages = client.series().read_history(request).await?.into_inner();
        while let Some(page) = pages.message().await? {
            for (time_ms, value) in page.times_ms.iter().zip(&page.values) {
                // The debug form is the shortest that reads back to the same bits.
                writeln!(
                    out,
                    "{names}{},{value:?}",
                    jiff::Timestamp::from_millisecond(*time_ms)?
                )?;
            }
            rows += page.values.len() as u64;
        }
        bar.inc(1);
    }
    out.flush()?;
    drop(bar);
    note(format!(
        "Exported {} of {}.",
        counted(rows, "observation"),
        counted(keys.len() as u64, "series")
    ));
    Ok(())
}
