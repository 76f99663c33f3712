//! Tells a flood's heavy clients from its light ones, so that the bucket can refuse them first.
//!
//! A worker watches a class of a budget from its first refusal there. Once a second it adds what it
//! has seen to its proxy's [`Scores`], and ranks requests by that until the next time.

mod ranking;
mod scores;

use tidegate_protocol::wire::Heavy;
use tidegate_protocol::{Class, ClientId, Span, Time};

use super::bucket::Rank;
use super::{BudgetClaim, ROUND};
use crate::plugin::Plugin;
use crate::store::{self, Found, SharedData};
use ranking::Ranking;
use scores::{MEMBERS, Sample, Scores};

/// The floods that a worker watches at once. In any others, no client comes first.
const WATCHES: usize = 64;
/// A watch ends, and its table of scores is forgotten, so long after the proxy's last refusal. So a flood
/// that comes in pulses is ranked through its lulls.
const WATCHED: Span = Span::from_secs(30);
/// The endpoint is told of more clients than it shows, since it adds up the proxies' lists.
const TOLD: usize = 32;

/// One worker's watches.
#[derive(Debug, Default)]
pub struct HeavyHitters {
    watches: Vec<Watch>,
}

#[derive(Debug)]
struct Watch {
    budget: usize,
    class: Class,
    sample: Sample,
    next_sample: Time,
    /// While it is a flood.
    ranking: Option<Ranking>,
    heavy: Vec<Heavy>,
}

impl HeavyHitters {
    /// How heavy a request's client is, if its class is flooded.
    pub fn rank(&mut self, claim: BudgetClaim, client: ClientId) -> Option<Rank> {
        Some(self.find(claim)?.ranking.as_ref()?.of(client))
    }

    /// Counts a request that has had its verdict.
    pub fn count(&mut self, claim: BudgetClaim, client: ClientId, is_within: bool, now: Time) {
        if !is_within && self.watches.len() < WATCHES && self.find(claim).is_none() {
            self.watches.push(Watch {
                budget: claim.budget,
                class: claim.class,
                sample: Sample::default(),
                next_sample: now + Span::SECOND / 2,
                ranking: None,
                heavy: Vec::new(),
            });
        }
        let (Some(Watch { sample, .. }), Some(cost)) = (self.find(claim), claim.cost) else {
            return;
        };
        sample.demand += u64::from(cost);
        if is_within {
            sample.admitted += u64::from(cost);
        } else {
            sample.refused += 1;
        }
        let clients = &mut sample.clients;
        match clients.binary_search_by_key(&client, |&(it, _)| it) {
            Ok(place) => clients[place].1 = clients[place].1.saturating_add(cost),
            Err(place) if clients.len() < MEMBERS => clients.insert(place, (client, cost)),
            Err(_) => {}
        }
    }

    /// When [`tick`](Self::tick) is overdue. The worker's other ticks are enough for a few watches.
    pub fn due(&self) -> Time {
        let next = self.watches.iter().map(|watch| watch.next_sample).min();
        next.unwrap_or(Time::NEVER) + ROUND * 3
    }

    /// Brings one watch up to date.
    pub fn tick(&mut self, data: &mut impl SharedData, plugin: &Plugin, now: Time) {
        let next = (0..self.watches.len()).min_by_key(|&place| self.watches[place].next_sample);
        if let Some(place) = next.filter(|&place| self.watches[place].next_sample <= now)
            && !self.watches[place].update(data, plugin, now)
        {
            self.watches.swap_remove(place);
        }
    }

    /// The proxy's heaviest clients in each flood.
    pub fn heavy(&self) -> Vec<Heavy> {
        let lists = self.watches.iter().flat_map(|watch| &watch.heavy);
        lists.copied().collect()
    }

    fn find(&mut self, claim: BudgetClaim) -> Option<&mut Watch> {
        let is_it = |it: &&mut Watch| (it.budget, it.class) == (claim.budget, claim.class);
        self.watches.iter_mut().find(is_it)
    }
}

impl Watch {
    /// Whether it goes on.
    fn update(&mut self, data: &mut impl SharedData, plugin: &Plugin, now: Time) -> bool {
        let level = plugin.config().level(self.budget);
        let (budget, class) = (level.id, self.class);
        let key = plugin.keys.scores(budget, class);
        let outcome = store::try_update(data, &key, now, |found: Found<Scores>| {
            let scores = found.value().filter(|it| now < it.refused_at + WATCHED);
            let Some(mut scores) = scores.or((self.sample.refused > 0).then(|| Scores::new(now)))
            else {
                // A key is never freed, but its value can be.
                return (Some(Scores::default()), None);
            };
            let ranking = scores.take(&self.sample, level.per_request(), now);
            let heavy = |(client, demand)| Heavy {
                budget,
                class,
                client,
                demand,
            };
            let heaviest = ranking.iter().flat_map(|it| scores.heaviest(it, TOLD));
            let heavy = heaviest.map(heavy).collect();
            (Some(scores), Some((ranking, heavy)))
        });
        match outcome {
            // Another worker was doing the same, and trying again at once would delay requests.
            None => self.next_sample = now + Span::from_millis(20),
            Some(None) => return false,
            Some(Some(latest)) => {
                (self.ranking, self.heavy) = latest;
                (self.sample, self.next_sample) = (Sample::default(), now + Span::SECOND);
            }
        }
        true
    }
}
