//! `loadcast serve`.

use std::time::Duration;

use anyhow::Result;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::{
    cli::{settings::ServerFlags, signals::stop_signal},
    server::Server,
};

pub async fn run(args: ServerFlags) -> Result<()> {
    args.logs.start();
    // Many systems start a process with room for only a thousand connections.
    let files = getrlimit(Resource::Nofile);
    setrlimit(
        Resource::Nofile,
        Rlimit {
            current: files.maximum,
            ..files
        },
    )
    .ok();
    let mut stop = std::pin::pin!(stop_signal()?);
    let settings = args.settings()?;
    // A node may wait for its brokers for any length of time.
    let may_wait = settings.cluster.is_some();
    let server = tokio::select! {
        server = Server::start(settings) => server?,
        () = &mut stop, if may_wait => return Ok(()),
    };
    stop.await;
    server
        .stop(Duration::from_millis(
            args.shutdown_delay.unwrap_or(0) as u64
        ))
        .await
}
