//! Traffic from clients that can be told apart: each has its own address, and its requests go
//! through the config's rules.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::Range;
use std::rc::Rc;

use rand::Rng;
use rand::seq::IndexedRandom;
use tidegate_filter::{Request, Verdict};
use tidegate_protocol::Span;
use tidegate_protocol::matching::Facts;

use super::agenda::Event;
use super::ids::{CrowdId, Sender};
use super::{Answers, Fleet, Response, Violation};

/// Some clients who all send the same request.
#[derive(Clone, Debug, PartialEq)]
pub struct Crowd {
    /// Its headers, `:authority` among them.
    pub headers: Vec<(String, String)>,
    /// Their IPv4 addresses, as numbers.
    pub clients: Range<u32>,
    /// Whether those number the /64s of 2001:db8::/32 instead.
    pub is_ipv6: bool,
    /// Indices into the config's regions.
    pub regions: Vec<usize>,
    /// The rate of requests in all. Zero stops them.
    pub rpm: f64,
    /// The requests that a client sends at once.
    pub clump: u32,
    /// Whether the clients take turns at even intervals, and do not come at random.
    pub is_even: bool,
    /// Which proxies they reach.
    pub spread: Spread,
    /// What the origin answers each, taken at random. With none, it answers at once and states nothing.
    pub responses: Rc<[Response]>,
}

/// Where a client's requests go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Spread {
    /// To one worker of one proxy, as on a connection.
    Sticky,
    /// To any worker in any of the crowd's regions.
    Sprayed,
    /// To each proxy in turn.
    Rotating,
}

/// A crowd, and how far it has got.
pub struct Present {
    pub crowd: Crowd,
    arrivals: u64,
    pub answers: Answers,
    /// What a quota said to its latest request.
    pub last_told: Option<Verdict>,
}

struct Addressed<'a>(&'a [(&'a str, &'a str)], IpAddr);

impl Crowd {
    /// Clients who come at random, one request at a time, to any proxy of those `regions`.
    pub fn new(authority: &str, clients: Range<u32>, regions: Range<usize>, rpm: f64) -> Self {
        Self {
            headers: vec![(":authority".to_owned(), authority.to_owned())],
            clients,
            is_ipv6: false,
            regions: regions.collect(),
            rpm,
            clump: 1,
            is_even: false,
            spread: Spread::Sprayed,
            responses: Rc::default(),
        }
    }

    /// The address of one of its clients.
    pub fn address(&self, client: u32) -> IpAddr {
        if self.is_ipv6 {
            Ipv6Addr::from_bits((0x2001_0db8 << 32 | u128::from(client)) << 64).into()
        } else {
            Ipv4Addr::from_bits(client).into()
        }
    }
}

impl Facts for Addressed<'_> {
    fn values(&self, name: &str) -> impl Iterator<Item = &[u8]> {
        self.0.values(name)
    }

    fn address(&self) -> Option<IpAddr> {
        Some(self.1)
    }
}

impl Fleet {
    /// Adds a crowd, whose first requests come now.
    pub fn add_crowd(&mut self, crowd: Crowd) -> CrowdId {
        let id = CrowdId(self.crowds.len());
        self.crowds.push(Present {
            crowd,
            arrivals: 0,
            answers: Answers::default(),
            last_told: None,
        });
        self.agenda.add(self.now, Event::Crowd(id));
        id
    }

    /// Stops a crowd for good.
    pub fn stop_crowd(&mut self, id: CrowdId) {
        self.crowd(id).crowd.rpm = 0.0;
    }

    /// A crowd's requests that have had their verdicts since the last call, from a quota or a budget.
    pub fn take_crowd_answers(&mut self, id: CrowdId) -> Answers {
        std::mem::take(&mut self.crowd(id).answers)
    }

    /// What a quota said to a crowd's latest request, since the last call.
    pub fn take_last_told(&mut self, id: CrowdId) -> Option<Verdict> {
        self.crowd(id).last_told.take()
    }

    pub(super) fn request_of(&self, crowd: &Crowd, client: u32) -> Request {
        let headers: Vec<_> = crowd.headers.iter().map(|(n, v)| (&**n, &**v)).collect();
        self.read(&Addressed(&headers, crowd.address(client)))
    }

    pub(super) fn crowd(&mut self, CrowdId(index): CrowdId) -> &mut Present {
        &mut self.crowds[index]
    }

    pub(super) fn come(&mut self, id: CrowdId) -> Result<(), Violation> {
        let present = self.crowd(id);
        let (crowd, turn) = (present.crowd.clone(), present.arrivals);
        present.arrivals += 1;
        if crowd.rpm <= 0.0 {
            return Ok(());
        }
        let mean = Span::MINUTE.0 as f64 * f64::from(crowd.clump) / crowd.rpm;
        let (gap, client) = if crowd.is_even {
            let client = crowd.clients.start + (turn % crowd.clients.len() as u64) as u32;
            (Span(mean.ceil() as u64), client)
        } else {
            (
                self.random_gap(mean),
                self.rng.random_range(crowd.clients.clone()),
            )
        };
        self.agenda.add(self.now + gap, Event::Crowd(id));

        let from = self.request_of(&crowd, client);
        if !from.is_covered() {
            return Ok(());
        }
        let regions = crowd.regions.len() as u64;
        for _ in 0..crowd.clump {
            let place = match crowd.spread {
                Spread::Sticky => Some(u64::from(client)),
                Spread::Rotating => Some(turn),
                Spread::Sprayed => None,
            };
            let region = match place {
                Some(place) => crowd.regions.get((place % regions) as usize),
                None => crowd.regions.choose(&mut self.rng),
            };
            let sender = Sender {
                client: place.map(|place| place / regions),
                crowd: Some(id),
                response: crowd.responses.choose(&mut self.rng).copied(),
                ..Sender::default()
            };
            self.request(region.copied().unwrap_or(0), from.clone(), sender)?;
        }
        Ok(())
    }
}
