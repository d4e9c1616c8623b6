//! `loadcast risks`.

use anyhow::Result;

use crate::{
    cli::render::{
        attention,
        output::{print, print_json, write_file},
        tidy::Table,
    },
    cli::{fleet_list::ListFlags, threshold},
    client::Client,
    import::PARTS,
    proto::{
        CrossingDirection, ListRisksRequest, ListRisksResponse, ListSeriesRequest, SeriesKey,
        SeriesOrder, time::duration,
    },
    series::{time::parse_duration, unit::Threshold},
};

#[derive(clap::Args)]
pub struct Args {
    /// Asks which series of --metric rise to this, such as 0.9 or 90% [default: the metric's limit]
    #[arg(long, alias = "threshold", value_parser = Threshold::parse, value_name = "VALUE", allow_hyphen_values = true, requires = "metric")]
    above: Option<Threshold>,
    /// Asks which fall to this
    #[arg(long, value_parser = Threshold::parse, value_name = "VALUE", allow_hyphen_values = true, requires = "metric", conflicts_with = "above")]
    below: Option<Threshold>,
    /// How far to look, up to 90d
    #[arg(long, default_value = "30d", value_parser = parse_duration, value_name = "DURATION")]
    horizon: i64,
    /// Counts the limit only where it is held this long, up to 1d
    #[arg(long, value_parser = parse_duration, value_name = "DURATION")]
    hold: Option<i64>,
    #[command(flatten)]
    list: ListFlags,
}

/// The series of `metric` with the highest newest value, which shows the scale of them all.
async fn highest_series(client: &Client, metric: &str) -> Result<Option<SeriesKey>> {
    let request = ListSeriesRequest {
        filter: metric.to_owned(),
        order: SeriesOrder::HighestFirst.into(),
        page_size: 1000,
        ..ListSeriesRequest::default()
    };
    let page = client.series().list_series(request).await?.into_inner();
    let mut keys = page.series.into_iter().filter_map(|summary| summary.key);
    Ok(keys.find(|key| key.metric == metric))
}

fn as_csv(pages: &[ListRisksResponse]) -> Result<String> {
    let titles = [
        "present",
        "threshold",
        "probability",
        "likely_time",
        "earliest_time",
        "latest_time",
        "warnings",
    ];
    let mut table = Table::new(PARTS.into_iter().chain(titles));
    for own in pages.iter().flat_map(|page| &page.risks) {
        table
            .names(own.key.as_ref())
            .numbers([own.present_value, own.threshold, own.probability].map(Some))
            .time(own.likely_time)
            .time(own.earliest_time)
            .time(own.latest_time)
            .text(&own.warnings.join("; "))
            .end_row();
    }
    table.finish()
}

pub async fn run(args: Args) -> Result<()> {
    let direction = match (args.above, args.below) {
        (Some(_), _) => CrossingDirection::Rising,
        (_, Some(_)) => CrossingDirection::Falling,
        _ => CrossingDirection::Unspecified,
    };
    let list = args.list;
    let (source, now_ms) = list.open().await?;
    let client = &source.client;
    let metric = list.metric.clone().unwrap_or_default();
    let mut threshold = None;
    if let Some(stated) = args.above.or(args.below) {
        let highest = highest_series(client, &metric).await?;
        threshold = Some(threshold::value_for(stated, client, highest).await?);
    }
    let ask = async |page_size, page_token| {
        let request = ListRisksRequest {
            metric: metric.clone(),
            threshold,
            horizon: Some(duration(args.horizon)),
            hold: args.hold.map(duration),
            direction: direction.into(),
            filter: list.filter.clone().unwrap_or_default(),
            page_size,
            page_token,
        };
        Ok(client.fleet().list_risks(request).await?.into_inner())
    };
    let pages = (list.pages(&source, ask, |page| {
        (
            page.unjudged.unwrap_or_default().waiting,
            &page.next_page_token,
        )
    }))
    .await?;
    match &list.csv {
        Some(path) => write_file(path, &as_csv(&pages)?),
        None if list.json => print_json(&pages[0]),
        None => print(attention::risks(&pages[0], args.horizon, now_ms)),
    }
}
