//! `loadcast replay`.

use std::{ops::Range, path::PathBuf};

use anyhow::{Result, ensure};
use console::style;
use serde_json::{Value, json};

use super::forecast::history;
use crate::{
    cli::{
        backfill::Backfill,
        render::{
            capacity,
            output::{self, print, progress},
        },
        selection,
        source::{Opened, Source},
    },
    decide::scaling::replay::{Outcome, Report, Rule, Setup, replay},
    import::Names,
    proto::SeriesKey,
    series::{
        Rules,
        event::Events,
        number::{counted, format_brief},
        time::{DAY_MS, MAX_DURATION_MS, WEEK_MS, format_duration, format_time, parse_duration},
    },
};

#[derive(clap::Args)]
pub struct Args {
    /// The load for one replica, as in the trigger [default: 80% of --capacity]
    #[arg(long, value_parser = parse_positive, value_name = "LOAD")]
    target: Option<f64>,
    /// The most load that one replica can take [default: --target is 80% of it, or else a twentieth of
    /// the mean load]
    #[arg(long, value_parser = parse_positive, value_name = "LOAD")]
    capacity: Option<f64>,
    /// How long a new replica takes to be ready
    #[arg(long, default_value = "5m", value_parser = parse_duration, value_name = "DURATION")]
    start_up: i64,
    /// The fewest replicas, as the ScaledObject's minReplicaCount
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..), value_name = "N")]
    min_replicas: u32,
    /// The most, as its maxReplicaCount [default: no limit]
    #[arg(long, value_name = "N")]
    max_replicas: Option<u32>,
    /// The last so many days are replayed. A third of the series is always left as history
    #[arg(long, default_value_t = 8, value_parser = clap::value_parser!(u16).range(1..=90), value_name = "N")]
    days: u16,
    /// The scaler's horizon [default: the best of several]
    #[arg(long, value_parser = parse_duration, value_name = "DURATION")]
    horizon: Option<i64>,
    /// The scaler's quantile [default: the best of several]
    #[arg(long, value_parser = parse_positive, value_name = "LEVEL")]
    quantile: Option<f64>,
    /// Prints the report as JSON
    #[arg(long)]
    json: bool,
    /// Draws the load and the capacity of both kinds of scaling into this file
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    #[command(flatten)]
    names: Names,
    #[command(flatten)]
    backfill: Backfill,
    #[command(flatten)]
    source: Source,
}

fn parse_positive(text: &str) -> Result<f64, String> {
    let number = text
        .parse()
        .ok()
        .filter(|number: &f64| *number > 0.0 && number.is_finite());
    number.ok_or_else(|| "give a positive number".to_owned())
}

impl Args {
    fn setup(&self) -> Result<Setup> {
        ensure!(
            self.quantile.is_none_or(|level| level < 1.0),
            "--quantile must lie between 0 and 1"
        );
        ensure!(
            self.horizon.unwrap_or(0) <= WEEK_MS,
            "--horizon is above the scaler's limit of 7d"
        );
        ensure!(
            self.start_up <= DAY_MS,
            "--start-up is above the limit of 1d"
        );
        ensure!(
            self.max_replicas
                .is_none_or(|most| most >= self.min_replicas),
            "--max-replicas is below --min-replicas"
        );
        Ok(Setup {
            min_replicas: self.min_replicas,
            max_replicas: self.max_replicas,
            events: Events::NONE,
            capacity: self.capacity,
            target: self.target,
            start_up_ms: self.start_up,
            span_ms: i64::from(self.days) * DAY_MS,
            horizon_ms: self.horizon,
            quantile: self.quantile,
        })
    }

    async fn open(&self) -> Result<(Opened, SeriesKey)> {
        if self.backfill.prometheus.is_none() {
            return self.source.open_series(&self.names).await;
        }
        let key = SeriesKey::host("the query's", "load");
        let names = Names {
            host: Some(selection::subject(&key)),
            metric: Some(key.metric.clone()),
            ..Names::default()
        };
        Ok((
            self.source.open_or_query(&self.backfill, &names).await?,
            key,
        ))
    }
}

fn as_json(report: &Report) -> Value {
    let span = |span_ms: &Range<i64>| {
        let [start, end] = [span_ms.start, span_ms.end]
            .map(|time_ms| format_time(time_ms).replace(' ', "T") + "Z");
        json!({"start": start, "end": end})
    };
    let seconds = |span_ms: i64| format!("{}s", span_ms as f64 / 1000.0);
    let rule = |rule: Rule| {
        json!({
            "minutesShort": rule.outcome.minutes_short,
            "replicaHours": rule.outcome.replica_hours,
            "mostReplicas": rule.outcome.most_replicas,
            "window": seconds(rule.window_ms),
            "target": rule.target,
        })
    };
    json!({
        "capacity": report.capacity,
        "target": report.target,
        "horizon": seconds(report.horizon_ms),
        "quantile": report.quantile,
        "chosenOn": span(&report.chosen_on_ms),
        "judgedOn": span(&report.judged_on_ms),
        "predictive": {
            "minutesShort": report.predictive.minutes_short,
            "replicaHours": report.predictive.replica_hours,
            "mostReplicas": report.predictive.most_replicas,
        },
        "reactive": rule(report.same_target),
        "reactiveAtEqualCost": rule(report.equal_cost),
        "reactiveAtEqualRisk": report.equal_risk.map(rule),
        "cronAtEqualCost": rule(report.cron),
        "absurdValueCount": report.absurd_values,
        "events": report.events,
        "forecastingHelps": report.helps,
    })
}

fn comparison(report: &Report) -> String {
    let row = |title: &str, setting: String, outcome: Outcome| {
        let figures = [
            outcome.minutes_short,
            outcome.replica_hours,
            outcome.most_replicas,
        ]
        .map(|figure| format!("{figure:.0}"));
        [title.to_owned(), setting]
            .into_iter()
            .chain(figures)
            .collect()
    };
    let reactive = |title: &str, rule: Rule| {
        let window = format_duration(rule.window_ms);
        row(
            title,
            format!(
                "peak of the last {window}, target {}",
                format_brief(rule.target)
            ),
            rule.outcome,
        )
    };
    let setting = format!(
        "horizon {}, quantile {}",
        format_duration(report.horizon_ms),
        report.quantile
    );
    let mut rows = vec![
        row("loadcast", setting, report.predictive),
        reactive("reactive, same target", report.same_target),
        reactive("reactive, equal cost", report.equal_cost),
    ];
    rows.extend(
        report
            .equal_risk
            .map(|rule| reactive("reactive, equal risk", rule)),
    );
    let cron = format!(
        "each hour's usual peak, target {}",
        format_brief(report.cron.target)
    );
    rows.push(row("with cron, equal cost", cron, report.cron.outcome));
    output::table(
        &[
            "scaling",
            "setting",
            "minutes short",
            "replica-hours",
            "most replicas",
        ],
        &rows,
        2,
    )
}

fn verdict(report: &Report) -> String {
    let ours = report.predictive;
    let at_equal_cost = format!(
        "At equal cost loadcast is short for {:.0} minutes, and reactive scaling for {:.0}.",
        ours.minutes_short, report.equal_cost.outcome.minutes_short
    );
    let at_equal_risk = match report.equal_risk {
        Some(rule) => {
            let change = 100.0 * (ours.replica_hours / rule.outcome.replica_hours - 1.0);
            let side = if change > 0.0 { "more" } else { "less" };
            format!("At equal risk it costs {:.0}% {side}.", change.abs())
        }
        None => "No reactive rule is as safe at any cost.".to_owned(),
    };
    if !report.helps {
        let headline = style("Forecasting would not help here.").bold();
        return format!(
            "{headline}\n{at_equal_cost}\n{at_equal_risk}\nNo clear gain holds over several days, and a reactive rule from the table is simpler."
        );
    }
    let beside_cron = if report.beats_cron() {
        "A cron schedule beside the reactive trigger does worse."
    } else {
        "A cron schedule beside the reactive trigger does as well, while someone keeps it current."
    };
    format!(
        "{}\n{at_equal_cost}\n{at_equal_risk}\n{beside_cron}\nUse target: \"{}\", horizon: {} and quantile: \"{}\" in the trigger.",
        style("Forecasting helps here.").bold(),
        format_brief(report.target),
        format_duration(report.horizon_ms),
        report.quantile
    )
}

fn show(title: &str, report: &Report, setup: &Setup) -> Result<()> {
    let length = |span_ms: &Range<i64>| format_duration(span_ms.end - span_ms.start);
    print(format!(
        "{}: the last {}, with replicas that take a load of {} and start in {}",
        style(title).bold(),
        length(&report.judged_on_ms),
        format_brief(report.capacity),
        format_duration(setup.start_up_ms)
    ))?;
    print(format!(
        "\n{}\n\n{}\n",
        capacity::for_terminal(report),
        comparison(report)
    ))?;
    if setup.horizon_ms.is_none() || setup.quantile.is_none() {
        print(format!(
            "loadcast's setting was chosen on the {} before. The reactive ones were chosen in hindsight.",
            length(&report.chosen_on_ms)
        ))?;
    }
    if !report.events.is_empty() {
        print(format!("Events: {}", report.events.join(", ")))?;
    }
    if report.absurd_values > 0 {
        print(format!(
            "{} had to be left out as absurd.",
            counted(report.absurd_values as u64, "value")
        ))?;
    }
    if report.judged_on_ms.end - report.judged_on_ms.start < 2 * DAY_MS {
        print("This rests on less than two days. Replay more before you act on it.")?;
    }
    if setup
        .max_replicas
        .is_some_and(|most| report.predictive.most_replicas >= f64::from(most))
    {
        print("The replicas reached --max-replicas, where no trigger can add more.")?;
    }
    print(verdict(report))
}

pub async fn run(args: Args) -> Result<()> {
    let mut setup = args.setup()?;
    let (source, key) = args.open().await?;
    setup.events = super::events::about(&source.client, &key).await?;
    let samples = history(&source.client, &key, 0..2 * MAX_DURATION_MS).await?;
    let rules = Rules::built_in(MAX_DURATION_MS, args.source.zone());
    let bar = progress("Replaying", Some(1000));
    let advance = |done: f64| bar.set_position((1000.0 * done) as u64);
    let report =
        replay(&samples, rules.get(&key.metric), &setup, advance).map_err(anyhow::Error::msg)?;
    drop(bar);
    let title = format!("{} {}", selection::subject(&key), key.metric);
    if let Some(path) = &args.svg {
        output::write_file(path, &capacity::as_svg(&title, &report))?;
    }
    if args.json {
        print(serde_json::to_string_pretty(&as_json(&report))?)
    } else {
        show(&title, &report, &setup)
    }
}
