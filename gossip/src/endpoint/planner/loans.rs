//! How loans come about: the views that the allocator is given, its proposals, and the limits that
//! result.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use tidegate_allocator::{Rate, apportion};
use tidegate_protocol::wire::{Contest, Loan, Proposal, Proposed, ProxyId, Report, View};
use tidegate_protocol::{BudgetId, Digest, Epoch, PerClass, RegionId, Time, limits};

use crate::endpoint::clock::Clock;

#[derive(Debug, Default)]
pub struct Loans {
    /// The views that await proposals. Only a proxy that runs a config knows its budgets' stakes, so
    /// each config has its own.
    views: BTreeMap<Digest, Task>,
    proposals: BTreeMap<Epoch, Vec<(View, Proposal)>>,
    /// The limits of the budgets that had slices. The others had their plain stakes.
    limits: BTreeMap<Epoch, BTreeMap<BudgetId, PerClass<Rate>>>,
}

#[derive(Debug)]
struct Task {
    view: View,
    /// Who was last given it, and when.
    assignee: Option<(ProxyId, Time)>,
}

impl Loans {
    /// Files the next epoch's limits, with the views for the one after.
    pub fn settle(
        &mut self,
        epoch: Epoch,
        limits: BTreeMap<BudgetId, PerClass<Rate>>,
        views: BTreeMap<Digest, View>,
    ) {
        self.limits.insert(epoch, limits);
        self.limits.retain(|&held, _| held >= epoch - 2);
        self.proposals.retain(|&held, _| held >= epoch - 2);
        let assignee = None;
        let tasks = (views.into_iter()).map(|(config, view)| (config, Task { view, assignee }));
        self.views = tasks.collect();
    }

    /// One proxy at a time runs the allocator. Another is asked if it does not answer promptly.
    pub fn assign(&mut self, proxy: ProxyId, config: Digest, clock: Clock) -> Option<View> {
        let (task, now) = (self.views.get_mut(&config)?, clock.now.steady);
        let is_taken = |(other, since)| other != proxy && now - since < clock.length / 10;
        if task.assignee.is_some_and(is_taken) {
            return None;
        }
        task.assignee = Some((proxy, now));
        Some(task.view.clone())
    }

    /// Keeps the first proposal that answers a config's view.
    pub fn propose(&mut self, config: Digest, mut proposal: Proposal) {
        let answers = |view: &View| {
            (view.epoch, &view.regions) == (proposal.epoch, &proposal.regions)
                && proposal.budgets.len() <= view.budgets.len()
        };
        if let Entry::Occupied(task) = self.views.entry(config)
            && answers(&task.get().view)
        {
            let view = task.remove().view;
            proposal.budgets.retain(|proposed| {
                proposed.split.len() == view.regions.len() && proposed.loans.len() < limits::REGIONS
            });
            proposal.budgets.sort_by_key(|proposed| proposed.budget);
            let proposals = self.proposals.entry(proposal.epoch).or_default();
            proposals.push((view, proposal));
        }
    }

    /// Stops waiting for proposals, because the record that would carry their loans is being sealed.
    pub fn close_views(&mut self) {
        self.views.clear();
    }

    /// What the filter made of a budget for `epoch`.
    pub fn proposed(&self, epoch: Epoch, budget: BudgetId) -> Option<&Proposed> {
        self.answer(epoch, budget).map(|(.., proposed)| proposed)
    }

    /// Its split: each region in the pool, with its report and its part.
    pub fn split(
        &self,
        epoch: Epoch,
        budget: BudgetId,
    ) -> Option<impl Iterator<Item = (RegionId, Report, PerClass<Rate>)>> {
        let (regions, contest, proposed) = self.answer(epoch, budget)?;
        let rows = regions.iter().zip(&contest.reports).zip(&proposed.split);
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

    fn answer(&self, epoch: Epoch, budget: BudgetId) -> Option<(&[RegionId], &Contest, &Proposed)> {
        let mut proposals = self.proposals.get(&epoch)?.iter();
        proposals.find_map(|(view, proposal)| {
            let asked = view.budgets.binary_search_by_key(&budget, |c| c.budget);
            let answered = proposal.budgets.binary_search_by_key(&budget, |p| p.budget);
            let (contest, proposed) = (
                &view.budgets[asked.ok()?],
                &proposal.budgets[answered.ok()?],
            );
            Some((&*view.regions, contest, proposed))
        })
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
