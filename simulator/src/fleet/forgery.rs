//! The replies of endpoints that break the rules. No release does: they show that the auditor notices.

use tidegate_protocol::tokens::Amount;
use tidegate_protocol::wire::{Advance, Answer, Ask, Call, ProfiledCall, ProxyAsk, is_call};

use super::Fleet;

impl Fleet {
    /// The region's endpoint gives its proxies what they ask for, and deducts only what it has.
    pub fn break_advance_rule(&mut self, region: usize) {
        self.audit
            .note_story(self.now, format!("break_advance_rule({region})"));
        self.sites[region].breaks_advance_rule = true;
    }

    /// The `reply` to a proxy's `call`, as the region's endpoint would give it with its faults.
    pub(super) fn forge(&self, region: usize, call: &[u8], reply: Vec<u8>) -> Vec<u8> {
        let site = &self.sites[region];
        if site.breaks_loan_rule && is_call::<ProfiledCall>(call) {
            self.keep_what_was_lent(region, call, &reply)
        } else if site.breaks_advance_rule && is_call::<ProxyAsk>(call) {
            self.rewrite::<ProxyAsk>(call, &reply, |call, reply| {
                let unpaid = |ask: &Ask| Advance {
                    amount: ask.need,
                    outlook: Amount(u64::MAX),
                };
                reply.advances = call.asks.iter().map(unpaid).collect();
            })
        } else {
            reply
        }
    }

    /// It lends its stake, and hands it to its proxies as well.
    fn keep_what_was_lent(&self, region: usize, call: &[u8], reply: &[u8]) -> Vec<u8> {
        self.rewrite::<ProfiledCall>(call, reply, |_, reply| {
            if let Answer::Accepted(orders) = &mut reply.message.message.answer
                && let Some(plan) = &mut orders.plan
            {
                let stake = |budget| self.audit.stake(budget, region);
                let share = plan.shares.planned;
                plan.slices
                    .retain(|slice| slice.planned.total() > share.of(stake(slice.budget)));
            }
        })
    }

    fn rewrite<C: Call>(
        &self,
        call: &[u8],
        reply: &[u8],
        edit: impl FnOnce(C, &mut C::Reply),
    ) -> Vec<u8> {
        let genuine = "the endpoint has just read the one and written the other";
        let (call, receipt) = self.keyring.verify::<C>(call).expect(genuine);
        let read = self.keyring.verify_reply::<C>(reply, receipt.clone());
        let mut reply = read.expect(genuine);
        edit(call, &mut reply);
        self.keyring.sign_reply::<C>(&reply, receipt)
    }
}
