//! What each peer is thought to have saved, and which to ask for an advance.

use std::collections::BTreeMap;

use tidegate_protocol::tokens::{self, Amount, Buckets, Tokens};
use tidegate_protocol::wire::{Ask, Spare};
use tidegate_protocol::{BudgetId, Class, Phase, Span, Time, limits};

use super::account::Account;
use crate::endpoint::clock::Clock;
use crate::endpoint::peers::exchange::Peers;
use crate::endpoint::proxies::catalogs::Catalogs;

/// The peers to ask at one time for one class of a budget.
const AT_ONCE: usize = 4;

/// By the index of the peer's link. One that gives no advances has none.
#[derive(Debug, Default)]
pub struct Givers(BTreeMap<usize, Giver>);

#[derive(Debug, Default)]
struct Giver {
    /// What it last said of its savings, less what has been asked since, and the wall clock then.
    spare: BTreeMap<BudgetId, (Spare, Time)>,
    /// The asks that it has not answered, and until when they are counted on.
    pending: Vec<(Ask, Time)>,
}

/// One peer's savings for one class of one budget.
#[derive(Clone, Copy, Debug)]
pub struct Prospect {
    peer: usize,
    round_trip: Span,
    spare: Tokens,
    /// If they were full.
    most: Tokens,
    /// What it has been asked for already.
    pending: Tokens,
    /// What its next collection should bring.
    income: Tokens,
}

/// The savings for one class of one budget, in this region and the peers that it can ask.
#[derive(Clone, Copy, Debug)]
pub struct Outlook {
    pub spare: Tokens,
    /// If they were full.
    pub most: Tokens,
    /// What their next collections should bring.
    pub income: Tokens,
}

impl Outlook {
    pub fn of(account: &Account, class: Class, prospects: &[Prospect], clock: Clock) -> Self {
        let (spare, most) = account.available(class);
        let sum = |part: fn(&Prospect) -> Tokens| prospects.iter().map(part).sum::<Tokens>();
        Self {
            spare: spare + sum(|peer| peer.spare.max(peer.pending)),
            most: most + sum(|peer| peer.most),
            income: account.income(clock) + sum(|peer| peer.income),
        }
    }
}

/// A later advance is dropped, so that what is in flight stays within promise 1's slack.
pub fn lifetime(clock: Clock) -> Span {
    clock.length / 2
}

impl Givers {
    /// Notes whether a peer gives advances. With its record comes `spare` anew.
    pub fn hear(&mut self, peer: usize, spare: Option<Vec<Spare>>, has_record: bool, clock: Clock) {
        let Some(spare) = spare else {
            self.0.remove(&peer);
            return;
        };
        let giver = self.0.entry(peer).or_default();
        if has_record {
            let heard = |spare: Spare| (spare.budget, (spare, clock.now.wall));
            giver.spare = spare.into_iter().take(limits::BUDGETS).map(heard).collect();
        }
        giver.pending.retain(|&(_, until)| clock.now.steady < until);
    }

    /// Notes what a peer has left after an ask, which is nothing if it did not say.
    pub fn settle(&mut self, peer: usize, ask: &Ask, left: Spare, clock: Clock) {
        if let Some(giver) = self.0.get_mut(&peer) {
            giver.pending.retain(|(pending, _)| pending != ask);
            giver.spare.insert(ask.budget, (left, clock.now.wall));
        }
    }

    /// The peers that could answer in time and whose clocks agree, nearest first.
    pub fn prospects(
        &self,
        (budget, class): (BudgetId, Class),
        catalogs: &Catalogs,
        peers: &Peers,
        clock: Clock,
    ) -> Vec<Prospect> {
        let Some((catalog, listed)) = catalogs.find(budget) else {
            return Vec::new();
        };
        let stakes = catalog.stakes(listed.listing.rate);
        let prospect = |(&peer, giver): (&usize, &Giver)| {
            let link = peers.links.get(peer)?;
            let is_prompt = link.is_answering(clock) && link.round_trip < lifetime(clock);
            if !is_prompt || link.is_skewed(clock) {
                return None;
            }
            let capacity = listed.savings(stakes[catalog.position(link.region)?]);
            let capacity = tokens::by_class(capacity, listed.listing.high_share);
            let most = Buckets::new(capacity, capacity).most_available(class);
            let (spare, income) = match giver.spare.get(&budget) {
                Some(&(spare, heard)) => since(spare, class, heard, clock),
                None if peers.records.names(link.region, budget) => (0, 0),
                // Nothing is said of a quiet budget, whose savings are most likely full.
                None => (most, 0),
            };
            let pending = giver.pending.iter().filter(|(ask, until)| {
                (ask.budget, ask.class) == (budget, class) && clock.now.steady < *until
            });
            Some(Prospect {
                peer,
                round_trip: link.round_trip,
                spare: spare.min(most),
                most,
                pending: pending
                    .map(|(ask, _)| ask.need.tokens() + ask.wish.tokens())
                    .sum(),
                income: income.min(most),
            })
        };
        let mut prospects: Vec<_> = self.0.iter().filter_map(prospect).collect();
        prospects.sort_by_key(|prospect| prospect.round_trip);
        prospects
    }

    /// Chooses whom to ask for what an `account` lacks, and counts on getting it.
    ///
    /// Peers with plenty come first, and are asked to top it up as well. The others are asked only
    /// for requests that are being held.
    pub fn choose(
        &mut self,
        (budget, class): (BudgetId, Class),
        account: &Account,
        mut prospects: Vec<Prospect>,
        clock: Clock,
    ) -> Vec<(usize, Ask)> {
        let (available, most) = account.available(class);
        let coming: Tokens = prospects.iter().map(|prospect| prospect.pending).sum();
        let balance = available + coming - account.need(class);
        let (mut need, mut wish) = (
            (-balance).max(0),
            (account.target(class) - balance.max(0)).max(0),
        );
        let fullness = balance.max(0) as f64 / most.max(1) as f64;
        let has_plenty =
            |p: &Prospect| p.spare as f64 / p.most.max(1) as f64 >= fullness.max(0.25) + 0.125;
        prospects.retain(|p| p.pending == 0 && p.spare > p.most / 64);
        prospects.sort_by_key(|prospect| !has_plenty(prospect));

        let mut asks = Vec::new();
        for prospect in prospects.into_iter().take(AT_ONCE) {
            let needed = need.min(prospect.spare);
            let is_worth_it = has_plenty(&prospect) && (needed > 0 || wish > most / 8);
            let wished = if is_worth_it {
                wish.min((prospect.spare - needed) / 2)
            } else {
                0
            };
            if needed + wished <= 0 {
                break;
            }
            (need, wish) = (need - needed, wish - wished);
            let ask = Ask {
                budget,
                class,
                need: Amount::at_least(needed),
                step: Amount(1),
                wish: Amount::at_most(wished),
            };
            let patience = (prospect.round_trip * 2 + clock.length / 10).min(lifetime(clock));
            let giver = self.0.entry(prospect.peer).or_default();
            giver.pending.push((ask, clock.now.steady + patience));
            asks.push((prospect.peer, ask));
        }
        asks
    }
}

/// What a peer has now and is yet to get, if it had `spare` when it was `heard`.
fn since(spare: Spare, class: Class, heard: Time, clock: Clock) -> (Tokens, Tokens) {
    // Deposits come with a proxy's two calls, and all are in soon after either phase.
    let settling = clock.length / 20;
    let collections = [Phase::Count, Phase::Plan]
        .map(|phase| phase.after(heard - settling, clock.length) + settling);
    let (had, income) = (spare.now[class].tokens(), spare.income.tokens());
    if collections.iter().any(|&at| at <= clock.now.wall) {
        (had + income, income)
    } else {
        (had, income)
    }
}
