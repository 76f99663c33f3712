//! The origin's answer to one request.

use tidegate_protocol::{BYTES_PER_TOKEN, Class, Span};

/// What the origin makes of one request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Response {
    /// The request's `content-length`.
    pub request_bytes: Option<u64>,
    /// The HTTP status.
    pub status: u16,
    /// The tokens that it states, wherever the config looks for them.
    pub tokens: Option<u32>,
    /// How long it takes.
    pub duration: Span,
}

/// A request that is at the origin.
pub struct Open {
    pub response: Response,
    /// The fleet's budgets of tokens that it has paid, each with its class and reservation.
    pub reserved: Vec<(usize, Class, u32)>,
}

impl Response {
    /// A model's answer to a prompt of so many tokens.
    pub fn of_model(prompt: u32, reply: u32, duration: Span) -> Self {
        Self {
            request_bytes: Some(u64::from(prompt) * BYTES_PER_TOKEN),
            tokens: Some(prompt + reply),
            duration,
            ..Self::with_status(200)
        }
    }

    /// One that comes at once, and states no tokens.
    pub fn with_status(status: u16) -> Self {
        Self {
            request_bytes: None,
            status,
            tokens: None,
            duration: Span::ZERO,
        }
    }

    /// What it has used, if that is known.
    pub(super) fn used(self) -> Option<u32> {
        if self.status < 300 {
            self.tokens
        } else {
            Some(0)
        }
    }
}
