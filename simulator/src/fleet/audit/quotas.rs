//! Knows which clients have kept to their quotas, as one limiter that saw every request would.

use std::collections::{BTreeMap, BTreeSet};

use tidegate_filter::QuotaClaim;
use tidegate_protocol::Time;
use tidegate_protocol::quota::{Nanos, TabId};

#[derive(Default)]
pub struct Conduct {
    /// When each tab would be clear, had all of its requests been admitted.
    clear_at: BTreeMap<TabId, Nanos>,
    offenders: BTreeSet<TabId>,
}

impl Conduct {
    /// Notes a request, and tells whether its client has always kept to the quota.
    pub fn is_clean(&mut self, claim: &QuotaClaim, now: Time) -> bool {
        let (allowance, now) = (claim.limit.allowance, Nanos::from(now));
        let clear_at = self.clear_at.entry(claim.tab).or_default();
        *clear_at = now.max(*clear_at) + allowance.interval;
        if allowance.burst == 0 || *clear_at - now > allowance.credit() {
            self.offenders.insert(claim.tab);
        }
        !self.offenders.contains(&claim.tab)
    }
}
