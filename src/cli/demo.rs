//! `loadcast demo`.

use std::time::Duration;

use anyhow::Result;
use console::style;

use super::{
    fleet,
    forecast::Ask,
    machine::Machine,
    output::{print, progress},
    serve::{DEFAULT_ADDRESS, default_settings, stop_signal},
};
use crate::{
    client::Client,
    engine::now_ms,
    proto::{RecordRequest, SeriesKey, TrainRequest},
    server::Server,
};

const THIS_MACHINE: &str = "this-machine";
/// The shortest time over which CPU use can be measured.
const FIRST_PAUSE: Duration = Duration::from_millis(250);

#[derive(clap::Args)]
pub struct Args {
    /// Prints the forecasts and exits, instead of serving on
    #[arg(long)]
    once: bool,
    /// The address to serve on [default: 127.0.0.1:50051, or a free port if that is taken]
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,
}

/// Sends what the generated fleet and the real machine have measured since it last did.
struct Feed {
    client: Client,
    machine: Machine,
    sent_until_ms: i64,
}

impl Feed {
    async fn catch_up(&mut self) -> Result<()> {
        let now_ms = now_ms();
        let mut series = fleet::observations(self.sent_until_ms..now_ms);
        series.extend(self.machine.measure(now_ms));
        self.client.ingest().record(RecordRequest { series }).await?;
        self.sent_until_ms = now_ms;
        Ok(())
    }
}

async fn tour(client: &Client) -> Result<()> {
    let heading = |text: &str| print(format!("\n{}\n", style(format!("== {text}")).bold().green()));
    heading("The next minutes of a web server (generated data)")?;
    Ask::default().show(client, &SeriesKey::host("generated-web-1", "cpu")).await?;
    heading("This machine's memory (real, and measured only from now on)")?;
    Ask::default().show(client, &SeriesKey::host(THIS_MACHINE, "memory")).await
}

fn suggestions(address: &str) -> String {
    let program = std::env::args().next().unwrap_or_else(|| "loadcast".to_owned());
    let server = if address == DEFAULT_ADDRESS { String::new() } else { format!(" --server {address}") };
    let commands = [
        "series",
        "forecast --host this-machine --metric cpu",
        "forecast --host generated-batch --horizon 1h",
        "import YOUR_FILE.csv",
    ];
    let lines: String = commands.iter().map(|command| format!("  {program} {command}{server}\n")).collect();
    format!(
        "\nServing on {address} until Ctrl-C; nothing is kept. In another terminal, try:\n{lines}  grpcurl -plaintext {address} list"
    )
}

async fn perform(args: &Args, address: &str) -> Result<()> {
    let spinner = progress("Generating three weeks of history and training on it", None);
    let client = Client::new(address)?;
    let machine = Machine::new(THIS_MACHINE.to_owned())?;
    let mut feed = Feed { client: client.clone(), machine, sent_until_ms: now_ms() - fleet::HISTORY_MS };
    for _ in 0..2 {
        tokio::time::sleep(FIRST_PAUSE).await;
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
    let scratch = tempfile::Builder::new().prefix("loadcast-demo-").tempdir()?;
    let mut settings = default_settings(scratch.path())?;
    let default_is_free = || !args.once && std::net::TcpListener::bind(DEFAULT_ADDRESS).is_ok();
    settings.listen = args
        .listen
        .clone()
        .unwrap_or_else(|| if default_is_free() { DEFAULT_ADDRESS } else { "127.0.0.1:0" }.to_owned());
    let server = Server::start(settings).await?;
    let address = server.address.to_string();
    let outcome = tokio::select! {
        outcome = perform(&args, &address) => outcome,
        () = stop => Ok(()),
    };
    server.stop().await.and(outcome)
}
