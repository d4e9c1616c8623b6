//! `loadcast rank`.

use anyhow::Result;

use crate::{
    cli::{
        flags::RankingFlags,
        render::{
            candidates,
            output::{print, print_json},
        },
    },
    client::Client,
    import::Names,
    proto::{self, HostQuery, RankHostsRequest, WatchHostsRequest, time::duration},
    series::time::parse_duration,
};

#[derive(clap::Args)]
pub struct Args {
    /// What to compare by
    #[arg(long, default_value = "cpu", value_name = "NAME")]
    metric: String,
    /// A candidate. It can be repeated [default: all that report the metric]
    #[arg(long = "host", value_name = "NAME")]
    hosts: Vec<String>,
    /// The span over which load is averaged [default: 12 steps]
    #[arg(long, value_parser = parse_duration, value_name = "DURATION")]
    horizon: Option<i64>,
    /// A host's size in any one unit, such as cores. It can be repeated
    #[arg(long = "capacity", value_parser = parse_capacity, value_name = "HOST=SIZE")]
    capacities: Vec<(String, f64)>,
    /// Learns each host's capacity from this metric of its traffic, such as requests
    #[arg(long, value_name = "NAME")]
    traffic_metric: Option<String>,
    /// Keeps printing the ranking as it changes
    #[arg(long, conflicts_with = "file")]
    watch: bool,
    #[command(flatten)]
    ranking: RankingFlags,
}

fn parse_capacity(text: &str) -> Result<(String, f64), String> {
    let parsed = text
        .rsplit_once('=')
        .and_then(|(host, size)| Some((host.to_owned(), size.parse().ok()?)));
    parsed.ok_or_else(|| "write it like web-1=8".to_owned())
}

pub async fn show(client: &Client, query: HostQuery, json: bool) -> Result<()> {
    let reply = client
        .recommend()
        .rank_hosts(RankHostsRequest { query: Some(query) })
        .await?
        .into_inner();
    if json {
        print_json(&reply)
    } else {
        candidates::show("host", &reply.candidates)
    }
}

pub async fn run(args: Args) -> Result<()> {
    let source = args
        .ranking
        .source
        .open(&Names {
            // With traffic, a file's other metrics are needed too.
            metric: args.traffic_metric.is_none().then(|| args.metric.clone()),
            ..Names::default()
        })
        .await?;
    let objective = args.ranking.objective();
    let model = args.ranking.model.spec();
    let query = HostQuery {
        hosts: args.hosts,
        metric: args.metric,
        horizon: args.horizon.map(duration),
        objective,
        model,
        capacities: args.capacities.into_iter().collect(),
        traffic_metric: args.traffic_metric.unwrap_or_default(),
    };
    if !args.watch {
        return show(&source.client, query, args.ranking.json).await;
    }
    let request = WatchHostsRequest {
        query: Some(query),
        min_interval: None,
    };
    let mut updates = source
        .client
        .recommend()
        .watch_hosts(request)
        .await?
        .into_inner();
    while let Some(update) = updates.message().await? {
        if args.ranking.json {
            print(proto::json::to_value(&update)?)?;
        } else {
            candidates::show("host", &update.candidates).and_then(|()| print(""))?;
        }
    }
    Ok(())
}
