//! A real endpoint and a real worker, brought to the moment that the samples tell of.

use std::rc::Rc;

use tidegate_filter::{BareHttp, BudgetClaim, Effect, Environment, Memory, Plugin, Worker};
use tidegate_gossip::{Endpoint, Now, Settings};
use tidegate_protocol::wire::{Exchange, Heartbeat, ProxyAsk, ProxyCall};
use tidegate_protocol::{Class, Span, Time};

use crate::forgery::{Forgery, KEY, Kind, Topic, keyring};

const CONFIG: &[u8] = include_bytes!("../../protocol/tests/wire/samples/config.json");

/// The samples are from the middle of the fifth epoch after this, when an endpoint has just begun
/// to seal.
const START: Time = Time(1_800_000_003_000_000);
const LEAD_IN: Span = Span::from_millis(4_400);
const STEP: Span = Span::from_millis(100);

thread_local! {
    static PLUGIN: Rc<Plugin> = {
        let environment = Environment { key: Some(KEY), ..Environment::default() };
        Rc::new(Plugin::new(CONFIG, environment).unwrap())
    };
}

/// The region `eu-west`. Its peer says nothing but what is forged.
pub struct Stage {
    endpoint: Endpoint,
    worker: Worker,
    data: Memory,
    now: Time,
}

impl Stage {
    /// Delivers `forgery` to a region under load, which then goes on for some epochs.
    pub fn play(forgery: Forgery<'_>) -> Self {
        let settings = Settings {
            fleet: "storefront".into(),
            region: "eu-west".into(),
            peers: vec!["us-east".into()],
            epoch_length: Span::SECOND,
            keyring: keyring(),
            nonce: 1,
        };
        let mut endpoint = Endpoint::new(settings, clocks(START));
        endpoint.set_twins(1);
        let mut stage = Self {
            endpoint,
            // Its id is not the samples', so a forged call is a second proxy's.
            worker: Worker::new(PLUGIN.with(Rc::clone), 1, START),
            data: Memory::default(),
            now: START,
        };
        let mut pending = None;
        for step in 0..(LEAD_IN + Span::from_secs(3)).0 / STEP.0 {
            if step == LEAD_IN.0 / STEP.0 {
                pending = Some(forgery);
            }
            stage.step(&mut pending);
        }
        // No peer has shown that it gives advances, so none is asked.
        let is_moot = |f: Forgery<'_>| f.kind == Kind::PeerReply && f.topic == Topic::Advances;
        assert!(
            pending.is_none_or(is_moot),
            "the forgery was never delivered"
        );
        stage
    }

    /// Checks that what the endpoint shows is within the budget.
    pub fn check_endpoint(&self) {
        let status = self.endpoint.status(clocks(self.now));
        for budget in status.budgets {
            let own = budget
                .regions
                .iter()
                .filter(|holding| holding.region == status.region);
            own.for_each(|holding| assert!(holding.limit.total() <= budget.rpm, "{holding:?}"));
        }
    }

    fn step(&mut self, pending: &mut Option<Forgery<'_>>) {
        self.now = self.now + STEP;
        let now = clocks(self.now);
        if let Some(forgery) = pending.take_if(|f| f.kind == Kind::ProxyCall) {
            drop(self.endpoint.handle_proxy(now, &forgery.call()));
        }
        if let Some(forgery) = pending.take_if(|f| f.kind == Kind::PeerCall) {
            drop(self.endpoint.handle_peer(now, &forgery.call()));
        }
        let mut take = |kind, topic| pending.take_if(|f| (f.kind, f.topic) == (kind, topic));
        for dispatch in self.endpoint.poll(now) {
            let (body, keyring) = (&dispatch.body, keyring());
            let call = (keyring
                .verify::<Exchange>(body)
                .map(|(_, r)| (r, Topic::Epoch)))
            .or_else(|_| {
                keyring
                    .verify::<Heartbeat>(body)
                    .map(|(_, r)| (r, Topic::Twins))
            });
            if let Ok((receipt, topic)) = call
                && let Some(forgery) = take(Kind::PeerReply, topic)
            {
                let reply = forgery.reply(receipt);
                self.endpoint.handle_reply(now, dispatch.ticket, Ok(&reply));
            }
        }

        for class in Class::ALL {
            let mut claim = BudgetClaim::new(0, class);
            claim.cost = Some(20);
            let mut http = BareHttp::new(self.now.0 + class as u64, self.now);
            (self.worker).on_request(&mut self.data, &mut http, claim.into());
        }
        self.worker.on_tick(&mut self.data, self.now);
        while let Some(effect) = self.worker.poll() {
            let Effect::Call(callout) = effect else {
                continue;
            };
            let (receipt, topic) = match keyring().verify::<ProxyAsk>(&callout.body) {
                Ok((_, receipt)) => (receipt, Topic::Advances),
                Err(_) => (
                    keyring().verify::<ProxyCall>(&callout.body).unwrap().1,
                    Topic::Epoch,
                ),
            };
            let reply = match take(Kind::ProxyReply, topic) {
                Some(forgery) => forgery.reply(receipt),
                None => self.endpoint.handle_proxy(now, &callout.body).unwrap(),
            };
            (self.worker).on_reply(&mut self.data, callout.ticket, Ok(&reply), self.now);
        }
        let slice = self.worker.slice(&mut self.data, 0, self.now).total();
        assert!(
            slice <= PLUGIN.with(|plugin| plugin.config().budgets[0].rate),
            "{slice}"
        );
    }
}

fn clocks(now: Time) -> Now {
    Now {
        wall: now,
        steady: now,
    }
}
