//! `loadcast when`.

use anyhow::{Context, Result};

use super::forecast::describe_basis;
use crate::{
    cli::{
        flags::ModelFlags,
        render::output::{self, print, print_json},
        selection,
        source::Source,
        threshold,
    },
    import::Names,
    proto::{
        CrossingDirection, ForecastCrossingRequest,
        time::{duration, timestamp_ms},
    },
    series::{
        number::format_number,
        time::{format_duration, parse_duration},
        unit::Threshold,
    },
};

#[derive(clap::Args)]
pub struct Args {
    /// Asks when the series rises to this, such as 0.9, 90%, 8GiB or 250ms
    #[arg(
        long,
        value_name = "VALUE",
        value_parser = Threshold::parse,
        allow_hyphen_values = true,
        required_unless_present = "below"
    )]
    above: Option<Threshold>,
    /// Asks when it falls to this
    #[arg(
        long,
        value_name = "VALUE",
        value_parser = Threshold::parse,
        allow_hyphen_values = true,
        conflicts_with = "above"
    )]
    below: Option<Threshold>,
    /// How far to look, up to 90d
    #[arg(long, default_value = "1d", value_parser = parse_duration, value_name = "DURATION")]
    horizon: i64,
    /// Counts a crossing only once it has lasted this long, as an alert's `for` does
    #[arg(long, alias = "for", value_parser = parse_duration, value_name = "DURATION")]
    hold: Option<i64>,
    /// Prints the server's reply as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    model: ModelFlags,
    #[command(flatten)]
    names: Names,
    #[command(flatten)]
    source: Source,
}

pub async fn run(args: Args) -> Result<()> {
    let (source, key) = args.source.open_series(&args.names).await?;
    let (direction, side) = if args.above.is_some() {
        (CrossingDirection::Rising, "above")
    } else {
        (CrossingDirection::Falling, "below")
    };
    let stated = args
        .above
        .or(args.below)
        .context("give --above or --below")?;
    let threshold = threshold::value_for(stated, &source.client, Some(key.clone())).await?;
    let horizon = Some(duration(args.horizon));
    let model = args.model.spec();
    let request = ForecastCrossingRequest {
        key: Some(key.clone()),
        threshold,
        direction: direction.into(),
        horizon,
        model,
        hold: args.hold.map(duration),
    };
    let reply = source
        .client
        .forecast()
        .forecast_crossing(request)
        .await?
        .into_inner();
    if args.json {
        return print_json(&reply);
    }
    let basis = reply.basis.unwrap_or_default();
    let within = format_duration(args.horizon);
    let now = format!(
        "{} {} is at {}",
        selection::subject(&key),
        key.metric,
        format_number(reply.present_value)
    );
    let held = args.hold.map_or(String::new(), |hold_ms| {
        format!(" for {}", format_duration(hold_ms))
    });
    if reply.already_crossed {
        print(format!("{now}, already at or {side} {threshold}{held}."))?;
        return print(describe_basis(&basis));
    }
    print(format!(
        "{now}. The chance that it goes {side} {threshold}{held} within {within} is {:.0}%.",
        100.0 * reply.probability
    ))?;
    for (label, time) in [
        ("As likely as not", reply.likely_time),
        ("Expected", reply.expected_time),
        ("At the earliest", reply.earliest_time),
    ] {
        let lead = time
            .zip(basis.origin)
            .map(|(time, origin)| format_duration(timestamp_ms(time) - timestamp_ms(origin)));
        print(
            lead.map_or(format!("{label}: not within {within}"), |lead| {
                format!("{label}: in {lead}, at {} UTC", output::time(time))
            }),
        )?;
    }
    print(describe_basis(&basis))
}
