//! Follows a request through an internal redirect.
//!
//! Envoy runs the filters again for the second leg, on headers that the first may have stripped of
//! their class. So a leg that ends with no response leaves notes in the request's filter state.

use tidegate_protocol::{Class, Span, Time};

use super::Request;
use super::http::Http;
use super::verdict::Outcome;

/// A redirected request is back within this long, unless a filter in front is very slow.
const BACK_WITHIN: Span = Span::from_secs(5);

#[derive(Debug)]
pub struct Redirects {
    /// Where a leg notes its class and whether it has paid its budget, and that it has paid its quotas.
    pub keys: [String; 2],
    /// Envoy redirects on the same thread, so after this time no request needs to be checked.
    expected_until: Time,
}

impl Redirects {
    pub fn new(key: String) -> Self {
        let quota_key = format!("{key}/quotas");
        Self {
            keys: [key, quota_key],
            expected_until: Time::default(),
        }
    }

    pub fn are_expected(&self, now: Time) -> bool {
        now < self.expected_until
    }

    /// Gives a later leg the class of the first, and takes off what that has paid. It tells whether
    /// there was a note of the class.
    #[cold]
    pub fn apply_notes(&self, request: &mut Request, http: &impl Http) -> bool {
        let [budget_key, quota_key] = &self.keys;
        let note = http.state(budget_key);
        if let (Some(note), Some(claim)) = (&note, &mut request.claim) {
            claim.class = if note.starts_with(b"high") {
                Class::High
            } else {
                Class::BestEffort
            };
            claim.cost = claim.cost.filter(|_| !note.ends_with(b"paid"));
        }
        if !request.quotas.is_empty() && http.state(quota_key).is_some() {
            request.quotas.clear();
        }
        note.is_some()
    }

    /// For a leg of that `class`, which had that `outcome`. An exempt leg has nothing to add to a
    /// note that it has found.
    #[cold]
    pub fn note_budget(
        &mut self,
        class: Class,
        outcome: Outcome,
        has_note: bool,
        http: &mut impl Http,
    ) {
        match outcome {
            Outcome::Uncounted if has_note => {}
            Outcome::Uncounted => http.set_state(&self.keys[0], class.name()),
            _ => http.set_state(&self.keys[0], &format!("{class}, paid")),
        }
        self.expected_until = http.now() + BACK_WITHIN;
    }

    /// For a leg that has paid its quotas.
    #[cold]
    pub fn note_quotas(&mut self, http: &mut impl Http) {
        http.set_state(&self.keys[1], "paid");
        self.expected_until = http.now() + BACK_WITHIN;
    }
}
