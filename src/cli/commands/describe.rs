//! `loadcast describe`.

use anyhow::Result;
use console::style;

use crate::{
    cli::{
        render::output::{self, print, print_json},
        selection,
        source::Source,
    },
    import::Names,
    proto::{
        Accuracy, DescribeRequest, DescribeResponse,
        time::{duration_ms, timestamp_ms},
    },
    series::{
        Extent,
        number::{counted, format_number},
        time::format_duration,
    },
};

/// How many of the latest shifts and disruptions are listed.
const LISTED: usize = 10;

#[derive(clap::Args)]
pub struct Args {
    /// Prints the server's reply as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    names: Names,
    #[command(flatten)]
    source: Source,
}

fn daily_profile(reply: &DescribeResponse) -> String {
    let Extent { low, high } = Extent::over(reply.daily_profile.iter().map(|hour| hour.mean));
    let bar = |hour: u32| {
        let found = reply.daily_profile.iter().find(|known| known.hour == hour);
        found.map_or(' ', |known| {
            ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█']
                [((known.mean - low) / (high - low) * 7.0).round() as usize]
        })
    };
    let bars: String = (0..24).flat_map(|hour| [bar(hour); 2]).collect();
    let low = format_number(low);
    let high = format_number(high);
    format!(
        "Mean by hour of the day ({}), from {low} to {high}:\n  {bars}\n  {:12}{:12}{:12}18",
        reply.time_zone, "0", "6", "12"
    )
}

fn events(reply: &DescribeResponse) -> Vec<Vec<String>> {
    let shifts = reply
        .shifts
        .iter()
        .map(|shift| (shift.time, "shift".to_owned(), shift.before, shift.after));
    let disruptions = reply.disruptions.iter().map(|dip| {
        (
            dip.start,
            format!(
                "disruption of {}",
                format_duration(dip.length.map_or(0, duration_ms))
            ),
            dip.baseline,
            dip.level,
        )
    });
    let mut events: Vec<_> = shifts.chain(disruptions).collect();
    events.sort_by_key(|event| event.0.map(timestamp_ms));
    let latest = events
        .split_off(events.len().saturating_sub(LISTED))
        .into_iter();
    latest
        .map(|(time, what, from, to)| {
            vec![
                output::time(time),
                what,
                format_number(from),
                format_number(to),
            ]
        })
        .collect()
}

fn record(reply: &DescribeResponse) -> String {
    let row = |accuracy: &Accuracy| {
        let horizon = accuracy
            .horizon()
            .as_str_name()
            .trim_start_matches("HORIZON_")
            .replace('_', " ")
            .to_lowercase();
        let figures = [accuracy.rmse, accuracy.naive_rmse].map(format_number);
        let shares =
            [accuracy.skill, accuracy.coverage].map(|share| format!("{:.0}%", 100.0 * share));
        [horizon, accuracy.outcome_count.to_string()]
            .into_iter()
            .chain(figures)
            .chain(shares)
            .collect()
    };
    let rows: Vec<Vec<String>> = reply
        .accuracy
        .iter()
        .filter(|accuracy| accuracy.outcome_count > 0)
        .map(row)
        .collect();
    if rows.is_empty() {
        return "No forecast has met its outcome yet; `loadcast backtest` scores the past."
            .to_owned();
    }
    output::table(
        &[
            "live accuracy",
            "outcomes",
            "RMSE",
            "naive RMSE",
            "skill",
            "in 80% interval",
        ],
        &rows,
        1,
    )
}

pub async fn run(args: Args) -> Result<()> {
    let (source, key) = args.source.open_series(&args.names).await?;
    let reply = source
        .client
        .analysis()
        .describe(DescribeRequest {
            key: Some(key.clone()),
        })
        .await?
        .into_inner();
    if args.json {
        return print_json(&reply);
    }
    let summary = reply.series.clone().unwrap_or_default();
    print(format!(
        "{}: {} about {} apart, from {} to {} UTC\n",
        style(format!("{} {}", selection::subject(&key), key.metric)).bold(),
        counted(summary.observation_count, "observation"),
        format_duration(summary.step.map_or(0, duration_ms)),
        output::time(summary.first_time),
        output::time(summary.last_time),
    ))?;
    print(format!(
        "{}\n\n{}",
        reply.findings.join("\n"),
        daily_profile(&reply)
    ))?;
    if !reply.schedules.is_empty() {
        print(format!("\nSchedules:\n  {}", reply.schedules.join("\n  ")))?;
    }
    let events = events(&reply);
    if !events.is_empty() {
        print(format!(
            "\n{}",
            output::table(&["latest changes (UTC)", "", "from", "to"], &events, 2)
        ))?;
    }
    print(format!("\n{}", record(&reply)))
}
