//! `loadcast plan`.

use std::path::PathBuf;

use anyhow::{Result, bail};

use crate::{
    cli::{
        backfill::Backfill,
        render::{
            output::{print, print_json, progress, write_file},
            plan::Plan,
            plan_report,
        },
        selection,
        source::Source,
    },
    client::Client,
    decide::capacity::{Assumptions, DEFAULT_LEVEL},
    import::Names,
    proto::{PlanCapacityRequest, PlanCapacityResponse, time::duration},
    series::time::parse_duration,
};

/// It sets how often progress moves.
const PAGE_SIZE: u32 = 100;

#[derive(clap::Args)]
pub struct Args {
    /// The metric to plan for [default: the only one]
    #[arg(long, value_name = "NAME")]
    metric: Option<String>,
    /// The hosts, such as web-1 or 'web-*' [default: all]
    #[arg(long, value_name = "PATTERN")]
    host: Option<String>,
    /// How far to plan, up to 90d
    #[arg(long, default_value = "30d", value_parser = parse_duration, value_name = "DURATION")]
    horizon: i64,
    /// The chance that a peak stays within the plan
    #[arg(long, default_value_t = DEFAULT_LEVEL, value_name = "LEVEL")]
    quantile: f64,
    /// Plans for so much more load than is forecast, such as 30% or 0.3
    #[arg(long, default_value = "0", value_parser = parse_share, allow_hyphen_values = true, value_name = "SHARE")]
    growth: f64,
    /// Lists at most this many hosts, the most under- and over-provisioned first
    #[arg(long, default_value_t = 30, value_name = "N")]
    top: usize,
    /// Writes every host as a table, to this file or else to standard output
    #[arg(long, num_args = 0..=1, default_missing_value = "-", value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Writes the plan as one web page that needs nothing else
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    /// Prints the server's replies as one, in JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    backfill: Backfill,
    #[command(flatten)]
    source: Source,
}

fn parse_share(text: &str) -> Result<f64, String> {
    let (number, whole) = text
        .strip_suffix('%')
        .map_or((text, 1.0), |number| (number, 100.0));
    let share = number.trim().parse::<f64>().map(|number| number / whole);
    share.map_err(|_| "give a share, such as 30% or 0.3".to_owned())
}

async fn only_metric(client: &Client) -> Result<String> {
    let hosts = selection::list(client, "", usize::MAX, |key| {
        !selection::parts(key)[0].is_empty()
    })
    .await?;
    let mut metrics: Vec<String> = hosts
        .into_iter()
        .filter_map(|own| Some(own.key?.metric))
        .collect();
    metrics.sort_unstable();
    metrics.dedup();
    match &metrics[..] {
        [metric] => Ok(metric.clone()),
        [] => bail!("no host reports anything yet; load a file with `loadcast import FILE`"),
        several => bail!(
            "pick one of these with --metric: {}",
            several[..several.len().min(20)].join(", ")
        ),
    }
}

async fn all_pages(
    client: &Client,
    mut request: PlanCapacityRequest,
) -> Result<PlanCapacityResponse> {
    let summing = progress("Adding the hosts up", None);
    let mut plan = client
        .fleet()
        .plan_capacity(request.clone())
        .await?
        .into_inner();
    drop(summing);
    let bar = progress("Planning", Some(plan.total_count.into()));
    while !plan.next_page_token.is_empty() {
        bar.set_position(plan.needs.len() as u64);
        request.page_token = plan.next_page_token;
        let page = client
            .fleet()
            .plan_capacity(request.clone())
            .await?
            .into_inner();
        plan.needs.extend(page.needs);
        plan.next_page_token = page.next_page_token;
    }
    Ok(plan)
}

pub async fn run(args: Args) -> Result<()> {
    // A query's results may have no name, and a file's metric is picked or renamed by the flag.
    let unnamed = args.backfill.prometheus.as_ref().map(|_| "load".to_owned());
    let names = Names {
        metric: args.metric.clone().or(unnamed),
        ..Names::default()
    };
    let source = args.source.open_or_query(&args.backfill, &names).await?;
    let metric = match names.metric {
        Some(metric) => metric,
        None => only_metric(&source.client).await?,
    };
    let request = PlanCapacityRequest {
        metric: metric.clone(),
        host: args.host.clone().unwrap_or_default(),
        horizon: Some(duration(args.horizon)),
        quantile: Some(args.quantile),
        growth: args.growth,
        page_size: PAGE_SIZE,
        page_token: String::new(),
    };
    let reply = all_pages(&source.client, request).await?;
    let assumptions = Assumptions {
        horizon_ms: args.horizon,
        level: args.quantile,
        growth: args.growth,
    };
    let plan = Plan::new(&reply, &metric, args.host.as_deref(), assumptions);
    if let Some(path) = &args.report {
        write_file(path, &plan_report::page(&plan))?;
    }
    if let Some(path) = &args.csv {
        write_file(path, &plan.as_csv()?)?;
    }
    match &args.csv {
        Some(path) if path.as_os_str() == "-" => Ok(()),
        _ if args.json => print_json(&reply),
        _ => print(plan.for_terminal(args.top)),
    }
}
