//! One request's way through its quotas.

use tidegate_protocol::{Span, Time};

use super::queue::Charged;
use crate::request::{Decision, QuotaClaim, QuotaVerdict, Ruling, Verdict};

#[derive(Debug)]
pub struct Charges {
    pub claims: Vec<QuotaClaim>,
    /// How many have been decided on.
    decided: usize,
    /// Those that are yet to be confirmed or refunded.
    pub(super) paid: Vec<QuotaClaim>,
    /// Those that have been confirmed, some of which the response may still correct.
    pub confirmed: Vec<QuotaClaim>,
    pub ruling: Ruling,
}

/// What bears on a request's charges.
#[derive(Clone, Copy)]
pub struct Terms {
    /// The request's id, when it came, and until when it may be held.
    pub id: u64,
    pub since: Time,
    pub until: Time,
    /// The length of an epoch.
    pub epoch: Span,
    pub now: Time,
}

impl Charges {
    pub fn new(claims: Vec<QuotaClaim>) -> Self {
        Self {
            claims,
            decided: 0,
            paid: Vec::new(),
            confirmed: Vec::new(),
            ruling: Ruling::default(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.claims.is_empty()
    }

    /// The next claim, which is the one that the request is held for if it is.
    pub(super) fn undecided(&self) -> Option<QuotaClaim> {
        self.claims.get(self.decided).copied()
    }

    /// Takes what came of that `claim`, and gives the decision.
    pub(super) fn decide(&mut self, claim: QuotaClaim, charged: Charged, now: Time) -> Decision {
        let (refusal, tightest) = if claim.is_shadow {
            (Decision::WouldRefuse, &mut self.ruling.shadow)
        } else {
            (Decision::Refused, &mut self.ruling.quota)
        };
        let verdict = match charged {
            Ok(debt) => Verdict {
                decision: Decision::Admitted,
                cost: claim.cost,
                remaining: u64::from(claim.limit.allowance.burst)
                    .saturating_sub(debt.requests(now.into())),
                reset: debt.owed(now.into()).into(),
            },
            Err(wait) => Verdict {
                decision: refusal,
                cost: claim.cost,
                remaining: 0,
                reset: wait,
            },
        };
        let of_quota = QuotaVerdict {
            quota: claim.quota,
            limit: claim.limit,
            verdict,
        };
        *tightest = Some(of_quota.or_tighter(*tightest));
        self.paid.extend(charged.is_ok().then_some(claim));
        self.decided += 1;
        verdict.decision
    }
}
