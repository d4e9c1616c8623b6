//! `loadcast forecast`.

use std::path::PathBuf;

use anyhow::{Result, bail, ensure};
use console::style;

use crate::{
    cli::{
        backfill::Backfill,
        flags::ModelFlags,
        render::{
            chart,
            output::{self, note, print, print_json, progress, write_file},
            svg,
            tidy::Table,
        },
        selection,
        source::Source,
    },
    client::Client,
    import::{Names, PARTS},
    models::DEFAULT_LEVELS,
    proto::{
        Basis, Estimate, ForecastHitRatioRequest, ForecastMediumTermRequest,
        ForecastPatternRequest, ForecastShortTermRequest, ReadHistoryRequest, SeriesKey,
        time::{duration, duration_ms, timestamp},
    },
    series::{
        Sample,
        number::format_number,
        time::{DAY_MS, format_duration, parse_duration},
    },
};

/// A longer table shows only every so many of its rows.
const MAX_ROWS: usize = 32;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    ask: Ask,
    /// Forecasts every series that the names pick, as one table
    #[arg(long, conflicts_with_all = ["json", "svg"])]
    all: bool,
    /// Writes a row for each estimate, to this file or else to standard output
    #[arg(long, num_args = 0..=1, default_missing_value = "-", value_name = "FILE", conflicts_with = "json")]
    csv: Option<PathBuf>,
    /// Draws the history, the forecast and its band into this file
    #[arg(long, value_name = "FILE", conflicts_with = "json")]
    svg: Option<PathBuf>,
    #[command(flatten)]
    names: Names,
    #[command(flatten)]
    backfill: Backfill,
    #[command(flatten)]
    source: Source,
}

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Kind {
    /// The next seconds or minutes, step by step
    Short,
    /// The next hours, as means over segments that double in length
    Pattern,
    /// The next days, by time of day
    Medium,
    /// A cache's next windows of requests
    HitRatio,
}

/// The flags that say what to forecast.
#[derive(clap::Args, Default)]
pub struct Reach {
    /// The kind of forecast [default: the one that the other flags belong to, or hit-ratio for a
    /// cache, or short]
    #[arg(long)]
    kind: Option<Kind>,
    /// Short: how far to look, such as 30s or 15m [default: 12 steps of the series]
    #[arg(long, value_parser = parse_duration, value_name = "DURATION")]
    pub horizon: Option<i64>,
    /// Medium: how many days to look ahead, from 1 to 90 [default: 1]
    #[arg(long, value_name = "N")]
    pub days: Option<u32>,
    /// Pattern: the first segment's length [default: 1h]
    #[arg(long, value_parser = parse_duration, value_name = "DURATION")]
    pub baseline: Option<i64>,
    /// Pattern: how many segments [default: 5]
    #[arg(long, value_name = "N")]
    pub segments: Option<u32>,
    /// Hit ratio: how many windows ahead [default: 4]
    #[arg(long, value_name = "N")]
    pub windows: Option<u32>,
}

impl Reach {
    pub fn kind(&self, key: &SeriesKey) -> Result<Kind> {
        let implied = [
            (Kind::Short, "--horizon", self.horizon.is_some()),
            (Kind::Medium, "--days", self.days.is_some()),
            (Kind::Pattern, "--baseline", self.baseline.is_some()),
            (Kind::Pattern, "--segments", self.segments.is_some()),
            (Kind::HitRatio, "--windows", self.windows.is_some()),
        ];
        let mut given = implied.into_iter().filter(|flag| flag.2).peekable();
        let kind =
            self.kind
                .or(given.peek().map(|flag| flag.0))
                .unwrap_or(if cache_of(key).is_empty() {
                    Kind::Short
                } else {
                    Kind::HitRatio
                });
        if let Some((_, flag, _)) = given.find(|flag| flag.0 != kind) {
            bail!(
                "{flag} does not go with a {} forecast; see `loadcast forecast --help`",
                format!("{kind:?}").to_lowercase()
            );
        }
        Ok(kind)
    }
}

#[derive(clap::Args, Default)]
pub struct Ask {
    #[command(flatten)]
    reach: Reach,
    /// Medium: the length of each estimate [default: 1h]
    #[arg(long, value_parser = parse_duration, value_name = "DURATION", requires = "days")]
    resolution: Option<i64>,
    /// The quantile levels to give [default: 0.1,0.5,0.9]
    #[arg(long, value_delimiter = ',', value_name = "LEVELS")]
    quantiles: Vec<f64>,
    /// Prints the server's reply as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    model: ModelFlags,
}

pub async fn history(
    client: &Client,
    key: &SeriesKey,
    range_ms: std::ops::Range<i64>,
) -> Result<Vec<Sample>> {
    let [start, end] = [range_ms.start, range_ms.end].map(|time_ms| Some(timestamp(time_ms)));
    let mut pages = client
        .series()
        .read_history(ReadHistoryRequest {
            key: Some(key.clone()),
            start,
            end,
            max_points: 0,
        })
        .await?
        .into_inner();
    let mut samples = Vec::new();
    while let Some(page) = pages.message().await? {
        samples.extend(
            page.times_ms
                .into_iter()
                .zip(page.values)
                .map(|(time_ms, value)| Sample { time_ms, value }),
        );
    }
    Ok(samples)
}

fn estimate_table(estimates: &[Estimate], levels: &[f64]) -> String {
    let titles: Vec<String> = levels.iter().map(|level| format!("q{level}")).collect();
    let header: Vec<&str> = ["from (UTC)", "for", "expected"]
        .into_iter()
        .chain(titles.iter().map(String::as_str))
        .collect();
    let row = |estimate: &Estimate| {
        let times = [
            output::time(estimate.start),
            format_duration(estimate.length.map_or(0, duration_ms)),
        ];
        times
            .into_iter()
            .chain(
                [estimate.value]
                    .iter()
                    .chain(&estimate.quantiles)
                    .copied()
                    .map(format_number),
            )
            .collect()
    };
    let stride = estimates.len().div_ceil(MAX_ROWS).max(1);
    let table = output::table(
        &header,
        &estimates
            .iter()
            .step_by(stride)
            .map(row)
            .collect::<Vec<_>>(),
        1,
    );
    if stride == 1 {
        table
    } else {
        format!("{table}\n(one row in {stride}; --json gives all)")
    }
}

pub fn describe_basis(basis: &Basis) -> String {
    let weights = basis.models.iter().filter(|model| model.weight >= 0.005);
    let models: Vec<String> = weights
        .map(|model| format!("{} {:.0}%", model.name, 100.0 * model.weight))
        .collect();
    let warnings = basis
        .warnings
        .iter()
        .map(|warning| format!("\n{} {warning}", style("Warning:").yellow()));
    let schedules = basis
        .schedules
        .iter()
        .map(|own| format!("\nSchedule: it {own}"));
    let events = basis.events.iter().map(|name| format!("\nEvent: {name}"));
    format!(
        "Models: {}{}{}{}",
        models.join(", "),
        schedules.collect::<String>(),
        events.collect::<String>(),
        warnings.collect::<String>()
    )
}

/// A forecast as it is shown.
struct Shown {
    headline: String,
    /// What is drawn.
    path: Vec<Estimate>,
    /// What is listed.
    rows: Vec<Estimate>,
    basis: Option<Basis>,
}

impl Shown {
    fn add_to(&self, table: &mut Table, key: &SeriesKey) {
        let warnings = self.basis.iter().flat_map(|basis| &basis.warnings);
        let warnings = Vec::from_iter(warnings.map(String::as_str)).join("; ");
        for estimate in &self.path {
            let seconds = estimate.length.map(|own| duration_ms(own) as f64 / 1000.0);
            let values = [estimate.value]
                .into_iter()
                .chain(estimate.quantiles.clone());
            (table.names(Some(key)).time(estimate.start))
                .numbers([seconds].into_iter().chain(values.map(Some)))
                .text(&warnings)
                .end_row();
        }
    }
}

fn cache_of(key: &SeriesKey) -> &str {
    selection::parts(key)[3]
}

impl Ask {
    pub fn of(kind: Kind) -> Self {
        Self {
            reach: Reach {
                kind: Some(kind),
                ..Reach::default()
            },
            ..Self::default()
        }
    }

    /// Prints the reply and gives `None` if JSON is wanted.
    fn unless_json<M: prost::Message>(&self, reply: tonic::Response<M>) -> Result<Option<M>> {
        if self.json {
            print_json(reply.get_ref()).map(|()| None)
        } else {
            Ok(Some(reply.into_inner()))
        }
    }

    async fn fetch(&self, client: &Client, key: &SeriesKey) -> Result<Option<Shown>> {
        let kind = self.reach.kind(key)?;
        let cache = cache_of(key).to_owned();
        let key = Some(key.clone());
        let model = self.model.spec();
        let quantile_levels = self.quantiles.clone();
        Ok(match kind {
            Kind::Pattern => {
                let baseline = self.reach.baseline.map(duration);
                let segment_count = self.reach.segments.unwrap_or(0);
                let request = ForecastPatternRequest {
                    key,
                    baseline,
                    segment_count,
                    model,
                    quantile_levels,
                };
                self.unless_json(client.forecast().forecast_pattern(request).await?)?
                    .map(|reply| {
                        let whole = reply.cumulative.last().cloned().unwrap_or_default();
                        let span = format_duration(whole.length.map_or(0, duration_ms));
                        let headline = format!(
                            "a mean of {} over the next {span}",
                            format_number(whole.value)
                        );
                        Shown {
                            headline,
                            path: reply.segments.clone(),
                            rows: reply.segments,
                            basis: reply.basis,
                        }
                    })
            }
            Kind::HitRatio => {
                ensure!(
                    !cache.is_empty(),
                    "only a cache has a hit ratio; name one with --cache"
                );
                let request = ForecastHitRatioRequest {
                    cache,
                    window_count: self.reach.windows.unwrap_or(4),
                    model,
                    quantile_levels,
                };
                self.unless_json(client.forecast().forecast_hit_ratio(request).await?)?
                    .map(|reply| {
                        let headline =
                            format!("the next windows of {} requests", reply.window_size);
                        Shown {
                            headline,
                            path: reply.estimates.clone(),
                            rows: reply.estimates,
                            basis: reply.basis,
                        }
                    })
            }
            Kind::Short => {
                let request = ForecastShortTermRequest {
                    key,
                    horizon: self.reach.horizon.map(duration),
                    model,
                    quantile_levels,
                };
                self.unless_json(client.forecast().forecast_short_term(request).await?)?
                    .map(|reply| {
                        let now = format_number(reply.tracked_value);
                        let trend = format!("{:?}", reply.trend()).to_lowercase();
                        let headline =
                            format!("now {now}, {trend}, noise index {:.2}", reply.noise_index);
                        Shown {
                            headline,
                            path: reply.estimates.clone(),
                            rows: reply.estimates,
                            basis: reply.basis,
                        }
                    })
            }
            Kind::Medium => {
                let days = self.reach.days.unwrap_or(1);
                let resolution = self.resolution.map(duration);
                let request = ForecastMediumTermRequest {
                    key,
                    days,
                    resolution,
                    model,
                    quantile_levels,
                };
                self.unless_json(client.forecast().forecast_medium_term(request).await?)?
                    .map(|reply| {
                        let slots = reply
                            .estimates
                            .iter()
                            .filter(|_| days <= 1 || resolution.is_some());
                        let rows = slots.chain(&reply.days).cloned().collect();
                        Shown {
                            headline: format!(
                                "the next {}",
                                format_duration(reply.days.len() as i64 * DAY_MS)
                            ),
                            path: reply.estimates,
                            rows,
                            basis: reply.basis,
                        }
                    })
            }
        })
    }

    pub async fn show(&self, client: &Client, key: &SeriesKey) -> Result<()> {
        match self.fetch(client, key).await? {
            Some(shown) => self.print(client, key, shown).await,
            None => Ok(()),
        }
    }

    fn levels(&self) -> &[f64] {
        if self.quantiles.is_empty() {
            &DEFAULT_LEVELS
        } else {
            &self.quantiles
        }
    }

    fn tidy_table(&self) -> Table {
        let levels = self.levels().iter().map(|level| format!("q{level}"));
        let titles = PARTS
            .into_iter()
            .chain(["time", "seconds", "value"])
            .map(str::to_owned);
        Table::new(titles.chain(levels).chain(["warnings".to_owned()]))
    }

    async fn print(&self, client: &Client, key: &SeriesKey, shown: Shown) -> Result<()> {
        print(format!(
            "{}: {}\n",
            style(format!("{} {}", selection::subject(key), key.metric)).bold(),
            shown.headline
        ))?;
        print(chart::draw(
            &history(client, key, chart::past_ms(&shown.path)).await?,
            &shown.path,
        ))?;
        print(format!(
            "\n{}\n",
            estimate_table(&shown.rows, self.levels())
        ))?;
        print(describe_basis(&shown.basis.unwrap_or_default()))
    }
}

/// One series that cannot be forecast is named, and does not stop the others.
async fn forecast_all(args: &Args, client: &Client, keys: &[SeriesKey]) -> Result<()> {
    ensure!(
        !keys.is_empty(),
        "there is no series yet; load one with `loadcast import FILE`"
    );
    let bar = progress("Forecasting", Some(keys.len() as u64));
    let (mut table, mut failures) = (args.ask.tidy_table(), 0);
    for key in keys {
        match args.ask.fetch(client, key).await {
            Ok(shown) => shown.iter().for_each(|own| own.add_to(&mut table, key)),
            // Without a server, each of the others would fail in turn.
            Err(error)
                if error
                    .downcast_ref()
                    .is_some_and(|own: &tonic::Status| own.code() == tonic::Code::Unavailable) =>
            {
                return Err(error);
            }
            Err(error) => {
                failures += 1;
                let cause = error
                    .downcast_ref()
                    .map_or(format!("{error:#}"), |own: &tonic::Status| {
                        own.message().to_owned()
                    });
                bar.suspend(|| {
                    note(format!(
                        "Left out {} {}: {cause}",
                        selection::subject(key),
                        key.metric
                    ))
                });
            }
        }
        bar.inc(1);
    }
    drop(bar);
    ensure!(failures < keys.len(), "no series could be forecast");
    write_file(
        args.csv.as_deref().unwrap_or("-".as_ref()),
        &table.finish()?,
    )
}

pub async fn run(args: Args) -> Result<()> {
    let mut names = args.names.clone();
    if args.backfill.prometheus.is_some() {
        // A query's results may have no name, and a sum has no host.
        names.metric.get_or_insert("value".to_owned());
        if !args.all && names.client.is_none() {
            names.host.get_or_insert("query".to_owned());
        }
    }
    let source = args.source.open_or_query(&args.backfill, &names).await?;
    let client = &source.client;
    // The series of a file or a query were already picked or renamed by the flags.
    if source.is_own() {
        names = Names::default();
    }
    if args.all {
        return forecast_all(&args, client, &names.matching(client, usize::MAX).await?).await;
    }
    let key = names.only(client).await?;
    let Some(shown) = args.ask.fetch(client, &key).await? else {
        return Ok(());
    };
    if let Some(path) = &args.svg {
        let past = history(client, &key, chart::past_ms(&shown.path)).await?;
        let title = format!("{} {}", selection::subject(&key), key.metric);
        write_file(
            path,
            &svg::of_forecast(&title, &past, &shown.path, args.ask.levels()),
        )?;
    }
    match &args.csv {
        Some(path) => {
            let mut table = args.ask.tidy_table();
            shown.add_to(&mut table, &key);
            write_file(path, &table.finish()?)
        }
        None if args
            .svg
            .as_ref()
            .is_some_and(|path| path.as_os_str() == "-") =>
        {
            Ok(())
        }
        None => args.ask.print(client, &key, shown).await,
    }
}
