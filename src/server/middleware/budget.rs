//! Bounds the memory of messages that are still arriving.
//!
//! A gRPC message announces its length. One that is too long is refused at that point, and a large
//! one is not read until there is room for it, so that flow control slows its sender.

use std::{sync::Arc, time::Duration};

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http_body_util::{BodyExt, StreamBody};
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tonic::{Status, body::Body};

use super::framing::{Framing, Seen};
use crate::server::refusal;

/// A smaller message never waits. The limits on calls and streams bound them.
const SMALL_BYTES: usize = 64 << 10;
/// How many messages of the largest size may be arriving at once.
const LARGEST_AT_ONCE: usize = 8;
/// A sender that holds room and sends nothing for this long is cut off.
pub const STALL_TIME: Duration = Duration::from_secs(30);

/// The room that a call holds. It is given back when the call reads on, or when the last clone is
/// dropped.
pub type Held = Arc<Mutex<Option<OwnedSemaphorePermit>>>;

#[derive(Clone)]
pub struct Budget {
    /// In units of [`SMALL_BYTES`].
    room: Arc<Semaphore>,
    pub max_message_bytes: usize,
}

impl Budget {
    pub fn new(max_message_bytes: usize) -> Self {
        Self {
            room: Arc::new(Semaphore::new(
                LARGEST_AT_ONCE * max_message_bytes.div_ceil(SMALL_BYTES),
            )),
            max_message_bytes,
        }
    }

    pub fn too_large(&self) -> Status {
        let limit = self.max_message_bytes;
        refusal::too_large(format!(
            "the message is over the limit of {limit} bytes; \
             send smaller ones, or raise --max-message-size"
        ))
    }

    /// Waits for room for a message of `bytes`.
    pub async fn reserve(&self, bytes: usize) -> Result<Option<OwnedSemaphorePermit>, Status> {
        match bytes {
            _ if bytes > self.max_message_bytes => Err(self.too_large()),
            ..=SMALL_BYTES => Ok(None),
            _ => Ok(Arc::clone(&self.room)
                .acquire_many_owned(bytes.div_ceil(SMALL_BYTES) as u32)
                .await
                .ok()),
        }
    }

    /// Makes a gRPC request's body keep to the budget.
    pub fn watch(&self, body: Body, held: Held) -> Body {
        let frames = stream::try_unfold(
            (body, Framing::default(), self.clone(), held),
            async |(mut body, mut framing, budget, held)| {
                let holds_room = framing.is_within_message() && held.lock().is_some();
                let frame = if holds_room {
                    tokio::time::timeout(STALL_TIME, body.frame())
                        .await
                        .map_err(|_| Status::deadline_exceeded("the message stalled"))?
                } else {
                    // A stream that reads on is done with its last message. A call of one message
                    // has ended instead.
                    if !http_body::Body::is_end_stream(&body) {
                        held.lock().take();
                    }
                    body.frame().await
                };
                let Some(frame) = frame.transpose()? else {
                    return Ok(None);
                };
                let Seen {
                    longest,
                    compressed,
                    longest_inflated,
                } = framing.read(frame.data_ref().map_or(&[], Bytes::as_ref));
                if longest_inflated > budget.max_message_bytes {
                    return Err(budget.too_large());
                }
                if longest > SMALL_BYTES.min(budget.max_message_bytes) || compressed {
                    held.lock().take();
                    let room = budget
                        .reserve(if compressed {
                            longest.max(budget.max_message_bytes)
                        } else {
                            longest
                        })
                        .await?;
                    *held.lock() = room;
                }
                Ok::<_, Status>(Some((frame, (body, framing, budget, held))))
            },
        );
        Body::new(StreamBody::new(frames.fuse()))
    }
}
