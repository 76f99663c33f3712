//! The region's proxies whose wire version is not this endpoint's, as during an upgrade.
//!
//! They can be given no plans, so each lives on its fallback. The endpoint leaves each an even share
//! of every stake, and trades no loans meanwhile, since it knows nothing of their demand.

use std::collections::BTreeMap;

use tidegate_protocol::wire::{ProxyCallStart, ProxyId};
use tidegate_protocol::{Time, limits};

use crate::endpoint::clock::Clock;

/// Such a proxy calls twice an epoch or more, so one that is silent for so many has gone.
const SILENT_EPOCHS: u64 = 2;

/// For each, its own clock at its newest call, and when that came. One that has gone is still
/// remembered, so that its calls cannot be replayed.
#[derive(Debug, Default)]
pub struct OtherVersions(BTreeMap<ProxyId, (Time, Time)>);

impl OtherVersions {
    /// Takes a genuine call. A proxy that no endpoint has answered cannot tell the time.
    pub fn hear(&mut self, call: &ProxyCallStart, clock: Clock) {
        let is_new = (self.0.get(&call.proxy)).is_none_or(|&(sent, _)| call.sent > sent);
        if is_new && call.clock.is_none_or(|wall| clock.is_near(wall)) {
            self.0.insert(call.proxy, (call.sent, clock.now.steady));
        }
        if self.0.len() > limits::PROXIES
            && let Some((&oldest, _)) = self.0.iter().min_by_key(|(_, times)| times.1)
        {
            self.0.remove(&oldest);
        }
    }

    /// How many are running.
    pub fn count(&self, clock: Clock) -> usize {
        let heard = self.0.values().map(|&(_, heard)| heard);
        heard
            .filter(|&at| clock.is_within(SILENT_EPOCHS, at))
            .count()
    }
}

#[cfg(test)]
mod tests {
    use tidegate_protocol::{Epoch, RegionId, Span};

    use super::*;
    use crate::Now;

    #[test]
    fn a_proxy_counts_until_it_is_silent_and_a_replay_does_not_bring_it_back() {
        let at = |seconds: u64| {
            let (wall, steady) = (Time(seconds * 1_000_000), Time(seconds * 1_000_000));
            Clock {
                now: Now { wall, steady },
                length: Span::SECOND,
                epoch: Epoch(seconds),
            }
        };
        let call = ProxyCallStart {
            proxy: ProxyId(7),
            name: String::new(),
            region: RegionId::of("eu"),
            sent: Time(1),
            clock: None,
        };
        let mut others = OtherVersions::default();
        others.hear(&call, at(100));
        assert_eq!([101, 103].map(|second| others.count(at(second))), [1, 0]);
        others.hear(&call, at(103));
        assert_eq!(others.count(at(103)), 0);
    }
}
