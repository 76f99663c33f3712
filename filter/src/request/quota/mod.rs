//! Holds each client to its quotas.
//!
//! A proxy admits against a client's whole quota, less what it knows the client to have spent here
//! or elsewhere. A request is charged before it goes to its budget, so that workers agree on every
//! tab, and is refunded if it gets no further. Only then is it noted for the endpoint.

mod tab;
mod table;

use tidegate_protocol::quota::{Nanos, TabId};
use tidegate_protocol::wire::{Spent, Tries};
use tidegate_protocol::{Span, Time};

pub use table::Table;

use super::notes::Notes;
use super::{Decision, QuotaClaim, QuotaVerdict, Ruling, Tally, Verdict};
use crate::store::{Keys, SharedData};
use tab::Charged;

/// A refusal stands for up to this long, so that a client that floods is not looked up each time.
const KEEP: Span = Span::from_millis(100);
/// The refusals that a worker remembers.
const REFUSALS: u64 = 256;

/// One worker's part in its proxy's quotas.
#[derive(Debug)]
pub struct Quotas {
    table: Table,
    refusals: Vec<CachedRefusal>,
    /// For metrics, by quota.
    pub tallies: Vec<(usize, Tally)>,
    /// For the endpoint, if there is one.
    pub notes: Option<Notes>,
}

#[derive(Clone, Copy, Debug, Default)]
struct CachedRefusal {
    tab: TabId,
    stands_until: Time,
    /// When the client will have room.
    ends: Time,
}

/// A charge that is yet to be confirmed or refunded.
#[derive(Clone, Copy, Debug)]
pub struct Charge {
    claim: QuotaClaim,
    amount: Nanos,
    is_regular: bool,
}

impl Quotas {
    pub fn new(keys: &Keys, has_endpoint: bool) -> Self {
        Self {
            table: Table::new(keys),
            refusals: Vec::new(),
            tallies: Vec::new(),
            notes: has_endpoint.then(Notes::default),
        }
    }

    /// Charges a request to each quota that has room for it. News of what other proxies admit
    /// takes up to `lag` to come.
    pub fn charge(
        &mut self,
        data: &mut impl SharedData,
        claims: &[QuotaClaim],
        lag: Span,
        now: Time,
    ) -> (Ruling, Vec<Charge>) {
        let (mut ruling, mut charges) = (Ruling::default(), Vec::new());
        for &claim in claims {
            let verdict = match self.try_charge(data, claim, lag, now) {
                Ok((charge, verdict)) => {
                    charges.push(charge);
                    verdict
                }
                Err(wait) => self.refuse(claim, wait, now),
            };
            let QuotaClaim { quota, limit, .. } = claim;
            let tightest = if claim.is_shadow {
                &mut ruling.shadow
            } else {
                &mut ruling.quota
            };
            let verdict = QuotaVerdict {
                quota,
                limit,
                verdict,
            };
            *tightest = Some(verdict.or_tighter(*tightest));
        }
        (ruling, charges)
    }

    /// For a request that arrived `since`, and has gone on to the origin.
    pub fn confirm(&mut self, charges: &[Charge], since: Time) {
        for charge in charges {
            self.tally(charge.claim).admitted += 1;
            let tries = Tries {
                admitted: 1,
                refused: 0,
            };
            self.note(charge.claim, tries, charge.is_regular, since);
        }
    }

    /// For a request that did not reach the origin.
    pub fn refund(&mut self, data: &mut impl SharedData, charges: &[Charge], now: Time) {
        for &Charge { claim, amount, .. } in charges {
            let (id, interval) = (claim.tab, claim.limit.allowance.interval);
            self.table.update(data, id, now.into(), |row| {
                row.change(id, interval, |tab| tab.refund(amount));
            });
            self.refusal(id).stands_until = now;
        }
    }

    /// An error is how long the client has to wait.
    fn try_charge(
        &mut self,
        data: &mut impl SharedData,
        claim: QuotaClaim,
        lag: Span,
        now: Time,
    ) -> Result<(Charge, Verdict), Span> {
        let (id, allowance) = (claim.tab, claim.limit.allowance);
        if claim.limit.blocks() {
            return Err(Span(u64::MAX));
        }
        let refusal = *self.refusal(id);
        if refusal.tab == id && now < refusal.stands_until {
            return Err(refusal.ends - now);
        }
        let charged = self.table.update(data, id, now.into(), |row| {
            let charge = |tab: &mut tab::Tab| tab.charge(allowance, lag, now.into());
            row.change(id, allowance.interval, charge)
        });
        let (amount, owed) = match charged {
            Some(Charged::Yes { amount, owed }) => (amount, owed),
            Some(Charged::No { wait }) => {
                let wait = Span::from(wait);
                *self.refusal(id) = CachedRefusal {
                    tab: id,
                    stands_until: now + (wait / 2).min(KEEP),
                    ends: now + wait,
                };
                return Err(wait);
            }
            None => (Nanos(0), allowance.interval),
        };
        let charge = Charge {
            claim,
            amount,
            is_regular: owed > allowance.interval,
        };
        let verdict = Verdict {
            decision: Decision::Admitted,
            remaining: (allowance.credit() - owed).count(allowance.interval),
            reset: owed.into(),
        };
        Ok((charge, verdict))
    }

    fn refuse(&mut self, claim: QuotaClaim, wait: Span, now: Time) -> Verdict {
        if !claim.limit.blocks() {
            let tries = Tries {
                admitted: 0,
                refused: 1,
            };
            self.note(claim, tries, true, now);
        }
        let tally = self.tally(claim);
        let (decision, count) = if claim.is_shadow {
            (Decision::WouldRefuse, &mut tally.would_refuse)
        } else {
            (Decision::Refused, &mut tally.refused)
        };
        *count += 1;
        Verdict {
            decision,
            remaining: 0,
            reset: wait,
        }
    }

    fn note(&mut self, claim: QuotaClaim, tries: Tries, is_regular: bool, since: Time) {
        if let Some(notes) = &mut self.notes {
            let spent = Spent {
                tab: claim.tab,
                allowance: claim.limit.allowance,
                tries,
                is_regular,
            };
            notes.add(spent, since);
        }
    }

    fn refusal(&mut self, id: TabId) -> &mut CachedRefusal {
        self.refusals
            .resize(REFUSALS as usize, CachedRefusal::default());
        &mut self.refusals[(id.0 % REFUSALS) as usize]
    }

    fn tally(&mut self, QuotaClaim { quota, .. }: QuotaClaim) -> &mut Tally {
        let found = (self.tallies).binary_search_by_key(&quota, |&(other, _)| other);
        let place = found.unwrap_or_else(|place| {
            self.tallies.insert(place, (quota, Tally::default()));
            place
        });
        &mut self.tallies[place].1
    }
}
