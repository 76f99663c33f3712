//! Puts into words what an operator should know of, though nothing is broken for it.

use std::collections::BTreeMap;

use tidegate_protocol::status::{Failover, Notice, NoticeKind as Kind};

use super::clock::Clock;
use super::problems::unread;
use super::{Endpoint, Now};

impl Endpoint {
    /// What is worth knowing beside the [problems](Self::problems), the most pressing first.
    pub fn notices(&self, now: Now) -> Vec<Notice> {
        let clock = self.lifecycle.clock(now);
        let here = |kind, message: String| Notice::new(kind, &self.settings.region, message);
        if self.is_standing_by(clock) {
            let message = "this endpoint is the standby, and passes calls on to its twin; see that one's status";
            return vec![here(Kind::StandingBy, message.to_owned())];
        }
        let failover = |Failover { region, part, .. }| {
            let message = format!(
                "{region} is taken for dead, and this region is using {:.0}% of its stakes; \
                 if it is only cut off, the fleet can go over by those stakes",
                part * 100.0
            );
            Notice::new(Kind::Failover, &region, message)
        };
        let mut notices: Vec<_> = self.failovers(clock).into_iter().map(failover).collect();
        if let Some((proxy, budget)) = self.charged_twice(clock) {
            let message = format!(
                "proxy {proxy:?} runs two plugins that both count requests for budget {budget:?}, so one \
                 that passes both is charged twice; on Istio, keep one WasmPlugin or TrafficExtension"
            );
            notices.push(Notice::new(Kind::TwoPlugins, proxy, message));
        }
        if let others @ 1.. = self.proxies.other_versions.count(clock) {
            let all = others + self.proxies.roster.len() as usize;
            let message = format!(
                "an upgrade is under way: {others} of this region's {all} proxies have another wire \
                 version, so each keeps an even share and the region trades no loans; finish the rollout"
            );
            notices.push(here(Kind::UpgradeUnderWay, message));
        }
        if let Some(&error) = self.rejections.unverified(clock) {
            let (_, what, fix) = unread("a caller", error);
            let message = format!("{what}; if it is one of your proxies and no stranger, {fix}");
            notices.push(here(Kind::UnverifiedCaller, message));
        }
        if let Some((running, expected)) = self.crowding(clock) {
            let message = format!(
                "{running} proxies run here and gossip.expected_proxies is {expected}, so they would \
                 go over the stake if they started while this endpoint was down; raise it to the most that you run"
            );
            notices.push(here(Kind::UnexpectedProxies, message));
        }
        if self.has_twin(clock) == Some(false) && self.is_settled(clock) {
            let message = "no other endpoint answers at any --twin URL, so none is ready to take over; \
                           check that it runs, and that the URL leads there";
            notices.push(here(Kind::NoStandby, message.to_owned()));
        }
        notices
    }

    /// Whether a twin has answered lately. `None` if the endpoint was given none.
    pub(super) fn has_twin(&self, clock: Clock) -> Option<bool> {
        self.twins.has_other(self.lifecycle.instance(), clock)
    }

    pub(super) fn is_standing_by(&self, clock: Clock) -> bool {
        self.has_stepped_down(clock.now) && self.has_twin(clock) == Some(true)
    }

    pub(super) fn failovers(&self, clock: Clock) -> Vec<Failover> {
        let failed = self.planner.failover.most_failed(clock.epoch);
        let regions = self
            .proxies
            .catalogs
            .leader()
            .map_or(&[][..], |c| &c.regions);
        let (dead, living): (Vec<_>, Vec<_>) = regions.iter().partition(|r| failed.contains(&r.id));
        let own = living.iter().find(|region| region.id == self.peers.region);
        let whole: f64 = living.iter().map(|region| region.weight as f64).sum();
        let part = own.map_or(0.0, |own| own.weight as f64 / whole.max(1.0));
        let names = dead.iter().map(|region| region.name.clone());
        names.map(|region| Failover { region, part }).collect()
    }

    /// A proxy whose plugins both have requests for one budget, and that budget. They may be on
    /// different listeners, and then nothing is wrong.
    fn charged_twice(&self, clock: Clock) -> Option<(&str, &str)> {
        let mut plugins = BTreeMap::new();
        let mut members = self
            .proxies
            .roster
            .members()
            .filter(|m| m.is_in_touch(clock));
        members.find_map(|member| {
            let own = member.profile.plugin;
            let is_anothers = |&id: &_| *plugins.entry((&member.name, id)).or_insert(own) != own;
            let budget = member.busy_budgets(clock).find(is_anothers)?;
            Some((
                &*member.name,
                &*self.proxies.catalogs.budget(budget)?.listing.name,
            ))
        })
    }

    /// The size of a family of proxies that is larger than one of them expects, and what that expects.
    fn crowding(&self, clock: Clock) -> Option<(usize, u32)> {
        let mut families = self
            .proxies
            .roster
            .families(&self.proxies.catalogs)
            .into_values();
        families.find_map(|mut family| {
            family.retain(|member| member.is_in_touch(clock));
            let expected = family.iter().map(|it| it.profile.expected_proxies).min()?;
            (family.len() > expected as usize).then_some((family.len(), expected))
        })
    }
}
