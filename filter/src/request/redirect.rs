//! Follows a request through an internal redirect.
//!
//! Envoy runs the filters again for the second leg, on headers that the first may have stripped of
//! their class. So a leg that ends with no response leaves a note, which lasts as long as the request.

use tidegate_protocol::Class;

use super::{Offer, Request};

impl Request {
    /// What this leg, which went on to the origin after that `offer`, leaves for any next one. It is
    /// nothing if it has nothing to add to the note that it found.
    pub fn note(self, offer: Offer, found_one: bool) -> Option<&'static str> {
        Some(match (self.class, offer) {
            (_, Offer::Exempt) if found_one => return None,
            (Class::High, Offer::Exempt) => "high",
            (Class::BestEffort, Offer::Exempt) => "best-effort",
            (Class::High, _) => "high, paid",
            (Class::BestEffort, _) => "best-effort, paid",
        })
    }

    /// The same request as a later leg: it keeps its class, and pays only if it has not yet.
    #[must_use]
    pub fn after(self, note: &[u8]) -> Self {
        Self {
            class: if note.starts_with(b"high") {
                Class::High
            } else {
                Class::BestEffort
            },
            cost: self.cost.filter(|_| !note.ends_with(b"paid")),
            ..self
        }
    }
}
