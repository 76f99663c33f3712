//! Knows which clients have kept to their quotas, as one limiter that saw every request would.

use std::collections::{BTreeMap, BTreeSet};

use tidegate_filter::QuotaClaim;
use tidegate_protocol::Time;
use tidegate_protocol::quota::{Debt, Nanos, TabId};

#[derive(Default)]
pub struct Conduct {
    /// What each client would owe, had all of its requests been admitted.
    debts: BTreeMap<TabId, Debt>,
    offenders: BTreeSet<TabId>,
}

impl Conduct {
    /// A client counts as keeping to its quota only while what each request costs `is_known`.
    pub fn note(&mut self, claim: &QuotaClaim, is_known: bool, now: Time) {
        let (allowance, now) = (claim.limit.allowance, Nanos::from(now));
        let debt = self.debts.entry(claim.tab).or_default();
        *debt = debt.repaid_at(allowance.interval, now);
        debt.add(claim.cost.into(), now);
        if !is_known || allowance.burst == 0 || debt.owed(now) > allowance.credit() {
            self.offenders.insert(claim.tab);
        }
    }

    /// Whether the client has always kept to the quota.
    pub fn is_clean(&self, tab: TabId) -> bool {
        !self.offenders.contains(&tab)
    }
}
