//! The endpoint's part in quotas: it adds up what each client spends, at this region's proxies and in
//! other regions, and keeps its proxies, peers and twins up to date.

mod batches;
mod feeds;
mod ledger;
pub mod operator;
mod trades;
mod usage;

use tidegate_protocol::wire::{Reading, TabsCall, TabsReply};
use tidegate_protocol::{RegionId, Span, Time, limits};

use super::clock::Clock;
use batches::Batches;
use feeds::Feed;
use ledger::Ledger;
use trades::Trades;
use usage::Usage;

/// A proxy that has more to fetch or bring waits at least this long, and longer while others do too.
const LEAST_PAUSE: Span = Span::from_millis(150);
/// The endpoint's time that one full message is taken to need.
const FULL_MESSAGE: Span = Span::from_millis(20);

#[derive(Debug)]
pub struct Quotas {
    region: RegionId,
    nonce: u64,
    pub ledger: Ledger,
    pub trades: Trades,
    pub usage: Usage,
    batches: Batches,
    /// Until when the proxies that have been told to pause will keep it busy.
    booked_until: Time,
}

impl Quotas {
    pub fn new(region: RegionId, nonce: u64, peers: Vec<RegionId>) -> Self {
        Self {
            region,
            nonce,
            ledger: Ledger::new(region, nonce),
            batches: Batches::new(region, peers.len() + 1),
            trades: Trades::new(region, nonce, peers),
            usage: Usage::default(),
            booked_until: Time::default(),
        }
    }

    /// `None` if the proxy is not of this region.
    pub fn answer(&mut self, call: TabsCall, clock: Clock) -> Option<TabsReply> {
        let (nonce, now) = (self.nonce, clock.now.steady);
        let mut reply = (call.region == self.region).then(|| TabsReply {
            from: Reading { nonce, time: now },
            ..TabsReply::default()
        })?;
        if (call.to).is_some_and(|to| to.nonce == nonce && clock.is_within(2, to.time)) {
            let (parts, mut room) = ((&mut self.ledger, &mut self.trades), limits::PAGE_RUNS);
            reply.answers = call
                .batch
                .and_then(|it| self.batches.take(&it, parts, clock));
            let page =
                |after| (self.ledger).page(Feed::Proxies, after, nonce, &mut room, now.into());
            reply.page = call.follows.map(page);
            let rows = reply.answers.as_ref().map_or(0, Vec::len);
            if room == 0 || rows >= limits::BATCH_TABS {
                self.booked_until = self.booked_until.clamp(now, now + clock.length) + FULL_MESSAGE;
                reply.pause = LEAST_PAUSE.max(self.booked_until - now);
            }
        }
        Some(reply)
    }

    pub fn end_epoch(&mut self, clock: Clock) {
        self.ledger.end_epoch(clock);
        self.usage.end_epoch(clock);
        self.batches.expire(clock.now.steady);
        self.trades.expire(clock.now.steady);
    }
}
