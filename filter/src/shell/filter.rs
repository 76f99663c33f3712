//! A worker in Envoy, and how each of its effects is carried out there.
//!
//! Envoy sends a reply, resumes a request and reports a failed callout only after the callback has
//! returned. So no callback begins while another has the filter borrowed.

use std::rc::Rc;
use std::time::Duration;

use proxy_wasm::hostcalls;
use proxy_wasm::types::Status;
use tidegate_protocol::Time;
use tidegate_protocol::wire::{Call, ProxyCall};

use super::host::{EnvoyHttp, Host, ReplyCache, clock, random};
use super::metrics::Metrics;
use crate::{CallError, Callout, Effect, Plugin, Ticket, Worker};

/// What a root context shares with its streams.
pub struct Filter {
    root: u32,
    pub worker: Worker,
    pub metrics: Metrics,
    /// The callouts in flight, by token.
    pub callouts: Vec<(u32, Ticket)>,
    /// When the root's timer fires.
    pub next_tick: Time,
    reply_cache: ReplyCache,
}

impl Filter {
    pub fn start(root: u32, plugin: Rc<Plugin>, now: Time) -> Self {
        let mut filter = Self {
            root,
            worker: Worker::new(plugin, random(), now),
            metrics: Metrics::default(),
            callouts: Vec::new(),
            next_tick: Time::NEVER,
            reply_cache: ReplyCache::default(),
        };
        for key in filter.worker.redirect_keys() {
            // Envoy's `DeclarePropertyArguments` in protobuf: `name`, and `span: DownstreamRequest`.
            let arguments = [&[0x0a, key.len() as u8], key.as_bytes(), &[0x28, 1]].concat();
            hostcalls::call_foreign_function("declare_property", Some(&arguments)).ok();
        }
        filter.carry_out_effects();
        filter
    }

    /// The worker, and the request of the `stream` that is in effect.
    pub fn turn_to(&mut self, stream: u32) -> (&mut Worker, EnvoyHttp<'_>) {
        (
            &mut self.worker,
            EnvoyHttp::new(stream, &mut self.reply_cache),
        )
    }

    /// Takes the end of the `stream` that is in effect.
    #[inline]
    pub fn end(&mut self, stream: u32) {
        let (worker, mut http) = self.turn_to(stream);
        worker.on_end(&mut Host, &mut http);
        self.carry_out_effects();
    }

    #[inline]
    pub fn carry_out_effects(&mut self) {
        while let Some(effect) = self.worker.poll() {
            self.carry_out(effect);
        }
    }

    #[inline(never)]
    fn carry_out(&mut self, effect: Effect) {
        match effect {
            Effect::Call(callout) => match dispatch(self.worker.plugin(), &callout) {
                Ok(token) => self.callouts.push((token, callout.ticket)),
                Err(error) => {
                    (self.worker).on_reply(&mut Host, callout.ticket, Err(error), clock());
                }
            },
            Effect::Release(released) => self.in_stream(released.id, |worker, http| {
                worker.on_release(http, released);
            }),
            Effect::Resume(id) => self.in_stream(id, |worker, http| {
                worker.on_resume(&mut Host, http);
            }),
            Effect::Inspect(id) => self.in_stream(id, |worker, http| worker.on_inspect(http)),
            Effect::Record(measurement) => {
                (self.metrics).record(self.worker.plugin().config(), measurement);
            }
            // Setting the timer starts it afresh, so doing that for a later time would put the tick off.
            Effect::TickBy(time) if time < self.next_tick => {
                self.next_tick = time;
                let millis = (time - clock()).0.div_ceil(1_000).max(1);
                hostcalls::set_tick_period(Duration::from_millis(millis)).ok();
            }
            Effect::TickBy(_) => {}
        }
    }

    /// Acts on a request from a callback of the root's, unless the request has gone.
    fn in_stream(&mut self, id: u64, act: impl FnOnce(&mut Worker, &mut EnvoyHttp<'_>)) {
        if hostcalls::set_effective_context(id as u32).is_ok() {
            let (worker, mut http) = self.turn_to(id as u32);
            act(worker, &mut http);
            hostcalls::set_effective_context(self.root).ok();
        }
    }
}

fn dispatch(plugin: &Plugin, callout: &Callout) -> Result<u32, CallError> {
    let gossip = plugin.config().gossip.as_ref().zip(plugin.cluster());
    let (gossip, cluster) = gossip.ok_or(CallError::NoAnswer)?;
    let headers = vec![
        (":method", "POST"),
        (":path", ProxyCall::PATH),
        (":authority", &gossip.authority),
        ("content-type", "application/octet-stream"),
    ];
    let (body, timeout) = (Some(&*callout.body), callout.timeout.into());
    let sent = hostcalls::dispatch_http_call(cluster, headers, body, Vec::new(), timeout);
    sent.map_err(|status| match status {
        Status::BadArgument => CallError::NoCluster(cluster.to_owned()),
        _ => CallError::NoAnswer,
    })
}
