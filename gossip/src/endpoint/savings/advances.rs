//! The savings' part between epochs: answering asks, and asking peers.

use std::collections::BTreeMap;

use tidegate_protocol::tokens::Amount;
use tidegate_protocol::wire::{Advance, Ask, PeerAsk, ProxyAdvances, ProxyAsk, Spare, Stamp};
use tidegate_protocol::{BudgetId, Class, Span, Time, limits};

use super::account::Cover;
use super::peers::{self, Outlook};
use super::{Context, Savings};

/// A worker pauses for this long for each proxy of the region, so that a larger one asks no more often.
const PAUSE_EACH: Span = Span(200);
/// And for at least this long while its need waits on a peer or a deposit.
const PAUSE_IN_NEED: Span = Span::from_millis(8);

impl Savings {
    /// An endpoint that `is_new` may still be sent its predecessor's savings.
    pub fn advance_to_worker(
        &mut self,
        call: &ProxyAsk,
        is_new: bool,
        context: Context<'_>,
    ) -> ProxyAdvances {
        let (Context { proxies, clock, .. }, now) = (context, context.clock.now.steady);
        let is_genuine = self.savers.since(call.proxy).is_some()
            && self.stamps.admit(call.stamp, clock.length / 4, clock);
        if !is_genuine {
            return ProxyAdvances::default();
        }
        let mut pause = (PAUSE_EACH * proxies.roster.len().into()).min(clock.length / 10);
        let until = now + pause + clock.length / 10;
        let advance = |ask: &Ask| {
            let key = (ask.budget, ask.class);
            let prospects = self.of_peers.prospects(key, context);
            let Some(account) = self.account(ask.budget, &proxies.catalogs, clock) else {
                return Advance::default();
            };
            account.note_use(ask.class, now);
            let (worker, whom) = (call.stamp.sender, (ask.class, ask.is_light));
            let Outlook {
                is_dry,
                spare,
                most,
                ..
            } = Outlook::of(account, whom, &prospects, clock);
            if is_dry {
                account.note_dry(ask, worker, now);
            }
            let amount = account.advance_to_worker(ask, Cover { spare, most }, worker, until);
            let Outlook { spare, income, .. } = Outlook::of(account, whom, &prospects, clock);
            let unmet = (ask.need.tokens() - amount.tokens()).max(0);
            let others = (account.need(ask.class, ask.is_light) - unmet).max(0);
            let on_the_way = if is_new { account.most(ask.class) } else { 0 };
            if unmet > 0 {
                pause = pause.max(PAUSE_IN_NEED);
            }
            let is_spent = is_dry && account.standing.is_flooding(ask.class);
            let has_hope = ask.is_light || !is_spent;
            let outlook =
                has_hope.then_some(spare + income + on_the_way - others - account.debt[ask.class]);
            self.wanted.insert(key);
            Advance {
                amount,
                outlook: Amount::at_most(outlook.unwrap_or(0)),
                is_spent,
            }
        };
        let asks = call.asks.iter().take(limits::ADVANCES);
        let advances = asks.map(advance).collect();
        ProxyAdvances { advances, pause }
    }

    pub fn advance_to_peer(
        &mut self,
        call: &PeerAsk,
        context: Context<'_>,
    ) -> Vec<(Amount, Spare)> {
        let Context {
            proxies,
            peers,
            clock,
        } = context;
        let is_genuine = call.to == peers.region
            && peers.link(call.from).is_some()
            && self.stamps.admit(call.stamp, clock.length, clock);
        if !is_genuine {
            return Vec::new();
        }
        let advance = |ask: &Ask| {
            let is_dry = ask.is_light && self.is_dry(ask.budget, ask.class, context);
            let account = self.account(ask.budget, &proxies.catalogs, clock)?;
            account.note_use(ask.class, clock.now.steady);
            if is_dry {
                account.note_dry(ask, call.stamp.sender, clock.now.steady);
            }
            let amount = account.advance_to_peer(ask);
            Some((amount, account.spare(ask.budget, clock)))
        };
        let asks = call.asks.iter().take(limits::ADVANCES);
        asks.map(advance).map(Option::unwrap_or_default).collect()
    }

    /// Whether a class has spent the savings of this region, and of the peers that it can ask.
    pub fn is_dry(&self, budget: BudgetId, class: Class, context: Context<'_>) -> bool {
        self.accounts.get(&budget).is_some_and(|account| {
            let prospects = self.of_peers.prospects((budget, class), context);
            Outlook::of(account, (class, false), &prospects, context.clock).is_dry
        })
    }

    /// The calls for what the savings lack, each with its link's index.
    pub fn asks(&mut self, context: Context<'_>) -> Vec<(usize, PeerAsk)> {
        let Context { peers, clock, .. } = context;
        let mut asks = BTreeMap::<usize, Vec<Ask>>::new();
        let wanted = std::mem::take(&mut self.wanted);
        for key in wanted.into_iter().take(limits::ADVANCES) {
            let prospects = self.of_peers.prospects(key, context);
            self.account(key.0, &context.proxies.catalogs, clock);
            let Some(account) = self.accounts.get(&key.0) else {
                continue;
            };
            for (peer, ask) in self.of_peers.choose(key, account, prospects, clock) {
                asks.entry(peer).or_default().push(ask);
            }
        }
        let call = |(peer, asks): (usize, Vec<Ask>)| {
            self.serial = self.serial.wrapping_add(1);
            let call = PeerAsk {
                from: peers.region,
                to: peers.links[peer].region,
                stamp: Stamp {
                    sent: clock.now.wall,
                    sender: self.serial,
                },
                asks,
            };
            (peer, call)
        };
        asks.into_iter().map(call).collect()
    }

    /// Takes what a peer gave for the `asks` that left at `sent`.
    pub fn receive_advances(
        &mut self,
        (peer, sent): (usize, Time),
        asks: &[Ask],
        given: Vec<(Amount, Spare)>,
        Context { proxies, clock, .. }: Context<'_>,
    ) {
        let is_prompt = clock.now.steady - sent <= peers::lifetime(clock);
        let mut given = given.into_iter().filter(|_| is_prompt);
        for ask in asks {
            let (amount, left) = given.next().unwrap_or_default();
            self.of_peers.settle(peer, ask, left, clock);
            if let Some(account) = self.account(ask.budget, &proxies.catalogs, clock) {
                account.receive(ask.class, amount.min(ask.total()), clock);
            }
        }
    }
}
