//! The lease holder's work for the region's savings: it takes deposits out of the proxy's buckets,
//! and carries its part of the savings from an endpoint that stops to the next.

use tidegate_protocol::tokens::Amount;
use tidegate_protocol::wire::{Collect, Handover, Instance, Orders, SavingsReport};
use tidegate_protocol::{PerClass, Span, Time, limits};

use crate::plugin::Plugin;
use crate::request::{Open, Supply};
use crate::schedule::{ClockSync, Schedule};
use crate::store::{self, SharedData};

#[derive(Debug, Default)]
pub struct Depositor {
    /// The budgets that the next call is to bring deposits for.
    wanted: Vec<Collect>,
    next_deposit: Time,
    /// What an endpoint has left with the proxy, with how its clock ran.
    handover: Option<(Handover, ClockSync)>,
    /// How long the proxy has not been saving since the handover. Its buckets grow back meanwhile, so
    /// the savings that it carries must shrink by as much, or the fleet would hold more than a burst.
    regrowth: Span,
}

impl Depositor {
    /// Takes the deposits out of the buckets. If the call is lost, so are they.
    pub fn report(
        &mut self,
        data: &mut impl SharedData,
        plugin: &Plugin,
        schedule: &Schedule,
        now: Time,
    ) -> SavingsReport {
        let supply = |id| Some(Supply::new(schedule, plugin, plugin.budget(id)?));
        let lapsed = schedule.saving.map(|saving| now - saving.until);
        let (is_saving, mut deposits) = (lapsed == Some(Span::ZERO), Vec::new());
        if is_saving && now >= self.next_deposit && !self.wanted.is_empty() {
            self.next_deposit = now + schedule.epoch_length() / 4;
            for Collect { budget, is_first } in std::mem::take(&mut self.wanted) {
                let spare = supply(budget).and_then(|supply| {
                    store::update(data, &plugin.keys.bucket(budget), now, |found| {
                        let mut bucket = Open::new(found, supply, now);
                        let spare = bucket.take_deposit(is_first);
                        (bucket.close(), spare)
                    })
                });
                let spare = spare.filter(|&spare| spare != PerClass::<Amount>::default());
                deposits.extend(spare.map(|spare| (budget, spare)));
            }
        }
        self.regrowth = self.regrowth.max(lapsed.unwrap_or_default());
        let handover = self.handover.as_ref().map(|(handover, _)| {
            let mut handover = handover.clone();
            for (budget, amounts) in &mut handover.savings {
                let left = supply(*budget).map(|it| it.less_regrowth(*amounts, self.regrowth, now));
                *amounts = left.unwrap_or_default();
            }
            handover
        });
        SavingsReport {
            is_saving,
            deposits,
            waits: Vec::new(),
            handover,
        }
    }

    /// Whether it has savings that no endpoint can give out until it calls again.
    pub fn is_carrying(&self) -> bool {
        self.handover.is_some()
    }

    /// Takes an `endpoint`'s orders. `delivered` is whether they answer a call that had savings for it.
    pub fn apply(
        &mut self,
        (endpoint, sync): (Instance, ClockSync),
        orders: &mut Orders,
        delivered: bool,
    ) {
        if let Some((handover, former)) = &mut self.handover
            && handover.from != endpoint
        {
            // The last plan's epoch would be another time to a successor with another clock.
            let is_skewed = former.ahead.abs_diff(sync.ahead) > (sync.length / 8).0;
            handover
                .last_plan
                .take_if(|_| is_skewed || former.length != sync.length);
            let is_successor = *handover.to.get_or_insert(endpoint) == endpoint;
            if orders.collect.is_some() && (delivered || !is_successor) {
                self.handover = None;
            }
        }
        if let Some(handover) = orders.handover.take() {
            *self = Self {
                handover: Some((handover, sync)),
                ..Self::default()
            };
        }
        if let Some(collect) = &orders.collect {
            self.wanted = collect.iter().copied().take(limits::ADVANCES).collect();
        }
    }
}
