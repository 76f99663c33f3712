//! Which silent regions' stakes this one helps to share out, under `gossip.failover_after`.

use std::collections::BTreeMap;

use tidegate_protocol::wire::Record;
use tidegate_protocol::{Digest, Epoch, RegionId, Span, Time};

use crate::endpoint::clock::Clock;
use crate::endpoint::peers::exchange::Peers;
use crate::endpoint::peers::link::Link;
use crate::endpoint::proxies::catalog::Catalog;

/// A shorter silence is a few lost messages, whatever the config says.
const LEAST_EPOCHS: u64 = 3;

#[derive(Debug, Default)]
pub struct Failover {
    /// When each peer was last known to have a proxy, or this region last lacked the means to tell.
    alive: BTreeMap<RegionId, Time>,
    reviewed: Time,
    /// For each epoch, the regions that each config takes for dead.
    failed: BTreeMap<Epoch, BTreeMap<Digest, Vec<RegionId>>>,
}

impl Failover {
    pub fn failed(&self, epoch: Epoch, config: Digest) -> &[RegionId] {
        let failed = self.failed.get(&epoch).and_then(|all| all.get(&config));
        failed.map_or(&[], Vec::as_slice)
    }

    /// The longest list that any config has.
    pub fn most_failed(&self, epoch: Epoch) -> &[RegionId] {
        let lists = self
            .failed
            .get(&epoch)
            .into_iter()
            .flat_map(BTreeMap::values);
        (lists.max_by_key(|list| list.len())).map_or(&[], Vec::as_slice)
    }

    /// Decides for the epoch after next, since the loans for the next are already sealed. Each of
    /// `patience` is a config, and how long it waits.
    pub fn review(
        &mut self,
        own: RegionId,
        peers: &Peers,
        catalog: &Catalog,
        patience: impl Iterator<Item = (Digest, Span)>,
        clock: Clock,
    ) {
        let now = clock.now.steady;
        let was_watching = clock.is_within(2, std::mem::replace(&mut self.reviewed, now));
        let can_tell = was_watching && has_quorum(own, peers, catalog, clock);
        for link in &peers.links {
            let alive = self.alive.entry(link.region).or_insert(now);
            *alive = if can_tell {
                last_alive(*alive, link, peers, clock)
            } else {
                now
            };
        }
        let failed = |after: Span| {
            let after = after.max(clock.length * LEAST_EPOCHS);
            let silent = (self.alive.iter()).filter(|&(_, &alive)| now - alive >= after);
            let regions = silent.map(|(&region, _)| region);
            regions.filter(|&r| catalog.position(r).is_some()).collect()
        };
        let failed = patience.map(|(config, after)| (config, failed(after)));
        self.failed.insert(clock.epoch + 2, failed.collect());
        self.failed.retain(|&epoch, _| epoch >= clock.epoch - 1);
    }
}

/// Whether this region and the working ones that it hears, and that hear it, own half of the weight.
fn has_quorum(own: RegionId, peers: &Peers, catalog: &Catalog, clock: Clock) -> bool {
    let is_ally = |record: &&Record| {
        record.proxies > 0
            && record.weights == Some(catalog.weights)
            && record.hearing(own).is_some()
    };
    let allies = peers.records(clock).filter(is_ally);
    let side = allies.map(|record| record.origin).chain([own]);
    let weight = |position: usize| u128::from(catalog.regions[position].weight);
    let owned: u128 = side.filter_map(|it| catalog.position(it)).map(weight).sum();
    2 * owned >= (0..catalog.regions.len()).map(weight).sum()
}

fn last_alive(before: Time, link: &Link, peers: &Peers, clock: Clock) -> Time {
    let now = clock.now.steady;
    let vouches = |record: &Record| record.hearing(link.region).is_some();
    match peers.records.recent(link.region, clock.epoch) {
        Some(record) if record.proxies > 0 => now,
        // A roster empties only some epochs after its last proxy has stopped.
        Some(_) => before.min(now - clock.length * LEAST_EPOCHS),
        None if peers.records(clock).any(vouches) => (now - clock.length).max(link.last_active),
        None => before.max(link.last_active),
    }
}
