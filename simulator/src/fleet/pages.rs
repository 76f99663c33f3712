//! Clumped traffic: visitors who load pages, and keep to one proxy for their session.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use rand::Rng;
use rand_distr::Exp1;
use tidegate_filter::BudgetClaim;
use tidegate_protocol::{Class, Span};

use super::agenda::{Event, Visit};
use super::ids::{Sender, StreamId};
use super::{Fleet, Violation};

/// Sessions that begin as Poisson arrivals. Each loads some pages, all on one connection.
#[derive(Clone, Debug, PartialEq)]
pub struct Pages {
    /// An index into the config's regions, or 0 if it has none.
    pub region: usize,
    /// An index into its budgets.
    pub budget: usize,
    /// The requests' class.
    pub class: Class,
    /// The rate of requests in all. Zero stops new sessions.
    pub rpm: f64,
    /// The requests in a page.
    pub size: RangeInclusive<u32>,
    /// They come at random within this time.
    pub spread: Span,
    /// The pages in a session.
    pub session: u32,
    /// The mean time from one of them to the next.
    pub reading: Span,
}

impl Pages {
    /// For the first budget: sessions of three pages about 10 s apart, each of 30 requests in half
    /// a second.
    pub fn new(region: usize, class: Class, rpm: f64) -> Self {
        Self {
            region,
            budget: 0,
            class,
            rpm,
            size: 30..=30,
            spread: Span::from_millis(500),
            session: 3,
            reading: Span::from_secs(10),
        }
    }
}

/// Each stream of sessions, and how often it has been set.
pub type Sessions = BTreeMap<StreamId, (Pages, u64)>;

impl Fleet {
    /// Sets the page loads for a budget, region and class. They come beside any [`Load`](super::Load).
    pub fn offer_pages(&mut self, pages: Pages) {
        let id = (pages.budget, pages.region, pages.class);
        let turn = self.sessions.get(&id).map_or(0, |(_, turn)| turn + 1);
        self.audit.watch(pages.budget, self.now);
        self.sessions.insert(id, (pages, turn));
        self.await_session(id);
    }

    pub(super) fn visit(
        &mut self,
        id @ (budget, region, class): StreamId,
        visit: Visit,
    ) -> Result<(), Violation> {
        let (pages, turn) = self.sessions[&id].clone();
        let (client, left) = match visit {
            Visit::Session(other) if other != turn => return Ok(()),
            Visit::Session(_) => {
                self.await_session(id);
                (self.rng.random::<u32>().into(), pages.session)
            }
            Visit::Page { client, left } => (client, left),
            Visit::Request { client } => {
                let sender = Sender {
                    client: Some(client),
                    ..Sender::default()
                };
                return self.request(region, BudgetClaim::new(budget, class).into(), sender);
            }
        };
        for _ in 0..self.rng.random_range(pages.size) {
            let at = self.now + Span(self.rng.random_range(0..=pages.spread.0));
            self.agenda
                .add(at, Event::Visit(id, Visit::Request { client }));
        }
        if left > 1 {
            let (at, left) = (self.now + self.random_gap(pages.reading.0 as f64), left - 1);
            self.agenda
                .add(at, Event::Visit(id, Visit::Page { client, left }));
        }
        Ok(())
    }

    fn await_session(&mut self, id: StreamId) {
        let (pages, turn) = self.sessions[&id].clone();
        if pages.rpm > 0.0 {
            let size = f64::from(pages.size.start() + pages.size.end()) / 2.0;
            let mean = Span::MINUTE.0 as f64 * size * f64::from(pages.session) / pages.rpm;
            let at = self.now + self.random_gap(mean);
            self.agenda.add(at, Event::Visit(id, Visit::Session(turn)));
        }
    }

    /// The time to the next of Poisson arrivals that are `mean` microseconds apart.
    pub(super) fn random_gap(&mut self, mean: f64) -> Span {
        Span((self.rng.sample::<f64, _>(Exp1) * mean).round() as u64)
    }
}
