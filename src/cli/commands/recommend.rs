//! `loadcast recommend`.

use anyhow::{Context, Result};

use crate::{
    cli::{
        flags::RankingFlags,
        render::{candidates, output::print_json},
    },
    client::Client,
    import::{Names, table::parse_instant},
    proto::{
        DailyWindow, RecommendProvidersRequest, Requirement,
        requirement::Bound,
        time::{duration, timestamp},
    },
    series::time::parse_duration,
};

#[derive(clap::Args)]
pub struct Args {
    /// The client that will use the provider
    #[arg(long, value_name = "NAME")]
    client: String,
    /// What to compare by, such as latency or throughput
    #[arg(long, value_name = "NAME")]
    metric: String,
    /// A candidate. It can be repeated [default: all that the client has measured]
    #[arg(long = "provider", value_name = "NAME")]
    providers: Vec<String>,
    /// How long the client will stay with its choice, up to 7d [default: 1d]
    #[arg(long, value_parser = parse_duration, value_name = "DURATION")]
    duration: Option<i64>,
    /// The hours of use each day, such as 18:00-23:00, in the zone that --time-zone names [default:
    /// all]
    #[arg(long, value_name = "HH:MM-HH:MM")]
    window: Option<String>,
    /// When use begins [default: where the measurements end]
    #[arg(long, value_parser = parse_instant, value_name = "TIME")]
    from: Option<i64>,
    /// Also gives each candidate's chance of averaging at least this
    #[arg(long, value_name = "VALUE", allow_negative_numbers = true)]
    at_least: Option<f64>,
    /// Also gives each candidate's chance of averaging at most this
    #[arg(
        long,
        value_name = "VALUE",
        allow_negative_numbers = true,
        conflicts_with = "at_least"
    )]
    at_most: Option<f64>,
    /// Sets aside providers with a lower share of calls that succeed [default: 0.9 of the best one's]
    #[arg(long, value_name = "SHARE")]
    min_availability: Option<f64>,
    #[command(flatten)]
    ranking: RankingFlags,
}

pub async fn show(client: &Client, request: RecommendProvidersRequest, json: bool) -> Result<()> {
    let reply = client
        .recommend()
        .recommend_providers(request)
        .await?
        .into_inner();
    if json {
        print_json(&reply)
    } else {
        candidates::show("provider", &reply.candidates)
    }
}

pub async fn run(args: Args) -> Result<()> {
    let window = args.window.as_ref().map(|text| {
        let (start, end) = text
            .split_once('-')
            .with_context(|| format!("--window is {text:?}; write it like 18:00-23:00"))?;
        anyhow::Ok(DailyWindow {
            start: start.to_owned(),
            end: end.to_owned(),
            time_zone: args.ranking.source.zone().name().to_owned(),
        })
    });
    let bound = args
        .at_least
        .map(Bound::AtLeast)
        .or(args.at_most.map(Bound::AtMost));
    let request = RecommendProvidersRequest {
        client: args.client.clone(),
        metric: args.metric.clone(),
        providers: args.providers,
        usage_duration: args.duration.map(duration),
        usage_window: window.transpose()?,
        start: args.from.map(timestamp),
        objective: args.ranking.objective(),
        model: args.ranking.model.spec(),
        requirement: Some(Requirement { bound }),
        min_availability: args.min_availability,
    };
    // Other clients' rows are loaded too, since they tell about providers that this one never
    // measured.
    let names = Names {
        metric: Some(args.metric),
        default_client: Some(args.client),
        ..Names::default()
    };
    show(
        &args.ranking.source.open(&names).await?.client,
        request,
        args.ranking.json,
    )
    .await
}
