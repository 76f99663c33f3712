//! The requests that each quota has had in the last minute, for operators.

use std::collections::{BTreeMap, VecDeque};

use tidegate_protocol::wire::{ClientsReport, ProxyId, Tally};
use tidegate_protocol::{BudgetId, RegionId, Span, Time, limits};

use crate::endpoint::clock::Clock;

/// A peer's figures stand for so many epochs, in case its next are lost.
const PEER_EPOCHS: u64 = 4;

type Tallies = BTreeMap<BudgetId, Tally>;

#[derive(Debug, Default)]
pub struct Usage {
    /// When each proxy collected its last report, on its own clock, and when that came.
    counted: BTreeMap<ProxyId, (Time, Time)>,
    open: Tallies,
    /// The last minute's epochs, each with its end, and their sum.
    epochs: VecDeque<(Time, Tallies)>,
    sum: Tallies,
    of_peers: BTreeMap<RegionId, (Time, Tallies)>,
}

impl Usage {
    pub fn count(&mut self, proxy: ProxyId, report: &ClientsReport, now: Time) {
        let last = self.counted.get(&proxy);
        if last.is_none_or(|&(collected, _)| collected < report.collected) {
            self.counted.insert(proxy, (report.collected, now));
            for &(quota, tally) in report.quotas.iter().take(limits::QUOTAS) {
                *self.open.entry(quota).or_default() += tally;
            }
        }
    }

    pub fn hear(&mut self, region: RegionId, tallies: Vec<(BudgetId, Tally)>, now: Time) {
        let tallies = tallies.into_iter().take(limits::QUOTAS).collect();
        self.of_peers.insert(region, (now, tallies));
    }

    pub fn end_epoch(&mut self, clock: Clock) {
        let now = clock.now.steady;
        self.epochs.push_back((now, std::mem::take(&mut self.open)));
        (self.epochs).retain(|&(end, _)| now - end + clock.length / 2 < Span::MINUTE);
        self.sum.clear();
        for (&quota, &tally) in self.epochs.iter().flat_map(|(_, tallies)| tallies) {
            *self.sum.entry(quota).or_default() += tally;
        }
        self.counted
            .retain(|_, &mut (_, at)| now - at < Span::MINUTE);
        (self.of_peers).retain(|_, &mut (at, _)| clock.is_within(PEER_EPOCHS, at));
    }

    /// In this region.
    pub fn own(&self) -> Vec<(BudgetId, Tally)> {
        self.sum.clone().into_iter().collect()
    }

    /// In all that it hears.
    pub fn total(&self, quota: BudgetId) -> Tally {
        let regions = self.of_peers.values().map(|(_, tallies)| tallies);
        let mut total = Tally::default();
        for tallies in regions.chain([&self.sum]) {
            total += tallies.get(&quota).copied().unwrap_or_default();
        }
        total
    }
}
