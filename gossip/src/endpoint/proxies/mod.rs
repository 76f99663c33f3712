//! The region's own proxies: who they are, their configs, their demand and their slices.

pub mod catalog;
pub mod catalogs;
mod clumps;
mod decisions;
pub mod demand;
mod families;
mod meter;
mod origins;
mod other_versions;
pub mod plans;
mod readings;
pub mod roster;
pub mod sealed;
pub mod slices;

use std::collections::{BTreeMap, BTreeSet};

use tidegate_protocol::wire::{ProxyCall, Record};
use tidegate_protocol::{BudgetId, Digest};

use super::clock::Clock;
use catalogs::Catalogs;
use decisions::Decisions;
use demand::Demands;
use origins::Origins;
use other_versions::OtherVersions;
use roster::Roster;

#[derive(Debug, Default)]
pub struct Proxies {
    pub roster: Roster,
    pub catalogs: Catalogs,
    pub demands: Demands,
    pub decisions: Decisions,
    pub origins: Origins,
    pub other_versions: OtherVersions,
    /// How many proxies of other versions were running at the last [review](Self::review).
    pub unserved: usize,
}

impl Proxies {
    /// Takes the config page and the counts of a proxy that is on the roster, and gives the page to
    /// ask of it next.
    pub fn take(&mut self, call: &mut ProxyCall, clock: Clock) -> Option<u32> {
        if let Some(page) = call.page.take()
            && (self.catalogs).receive(call.config, page, call.region, clock.now.steady)
        {
            self.review(clock);
        }
        let member = self.roster.member_mut(call.proxy)?;
        let wants_page = self.catalogs.ask(member.config, clock);
        member.catalog = self.catalogs.effective(member.config, member.catalog);
        if let (Some(counts), Some(_)) = (&call.counts, self.catalogs.leader()) {
            // Counts that are too few or too late for the meters are still requests that were decided.
            if member.note_brought(counts) {
                self.decisions.count(counts, &self.catalogs);
            }
            if member.count(counts, &self.catalogs, &mut self.demands, clock) {
                self.origins.count(&counts.responses, &self.catalogs);
            }
        }
        wants_page
    }

    /// Ends an epoch's counting. The peers' `records` say which budgets are busy elsewhere.
    pub fn end_epoch<'a>(&mut self, records: impl Iterator<Item = &'a Record>, clock: Clock) {
        self.roster.expire(clock);
        self.origins.end_epoch();
        self.decisions.end_epoch(clock);
        self.review(clock);
        if self.catalogs.leader().is_some() {
            self.roster.fill_gaps(&mut self.demands, clock);
            for record in records {
                self.demands.track(record, &self.catalogs, clock.now.steady);
            }
            self.demands.end_epoch(&self.catalogs, clock);
        }
    }

    /// Ranks the catalogs by the proxies that run them, and drops those that none does.
    pub fn review(&mut self, clock: Clock) {
        self.unserved = self.other_versions.count(clock);
        let mut votes = BTreeMap::<Digest, usize>::new();
        for member in self.roster.members() {
            *votes.entry(member.config).or_default() += usize::from(member.is_in_touch(clock));
        }
        self.catalogs.rank(&votes);
        let mut in_use = BTreeSet::new();
        for member in self.roster.members_mut() {
            member.catalog = self.catalogs.effective(member.config, member.catalog);
            in_use.insert(member.catalog);
        }
        self.catalogs.retain(&in_use);
    }

    /// Whether a budget may be lent and borrowed.
    pub fn pools(&self, budget: BudgetId) -> bool {
        self.unserved == 0 && self.catalogs.pools(budget)
    }
}
