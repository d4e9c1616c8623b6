//! `loadcast recommend`.

use anyhow::{Context, Result, ensure};

use crate::{
    cli::{
        flags::RankingFlags,
        render::{
            candidates,
            output::{print, print_json},
        },
        threshold,
    },
    client::Client,
    import::{Names, table::parse_instant},
    proto::{
        DailyWindow, Evidence, RecommendProvidersRequest, Requirement, SeriesKey,
        requirement::Bound,
        time::{duration, timestamp},
    },
    series::{time::parse_duration, unit::Threshold},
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
    /// How long the client will stay with its choice, up to 7d [default: 1d, or 7d with --weekdays]
    #[arg(long, value_parser = parse_duration, value_name = "DURATION")]
    duration: Option<i64>,
    /// The hours of use each day, such as 18:00-23:00, in the zone that --time-zone names [default:
    /// all]
    #[arg(long, value_name = "HH:MM-HH:MM")]
    window: Option<String>,
    /// The days of use, such as mon-fri or sat,sun, or from 1 for Monday to 7 [default: all]
    #[arg(long, value_name = "DAYS")]
    weekdays: Option<String>,
    /// When use begins [default: where the measurements end]
    #[arg(long, value_parser = parse_instant, value_name = "TIME")]
    from: Option<i64>,
    /// Ranks by the value that this percentage of single calls reach or better, such as 95 [default: the mean]
    #[arg(long, value_name = "PERCENT")]
    percentile: Option<f64>,
    /// Also gives the chance that the mean, or the --percentile, is at least this, such as 20Mb/s
    #[arg(long, value_parser = Threshold::parse, value_name = "VALUE", allow_negative_numbers = true)]
    at_least: Option<Threshold>,
    /// Also gives the chance that the mean, or the --percentile, is at most this, such as 10s. It is no limit for each call
    #[arg(long, value_parser = Threshold::parse, value_name = "VALUE", allow_negative_numbers = true, conflicts_with = "at_least")]
    at_most: Option<Threshold>,
    /// A provider's price in any one unit. It can be repeated. The cheapest that is likely to meet --at-least or --at-most comes first
    #[arg(long = "price", value_parser = parse_price, value_name = "NAME=PRICE")]
    prices: Vec<(String, f64)>,
    /// Sets aside providers with a lower share of calls that succeed [default: 0.9 of the best one's]
    #[arg(long, value_name = "SHARE")]
    min_availability: Option<f64>,
    #[command(flatten)]
    ranking: RankingFlags,
}

fn parse_price(text: &str) -> Result<(String, f64), &'static str> {
    let parsed = text
        .rsplit_once('=')
        .and_then(|(name, price)| Some((name.to_owned(), price.parse().ok()?)));
    parsed.ok_or("write it like fast=2.5")
}

/// A range may wrap, as in fri-mon.
fn parse_weekdays(text: &str) -> Option<Vec<u32>> {
    const NAMES: [&str; 7] = [
        "monday",
        "tuesday",
        "wednesday",
        "thursday",
        "friday",
        "saturday",
        "sunday",
    ];
    let number_of = |day: &str| {
        let day = day.trim().to_lowercase();
        let by_name = || {
            (1..)
                .zip(NAMES)
                .find(|(_, name)| day.len() >= 2 && name.starts_with(&day))
        };
        day.parse()
            .ok()
            .or_else(|| Some(by_name()?.0))
            .filter(|number: &u32| (1..=7).contains(number))
    };
    let mut days = Vec::new();
    for part in text.split(',') {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        let (first, last) = (number_of(first)?, number_of(last)?);
        days.extend((0..=(last + 7 - first) % 7).map(|later| (first + later - 1) % 7 + 1));
    }
    Some(days)
}

fn window(args: &Args) -> Result<Option<DailyWindow>> {
    let mut window = DailyWindow {
        time_zone: args.ranking.source.zone().name().to_owned(),
        ..DailyWindow::default()
    };
    if let Some(text) = &args.window {
        let (start, end) = text
            .split_once('-')
            .with_context(|| format!("--window is {text:?}; write it like 18:00-23:00"))?;
        (window.start, window.end) = (start.to_owned(), end.to_owned());
    }
    if let Some(text) = &args.weekdays {
        window.weekdays = parse_weekdays(text)
            .with_context(|| format!("--weekdays is {text:?}; write it like mon-fri or sat,sun"))?;
    }
    Ok((args.window.is_some() || args.weekdays.is_some()).then_some(window))
}

/// What the table's figures are about, since a requirement is easily taken for a limit on each call.
fn legend(request: &RecommendProvidersRequest, dates: &[String]) -> String {
    let metric = &request.metric;
    let subject = match request.percentile {
        Some(percent) => format!("the {metric} that {percent}% of single calls reach or better"),
        None => format!("the mean {metric}"),
    };
    let mut legend = format!(
        "The figures are about {subject} in the time of use on {}.",
        dates.join(", ")
    );
    let bound = match request
        .requirement
        .and_then(|requirement| requirement.bound)
    {
        Some(Bound::AtLeast(limit)) => format!("at least {limit}"),
        Some(Bound::AtMost(limit)) => format!("at most {limit}"),
        None => return legend,
    };
    legend += &format!("\n\"meets\" is the chance that this is {bound}.");
    if request.percentile.is_none() {
        legend += " Single calls may be worse; --percentile asks about those.";
    }
    legend
}

pub async fn show(client: &Client, request: RecommendProvidersRequest, json: bool) -> Result<()> {
    let reply = client
        .recommend()
        .recommend_providers(request.clone())
        .await?
        .into_inner();
    if json {
        return print_json(&reply);
    }
    candidates::show("provider", &reply.candidates)?;
    print(format!("\n{}", legend(&request, &reply.dates)))
}

/// A threshold's unit is settled by the pair of a measured provider.
async fn value_of(
    limit: Threshold,
    client: &Client,
    request: &RecommendProvidersRequest,
) -> Result<f64> {
    let mut key = None;
    if limit.has_unit() {
        let reply = client
            .recommend()
            .recommend_providers(request.clone())
            .await?
            .into_inner();
        let measured = reply
            .candidates
            .iter()
            .find(|own| own.evidence() == Evidence::Measured);
        key = measured.map(|own| SeriesKey::pair(&request.client, &own.name, &request.metric));
    }
    threshold::value_for(limit, client, key).await
}

pub async fn run(args: Args) -> Result<()> {
    ensure!(
        args.prices.is_empty() || args.at_least.or(args.at_most).is_some(),
        "--price needs --at-least or --at-most, which says what is good enough"
    );
    let mut request = RecommendProvidersRequest {
        client: args.client.clone(),
        metric: args.metric.clone(),
        usage_window: window(&args)?,
        providers: args.providers,
        usage_duration: args.duration.map(duration),
        start: args.from.map(timestamp),
        objective: args.ranking.objective(),
        model: args.ranking.model.spec(),
        min_availability: args.min_availability,
        percentile: args.percentile,
        ..RecommendProvidersRequest::default()
    };
    // Other clients' rows are loaded too, since they tell about providers that this one never
    // measured.
    let names = Names {
        metric: Some(args.metric),
        default_client: Some(args.client),
        ..Names::default()
    };
    let source = args.ranking.source.open(&names).await?;
    let client = &source.client;
    let bound = match (args.at_least, args.at_most) {
        (Some(limit), _) => Some(Bound::AtLeast(value_of(limit, client, &request).await?)),
        (_, Some(limit)) => Some(Bound::AtMost(value_of(limit, client, &request).await?)),
        (None, None) => None,
    };
    request.requirement = Some(Requirement { bound });
    request.prices = args.prices.into_iter().collect();
    show(client, request, args.ranking.json).await
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn weekdays_are_read_by_name_and_number_and_wrap() {
        assert_eq!(parse_weekdays("Mon-wed,7"), Some(vec![1, 2, 3, 7]));
        assert_eq!(parse_weekdays("saturday-mon"), Some(vec![6, 7, 1]));
        assert!(
            ["", "0", "8", "t", "mon-", "monx"]
                .iter()
                .all(|bad| parse_weekdays(bad).is_none())
        );
    }
}
