//! `loadcast peak`.

use anyhow::Result;

use super::forecast::describe_basis;
use crate::{
    cli::{
        render::output::{self, print, print_json},
        selection,
        source::Source,
    },
    import::Names,
    proto::{ForecastPeakRequest, time::duration},
    series::{
        number::{format_brief, format_number},
        time::{format_duration, parse_duration},
    },
};

#[derive(clap::Args)]
pub struct Args {
    /// How far to look, up to 90d
    #[arg(long, default_value = "1d", value_parser = parse_duration, value_name = "DURATION")]
    horizon: i64,
    /// Counts a level only where it is held this long, up to 1d
    #[arg(long, alias = "for", value_parser = parse_duration, value_name = "DURATION")]
    hold: Option<i64>,
    /// The quantiles of the peak
    #[arg(
        long,
        value_delimiter = ',',
        default_value = "0.1,0.5,0.9",
        value_name = "LEVELS"
    )]
    quantiles: Vec<f64>,
    /// Prints the server's reply as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    names: Names,
    #[command(flatten)]
    source: Source,
}

pub async fn run(args: Args) -> Result<()> {
    let (source, key) = args.source.open_series(&args.names).await?;
    let request = ForecastPeakRequest {
        key: Some(key.clone()),
        horizon: Some(duration(args.horizon)),
        quantile_levels: args.quantiles.clone(),
        hold: args.hold.map(duration),
    };
    let reply = source
        .client
        .forecast()
        .forecast_peak(request)
        .await?
        .into_inner();
    if args.json {
        return print_json(&reply);
    }
    let peak = reply.estimate.unwrap_or_default();
    let held = args.hold.map_or(String::new(), |hold_ms| {
        format!(" that lasts {}", format_duration(hold_ms))
    });
    print(format!(
        "{} {} is at {}. Its peak{held} within {} is expected at {}, most likely at {} UTC.",
        selection::subject(&key),
        key.metric,
        format_number(reply.present_value),
        format_duration(args.horizon),
        format_number(peak.value),
        output::time(reply.likeliest_time)
    ))?;
    let row = |(level, quantile): (&f64, &f64)| {
        vec![
            format!("q{level}"),
            format_number(*quantile),
            format!("{}%", format_brief(100.0 * (1.0 - level))),
        ]
    };
    let rows: Vec<Vec<String>> = args
        .quantiles
        .iter()
        .zip(&peak.quantiles)
        .map(row)
        .collect();
    print(output::table(
        &["quantile", "peak", "chance of more"],
        &rows,
        1,
    ))?;
    print(describe_basis(&reply.basis.unwrap_or_default()))
}
