//! Reads bodies within a bound on each, and on all of them together.

use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::body::{Body, Incoming};
use tidegate_protocol::limits;
use tidegate_protocol::wire::WireError;
use tokio::sync::{Semaphore, SemaphorePermit};

use super::limits::BUFFER_BYTES;
use super::rejection::Rejection;

/// The part of [`BUFFER_BYTES`] that only small messages may use, so that large ones cannot shut
/// them out.
const RESERVE: usize = 16 << 20;
const SMALL: usize = 64 << 10;
/// What a message costs before its first byte, which bounds the number of empty HTTP/2 streams.
const OVERHEAD: usize = 4 << 10;

/// Room for messages that are still arriving, or being passed on.
pub struct Buffers(Semaphore);

/// A whole message, which keeps its room until it is dropped.
pub struct Message<'a> {
    pub bytes: Bytes,
    _room: SemaphorePermit<'a>,
}

impl Buffers {
    pub fn new() -> Self {
        Self(Semaphore::new(BUFFER_BYTES))
    }

    /// Reads a whole body. Room is taken as bytes arrive, so announcing a length holds none.
    pub async fn read(&self, mut body: Incoming) -> Result<Message<'_>, Rejection> {
        let mut message = Vec::new();
        let mut room = self.take(0, OVERHEAD)?;
        loop {
            let least = body
                .size_hint()
                .lower()
                .saturating_add(message.len() as u64);
            if least > limits::MESSAGE_BYTES as u64 {
                return Err(WireError::TooLarge.into());
            }
            let Some(frame) = body.frame().await else {
                return Ok(Message {
                    bytes: message.into(),
                    _room: room,
                });
            };
            if let Some(data) = frame.map_err(|_| Rejection::Broken)?.data_ref() {
                room.merge(self.take(message.len(), data.len())?);
                message.extend_from_slice(data);
            }
        }
    }

    fn take(&self, held: usize, more: usize) -> Result<SemaphorePermit<'_>, Rejection> {
        if held + more > SMALL && self.0.available_permits() < RESERVE + more {
            return Err(Rejection::Buffers);
        }
        let more = u32::try_from(more).map_err(|_| WireError::TooLarge)?;
        self.0
            .try_acquire_many(more)
            .map_err(|_| Rejection::Buffers)
    }
}
