//! `loadcast forecast`.

use anyhow::Result;
use console::style;

use super::{
    chart,
    models::ModelFlags,
    names::{self, Names},
    output::{self, number, print, print_json},
    source::Source,
};
use crate::{
    client::Client,
    engine::DEFAULT_LEVELS,
    proto::{
        Basis, Estimate, ForecastShortTermRequest, ReadHistoryRequest, SeriesKey,
        time::{duration, duration_ms, timestamp},
    },
    series::{
        Sample,
        time::{format_duration, parse_duration},
    },
};

/// A longer table shows only every so many of its rows.
const MAX_ROWS: usize = 24;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    ask: Ask,
    #[command(flatten)]
    names: Names,
    #[command(flatten)]
    source: Source,
}

#[derive(clap::Args, Default)]
pub struct Ask {
    /// How far to look, such as 30s or 15m [default: 12 steps of the series]
    #[arg(long, value_parser = parse_duration, value_name = "DURATION")]
    horizon: Option<i64>,
    /// The quantile levels to give [default: 0.1,0.5,0.9]
    #[arg(long, value_delimiter = ',', value_name = "LEVELS")]
    quantiles: Vec<f64>,
    /// Prints the server's reply as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    model: ModelFlags,
}

async fn history(client: &Client, key: &SeriesKey, range_ms: std::ops::Range<i64>) -> Result<Vec<Sample>> {
    let [start, end] = [range_ms.start, range_ms.end].map(|time_ms| Some(timestamp(time_ms)));
    let mut pages =
        client.series().read_history(ReadHistoryRequest { key: Some(key.clone()), start, end }).await?.into_inner();
    let mut samples = Vec::new();
    while let Some(page) = pages.message().await? {
        samples.extend(page.times_ms.into_iter().zip(page.values).map(|(time_ms, value)| Sample { time_ms, value }));
    }
    Ok(samples)
}

fn estimate_table(estimates: &[Estimate], levels: &[f64]) -> String {
    let levels = if levels.is_empty() { &DEFAULT_LEVELS } else { levels };
    let titles: Vec<String> = levels.iter().map(|level| format!("q{level}")).collect();
    let header: Vec<&str> =
        ["from (UTC)", "for", "expected"].into_iter().chain(titles.iter().map(String::as_str)).collect();
    let row = |estimate: &Estimate| {
        let times = [output::time(estimate.start), format_duration(estimate.length.map_or(0, duration_ms))];
        times.into_iter().chain([estimate.value].iter().chain(&estimate.quantiles).copied().map(number)).collect()
    };
    let stride = estimates.len().div_ceil(MAX_ROWS).max(1);
    let table = output::table(&header, &estimates.iter().step_by(stride).map(row).collect::<Vec<_>>(), 1);
    if stride == 1 { table } else { format!("{table}\n(one row in {stride}; --json gives all)") }
}

fn describe_basis(basis: &Basis) -> String {
    let weights = basis.models.iter().filter(|model| model.weight >= 0.005);
    let models: Vec<String> = weights.map(|model| format!("{} {:.0}%", model.name, 100.0 * model.weight)).collect();
    let warnings = basis.warnings.iter().map(|warning| format!("\n{} {warning}", style("Warning:").yellow()));
    format!("Models: {}{}", models.join(", "), warnings.collect::<String>())
}

impl Ask {
    pub async fn show(&self, client: &Client, key: &SeriesKey) -> Result<()> {
        let request = ForecastShortTermRequest {
            key: Some(key.clone()),
            horizon: self.horizon.map(duration),
            model: self.model.spec(),
            quantile_levels: self.quantiles.clone(),
        };
        let reply = client.forecast().forecast_short_term(request).await?.into_inner();
        if self.json {
            return print_json(&reply);
        }
        let trend = format!("{:?}", reply.trend()).to_lowercase();
        let title = style(format!("{} {}", names::subject(key), key.metric)).bold();
        print(format!(
            "{title}: now {}, {trend}, noise index {:.2}\n",
            number(reply.tracked_value),
            reply.noise_index
        ))?;
        print(chart::draw(&history(client, key, chart::past_ms(&reply.estimates)).await?, &reply.estimates))?;
        print(format!("\n{}\n", estimate_table(&reply.estimates, &self.quantiles)))?;
        print(describe_basis(&reply.basis.unwrap_or_default()))
    }
}

pub async fn run(args: Args) -> Result<()> {
    let source = args.source.open(&args.names).await?;
    // A file's series were already picked or renamed by the flags.
    let names = if args.source.is_file() { &Names::default() } else { &args.names };
    args.ask.show(&source.client, &names.only(&source.client).await?).await
}
