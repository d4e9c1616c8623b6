//! `loadcast risks`.

use anyhow::Result;

use super::anomalies::ListFlags;
use crate::{
    cli::render::{
        attention,
        output::{print, print_json},
    },
    engine::now_ms,
    proto::{CrossingDirection, ListRisksRequest, time::duration},
    series::{number::parse_threshold, time::parse_duration},
};

#[derive(clap::Args)]
pub struct Args {
    /// Asks which series of --metric rise to this, such as 0.9 or 90% [default: the metric's limit]
    #[arg(long, alias = "threshold", value_parser = parse_threshold, value_name = "VALUE", allow_hyphen_values = true, requires = "metric")]
    above: Option<f64>,
    /// Asks which fall to this
    #[arg(long, value_parser = parse_threshold, value_name = "VALUE", allow_hyphen_values = true, requires = "metric", conflicts_with = "above")]
    below: Option<f64>,
    /// How far to look, up to 90d
    #[arg(long, default_value = "30d", value_parser = parse_duration, value_name = "DURATION")]
    horizon: i64,
    #[command(flatten)]
    list: ListFlags,
}

pub async fn run(args: Args) -> Result<()> {
    let direction = match (args.above, args.below) {
        (Some(_), _) => CrossingDirection::Rising,
        (_, Some(_)) => CrossingDirection::Falling,
        _ => CrossingDirection::Unspecified,
    };
    let list = args.list;
    let request = ListRisksRequest {
        metric: list.metric.unwrap_or_default(),
        threshold: args.above.or(args.below),
        horizon: Some(duration(args.horizon)),
        direction: direction.into(),
        filter: list.filter.unwrap_or_default(),
        page_size: list.top,
        page_token: String::new(),
    };
    let client = list.connection.client()?;
    let reply = client.fleet().list_risks(request).await?.into_inner();
    if list.json {
        return print_json(&reply);
    }
    print(attention::risks(&reply, args.horizon, now_ms()))
}
