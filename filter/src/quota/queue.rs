//! The held requests of one client, and what becomes of them.

use std::collections::VecDeque;

use tidegate_protocol::config::Limit;
use tidegate_protocol::quota::{Account, Debt, Nanos, TabId};
use tidegate_protocol::wire::Wanted;
use tidegate_protocol::{Span, Time};

use super::tab::{Backlog, EndpointTag, Tab, Unsent};

/// What came of one request: the debt that it leaves, or how long its client has to wait.
pub type Charged = Result<Debt, Span>;

#[derive(Clone, Debug)]
pub struct Queue {
    pub tab: TabId,
    pub limit: Limit,
    /// In the order in which their waits end, and their costs added up.
    held: VecDeque<Held>,
    cost: u64,
    ask: Option<OpenAsk>,
    /// The requests that it no longer holds, by their ids.
    pub decided: Vec<(u64, Charged)>,
}

#[derive(Clone, Copy, Debug)]
pub struct Held {
    pub id: u64,
    pub cost: u32,
    pub since: Time,
    pub until: Time,
}

/// An ask that the endpoint may have granted, and counted. So that no request is counted twice, those
/// that are admitted before its answer comes are set against it.
#[derive(Clone, Copy, Debug)]
struct OpenAsk {
    wanted: u32,
    admitted: u32,
    since: Nanos,
    /// The tab's at that time. Later news may include the grant.
    hearings: u32,
}

impl Queue {
    pub fn new(tab: TabId, limit: Limit) -> Self {
        Self {
            tab,
            limit,
            held: VecDeque::new(),
            cost: 0,
            ask: None,
            decided: Vec::new(),
        }
    }

    pub fn held(&self) -> &VecDeque<Held> {
        &self.held
    }

    pub fn push(&mut self, held: Held) {
        let place = self.held.partition_point(|it| it.until <= held.until);
        self.held.insert(place, held);
        self.cost += u64::from(held.cost);
    }

    pub fn remove(&mut self, id: u64) {
        let place = self.held.iter().rposition(|held| held.id == id);
        let removed = place.and_then(|place| self.held.remove(place));
        self.cost -= removed.map_or(0, |held| u64::from(held.cost));
    }

    pub fn matters(&self) -> bool {
        self.ask.is_some() || !self.held.is_empty()
    }

    /// Those that are certainly not on the `tab` yet.
    pub fn backlog(&self, tab: &Tab, now: Time) -> Backlog {
        Backlog {
            requests: self.cost.saturating_sub(self.perhaps_counted(tab).into()),
            age: (self.held.front().map_or(Span::ZERO, |it| now - it.since)).into(),
        }
    }

    /// What to ask an `endpoint`, if anything is held.
    pub fn ask(&mut self, tab: &mut Tab, endpoint: EndpointTag) -> Option<Unsent> {
        let first = self.held.front()?;
        let (wanted, since) = (self.cost.try_into().unwrap_or(u32::MAX), first.since.into());
        self.ask = Some(OpenAsk {
            wanted,
            admitted: 0,
            since,
            hearings: tab.hearings,
        });
        Some(Unsent {
            allowance: self.limit.allowance,
            wanted: Some(Wanted {
                cost: wanted,
                first: first.cost,
                since,
            }),
            ..tab.take_unsent(endpoint)
        })
    }

    /// Admits the requests that an `endpoint` has `granted`, and refuses those for which its `account`
    /// leaves no room. The others are asked for again.
    pub fn answer(
        &mut self,
        tab: &mut Tab,
        granted: u32,
        (account, endpoint): (&Account, EndpointTag),
        now: Time,
    ) {
        let Some(ask) = self.ask.take() else { return };
        let granted = granted.min(ask.wanted);
        let room = granted.saturating_sub(ask.admitted).into();
        let (admitted, cost) = self.first(|_, total| total <= room);
        if admitted > 0 {
            tab.allow(self.limit.allowance, now.into());
        }
        let used = cost.cast_signed() + i64::from(ask.admitted);
        tab.leave_unsent(used - i64::from(granted), ask.since);
        tab.hear(account, endpoint, now.into());
        self.admit(admitted, tab);
        self.refuse_excess(tab, now);
    }

    /// Decides by what the proxy knows on those that can wait no later than `until`.
    pub fn release(&mut self, tab: &mut Tab, until: Time, now: Time) {
        self.refuse_excess(tab, now);
        let (due, cost) = self.first(|held, _| held.until <= until);
        let Some(first) = self.held.front().filter(|_| due > 0) else {
            return;
        };
        let (since, allowance) = (first.since.into(), self.limit.allowance);
        let uncounted = cost.saturating_sub(self.perhaps_counted(tab).into());
        tab.spend(uncounted.cast_signed(), allowance, since, now.into());
        let asked = self.ask.as_mut().map_or(0, |ask| {
            let asked = cost.min((ask.wanted - ask.admitted).into());
            ask.admitted += asked as u32;
            asked
        });
        tab.leave_unsent((cost - asked).cast_signed(), since);
        self.admit(due, tab);
    }

    pub fn forget_ask(&mut self) {
        self.ask = None;
    }

    /// How many of those that are held the `tab` may have already.
    fn perhaps_counted(&self, tab: &Tab) -> u32 {
        let ask = self.ask.filter(|ask| ask.hearings != tab.hearings);
        ask.map_or(0, |ask| ask.wanted - ask.admitted)
    }

    /// How many from the front it `takes`, which is given each with the total so far, and their total.
    fn first(&self, takes: impl Fn(&Held, u64) -> bool) -> (usize, u64) {
        let mut total = 0;
        let taken = self.held.iter().take_while(|held| {
            let is_taken = takes(held, total + u64::from(held.cost));
            total += if is_taken { held.cost.into() } else { 0 };
            is_taken
        });
        (taken.count(), total)
    }

    fn admit(&mut self, count: usize, tab: &Tab) {
        for held in self.held.drain(..count) {
            self.cost -= u64::from(held.cost);
            self.decided.push((held.id, Ok(tab.debt())));
        }
    }

    /// Refuses the last, until the tab has room for all that are left.
    fn refuse_excess(&mut self, tab: &mut Tab, now: Time) {
        while let Some(&Held { id, .. }) = self.held.back()
            && let backlog @ Backlog { requests: 1.., .. } = self.backlog(tab, now)
            && let Err(wait) = tab.check(self.limit, backlog, now.into())
        {
            self.remove(id);
            self.decided.push((id, Err(wait.into())));
        }
    }
}
