//! The flags that say what to forecast, and the call that each kind of forecast makes.

use anyhow::{Result, bail, ensure};

use super::shown::Shown;
use crate::{
    cli::{flags::ModelFlags, render::output::print_json, selection},
    client::Client,
    models::DEFAULT_LEVELS,
    proto::{
        ForecastHitRatioRequest, ForecastMediumTermRequest, ForecastPatternRequest,
        ForecastShortTermRequest, SeriesKey,
        time::{duration, duration_ms},
    },
    series::{
        number::format_number,
        time::{DAY_MS, format_duration, parse_duration},
    },
};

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

    pub(super) async fn fetch(&self, client: &Client, key: &SeriesKey) -> Result<Option<Shown>> {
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
            Some(shown) => shown.print(client, key, self.levels()).await,
            None => Ok(()),
        }
    }

    pub(super) fn levels(&self) -> &[f64] {
        if self.quantiles.is_empty() {
            &DEFAULT_LEVELS
        } else {
            &self.quantiles
        }
    }
}
