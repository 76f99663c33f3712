//! The lease holder's work for the region's savings: what it takes out of the proxy's buckets for
//! them, and puts back.

use tidegate_protocol::tokens::Amount;
use tidegate_protocol::wire::{Collect, SavingsOrders, SavingsReport};
use tidegate_protocol::{BudgetId, PerClass, Span, Time, limits};

use crate::plugin::Plugin;
use crate::request::{Open, Supply};
use crate::schedule::Schedule;
use crate::store::{self, SharedData};

/// A module that knows of no savings fills the buckets to their whole size. So the proxy does not
/// save until such a one, draining after an upgrade, has had no request for this long.
const OLDER_MODULE: Span = Span::MINUTE;

#[derive(Debug, Default)]
pub struct Depositor {
    /// The budgets that the next call is to bring deposits for.
    wanted: Vec<Collect>,
    next_deposit: Time,
    abstains_until: Time,
}

impl Depositor {
    pub fn note_older_module(&mut self, now: Time) {
        self.abstains_until = now + OLDER_MODULE;
    }

    pub fn is_willing(&self, now: Time) -> bool {
        now >= self.abstains_until
    }

    /// Takes the deposits out of the buckets. If the call is lost, so are they.
    pub fn report(
        &mut self,
        data: &mut impl SharedData,
        plugin: &Plugin,
        schedule: &Schedule,
        now: Time,
    ) -> SavingsReport {
        let mut report = SavingsReport {
            is_saving: schedule.saving.as_ref().is_some_and(|s| now < s.until),
            ..SavingsReport::default()
        };
        if report.is_saving && now >= self.next_deposit && !self.wanted.is_empty() {
            self.next_deposit = now + schedule.epoch_length() / 4;
            for Collect {
                budget: id,
                is_short,
            } in std::mem::take(&mut self.wanted)
            {
                let spare = change(data, plugin, schedule, id, now, |bucket| {
                    bucket.skim(is_short)
                });
                let spare = spare.filter(|&spare| spare != PerClass::<Amount>::default());
                report.deposits.extend(spare.map(|spare| (id, spare)));
            }
        }
        report
    }

    pub fn obey(
        &mut self,
        data: &mut impl SharedData,
        plugin: &Plugin,
        schedule: &Schedule,
        orders: SavingsOrders,
        now: Time,
    ) {
        self.wanted = orders.collect;
        self.wanted.truncate(limits::ADVANCES);
        for (id, amounts) in orders.refunds.into_iter().take(limits::ADVANCES) {
            change(data, plugin, schedule, id, now, |bucket| {
                bucket.refund(amounts);
            });
        }
    }
}

fn change<R>(
    data: &mut impl SharedData,
    plugin: &Plugin,
    schedule: &Schedule,
    id: BudgetId,
    now: Time,
    change: impl Fn(&mut Open<'_>) -> R,
) -> Option<R> {
    let supply = Supply::new(schedule, plugin, plugin.budget(id)?);
    store::update(data, &plugin.keys.bucket(id), now, |found| {
        let mut bucket = Open::new(found, supply, now);
        let result = change(&mut bucket);
        (bucket.close(), result)
    })
}
