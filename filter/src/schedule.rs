//! The proxy's slices over time, on its own monotonic clock.
//!
//! Buckets are refilled only when they are used, so the schedule must tell what any of them has
//! earned since it last was. It keeps the last few plans, and for the time before them a running
//! total of what any quiet budget has earned.

use serde::{Deserialize, Serialize};
use tidegate_allocator::Share;
use tidegate_protocol::config::Budget;
use tidegate_protocol::origin::{InForce, Responses};
use tidegate_protocol::wire::{LEAST_SAVED_BURST, Plan, ProxyId, Shares, Slice, Stage};
use tidegate_protocol::{BudgetId, Epoch, Phase, Span, Time};

use crate::origin::Verdicts;
use crate::plugin::Plugin;
use crate::saving::Saving;
use crate::store::Stored;

/// How the endpoint's epochs fall on the proxy's clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ClockSync {
    /// The endpoint's clock less the proxy's, in microseconds.
    pub ahead: i64,
    pub length: Span,
}

impl ClockSync {
    /// From a reply stamped `stamp`, to a call that was out from `sent` to `now`. A `former`
    /// estimate is kept while it is still possible, so that epochs follow each other without gaps.
    pub fn measure(former: Option<Self>, sent: Time, stamp: Time, now: Time, length: Span) -> Self {
        let possible = stamp.ahead_of(now)..=stamp.ahead_of(sent);
        let kept = former
            .map(|former| former.ahead)
            .filter(|a| possible.contains(a));
        Self {
            ahead: kept.unwrap_or(possible.start().midpoint(*possible.end())),
            length: length.clamp(Epoch::MIN_LENGTH, Epoch::MAX_LENGTH),
        }
    }

    pub fn to_endpoint(self, local: Time) -> Time {
        local.shifted(self.ahead)
    }

    pub fn to_local(self, endpoint: Time) -> Time {
        endpoint.shifted(self.ahead.saturating_neg())
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Schedule {
    pub sync: Option<ClockSync>,
    /// Oldest first. Each is in force until the next one starts.
    earlier: Vec<Term>,
    latest: Term,
    pub saving: Option<Saving>,
    verdicts: Verdicts,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Term {
    pub start: Time,
    /// When the plan's epoch ends, and how long its bridge lasts. A proxy that has never had a
    /// plan has terms that are all fallback.
    end: Time,
    bridge: Span,
    /// [`Schedule::earned`] at `start`.
    pub earned: Span,
    pub plan: Plan,
}

impl Schedule {
    /// For a proxy that has heard from no endpoint: an even part of every stake among `proxies`.
    pub fn provisional(proxies: u32) -> Self {
        Self {
            sync: None,
            earlier: Vec::new(),
            latest: Term::provisional(proxies, Time::default()),
            saving: None,
            verdicts: Verdicts::default(),
        }
    }

    pub fn epoch_length(&self) -> Span {
        self.sync.map_or(Epoch::DEFAULT_LENGTH, |c| c.length)
    }

    /// When the workers next flush their counts, if they last did at `then`.
    pub fn flush_after(&self, then: Time) -> Time {
        (self.sync).map_or(then + Epoch::DEFAULT_LENGTH, |_| self.next_flush(then))
    }

    /// The same for all of a proxy's workers at once: with no endpoint, epochs go by the proxy's own clock.
    pub fn next_flush(&self, then: Time) -> Time {
        let length = Epoch::DEFAULT_LENGTH;
        let sync = self.sync.unwrap_or(ClockSync { ahead: 0, length });
        sync.to_local(Phase::Flush.after(sync.to_endpoint(then), sync.length))
    }

    /// How much of a budget is in force, if it follows its origin.
    #[inline]
    pub fn in_force(&self, budget: &Budget) -> Option<InForce> {
        (budget.follow.as_ref()).map(|_| self.verdicts.in_force(budget.id, &self.latest.plan))
    }

    /// Whether the proxy has no plan, and so judges its origins alone.
    pub fn is_alone(&self, now: Time) -> bool {
        self.latest.stage(now) == Stage::Fallback
    }

    /// Takes a worker's `responses` for that.
    pub fn add_responses(&mut self, responses: &[(BudgetId, Responses)]) {
        self.verdicts.add(responses, &self.latest.plan);
    }

    /// Judges by them, and tells whether that has changed anything.
    pub fn judge(&mut self, plugin: &Plugin, now: Time) -> bool {
        let epoch = self.epoch_length();
        self.verdicts.draw(plugin, &self.latest.plan, epoch, now)
    }

    pub fn oldest(&self) -> &Term {
        self.earlier.first().unwrap_or(&self.latest)
    }

    pub fn latest(&self) -> &Term {
        &self.latest
    }

    /// The terms before the latest, each with the time when the next took over.
    pub fn superseded(&self) -> impl Iterator<Item = (&Term, Time)> {
        let successors = self.earlier.iter().skip(1).chain([&self.latest]);
        self.earlier.iter().zip(successors.map(|term| term.start))
    }

    /// Each plan and stage that was in force from `from` to `to`, and for how long.
    pub fn between(&self, from: Time, to: Time) -> impl Iterator<Item = (&Plan, Stage, Span)> {
        let terms = self.superseded().chain([(&self.latest, Time::NEVER)]);
        terms.flat_map(move |(term, next)| term.between(from, to.min(next)))
    }

    /// The term in force.
    pub fn at(&self, now: Time) -> &Term {
        let current = self.superseded().find(|&(_, next)| now < next);
        current.map_or(&self.latest, |(term, _)| term)
    }

    /// How long a whole stake would have taken to earn what a quiet budget has earned by `now`.
    pub fn earned(&self, now: Time) -> Span {
        let term = self.at(now);
        let in_stage = |(plan, stage, span): (&Plan, Stage, Span)| {
            let millionths = u128::from(plan.shares.at(stage).millionths());
            Span((u128::from(span.0) * millionths / 1_000_000) as u64)
        };
        let stages = term.between(term.start, now).map(in_stage);
        stages.fold(term.earned, |sum, span| sum + span)
    }

    /// Takes a plan, unless it is for an epoch that already has one or is far off.
    ///
    /// With `saving`, that proxy saves for as long as the plan and its bridge last. Without, it stops.
    pub fn adopt(
        &mut self,
        plan: Plan,
        saving: Option<ProxyId>,
        sync: ClockSync,
        now: Time,
    ) -> bool {
        let length = sync.length;
        let end = sync.to_local((plan.epoch + 1).start(length));
        if end <= now
            || end > now + length * 2
            || end < self.latest.end + length / 2 && self.latest.is_planned()
            || !plan.slices.is_sorted_by_key(|slice| slice.budget)
        {
            return false;
        }
        self.push(Term {
            start: (end - length).max(self.latest.start),
            end,
            bridge: length,
            earned: Span::ZERO,
            plan,
        });
        self.verdicts = Verdicts::default();
        if let Some(proxy) = saving {
            self.saving = Some(Saving::renewed(
                self.saving,
                proxy,
                now..end + length,
                length,
            ));
        } else if let Some(saving) = &mut self.saving {
            saving.until = saving.until.min(now);
        }
        true
    }

    /// A budget's own slice in the plan that is in force, unless that has run out.
    pub fn planned(&self, budget: BudgetId, now: Time) -> Option<&Slice> {
        let term = Some(self.at(now)).filter(|term| term.stage(now) != Stage::Fallback)?;
        term.plan.slice(budget)
    }

    /// The proxy's latest stretch of saving, if the budget has savings.
    pub fn saving_of(&self, budget: &Budget) -> Option<Saving> {
        self.saving.filter(|_| budget.burst >= LEAST_SAVED_BURST)
    }

    /// Whether the proxy can ask for advances of a budget.
    pub fn saves(&self, budget: &Budget, now: Time) -> bool {
        self.saving_of(budget).is_some_and(|it| now < it.until)
    }

    /// Until its first plan, a proxy takes an even part among as many `proxies` as it has heard of.
    pub fn share_among(&mut self, proxies: u32, now: Time) -> bool {
        let term = Term::provisional(proxies, now.max(self.latest.start));
        let differs = !self.latest.is_planned() && term.plan != self.latest.plan;
        if differs {
            self.push(term);
        }
        differs
    }

    /// Drops the terms that ended by `time`. Their slices' buckets must have been refilled since.
    pub fn forget_until(&mut self, time: Time) {
        let over = self.superseded().filter(|&(_, next)| next <= time).count();
        self.earlier.drain(..over);
    }

    fn push(&mut self, mut term: Term) {
        term.earned = self.earned(term.start);
        self.earlier.push(std::mem::replace(&mut self.latest, term));
    }
}

impl Stored for Schedule {
    fn horizon(&self) -> Time {
        let saving = self.saving.map(Saving::horizon);
        (self.latest.start.max(self.latest.end))
            .max(saving.max(self.verdicts.last_drawn()).unwrap_or_default())
    }

    fn is_in_range(&self) -> bool {
        (Epoch::MIN_LENGTH..=Epoch::MAX_LENGTH).contains(&self.epoch_length())
    }
}

impl Term {
    fn provisional(proxies: u32, start: Time) -> Self {
        let share = Share::ratio(1, proxies.max(1).into());
        let plan = Plan {
            epoch: Epoch::default(),
            shares: Shares {
                planned: share,
                bridge: share,
                fallback: share,
            },
            slices: Vec::new(),
        };
        Self {
            start,
            end: Time::default(),
            bridge: Span::ZERO,
            earned: Span::ZERO,
            plan,
        }
    }

    /// Whether it came from an endpoint.
    pub fn is_planned(&self) -> bool {
        self.bridge > Span::ZERO
    }

    /// When its plan's epoch ends.
    pub fn end(&self) -> Time {
        self.end
    }

    pub fn stage(&self, now: Time) -> Stage {
        if now < self.end {
            Stage::Planned
        } else if now < self.end + self.bridge {
            Stage::Bridge
        } else {
            Stage::Fallback
        }
    }

    fn between(&self, from: Time, to: Time) -> impl Iterator<Item = (&Plan, Stage, Span)> {
        let from = from.max(self.start);
        let stages = [
            (Stage::Planned, self.start, self.end),
            (Stage::Bridge, self.end, self.end + self.bridge),
            (Stage::Fallback, self.end + self.bridge, Time::NEVER),
        ];
        stages
            .into_iter()
            .map(move |(stage, start, end)| (&self.plan, stage, to.min(end) - from.max(start)))
            .filter(|&(.., span)| span > Span::ZERO)
    }
}
