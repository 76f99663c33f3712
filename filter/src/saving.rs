//! When a proxy leaves most of its burst to its region's savings.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use tidegate_protocol::wire::ProxyId;
use tidegate_protocol::{Span, Time};

/// The latest stretch of time in which the proxy saves. Each plan that comes with orders to save
/// extends it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Saving {
    /// The id under which its workers ask for advances.
    pub proxy: ProxyId,
    /// When the proxy's first stretch began.
    pub first: Time,
    /// The gap between the previous stretch and this one. In that time the proxy's buckets grew back
    /// towards their full size, and they may still hold what they earned then.
    regrowth: Span,
    /// When the buckets become small again. Until then, their excess can still be deposited.
    shrinks: Time,
    pub until: Time,
}

impl Saving {
    /// Goes on from `former` if that is still in force, and otherwise begins anew.
    pub fn renewed(
        former: Option<Self>,
        proxy: ProxyId,
        stretch: Range<Time>,
        epoch: Span,
    ) -> Self {
        let (now, until) = (stretch.start, stretch.end);
        match former {
            Some(former) if now < former.until => Self {
                proxy,
                until,
                ..former
            },
            _ => Self {
                proxy,
                first: former.map_or(now, |former| former.first),
                regrowth: former.map_or(Span(u64::MAX), |former| now - former.until),
                shrinks: now + epoch,
                until,
            },
        }
    }

    pub fn horizon(self) -> Time {
        self.until.max(self.shrinks).max(self.first)
    }

    /// How long the buckets have been growing back to their full size, or `None` while they are small.
    ///
    /// A bucket grows no faster than it fills. It is refilled only when it is used, and would
    /// otherwise be found full of what the savings have already given out.
    pub fn regrowth(self, now: Time) -> Option<Span> {
        if now >= self.until {
            Some(now - self.until)
        } else {
            (now < self.shrinks).then_some(self.regrowth)
        }
    }
}
