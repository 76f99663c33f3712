//! How a proxy comes to leave out the dead one of a region's two endpoints.

/// Under the shortest timeout of a call, because a call that gives up first counts against no host.
pub const CONNECT_TIMEOUT: &str = "0.200s";
/// Failed calls in a row.
pub const FAILURES: u32 = 2;
/// How long it is left out. Short, because by then the other may be the dead one.
pub const TIME: &str = "5s";
/// How often Envoy looks whether that time is up.
pub const INTERVAL: &str = "1s";
/// Never both.
pub const PERCENT: u32 = 50;
