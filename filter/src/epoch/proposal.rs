//! Runs the allocator on the endpoint's view.

use tidegate_allocator::{Claim, Rate, apportion, loans, split};
use tidegate_protocol::config::Region;
use tidegate_protocol::wire::{Contest, Loan, Proposal, Proposed, View};
use tidegate_protocol::{Epoch, PerClass};

use crate::plugin::{Membership, Plugin};

/// The reports to work through in one tick.
const TICK_REPORTS: usize = 1_200;

/// A proposal that is made over as many ticks as it takes.
#[derive(Debug)]
pub struct Proposer {
    /// Where the config has each of the view's regions.
    positions: Vec<usize>,
    /// The config's weights, but none for a region whose stake the others share out.
    weights: Vec<u64>,
    contests: std::vec::IntoIter<Contest>,
    proposal: Proposal,
}

impl Proposer {
    /// `None` if the view has a region that the config lacks, or has them out of order.
    pub fn new(view: View, plugin: &Plugin) -> Option<Self> {
        let regions = &plugin.config().regions;
        let position = |&id| regions.iter().position(|region| region.id == id);
        let positions: Vec<usize> = view.regions.iter().map(position).collect::<Option<_>>()?;
        let weight = |region: &Region| region.weight * u64::from(!view.failed.contains(&region.id));
        positions.is_sorted_by(|a, b| a < b).then(|| Self {
            positions,
            weights: regions.iter().map(weight).collect(),
            contests: view.budgets.into_iter(),
            proposal: Proposal {
                epoch: view.epoch,
                regions: view.regions,
                budgets: Vec::new(),
            },
        })
    }

    pub fn epoch(&self) -> Epoch {
        self.proposal.epoch
    }

    pub fn finished(&self) -> Option<&Proposal> {
        self.contests
            .as_slice()
            .is_empty()
            .then_some(&self.proposal)
    }

    pub fn work(&mut self, plugin: &Plugin, member: &Membership) {
        for _ in 0..TICK_REPORTS.div_ceil(self.positions.len().max(1)) {
            let Some(contest) = self.contests.next() else {
                return;
            };
            let proposed = self.propose(&contest, plugin, member);
            self.proposal.budgets.extend(proposed);
        }
    }

    /// Splits the stakes of the regions that reported, and nothing more.
    fn propose(&self, contest: &Contest, plugin: &Plugin, member: &Membership) -> Option<Proposed> {
        let budget = plugin.budget(contest.budget)?;
        let all_stakes = apportion(budget.rate, &self.weights);
        let size = self.positions.len();
        let mut pool = Vec::with_capacity(size);
        let (mut claims, mut stakes) = (Vec::with_capacity(size), Vec::with_capacity(size));
        for (index, (&position, report)) in self.positions.iter().zip(&contest.reports).enumerate()
        {
            let Some(report) = report else { continue };
            pool.push(index);
            stakes.push(all_stakes[position]);
            claims.push(Claim {
                weight: plugin.config().regions[position].weight,
                demand: report.demand.into_array(),
                normal: report.normal.map(PerClass::into_array),
            });
        }
        let own = pool
            .iter()
            .position(|&index| self.positions[index] == member.position)?;

        let reserved = budget.high_share.cut(stakes.iter().copied().sum());
        let parts = split(budget.policy, reserved, &claims);
        let totals: Vec<Rate> = parts.iter().map(|&[high, rest]| high + rest).collect();
        let addressed = |loan: tidegate_allocator::Loan| Loan {
            to: self.proposal.regions[pool[loan.to]],
            rate: loan.rate,
        };
        let mut split = vec![None; size];
        for (&index, part) in pool.iter().zip(parts) {
            split[index] = Some(part.into());
        }
        Some(Proposed {
            budget: budget.id,
            split,
            loans: loans(own, &stakes, &totals)
                .into_iter()
                .map(addressed)
                .collect(),
        })
    }
}
