//! `loadcast anomalies`.

use anyhow::Result;

use crate::{
    cli::{
        connection::Connection,
        render::{
            attention,
            output::{print, print_json},
        },
    },
    engine::now_ms,
    proto::{ListAnomaliesRequest, time::timestamp},
    series::time::parse_duration,
};

/// The flags of a list over the whole fleet.
#[derive(clap::Args)]
pub struct ListFlags {
    /// Keeps the series of this metric
    #[arg(long, value_name = "NAME")]
    pub metric: Option<String>,
    /// Keeps the series with a name that contains this text
    #[arg(long, value_name = "TEXT")]
    pub filter: Option<String>,
    /// Lists at most this many
    #[arg(long, default_value_t = 50, value_parser = clap::value_parser!(u32).range(1..=1000), value_name = "N")]
    pub top: u32,
    /// Prints the server's reply as JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub connection: Connection,
}

#[derive(clap::Args)]
pub struct Args {
    /// Also lists the episodes that ended within this time, such as 12h; they are kept for 30d
    #[arg(long, value_parser = parse_duration, value_name = "DURATION")]
    since: Option<i64>,
    #[command(flatten)]
    list: ListFlags,
}

pub async fn run(Args { since, list: args }: Args) -> Result<()> {
    let request = ListAnomaliesRequest {
        since: since.map(|ago_ms| timestamp(now_ms() - ago_ms)),
        metric: args.metric.unwrap_or_default(),
        filter: args.filter.unwrap_or_default(),
        page_size: args.top,
        page_token: String::new(),
    };
    let client = args.connection.client()?;
    let reply = client.fleet().list_anomalies(request).await?.into_inner();
    if args.json {
        return print_json(&reply);
    }
    print(attention::anomalies(&reply, now_ms()))
}
