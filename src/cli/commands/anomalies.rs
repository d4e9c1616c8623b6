//! `loadcast anomalies`.

use anyhow::Result;

use crate::{
    cli::{
        fleet_list::ListFlags,
        render::{
            attention,
            output::{print, print_json, write_file},
            tidy::Table,
        },
    },
    import::PARTS,
    proto::{ListAnomaliesRequest, ListAnomaliesResponse, time::timestamp},
    series::time::parse_duration,
};

#[derive(clap::Args)]
pub struct Args {
    /// Also lists the episodes that ended within this time, such as 12h; they are kept for 30d
    #[arg(long, value_parser = parse_duration, value_name = "DURATION")]
    since: Option<i64>,
    #[command(flatten)]
    list: ListFlags,
}

fn as_csv(pages: &[ListAnomaliesResponse]) -> Result<String> {
    let titles = [
        "kind",
        "since",
        "until",
        "value",
        "expected_low",
        "expected_high",
        "severity",
        "group",
    ];
    let mut table = Table::new(PARTS.into_iter().chain(titles));
    for own in pages.iter().flat_map(|page| &page.anomalies) {
        table
            .names(own.key.as_ref())
            .text(attention::state(own.kind()))
            .time(own.since)
            .time(own.until)
            .numbers([Some(own.value), own.expected_low, own.expected_high])
            .numbers([Some(own.severity), own.group.map(f64::from)])
            .end_row();
    }
    table.finish()
}

pub async fn run(Args { since, list }: Args) -> Result<()> {
    let (source, now_ms) = list.open().await?;
    let ask = async |page_size, page_token| {
        let request = ListAnomaliesRequest {
            since: since.map(|ago_ms| timestamp(now_ms - ago_ms)),
            metric: list.metric.clone().unwrap_or_default(),
            filter: list.filter.clone().unwrap_or_default(),
            page_size,
            page_token,
        };
        Ok(source
            .client
            .fleet()
            .list_anomalies(request)
            .await?
            .into_inner())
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
        None => print(attention::anomalies(&pages[0], now_ms)),
    }
}
