//! What names each thing in a fleet.

use tidegate_protocol::Class;

use super::Response;

/// A region's index, and a number that no other process of the region has had.
pub type ServerId = (usize, u64);
pub type ProxyId = (usize, u64);
/// A proxy, and a number that no other root of the proxy has had.
pub type RootId = (ProxyId, u64);
pub type WorkerId = (RootId, usize);
/// A budget, a region and a class.
pub type StreamId = (usize, usize, Class);

/// One of a fleet's crowds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CrowdId(pub(super) usize);

/// Whose request it is.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sender {
    /// The requests of one client keep to one worker of one proxy, as on a connection.
    pub client: Option<u64>,
    /// The tries that it has left, if it is from a [`Load`](super::Load).
    pub tries: Option<u8>,
    pub crowd: Option<CrowdId>,
    /// What the origin would answer. Without one, it answers at once and states no tokens.
    pub response: Option<Response>,
}
