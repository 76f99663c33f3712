//! Puts what is wrong into words, each with its likely fix.

use std::time::Duration;

use tidegate_protocol::Epoch;
use tidegate_protocol::status::{Problem, ProblemKind as Kind, State};
use tidegate_protocol::wire::{PeerRefusal, ProxyRefusal, Record, WireError};

use super::clock::Clock;
use super::peers::link::{Link, Trouble};
use super::peers::punctuality::epoch_for;
use super::proxies::roster::Member;
use super::rejections::Rejection;
use super::{Endpoint, Failure, Now};

/// Peers need so many epochs to start and to be heard, before silence means anything.
const GRACE_EPOCHS: u64 = 7;

const SAME_KEY: &str = "give every endpoint and proxy the same TIDEGATE_KEY; during a rotation, \
                        put the other key in TIDEGATE_KEY_ALT on the endpoints";
const CHECK_LINK: &str = "check that its endpoint runs, and that its --peer URL leads there";

/// A [`Problem`] that does not yet say whom it concerns.
type Finding = (Kind, String, &'static str);

impl Endpoint {
    /// What an operator should know of, worst first.
    pub fn problems(&self, now: Now) -> Vec<Problem> {
        let clock = self.lifecycle.clock(now);
        if self.is_standing_by(clock) {
            return Vec::new();
        }
        let settled = self.is_settled(clock);
        let own = &self.settings.region;
        let mut found: Vec<(&String, Finding)> = Vec::new();

        let here = [
            self.rival(now)
                .filter(|_| self.has_twin(clock) != Some(true)),
            self.rejection(clock),
            self.refused_edit(),
            self.roster_problem().filter(|_| settled),
        ];
        found.extend(here.into_iter().flatten().map(|finding| (own, finding)));
        for link in &self.peers.links {
            let finding = mismatch(link, clock)
                .or_else(|| slowness(link, clock))
                .or_else(|| {
                    let record = self.current_record(link.region, clock);
                    settled.then(|| self.peer_problem(link, record, clock))?
                });
            found.extend(finding.map(|finding| (&link.name, finding)));
        }
        found.extend(self.peer_list_problems());
        found.extend(self.lowered_budgets(clock));
        let members = self.proxies.roster.members();
        for member in members.filter(|it| !clock.is_within(2, it.seen)) {
            let message = format!("proxy {:?} has stopped calling", member.name);
            let fix = "nothing, if it was shut down; else check its gossip.cluster and its log";
            found.push((&member.name, (Kind::SilentProxy, message, fix)));
        }

        let problem = |(subject, (kind, message, fix)): (&String, Finding)| Problem {
            kind,
            subject: subject.clone(),
            message,
            fix: fix.to_owned(),
        };
        let mut problems: Vec<Problem> = found.into_iter().map(problem).collect();
        problems.sort_by_key(|problem| problem.kind);
        problems
    }

    pub(super) fn is_settled(&self, clock: Clock) -> bool {
        self.lifecycle.age(clock.now) > clock.length * GRACE_EPOCHS
    }

    fn rival(&self, now: Now) -> Option<Finding> {
        let outcome = match self.lifecycle.state(now) {
            State::SteppedDown => "this one is the younger, and has stepped down",
            _ if self.lifecycle.has_younger(now) => "this one is the older, and goes on serving",
            _ => return None,
        };
        let message = format!(
            "two endpoints claim region {}; {outcome}",
            self.settings.region
        );
        Some((
            Kind::TwoEndpoints,
            message,
            "run one endpoint for each region, or two that reach each other at their --twin URLs",
        ))
    }

    fn rejection(&self, clock: Clock) -> Option<Finding> {
        Some(match self.rejections.signed(clock)? {
            Rejection::Unread(error) => unread("a proxy", *error),
            Rejection::Refused(ProxyRefusal::OtherRegion(_)) => (
                Kind::Mismatch,
                "a proxy of another region is calling this endpoint".to_owned(),
                "check that proxy's region and its gossip.cluster, and this endpoint's --region",
            ),
            Rejection::Refused(full @ ProxyRefusal::RosterFull(_)) => {
                (Kind::Mismatch, full.to_string(), "divide the region in two")
            }
        })
    }

    fn refused_edit(&self) -> Option<Finding> {
        let members = self.proxies.roster.members();
        let mut refusals = members.filter_map(|member| member.profile.refusal.as_ref());
        let (cause, count) = (refusals.next()?, 1 + refusals.count());
        let message = format!(
            "{count} of this region's {} proxies refused their latest config and run the one \
             before, and a new proxy would limit nothing: {cause}",
            self.proxies.roster.len()
        );
        let fix = "correct the config or roll it back; `tidegate check` reads a plugin's manifest";
        Some((Kind::ConfigDisagreement, message, fix))
    }

    fn roster_problem(&self) -> Option<Finding> {
        if self.proxies.roster.len() == 0 && self.proxies.unserved == 0 {
            return Some((
                Kind::NoProxies,
                "no proxy is calling this endpoint, so the region's traffic may be unlimited"
                    .to_owned(),
                "check that the filter runs: Istio drops it when its image cannot be pulled, which \
                 `tidegate doctor` shows; if it runs, the proxies' logs say why they cannot call",
            ));
        }
        let catalogs = &self.proxies.catalogs;
        let mut renamed = catalogs.families.renamed();
        if let Some(listed) = renamed.find_map(|id| catalogs.budget(id)) {
            let message = format!(
                "some proxies have the domains of budget {:?} under another name, so the two share \
                 one stake, and neither is lent or borrowed",
                listed.listing.name
            );
            let fix = "finish the rollout; a budget with a `name` keeps it when its domains change";
            return Some((Kind::ConfigDisagreement, message, fix));
        }
        let mut families = self.proxies.roster.families(catalogs).into_values();
        families.find_map(|family| self.family_problem(&family))
    }

    fn family_problem(&self, family: &[&Member]) -> Option<Finding> {
        let ruling = self.proxies.catalogs.first_of(family[0].catalog)?;
        let (all, others) = (
            family.len(),
            family.iter().filter(|m| m.config != ruling.config).count(),
        );
        if others > 0 {
            Some((
                Kind::ConfigDisagreement,
                format!("{others} of this region's {all} proxies run another config than the rest"),
                "finish the rollout; until then the config that most of them run decides",
            ))
        } else if ruling.weights != self.proxies.catalogs.leader()?.weights {
            Some((
                Kind::ConfigDisagreement,
                format!(
                    "{all} of this region's proxies have other regions or weights than the rest, so their budgets are neither lent nor borrowed"
                ),
                "give every plugin the same weights, or give this one its own `fleet` and endpoints",
            ))
        } else {
            None
        }
    }

    fn peer_problem(&self, link: &Link, record: Option<&Record>, clock: Clock) -> Option<Finding> {
        let name = &link.name;
        let cause = match &link.trouble {
            Some(Trouble::Failed(Failure::Unreachable(cause))) => format!(" ({cause})"),
            _ => String::new(),
        };
        let Some(record) = record else {
            let failed = self.planner.failover.most_failed(clock.epoch);
            let outcome = if failed.contains(&link.region) {
                "and the other regions share out its stake"
            } else {
                "so its stake cannot be borrowed"
            };
            let message = format!("{name} is silent{cause}, {outcome}");
            return Some((Kind::SilentRegion, message, CHECK_LINK));
        };
        let weights = self.proxies.catalogs.leader().map(|leader| leader.weights);
        let is_foreign = |config| weights.is_some() && self.proxies.catalogs.get(config).is_none();
        let own = self.peers.records.get(self.peers.region, record.epoch - 2);
        let rollout = "finish the rollout, or apply the same config in both regions";
        if own.is_some() && record.hearing(self.peers.region).is_none() {
            let message = format!("{name} does not hear this region{cause}, so neither lends");
            Some((Kind::Unheard, message, CHECK_LINK))
        } else if weights.zip(record.weights).is_some_and(|(a, b)| a != b) {
            let message = format!("{name} has other regions or weights, so neither lends");
            Some((Kind::ConfigDisagreement, message, rollout))
        } else if record.config.is_some_and(is_foreign) {
            let message = format!("{name} has other budgets than this region");
            Some((Kind::ConfigDisagreement, message, rollout))
        } else if record.proxies == 0 {
            let message = format!("no proxy is calling {name}'s endpoint, so it lends nothing");
            Some((
                Kind::NoProxies,
                message,
                "see the status of that region's endpoint",
            ))
        } else if !link.is_direct(clock) && !link.is_answering(clock) {
            let message = format!("the link to {name} is down{cause}; peers forward its records");
            Some((Kind::CutLink, message, CHECK_LINK))
        } else {
            None
        }
    }

    fn lowered_budgets(&self, clock: Clock) -> impl Iterator<Item = (&String, Finding)> {
        let origins = &self.proxies.origins;
        origins.lowered().filter_map(move |(budget, _)| {
            let listed = self.proxies.catalogs.budget(budget)?;
            let reason = origins.status(budget, listed, clock.now.steady)?.reason?;
            let fix = "look at the origin; if it is well, raise follow.latency or lower the budget's rate";
            Some((&listed.listing.name, (Kind::OriginOverloaded, reason, fix)))
        })
    }

    fn peer_list_problems(&self) -> Vec<(&String, Finding)> {
        let Some(catalog) = self.proxies.catalogs.leader() else {
            return Vec::new();
        };
        let is_known = |id| id == self.peers.region || self.peers.link(id).is_some();
        let missing = catalog.regions.iter().filter(|it| !is_known(it.id));
        let missing = missing.map(|region| {
            let message = format!("{} is in the config but is not a peer", region.name);
            let fix = "start this endpoint with a --peer for it";
            (&region.name, (Kind::PeerList, message, fix))
        });
        let links = self.peers.links.iter();
        let extra = links.filter(|it| catalog.position(it.region).is_none());
        let extra = extra.map(|link| {
            let message = format!("{} is a peer but is not in the config", link.name);
            let fix = "add it to the config's regions, or drop its --peer";
            (&link.name, (Kind::PeerList, message, fix))
        });
        missing.chain(extra).collect()
    }
}

/// What a peer that does answer has against this endpoint.
fn mismatch(link: &Link, clock: Clock) -> Option<Finding> {
    let name = &link.name;
    let (message, fix) = match (&link.trouble, link.skew) {
        (Some(Trouble::Failed(Failure::Rejected(error))), _) => return Some(unread(name, *error)),
        (Some(Trouble::Refused(_, PeerRefusal::Misdirected)), _) => (
            format!("the endpoint at {name}'s URL serves another region"),
            "correct its --peer URL here, or its --region there",
        ),
        (Some(Trouble::Refused(_, PeerRefusal::Stranger)), _) => (
            format!("{name} does not have this region among its peers"),
            "start its endpoint with a --peer for this region",
        ),
        (Some(Trouble::Refused(length, PeerRefusal::EpochLength)), _) => (
            format!(
                "{name}'s epochs last {} ms and this region's {} ms",
                length.millis(),
                clock.length.millis()
            ),
            "give every endpoint the same --epoch",
        ),
        (_, Some(skew)) if link.is_skewed(clock) => {
            let side = if skew.ahead > 0 { "ahead of" } else { "behind" };
            let seconds = skew.ahead.unsigned_abs() as f64 / 1e6;
            let message =
                format!("{name}'s clock is {seconds:.1} s {side} this region's, so neither lends");
            let fix = "check NTP on both hosts; the one that differs from every peer is wrong";
            return Some((Kind::ClockSkew, message, fix));
        }
        _ => return None,
    };
    Some((Kind::Mismatch, message, fix))
}

/// A peer whose records come, but after the plans are sealed.
fn slowness(link: &Link, clock: Clock) -> Option<Finding> {
    let lag = link.punctuality.lag(clock)?;
    let outcome = if link.punctuality.is_slow || !link.is_answering(clock) {
        "so neither lends"
    } else if !link.is_direct(clock) {
        "so peers forward them"
    } else {
        return None;
    };
    let (name, millis, epoch) = (&link.name, lag.millis(), epoch_for(lag));
    let slow = format!("the link to {name} is slow: its records take {millis} ms, {outcome}");
    Some(if epoch <= Epoch::MAX_LENGTH {
        let message = format!("{slow}; --epoch {:?} would do", Duration::from(epoch));
        (
            Kind::CutLink,
            message,
            "give every endpoint that --epoch, or find a faster route",
        )
    } else {
        (Kind::CutLink, slow, "find a faster route")
    })
}

pub(super) fn unread(who: &str, error: WireError) -> Finding {
    let (kind, what, fix) = match error {
        WireError::Signature => (Kind::WrongKey, "use different keys", SAME_KEY),
        WireError::Fleet => (
            Kind::Mismatch,
            "belong to different fleets",
            "make each endpoint's --fleet the same as `fleet` in the config",
        ),
        WireError::TooLarge => (
            Kind::Mismatch,
            "have more to say than fits in a message",
            "divide the budgets between two fleets",
        ),
        _ => (
            Kind::Mismatch,
            "cannot read each other's messages",
            "finish the upgrade, so that both have one wire version",
        ),
    };
    (kind, format!("{who} and this endpoint {what}"), fix)
}
