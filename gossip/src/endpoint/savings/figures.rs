//! What one budget's savings have done, for operators.

use tidegate_protocol::tokens::Tokens;
use tidegate_protocol::wire::Waits;
use tidegate_protocol::{Span, Time};

const PERIOD: Span = Span::from_secs(30);

#[derive(Debug, Default)]
pub struct Figures {
    pub to_proxies: Tokens,
    pub to_peers: Tokens,
    pub from_peers: Tokens,
    /// The waits of the last two periods that had any, each with its number.
    waits: [(u64, Waits); 2],
}

impl Figures {
    pub fn note_waits(&mut self, waits: Waits, now: Time) {
        let period = now.0 / PERIOD.0;
        let slot = &mut self.waits[(period % 2) as usize];
        if slot.0 != period {
            *slot = (period, Waits::default());
        }
        slot.1 += waits;
    }

    /// Those of this period and the one before.
    pub fn recent_waits(&self, now: Time) -> Waits {
        let mut sum = Waits::default();
        let recent = self
            .waits
            .iter()
            .filter(|slot| slot.0 + 1 >= now.0 / PERIOD.0);
        recent.for_each(|slot| sum += slot.1);
        sum
    }
}
