//! Every tab that an endpoint keeps, and which of them it tells proxies and peers of.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound::{Excluded, Unbounded};

use tidegate_protocol::quota::{Account, Age, Allowance, Debt, Nanos, QuotaId, TabId, Writer};
use tidegate_protocol::wire::Page;
use tidegate_protocol::{ClientId, RegionId, Span, Time, keep_heaviest, limits};

use super::feeds::{Feed, Feeds, Places};
use crate::endpoint::clock::Clock;

/// Every tab is looked at once in so many epochs, and dropped if it has expired.
const SWEEP_EPOCHS: usize = 8;

#[derive(Debug)]
pub struct Ledger {
    region: RegionId,
    nonce: u64,
    tabs: BTreeMap<TabId, Tab>,
    runs: usize,
    feeds: Feeds,
    /// The light clients whose spending here the peers are yet to be told of, and how many more of
    /// their runs they may be told of in this epoch.
    untold: BTreeSet<TabId>,
    light_room: usize,
    /// The last tab that was swept.
    swept: Option<TabId>,
    /// How many tabs it has dropped for want of room.
    pub forgotten: u64,
}

#[derive(Debug, Default)]
pub struct Tab {
    pub account: Account,
    /// What that comes to.
    pub debt: Debt,
    places: Places,
    /// The requests that it has granted since it last traded with its peers, and when it last did.
    pub granted: (u64, Time),
}

impl Tab {
    /// The other regions whose runs have changed within `span` of `now`.
    pub fn active_regions(&self, own: RegionId, span: Span, now: Time) -> usize {
        let is_active = |&&(feed, at): &&(Feed, Time)| {
            matches!(feed, Feed::Region(region) if region != own) && now - at < span
        };
        self.places.iter().filter(is_active).count()
    }

    /// Whether the client is so far from its limit that peers can wait to hear of it.
    fn is_light(&self, now: Nanos) -> bool {
        let burst = self.account.allowance().map_or(0, |it| it.burst);
        !self.account.is_over(now) && self.debt.requests(now) <= (burst / 8).max(2).into()
    }

    /// Whether a proxy could use it. A small debt that is gone in a moment is not worth telling.
    fn concerns_proxies(&self, clock: Clock) -> bool {
        let now = clock.now.steady.into();
        let credit = self.account.allowance().unwrap_or_default().credit();
        self.debt.owed(now) > (credit / 32).min((clock.length * 2).into())
            || self.account.is_over(now)
            || self.account.reset.is_some()
            || self.places.iter().any(|place| place.0 == Feed::Proxies)
    }

    /// What would be lost by forgetting it. A crowd of new clients ranks below any that is over.
    fn worth(&self, now: Nanos) -> u64 {
        let is_kept = self.account.is_over(now) || self.account.reset.is_some();
        u64::from(is_kept) << 63 | self.debt.sixteenths(now).min(u64::MAX >> 1)
    }

    fn runs_of(&self, region: RegionId) -> usize {
        let runs = self.account.runs.iter();
        runs.filter(|run| run.region == region).count()
    }
}

impl Ledger {
    pub fn new(region: RegionId, nonce: u64) -> Self {
        Self {
            region,
            nonce,
            tabs: BTreeMap::new(),
            runs: 0,
            feeds: Feeds::default(),
            untold: BTreeSet::new(),
            light_room: limits::LIGHT_RUNS,
            swept: None,
            forgotten: 0,
        }
    }

    pub fn len(&self) -> usize {
        self.tabs.len()
    }

    pub fn get(&self, id: TabId) -> Option<&Tab> {
        self.tabs.get(&id)
    }

    pub fn of_quota(&self, quota: QuotaId) -> impl Iterator<Item = (TabId, &Tab)> {
        let client = ClientId::Nobody;
        let rest = self.tabs.range(TabId { quota, client }..);
        (rest.map(|(&id, tab)| (id, tab))).take_while(move |(id, _)| id.quota == quota)
    }

    pub fn writer(&self, clock: Clock) -> Writer {
        Writer {
            region: self.region,
            nonce: self.nonce,
            wall: clock.now.wall,
        }
    }

    /// Takes what another process knows of a tab. A reset or a refusal in it is passed on with the
    /// runs of the region that it came `from`.
    pub fn hear(&mut self, id: TabId, told: &Account, from: RegionId, clock: Clock) {
        let now = clock.now.steady;
        let news = self.change(id, clock, |account| {
            let before = account.clone();
            account.merge(told, now.into());
            let word = account.has_newer_word(&before).then_some(from);
            BTreeSet::from_iter(account.newer_runs(&before).chain(word))
        });
        self.tell(id, news.into_iter().map(Feed::Region), clock);
    }

    /// Counts requests in this region, none of which came before `since`.
    pub fn count(
        &mut self,
        id: TabId,
        count: i64,
        allowance: Allowance,
        since: Nanos,
        clock: Clock,
    ) {
        let (writer, now) = (self.writer(clock), clock.now.steady.into());
        let is_news = self.change(id, clock, |account| {
            let before = account.clone();
            account.count(writer, count, allowance, since);
            account.tidy(now);
            account.newer_runs(&before).next().is_some()
        });
        let Some(tab) = self.tabs.get(&id).filter(|_| is_news) else {
            return;
        };
        let runs = tab.runs_of(self.region) * usize::from(tab.is_light(now));
        if let Some(room) = self.light_room.checked_sub(runs) {
            self.light_room = room;
            self.tell(id, [Feed::Region(self.region)], clock);
        } else {
            self.untold.insert(id);
            self.tell(id, [Feed::Proxies], clock);
        }
    }

    /// Notes what it has granted of a tab.
    pub fn set_granted(&mut self, id: TabId, granted: (u64, Time)) {
        self.tabs.entry(id).and_modify(|tab| tab.granted = granted);
    }

    /// The next of a feed `after` a place, in up to so many runs as there is `room` for. A region's
    /// feed leaves out what its `reader` has counted itself.
    pub fn page(&self, feed: Feed, after: Time, reader: u64, room: &mut usize, now: Nanos) -> Page {
        let mut page = Page {
            after,
            until: after,
            is_last: true,
            rows: Vec::new(),
        };
        for (place, id) in self.feeds.after(feed, after) {
            if *room == 0 {
                page.is_last = false;
                break;
            }
            page.until = place;
            let mut account = self.account(id, now);
            if let Feed::Region(region) = feed {
                account.runs.retain(|run| run.region == region);
                let is_own = account.runs.iter().all(|run| run.mark.is_by(reader));
                if is_own && !account.runs.is_empty() {
                    continue;
                }
            }
            *room = room.saturating_sub(account.runs.len().max(1));
            page.rows.push((id, account));
        }
        page
    }

    /// For a message that leaves `now`.
    pub fn account(&self, id: TabId, now: Nanos) -> Account<Age> {
        (self.tabs.get(&id).map(|tab| tab.account.aged(now))).unwrap_or_default()
    }

    pub fn end_epoch(&mut self, clock: Clock) {
        self.sweep(clock.now.steady.into());
        self.tell_of_light(clock);
    }

    fn change<R>(&mut self, id: TabId, clock: Clock, change: impl FnOnce(&mut Account) -> R) -> R {
        let now = clock.now.steady.into();
        if self.tabs.len() >= limits::ENDPOINT_TABS || self.runs >= limits::ENDPOINT_RUNS {
            self.forget_lightest(now);
        }
        let tab = self.tabs.entry(id).or_default();
        self.runs -= tab.account.runs.len();
        let result = change(&mut tab.account);
        tab.account.runs.shrink_to_fit();
        (self.runs, tab.debt) = (self.runs + tab.account.runs.len(), tab.account.debt());
        if tab.account.expiry() <= now {
            self.remove(id);
        }
        result
    }

    /// Puts a tab in some feeds, and with any of them in the proxies' if it concerns them.
    fn tell(&mut self, id: TabId, feeds: impl IntoIterator<Item = Feed>, clock: Clock) {
        let (Some(tab), mut feeds) = (self.tabs.get_mut(&id), feeds.into_iter().peekable()) else {
            return;
        };
        let proxies =
            (feeds.peek().is_some() && tab.concerns_proxies(clock)).then_some(Feed::Proxies);
        for feed in feeds.filter(|&feed| feed != Feed::Proxies).chain(proxies) {
            self.feeds.push(feed, id, &mut tab.places, clock.now.steady);
            if feed == Feed::Region(self.region) {
                self.untold.remove(&id);
            }
        }
    }

    /// Begins with the light clients whose debts will last longest.
    fn tell_of_light(&mut self, clock: Clock) {
        let (tabs, now) = (&mut self.tabs, clock.now.steady);
        self.light_room = limits::LIGHT_RUNS * clock.length.millis() as usize / 1_000;
        self.untold.retain(|id| {
            tabs.get(id)
                .is_some_and(|tab| tab.debt.clear_at > now.into() || tab.account.refunded() > 0)
        });
        let mut first = Vec::from_iter(self.untold.iter().copied());
        keep_heaviest(&mut first, self.light_room, |id| tabs[id].debt.clear_at.0);
        for id in first {
            if let Some(tab) = tabs.get_mut(&id)
                && let Some(room) = self.light_room.checked_sub(tab.runs_of(self.region))
            {
                self.light_room = room;
                self.untold.remove(&id);
                (self.feeds).push(Feed::Region(self.region), id, &mut tab.places, now);
            }
        }
    }

    fn sweep(&mut self, now: Nanos) {
        let rest = self
            .tabs
            .range((self.swept.map_or(Unbounded, Excluded), Unbounded));
        let part = rest.take(self.tabs.len().div_ceil(SWEEP_EPOCHS));
        let part = Vec::from_iter(part.map(|(&id, tab)| (id, tab.account.expiry())));
        self.swept = part.last().map(|&(id, _)| id);
        for (id, _) in part.into_iter().filter(|&(_, expiry)| expiry <= now) {
            self.remove(id);
        }
    }

    /// Frees an eighth at once, so that this is seldom done.
    fn forget_lightest(&mut self, now: Nanos) {
        let mut lightest = Vec::from_iter(self.tabs.iter().map(|(&id, tab)| (id, tab.worth(now))));
        let count = lightest.len().div_ceil(8);
        keep_heaviest(&mut lightest, count, |&(_, worth)| !worth);
        for (id, worth) in lightest {
            self.forgotten += u64::from(worth > 0);
            self.remove(id);
        }
    }

    fn remove(&mut self, id: TabId) {
        if let Some(tab) = self.tabs.remove(&id) {
            self.runs -= tab.account.runs.len();
            self.feeds.remove(&tab.places);
            self.untold.remove(&id);
        }
    }
}
