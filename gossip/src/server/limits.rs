//! The bounds on what callers can make the server keep, and for how long.

use std::time::Duration;

/// How long a new connection has for its first headers, and any request for its body.
pub const PATIENCE: Duration = Duration::from_secs(5);
/// How long a connection is kept without a new request.
pub const IDLE: Duration = Duration::from_secs(60);
/// Bytes in a request's headers.
pub const HEAD_BYTES: usize = 16 << 10;
/// Bytes in all the unfinished messages of one direction.
pub const BUFFER_BYTES: usize = 64 << 20;
/// Calls that a standby passes on at once, each on a connection of its own. At a millisecond each,
/// the largest region's calls need a few.
pub const RELAYS: usize = 128;
