//! What operators see of quotas' clients, and how they reset one.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use tidegate_protocol::quota::{Account, Allowance, Mark, Nanos, Reset, TabId};
use tidegate_protocol::status::{ClientSpending, QuotaStatus};
use tidegate_protocol::wire::{QuotaListing, ResetCall};
use tidegate_protocol::{BudgetId, ClientHasher, ClientId, Span, config, keep_heaviest};

use super::ledger::{Ledger, Tab};
use super::usage::Usage;
use crate::endpoint::clock::Clock;
use crate::endpoint::proxies::catalogs::Catalogs;

/// A reset is carried out only within this long of its mark.
const RESET_WITHIN: Span = Span::MINUTE;

/// Which clients of each quota an operator asks about.
#[derive(Clone, Debug, Default)]
pub struct Question {
    /// These, and the networks that they are in.
    pub clients: Vec<ClientId>,
    /// And so many of those that have spent most.
    pub top: usize,
}

/// The parts of an endpoint that an answer is read from.
#[derive(Clone, Copy)]
pub struct Books<'a> {
    pub ledger: &'a Ledger,
    pub usage: &'a Usage,
    pub catalogs: &'a Catalogs,
    pub hasher: &'a ClientHasher,
    pub clock: Clock,
}

impl Books<'_> {
    /// With a mark that is after all of the spending that it tells of.
    pub fn answer(self, question: &Question) -> (Vec<QuotaStatus>, Mark) {
        let listed = self.catalogs.quotas();
        let labels = config::labels(listed.iter().map(|(&name, _)| (name, BudgetId::of(name))));
        let mut highest = Mark::default();
        let quota = |(listing, label)| self.quota(listing, label, question, &mut highest);
        let quotas = listed.values().copied().zip(labels).map(quota).collect();
        (quotas, self.ledger.writer(self.clock).mark(highest))
    }

    fn quota(
        self,
        listing: &QuotaListing,
        label: String,
        question: &Question,
        highest: &mut Mark,
    ) -> QuotaStatus {
        let (id, now) = (BudgetId::of(&listing.name), self.clock.now.steady.into());
        let owes = |(_, tab): &(TabId, &Tab)| tab.debt.clear_at > now;
        let mut shown = Vec::from_iter(self.ledger.of_quota(self.hasher.quota(id)).filter(owes));
        let clients = shown.len();
        let clients_over = shown.iter().filter(|it| it.1.account.is_over(now)).count();
        keep_heaviest(&mut shown, question.top, |(_, tab)| tab.debt.requests(now));
        shown.sort_by_key(|(_, tab)| Reverse(tab.debt.requests(now)));

        let asked = BTreeSet::from_iter(question.clients.iter().flat_map(|&it| with_networks(it)));
        let asked = asked.into_iter().map(|client| self.hasher.tab(id, client));
        shown.extend(
            asked
                .filter_map(|id| Some((id, self.ledger.get(id)?)))
                .filter(owes),
        );
        let marks = shown.iter().map(|(_, tab)| tab.account.highest_mark());
        *highest = marks.fold(*highest, Mark::max);
        QuotaStatus {
            name: listing.name.clone(),
            label,
            unit: listing.unit,
            rate: listing.allowance.map(Allowance::rate),
            burst: listing.allowance.map(|allowance| allowance.burst),
            last_minute: self.usage.total(id),
            clients,
            clients_over,
            top: shown.into_iter().map(|it| self.spending(it, now)).collect(),
        }
    }

    fn spending(self, (id, tab): (TabId, &Tab), now: Nanos) -> ClientSpending {
        let allowance = tab.account.allowance().unwrap_or_default();
        let (spent, owed) = (tab.debt.requests(now), tab.debt.owed(now));
        ClientSpending {
            client: self.hasher.client_of(id).to_string(),
            spent,
            remaining: u64::from(allowance.burst).saturating_sub(spent),
            rate: allowance.rate(),
            burst: allowance.burst,
            is_over: tab.account.is_over(now),
            room_in_ms: Span::from(owed + allowance.interval - allowance.credit()).millis(),
            clear_in_ms: Span::from(owed).millis(),
        }
    }
}

/// Carries out a reset, and tells whether it was a new one.
pub fn reset(
    call: &ResetCall,
    ledger: &mut Ledger,
    (catalogs, hasher): (&Catalogs, &ClientHasher),
    clock: Clock,
) -> bool {
    let (now, mut is_new) = (Nanos::from(clock.now.steady), false);
    if clock.now.wall - call.mark.wall() > RESET_WITHIN {
        return false;
    }
    let listed = catalogs.quotas().into_values();
    let listed = Vec::from_iter(listed.map(|it| (BudgetId::of(&it.name), it.allowance)));
    for &(quota, client) in &call.tabs {
        let id = hasher.tab(quota, client);
        let tab = ledger.get(id);
        is_new |= tab.and_then(|tab| tab.account.reset_mark()) < Some(call.mark);
        // A region that is cut off may know of more than this one does, and be in debt for it.
        let usual = listed.iter().find(|it| it.0 == quota).and_then(|it| it.1);
        let credits = usual
            .into_iter()
            .chain(tab.and_then(|it| it.account.allowance()));
        let credit = credits.map(Allowance::credit).max().unwrap_or_default();
        let clear_at = tab.map_or(now, |tab| tab.debt.clear_at.max(now));
        let reset = Reset {
            mark: call.mark,
            kept_until: clear_at + credit * 2 + RESET_WITHIN.into(),
        };
        let account = Account {
            reset: Some(reset),
            ..Account::default()
        };
        ledger.hear(id, &account, ledger.writer(clock).region, clock);
    }
    is_new
}

/// A client, and every network that a quota could count it in.
fn with_networks(client: ClientId) -> impl Iterator<Item = ClientId> {
    (0..=64).map(move |length| client.widened([length; 2]))
}
