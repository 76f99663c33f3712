//! A real endpoint and a real worker, brought to the moment that the samples tell of.

use std::rc::Rc;

use serde_json::{Value, json};
use tidegate_filter::{
    BareHttp, BudgetClaim, Effect, Environment, Memory, Plugin, Request, Worker,
};
use tidegate_gossip::{Endpoint, Now, Settings};
use tidegate_protocol::wire::{
    Call, Exchange, Heartbeat, ProxyAsk, ProxyCall, Receipt, TabsCall, Trade,
};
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
        let mut config: Value = serde_json::from_slice(CONFIG).unwrap();
        let client = json!({"header": "x-key"});
        config["quotas"] = json!({"name": "login", "domains": "*", "client": client, "rate": "20/s", "burst": 400});
        let environment = Environment { key: Some(KEY), ..Environment::default() };
        Rc::new(Plugin::new(config.to_string().as_bytes(), environment).unwrap())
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
            drop(match forgery.topic {
                Topic::Reset => self.endpoint.handle_reset(now, &forgery.call()),
                _ => self.endpoint.handle_peer(now, &forgery.call()),
            });
        }
        let mut take = |kind, topic| pending.take_if(|f| (f.kind, f.topic) == (kind, topic));
        for dispatch in self.endpoint.poll(now) {
            let body = &dispatch.body;
            let call = (read::<Exchange>(body, Topic::Epoch))
                .or_else(|| read::<Heartbeat>(body, Topic::Twins))
                .or_else(|| read::<Trade>(body, Topic::Tabs));
            if let Some((receipt, topic)) = call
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
        // More than the proxy admits on its own say.
        let request =
            PLUGIN.with(|it| Request::read(it.config(), it.hasher(), &&[(":authority", "a")][..]));
        for id in 2..12 {
            let mut http = BareHttp::new(self.now.0 + id, self.now);
            (self.worker).on_request(&mut self.data, &mut http, request.clone());
        }
        self.worker.on_tick(&mut self.data, self.now);
        while let Some(effect) = self.worker.poll() {
            let Effect::Call(callout) = effect else {
                continue;
            };
            let (receipt, topic) = (read::<ProxyCall>(&callout.body, Topic::Epoch))
                .or_else(|| read::<ProxyAsk>(&callout.body, Topic::Advances))
                .or_else(|| read::<TabsCall>(&callout.body, Topic::Tabs))
                .unwrap();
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

/// The receipt of a `body` that is a `C`, with its `topic`.
fn read<C: Call>(body: &[u8], topic: Topic) -> Option<(Receipt, Topic)> {
    Some((keyring().verify::<C>(body).ok()?.1, topic))
}

fn clocks(now: Time) -> Now {
    Now {
        wall: now,
        steady: now,
    }
}
