//! Regions that break the rules. No release does: they show that the auditor notices.

use tidegate_allocator::{Rate, Share};
use tidegate_protocol::BudgetId;
use tidegate_protocol::quota::Account;
use tidegate_protocol::tokens::Amount;
use tidegate_protocol::wire::{
    Advance, Answer, Ask, Call, Keyring, Plan, ProxyAsk, ProxyCall, TabsCall, is_call,
};

use super::Fleet;
use super::ids::RootId;

const GENUINE: &str = "the fleet has one key, and the network corrupts nothing";

/// A rule that a region can be made to break.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sabotage {
    /// Its endpoint lends the stake, and hands it to its proxies as well.
    KeepsLoans,
    /// Its endpoint gives its proxies what they ask for, and deducts only what it has.
    UnpaidAdvances,
    /// A proxy's youngest root speaks for it, whichever gets the requests.
    YoungestSpeaks,
    /// A proxy's fallback follows the demand that it had.
    LopsidedFallback,
    /// Its endpoint knows a budget by its name alone.
    NamesOnly,
    /// Its endpoint counts what clients spend twice.
    DoubledDebts,
    /// Its endpoint does not learn from its proxies what its predecessor counted.
    ForgetsHistory,
    /// Its proxies charge half of the tokens that each response uses.
    HalvedUsage,
}

impl Fleet {
    /// The region breaks that rule from now on.
    pub fn sabotage(&mut self, region: usize, sabotage: Sabotage) {
        self.audit.note(self.now, format!("{sabotage:?}({region})"));
        self.sites[region].sabotage = Some(sabotage);
    }

    pub(super) fn is_silenced(&self, ((region, number), root): RootId) -> bool {
        let site = &self.sites[region];
        site.sabotage == Some(Sabotage::YoungestSpeaks)
            && (site.proxies.get(&number)).is_some_and(|p| p.roots.keys().max() > Some(&root))
    }
}

impl Sabotage {
    /// The reply to a `call`, made from what an `honest` endpoint gives.
    pub(super) fn forge(
        self,
        keyring: &Keyring,
        call: &[u8],
        mut honest: impl FnMut(&[u8]) -> Vec<u8>,
        stake: impl Fn(BudgetId) -> Rate,
    ) -> Vec<u8> {
        if self == Self::UnpaidAdvances && is_call::<ProxyAsk>(call) {
            tamper(keyring, call, |call: ProxyAsk| {
                let mut reply = ask(keyring, &call, honest);
                let unpaid = |ask: &Ask| Advance {
                    amount: ask.need,
                    outlook: Amount(u64::MAX),
                    is_spent: false,
                };
                reply.advances = call.asks.iter().map(unpaid).collect();
                reply
            })
        } else if matches!(self, Self::DoubledDebts | Self::ForgetsHistory)
            && is_call::<TabsCall>(call)
        {
            tamper(keyring, call, |mut call: TabsCall| {
                for row in call.batch.iter_mut().flat_map(|batch| &mut batch.rows) {
                    match self {
                        Self::DoubledDebts => row.count *= 2,
                        _ => row.account = Account::default(),
                    }
                }
                ask(keyring, &call, honest)
            })
        } else if is_call::<ProxyCall>(call) {
            tamper(keyring, call, |mut call: ProxyCall| {
                if self == Self::NamesOnly {
                    let listings = call.page.iter_mut().flat_map(|page| &mut page.budgets);
                    listings.for_each(|listing| listing.domains.clear());
                }
                let mut reply = ask(keyring, &call, honest);
                if let Answer::Accepted(orders) = &mut reply.answer {
                    (orders.plan.iter_mut()).for_each(|plan| self.spoil(plan, &stake));
                }
                reply
            })
        } else {
            honest(call)
        }
    }

    fn spoil(self, plan: &mut Plan, stake: impl Fn(BudgetId) -> Rate) {
        let share = plan.shares.planned;
        match self {
            Self::KeepsLoans => {
                (plan.slices).retain(|slice| slice.planned.total() > share.of(stake(slice.budget)));
            }
            Self::LopsidedFallback => {
                for slice in &plan.slices {
                    let (part, whole) = (slice.planned.total(), stake(slice.budget));
                    let by_demand = Share::ratio(part.min(whole).micro_rpm(), whole.micro_rpm());
                    plan.shares.fallback = plan.shares.fallback.min(by_demand);
                }
            }
            _ => {}
        }
    }
}

fn tamper<C: Call>(keyring: &Keyring, call: &[u8], answer: impl FnOnce(C) -> C::Reply) -> Vec<u8> {
    let (call, receipt) = keyring.verify::<C>(call).expect(GENUINE);
    keyring.sign_reply::<C>(&answer(call), receipt)
}

fn ask<C: Call>(keyring: &Keyring, call: &C, endpoint: impl FnOnce(&[u8]) -> Vec<u8>) -> C::Reply {
    let (body, receipt) = keyring.sign(call);
    (keyring.verify_reply::<C>(&endpoint(&body), receipt)).expect(GENUINE)
}
