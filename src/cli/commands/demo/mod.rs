//! `loadcast demo`.

mod fleet;

use std::time::Duration;

use anyhow::Result;
use console::style;

use super::{
    forecast::{Ask, Kind},
    rank, recommend,
};
use crate::{
    cli::{
        connection::DEFAULT_ADDRESS,
        machine::{self, Machine},
        render::{
            attention,
            output::{print, progress},
        },
        settings::default_settings,
        signals::stop_signal,
    },
    client::Client,
    engine::{RISK_HORIZON_MS, now_ms},
    proto::{
        DailyWindow, Event, HostQuery, ListAnomaliesRequest, ListRisksRequest, Observations,
        PutEventRequest, RecommendProvidersRequest, RecordCacheRequestsRequest, RecordRequest,
        SeriesKey, TrainRequest, time::duration,
    },
    series::{
        MetricRule,
        time::{DAY_MS, HOUR_MS},
    },
    server::Server,
};

const THIS_MACHINE: &str = "this-machine";

#[derive(clap::Args)]
pub struct Args {
    /// Prints the forecasts and exits, instead of serving on
    #[arg(long)]
    once: bool,
    /// The address to serve on [default: 127.0.0.1:50051, or a free port if that is taken]
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,
    /// Allows listening beyond loopback, where anyone can read and change the demo's data
    #[arg(long)]
    allow_unauthenticated: bool,
}

/// Sends what the generated fleet and the real machine have measured since it last did.
struct Feed {
    client: Client,
    machine: Machine,
    start_ms: i64,
    sent_until_ms: i64,
}

impl Feed {
    async fn catch_up(&mut self) -> Result<()> {
        let now_ms = now_ms();
        let measured = self.machine.measure().map(|(metric, value)| Observations {
            key: Some(SeriesKey::host(THIS_MACHINE, metric)),
            times_ms: vec![now_ms],
            values: vec![value],
        });
        self.client
            .ingest()
            .record(RecordRequest {
                series: measured.into_iter().collect(),
            })
            .await?;
        self.generate_until(now_ms).await
    }

    async fn generate_until(&mut self, end_ms: i64) -> Result<()> {
        let series = fleet::observations(self.sent_until_ms..end_ms, self.start_ms);
        self.client
            .ingest()
            .record(RecordRequest { series })
            .await?;
        let start_ms = self.sent_until_ms.max(now_ms() - fleet::CACHE_HISTORY_MS);
        let cache = fleet::CACHE.to_owned();
        let requests = fleet::cache_requests(start_ms..end_ms);
        self.client
            .ingest()
            .record_cache_requests(RecordCacheRequestsRequest {
                cache,
                requests,
                batch_id: String::new(),
            })
            .await?;
        self.sent_until_ms = end_ms;
        Ok(())
    }
}

async fn tour(client: &Client) -> Result<()> {
    let heading = |text: &str| {
        print(format!(
            "\n{}\n",
            style(format!("== {text}")).bold().green()
        ))
    };
    heading("What runs out first (generated data)")?;
    let risks = client
        .fleet()
        .list_risks(ListRisksRequest::default())
        .await?;
    print(attention::risks(risks.get_ref(), RISK_HORIZON_MS, now_ms()))?;
    heading("What is unusual now (generated data)")?;
    let anomalies = client
        .fleet()
        .list_anomalies(ListAnomaliesRequest::default())
        .await?;
    print(attention::anomalies(anomalies.get_ref(), now_ms()))?;
    let web = SeriesKey::host("generated-web-1", "cpu");
    for (title, kind, key) in [
        ("The next minutes of a web server", Kind::Short, &web),
        ("Its next 16 hours", Kind::Pattern, &web),
        ("Its next day", Kind::Medium, &web),
        (
            "A cache's hit ratio",
            Kind::HitRatio,
            &SeriesKey::cache(fleet::CACHE),
        ),
    ] {
        heading(&format!("{title} (generated data)"))?;
        Ask::of(kind).show(client, key).await?;
    }
    heading("Where the next requests should go (generated data)")?;
    let hosts = (1..=3)
        .map(|number| format!("generated-web-{number}"))
        .collect();
    rank::show(
        client,
        HostQuery {
            hosts,
            metric: "cpu".to_owned(),
            ..HostQuery::default()
        },
        false,
    )
    .await?;
    let evenings = DailyWindow {
        start: "18:00".to_owned(),
        end: "23:00".to_owned(),
        ..DailyWindow::default()
    };
    for (hours, usage_window) in [("all day", None), ("in the evenings", Some(evenings))] {
        heading(&format!(
            "The fastest provider for the next three days, {hours}, in Mbit/s (generated data)"
        ))?;
        let request = RecommendProvidersRequest {
            client: fleet::CLIENT.to_owned(),
            metric: "throughput".to_owned(),
            usage_duration: Some(duration(3 * DAY_MS)),
            usage_window,
            ..RecommendProvidersRequest::default()
        };
        recommend::show(client, request, false).await?;
    }
    heading("This machine's memory (real, and measured only from now on)")?;
    Ask::default()
        .show(client, &SeriesKey::host(THIS_MACHINE, "memory"))
        .await
}

fn suggestions(address: &str) -> String {
    let program = std::env::args()
        .next()
        .unwrap_or_else(|| "loadcast".to_owned());
    let server = if address == DEFAULT_ADDRESS {
        String::new()
    } else {
        format!(" --server {address}")
    };
    let commands = [
        "risks",
        "anomalies",
        "plan --metric cpu --horizon 7d",
        "events",
        "forecast --host this-machine --metric cpu",
        "forecast --host generated-batch --horizon 1h",
        "describe --host generated-web-1",
        "rank --watch",
        "import YOUR_FILE.csv",
    ];
    let lines: String = commands
        .iter()
        .map(|command| format!("  {program} {command}{server}\n"))
        .collect();
    format!(
        "\nServing on {address} until Ctrl-C; nothing is kept.\nThe dashboard is at \
         http://{address}/\nIn another terminal, try:\n{lines}  grpcurl -plaintext {address} list"
    )
}

async fn perform(args: &Args, address: &str) -> Result<()> {
    let spinner = progress("Generating three weeks of history and training on it", None);
    let client = Client::new(address)?;
    let machine = Machine::new()?;
    let mut feed = Feed {
        client: client.clone(),
        machine,
        start_ms: now_ms(),
        sent_until_ms: now_ms() - fleet::HISTORY_MS,
    };
    let event = Some(Event::of(&fleet::sale(feed.start_ms)));
    client.events().put_event(PutEventRequest { event }).await?;
    // The last days arrive in parts, with a training after each as in real time, which builds up
    // live records.
    for before_ms in (1..=16).rev().map(|part| part * 4 * HOUR_MS) {
        feed.generate_until(now_ms() - before_ms).await?;
        client.series().train(TrainRequest::default()).await?;
    }
    for _ in 0..2 {
        tokio::time::sleep(machine::SHORTEST_INTERVAL).await;
        feed.catch_up().await?;
    }
    client.series().train(TrainRequest::default()).await?;
    drop(spinner);
    tour(&client).await?;
    if args.once {
        return Ok(());
    }
    print(suggestions(address))?;
    let mut ticks = tokio::time::interval(Duration::from_secs(1));
    loop {
        ticks.tick().await;
        feed.catch_up().await?;
    }
}

pub async fn run(args: Args) -> Result<()> {
    let stop = stop_signal()?;
    let scratch = tempfile::Builder::new()
        .prefix("loadcast-demo-")
        .tempdir()?;
    let mut settings = default_settings(scratch.path())?;
    let default_is_free = || !args.once && std::net::TcpListener::bind(DEFAULT_ADDRESS).is_ok();
    settings.listen = args.listen.clone().unwrap_or_else(|| {
        if default_is_free() {
            DEFAULT_ADDRESS
        } else {
            "127.0.0.1:0"
        }
        .to_owned()
    });
    settings.may_be_exposed = args.allow_unauthenticated;
    let rules = &mut settings.engine.rules;
    rules.set(
        "throughput",
        MetricRule {
            unit: "Mbit/s".to_owned(),
            ..MetricRule::clone(rules.get("throughput"))
        },
    );
    let server = Server::start(settings).await?;
    let address = server.address.to_string();
    let outcome = tokio::select! {
        outcome = perform(&args, &address) => outcome,
        () = stop => Ok(()),
    };
    server.stop(Duration::ZERO).await.and(outcome)
}
