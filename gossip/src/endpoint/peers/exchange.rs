//! Gets this region's record to every peer, and every peer's record here.
//!
//! Each epoch begins with a call to every peer. A record that is then overdue is asked for again,
//! from its region and from one other peer that hears that region.

use std::collections::{BTreeMap, BTreeSet};

use tidegate_protocol::wire::{
    Exchange, ExchangeReply, Heard, Instance, Learned, PeerRefusal, Record, Sighting, Spare, Tally,
    Want,
};
use tidegate_protocol::{BudgetId, Phase, RegionId, Time, limits};

use super::link::{Failure, Link, Trouble};
use super::records::Records;
use crate::endpoint::clock::Clock;

/// The entries that one message has room for, however many records are forwarded in it.
const MESSAGE_ENTRIES: usize = 3 * limits::BUDGETS;

#[derive(Debug)]
pub struct Peers {
    pub links: Vec<Link>,
    pub records: Records,
    pub region: RegionId,
    instance: Instance,
    serial: u64,
    by_region: BTreeMap<RegionId, usize>,
    /// For each region that is not heard directly, the link that is asked to forward its records.
    relays: BTreeMap<RegionId, usize>,
    /// The links to call at the next poll.
    due: BTreeSet<usize>,
}

/// What a peer said that concerns more than its link.
#[derive(Debug, Default)]
pub struct News {
    /// The link, unless the message was refused unread.
    pub from: Option<usize>,
    /// Whether no later message of that peer's has overtaken it.
    pub is_newest: bool,
    /// Its savings, if this is its newest word of them.
    pub spare: Option<Vec<Spare>>,
    /// Likewise, its quotas' requests.
    pub quotas: Option<Vec<(BudgetId, Tally)>>,
    pub sightings: Vec<Sighting>,
    pub baselines: Vec<(BudgetId, Learned)>,
}

impl Peers {
    pub fn new(region: RegionId, instance: Instance, peers: &[String]) -> Self {
        let links: Vec<Link> = peers.iter().map(|name| Link::new(name)).collect();
        Self {
            by_region: links.iter().map(|link| link.region).zip(0..).collect(),
            links,
            records: Records::default(),
            region,
            instance,
            serial: 0,
            relays: BTreeMap::new(),
            due: BTreeSet::new(),
        }
    }

    pub fn link(&self, region: RegionId) -> Option<&Link> {
        self.links.get(*self.by_region.get(&region)?)
    }

    /// The records of this epoch or the last, of the peers that are not slow.
    pub fn records(&self, clock: Clock) -> impl Iterator<Item = &Record> {
        let prompt = self.links.iter().filter(|link| !link.punctuality.is_slow);
        prompt.filter_map(move |link| self.records.recent(link.region, clock.epoch))
    }

    /// The regions whose records have come in the last two epochs, and are not slow.
    pub fn hears(&self, clock: Clock) -> Vec<Heard> {
        let is_heard = |link: &&Link| {
            let newest = self.records.newest(link.region);
            newest.is_some_and(|record| record.epoch >= clock.epoch - 2)
                && !link.punctuality.is_slow
        };
        let heard = |link: &Link| Heard {
            region: link.region,
            directly: link.is_direct(clock),
        };
        self.links.iter().filter(is_heard).map(heard).collect()
    }

    /// Decides whom to call in `phase`.
    pub fn begin_round(&mut self, phase: Phase, clock: Clock) {
        match phase {
            Phase::Seal => {
                self.relays.clear();
                self.due.extend(0..self.links.len());
            }
            Phase::Retry | Phase::LastRetry => {}
            _ => return,
        }
        let sealed = Phase::Seal.of(clock.epoch, clock.length);
        for (index, link) in self.links.iter().enumerate() {
            let is_overdue = clock.now.wall - sealed > link.patience(clock)
                && self.records.get(link.region, clock.epoch).is_none();
            if link.is_answering(clock) && (is_overdue || self.owes(link, clock)) {
                self.due.insert(index);
            }
            if (is_overdue || !link.is_direct(clock))
                && let Some(relay) = self.choose_relay(link, phase, clock)
            {
                self.relays.insert(link.region, relay);
                self.due.extend(is_overdue.then_some(relay));
            }
        }
    }

    /// The calls that are due, each with its link's index.
    pub fn calls(&mut self, clock: Clock) -> Vec<(usize, Exchange)> {
        let due = std::mem::take(&mut self.due).into_iter();
        due.map(|link| (link, self.speak(link, clock))).collect()
    }

    pub fn answer(&mut self, call: Exchange, clock: Clock) -> (ExchangeReply, News) {
        let (from, wants_baselines) = (call.from, call.wants_baselines);
        let heard = self
            .validate(&call, clock)
            .map(|link| (link, self.listen(link, call, clock)));
        let mut reply = ExchangeReply {
            exchange: self.greeting(from, clock),
            refusal: None,
            baselines: Vec::new(),
        };
        match &heard {
            Ok((link, news)) if news.is_newest => {
                reply.exchange = self.speak(*link, clock);
                if wants_baselines {
                    reply.baselines = self.records.baselines(from);
                }
            }
            Ok(_) => reply.refusal = Some(PeerRefusal::Stale),
            Err(refusal) => reply.refusal = Some(*refusal),
        }
        (reply, heard.map(|(_, news)| news).unwrap_or_default())
    }

    /// Takes the outcome of the call that left for `peer` at `sent`.
    pub fn conclude(
        &mut self,
        peer: usize,
        sent: Time,
        reply: Result<ExchangeReply, Failure>,
        clock: Clock,
    ) -> News {
        let link = &mut self.links[peer];
        if !matches!(reply, Err(Failure::Unreachable(_))) {
            link.last_active = clock.now.steady;
        }
        let reply = match reply {
            Ok(reply) => reply,
            Err(failure) => {
                link.fail(Trouble::Failed(failure), sent);
                return News::default();
            }
        };
        let exchange = reply.exchange;
        link.measure(sent, exchange.sent, clock);
        match reply.refusal {
            // The call was overtaken by a later one, and its records were taken all the same.
            Some(PeerRefusal::Stale) if !link.is_skewed(clock) => return News::default(),
            Some(refusal) => {
                let trouble = Trouble::Refused(exchange.epoch_length, refusal);
                link.fail(trouble, sent);
                return News::default();
            }
            None => (link.trouble, link.answered) = (None, Some(clock.now.steady)),
        }
        link.has_restored = true;
        let mut news = self.listen(peer, exchange, clock);
        news.baselines = reply.baselines;
        news.baselines.truncate(limits::BUDGETS);
        news
    }

    pub fn forget_epochs(&mut self) {
        self.records.forget_epochs();
        self.links.iter_mut().for_each(Link::forget_epochs);
    }

    fn validate(&self, call: &Exchange, clock: Clock) -> Result<usize, PeerRefusal> {
        if call.to != self.region {
            return Err(PeerRefusal::Misdirected);
        }
        let link = self
            .by_region
            .get(&call.from)
            .ok_or(PeerRefusal::Stranger)?;
        if call.epoch_length != clock.length {
            return Err(PeerRefusal::EpochLength);
        }
        if !clock.is_near(call.sent) {
            return Err(PeerRefusal::Stale);
        }
        Ok(*link)
    }

    /// Files the records of any message, since they never change. The rest counts only if it is new.
    fn listen(&mut self, peer: usize, mut exchange: Exchange, clock: Clock) -> News {
        exchange.wants.truncate(limits::REGIONS);
        let is_new = self.links[peer].listen(&mut exchange, clock.now.steady);
        let has_own_record = (exchange.records.iter()).any(|record| record.origin == exchange.from);
        let direct = is_new.then_some(self.links[peer].region);
        for record in exchange.records {
            let is_direct = direct == Some(record.origin);
            self.receive(record, exchange.sent, is_direct, clock);
        }
        News {
            from: Some(peer),
            is_newest: is_new,
            spare: (is_new && has_own_record).then_some(exchange.spare),
            quotas: (is_new && has_own_record).then_some(exchange.quotas),
            sightings: if is_new {
                exchange.sightings
            } else {
                Vec::new()
            },
            baselines: Vec::new(),
        }
    }

    /// Takes a copy of a record, out of a message that was `sent` at that time.
    fn receive(&mut self, record: Record, sent: Time, is_direct: bool, clock: Clock) {
        let (origin, epoch, now) = (record.origin, record.epoch, clock.now);
        let Some(link) = (self.by_region.get(&origin)).map(|&index| &mut self.links[index]) else {
            return;
        };
        // A record from the future would keep out the ones before it.
        if epoch > clock.epoch || link.is_skewed(clock) {
            return;
        }
        let is_in_time = now.wall < Phase::Plan.of(epoch, clock.length);
        // One that set out after its epoch was lost before, and says nothing of the way's length.
        let is_late = !is_in_time && sent < (epoch + 1).start(clock.length);
        let is_first = epoch >= clock.epoch - 1 && self.records.file(record, now.steady);
        if is_direct && !is_late && epoch >= clock.epoch - 1 {
            link.delivered = Some(now.steady);
        }
        // A second copy may have come the long way, in the reply to a call from here.
        let is_first_direct = is_direct && link.direct_epoch.replace(epoch) < Some(epoch);
        if is_late && (is_first || is_first_direct) {
            let lag = now.wall - Phase::Seal.of(epoch, clock.length);
            link.punctuality.note_lag(lag, clock);
        }
        if is_first {
            link.punctuality.note_record(is_late);
            self.forward(origin, clock);
        }
    }

    fn forward(&mut self, origin: RegionId, clock: Clock) {
        for (index, link) in self.links.iter().enumerate() {
            if link.is_answering(clock) && link.wanted(self.region).any(|r| r == origin) {
                self.due.insert(index);
            }
        }
    }

    fn owes(&self, link: &Link, clock: Clock) -> bool {
        let records = link.wanted(self.region);
        let mut records = records.filter_map(|origin| self.records.get(origin, clock.epoch));
        records.any(|record| link.lacks(record, clock))
    }

    /// Takes turns among the peers that hear `silent` best, to spread the work and pass over a bad one.
    fn choose_relay(&self, silent: &Link, phase: Phase, clock: Clock) -> Option<usize> {
        let hearing = |link: &Link| {
            let record = self.records.recent(link.region, clock.epoch)?;
            let heard = record.hearing(silent.region)?;
            link.is_direct(clock).then_some(heard.directly)
        };
        let ranks: Vec<Option<bool>> = self.links.iter().map(hearing).collect();
        let best = ranks.iter().copied().max()??;
        let able: Vec<usize> = (0..ranks.len())
            .filter(|&i| ranks[i] == Some(best))
            .collect();
        let turn = (clock.epoch.0 ^ self.instance.nonce ^ silent.region.turn(1 << 16))
            .wrapping_add(u64::from(phase == Phase::LastRetry));
        able.get((turn % able.len() as u64) as usize).copied()
    }

    fn speak(&mut self, peer: usize, clock: Clock) -> Exchange {
        self.serial += 1;
        let link = &self.links[peer];
        let relayed = self.relays.iter().filter(|&(_, &relay)| relay == peer);
        let want = |origin| Want {
            origin,
            after: self.records.newest(origin).map(|record| record.epoch),
        };
        let origins = std::iter::once(link.region).chain(relayed.map(|(&origin, _)| origin));
        let mut exchange = Exchange {
            wants: origins.map(want).collect(),
            sightings: link.seen_endpoints.sightings(clock.now.steady),
            wants_baselines: !link.has_restored,
            ..self.greeting(link.region, clock)
        };
        let mut room = MESSAGE_ENTRIES;
        let mut fits = |record: &&Record| {
            room.checked_sub(record.entries.len())
                .map(|left| room = left)
                .is_some()
        };
        let owed: Vec<&Record> = (link.wanted(self.region))
            .filter_map(|origin| self.records.recent(origin, clock.epoch))
            .filter(|record| link.lacks(record, clock) && fits(record))
            .collect();
        let link = &mut self.links[peer];
        exchange.records = owed
            .iter()
            .map(|r| link.send(r, clock.now.steady))
            .collect();
        exchange
    }

    fn greeting(&self, to: RegionId, clock: Clock) -> Exchange {
        Exchange {
            from: self.region,
            to,
            instance: self.instance,
            serial: self.serial,
            sent: clock.now.wall,
            epoch_length: clock.length,
            ..Exchange::default()
        }
    }
}
