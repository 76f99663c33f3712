//! Counts each proxy's batch once, and grants the requests that are held for it.

use std::collections::{BTreeMap, BTreeSet};

use tidegate_protocol::quota::{Account, Age, FEW, Nanos};
use tidegate_protocol::wire::{BATCH_LIFETIME, Batch, Spent, Wanted};
use tidegate_protocol::{RegionId, Time};

use super::ledger::Ledger;
use super::trades::Trades;
use crate::endpoint::clock::Clock;

#[derive(Debug)]
pub struct Batches {
    region: RegionId,
    /// How many regions the fleet has.
    regions: u32,
    /// Each worker's latest.
    taken: BTreeMap<u64, Taken>,
}

#[derive(Debug, Default)]
struct Taken {
    serial: u64,
    at: Time,
    /// For each of its rows that wanted any.
    grants: Vec<u32>,
}

impl Batches {
    pub fn new(region: RegionId, regions: usize) -> Self {
        Self {
            region,
            regions: regions as u32,
            taken: BTreeMap::new(),
        }
    }

    /// The answer for each row, which is the same grant however often the batch comes. `None` if it
    /// is so old that it may have been forgotten.
    pub fn take(
        &mut self,
        batch: &Batch,
        (ledger, trades): (&mut Ledger, &mut Trades),
        clock: Clock,
    ) -> Option<Vec<(u32, Account<Age>)>> {
        let now = clock.now.steady;
        let last = self.taken.get(&batch.sender).map(|taken| taken.serial);
        if last > Some(batch.serial) || now - batch.sealed > BATCH_LIFETIME * 2 {
            return None;
        }
        if last < Some(batch.serial) {
            let sealed = batch.sealed.min(now).into();
            let take = |row| self.take_row(row, sealed, (ledger, trades), clock);
            let taken = Taken {
                serial: batch.serial,
                at: now,
                grants: batch.rows.iter().filter_map(take).collect(),
            };
            self.taken.insert(batch.sender, taken);
        }
        let mut grants = self.taken.get(&batch.sender)?.grants.iter();
        let answer = |row: &Spent| {
            let granted = row.wanted.and_then(|_| grants.next().copied());
            (granted.unwrap_or(0), ledger.account(row.tab, now.into()))
        };
        Some(batch.rows.iter().map(answer).collect())
    }

    pub fn expire(&mut self, now: Time) {
        (self.taken).retain(|_, taken| now - taken.at <= BATCH_LIFETIME * 2);
    }

    fn take_row(
        &self,
        row: &Spent,
        sealed: Nanos,
        (ledger, trades): (&mut Ledger, &mut Trades),
        clock: Clock,
    ) -> Option<u32> {
        ledger.hear(row.tab, &row.account.dated(sealed), self.region, clock);
        // What a proxy counted before it heard of a reset may be what that was meant to forgive.
        let reset = ledger.get(row.tab).and_then(|tab| tab.account.reset_mark());
        if reset <= row.account.reset.map(|reset| reset.mark) {
            let since = row.since.before(sealed).min(sealed);
            ledger.count(row.tab, row.count, row.allowance, since, clock);
        }
        let wanted = row.wanted?;
        let since = wanted.since.before(sealed).min(sealed);
        Some(self.grant(row, (wanted, since), (ledger, trades), clock))
    }

    /// Other regions may be granting the same room. So a region has only a small part of the burst
    /// until it has traded with its peers, and then its share of what is left until it trades again.
    /// For a client that is over and uses other regions too, the small part is one of what is left.
    fn grant(
        &self,
        row: &Spent,
        (wanted, since): (Wanted<Age>, Nanos),
        (ledger, trades): (&mut Ledger, &mut Trades),
        clock: Clock,
    ) -> u32 {
        let (now, burst, traded) = (clock.now.steady, row.allowance.burst, trades.as_of(clock));
        let (tab, step) = (ledger.get(row.tab), u64::from(wanted.first.max(1)));
        let debt = tab.map(|tab| tab.debt).unwrap_or_default();
        let room = debt
            .under(row.allowance, now.into())
            .room(burst, now.into());
        let before = tab.map(|tab| tab.granted).filter(|&(_, at)| at >= traded);
        let before = before.map_or(0, |(granted, _)| granted);
        let over = tab.filter(|tab| tab.account.is_over(now.into()));
        let runs = over.iter().flat_map(|tab| &tab.account.runs);
        let rivals =
            BTreeSet::from_iter(runs.map(|run| run.region).filter(|&it| it != self.region));
        let mut part = match rivals.len() as u64 {
            0 => FEW.max(burst / (4 * self.regions)).into(),
            rivals => (room + before) / (rivals + 2),
        };
        if Nanos::from(traded) >= since {
            let others = tab.map_or(0, |it| {
                it.active_regions(self.region, clock.length * 2, now)
            });
            part = part.max(((room + before) / step).div_ceil(others as u64 + 1) * step);
        }
        // Part of a request is of no use.
        let up_to = |most: u64| {
            Some(wanted.cost.into())
                .filter(|&all| all <= most)
                .unwrap_or(most / step * step)
        };
        let (possible, granted) = (up_to(room), up_to(room.min(part.saturating_sub(before))));
        if granted < possible {
            trades.hurry(now);
        }
        if granted > 0 {
            ledger.count(row.tab, granted.cast_signed(), row.allowance, since, clock);
            ledger.set_granted(row.tab, (before + granted, now));
        }
        granted as u32
    }
}
