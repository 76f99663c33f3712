//! Who has been asking for one class of a budget at one proxy, since it began to refuse.
//!
//! Clients are ranked by persistence more than by volume: each second adds the square root of their
//! requests in it. So a page load of 30 counts for less than six seconds of steady requests, and a
//! visitor stays light beside a flood that is spread thinly over many clients and proxies.
//!
//! Networks are scored in the same way, and are ranked instead when a flood is spread too thinly
//! for its addresses to stand out. Until then a busy network's clients are each judged alone.

use serde::{Deserialize, Serialize};
use tidegate_allocator::Rate;
use tidegate_protocol::{ClientId, Span, Time, keep_heaviest};

use super::ranking::{Member, Ranking, margin};
use crate::request::bucket::PAGE;
use crate::rows::merged;
use crate::store::Stored;

/// The clients that it has room for, and the networks. The others are taken for newcomers.
pub const MEMBERS: usize = 2_048;
/// Counts fade with this time constant.
const MEMORY: Span = Span::MINUTE;
/// They are kept in these parts of a request.
const ONE: u64 = 256;
/// It is a flood once so many have been refused. Less is a clump, for which holding some of the
/// bucket back would only refuse more.
const FLOOD: u64 = 64 * ONE;
/// Light clients are kept room for so many of their largest clumps, and for so many requests more.
const CLUMPS: u64 = 4;
const BUNCH: u64 = 8;

/// One worker's requests in about a second, at their costs.
#[derive(Debug, Default)]
pub struct Sample {
    /// In order.
    pub clients: Vec<(ClientId, u32)>,
    /// Of those clients, and of any that there was no room for.
    pub demand: u64,
    pub admitted: u64,
    pub refused: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Scores {
    faded: Time,
    pub refused_at: Time,
    /// The time that the counts cover. It fades as they do.
    span: Span,
    demand: u64,
    admitted: u64,
    refused: u64,
    /// What light clients have asked for, and the most that one has in a second.
    light: u64,
    clump: u64,
    /// In order.
    members: Vec<Member>,
    networks: Vec<Member>,
}

impl Stored for Scores {
    fn horizon(&self) -> Time {
        self.faded.max(self.refused_at)
    }

    fn is_in_range(&self) -> bool {
        self.members.len().max(self.networks.len()) <= MEMBERS
    }
}

impl Scores {
    pub fn new(now: Time) -> Self {
        Self {
            faded: now,
            refused_at: now,
            ..Self::default()
        }
    }

    /// Adds a sample, and ranks the clients if they are flooding. A request costs about `each`.
    pub fn take(&mut self, sample: &Sample, each: u32, now: Time) -> Option<Ranking> {
        self.fade(now);
        let add = |total: &mut u64, more: u64| *total = total.saturating_add(more * ONE);
        add(&mut self.demand, sample.demand);
        add(&mut self.admitted, sample.admitted);
        add(&mut self.refused, sample.refused);
        if sample.refused > 0 {
            self.refused_at = now;
        }
        add_counts(&mut self.members, &sample.clients);
        add_counts(&mut self.networks, &by_network(&sample.clients));
        if self.refused < FLOOD {
            return None;
        }
        let mut ranking = self.rank(each.into());
        for &(client, count) in &sample.clients {
            if ranking.of(client).is_light() {
                let is_regular = self.member(client).is_some_and(|it| it.is_regular);
                // A newcomer's clump may be a flood's first second.
                let clump = if is_regular {
                    count
                } else {
                    count.min(PAGE * each)
                };
                self.clump = self.clump.max(u64::from(clump) * ONE);
                add(&mut self.light, count.into());
            }
        }
        ranking.room = self.room(each.into()).try_into().unwrap_or(u32::MAX);
        Some(ranking)
    }

    /// By clients, if those that would go short ask in at least one second of four.
    fn rank(&self, each: u64) -> Ranking {
        let excess = self.demand.saturating_sub(self.admitted);
        let of_clients = margin(&self.members, excess);
        let is_clear =
            of_clients.is_some_and(|it| it * 4_000 >= self.span.millis() * ONE * each.isqrt());
        match margin(&self.networks, excess) {
            of_networks @ Some(_) if !is_clear => Ranking::new(&self.networks, of_networks, true),
            _ => Ranking::new(&self.members, of_clients, false),
        }
    }

    /// The requests to keep room for. Room that is kept goes unused, so it is just one request until
    /// light clients have been seen.
    fn room(&self, each: u64) -> u64 {
        // A quarter of a second's requests may come together by chance, or after a stall.
        let bunch = self.rate(self.admitted).micro_rpm() / 240_000_000;
        let ample = (self.clump / ONE).saturating_mul(CLUMPS) + bunch.max(BUNCH * each);
        ample.min((self.light / ONE).saturating_mul(CLUMPS) + each)
    }

    /// The `most` with the highest demand, of the clients or networks that a `ranking` is of.
    pub fn heaviest(
        &self,
        ranking: &Ranking,
        most: usize,
    ) -> impl Iterator<Item = (ClientId, Rate)> {
        let ranked = if ranking.is_by_network {
            &self.networks
        } else {
            &self.members
        };
        let mut members = ranked.clone();
        keep_heaviest(&mut members, most, |member| member.demand);
        (members.into_iter()).map(|member| (member.client, self.rate(member.demand)))
    }

    fn rate(&self, count: u64) -> Rate {
        Rate::from_rpm(count).scale(Span::MINUTE.0 / 1_000, self.span.millis().max(1_000) * ONE)
    }

    fn member(&self, client: ClientId) -> Option<&Member> {
        let found = self.members.binary_search_by_key(&client, |it| it.client);
        self.members.get(found.ok()?)
    }

    /// Once a second, however many workers there are, since each time rounds down.
    fn fade(&mut self, now: Time) {
        let elapsed = now - self.faded;
        if elapsed < Span::SECOND {
            return;
        }
        let kept = (MEMORY.0 << 12) / (MEMORY + elapsed).0;
        let fade = |count: u64| count.saturating_mul(kept) >> 12;
        (self.faded, self.span) = (now, Span(fade((self.span + elapsed).0)));
        let Self {
            demand,
            admitted,
            refused,
            light,
            clump,
            ..
        } = self;
        for count in [demand, admitted, refused, light, clump] {
            *count = fade(*count);
        }
        for members in [&mut self.members, &mut self.networks] {
            members.retain_mut(|member| {
                member.demand = fade(member.demand);
                member.score = fade(member.score.into()) as u32;
                member.score > 0
            });
        }
    }
}

fn add_counts(members: &mut Vec<Member>, counts: &[(ClientId, u32)]) {
    let newcomer = |&(client, count): &(ClientId, u32)| Member {
        client,
        demand: u64::from(count) * ONE,
        score: (u64::from(count) * ONE * ONE).isqrt() as u32,
        is_regular: false,
    };
    let again = |member: &mut Member, more: Member| {
        member.demand = member.demand.saturating_add(more.demand);
        member.score = member.score.saturating_add(more.score);
        member.is_regular = true;
    };
    *members = merged(members, counts.iter().map(newcomer), |it| it.client, again);
    keep_heaviest(members, MEMBERS, |member| member.score.into());
}

/// The counts of the networks of some `clients` in order, also in order. None if they have no address.
fn by_network(clients: &[(ClientId, u32)]) -> Vec<(ClientId, u32)> {
    let networks = clients.chunk_by(|(one, _), (other, _)| one.network() == other.network());
    let total = |clients: &[(ClientId, u32)]| {
        let counts = clients.iter().map(|&(_, count)| count);
        Some((clients[0].0.network()?, counts.fold(0, u32::saturating_add)))
    };
    networks.filter_map(total).collect()
}
