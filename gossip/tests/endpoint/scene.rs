//! One endpoint, taken through its epochs by a [`Script`].

use tidegate_allocator::Rate;
use tidegate_gossip::{Endpoint, Now, Settings};
use tidegate_protocol::status::{ProblemKind, SavingsStatus, Status};
use tidegate_protocol::wire::{
    Answer, Call, Exchange, ExchangeReply, Keyring, Learned, Loan, Orders, PeerAsk, Plan,
    ProxyCall, Record, Stage, View, WireError,
};
use tidegate_protocol::{BudgetId, Epoch, Span, Time};

use crate::absurd::{Distortion, distort};
use crate::script::{self, DAWN, FLEET, HOME, KEY, STAKE, Script, keyring};

/// The endpoint is serving after so many epochs, and its loans have settled.
const WARM_UP: usize = 8;

pub struct Scene {
    pub endpoint: Endpoint,
    pub script: Script,
    /// What the proxies and peers sign with.
    pub keyring: Keyring,
    pub wall: Time,
    /// The last messages that passed, in either direction.
    pub tape: Vec<Vec<u8>>,
    /// Applied to all that the first proxy says, and to all that the first peer says.
    pub absurd_proxy: Vec<Distortion>,
    pub absurd_peer: Vec<Distortion>,
    /// The peers answer calls, but send no records.
    pub absent_peers: bool,
    budgets: Vec<BudgetId>,
    held: Vec<Option<Plan>>,
}

/// All that the endpoint sealed and asked in one epoch.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Sealed {
    pub record: Option<Record>,
    /// For the next epoch.
    pub plans: Vec<Plan>,
    pub view: Option<View>,
}

/// The points in an epoch at which a test can step in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Moment {
    Counted,
    Exchanged,
    Planned,
}

impl Sealed {
    /// The loans in the first entry of the record.
    pub fn loans(&self) -> Vec<Loan> {
        let entry = self
            .record
            .as_ref()
            .and_then(|record| record.entries.first());
        entry.map_or_else(Vec::new, |entry| entry.loans.clone())
    }

    pub fn lent(&self) -> Rate {
        self.loans().iter().map(|loan| loan.rate).sum()
    }

    /// What the proxies may admit together.
    pub fn limit(&self, budget: usize) -> Rate {
        let budget = script::budget(budget);
        self.plans
            .iter()
            .map(|plan| plan.rate(budget, STAKE, Stage::Planned))
            .sum()
    }
}

impl Scene {
    pub fn new(script: Script, endpoints_keyring: Keyring) -> Self {
        let settings = Settings {
            fleet: FLEET.into(),
            region: script::name(HOME),
            peers: (1..script.regions).map(script::name).collect(),
            epoch_length: Span::SECOND,
            keyring: endpoints_keyring,
            nonce: 42,
        };
        Self {
            endpoint: Endpoint::new(settings, clocks(DAWN)),
            keyring: keyring(KEY),
            wall: DAWN,
            tape: Vec::new(),
            absurd_proxy: Vec::new(),
            absurd_peer: Vec::new(),
            absent_peers: false,
            budgets: script.budget_ids(),
            held: Vec::new(),
            script,
        }
    }

    pub fn serving(script: Script) -> Self {
        let mut scene = Self::new(script, keyring(KEY));
        scene.epochs(WARM_UP);
        scene
    }

    /// Reads the clocks, which then move on, so that no two messages bear one time.
    pub fn now(&mut self) -> Now {
        self.wall = self.wall + Span(1);
        clocks(self.wall)
    }

    pub fn status(&self) -> Status {
        self.endpoint.status(clocks(self.wall))
    }

    pub fn savings(&self) -> Vec<SavingsStatus> {
        self.endpoint.status(clocks(self.wall)).savings
    }

    pub fn problems(&self) -> Vec<ProblemKind> {
        self.status()
            .problems
            .iter()
            .map(|problem| problem.kind)
            .collect()
    }

    /// Runs `count` epochs, and tells of the last.
    pub fn epochs(&mut self, count: usize) -> Sealed {
        (0..count).fold(Sealed::default(), |_, _| self.epoch(|_, _| ()))
    }

    pub fn epoch(&mut self, mut step_in: impl FnMut(&mut Self, Moment)) -> Sealed {
        let start = (Epoch::at(self.wall, Span::SECOND) + 1).start(Span::SECOND);
        let mut sealed = Sealed::default();
        self.held.resize(self.script.proxies, None);

        self.wait_until(start + Span::from_millis(300));
        (0..self.script.proxies).for_each(|proxy| self.bring_counts(proxy));
        step_in(self, Moment::Counted);

        sealed.record = self.wait_until(start + Span::from_millis(460));
        let regions = if self.absent_peers {
            0
        } else {
            self.script.regions
        };
        for peer in 1..regions {
            let exchange = self.exchange(peer);
            self.send(&distort(exchange, self.distortions_of(peer)))
                .unwrap();
        }
        step_in(self, Moment::Exchanged);

        self.wait_until(start + Span::from_millis(810));
        (0..self.script.proxies).for_each(|proxy| self.fetch_plan(proxy, &mut sealed));
        step_in(self, Moment::Planned);
        self.wait_until(start + Span::from_millis(950));
        sealed
    }

    /// What a peer would say now.
    pub fn exchange(&mut self, peer: usize) -> Exchange {
        let now = self.now().wall;
        self.script.exchange(peer, &self.budgets, now)
    }

    /// What a proxy would say now, if it had nothing to bring.
    pub fn call(&mut self, proxy: usize) -> ProxyCall {
        let now = self.now().wall;
        script::call(proxy, self.held.get(proxy).and_then(Option::as_ref), now)
    }

    pub fn send<C: Call>(&mut self, call: &C) -> Result<C::Reply, WireError> {
        self.send_as(&self.keyring.clone(), call)
    }

    pub fn send_as<C: Call>(&mut self, keyring: &Keyring, call: &C) -> Result<C::Reply, WireError> {
        let (body, receipt) = keyring.sign(call);
        let reply = self.post(C::PATH, &body)?;
        let read = keyring.verify_reply::<C>(&reply, receipt);
        self.record([body, reply]);
        read
    }

    pub fn post(&mut self, path: &str, body: &[u8]) -> Result<Vec<u8>, WireError> {
        if path == ProxyCall::PATH {
            self.endpoint.handle_proxy(clocks(self.wall), body)
        } else {
            self.endpoint.handle_peer(clocks(self.wall), body)
        }
    }

    fn record(&mut self, messages: [Vec<u8>; 2]) {
        self.tape.drain(..self.tape.len().saturating_sub(100));
        self.tape.extend(messages);
    }

    fn distortions_of(&self, peer: usize) -> &[Distortion] {
        if peer == 1 { &self.absurd_peer } else { &[] }
    }

    fn orders(
        &mut self,
        proxy: usize,
        bring: impl FnOnce(&Self, &mut ProxyCall),
    ) -> Option<Orders> {
        let mut call = self.call(proxy);
        bring(self, &mut call);
        call.savings = self.script.savings(&call);
        let call = distort(call, if proxy == 0 { &self.absurd_proxy } else { &[] });
        match self.send(&call).unwrap().answer {
            Answer::Accepted(orders) => Some(*orders),
            Answer::Stale | Answer::Refused(_) => None,
        }
    }

    fn bring_counts(&mut self, proxy: usize) {
        let mut orders = self.orders(proxy, |scene, call| {
            call.counts = Some(scene.script.counts(&scene.budgets, call.sent));
        });
        // An absurd page may leave the endpoint asking for ever.
        for _ in 0..100 {
            let Some(skipped) = orders.and_then(|orders| orders.wants_page) else {
                return;
            };
            orders = self.orders(proxy, |scene, call| {
                call.page = Some(scene.script.page(skipped));
            });
        }
    }

    fn fetch_plan(&mut self, proxy: usize, sealed: &mut Sealed) {
        let Some(Orders { plan, view, .. }) = self.orders(proxy, |_, _| ()) else {
            return;
        };
        if let Some(plan) = plan.filter(|plan| plan.epoch > Epoch::at(self.wall, Span::SECOND)) {
            self.held[proxy] = Some(plan.clone());
            sealed.plans.push(plan);
        }
        if let Some(view) = view {
            self.orders(proxy, |scene, call| {
                call.proposal = scene.script.proposal(&view);
            });
            sealed.view = Some(view);
        }
    }

    /// Wakes the endpoint whenever it asks, and returns any record that it then sends.
    fn wait_until(&mut self, end: Time) -> Option<Record> {
        let mut record = None;
        while let wake = self.wall + self.endpoint.wake_in(clocks(self.wall))
            && wake < end
        {
            self.wall = wake;
            record = record.or(self.answer_calls());
        }
        self.wall = end;
        record
    }

    /// Plays the peers that the endpoint calls, and returns the record that it sent them.
    pub fn answer_calls(&mut self) -> Option<Record> {
        let (now, mut record) = (self.now(), None);
        for dispatch in self.endpoint.poll(now) {
            let peer = dispatch.peer + 1;
            if let Ok((call, receipt)) = self.keyring.verify::<PeerAsk>(&dispatch.body) {
                let reply = distort(script::advances(&call), self.distortions_of(peer));
                let reply = self.keyring.sign_reply::<PeerAsk>(&reply, receipt);
                self.endpoint.handle_reply(now, dispatch.ticket, Ok(&reply));
                continue;
            }
            let (call, receipt) = self.keyring.verify::<Exchange>(&dispatch.body).unwrap();
            let own = |record: &Record| record.origin == script::id(HOME);
            record = record.or(call.records.into_iter().find(own));
            let reply = ExchangeReply {
                exchange: Exchange {
                    records: Vec::new(),
                    ..self.script.exchange(peer, &[], now.wall)
                },
                refusal: None,
                baselines: vec![(script::budget(0), Learned::default())],
            };
            let reply = distort(reply, self.distortions_of(peer));
            let reply = self.keyring.sign_reply::<Exchange>(&reply, receipt);
            self.endpoint.handle_reply(now, dispatch.ticket, Ok(&reply));
            self.record([dispatch.body, reply]);
        }
        record
    }
}

fn clocks(wall: Time) -> Now {
    let steady = Time::default() + Span::MINUTE + (wall - DAWN);
    Now { wall, steady }
}
