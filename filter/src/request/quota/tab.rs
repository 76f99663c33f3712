//! One client's tab, as one proxy knows it.

use tidegate_protocol::Span;
use tidegate_protocol::quota::{Allowance, Nanos, TabId};

/// Workers read the clock before they race for a tab, so the last to pay may have the earliest
/// reading. A client is forgiven this much, if it is under half a request.
const LEEWAY: Span = Span::from_millis(100);
/// No worker writes a longer tab.
const LONGEST: Span = Span::from_secs(50 * 365 * 86_400);
/// A spread is in these parts of one.
const WHOLE: u16 = 16;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tab {
    pub id: TabId,
    /// When it will have run down.
    clear_at: Nanos,
    interval: Nanos,
    /// Whether the client has been refused since the tab was last clear.
    is_over: bool,
    /// The client's requests to the fleet over those to this proxy, and until which second that holds.
    spread: (u16, u32),
}

/// What came of asking for one request.
#[derive(Clone, Copy, Debug)]
pub enum Charged {
    Yes {
        /// What was added, and how long the tab then was.
        amount: Nanos,
        owed: Nanos,
    },
    No {
        wait: Nanos,
    },
}

impl Tab {
    pub const BYTES: usize = 32;

    pub fn new(id: TabId, interval: Nanos) -> Self {
        Self {
            id,
            interval,
            ..Self::default()
        }
    }

    pub fn is_clear(&self, now: Nanos) -> bool {
        self.clear_at <= now || self.clear_at - now > LONGEST.into()
    }

    /// What would be lost by forgetting it. A crowd of new clients ranks below any that is over, or
    /// that owes for more than one request.
    pub fn worth(&self, now: Nanos) -> (bool, u64) {
        if self.is_clear(now) {
            return (false, 0);
        }
        let sixteenths = ((self.clear_at - now) * 16).count(self.interval);
        (self.is_over, sixteenths.saturating_add(1))
    }

    /// Adds a request if the client has room for it.
    ///
    /// The other proxies of a client that is over are admitting it too, and will not be heard of for
    /// up to `lag`. So it pays here for their part as well, which shares its refill among them.
    pub fn charge(&mut self, allowance: Allowance, lag: Span, now: Nanos) -> Charged {
        let interval = allowance.interval;
        let owed = self.clear_at - now + interval;
        if owed > allowance.credit() + Nanos::from(LEEWAY).min(interval / 2) {
            self.is_over = true;
            let wait = owed - allowance.credit();
            return Charged::No { wait };
        }
        let (parts, until) = self.spread;
        let others = parts.saturating_sub(WHOLE) * u16::from(second(now) < until);
        let surcharge = (interval * others.into() / WHOLE.into()).min(lag.into());
        self.clear_at = now + owed + surcharge;
        let amount = interval + surcharge;
        Charged::Yes { amount, owed }
    }

    pub fn refund(&mut self, amount: Nanos) {
        self.clear_at = self.clear_at - amount;
    }

    /// Takes the endpoint's word that it lasts until `clear_at`, or longer.
    pub fn extend_to(&mut self, clear_at: Nanos, now: Nanos) {
        self.clear_at = self.clear_at.max(clear_at.min(now + LONGEST.into()));
    }

    /// Takes its word that the client is over, with so many `tries` in the fleet and `own` here.
    pub fn share(&mut self, tries: u32, own: u32, until: Nanos) {
        let parts = (u64::from(tries) + 1) * u64::from(WHOLE) / (u64::from(own) + 1);
        self.spread = (parts.try_into().unwrap_or(u16::MAX), second(until) + 1);
        self.is_over = true;
    }

    pub fn id_of(bytes: &[u8; Self::BYTES]) -> TabId {
        TabId(u64::from_le_bytes(bytes.as_chunks().0[0]))
    }

    pub fn from_bytes(bytes: &[u8; Self::BYTES]) -> Self {
        let word = |index: usize| u64::from_le_bytes(bytes.as_chunks().0[index]);
        Self {
            id: TabId(word(0)),
            clear_at: Nanos(word(1)),
            interval: Nanos(word(2)),
            is_over: word(3) & 1 == 1,
            spread: ((word(3) >> 16) as u16, (word(3) >> 32) as u32),
        }
    }

    pub fn to_bytes(self) -> [u8; Self::BYTES] {
        let (parts, until) = self.spread;
        let last = u64::from(self.is_over) | u64::from(parts) << 16 | u64::from(until) << 32;
        let mut bytes = [0; Self::BYTES];
        let words = [self.id.0, self.clear_at.0, self.interval.0, last];
        (bytes.as_chunks_mut().0).copy_from_slice(&words.map(u64::to_le_bytes));
        bytes
    }
}

fn second(time: Nanos) -> u32 {
    time.count(Span::SECOND.into()).min(u64::from(u32::MAX - 1)) as u32
}
