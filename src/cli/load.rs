//! Streams a file into a server, and trains what it loaded.

use std::{collections::BTreeMap, ops::RangeInclusive, path::Path};

use anyhow::{Context, Result, bail, ensure};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;

use super::{
    cache_requests::{self, HitSource, Sender},
    render::output::{note, progress},
};
use crate::{
    client::Client,
    import::{
        Names, access_log,
        input::{Input, Lines},
        table,
    },
    proto::{self, Observations, ObserveRequest, TrainRequest},
    series::{Sample, SeriesKey, number::counted},
};

/// A batch is sent when it would take about this much on the wire.
const BATCH_BYTES: usize = 1 << 20;
/// The series that one Train call names, which sets how often progress moves.
const TRAIN_GROUP: usize = 32;

pub struct Loaded {
    pub accepted: u64,
    /// The times that the file held for each series. Empty for a cache's requests.
    pub spans_ms: BTreeMap<SeriesKey, RangeInclusive<i64>>,
}

/// Gathers observations into batches by series.
#[derive(Default)]
struct Batcher {
    open: BTreeMap<SeriesKey, Observations>,
    open_bytes: usize,
    spans_ms: BTreeMap<SeriesKey, RangeInclusive<i64>>,
}

impl Batcher {
    fn push(&mut self, key: &SeriesKey, sample: Sample) {
        let observations = self.open.entry(key.clone()).or_insert_with(|| {
            self.open_bytes += key.packed().len() + 16;
            Observations {
                key: Some(proto::SeriesKey::from_checked(key)),
                ..Observations::default()
            }
        });
        observations.times_ms.push(sample.time_ms);
        observations.values.push(sample.value);
        self.open_bytes += size_of::<Sample>();
    }

    fn take(&mut self) -> ObserveRequest {
        self.open_bytes = 0;
        for (key, observations) in &self.open {
            for time_ms in &observations.times_ms {
                let span = self
                    .spans_ms
                    .entry(key.clone())
                    .or_insert(*time_ms..=*time_ms);
                *span = *span.start().min(time_ms)..=*span.end().max(time_ms);
            }
        }
        ObserveRequest {
            series: std::mem::take(&mut self.open).into_values().collect(),
        }
    }
}

/// The flags that say how to read a file.
#[derive(clap::Args, Clone)]
pub struct Reading {
    #[command(flatten)]
    pub layout: table::Options,
    #[command(flatten)]
    pub hits: HitSource,
}

impl Reading {
    pub fn sender<'a>(&'a self, client: &'a Client, cache: &'a str) -> Sender<'a> {
        Sender {
            client,
            cache,
            options: &self.layout,
            hits: &self.hits,
        }
    }
}

/// Loads a table of measurements or a cache's requests. Standard error says what was inferred and
/// what was skipped.
pub async fn file(
    client: &Client,
    path: &Path,
    reading: &Reading,
    names: &Names,
) -> Result<Loaded> {
    let cannot_read = || format!("cannot read {}", path.display());
    let mut lines = Input::open(path, |bytes| progress("Reading", bytes))?
        .lines(reading.layout.encoding)
        .with_context(cannot_read)?;
    match (
        access_log::recognize(&mut lines).with_context(cannot_read)?,
        &names.cache,
    ) {
        (Some(kind), Some(cache)) => {
            let loading = || format!("cannot load {}", path.display());
            let accepted = cache_requests::send(reading.sender(client, cache), lines, kind)
                .await
                .with_context(loading)?;
            ensure!(accepted > 0, "{} holds no requests", path.display());
            train(client, vec![proto::SeriesKey::cache(cache)]).await?;
            Ok(Loaded {
                accepted,
                spans_ms: BTreeMap::new(),
            })
        }
        (Some(_), None) if reading.layout.value_column.is_empty() => {
            bail!(
                "{} holds a cache's requests; name the cache with --cache",
                lines.title
            )
        }
        _ => table(client, lines, &reading.layout, names).await,
    }
}

async fn table(
    client: &Client,
    lines: Lines,
    options: &table::Options,
    names: &Names,
) -> Result<Loaded> {
    let title = lines.title.clone();
    let options = options.clone();
    let names = names.clone();
    let (batches, outgoing) = mpsc::channel(4);
    let reading = tokio::task::spawn_blocking(move || {
        let mut batcher = Batcher::default();
        let send = |request: ObserveRequest| {
            batches
                .blocking_send(request)
                .context("the server ended the stream")
        };
        let report = table::read(lines, &options, &names, &mut |key, sample| {
            batcher.push(key, sample);
            if batcher.open_bytes >= BATCH_BYTES {
                send(batcher.take())
            } else {
                Ok(())
            }
        })?;
        send(batcher.take())?;
        anyhow::Ok((report, batcher.spans_ms))
    });

    let mut replies = client
        .ingest()
        .observe(ReceiverStream::new(outgoing))
        .await?
        .into_inner();
    let mut accepted = 0;
    let mut rejected = 0;
    let mut reason = None;
    let so_far = |accepted: u64| {
        format!(
            "stopped after loading {}, which are safe to load again",
            counted(accepted, "observation")
        )
    };
    while let Some(reply) = replies.message().await.with_context(|| so_far(accepted))? {
        let receipt = reply.receipt.unwrap_or_default();
        accepted += receipt.accepted;
        rejected += receipt.rejected;
        reason = reason.or(receipt.reasons.into_iter().next());
    }
    let failed = || {
        if accepted == 0 {
            format!("cannot read {title}")
        } else {
            format!("{title}: {}", so_far(accepted))
        }
    };
    let (report, spans_ms) = reading.await?.with_context(failed)?;
    report.iter().for_each(note);
    if let Some(reason) = reason {
        bail!(
            "the server took {} and rejected {rejected}, the first because of {reason}",
            counted(accepted, "observation")
        );
    }
    train(
        client,
        spans_ms
            .keys()
            .map(proto::SeriesKey::from_checked)
            .collect(),
    )
    .await?;
    Ok(Loaded { accepted, spans_ms })
}

pub async fn train(client: &Client, keys: Vec<proto::SeriesKey>) -> Result<u64> {
    let bar = progress("Training", Some(keys.len() as u64));
    let mut trained = 0;
    for group in keys.chunks(TRAIN_GROUP) {
        trained += client
            .series()
            .train(TrainRequest {
                keys: group.to_vec(),
            })
            .await?
            .get_ref()
            .trained_count;
        bar.inc(group.len() as u64);
    }
    Ok(trained)
}
