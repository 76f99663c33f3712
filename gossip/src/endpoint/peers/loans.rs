//! How loans come about: the views that the allocator is given, its proposals, and the limits that
//! result.

use std::collections::BTreeMap;

use tidegate_allocator::{Rate, apportion};
use tidegate_protocol::wire::{Loan, Proposal, Proposed, ProxyId, Report, View};
use tidegate_protocol::{BudgetId, Epoch, PerClass, RegionId, Time, limits};

use crate::endpoint::clock::Clock;

#[derive(Debug, Default)]
pub struct Loans {
    /// The view that awaits a proposal, and who was last given it.
    view: Option<View>,
    assignee: Option<(ProxyId, Time)>,
    proposals: BTreeMap<Epoch, (View, Proposal)>,
    /// The limits of the budgets that had slices. The others had their plain stakes.
    limits: BTreeMap<Epoch, BTreeMap<BudgetId, PerClass<Rate>>>,
}

impl Loans {
    /// Files the next epoch's limits, with the view for the one after.
    pub fn settle(&mut self, epoch: Epoch, limits: BTreeMap<BudgetId, PerClass<Rate>>, view: View) {
        self.limits.insert(epoch, limits);
        self.limits.retain(|&held, _| held >= epoch - 2);
        self.proposals.retain(|&held, _| held >= epoch - 2);
        self.view = Some(view).filter(|view| !view.budgets.is_empty());
        self.assignee = None;
    }

    /// One proxy at a time runs the allocator. Another is asked if it does not answer promptly.
    pub fn assign(&mut self, proxy: ProxyId, clock: Clock) -> Option<View> {
        let now = clock.now.steady;
        let is_taken = |(other, since)| other != proxy && now - since < clock.length / 10;
        if self.view.is_none() || self.assignee.is_some_and(is_taken) {
            return None;
        }
        self.assignee = Some((proxy, now));
        self.view.clone()
    }

    /// Keeps the first proposal that answers the view.
    pub fn propose(&mut self, mut proposal: Proposal) {
        let answers = |view: &mut View| {
            (view.epoch, &view.regions) == (proposal.epoch, &proposal.regions)
                && proposal.budgets.len() <= view.budgets.len()
        };
        if let Some(view) = self.view.take_if(answers) {
            proposal.budgets.retain(|proposed| {
                proposed.split.len() == view.regions.len() && proposed.loans.len() < limits::REGIONS
            });
            proposal.budgets.sort_by_key(|proposed| proposed.budget);
            self.proposals.insert(proposal.epoch, (view, proposal));
        }
    }

    /// Stops waiting for a proposal, because the record that would carry its loans is being sealed.
    pub fn close_view(&mut self) {
        self.view = None;
    }

    /// What the filter made of a budget for `epoch`.
    pub fn proposed(&self, epoch: Epoch, budget: BudgetId) -> Option<&Proposed> {
        let budgets = &self.proposals.get(&epoch)?.1.budgets;
        budgets.get(budgets.binary_search_by_key(&budget, |p| p.budget).ok()?)
    }

    /// Its split: each region in the pool, with its report and its part.
    pub fn split(
        &self,
        epoch: Epoch,
        budget: BudgetId,
    ) -> Option<impl Iterator<Item = (RegionId, Report, PerClass<Rate>)>> {
        let view = &self.proposals.get(&epoch)?.0;
        let found = view.budgets.binary_search_by_key(&budget, |c| c.budget);
        let reports = view.regions.iter().zip(&view.budgets[found.ok()?].reports);
        let rows = reports.zip(&self.proposed(epoch, budget)?.split);
        Some(rows.filter_map(|((&region, &report), &part)| Some((region, report?, part?))))
    }

    /// One region's part of that split.
    pub fn part(&self, epoch: Epoch, budget: BudgetId, region: RegionId) -> Option<PerClass<Rate>> {
        let mut rows = self.split(epoch, budget)?;
        rows.find_map(|(other, _, part)| (other == region).then_some(part))
    }

    pub fn limit(&self, epoch: Epoch, budget: BudgetId) -> Option<PerClass<Rate>> {
        self.limits.get(&epoch)?.get(&budget).copied()
    }
}

/// Scales `loans` down, if need be, so that they sum to at most `most`.
pub fn within(loans: &[Loan], most: Rate) -> Vec<Loan> {
    let asked: Vec<u64> = loans.iter().map(|loan| loan.rate.micro_rpm()).collect();
    let total: Rate = loans.iter().map(|loan| loan.rate).sum();
    let rates = apportion(total.min(most), &asked);
    let scaled = loans
        .iter()
        .zip(rates)
        .map(|(loan, rate)| Loan { rate, ..*loan });
    scaled.filter(|loan| loan.rate > Rate::ZERO).collect()
}
