//! One epoch's responses to one budget's requests.

use std::ops::AddAssign;

use serde::{Deserialize, Serialize};

use crate::ClientId;

/// The clients with the most bad responses are told apart, up to so many.
const SUSPECTS: usize = 4;

/// Requests, by what the origin has made of them. Each is graded once, as soon as that is known.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Grades {
    /// Answered well and in time.
    pub good: u32,
    /// Answered late, or not yet.
    pub slow: u32,
    /// Answered with a bad status, or by Envoy for an origin that could not be reached.
    pub failed: u32,
    /// What the slow ones that are still unanswered have cost, in the budget's unit.
    pub backlog: u32,
}

/// Those of some proxies, in one epoch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Responses {
    /// Every client's.
    pub grades: Grades,
    /// What those that did not fail have cost, however late they came.
    pub served: u64,
    /// Worst first. A client's count from when it was last taken into this list.
    pub suspects: [Option<(ClientId, Grades)>; SUSPECTS],
}

impl Grades {
    /// The slow and the failed.
    pub fn bad(self) -> u32 {
        self.slow.saturating_add(self.failed)
    }

    fn zip(self, other: Self, join: fn(u32, u32) -> u32) -> Self {
        Self {
            good: join(self.good, other.good),
            slow: join(self.slow, other.slow),
            failed: join(self.failed, other.failed),
            backlog: join(self.backlog, other.backlog),
        }
    }

    /// The order in which clients are suspected.
    fn badness(self) -> (u32, u32) {
        (self.bad(), self.backlog)
    }
}

impl Responses {
    /// Adds some `grades`, which are one `client`'s if the config tells clients apart.
    pub fn add(&mut self, client: Option<ClientId>, grades: Grades) {
        self.grades = self.grades.zip(grades, u32::saturating_add);
        if let Some(client) = client {
            self.suspect(client, grades);
        }
    }

    /// The grades that the origin is judged by, and the client that has had the worst.
    ///
    /// One client's trouble says little of the origin, so that client's bad responses count as one.
    /// If it is the `former` suspect, they count as none.
    pub(super) fn without_worst(&self, former: Option<ClientId>) -> (Grades, Option<ClientId>) {
        let suspects = self.suspects.into_iter().flatten();
        let worst =
            suspects.max_by_key(|&(client, it)| (it.bad(), Some(client) == former, it.backlog));
        let Some((client, mut own)) = worst else {
            return (self.grades, former);
        };
        if Some(client) != former {
            let kind = if own.slow > 0 {
                &mut own.slow
            } else {
                &mut own.failed
            };
            *kind = kind.saturating_sub(1);
        }
        (self.grades.zip(own, u32::saturating_sub), Some(client))
    }

    /// A newcomer wins a tie, or a client whose trouble is spread thinly would never be listed.
    fn suspect(&mut self, client: ClientId, mut grades: Grades) {
        let badness = |it: &Option<(_, Grades)>| it.map(|(_, grades)| grades.badness());
        let known = (self.suspects.iter()).position(|it| it.is_some_and(|it| it.0 == client));
        let last = known.unwrap_or(SUSPECTS - 1);
        if let Some((_, before)) = known.and(self.suspects[last]) {
            grades = grades.zip(before, u32::saturating_add);
        }
        let row = Some((client, grades)).filter(|_| grades.badness() > (0, 0));
        let outranks = |other: &Option<_>| row.is_some() && badness(&row) >= badness(other);
        if let Some(place) = self.suspects[..=last].iter().position(outranks) {
            self.suspects[place..=last].rotate_right(1);
            self.suspects[place] = row;
        }
    }
}

impl AddAssign for Responses {
    fn add_assign(&mut self, other: Self) {
        self.add(None, other.grades);
        self.served = self.served.saturating_add(other.served);
        for (client, grades) in other.suspects.into_iter().flatten() {
            self.suspect(client, grades);
        }
    }
}
