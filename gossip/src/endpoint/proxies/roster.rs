//! The region's proxies: who they are, what they are offered, and what they may be enforcing.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::ops::Deref;

use tidegate_allocator::Rate;
use tidegate_protocol::wire::{Answer, Counts, Profile, ProxyCall, ProxyId, ProxyRefusal};
use tidegate_protocol::{BudgetId, Class, Digest, Epoch, PerClass, Span, Time, limits};

use super::catalogs::Catalogs;
use super::demand::{Demands, IDLE_AFTER, Sample};
use super::meter::{self, Meter, Reading};
use super::plans::Plans;
use crate::endpoint::clock::Clock;

/// A proxy that is silent for so many epochs is taken to have stopped.
const EXPIRY_EPOCHS: u64 = 4;
/// Enough for any pod name.
const NAME_CHARS: usize = 100;

#[derive(Debug, Default)]
pub struct Roster {
    members: BTreeMap<ProxyId, Member>,
}

#[derive(Debug)]
pub struct Member {
    pub name: String,
    pub config: Digest,
    /// The config that it [counts as running](Catalogs::effective).
    pub catalog: Digest,
    pub profile: Profile,
    /// When it last called, on the endpoint's steady clock.
    pub seen: Time,
    pub plans: Plans,
    joined: Time,
    /// Its own clock at its newest call, and at the end of the newest counts that it has brought and
    /// that have been metered.
    sent: Time,
    brought: Time,
    counted: Time,
    /// Whether it has brought counts since the last report.
    has_counted: bool,
    demand: BTreeMap<BudgetId, Offered>,
}

#[derive(Debug)]
struct Offered {
    meters: PerClass<Meter>,
    last_request: Time,
}

impl Roster {
    pub fn len(&self) -> u32 {
        self.members.len() as u32
    }

    pub fn member(&self, proxy: ProxyId) -> Option<&Member> {
        self.members.get(&proxy)
    }

    pub fn member_mut(&mut self, proxy: ProxyId) -> Option<&mut Member> {
        self.members.get_mut(&proxy)
    }

    pub fn iter(&self) -> impl Iterator<Item = (ProxyId, &Member)> {
        self.members.iter().map(|(&id, member)| (id, member))
    }

    pub fn members(&self) -> impl Iterator<Item = &Member> {
        self.members.values()
    }

    pub fn members_mut(&mut self) -> impl Iterator<Item = &mut Member> {
        self.members.values_mut()
    }

    /// Enters the caller, or notes that it is still there. An error is the answer to its call.
    pub fn check_in(&mut self, call: &ProxyCall, now: Time) -> Result<(), Answer> {
        let size = self.len();
        let member = match self.members.entry(call.proxy) {
            Entry::Occupied(entry) if call.sent <= entry.get().sent => return Err(Answer::Stale),
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(_) if size as usize >= limits::PROXIES => {
                return Err(Answer::Refused(ProxyRefusal::RosterFull(size)));
            }
            Entry::Vacant(entry) => entry.insert(Member::new(&call.name, now)),
        };
        (member.sent, member.seen, member.config) = (call.sent, now, call.config);
        let refusal = call.profile.refusal.as_ref();
        member.profile = Profile {
            refusal: refusal.map(|text| text.chars().take(limits::TOLD_REFUSAL).collect()),
            ..call.profile
        };
        member.plans.confirm(call.planned, call.fallback);
        Ok(())
    }

    pub fn remove(&mut self, proxy: ProxyId) {
        self.members.remove(&proxy);
    }

    /// Removes the proxies that have stopped.
    pub fn expire(&mut self, clock: Clock) {
        let is_there = |member: &Member| clock.is_within(EXPIRY_EPOCHS, member.seen);
        self.members.retain(|_, member| is_there(member));
    }

    /// Does not hold the endpoint's own stall against its proxies.
    pub fn excuse(&mut self, stall: Span) {
        if stall > Span::from_millis(50) {
            self.members_mut().for_each(|m| m.seen = m.seen + stall);
        }
    }

    pub fn forget_epochs(&mut self) {
        self.members_mut().for_each(|m| m.plans.retire_latest());
    }

    /// Stands in for the counts that have not come since the last report, with what was expected.
    pub fn fill_gaps(&mut self, demands: &mut Demands, clock: Clock) {
        for member in self.members_mut() {
            if std::mem::take(&mut member.has_counted) || !member.is_in_touch(clock) {
                continue;
            }
            for (&budget, demand) in &member.demand {
                demands.presume(budget, demand.meters.map(|m| m.expects(clock.length)));
            }
        }
    }

    /// The most that a budget's proxies together may take in `epoch` if they get no further plan.
    pub fn holds(&self, budget: BudgetId, catalogs: &Catalogs, epoch: Epoch) -> Rate {
        let stake = catalogs.budget(budget).map_or(Rate::ZERO, |l| l.stake);
        let has_it = catalogs.having(budget);
        let holders = self.members().filter(|member| has_it(member.catalog));
        holders.map(|m| m.plans.rate(budget, stake, epoch)).sum()
    }

    /// The proxies that divide the same stakes among them.
    pub fn families(&self, catalogs: &Catalogs) -> BTreeMap<Digest, Vec<&Member>> {
        group(self.members(), catalogs)
    }

    pub fn families_mut(&mut self, catalogs: &Catalogs) -> BTreeMap<Digest, Vec<&mut Member>> {
        group(self.members_mut(), catalogs)
    }
}

fn group<M: Deref<Target = Member>>(
    members: impl Iterator<Item = M>,
    catalogs: &Catalogs,
) -> BTreeMap<Digest, Vec<M>> {
    let mut families = BTreeMap::<_, Vec<_>>::new();
    for member in members {
        let family = catalogs.families.family(member.catalog);
        families.entry(family).or_default().push(member);
    }
    families
}

impl Member {
    fn new(name: &str, now: Time) -> Self {
        Self {
            name: name.chars().take(NAME_CHARS).collect(),
            config: Digest::default(),
            catalog: Digest::default(),
            profile: Profile::default(),
            seen: now,
            plans: Plans::unknown(),
            joined: now,
            sent: Time::default(),
            brought: Time::default(),
            counted: Time::default(),
            has_counted: false,
            demand: BTreeMap::new(),
        }
    }

    /// Whether it has called since it came for the last plan.
    pub fn is_in_touch(&self, clock: Clock) -> bool {
        clock.now.steady - self.seen < clock.length.percent(90)
    }

    /// Each budget that it has been offered requests for, and what its meters read.
    pub fn readings(&self) -> impl Iterator<Item = (BudgetId, PerClass<Reading>)> {
        let all = self.demand.iter();
        all.map(|(&id, demand)| (id, demand.meters.map(|meter| meter.read())))
    }

    /// The budgets that it has had requests for in the last few epochs.
    pub fn busy_budgets(&self, clock: Clock) -> impl Iterator<Item = BudgetId> {
        let all = self.demand.iter();
        all.filter_map(move |(&id, demand)| clock.is_within(3, demand.last_request).then_some(id))
    }

    /// Notes that it has brought these `counts`, and tells whether that is for the first time.
    pub fn note_brought(&mut self, counts: &Counts) -> bool {
        let former = self.brought;
        self.brought = former.max(counts.until);
        former < counts.until
    }

    /// Takes counts once, however often they are brought, and tells whether it has now.
    pub fn count(
        &mut self,
        counts: &Counts,
        catalogs: &Catalogs,
        into: &mut Demands,
        clock: Clock,
    ) -> bool {
        let span = counts.until - counts.from;
        // Over a sliver of time, one request would look like a flood.
        if counts.until <= self.counted || span < clock.length / 4 || self.has_counted {
            return false;
        }
        (self.counted, self.has_counted) = (counts.until, true);

        let now = clock.now.steady;
        let idle = Meter::idle_for((now - self.joined - span).min(clock.length * 3));
        let per_epoch = meter::seconds(clock.length) / meter::seconds(span);
        for &(budget, count) in &counts.budgets {
            if catalogs.budget(budget).is_none() {
                continue;
            }
            let demand = self.demand.entry(budget).or_insert(Offered {
                meters: [idle; 2].into(),
                last_request: now,
            });
            demand.last_request = now;
            for class in Class::ALL {
                demand.meters[class].set_clump(into.clump(budget, class));
                demand.meters[class].observe(count[class].demand as f32, span);
            }
            let sample = Sample {
                demand: count.map(|count| count.demand as f32 * per_epoch),
                admitted: count.map(|count| count.admitted as f32 * per_epoch),
            };
            into.add(budget, sample, idle, now);
        }
        self.demand.retain(|_, demand| {
            if demand.last_request < now {
                demand.meters.high.observe(0.0, span);
                demand.meters.best_effort.observe(0.0, span);
            }
            now - demand.last_request < IDLE_AFTER
        });
        true
    }
}
