//! `loadcast backtest`.

use std::path::PathBuf;

use anyhow::{Context, Result};

use super::forecast::{Kind, Reach, history};
use crate::{
    cli::{
        flags::parse_parameter,
        render::{
            output::{self, note, print, print_json, progress},
            svg,
        },
        selection,
        source::Source,
    },
    import::Names,
    proto::{
        BacktestReport, BacktestRequest, ForecastKind, ModelComparison, ModelScore, ModelSpec,
        time::duration,
    },
    series::number::{counted, format_number},
};

#[derive(clap::Args)]
pub struct Args {
    /// The models to compare, each with any parameters as in tar:q=10:m=4 [default: auto and a
    /// simple rival]
    #[arg(
        long = "model",
        alias = "models",
        value_delimiter = ',',
        value_parser = parse_model,
        value_name = "MODELS"
    )]
    models: Vec<ModelSpec>,
    /// How many origins to spread over the later half of the series
    #[arg(long, default_value_t = 30, value_name = "N")]
    origins: u32,
    #[command(flatten)]
    reach: Reach,
    /// Prints the report as JSON, with every forecast
    #[arg(long)]
    json: bool,
    /// Draws the forecasts over the outcomes into this file
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    #[command(flatten)]
    names: Names,
    #[command(flatten)]
    source: Source,
}

fn parse_model(text: &str) -> Result<ModelSpec, String> {
    let mut parts = text.split(':');
    let name = parts.next().unwrap_or_default().to_owned();
    Ok(ModelSpec {
        name,
        parameters: parts.map(parse_parameter).collect::<Result<_, _>>()?,
    })
}

fn show(report: &BacktestReport) -> Result<()> {
    let row = |score: &ModelScore| {
        let figures = [
            score.rmse,
            score.mae,
            score.mase,
            score.rmsre,
            score.pinball_loss,
        ]
        .map(|figure| figure.map(format_number));
        let cells = figures
            .into_iter()
            .chain([score.coverage.map(|share| format!("{:.0}%", 100.0 * share))]);
        std::iter::once(score.model.clone())
            .chain(cells.map(|cell| cell.unwrap_or_else(|| "-".to_owned())))
            .collect()
    };
    let header = [
        "model",
        "RMSE",
        "MAE",
        "MASE",
        "RMSRE",
        "pinball",
        "in 80% interval",
    ];
    print(output::table(
        &header,
        &report.scores.iter().map(row).collect::<Vec<_>>(),
        1,
    ))?;
    let first = report.scores.first().cloned().unwrap_or_default();
    print(format!(
        "\n{} from {}.",
        counted(first.outcome_count, "outcome"),
        counted(report.origin_count.into(), "origin")
    ))?;
    if !report.events.is_empty() {
        print(format!("Events: {}", report.events.join(", ")))?;
    }
    if report.skipped_origin_count > 0 {
        print(format!(
            "A model lacked history at {} more.",
            report.skipped_origin_count
        ))?;
    }
    if first.zero_outcome_count > 0 {
        print(format!(
            "RMSRE leaves out {} of zero.",
            counted(first.zero_outcome_count, "outcome")
        ))?;
    }
    // The JSON has every pair.
    for ModelComparison {
        first,
        second,
        mean_difference,
        p_value,
    } in report
        .comparisons
        .iter()
        .filter(|pair| pair.first == first.model)
    {
        let verdict = [
            (*p_value >= 0.05, "no different from"),
            (*mean_difference < 0.0, "better than"),
        ]
        .into_iter()
        .find(|verdict| verdict.0);
        print(format!(
            "{first} is {} {second} (Wilcoxon p = {}).",
            verdict.map_or("worse than", |verdict| verdict.1),
            format_number(*p_value)
        ))?;
    }
    Ok(())
}

pub async fn run(args: Args) -> Result<()> {
    let (source, key) = args.source.open_series(&args.names).await?;
    let kind = match args.reach.kind(&key)? {
        Kind::Short => ForecastKind::ShortTerm,
        Kind::Pattern => ForecastKind::Pattern,
        Kind::Medium => ForecastKind::MediumTerm,
        Kind::HitRatio => ForecastKind::HitRatio,
    };
    let request = BacktestRequest {
        key: Some(key.clone()),
        kind: kind.into(),
        models: args.models,
        origin_count: args.origins,
        horizon: args.reach.horizon.map(duration),
        days: args.reach.days.unwrap_or(0),
        baseline: args.reach.baseline.map(duration),
        segment_count: args.reach.segments.unwrap_or(0),
        window_count: args.reach.windows.unwrap_or(0),
        include_forecasts: args.json || args.svg.is_some(),
    };
    let bar = progress("Backtesting", Some(1000));
    let mut updates = source
        .client
        .analysis()
        .backtest(request)
        .await?
        .into_inner();
    let report = loop {
        let update = updates
            .message()
            .await?
            .context("the server ended the backtest early")?;
        bar.set_position((1000.0 * update.progress) as u64);
        if let Some(report) = update.report {
            break report;
        }
    };
    drop(bar);
    if let Some(path) = &args.svg {
        let samples = history(&source.client, &key, svg::span_ms(&report)).await?;
        let drawing = svg::draw(
            &format!("{} {}", selection::subject(&key), key.metric),
            &samples,
            &report,
        );
        std::fs::write(path, drawing)
            .with_context(|| format!("cannot write {}", path.display()))?;
        note(format!("Wrote {}.", path.display()));
    }
    if args.json {
        print_json(&report)
    } else {
        show(&report)
    }
}
