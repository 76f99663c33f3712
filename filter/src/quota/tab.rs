//! One client's tab, as one proxy knows it.

use serde::{Deserialize, Serialize};
use tidegate_protocol::Span;
use tidegate_protocol::config::Limit;
use tidegate_protocol::quota::{Account, Allowance, Debt, FEW, Nanos, TabId};
use tidegate_protocol::wire::Wanted;

/// A client that has been refused is over until, for this long, it has had room and has not been seen
/// with more than a quarter of its burst spent.
const OVER_FOR: Span = Span::from_secs(30);
/// A tab that is clear is kept for this long, so that the endpoint can be told of it.
const LINGER: Span = Span::from_secs(5);
/// No worker writes a longer debt.
const LONGEST: Span = Span::from_secs(100 * 365 * 86_400);
/// A proxy spends one part in this many of a burst without asking.
const OWN_PARTS: u32 = 16;
/// In a healthy fleet, every proxy hears of spending within so many epochs.
const LAG_EPOCHS: u64 = 2;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tab {
    pub id: TabId,
    /// All that the client is known to have spent, and what is `lent`.
    debt: Debt,
    burst: u32,
    over_until: Nanos,
    /// What this proxy has spent without asking, as a second debt with a small burst.
    own_clear_at: Nanos,
    /// The requests that workers have paid for ahead, and may yet give back.
    lent: u32,
    /// The requests that no endpoint has been told of, and a time before them all.
    unsent: i64,
    unsent_since: Nanos,
    /// When the `account` will have nothing left to tell.
    account_expiry: Nanos,
    /// How often that has grown.
    pub hearings: u32,
    /// The endpoint that knows all of this, if one does.
    #[serde(skip)]
    pub known_to: Option<EndpointTag>,
    /// What endpoints have told of it, kept for the next endpoint. No request decodes it.
    #[serde(skip)]
    pub account: Vec<u8>,
}

/// Tells an endpoint from the few others that a proxy ever meets.
pub type EndpointTag = std::num::NonZeroU32;

/// Requests of one client that have not been decided on.
#[derive(Clone, Copy, Debug, Default)]
pub struct Backlog {
    pub requests: u64,
    /// How long the first has waited.
    pub age: Nanos,
}

/// What an endpoint is to be told of a tab.
#[derive(Debug)]
pub struct Unsent {
    pub tab: TabId,
    pub allowance: Allowance,
    pub account: Account,
    pub count: i64,
    pub since: Nanos,
    /// The requests that are held for it.
    pub wanted: Option<Wanted<Nanos>>,
}

impl Tab {
    pub fn new(id: TabId) -> Self {
        Self {
            id,
            debt: Debt::default(),
            burst: 0,
            over_until: Nanos::default(),
            own_clear_at: Nanos::default(),
            lent: 0,
            unsent: 0,
            unsent_since: Nanos::default(),
            account_expiry: Nanos::default(),
            hearings: 0,
            known_to: None,
            account: Vec::new(),
        }
    }

    pub fn is_plausible(&self, now: Nanos) -> bool {
        self.expiry() - now < LONGEST.into()
    }

    /// When it can be dropped with nothing lost.
    pub fn expiry(&self) -> Nanos {
        let clear = self.debt.clear_at.max(self.unsent_since) + LINGER.into();
        clear.max(self.over_until).max(self.account_expiry)
    }

    /// What would be lost by forgetting it. A crowd of new clients ranks below any that is over, or
    /// that owes for more than one request.
    pub fn worth(&self, now: Nanos) -> (bool, u64) {
        (self.is_over(now), self.debt.sixteenths(now))
    }

    /// What the client has certainly spent.
    pub fn debt(&self) -> Debt {
        let mut debt = self.debt;
        debt.add(-i64::from(self.lent), Nanos::default());
        debt
    }

    /// Whether there is room for all of a `backlog`. If there is not, the client is over, and the
    /// error is how long its last request would have to wait.
    pub fn check(&mut self, limit: Limit, backlog: Backlog, now: Nanos) -> Result<(), Nanos> {
        let burst = limit.allowance.burst;
        let mut debt = self.debt().under(limit.allowance, now);
        // Held requests may have been earned back since they came. One that is over gets no such doubt.
        let since = now - backlog.age * u64::from(!self.is_over(now));
        debt.add_late(backlog.requests.cast_signed(), since, now);
        let (fits, credit) = (debt.fits(burst, now), debt.interval * burst.into());
        let wait = (debt.owed(now) - credit).min(limit.longest_wait().into());
        let stays_over = !fits || self.is_over(now) && debt.owed(now) > credit / 4;
        let is_news = self.over_until < now + wait + (OVER_FOR / 2).into()
            || debt.interval != self.debt.interval;
        if stays_over && is_news {
            self.over_until = now + wait + OVER_FOR.into();
            (self.debt, self.known_to) = (self.debt.under(limit.allowance, now), None);
        }
        if fits { Ok(()) } else { Err(wait) }
    }

    /// How many requests the proxy may admit without asking. Others are admitting the client too, and
    /// will not be heard of for a while.
    pub fn own_say(&self, allowance: Allowance, epoch: Span, now: Nanos) -> u64 {
        match self.own(allowance, epoch) {
            _ if self.is_over(now) => 0,
            (_, part) if part >= allowance.burst => u64::MAX,
            (own, part) => own.room(part, now),
        }
    }

    /// Notes that it has done so. A negative `count` gives some back.
    pub fn use_own_say(&mut self, count: i64, allowance: Allowance, epoch: Span, now: Nanos) {
        let (mut own, part) = self.own(allowance, epoch);
        own.add(count, now);
        self.own_clear_at = own.clear_at.min(now + own.interval * part.into());
    }

    /// Adds requests that came at `since` and are admitted `now`. It does not
    /// [note them](Self::leave_unsent) for the endpoint.
    pub fn spend(&mut self, count: i64, allowance: Allowance, since: Nanos, now: Nanos) {
        self.allow(allowance, now);
        self.debt.add_late(count, since, now);
    }

    /// Has it earned back at that rate from `now` on.
    pub fn allow(&mut self, allowance: Allowance, now: Nanos) {
        self.debt = self.debt.repaid_at(allowance.interval, now);
        self.burst = allowance.burst;
    }

    /// Notes requests for the endpoint. A negative `count` gives some back.
    pub fn leave_unsent(&mut self, count: i64, since: Nanos) {
        if count != 0 {
            let first = (self.unsent != 0).then_some(self.unsent_since);
            self.unsent_since = since.min(first.unwrap_or(since));
            (self.unsent, self.known_to) = (self.unsent.saturating_add(count), None);
        }
    }

    pub fn refund(&mut self, cost: u32, now: Nanos) {
        self.debt.add(-i64::from(cost), now);
        self.leave_unsent(-i64::from(cost), now);
    }

    /// Adds what a request has cost beyond what it paid, whether or not there is room. A tab that
    /// owes keeps its rate, which may be newer than the request's `allowance`.
    pub fn owe(&mut self, cost: u32, allowance: Allowance, now: Nanos) {
        if self.debt.clear_at <= now {
            self.allow(allowance, now);
        }
        self.debt.add(cost.into(), now);
        self.leave_unsent(cost.into(), now);
        self.shorten(now);
    }

    /// Lets a worker pay ahead for that many requests, if it leaves half of the burst.
    pub fn lend(&mut self, count: u32, now: Nanos) -> bool {
        let has_room = self.debt.room(self.burst / 2, now) >= count.into();
        if has_room {
            self.debt.add(count.into(), now);
            self.lent = self.lent.saturating_add(count);
        }
        has_room
    }

    /// Takes back what was `lent` at `since`, but for the requests that were `used`.
    pub fn take_back(&mut self, lent: u32, used: u32, since: Nanos) {
        self.debt.add(i64::from(used) - i64::from(lent), since);
        self.lent = self.lent.saturating_sub(lent);
        self.leave_unsent(used.into(), since);
    }

    /// Takes all that an `endpoint` may not know.
    pub fn take_unsent(&mut self, endpoint: EndpointTag) -> Unsent {
        self.known_to = Some(endpoint);
        Unsent {
            tab: self.id,
            allowance: Allowance {
                interval: self.debt.interval,
                burst: self.burst,
            },
            account: self.account(),
            count: std::mem::take(&mut self.unsent),
            since: self.unsent_since,
            wanted: None,
        }
    }

    /// Takes what an `endpoint` knows.
    pub fn hear(&mut self, told: &Account, endpoint: EndpointTag, now: Nanos) {
        let before = self.account();
        let mut account = before.clone();
        account.merge(told, now);
        if account.reset_mark() != before.reset_mark() {
            (self.debt.clear_at, self.own_clear_at, self.unsent) = Default::default();
        }
        let has_grown = account.newer_runs(&before).next().is_some();
        self.hearings = self.hearings.wrapping_add(has_grown.into());
        let is_clear = self.debt.clear_at <= now;
        if let Some(allowance) = account.allowance()
            && (is_clear || before.allowance() != Some(allowance))
        {
            self.allow(allowance, now);
        }

        // Neither this debt nor the account's is above the truth, and each may have what the other lacks.
        let refunded = account.refunded().saturating_sub(before.refunded());
        self.debt.add(0i64.saturating_sub_unsigned(refunded), now);
        let mut whole = account.debt().repaid_at(self.debt.interval, now);
        whole.add_late(self.unsent, self.unsent_since, now);
        whole.add(self.lent.into(), Nanos::default());
        self.debt.clear_at = self.debt.clear_at.max(whole.clear_at);

        let knows_more = account.newer_runs(told).next().is_some() || account.has_newer_word(told);
        if self.known_to != Some(endpoint) {
            self.known_to = (self.unsent == 0 && !knows_more).then_some(endpoint);
        }
        self.over_until = account.over_until.unwrap_or_default();
        self.account_expiry = account.expiry();
        self.account = postcard::to_allocvec(&account).unwrap_or_default();
        self.shorten(now);
    }

    /// A tab that had longer to run would be taken for a damaged one, and dropped.
    fn shorten(&mut self, now: Nanos) {
        let latest = now + (LONGEST / 2).into();
        self.debt.clear_at = self.debt.clear_at.min(latest);
        self.account_expiry = self.account_expiry.min(latest);
    }

    fn is_over(&self, now: Nanos) -> bool {
        self.over_until > now
    }

    fn account(&self) -> Account {
        Account {
            over_until: Some(self.over_until).filter(|&until| until != Nanos::default()),
            ..postcard::from_bytes(&self.account).unwrap_or_default()
        }
    }

    /// The second debt, and its burst. It is earned back at the quota's rate, or by when
    /// other proxies have heard of it if that is sooner.
    fn own(&self, allowance: Allowance, epoch: Span) -> (Debt, u32) {
        let part = FEW.max(allowance.burst / OWN_PARTS);
        let own = Debt {
            clear_at: self.own_clear_at,
            interval: allowance
                .interval
                .min(Nanos::from(epoch * LAG_EPOCHS) / part.into()),
        };
        (own, part)
    }
}
