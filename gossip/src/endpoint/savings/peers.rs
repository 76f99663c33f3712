//! What each peer is thought to have saved, and which to ask for an advance.

use std::collections::BTreeMap;

use tidegate_protocol::tokens::{self, Amount, Tokens};
use tidegate_protocol::wire::{Ask, Spare};
use tidegate_protocol::{BudgetId, Class, Phase, Span, Time, limits};

use super::Context;
use super::account::{self, Account};
use crate::endpoint::clock::Clock;

/// The peers to ask at one time for one class of a budget.
const AT_ONCE: usize = 4;

/// By the index of the peer's link.
#[derive(Debug, Default)]
pub struct PeerSavings(BTreeMap<usize, Peer>);

#[derive(Debug, Default)]
struct Peer {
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
    /// What it has besides, for light asks.
    set_aside: Tokens,
    /// What it could spare if its savings were full.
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
    /// The same, if they were all full.
    pub most: Tokens,
    /// Whether three quarters of them are spent, or set aside.
    pub is_dry: bool,
    /// What their next collections should bring.
    pub income: Tokens,
}

impl Outlook {
    pub fn of(
        account: &Account,
        (class, is_light): (Class, bool),
        prospects: &[Prospect],
        clock: Clock,
    ) -> Self {
        let sum = |part: &dyn Fn(&Prospect) -> Tokens| prospects.iter().map(part).sum::<Tokens>();
        let spare = |is_light| {
            account.available(class, is_light) + sum(&|it| it.has(is_light).max(it.pending))
        };
        // Half of the most is the other class's, which is not there if that floods.
        let is_beside_flood = account.standing.is_over[class.other()];
        let parts = if is_beside_flood { 8 } else { 4 };
        let most = account.most(class) + sum(&|peer| peer.most);
        Self {
            spare: spare(is_light),
            most,
            is_dry: spare(false) <= most / parts,
            income: account.income(class, clock) + sum(&|peer| peer.income),
        }
    }
}

impl Prospect {
    fn has(&self, is_light: bool) -> Tokens {
        self.spare + if is_light { self.set_aside } else { 0 }
    }
}

/// A later advance is dropped, so that what is in flight stays within promise 1's slack.
pub fn lifetime(clock: Clock) -> Span {
    clock.length / 2
}

impl PeerSavings {
    /// Notes that a peer has spoken, and what it can `spare` if it said.
    pub fn hear(&mut self, peer: usize, spare: Option<Vec<Spare>>, clock: Clock) {
        let known = self.0.entry(peer).or_default();
        if let Some(spare) = spare {
            let heard = |spare: Spare| (spare.budget, (spare, clock.now.wall));
            known.spare = spare.into_iter().take(limits::BUDGETS).map(heard).collect();
        }
        known.pending.retain(|&(_, until)| clock.now.steady < until);
    }

    /// Notes what a peer has left after an ask, which is nothing if it did not say.
    pub fn settle(&mut self, peer: usize, ask: &Ask, left: Spare, clock: Clock) {
        if let Some(known) = self.0.get_mut(&peer) {
            known.pending.retain(|(pending, _)| pending != ask);
            known.spare.insert(ask.budget, (left, clock.now.wall));
        }
    }

    /// The peers that could answer in time and whose clocks agree, nearest first.
    pub fn prospects(
        &self,
        (budget, class): (BudgetId, Class),
        context: Context<'_>,
    ) -> Vec<Prospect> {
        let (peers, clock) = (context.peers, context.clock);
        let Some((catalog, listed)) = context.proxies.catalogs.find(budget) else {
            return Vec::new();
        };
        let stakes = catalog.stakes(listed.in_force.savings.of(listed.listing.rate));
        let prospect = |(&peer, known): (&usize, &Peer)| {
            let link = peers.links.get(peer)?;
            let is_prompt = link.is_answering(clock) && link.round_trip < lifetime(clock);
            if !is_prompt || link.is_skewed(clock) {
                return None;
            }
            let capacity = listed.savings(stakes[catalog.position(link.region)?]);
            let capacity = tokens::by_class(capacity, listed.listing.high_share);
            let most = account::buckets(capacity, capacity).most_available(class);
            let said = known.spare.get(&budget);
            let (spare, income) = match said {
                Some(&(spare, heard)) => since(spare, class, heard, clock),
                None if peers.records.names(link.region, budget) => (0, 0),
                // Nothing is said of a quiet budget, whose savings are most likely full.
                None => (most, 0),
            };
            let pending = known.pending.iter().filter(|(ask, until)| {
                (ask.budget, ask.class) == (budget, class) && clock.now.steady < *until
            });
            Some(Prospect {
                peer,
                round_trip: link.round_trip,
                spare: spare.min(most),
                set_aside: said.map_or(0, |(it, _)| it.set_aside[class].tokens().min(most)),
                most,
                pending: pending.map(|(ask, _)| ask.total().tokens()).sum(),
                income: income.min(most),
            })
        };
        let mut prospects: Vec<_> = self.0.iter().filter_map(prospect).collect();
        prospects.sort_by_key(|prospect| prospect.round_trip);
        prospects
    }

    /// Chooses whom to ask for what an `account` lacks, and counts on getting it.
    ///
    /// Peers that are fuller than it come first, and are asked to top it up as well. The others are
    /// asked only for requests that are being held, the light ones first.
    pub fn choose(
        &mut self,
        (budget, class): (BudgetId, Class),
        account: &Account,
        mut prospects: Vec<Prospect>,
        clock: Clock,
    ) -> Vec<(usize, Ask)> {
        let is_light = account.need(class, true) > 0;
        let (available, most) = (account.available(class, is_light), account.most(class));
        let coming: Tokens = prospects.iter().map(|prospect| prospect.pending).sum();
        let balance = available + coming - account.need(class, is_light) - account.debt[class];
        let (mut need, mut wish) = (
            (-balance).max(0),
            (account.target(class) - balance.max(0)).max(0),
        );
        // What would leave the two equally full. Only a flood takes the last of a peer's savings so.
        let is_flooding = account.standing.is_flooding(class);
        let least = if is_flooding { 0.0 } else { 0.3 };
        let to_even_out = |p: &Prospect, wish: Tokens| {
            let own = (account.target(class) - wish) as f64 / most.max(1) as f64;
            let lead = p.spare as f64 / p.most.max(1) as f64 - own.max(least);
            if lead >= 0.0625 {
                (lead / 2.0 * p.most.min(most) as f64) as Tokens
            } else {
                0
            }
        };
        prospects.retain(|p| p.pending == 0 && p.has(is_light) > p.most / 64);
        prospects.sort_by_key(|prospect| to_even_out(prospect, wish) == 0);

        let mut asks = Vec::new();
        for prospect in prospects.into_iter().take(AT_ONCE) {
            let needed = need.min(prospect.has(is_light));
            let is_worth_it = needed > 0 || wish > most / 8;
            let wished = to_even_out(&prospect, wish).min(wish) * Tokens::from(is_worth_it);
            if needed + wished <= 0 {
                break;
            }
            (need, wish) = (need - needed, wish - wished);
            let ask = Ask {
                budget,
                class,
                is_light,
                need: Amount::at_least(needed),
                least: Amount(0),
                step: Amount(1),
                may_owe: false,
                wish: Amount::at_most(wished),
            };
            let patience = (prospect.round_trip * 2 + clock.length / 10).min(lifetime(clock));
            let known = self.0.entry(prospect.peer).or_default();
            known.pending.push((ask, clock.now.steady + patience));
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
    let (had, income) = (spare.now[class].tokens(), spare.income[class].tokens());
    if collections.iter().any(|&at| at <= clock.now.wall) {
        (had + income, income)
    } else {
        (had, income)
    }
}
