//! `loadcast recommend` and `loadcast rank`.

use anyhow::{Context, Result};

use super::{
    models::ModelFlags,
    names::Names,
    output::{self, print, print_json},
    source::Source,
    table::parse_instant,
};
use crate::{
    client::Client,
    proto::{
        self, Candidate, DailyWindow, HostQuery, RankHostsRequest, RecommendProvidersRequest, Requirement,
        WatchHostsRequest,
        requirement::Bound,
        time::{duration, timestamp},
    },
    series::{number::format_number, time::parse_duration},
};

#[derive(Clone, Copy, clap::ValueEnum)]
enum Objective {
    Minimize,
    Maximize,
}

#[derive(clap::Args)]
struct Common {
    /// Which way the metric is better [default: as its rule says]
    #[arg(long)]
    objective: Option<Objective>,
    /// Prints the server's reply as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    model: ModelFlags,
    #[command(flatten)]
    source: Source,
}

impl Common {
    fn objective(&self) -> i32 {
        match self.objective {
            None => proto::Objective::Unspecified,
            Some(Objective::Minimize) => proto::Objective::Minimize,
            Some(Objective::Maximize) => proto::Objective::Maximize,
        }
        .into()
    }
}

#[derive(clap::Args)]
pub struct RecommendArgs {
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
    /// The hours of use each day, such as 18:00-23:00, in the zone that --time-zone names [default: all]
    #[arg(long, value_name = "HH:MM-HH:MM")]
    window: Option<String>,
    /// When use begins [default: where the measurements end]
    #[arg(long, value_parser = parse_instant, value_name = "TIME")]
    from: Option<i64>,
    /// Also gives each candidate's chance of averaging at least this
    #[arg(long, value_name = "VALUE", allow_negative_numbers = true)]
    at_least: Option<f64>,
    /// Also gives each candidate's chance of averaging at most this
    #[arg(long, value_name = "VALUE", allow_negative_numbers = true, conflicts_with = "at_least")]
    at_most: Option<f64>,
    #[command(flatten)]
    common: Common,
}

#[derive(clap::Args)]
pub struct RankArgs {
    /// What to compare by
    #[arg(long, default_value = "cpu", value_name = "NAME")]
    metric: String,
    /// A candidate. It can be repeated [default: all that report the metric]
    #[arg(long = "host", value_name = "NAME")]
    hosts: Vec<String>,
    /// The span over which load is averaged [default: 12 steps]
    #[arg(long, value_parser = parse_duration, value_name = "DURATION")]
    horizon: Option<i64>,
    /// Keeps printing the ranking as it changes
    #[arg(long, conflicts_with = "file")]
    watch: bool,
    #[command(flatten)]
    common: Common,
}

fn show(subject: &str, candidates: &[Candidate]) -> Result<()> {
    let percent = |share: f64| format!("{:.0}%", 100.0 * share);
    let with_requirement = candidates.iter().any(|candidate| candidate.probability_meets.is_some());
    let row = |candidate: &Candidate| {
        let figures = candidate
            .estimate
            .iter()
            .flat_map(|estimate| [Some(&estimate.value), estimate.quantiles.first(), estimate.quantiles.last()]);
        let figures =
            figures.flatten().map(|value| format_number(*value)).chain(std::iter::repeat("-".to_owned())).take(3);
        let meets = with_requirement.then(|| candidate.probability_meets.map_or("-".to_owned(), percent));
        let names = [candidate.name.clone(), format!("{:?}", candidate.evidence()).to_lowercase()];
        names
            .into_iter()
            .chain(figures)
            .chain([candidate.probability_best, candidate.weight].map(percent))
            .chain(meets)
            .collect()
    };
    let header = [subject, "evidence", "expected", "q0.1", "q0.9", "best", "share", "meets"];
    print(output::table(
        &header[..7 + usize::from(with_requirement)],
        &candidates.iter().map(row).collect::<Vec<_>>(),
        2,
    ))?;
    for candidate in candidates {
        let warnings = candidate.basis.iter().flat_map(|basis| &basis.warnings);
        warnings
            .filter(|warning| !warning.starts_with("stale"))
            .try_for_each(|warning| print(format!("{}: {warning}", candidate.name)))?;
    }
    Ok(())
}

pub async fn show_providers(client: &Client, request: RecommendProvidersRequest, json: bool) -> Result<()> {
    let reply = client.recommend().recommend_providers(request).await?.into_inner();
    if json { print_json(&reply) } else { show("provider", &reply.candidates) }
}

pub async fn show_hosts(client: &Client, query: HostQuery, json: bool) -> Result<()> {
    let reply = client.recommend().rank_hosts(RankHostsRequest { query: Some(query) }).await?.into_inner();
    if json { print_json(&reply) } else { show("host", &reply.candidates) }
}

pub async fn recommend(args: RecommendArgs) -> Result<()> {
    let window = args.window.as_ref().map(|text| {
        let (start, end) =
            text.split_once('-').with_context(|| format!("--window is {text:?}; write it like 18:00-23:00"))?;
        anyhow::Ok(DailyWindow {
            start: start.to_owned(),
            end: end.to_owned(),
            time_zone: args.common.source.zone().name().to_owned(),
        })
    });
    let bound = args.at_least.map(Bound::AtLeast).or(args.at_most.map(Bound::AtMost));
    let request = RecommendProvidersRequest {
        client: args.client.clone(),
        metric: args.metric.clone(),
        providers: args.providers,
        usage_duration: args.duration.map(duration),
        usage_window: window.transpose()?,
        start: args.from.map(timestamp),
        objective: args.common.objective(),
        model: args.common.model.spec(),
        requirement: Some(Requirement { bound }),
    };
    // Other clients' rows are loaded too, since they tell about providers that this one never measured.
    let names = Names { metric: Some(args.metric), default_client: Some(args.client), ..Names::default() };
    show_providers(&args.common.source.open(&names).await?.client, request, args.common.json).await
}

pub async fn rank(args: RankArgs) -> Result<()> {
    let source = args.common.source.open(&Names { metric: Some(args.metric.clone()), ..Names::default() }).await?;
    let (objective, model) = (args.common.objective(), args.common.model.spec());
    let query =
        HostQuery { hosts: args.hosts, metric: args.metric, horizon: args.horizon.map(duration), objective, model };
    if !args.watch {
        return show_hosts(&source.client, query, args.common.json).await;
    }
    let request = WatchHostsRequest { query: Some(query), min_interval: None };
    let mut updates = source.client.recommend().watch_hosts(request).await?.into_inner();
    while let Some(update) = updates.message().await? {
        if args.common.json {
            print(proto::json::to_value(&update)?)?;
        } else {
            show("host", &update.candidates).and_then(|()| print(""))?;
        }
    }
    Ok(())
}
