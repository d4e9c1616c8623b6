//! Calls from one node to another, over core NATS.
//!
//! A reply comes in numbered parts, since it may be larger than a message. Until then the called
//! node sends empty messages, so a caller can tell a long fit from a node that has stopped, and the
//! called node learns when its caller has left.

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use async_nats::{Client, Message, Request, RequestErrorKind, Subject, connection::State};
use futures_util::StreamExt;
use parking_lot::Mutex;
use tokio::time::{sleep, timeout};

use super::{cipher::Cipher, identity::Identity};
use crate::engine::{Engine, Error, Result};

const PART_BYTES: usize = 512 << 10;
const MAX_REQUEST_BYTES: usize = 1000 << 10;
const MAX_REPLY_BYTES: usize = 256 << 20;
/// The calls that a node works on at once. Further ones wait, and their callers turn to the other
/// holder.
const MAX_CALLS: usize = 4096;
const PULSE: Duration = Duration::from_millis(250);
const SILENCE: Duration = Duration::from_secs(2);
/// A node that has failed a call is tried second for this long.
const SUSPICION: Duration = Duration::from_secs(10);

pub struct Calls {
    client: Client,
    cipher: Cipher,
    subjects: String,
    failed_at: Mutex<HashMap<u16, Instant>>,
}

impl Calls {
    pub fn new(client: Client, cipher: Cipher, identity: &Identity) -> Self {
        Self {
            client,
            cipher,
            subjects: identity.subjects(),
            failed_at: Mutex::default(),
        }
    }

    fn subject(&self, node: u16) -> String {
        format!("{}.node.{node}", self.subjects)
    }

    pub fn is_suspect(&self, node: u16) -> bool {
        self.failed_at
            .lock()
            .get(&node)
            .is_some_and(|failed_at| failed_at.elapsed() < SUSPICION)
    }

    async fn exchange(&self, node: u16, request: Vec<u8>) -> Option<Vec<u8>> {
        (self.client.connection_state() == State::Connected).then_some(())?;
        let inbox = self.client.new_inbox();
        let mut messages = self.client.subscribe(inbox.clone()).await.ok()?;
        self.client
            .publish_with_reply(
                self.subject(node),
                inbox.clone(),
                self.cipher.seal(&inbox, request).ok()?,
            )
            .await
            .ok()?;
        let mut reply = Vec::new();
        let mut parts = 0;
        while reply.len() < MAX_REPLY_BYTES {
            let message = timeout(SILENCE, messages.next())
                .await
                .ok()?
                .filter(|message| message.status.is_none())?;
            if message.payload.is_empty() {
                continue;
            }
            let part = self
                .cipher
                .open(&format!("{inbox} {parts}"), &message.payload)?;
            let (&[number, is_last], bytes) = part.split_first_chunk()?;
            (number == parts as u8).then_some(())?;
            reply.extend_from_slice(bytes);
            if is_last == 1 {
                return Some(reply);
            }
            parts += 1;
        }
        None
    }

    pub async fn call(&self, node: u16, request: Vec<u8>) -> Result<Vec<u8>> {
        if request.len() > MAX_REQUEST_BYTES {
            return Err(Error::Invalid(format!(
                "the request is over the {MAX_REQUEST_BYTES} bytes that pass between \
                 nodes; name less in it"
            )));
        }
        self.exchange(node, request).await.ok_or_else(|| {
            self.failed_at.lock().insert(node, Instant::now());
            Error::Unavailable(format!("node {node} does not answer"))
        })
    }

    /// Ends when nobody listens at `inbox` any more.
    async fn pulse(&self, inbox: &Subject) {
        loop {
            sleep(PULSE).await;
            let echo = self
                .client
                .send_request(inbox.clone(), Request::new().timeout(Some(PULSE)))
                .await;
            if echo.is_err_and(|error| error.kind() == RequestErrorKind::NoResponders) {
                return;
            }
        }
    }

    async fn answer(&self, message: Message, engine: Arc<Engine>) -> Option<()> {
        let inbox = message.reply?;
        let request = self.cipher.open(&inbox, &message.payload)?;
        let reply = tokio::select! {
            reply = engine.answer(&request) => reply,
            () = self.pulse(&inbox) => return None,
        };
        let count = reply.len().div_ceil(PART_BYTES);
        for (number, bytes) in reply.chunks(PART_BYTES).enumerate() {
            let part = [&[number as u8, u8::from(number + 1 == count)], bytes].concat();
            self.client
                .publish(
                    inbox.clone(),
                    self.cipher.seal(&format!("{inbox} {number}"), part).ok()?,
                )
                .await
                .ok()?;
        }
        Some(())
    }

    /// Subscribes to the calls for node `index`. The future answers them.
    pub async fn answer_all(
        self: Arc<Self>,
        index: u16,
        engine: Arc<Engine>,
    ) -> anyhow::Result<impl Future<Output = ()>> {
        let messages = self.client.subscribe(self.subject(index)).await?;
        Ok(
            messages.for_each_concurrent(MAX_CALLS, move |message| {
                let calls = Arc::clone(&self);
                let engine = Arc::clone(&engine);
                async move {
                    drop(tokio::spawn(async move { calls.answer(message, engine).await }).await)
                }
            }),
        )
    }
}
