//! What `risks` and `anomalies` share: their flags, and getting a whole list from a server or a file.

use std::path::PathBuf;

use anyhow::Result;

use super::{
    render::output::progress,
    source::{Opened, Source},
};
use crate::{
    engine::now_ms,
    import::Names,
    proto::{ListSeriesRequest, SeriesOrder, time::timestamp_ms},
};

const DEFAULT_TOP: u32 = 50;
const MOST_IN_A_PAGE: u32 = 1000;

#[derive(clap::Args)]
pub struct ListFlags {
    /// Keeps the series of this metric
    #[arg(long, value_name = "NAME")]
    pub metric: Option<String>,
    /// Keeps the series with a name that contains this text
    #[arg(long, value_name = "TEXT")]
    pub filter: Option<String>,
    /// Lists at most this many [default: 50, or all with --csv]
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..=1000), value_name = "N")]
    top: Option<u32>,
    /// Prints the server's reply as JSON
    #[arg(long)]
    pub json: bool,
    /// Writes a table, to this file or else to standard output
    #[arg(long, num_args = 0..=1, default_missing_value = "-", value_name = "FILE", conflicts_with = "json")]
    pub csv: Option<PathBuf>,
    #[command(flatten)]
    source: Source,
}

impl ListFlags {
    /// With the time at which the list is judged. For a file that is its end.
    pub async fn open(&self) -> Result<(Opened, i64)> {
        let names = Names {
            metric: self.metric.clone(),
            ..Names::default()
        };
        let opened = self.source.open(&names).await?;
        if !opened.is_own() {
            return Ok((opened, now_ms()));
        }
        let request = ListSeriesRequest {
            order: SeriesOrder::FreshestFirst.into(),
            page_size: 1,
            ..ListSeriesRequest::default()
        };
        let page = opened
            .client
            .series()
            .list_series(request)
            .await?
            .into_inner();
        let end = page.series.first().and_then(|own| own.last_time);
        Ok((opened, end.map_or(0, timestamp_ms)))
    }

    /// The pages that the flags ask for. `ask` is given a page's size and token, and `progress_of` tells
    /// how many series a page left waiting, and the next token. A file's series are all judged first.
    pub async fn pages<R>(
        &self,
        opened: &Opened,
        ask: impl AsyncFn(u32, String) -> Result<R>,
        progress_of: fn(&R) -> (u32, &str),
    ) -> Result<Vec<R>> {
        let wants_all = self.csv.is_some() && self.top.is_none();
        let size = self.top.unwrap_or(if wants_all {
            MOST_IN_A_PAGE
        } else {
            DEFAULT_TOP
        });
        let _spinner = progress("Judging", None);
        let mut page = ask(size, String::new()).await?;
        let mut waited = u32::MAX;
        while opened.is_own() && (1..waited).contains(&progress_of(&page).0) {
            waited = progress_of(&page).0;
            page = ask(size, String::new()).await?;
        }
        let mut pages = Vec::new();
        while wants_all && !progress_of(&page).1.is_empty() {
            let next = ask(size, progress_of(&page).1.to_owned()).await?;
            pages.push(std::mem::replace(&mut page, next));
        }
        pages.push(page);
        Ok(pages)
    }
}
