//! Two endpoints behind one name: the balancer in front of them, and the link between them.

use rand::Rng;
use tidegate_protocol::Span;

use super::Fleet;
use super::network::{Delivery, Route};
use super::site::{SEATS, Twins};

/// How long a balancer takes to notice that a twin has died. Calls to it are lost meanwhile.
pub const STILL_LISTED: Span = Span::from_secs(3);

impl Fleet {
    /// Sets how a region's twins stand. The first call tells its endpoint that it has one, which
    /// [`Fault::StartEndpoint`](super::Fault::StartEndpoint) then starts.
    pub fn set_twins(&mut self, region: usize, twins: Twins) {
        self.audit.note(self.now, format!("{twins:?}({region})"));
        let site = &mut self.sites[region];
        if site.twins.replace(twins).is_none() {
            (site.servers.values_mut()).for_each(|server| server.endpoint.set_twins(SEATS));
        }
    }

    /// The endpoint that handles a call, if any does, and how long it first waited for its twin.
    pub(super) fn route(&mut self, delivery: &Delivery) -> Option<(u64, Span)> {
        let site = &self.sites[delivery.route.region()];
        let is_linked = site.twins == Some(Twins::Linked);
        let reached = match delivery.route {
            Route::Twin { from, seat } => site.seated(seat).filter(|&to| is_linked || to == from.1),
            Route::Callout((((_, proxy), _), _)) if site.twins == Some(Twins::Divided) => {
                site.seated(proxy as usize % SEATS)
            }
            _ => {
                let addresses = site.servers.len() + usize::from(self.now < site.listed_until);
                let choice = self.rng.random_range(0..addresses.max(1));
                site.servers.keys().nth(choice).copied()
            }
        }?;
        let endpoint = &site.servers[&reached].endpoint;
        let Some(seat) = endpoint.relay(site.clocks(self.now), &delivery.body) else {
            return Some((reached, Span::ZERO));
        };
        Some(match site.seated(seat).filter(|_| is_linked) {
            Some(twin) => (twin, Span::ZERO),
            None => (reached, self.blueprint.epoch / 4),
        })
    }
}
