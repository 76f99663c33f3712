//! A proxy of one worker, and an endpoint that gives it the same slice in every epoch.

use std::rc::Rc;

use tidegate_allocator::{Rate, Share};
use tidegate_filter::{
    BareHttp, BudgetClaim, CallError, Callout, Decision, Effect, Environment, Measurement, Memory,
    Plugin, Released, Ruling, Worker,
};
use tidegate_protocol::tokens::Amount;
use tidegate_protocol::wire::{
    Advance, Answer, Ask, Collect, Contest, Instance, Keyring, Orders, Plan, ProxyAdvances,
    ProxyAsk, ProxyCall, ProxyReply, Receipt, Report, Shares, Slice, View,
};
use tidegate_protocol::{BudgetId, Class, Epoch, PerClass, Phase, RegionId, Span, Time};

use crate::absurd::{Distortion, distort};

/// Its first budget has 9,000 rpm and a burst of 600, and this region's stake is two thirds.
const CONFIG: &[u8] = include_bytes!("../../../protocol/tests/wire/samples/config.json");
const KEY: &str = "the secret that the whole fleet shares";
/// The proxy's clock when it starts, and how far the endpoint's is ahead.
pub const START: Time = Time(86_400_000_000);
pub const AHEAD: Span = Span::from_secs(1_800_000_000);
const STEP: Span = Span::from_millis(5);

/// 70 requests a second in all.
pub const SLICE: PerClass<Rate> = PerClass {
    high: Rate::from_rpm(3_600),
    best_effort: Rate::from_rpm(600),
};

pub struct Gateway {
    pub worker: Worker,
    pub data: Memory,
    pub now: Time,
    /// Applied to every reply.
    pub absurd: Vec<Distortion>,
    pub calls: Vec<ProxyCall>,
    /// What the endpoint has saved. Without it, the proxy is not told to save.
    pub savings: Option<Amount>,
    /// The held requests that it has released.
    pub released: Vec<Released>,
    pub next_tick: Time,
    callout: Option<Callout>,
}

pub fn keyring() -> Keyring {
    Keyring::new("storefront", KEY, None).unwrap()
}

impl Gateway {
    /// A new worker, over whatever the process's shared data holds at `now`.
    pub fn over(data: Memory, id: u64, now: Time) -> Self {
        Self::built_as("this build", data, id, now)
    }

    /// The same, in that build of the `module`.
    pub fn built_as(module: &str, data: Memory, id: u64, now: Time) -> Self {
        let environment = Environment {
            is_plain: false,
            module,
            plugin: "istio-system.tidegate",
            proxy: "gateway-7d4b9",
            regions: &[],
            key: Some(KEY),
        };
        let plugin = Rc::new(Plugin::new(CONFIG, environment).unwrap());
        Self {
            worker: Worker::new(plugin, id, now),
            data,
            now,
            absurd: Vec::new(),
            calls: Vec::new(),
            savings: None,
            released: Vec::new(),
            next_tick: now,
            callout: None,
        }
    }

    /// An idle proxy that has left most of its burst to `savings`.
    pub fn saving(savings: Amount) -> Self {
        let mut gateway = Self::over(Memory::default(), 1, START);
        gateway.savings = Some(savings);
        gateway.idle(Span::from_secs(4));
        gateway
    }

    /// A proxy that is on its plan and has been flooded, just before it would report that.
    pub fn busy(id: u64) -> Self {
        let mut gateway = Self::over(Memory::default(), id, START);
        gateway.flood(Span::from_millis(4_250));
        gateway
    }

    /// Offers 200 high requests a second, and tells how many were admitted.
    pub fn flood(&mut self, span: Span) -> usize {
        let steps = 0..span.0 / STEP.0;
        steps
            .filter(|_| {
                self.step();
                self.admits(Class::High)
            })
            .count()
    }

    pub fn idle(&mut self, span: Span) {
        (0..span.0 / STEP.0).for_each(|_| self.step());
    }

    /// How many requests it admits in this instant.
    pub fn drain(&mut self, class: Class) -> usize {
        (0..10_000).take_while(|_| self.admits(class)).count()
    }

    pub fn slice(&mut self) -> PerClass<Rate> {
        self.worker.slice(&mut self.data, 0, self.now)
    }

    /// Goes on until the worker calls, and leaves that call unanswered.
    pub fn next_callout(&mut self) -> Callout {
        (0..1_000)
            .find_map(|_| self.tick())
            .expect("it calls within five seconds")
    }

    pub fn conclude(&mut self, callout: Callout, reply: &[u8]) -> Result<(), CallError> {
        (self.worker).on_reply(&mut self.data, callout.ticket, Ok(reply), self.now);
        self.carry_out_effects()
    }

    pub fn send(&mut self, class: Class, id: u64) -> Ruling {
        let (mut http, request) = (BareHttp::new(id, self.now), BudgetClaim::new(0, class));
        let ruling = (self.worker).on_request(&mut self.data, &mut http, request.into());
        self.carry_out_effects().unwrap();
        ruling
    }

    /// Gives the failure of a call, if one is recorded.
    pub fn carry_out_effects(&mut self) -> Result<(), CallError> {
        let mut result = Ok(());
        while let Some(effect) = self.worker.poll() {
            match effect {
                Effect::Call(callout) => self.callout = Some(*callout),
                Effect::Release(released) => self.released.push(released),
                Effect::TickBy(time) => self.next_tick = self.next_tick.min(time),
                Effect::Record(Measurement::FailedCall(error)) => result = Err(error),
                Effect::Record(_) | Effect::Resume(_) | Effect::Inspect(_) => {}
            }
        }
        result
    }

    /// The endpoint's reply, and the receipt to sign it with.
    pub fn reply(&mut self, callout: &Callout) -> (ProxyReply, Receipt) {
        let (call, receipt) = keyring().verify::<ProxyCall>(&callout.body).unwrap();
        let now = self.now + AHEAD;
        let reply = ProxyReply {
            instance: Instance {
                started: START + AHEAD,
                nonce: 1,
            },
            now,
            epoch_length: Span::SECOND,
            answer: Answer::Accepted(orders(&call, self.savings.is_some(), now).into()),
        };
        self.calls.push(call);
        (reply, receipt)
    }

    fn admits(&mut self, class: Class) -> bool {
        let verdict = self.send(class, 0).outcome.verdict();
        verdict.is_some_and(|it| it.decision == Decision::Admitted)
    }

    fn signed_reply(&mut self, callout: &Callout) -> Vec<u8> {
        if let Ok((call, receipt)) = keyring().verify::<ProxyAsk>(&callout.body) {
            let reply = ProxyAdvances {
                advances: call.asks.iter().map(|ask| self.advance(ask)).collect(),
                pause: STEP,
            };
            return keyring().sign_reply::<ProxyAsk>(&distort(reply, &self.absurd), receipt);
        }
        let (reply, receipt) = self.reply(callout);
        keyring().sign_reply::<ProxyCall>(&distort(reply, &self.absurd), receipt)
    }

    fn advance(&mut self, ask: &Ask) -> Advance {
        let savings = self.savings.as_mut().expect("only a proxy that saves asks");
        let amount = ask.need.min(*savings);
        savings.0 -= amount.0;
        let outlook = *savings;
        Advance {
            amount,
            outlook,
            is_spent: false,
        }
    }

    fn step(&mut self) {
        if let Some(callout) = self.tick() {
            let reply = self.signed_reply(&callout);
            let outcome = self.conclude(callout, &reply);
            assert!(outcome.is_ok() || !self.absurd.is_empty(), "{outcome:?}");
        }
    }

    fn tick(&mut self) -> Option<Callout> {
        self.now = self.now + STEP;
        if self.now >= self.next_tick {
            self.next_tick = Time::NEVER;
            self.worker.on_tick(&mut self.data, self.now);
            self.carry_out_effects().unwrap();
        }
        self.callout.take()
    }
}

fn orders(call: &ProxyCall, saves: bool, now: Time) -> Orders {
    let epoch = Epoch::at(now, Span::SECOND);
    let is_due = now >= Phase::Plan.of(epoch, Span::SECOND) && call.planned != Some(epoch + 1);
    let (budget, quarter) = (BudgetId::of("shop"), Share::ratio(1, 4));
    let plan = Plan {
        epoch: epoch + 1,
        shares: Shares {
            planned: quarter,
            bridge: quarter,
            fallback: quarter,
        },
        slices: vec![Slice {
            lowered: None,
            budget,
            planned: SLICE,
            bridge: SLICE.best_effort,
            is_over: PerClass::default(),
            is_guarded: PerClass::default(),
            cut_by: None,
        }],
    };
    let report = Report {
        demand: SLICE,
        normal: Some(SLICE),
    };
    let view = View {
        epoch: epoch + 2,
        failed: Vec::new(),
        regions: ["eu-west", "us-east"].map(RegionId::of).into(),
        budgets: vec![Contest {
            budget,
            reports: vec![Some(report); 2],
        }],
    };
    Orders {
        proxies: 2,
        call_in: Phase::Plan.after(now, Span::SECOND) - now,
        wants_page: (is_due && call.page.is_none()).then_some(0),
        plan: is_due.then_some(plan),
        view: is_due.then_some(view),
        collect: saves.then(|| {
            vec![Collect {
                budget,
                is_first: false,
            }]
        }),
        ..Orders::default()
    }
}
