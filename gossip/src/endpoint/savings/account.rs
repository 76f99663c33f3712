//! One budget's savings.
//!
//! An ask must leave two things. One is the other class's reserve. The other, unless the ask is
//! light, is what is set aside for those that are. In a flood the region's limit refills both.
//!
//! A request that no bucket can hold may be paid for on credit, one at a time. Gathering all of its cost
//! first would overflow the savings, and in a flood cheaper requests would take it as it came.

use tidegate_allocator::{Rate, Share};
use tidegate_protocol::tokens::{self, Amount, Buckets, REQUEST, Tokens};
use tidegate_protocol::wire::{Ask, Refill, Spare};
use tidegate_protocol::{BudgetId, Class, Epoch, PerClass, Span, Time};

use super::figures::Figures;
use crate::endpoint::clock::Clock;
use crate::endpoint::contention::Standing;
use crate::endpoint::proxies::catalog::Listed;

/// What is lacking is refilled over about so many epochs. Loans take two or three to follow.
const REFILL_EPOCHS: u64 = 4;
/// About the requests in a page load. Light asks are taken to come in clumps of at least so many.
pub const CLUMP: f64 = 32.0;
/// Proxies rank clients only after some refusals, so a flood passes for light for about this long.
/// Light asks count for less meanwhile.
const UNRANKED: Span = Span::from_secs(5);

#[derive(Debug, Default)]
pub struct Account {
    buckets: Buckets,
    /// What the buckets' capacity was worked out from. That takes 128-bit divisions, and seldom changes.
    size: Option<Size>,
    /// What each class has had on credit, and has yet to pay off.
    pub debt: PerClass<Tokens>,
    /// What each class is to have beside a flood.
    level: PerClass<Tokens>,
    /// Until when best-effort counts as in use, and so keeps its reserve.
    best_effort_until: Time,
    /// When each class was last not full.
    had_room: PerClass<Time>,
    /// The variance of what light asks have needed in about the last minute, while the class was dry.
    light: PerClass<f64>,
    /// When asks began to find each class dry, and when one last did.
    dry: PerClass<(Time, Time)>,
    /// Peers' advances for held requests, which may be more than fits, and until when they are kept.
    surplus: (PerClass<Tokens>, Time),
    /// What the latest collection has brought in, and when it began.
    income: (PerClass<Tokens>, Time),
    /// What workers are holding requests for.
    needs: Vec<Need>,
    pub refill_wanted: Refill,
    /// The part of `refill_wanted` that the region's limit gives it, and in which epoch.
    pub refill: (Epoch, PerClass<Rate>),
    pub opened: Time,
    /// When deposits were last asked for.
    pub collected: Time,
    pub standing: Standing,
    /// For operators alone.
    pub is_flooded: bool,
    pub figures: Figures,
}

/// What the whole fleet's savings could give an ask: now, and if they were all full.
#[derive(Clone, Copy, Debug)]
pub struct Cover {
    pub spare: Tokens,
    pub most: Tokens,
}

/// All that the capacity depends on.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Size {
    burst: u64,
    rate: Rate,
    part: Rate,
    high_share: Share,
}

#[derive(Debug)]
struct Need {
    worker: u64,
    class: Class,
    is_light: bool,
    tokens: Tokens,
    until: Time,
}

impl Account {
    pub fn new(levels: PerClass<Tokens>, clock: Clock) -> Self {
        Self {
            buckets: Buckets::new(levels, PerClass::default()),
            opened: clock.now.steady,
            ..Self::default()
        }
    }

    /// Fits it to the `share` of the stake whose proxies save, and drops what has expired.
    pub fn update(&mut self, listed: &Listed, share: Share, now: Time) {
        let size = Size {
            burst: listed.listing.burst,
            rate: listed.listing.rate,
            part: share.of(listed.in_force.savings.of(listed.stake)),
            high_share: listed.listing.high_share,
        };
        let capacity = match self.size.replace(size) {
            Some(former) if former == size => self.buckets.capacity,
            _ => tokens::by_class(listed.savings(size.part), size.high_share),
        };
        let levels = PerClass::from_fn(|class| self.buckets.levels[class].min(capacity[class]));
        self.buckets = buckets(levels, capacity);
        if self.best_effort_until <= now {
            self.buckets.reserve.best_effort = 0;
        }
        self.level = self.buckets.reserve;
        for class in Class::ALL {
            if levels[class] < capacity[class] - capacity[class] / 100 {
                self.had_room[class] = now;
            }
            // Beside a flood a class keeps more. Anything over that level may be wanted in another
            // region, so the flood cannot take it, and gets it as rate.
            if self.standing.is_guarded()[class] && self.standing.is_in_use[class] {
                self.level[class] =
                    self.level[class].max(capacity[class].min(capacity.total() / 2));
                self.buckets.guard(class);
            }
        }
        if self.surplus.1 <= now && self.surplus.0 != PerClass::default() {
            let surplus = std::mem::take(&mut self.surplus.0);
            self.pour(surplus);
        }
        self.needs.retain(|need| now < need.until);
        for class in Class::ALL {
            if self.debt[class] > 0 {
                let paid = self.spare_of(class, false).min(self.debt[class]);
                self.buckets.spend(class, paid);
                self.debt[class] -= paid;
            }
        }
    }

    /// Takes this epoch's refill, and works out the next.
    pub fn end_epoch(&mut self, clock: Clock) {
        let (epoch, rates) = std::mem::take(&mut self.refill);
        if epoch == clock.epoch {
            self.pour(rates.map(|rate| tokens::earned(rate, clock.length)));
        }
        let kept = Span::MINUTE.0 as f64 / (Span::MINUTE + clock.length).0 as f64;
        self.light = PerClass::from_fn(|class| requests(self.set_aside(class)).powi(2) * kept);
        let (levels, is_guarded) = (self.buckets.levels, self.standing.is_guarded());
        let lack = PerClass::from_fn(|class| {
            // A debt shuts out every costly request, so it is not spread over several epochs.
            let debt = self.debt[class] * Tokens::from(REFILL_EPOCHS);
            let of_light = self.set_aside(class) + debt - self.buckets.available(class);
            if is_guarded[class] {
                (self.level[class] - levels[class]).max(of_light)
            } else {
                of_light.max(0)
            }
        });
        let span = Tokens::from((clock.length * REFILL_EPOCHS).0);
        let rate = |tokens: Tokens| Rate::from_micro_rpm((tokens / span).try_into().unwrap_or(0));
        self.refill_wanted = Refill {
            lack: lack.map(rate),
            excess: lack.map(|lack| rate(-lack)),
        };
    }

    pub fn note_use(&mut self, class: Class, now: Time) {
        if class == Class::BestEffort {
            self.best_effort_until = now + Span::MINUTE;
        }
    }

    /// Notes an ask that has come while its class is dry, from a `worker` or a peer.
    pub fn note_dry(&mut self, ask: &Ask, worker: u64, now: Time) {
        let (first, last) = &mut self.dry[ask.class];
        if *last == Time::default() || now - *last > Span::MINUTE / 2 {
            *first = now;
        }
        *last = now;
        let clump = CLUMP / if now - *first < UNRANKED { 8.0 } else { 1.0 };
        let former = self.needs.iter().find(|need| need.is_for(ask, worker));
        let new = ask.need.tokens() - former.map_or(0, |need| need.tokens);
        if ask.is_light && new > 0 {
            self.light[ask.class] += requests(new) * requests(ask.least.tokens()).max(clump);
        }
    }

    pub fn saved(&self) -> Tokens {
        self.buckets.levels.total()
    }

    pub fn capacity(&self) -> Tokens {
        self.buckets.capacity.total()
    }

    pub fn has_room(&self) -> bool {
        self.saved() < self.capacity() - self.capacity() / 100 || self.debt.total() > 0
    }

    /// Whether a class floods the fleet, and yet nobody has drawn on its full savings here.
    pub fn overflows_in_flood(&self, class: Class, clock: Clock) -> bool {
        self.standing.is_flooding(class) && !clock.is_within(REFILL_EPOCHS, self.had_room[class])
    }

    /// What to have at hand for a class. Anything over its reserve would go to the other if that is
    /// short, and so a flood of one could drain the other's savings in every region.
    pub fn target(&self, class: Class) -> Tokens {
        let other = class.other();
        let is_short = self.available(other, false) < self.most(other) / 4;
        if self.level[other] > 0 && is_short && !self.standing.is_flooding(class) {
            self.level[class]
        } else {
            self.most(class)
        }
    }

    /// What an ask could be given. A class that is cut must not spend its burst on others' shares.
    pub fn available(&self, class: Class, is_light: bool) -> Tokens {
        let all = self.buckets.available(class) + self.surplus.0[class];
        match (is_light, self.standing.is_cut[class]) {
            (true, _) => all,
            (false, true) => 0,
            (false, false) => (all - self.set_aside(class) - self.need(class, true)).max(0),
        }
    }

    /// The same, if the savings were full.
    pub fn most(&self, class: Class) -> Tokens {
        self.buckets.most_available(class)
    }

    pub fn need(&self, class: Class, is_light: bool) -> Tokens {
        let needs = (self.needs.iter()).filter(|it| (it.class, it.is_light) == (class, is_light));
        needs.map(|need| need.tokens).sum()
    }

    /// About what the next collection will bring in that a class could have.
    pub fn income(&self, class: Class, clock: Clock) -> Tokens {
        let (tokens, began) = self.income;
        if clock.now.steady - began >= clock.length.percent(75) {
            0
        } else if self.standing.is_guarded()[class.other()] {
            tokens[class]
        } else {
            tokens.total()
        }
    }

    pub fn spare(&self, budget: BudgetId, clock: Clock) -> Spare {
        let spare = |is_light| PerClass::from_fn(|class| self.spare_of(class, is_light));
        let (now, to_light) = (spare(false), spare(true));
        Spare {
            budget,
            now: now.map(Amount::at_most),
            set_aside: PerClass::from_fn(|class| Amount::at_most(to_light[class] - now[class])),
            income: PerClass::from_fn(|class| Amount::at_most(self.income(class, clock))),
        }
    }

    pub fn deposit(&mut self, amounts: PerClass<Amount>, clock: Clock) {
        let (tokens, now) = (amounts.map(Amount::tokens), clock.now.steady);
        self.pour(tokens);
        if now - self.income.1 > clock.length / 5 {
            self.income = (PerClass::default(), now);
        }
        self.income.0 += tokens;
    }

    /// Takes out an even part among so many `recipients`.
    pub fn withdraw(&mut self, recipients: usize) -> PerClass<Amount> {
        let part =
            (self.buckets.levels).map(|all| Amount::at_most(all / recipients.max(1) as Tokens));
        self.buckets.levels += part.map(|part| -part.tokens());
        part
    }

    /// Gives a worker what it can, and remembers the rest of its need `until` it should ask again.
    pub fn advance_to_worker(
        &mut self,
        ask: &Ask,
        cover: Cover,
        worker: u64,
        until: Time,
    ) -> Amount {
        self.needs.retain(|need| !need.is_for(ask, worker));
        let class = ask.class;
        let [available, ordinary] =
            [ask.is_light, false].map(|it| Amount::at_most(self.available(class, it)).0);
        let amount = Amount(match available.checked_sub(ask.least.0) {
            _ if available >= ask.need.0 => ordinary.min(ask.total().0).max(ask.need.0),
            Some(rest) => available - rest.checked_rem(ask.step.0).unwrap_or(rest),
            None => 0,
        });
        if amount < ask.least && self.takes_credit(ask) {
            return self.lend(ask, cover);
        }
        let from_surplus = self.surplus.0[class].min(amount.tokens());
        self.surplus.0[class] -= from_surplus;
        self.buckets.spend(class, amount.tokens() - from_surplus);
        self.figures.to_proxies += amount.tokens();

        let tokens = ask.need.tokens() - amount.tokens();
        self.needs.extend((tokens > 0).then_some(Need {
            worker,
            class,
            is_light: ask.is_light,
            tokens,
            until,
        }));
        amount
    }

    /// Whether an ask that cannot be met is one for credit, and not one to gather tokens for.
    fn takes_credit(&self, ask: &Ask) -> bool {
        let (class, least) = (ask.class, ask.least.tokens());
        let burst = Tokens::from(self.size.map_or(0, |size| size.burst)) * REQUEST;
        let is_hopeless = self.is_rationed(class) || least > self.buckets.capacity[class];
        ask.may_owe && ask.least <= ask.need && least <= burst && is_hopeless
    }

    /// Pays for an ask's first request on credit, unless there is a debt already. While tokens are
    /// not rationed, that takes what one limiter would need: enough in the fleet, or all that it can hold.
    fn lend(&mut self, ask: &Ask, cover: Cover) -> Amount {
        let (class, least) = (ask.class, ask.least.tokens());
        let is_covered = cover.spare - self.debt.total() >= least.min(cover.most / 8 * 7);
        if self.debt[class] > 0 || !(self.is_rationed(class) || is_covered) {
            return Amount(0);
        }
        self.debt[class] = least;
        self.figures.to_proxies += least;
        ask.least
    }

    /// Whether a class has only its rate to live on.
    fn is_rationed(&self, class: Class) -> bool {
        self.standing.is_flooding(class) || self.standing.is_cut[class]
    }

    /// Gives a peer its need, and no more than half of the rest for its wish.
    pub fn advance_to_peer(&mut self, ask: &Ask) -> Amount {
        let needed = self
            .spare_of(ask.class, ask.is_light)
            .min(ask.need.tokens());
        let rest = (self.spare_of(ask.class, false) - needed).max(0);
        let amount = Amount::at_most(needed + ask.wish.tokens().min(rest / 2));
        self.buckets.spend(ask.class, amount.tokens());
        self.figures.to_peers += amount.tokens();
        amount
    }

    /// Takes a peer's advance. Held requests may need more than the savings can keep, so their part
    /// is set aside for a moment.
    pub fn receive(&mut self, class: Class, amount: Amount, clock: Clock) {
        self.figures.from_peers += amount.tokens();
        let needs = self.need(class, true) + self.need(class, false);
        let needed = (needs - self.surplus.0[class]).clamp(0, amount.tokens());
        let mut rest = PerClass::default();
        rest[class] = amount.tokens() - needed;
        let overflow = self.pour(rest);
        if self.surplus.0.total() == 0 {
            self.surplus.1 = clock.now.steady + clock.length / 8;
        }
        self.surplus.0[class] += needed + overflow;
    }

    /// What does not fit pays off any debt. It returns what is left even then.
    fn pour(&mut self, tokens: PerClass<Tokens>) -> Tokens {
        let mut overflow = self.buckets.pour(tokens);
        for class in Class::ALL {
            let paid = overflow.min(self.debt[class]);
            (overflow, self.debt[class]) = (overflow - paid, self.debt[class] - paid);
        }
        overflow
    }

    /// What only light asks may use: a standard deviation of their recent needs.
    fn set_aside(&self, class: Class) -> Tokens {
        let room = self.light[class].sqrt() * REQUEST as f64;
        (room as Tokens).min(self.most(class) / 3 * 2)
    }

    /// What its own workers do not need. A surplus is never passed on, or it could travel for ever.
    fn spare_of(&self, class: Class, is_light: bool) -> Tokens {
        let unneeded = self.available(class, is_light) - self.need(class, is_light);
        unneeded.min(self.buckets.available(class)).max(0)
    }
}

impl Need {
    fn is_for(&self, ask: &Ask, worker: u64) -> bool {
        (self.worker, self.class, self.is_light) == (worker, ask.class, ask.is_light)
    }
}

fn requests(tokens: Tokens) -> f64 {
    tokens as f64 / REQUEST as f64
}

/// Each class reserves two thirds of its savings. That is half of its burst, as in a lone proxy:
/// the rest of the reserve is scattered over buckets that a page load cannot reach.
pub fn buckets(levels: PerClass<Tokens>, capacity: PerClass<Tokens>) -> Buckets {
    let mut buckets = Buckets::new(levels, capacity);
    buckets.reserve = capacity.map(|capacity| capacity / 3 * 2);
    buckets
}
