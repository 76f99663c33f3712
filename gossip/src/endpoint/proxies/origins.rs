//! How the origins are doing, for the budgets that follow theirs.
//!
//! Each record has its region's last verdict and its responses since. Every endpoint starts from the most
//! cautious of those verdicts and adds up the responses, so regions that hear each other come to the same.

use std::collections::BTreeMap;

use tidegate_allocator::{Rate, Share};
use tidegate_protocol::origin::{Grades, InForce, Responses, Terms, Verdict};
use tidegate_protocol::status::{FollowStatus, Rpm};
use tidegate_protocol::wire::Record;
use tidegate_protocol::{BudgetId, RegionId, Time};

use super::catalog::Listed;
use super::catalogs::Catalogs;
use super::demand::IDLE_AFTER;
use crate::endpoint::clock::Clock;

/// Only those that have lately had responses anywhere, or are lowered.
#[derive(Debug, Default)]
pub struct Origins(BTreeMap<BudgetId, Origin>);

#[derive(Debug, Default)]
struct Origin {
    verdict: Verdict,
    /// What the proxies have brought since the last record, and what was in that.
    counting: Responses,
    sealed: Responses,
    /// The grades that last showed it at its limit, and when.
    cause: Option<(Grades, Time)>,
    /// When it last had responses, or was lowered.
    active: Time,
}

impl Origin {
    fn report(&self) -> Option<(Verdict, Responses)> {
        let has_news = self.verdict.lowered().is_some() || self.sealed != Responses::default();
        has_news.then_some((self.verdict, self.sealed))
    }
}

impl Origins {
    /// Adds one proxy's responses.
    pub fn count(&mut self, rows: &[(BudgetId, Responses)], catalogs: &Catalogs) {
        for &(budget, responses) in rows.iter().filter(|(id, _)| floor(catalogs, *id).is_some()) {
            self.0.entry(budget).or_default().counting += responses;
        }
    }

    pub fn end_epoch(&mut self) {
        for origin in self.0.values_mut() {
            origin.sealed = std::mem::take(&mut origin.counting);
        }
    }

    /// What this epoch's record is to say of a budget, if anything.
    pub fn report(&self, budget: BudgetId) -> Option<(Verdict, Responses)> {
        self.0.get(&budget)?.report()
    }

    /// Draws the next verdicts from the region's `own` responses and its `peers`' records.
    /// `holding` is what a region owns of a budget.
    pub fn judge(
        &mut self,
        (own, peers): (RegionId, &[&Record]),
        catalogs: &Catalogs,
        holding: impl Fn(RegionId, BudgetId) -> Option<Rate>,
        clock: Clock,
    ) {
        let entries = peers.iter().flat_map(|record| &record.entries);
        for entry in entries.filter(|entry| entry.origin.is_some()) {
            self.0.entry(entry.budget).or_default();
        }
        let now = clock.now.steady;
        self.0.retain(|&budget, origin| {
            let Some(floor) = floor(catalogs, budget) else {
                return false;
            };
            let mut rate = holding(own, budget).unwrap_or_default();
            let mut responses = Responses::default();
            // Clients are ranked as they are added, so every region must add in the same order.
            let mut reports = BTreeMap::from_iter(origin.report().map(|it| (own, it)));
            for record in peers {
                let Some(stake) = holding(record.origin, budget) else {
                    continue;
                };
                rate += stake;
                let report = record.entry(budget).and_then(|it| it.origin.as_deref());
                reports.extend(report.map(|&it| (record.origin, it)));
            }
            // A verdict that no peer has been told of would set this region apart.
            let verdicts = reports.values().map(|&(verdict, _)| verdict);
            origin.verdict = verdicts.min().unwrap_or(origin.verdict);
            reports.into_values().for_each(|(_, it)| responses += it);
            let epoch = clock.length;
            let cause = origin
                .verdict
                .update(&responses, Terms { rate, floor, epoch });
            origin.cause = cause.map(|grades| (grades, now)).or(origin.cause);
            if origin.verdict.lowered().is_some() || responses != Responses::default() {
                origin.active = now;
            }
            now - origin.active < IDLE_AFTER
        });
    }

    /// The budgets that are lowered.
    pub fn lowered(&self) -> impl Iterator<Item = (BudgetId, InForce)> {
        (self.0.iter()).filter_map(|(&budget, origin)| Some((budget, origin.verdict.lowered()?)))
    }

    pub fn status(&self, budget: BudgetId, listed: &Listed, now: Time) -> Option<FollowStatus> {
        let (listing, floor) = (&listed.listing, listed.listing.floor?);
        let origin = self
            .0
            .get(&budget)
            .filter(|_| listed.in_force != InForce::ALL);
        let reason = |origin: &Origin| {
            let whole = |rate| Rpm(rate).as_f64().round();
            let [in_force, capacity] = [listed.in_force.rate, listed.in_force.savings]
                .map(|it| whole(it.of(listing.rate)));
            let (name, rate, rpm) = (
                &listing.name,
                whole(listing.rate),
                listing.unit.per_minute(),
            );
            let is = if listing.is_enforced {
                "is"
            } else {
                "if enforced, would be"
            };
            let seen = origin.cause.map_or_else(String::new, |(grades, then)| {
                let Grades { slow, failed, .. } = grades;
                let (all, ago) = (
                    grades.good.saturating_add(grades.bad()),
                    (now - then).millis() / 1_000,
                );
                format!("; {ago} s ago, {slow} of {all} responses were slow and {failed} failed")
            });
            format!(
                "budget {name:?} {is} lowered from {rate} to {in_force} {rpm}, as its origin served \
                 {capacity} {rpm} at most{seen}"
            )
        };
        Some(FollowStatus {
            rpm: Rpm(listed.in_force.rate.of(listing.rate)),
            floor: Rpm(floor.of(listing.rate)),
            reason: origin.map(reason),
        })
    }
}

fn floor(catalogs: &Catalogs, budget: BudgetId) -> Option<Share> {
    catalogs.budget(budget)?.listing.floor
}
