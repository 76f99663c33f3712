//! The lease holder's part in quotas: it keeps the whole table in step with the endpoint.
//!
//! Twice an epoch it fetches the tabs that have changed, and then gathers those that the endpoint may
//! not know of. When the endpoint is a new one, that is every tab each way.

use tidegate_protocol::quota::{Account, TabId};
use tidegate_protocol::wire::TabsReply;
use tidegate_protocol::{Span, Time, limits};

use super::rows::{ROWS, RowSet, row_of};
use super::tab::{EndpointTag, Unsent};
use super::table::Table;
use crate::store::{self, Found, Keys, SharedData};

/// The work of one tick each way, in rows and tabs together.
const TICK_WORK: usize = 160;
/// No page is fetched while so many tabs are still to be put in the table.
const MOST_NEWS: usize = 4 * limits::PAGE_RUNS;
/// The rows that each round looks at unasked, in case a worker has stalled before it could name them.
const PATROLLED: usize = 64;

#[derive(Debug, Default)]
pub struct Follower {
    pub has_lease: bool,
    /// The endpoint that it follows, and how far it has read that one's feed.
    feed: Option<(EndpointTag, Time)>,
    next_page: Time,
    /// Whether it has come to the end of a feed, and whether it has told the other workers so.
    has_read_all: bool,
    has_said_so: bool,
    /// What is still to be put in the table, by row, with the endpoint that told it.
    news: Vec<Vec<(TabId, Account, EndpointTag)>>,
    news_count: usize,
    with_news: Walk,
    /// Whether to take the rows that workers have named, which it does once a round.
    is_round_due: bool,
    next_round: Time,
    patrolled: usize,
    to_gather: Walk,
    gathered: Vec<Unsent>,
    next_batch: Time,
}

#[derive(Debug, Default)]
struct Walk {
    rows: RowSet,
    cursor: usize,
}

impl Follower {
    /// Proxies begin at different rows, so that a new endpoint hears of each tab from few of them.
    pub fn new(id: u64) -> Self {
        let mut follower = Self::default();
        follower.to_gather.cursor = id as usize % ROWS;
        follower
    }

    /// When it next wants a page.
    pub fn next_page(&self) -> Time {
        if self.has_lease && self.news_count < MOST_NEWS {
            self.next_page
        } else {
            Time::NEVER
        }
    }

    /// The place to ask for one from, if that is now.
    pub fn place(&self, now: Time) -> Option<Time> {
        let place = self.feed.map(|(_, place)| place);
        place.filter(|_| self.next_page() <= now)
    }

    /// When it next has tabs to bring.
    pub fn next_batch(&self) -> Time {
        if self.gathered.is_empty() || self.is_gathering() {
            Time::NEVER
        } else {
            self.next_batch
        }
    }

    pub fn take_gathered(&mut self, now: Time) -> Vec<Unsent> {
        if self.next_batch() > now {
            return Vec::new();
        }
        std::mem::take(&mut self.gathered)
    }

    /// Takes an `endpoint`'s reply to the call that left at `sent`.
    pub fn take_reply(
        &mut self,
        reply: TabsReply,
        endpoint: EndpointTag,
        (sent, now): (Time, Time),
        epoch: Span,
    ) {
        let pause = reply.pause.min(epoch / 2);
        if reply
            .answers
            .is_some_and(|rows| rows.len() >= limits::BATCH_TABS)
        {
            self.next_batch = now + pause;
        }
        match (&mut self.feed, reply.page) {
            (Some((followed, place)), Some(page)) if *followed == endpoint => {
                page.advance(place);
                self.has_read_all |= page.is_last;
                self.next_page = if page.is_last {
                    sent + epoch / 2
                } else {
                    now + pause
                };
                for (tab, account) in page.rows.iter().take(limits::PAGE_RUNS) {
                    self.add_news(*tab, account.dated(sent.into()), endpoint);
                }
                if sent >= self.next_round {
                    (self.is_round_due, self.next_round) = (true, sent + epoch / 4);
                }
            }
            (Some((followed, _)), _) if *followed == endpoint => {}
            _ => {
                (self.feed, self.next_page) = (Some((endpoint, Time::default())), now);
                self.to_gather.rows = self.has_lease.then(RowSet::all).unwrap_or_default();
            }
        }
    }

    /// Leaves what it has gathered to the next holder of the lease.
    pub fn put_back(self, table: &mut Table, data: &mut impl SharedData, now: Time) {
        for Unsent {
            tab, count, since, ..
        } in self.gathered
        {
            table.change(data, tab, now.into(), |tab| tab.leave_unsent(count, since));
        }
    }

    pub fn add_news(&mut self, tab: TabId, account: Account, from: EndpointTag) {
        self.news.resize_with(ROWS, Vec::new);
        self.news[row_of(tab)].push((tab, account, from));
        self.with_news.rows.insert(row_of(tab));
        self.news_count += 1;
    }

    pub fn has_work(&self) -> bool {
        self.news_count > 0 || self.is_gathering()
    }

    /// Does one tick's part.
    pub fn work(&mut self, table: &mut Table, data: &mut impl SharedData, keys: &Keys, now: Time) {
        let Some((endpoint, _)) = self.feed else {
            return;
        };
        if std::mem::take(&mut self.is_round_due) {
            self.begin_round(data, &keys.unsent, now);
        }
        self.post_news(table, data, now);
        if self.has_read_all && self.news_count == 0 && !self.has_said_so {
            self.has_said_so = store::update_bytes(data, &keys.caught_up, |_| (true, ())).is_some();
        }
        self.gather(table, data, endpoint, now);
    }

    fn is_gathering(&self) -> bool {
        self.is_round_due
            || !self.to_gather.rows.is_empty() && self.gathered.len() < limits::BATCH_TABS
    }

    fn begin_round(&mut self, data: &mut impl SharedData, unsent_key: &str, now: Time) {
        let named = store::update(data, unsent_key, now, |found: Found<RowSet>| {
            let rows = found.value().unwrap_or_default();
            ((!rows.is_empty()).then(RowSet::default), rows)
        });
        self.to_gather.rows.extend(&named.unwrap_or_default());
        (0..PATROLLED).for_each(|row| self.to_gather.rows.insert(self.patrolled + row));
        self.patrolled = (self.patrolled + PATROLLED) % ROWS;
    }

    fn post_news(&mut self, table: &mut Table, data: &mut impl SharedData, now: Time) {
        let mut work = 0;
        while work < TICK_WORK
            && let Some(number) = self.with_news.next()
        {
            let news = std::mem::take(&mut self.news[number]);
            table.change_row(data, number, now.into(), &mut |row| {
                for (id, account, from) in &news {
                    row.change(*id, &mut |tab| tab.hear(account, *from, now.into()));
                }
            });
            self.news_count -= news.len();
            work += 1 + news.len();
        }
    }

    fn gather(
        &mut self,
        table: &mut Table,
        data: &mut impl SharedData,
        endpoint: EndpointTag,
        now: Time,
    ) {
        let mut work = 0;
        while work < TICK_WORK
            && self.gathered.len() < limits::BATCH_TABS
            && let Some(number) = self.to_gather.next()
        {
            let mut taken = Vec::new();
            let is_stored = table.change_row(data, number, now.into(), &mut |row| {
                taken.clear();
                for id in row.unknown_to(endpoint) {
                    row.change(id, &mut |tab| taken.push(tab.take_unsent(endpoint)));
                }
            });
            work += 1 + taken.len();
            self.gathered
                .extend(taken.into_iter().filter(|_| is_stored));
        }
    }
}

impl Walk {
    fn next(&mut self) -> Option<usize> {
        self.rows.take_next(&mut self.cursor)
    }
}
