//! Sends requests to a server in batches that are safe to send again.

use std::{path::Path, time::Duration};

use anyhow::{Context, Result, bail};
use tokio::sync::mpsc;
use tokio_stream::{StreamExt, wrappers::ReceiverStream};
use tokio_util::sync::CancellationToken;
use tonic::Code;

use super::{choices::one_of, render::output::note, signals::stop_signal};
use crate::{
    analysis::{Policy, Simulator},
    client::Client,
    import::{
        access_log::{Hits, Kind, Logged, Tail, read},
        input::Lines,
        table,
    },
    proto::{
        CacheRequest, RecordCacheRequestsRequest, RecordCacheRequestsResponse, time::timestamp_ms,
    },
    series::{
        cache::stable_hash,
        number::{counted, parse_bytes},
    },
};

const BATCH: usize = 5000;
/// A longer name is sent as its hash, which is all that the server keeps anyway.
const MAX_OBJECT_BYTES: usize = 256;
/// How long a followed log's requests may wait for a batch to fill.
const LIVE_DELAY: Duration = Duration::from_millis(250);
/// The pauses between attempts to send a batch. A followed log keeps trying at the last.
const RETRY_PAUSES_MS: [u64; 5] = [100, 500, 1000, 2000, 5000];

#[derive(clap::Args, Clone, Debug, Default)]
#[command(next_help_heading = "Reading a cache's requests")]
pub struct HitSource {
    /// In a table, the column that says whether a request hit
    #[arg(long, value_name = "COLUMN")]
    pub hit_column: Option<String>,
    /// Takes the hits from a simulated cache of this size, such as 256MiB
    #[arg(long, value_parser = parse_bytes, value_name = "SIZE", conflicts_with = "hit_column")]
    pub cache_size: Option<u64>,
    /// The simulated cache's eviction policy [default: lru]
    #[arg(long, value_parser = one_of(&Policy::ALL, Policy::name), requires = "cache_size")]
    pub policy: Option<Policy>,
}

#[derive(Clone)]
pub struct Sender<'a> {
    pub client: &'a Client,
    pub cache: &'a str,
    pub options: &'a table::Options,
    pub hits: &'a HitSource,
}

/// What sets a followed log apart from a finished one.
struct Live {
    /// The server has the requests up to this time from an earlier run.
    known_until_ms: i64,
    stop: CancellationToken,
}

impl Sender<'_> {
    async fn deliver(
        &self,
        requests: Vec<CacheRequest>,
        batch_id: String,
        live: Option<&Live>,
    ) -> Result<RecordCacheRequestsResponse> {
        let request = RecordCacheRequestsRequest {
            cache: self.cache.to_owned(),
            requests,
            batch_id,
        };
        let mut pauses = RETRY_PAUSES_MS.into_iter();
        loop {
            let status = match self
                .client
                .ingest()
                .record_cache_requests(request.clone())
                .await
            {
                Ok(reply) => return Ok(reply.into_inner()),
                Err(status) => status,
            };
            let passing =
                status.code() == Code::Unavailable || std::error::Error::source(&status).is_some();
            let persistent = live
                .filter(|live| !live.stop.is_cancelled())
                .and(RETRY_PAUSES_MS.last().copied());
            let Some(pause_ms) = pauses.next().or(persistent).filter(|_| passing) else {
                return Err(status.into());
            };
            tokio::time::sleep(Duration::from_millis(pause_ms)).await;
        }
    }

    async fn run(&self, lines: Lines, kind: Kind, live: Option<Live>) -> Result<u64> {
        let options = self.options.clone();
        let source = self.hits.clone();
        let (requests, queue) = mpsc::channel(BATCH);
        let known_until_ms = live.as_ref().map(|live| live.known_until_ms);
        let reading = tokio::task::spawn_blocking(move || {
            let mut simulator = source
                .cache_size
                .map(|size| Simulator::new(source.policy.unwrap_or(Policy::Lru), size));
            let hits = if simulator.is_some() {
                Hits::Ignored
            } else {
                Hits::Recorded(source.hit_column.as_deref())
            };
            let skip = |number: u64, cause: &str| {
                known_until_ms
                    .iter()
                    .for_each(|_| note(format!("Skipped line {number}: {cause}")))
            };
            read(lines, kind, &options, hits, skip, |logged: Logged| {
                let hit = simulator
                    .as_mut()
                    .map(|cache| logged.hits(cache))
                    .or(logged.hit);
                let Logged {
                    time_ms,
                    object,
                    size_bytes,
                    ..
                } = logged;
                if known_until_ms.is_some_and(|known| time_ms <= known) {
                    return Ok(());
                }
                let object = if object.len() > MAX_OBJECT_BYTES {
                    format!("{:x}", stable_hash(&object))
                } else {
                    object
                };
                requests
                    .blocking_send(CacheRequest {
                        time_ms,
                        object,
                        size_bytes,
                        hit,
                    })
                    .context("sending has stopped")
            })
        });

        // A finished file is cut at fixed places, so loading it again makes the same batches with
        // the same ids.
        let delay = if live.is_some() {
            LIVE_DELAY
        } else {
            Duration::from_secs(86_400)
        };
        let mut batches = std::pin::pin!(ReceiverStream::new(queue).chunks_timeout(BATCH, delay));
        let mut sent = 0;
        let mut any_hits = false;
        while let Some(batch) = batches.next().await {
            any_hits |= batch.iter().any(|request| request.hit.is_some());
            let batch_id = format!(
                "{sent}-{:x}",
                stable_hash(&format!("{:?}", (batch.len(), batch.first(), batch.last())))
            );
            let receipt = self
                .deliver(batch, batch_id, live.as_ref())
                .await?
                .receipt
                .unwrap_or_default();
            if let Some(reason) = receipt.reasons.first() {
                bail!(
                    "the server rejected {}, the first because of {reason}",
                    counted(receipt.rejected, "request")
                );
            }
            sent += receipt.accepted;
        }
        reading.await??.iter().for_each(note);
        match self.hits.cache_size {
            Some(_) => note("The hits are simulated."),
            None if sent > 0 && !any_hits => {
                note("It does not say which requests hit; --cache-size and --policy simulate that.")
            }
            None => {}
        }
        Ok(sent)
    }
}

/// Returns how many requests were sent.
pub async fn send(sender: Sender<'_>, lines: Lines, kind: Kind) -> Result<u64> {
    sender.run(lines, kind, None).await
}

/// Sends what a live log holds that the server has not seen, and then each new line, until a signal
/// comes.
pub async fn follow(sender: Sender<'_>, path: &Path) -> Result<u64> {
    let stop = CancellationToken::new();
    let signal = stop_signal()?;
    let tail = Tail::open(path.to_owned(), stop.clone())
        .with_context(|| format!("cannot open {}", path.display()))?;
    let known_until_ms = sender
        .deliver(Vec::new(), String::new(), None)
        .await?
        .newest_time
        .map_or(0, timestamp_ms);
    let stopper = stop.clone();
    tokio::spawn(async move {
        signal.await;
        stopper.cancel();
    });
    note(format!("Following {} until Ctrl-C.", path.display()));
    sender
        .run(
            Lines::live(Box::new(tail)),
            Kind::Log,
            Some(Live {
                known_until_ms,
                stop,
            }),
        )
        .await
}
