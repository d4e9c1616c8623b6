//! The shards' logs, one JetStream stream each.
//!
//! They are read by batched direct gets, which any replica answers. A consumer would be one more
//! replicated thing to fail over, and each node keeps its own position anyway.

use std::{ops::RangeInclusive, time::Duration};

use anyhow::{bail, ensure};
use async_nats::{
    Client,
    connection::State,
    jetstream::{
        self, ErrorCode,
        context::{CreateStreamErrorKind, GetStreamErrorKind, PublishError, PublishErrorKind},
        stream::{Config, DiscardPolicy},
    },
};
use futures_util::{FutureExt, StreamExt, future::BoxFuture};
use tokio::time::{Instant, sleep_until, timeout, timeout_at};

use super::{Settings, broker::RETRY_PAUSE, cipher::Cipher, identity::Identity};
use crate::{
    engine::{CONFIRM_WITHIN, Error, REFUSE_AFTER, Result},
    series::Shard,
};

/// Brokers set a stream's whole size aside. Where they lack it, the size is halved, down to this.
const LEAST_STREAM_BYTES: i64 = 2 << 20;
/// How long a broker may be silent on a question that it answers from memory.
const ANSWER_TIME: Duration = Duration::from_secs(1);
const READ_MESSAGES: usize = 2048;
const READ_BYTES: usize = 8 << 20;
/// A broker that has just started may not know of a stream yet, so a stream is lost only after this
/// many denials.
const DENIALS: u32 = 10;

pub struct Logs {
    client: Client,
    jetstream: jetstream::Context,
    cipher: Cipher,
    name: String,
    subjects: String,
    stream_bytes: i64,
}

pub struct Usage {
    /// The share of its size that a stream takes.
    pub filled: f64,
    pub first: u64,
    config: Config,
}

/// The brokers give several codes for it, and some of those for other troubles too.
fn tells_of_full_storage(trouble: &str) -> bool {
    [
        "insufficient",
        "maximum bytes",
        "resource limit",
        "no space left",
    ]
    .iter()
    .any(|words| trouble.contains(words))
}

/// `None` stands for silence. A message that may still be on its way is refused only once it would
/// be late.
async fn refusal(error: Option<PublishError>, sent_at: Instant) -> Error {
    match error {
        Some(error) if tells_of_full_storage(&error.to_string()) => Error::Exhausted(format!(
            "the brokers' storage is full ({error}); \
             give them more, or bring back the nodes that have yet to apply their streams"
        )),
        Some(error) if error.kind() == PublishErrorKind::StreamNotFound => refused(error),
        error => {
            sleep_until(sent_at + REFUSE_AFTER).await;
            refused(error.map_or("no answer came in time".to_owned(), |error| {
                error.to_string()
            }))
        }
    }
}

fn refused(cause: impl std::fmt::Display) -> Error {
    Error::Unavailable(format!(
        "the brokers did not confirm the write, and may lack a quorum ({cause}); send it again"
    ))
}

fn is_missing(error: GetStreamErrorKind) -> bool {
    let GetStreamErrorKind::JetStream(cause) = error else {
        return false;
    };
    cause.error_code() == ErrorCode::STREAM_NOT_FOUND
}

fn cannot_replicate(error: CreateStreamErrorKind) -> bool {
    let CreateStreamErrorKind::JetStream(cause) = error else {
        return false;
    };
    cause.error_code() == ErrorCode::STREAM_REPLICAS_NOT_SUPPORTED
}

impl Logs {
    fn stream(&self, shard: Shard) -> String {
        format!("loadcast_{}_{}", self.name, shard.index)
    }

    fn subject(&self, shard: Shard) -> String {
        format!("{}.log.{}", self.subjects, shard.index)
    }

    /// The settings of a shard's stream. If it is missing and `may_create`, it is made as `wanted`.
    async fn find(&self, mut wanted: Config, may_create: bool) -> anyhow::Result<Config> {
        let mut denials = 0;
        loop {
            let trouble = match self.jetstream.get_stream(&wanted.name).await {
                Ok(stream) => return Ok(stream.cached_info().config.clone()),
                Err(error) if !is_missing(error.kind()) => error.to_string(),
                Err(error) if !may_create => {
                    denials += 1;
                    ensure!(
                        denials < DENIALS,
                        "the brokers have lost the stream {}; \
                         see \"Losing every broker\" in docs/cluster.md",
                        wanted.name
                    );
                    error.to_string()
                }
                Err(_) => match self.jetstream.create_stream(&wanted).await {
                    Ok(_) => return Ok(wanted),
                    Err(error) if cannot_replicate(error.kind()) => {
                        bail!(
                            "the broker is not part of a cluster; \
                             run three, or accept one with --stream-replicas 1"
                        )
                    }
                    Err(error)
                        if wanted.max_bytes > 0 && tells_of_full_storage(&error.to_string()) =>
                    {
                        wanted.max_bytes /= 2;
                        if wanted.max_bytes < LEAST_STREAM_BYTES {
                            // Then only the brokers' own limit bounds it.
                            wanted.max_bytes = -1;
                        }
                        continue;
                    }
                    Err(error) => error.to_string(),
                },
            };
            tracing::warn!(stream = wanted.name, trouble, "waiting for JetStream");
            tokio::time::sleep(RETRY_PAUSE).await;
        }
    }

    /// Finds the cluster's streams, or makes them. The first holds what all nodes must agree on.
    pub async fn open(
        client: Client,
        cipher: Cipher,
        settings: &Settings,
        recorded: Option<Identity>,
    ) -> anyhow::Result<(Self, Identity)> {
        let Settings {
            name, index, count, ..
        } = settings;
        let mut jetstream = jetstream::new(client.clone());
        jetstream.set_timeout(CONFIRM_WITHIN);
        let mut identity = Identity {
            name: name.clone(),
            id: format!("{:016x}", fastrand::u64(..)),
            node_index: *index,
            node_count: *count,
        };
        let mut logs = Self {
            client,
            jetstream,
            cipher,
            name: name.clone(),
            subjects: identity.subjects(),
            stream_bytes: settings.stream_bytes as i64,
        };
        for shard in Shard::all(*count) {
            let agreed = [
                ("id", identity.id.clone()),
                ("node_count", count.to_string()),
                ("key", logs.cipher.fingerprint()),
            ];
            let wanted = Config {
                name: logs.stream(shard),
                subjects: vec![logs.subject(shard)],
                num_replicas: settings.stream_replicas,
                max_age: settings.stream_retention,
                max_bytes: logs.stream_bytes,
                discard: DiscardPolicy::New,
                allow_direct: true,
                deny_delete: true,
                metadata: agreed.map(|(name, value)| (name.to_owned(), value)).into(),
                ..Config::default()
            };
            let found = logs.find(wanted, recorded.is_none()).await?.metadata;
            let [id, nodes, key] =
                ["id", "node_count", "key"].map(|name| found.get(name).map_or("", String::as_str));
            ensure!(
                nodes == count.to_string(),
                "cluster {name:?} has {nodes} nodes, and --node-count is {count}; \
                 to change the count, see docs/cluster.md"
            );
            ensure!(
                key == logs.cipher.fingerprint(),
                "--cluster-key is not the one that cluster {name:?} was started with"
            );
            let expected = recorded.as_ref().or((shard.index > 0).then_some(&identity));
            ensure!(
                expected.is_none_or(|expected| expected.id == id),
                "the stream {} has been made anew; see \"Losing every broker\" in docs/cluster.md",
                logs.stream(shard)
            );
            id.clone_into(&mut identity.id);
            logs.subjects = identity.subjects();
        }
        Ok((logs, identity))
    }

    pub async fn append(
        &self,
        shard: Shard,
        change: Vec<u8>,
    ) -> Result<BoxFuture<'static, Result<()>>> {
        // The client would keep the message and send it later, after the caller has given up on it.
        if self.client.connection_state() != State::Connected {
            return Err(refused("none can be reached"));
        }
        let subject = self.subject(shard);
        let message = self.cipher.seal(&subject, change)?;
        let sent_at = Instant::now();
        let deadline = sent_at + CONFIRM_WITHIN;
        let pending = timeout_at(deadline, self.jetstream.publish(subject, message))
            .await
            .map_err(refused)?
            .map_err(refused)?;
        // It is a task, so that the answer is timed when it comes and not when the caller looks.
        let answer = tokio::spawn(timeout_at(deadline, pending.into_future()));
        let confirmation = async move {
            match answer.await.ok().and_then(|in_time| in_time.ok()) {
                Some(Ok(_)) => Ok(()),
                answer => Err(refusal(answer.and_then(|own| own.err()), sent_at).await),
            }
        };
        Ok(confirmation.boxed())
    }

    pub async fn usage(&self, shard: Shard) -> Option<Usage> {
        let stream = self.jetstream.get_stream(self.stream(shard)).await.ok()?;
        let info = stream.cached_info();
        let size = Some(info.config.max_bytes)
            .filter(|bytes| *bytes > 0)
            .unwrap_or(self.stream_bytes);
        Some(Usage {
            filled: info.state.bytes as f64 / size as f64,
            first: info.state.first_sequence,
            config: info.config.clone(),
        })
    }

    /// Gives a stream that the first release made its size. The brokers may lack the room for that.
    pub async fn ensure_bounded(&self, usage: Usage) {
        if usage.config.discard != DiscardPolicy::New {
            let unbounded = Config {
                discard: DiscardPolicy::New,
                ..usage.config
            };
            let bounded = Config {
                max_bytes: self.stream_bytes,
                ..unbounded.clone()
            };
            if self.jetstream.update_stream(bounded).await.is_err() {
                self.jetstream.update_stream(unbounded).await.ok();
            }
        }
    }

    pub async fn drop_through(&self, shard: Shard, number: u64) {
        if let Ok(stream) = self.jetstream.get_stream(self.stream(shard)).await
            && let Err(error) = stream.purge().sequence(number + 1).await
        {
            tracing::warn!(%error, shard = shard.index, "cannot drop applied messages");
        }
    }

    /// The numbers of the first and the last message, as the stream's leader has them.
    pub async fn extent(&self, shard: Shard) -> Option<RangeInclusive<u64>> {
        let stream = timeout(ANSWER_TIME, self.jetstream.get_stream(self.stream(shard)))
            .await
            .ok()?
            .ok()?;
        let info = stream.cached_info();
        let is_led = info.cluster.as_ref().is_none_or(|cluster| {
            cluster
                .leader
                .as_ref()
                .is_some_and(|leader| !leader.is_empty())
        });
        (is_led && info.config.subjects == [self.subject(shard)])
            .then_some(info.state.first_sequence..=info.state.last_sequence)
    }

    /// Consecutive messages from number `first` on, as many as one replica has at hand. One that
    /// does not open is empty.
    pub async fn read(&self, shard: Shard, first: u64) -> Vec<(u64, Vec<u8>)> {
        let inbox = self.client.new_inbox();
        let subject = self.subject(shard);
        let mut messages = Vec::new();
        if self.client.connection_state() != State::Connected {
            return messages;
        }
        let Ok(mut replies) = self.client.subscribe(inbox.clone()).await else {
            return messages;
        };
        let request = serde_json::json!({
            "seq": first,
            "next_by_subj": subject,
            "batch": READ_MESSAGES,
            "max_bytes": READ_BYTES,
        });
        self.client
            .publish_with_reply(
                format!("$JS.API.DIRECT.GET.{}", self.stream(shard)),
                inbox,
                request.to_string().into(),
            )
            .await
            .ok();
        while let Ok(Some(reply)) = timeout(ANSWER_TIME, replies.next()).await {
            let number = reply
                .headers
                .as_ref()
                .and_then(|headers| headers.get_last("Nats-Sequence")?.as_str().parse().ok());
            let expected = first + messages.len() as u64;
            if reply.status.is_some() || number != Some(expected) {
                break;
            }
            messages.push((
                expected,
                self.cipher
                    .open(&subject, &reply.payload)
                    .unwrap_or_default(),
            ));
        }
        messages
    }
}
