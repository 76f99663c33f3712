//! What the two endpoints of a region with a standby say to each other.

use serde::{Deserialize, Serialize};

use super::{Call, Exchange, Instance};
use crate::{RegionId, Time};

/// Word that an endpoint is alive. Its twin answers with its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Heartbeat {
    /// The region that the sender claims.
    pub region: RegionId,
    /// The sender.
    pub instance: Instance,
    /// Its wall clock.
    pub sent: Time,
    /// Whether it is sealing.
    pub is_serving: bool,
}

impl Call for Heartbeat {
    const KIND: u8 = 5;
    const PATH: &str = Exchange::PATH;
    type Reply = Self;
}
