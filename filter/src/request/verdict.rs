//! What a request asks of its budget and its quotas, and what is decided of it.

use tidegate_protocol::config::Limit;
use tidegate_protocol::quota::TabId;
use tidegate_protocol::wire::Count;
use tidegate_protocol::{Class, Span};

/// What a request asks of its budget.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BudgetClaim {
    /// The budget's index in the config.
    pub budget: usize,
    /// The request's class.
    pub class: Class,
    /// How many requests or tokens it counts as. `None` if it is exempt.
    pub cost: Option<u32>,
}

/// What a request asks of one quota: to be put on a client's tab.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct QuotaClaim {
    /// The quota's index in the config.
    pub quota: usize,
    /// Which tab.
    pub tab: TabId,
    /// What the client is allowed.
    pub limit: Limit,
    /// What the quota's `cost` gives it, which is 1 without one.
    pub stated: u32,
    /// What it pays to be admitted. In tokens, that is a reservation.
    pub cost: u32,
    /// Whether the quota refuses nothing.
    pub is_shadow: bool,
}

/// What tokens are charged to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Payer {
    /// One class of a budget.
    Budget(usize, Class),
    /// A quota.
    Quota(usize),
}

/// What becomes of a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decision {
    /// It is within the limit.
    Admitted,
    /// It is over the limit, and stops here.
    Refused,
    /// It is over the limit, but passes because the budget is not fully enforced.
    WouldRefuse,
}

impl Decision {
    /// Counts one such request. A count is taken each epoch, long before it could overflow.
    #[inline]
    pub(crate) fn add_to(self, count: &mut Count, cost: u32) {
        count.demand += u64::from(cost);
        match self {
            Self::Admitted => count.admitted += u64::from(cost),
            Self::WouldRefuse => count.would_refuse += u64::from(cost),
            Self::Refused => {}
        }
    }

    /// The name in access logs.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Admitted => "admitted",
            Self::Refused => "refused",
            Self::WouldRefuse => "would-refuse",
        }
    }
}

/// A [`Decision`], with what a client may be told.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Verdict {
    /// What becomes of the request.
    pub decision: Decision,
    /// About how many more requests or tokens of its class this proxy would admit at once.
    pub remaining: u64,
    /// How many the request counts as.
    pub cost: u32,
    /// Until its class is full again or, if it was over the limit, until it would not be.
    pub reset: Span,
}

/// What a request's budget makes of it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Outcome {
    /// It is not counted: it is exempt, it has no budget, or a quota has refused it.
    #[default]
    Uncounted,
    /// It has its verdict.
    Decided(Verdict, Named),
    /// It waits until it is [released](crate::Effect::Release).
    Held,
    /// It would be held, but its budget is in shadow. It goes on, and is counted once it would have
    /// been released.
    WouldHold,
}

/// What one quota makes of a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct QuotaVerdict {
    /// The quota's index in the config.
    pub quota: usize,
    /// What the client is allowed.
    pub limit: Limit,
    /// The decision, and what the client has left as far as this proxy knows.
    pub verdict: Verdict,
}

/// All that a worker makes of a request when it arrives.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Ruling {
    /// By its budget.
    pub outcome: Outcome,
    /// Of its enforced quotas, the one that refused it for longest, else the one with the least left.
    pub quota: Option<QuotaVerdict>,
    /// The same, of those that are in shadow.
    pub shadow: Option<QuotaVerdict>,
    /// Whether it is held for a quota, and has the rest of its ruling when it is
    /// [resumed](crate::Effect::Resume).
    pub is_pending: bool,
}

/// Which of a request's budgets a verdict concerns. An index is into the config's budgets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Named {
    /// In logs: the one that refused it or would have, else its own.
    pub logged: usize,
    /// In headers: the one that refused it, else the one with the least left.
    pub advised: usize,
    /// For its settlement: a bit for each level, from the lowest up, that it has passed without paying.
    pub unpaid: u8,
}

impl BudgetClaim {
    /// The claim of a request that costs 1.
    pub fn new(budget: usize, class: Class) -> Self {
        let cost = Some(1);
        Self {
            budget,
            class,
            cost,
        }
    }
}

impl Named {
    pub(crate) fn only(budget: usize, is_paid: bool) -> Self {
        Self {
            logged: budget,
            advised: budget,
            unpaid: (!is_paid).into(),
        }
    }
}

impl Verdict {
    /// How many more requests like this one would be admitted, if `more` were earned. It is what
    /// limits in different units can be compared by.
    pub(crate) fn requests_left(&self, more: u64) -> u64 {
        self.remaining.saturating_add(more) / u64::from(self.cost.max(1))
    }
}

impl Outcome {
    /// Its verdict, if it has one.
    pub fn verdict(self) -> Option<Verdict> {
        match self {
            Self::Decided(verdict, _) => Some(verdict),
            Self::Uncounted | Self::Held | Self::WouldHold => None,
        }
    }

    /// Its decision. One that has none yet has not been refused.
    pub fn decision(self) -> Decision {
        self.verdict().map_or(Decision::Admitted, |it| it.decision)
    }
}

impl QuotaVerdict {
    /// Whether the client is over the quota.
    pub fn is_over(&self) -> bool {
        self.verdict.decision != Decision::Admitted
    }

    /// Of it and an earlier `other`, the one that holds the client back more.
    pub(crate) fn or_tighter(self, other: Option<Self>) -> Self {
        let tightness = |it: &Self| {
            (
                it.is_over(),
                u64::MAX - it.verdict.requests_left(0),
                it.verdict.reset,
            )
        };
        (other.filter(|other| tightness(other) >= tightness(&self))).unwrap_or(self)
    }
}

impl Ruling {
    /// The verdict of the quota that refused the request, if one did.
    pub fn quota_refusal(&self) -> Option<&QuotaVerdict> {
        self.quota.as_ref().filter(|quota| quota.is_over())
    }

    /// Whether the request goes on to the origin now.
    pub fn forwards(&self) -> bool {
        self.outcome != Outcome::Held && !self.is_pending && !self.refuses()
    }

    /// Whether it has been answered in the origin's place.
    pub fn refuses(&self) -> bool {
        self.quota_refusal().is_some() || self.outcome.decision() == Decision::Refused
    }
}
